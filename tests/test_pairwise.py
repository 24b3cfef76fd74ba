"""Each pair of grid, B, option, method and entry point agrees with dense algebra, or is refused."""

from dataclasses import dataclass, field
from functools import cache
from itertools import combinations, product

import numpy as np
import pandas as pd
import pyproj
import pytest
import reference
import xarray as xr
from samples import LAMBERT, cartesian, globe, latlon, network, projected
from scipy import special

import varoi

COUNT = 18
HEIGHTS = xr.DataArray([0.0, 400, 1000], dims="height", attrs={"units": "m"})
REGION, METRES = latlon(range(40, 46), range(5)), 1e5 * np.arange(5)

# name: a background and a length that spans a cell or two
GRIDS = {
    "regional": (REGION, 120),
    "global": (globe(45), 4000),
    "uneven": (latlon([7, 4, 3, 1, 0], [0, 1, 2.5, 4, 4.5]), 150),
    "projected": (projected(LAMBERT, METRES, METRES), 120),
    "plane": (cartesian(y=range(0, 50, 10), x=range(0, 48, 8)), 12),
    "line": (cartesian(x=range(0, 150, 5)), 12),
    "masked": (REGION.where((REGION.lat < 45) | (REGION.lon < 3)), 120),
    "levels": (REGION[:4, :4].expand_dims(height=3).assign_coords(height=HEIGHTS), 120),
}
MODELS = ["gaussian", "compact", "matern", "sum", "sigma field", "stretched", "hybrid", "diffusion"]
OPTIONS = [
    *("error column", "by type", "correlated", "matrix", "perfect", "where", "qc", "operator"),
    *("trend", "bias", "bounds", "log", "sqrt", "logit"),
]
METHODS = {"2a": "2a", "2b": "2b", "direct": "direct", "local": varoi.LocalOI(count=None)}
TRANSFORMS = {
    "log": (np.log, np.exp),
    "sqrt": (lambda x: 2 * np.sqrt(x) - 2, lambda z: (z / 2 + 1) ** 2),
    "logit": (lambda x: special.logit(x / 20), lambda z: 20 * special.expit(z)),
}
REFUSED = {
    ("perfect", "2b"): "needs R⁻¹",
    ("diffusion", "local"): "Diffusion",
}


class Doubled(varoi.Operator):
    variables, units, linear = ("t",), None, True

    def __call__(self, fields, reports):
        return 2 * fields["t"]

    def derivatives(self, fields, reports):
        return {"t": 2.0}


@dataclass
class Case:
    """One problem twice: as varoi is given it, and as dense matrices."""

    background: xr.DataArray
    table: pd.DataFrame
    H: np.ndarray
    covariance: object = None
    B: np.ndarray = None
    R: np.ndarray = field(default_factory=lambda: 0.04 * np.eye(COUNT))
    options: dict = field(default_factory=lambda: {"observation_error": 0.2})
    used: np.ndarray = field(default_factory=lambda: np.ones(COUNT, bool))
    trend: np.ndarray = None  # (state, term)
    bias: np.ndarray = field(default_factory=lambda: np.zeros((COUNT, 0)))
    transform: tuple = (np.asarray, np.asarray)
    bounds: tuple = (-np.inf, np.inf)

    @property
    def given(self):
        return self.background, self.table, self.covariance

    @property
    def first_guess(self):
        return self.transform[0](self.background.fillna(10).values.ravel())

    @property
    def d(self):
        return self.transform[0](self.table["value"].to_numpy()) - self.H @ self.first_guess

    def krige(self, used, covariances, terms):
        """Universal kriging's weights for some targets, and what they take off the variances."""
        X = self.terms_at_reports[used]
        S = (self.H @ self.B @ self.H.T + self.R)[np.ix_(used, used)]
        right = np.vstack([covariances[used], terms.T])
        solved = np.linalg.solve(np.block([[S, X], [X.T, np.zeros((X.shape[1],) * 2)]]), right)
        return solved[: len(S)].T, (solved * right).sum(axis=0)

    @property
    def terms_at_reports(self):
        return np.hstack([self.H @ self.trend, self.bias])

    def gain(self):
        terms = np.hstack([self.trend, np.zeros((len(self.B), self.bias.shape[1]))])
        weights, explained = self.krige(self.used, self.H @ self.B, terms)
        return weights, np.sqrt(np.maximum(self.B.diagonal() - explained, 0))

    def physical(self, values):
        return np.clip(self.transform[1](values), *self.bounds)

    def withheld(self, held):
        """The prediction of some reports from the others."""
        signal, kept = self.H @ self.B @ self.H[held].T, self.used & ~held
        weights, _ = self.krige(kept, signal, self.terms_at_reports[held])
        return self.physical((self.H @ self.first_guess)[held] + weights @ self.d[kept])

    def check(self, result, error=True):
        weights, sigma = self.gain()
        state, back = self.first_guess + weights @ self.d[self.used], self.transform[1]
        pairs = [(result.analysis, self.physical(state))]
        pairs += [(result.error, (back(state + sigma) - back(state - sigma)) / 2)] if error else []
        for found, expected in pairs:
            expected = np.where(self.background.isnull().values.ravel(), np.nan, expected)
            np.testing.assert_allclose(found["t"].values.ravel(), expected, atol=1e-6, rtol=0)


@cache
def placed(grid):
    """A background, reports with no values, and H."""
    zeros, random = GRIDS[grid][0], np.random.default_rng(1)
    table = network(zeros[:-1] if grid == "masked" else zeros, COUNT, seed=2)
    if grid == "levels":
        table["height"] = random.uniform(0, 1000, COUNT)
    axes, points = [zeros[dim] for dim in zeros.dims], [table[dim] for dim in zeros.dims]
    H = reference.interpolation(axes, points, periodic=grid == "global")
    if grid == "projected":
        table["lon"], table["lat"] = pyproj.Proj(LAMBERT["proj"])(
            table.pop("x"), table.pop("y"), inverse=True
        )
    return zeros.copy(data=zeros.values + random.normal(10, 0.3, zeros.shape)), table, H


@cache
def modelled(grid, name):
    """A model and its dense B."""
    (background, table, _), L, random = placed(grid), GRIDS[grid][1], np.random.default_rng(3)
    layered, sheet = grid == "levels", background[0] if grid == "levels" else background
    r, vertical = reference.distances(sheet), varoi.SOAR(length_m=500) if layered else None
    V = reference.soar(abs(HEIGHTS.values - HEIGHTS.values[:, None]), 500) if layered else 1

    def plain(family, formula, sigma=0.5, length=L):
        model = varoi.Covariance(sigma, family(length_km=length), vertical)
        sigmas = np.broadcast_to(sigma, background.shape).ravel()
        return model, np.outer(sigmas, sigmas) * np.kron(V, formula(r, length))

    if name == "diffusion":  # its entries have their own tests; here, what is done with them
        model = varoi.Diffusion(0.5, L)
        reports = table.assign(value=10.0)
        return model, varoi.Problem(background, reports, model, observation_error=1).B.toarray()
    if name == "stretched":
        factors = random.uniform(0.7, 1.4, sheet.shape)
        lengths = L * factors.ravel()
        mean = (lengths[:, None] ** 2 + lengths**2) / 2
        C = (np.outer(lengths, lengths) / mean) ** 1.5 * reference.soar(r, np.sqrt(mean))
        model = varoi.Covariance(0.5, varoi.SOAR(length_km=L), vertical, length_factor=factors)
        return model, 0.25 * np.kron(V, C)
    model, B = {
        "compact": lambda: plain(varoi.GaspariCohn, reference.gaspari_cohn),
        "matern": lambda: plain(varoi.Matern, reference.matern_five_halves),
        "sigma field": lambda: plain(
            varoi.Wendland, reference.wendland, random.uniform(0.3, 0.6, background.shape)
        ),
    }.get(name, lambda: plain(varoi.Gaussian, reference.gaussian))()
    if name == "sum":
        other, C = plain(varoi.Exponential, reference.exponential, length=3 * L)
        return model + 0.5 * other, B + 0.5 * C
    if name == "hybrid":
        draws = random.normal(0, 0.4, (5, *background.shape))
        members = background.expand_dims(member=5).copy(data=draws)
        taper = np.kron(V, reference.gaspari_cohn(r, 2 * L))
        ensemble = varoi.Ensemble(members, varoi.GaspariCohn(length_km=2 * L), vertical)
        return 0.5 * model + ensemble, 0.5 * B + np.cov(draws.reshape(5, -1).T) * taper
    return model, B


def case_of(grid, model, option):
    (background, table, H), random = placed(grid), np.random.default_rng(4)
    kinds, groups = np.arange(COUNT) % 2, np.arange(COUNT) % 3
    table = table.assign(value=random.normal(10, 0.5, COUNT), group=groups)
    table["type"] = np.array(["buoy", "ship"])[kinds]
    case = Case(background, table, H, *modelled(grid, model), trend=np.zeros((H.shape[1], 0)))
    grouped = 0.04 * np.where(np.eye(COUNT), 1, 0.6 * (groups[:, None] == groups))
    if option in ("error column", "perfect"):
        table["error"] = random.uniform(0.1, 0.4, COUNT) * (
            (option != "perfect") | (np.arange(COUNT) > 1)
        )
        case.R, case.options = np.diag(table["error"] ** 2), {}
    elif option == "by type":
        case.R = np.diag(np.where(kinds, 0.16, 0.04))
        case.options = {"observation_error": {"t": 0.2, "ship": 0.4}}
    elif option == "correlated":
        error = varoi.ObservationError(0.2, correlation=0.6, within="group")
        case.R, case.options = grouped, {"observation_error": error}
    elif option == "matrix":
        case.R, case.options = grouped, {"observation_error": grouped}
    elif option == "where":
        case.used, case.options["where"] = kinds == 0, {"type": "buoy"}
    elif option == "qc":
        table.loc[5, "value"], case.used[5] = 30, False
        case.options["qc"] = varoi.QualityControl(background=10, buddy=None)
    elif option == "operator":
        case.H, table["value"], table["variable"] = 2 * H, 2 * table["value"], "twice"
        case.options["operators"] = {"twice": Doubled()}
    elif option == "trend":
        shape = random.normal(size=background.shape)
        case.trend = np.column_stack([np.ones(shape.size), shape.ravel()])
        case.options["trend"] = {"shape": shape}
    elif option == "bias":
        case.bias, case.options["bias"] = kinds[:, None] * 1.0, {"type": ["ship"]}
    elif option == "bounds":
        case.bounds = case.options["bounds"] = (9.8, 10.3)
        case.background, table["value"] = background.clip(9.8, 10.3), table["value"].clip(9.8, 10.3)
    else:
        case.transform, case.options["transform"] = TRANSFORMS[option], option
        case.options |= {"bounds": (0, 20)} if option == "logit" else {}
    return case


def analyze(case, **solving):
    case.check(varoi.analyze(*case.given, error=True, **solving, **case.options))


def new_values(case, **solving):
    values = case.table["value"]
    earlier = case.table.assign(value=np.roll(values, 1))
    problem = varoi.Problem(case.background, earlier, case.covariance, **case.options)
    case.check(problem.with_values(values).solve(**solving), error=False)


def slices(case, **solving):
    members = case.background.expand_dims(number=[1, 2])
    result = varoi.analyze(members, *case.given[1:], **solving, **case.options)
    case.check(result.slices[2], error=False)


def cycle(case, **solving):
    given = case.background, [case.table], case.covariance
    (result,) = varoi.cycle(*given, growth=0.1, **solving, **case.options)
    case.check(result)


def weights(case, **solving):
    """They take no method."""
    node = case.background[(2,) * case.background.ndim]
    names = ("lat", "lon") if "lat" in node.coords else case.background.dims
    place = {name: node[name].item() for name in names}
    place |= {"level": node["height"].item()} if "height" in node.coords else {}
    found = varoi.Problem(*case.given, **case.options).weights(**place)
    row = np.ravel_multi_index((2,) * case.background.ndim, case.background.shape)
    np.testing.assert_allclose(found.reports["weight"], case.gain()[0][row], atol=1e-6, rtol=0)


def predicted(case, folds, labels, **solving):
    found = varoi.cross_validate(*case.given, folds=folds, **solving, **case.options)["held_out"]
    for held in (case.used & (labels == label) for label in np.unique(labels)):
        np.testing.assert_allclose(found[held], case.withheld(held), atol=1e-6, rtol=0)


def folds(case, **solving):
    predicted(case, "group", case.table["group"].to_numpy(), **solving)


def leave_one_out(case, **solving):
    predicted(case, None, np.arange(COUNT), **solving)


def compare(case, method, rtol):
    (result,) = varoi.compare(
        *case.given, methods=[method], rtol=rtol, **case.options
    ).results.values()
    case.check(result, error=False)


ENTRIES = {
    entry.__name__: entry
    for entry in (analyze, new_values, slices, cycle, weights, folds, leave_one_out, compare)
}


def covering(*factors):
    """Rows that hold every pair of values, by a seeded greedy choice. A refused pair has a row of
    its own, so that it hides no other."""
    random = np.random.default_rng(0)
    left = [
        pair for two in combinations(factors, 2) for pair in product(*two) if pair not in REFUSED
    ]
    left, rows = dict.fromkeys(left), []
    while left:
        seed = set(list(left)[random.integers(len(left))])
        choices = [[value for value in factor if value in seed] or factor for factor in factors]
        trials = zip(*(random.choice(each, 60).tolist() for each in choices), strict=True)
        allowed = [row for row in trials if not REFUSED.keys() & combinations(row, 2)]
        rows.append(max(allowed, key=lambda row: len(left.keys() & combinations(row, 2))))
        for pair in combinations(rows[-1], 2):
            left.pop(pair, None)
    return rows


FACTORS = list(GRIDS), MODELS, OPTIONS, list(METHODS), list(ENTRIES)


def run(grid, model, option, method, entry):
    ENTRIES[entry](case_of(grid, model, option), method=METHODS[method], rtol=1e-10)


@pytest.mark.parametrize("row", covering(*FACTORS), ids="-".join)
def test_agrees_with_dense_algebra(row):
    run(*row)


@pytest.mark.parametrize(("pair", "message"), REFUSED.items())
def test_is_refused(pair, message):
    with pytest.raises(varoi.InputError, match=message):
        run(*(next((value for value in each if value in pair), each[0]) for each in FACTORS))
