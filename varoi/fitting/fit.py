"""`fit`: variances, lengths and observation errors from the innovations."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Unpack, cast

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from varoi.arrays import Indices
from varoi.background.opening import BackgroundLike
from varoi.covariance.correlations import SOAR, Gaussian
from varoi.covariance.models import Covariance, CovarianceLike, Model
from varoi.equations import Equations, ErrorModel
from varoi.errors import InputError, collecting_warnings, listed, warn
from varoi.fitting.choice import PRICE, Ground, choose, restart
from varoi.fitting.likelihood import Likelihood
from varoi.fitting.parameters import Parameters, Scales
from varoi.fitting.scoring import Estimate, maximise
from varoi.formats.files import PathLike, replacing
from varoi.observations.domain import domain_for
from varoi.observations.errors import ErrorLike
from varoi.observations.innovations import Innovations, place
from varoi.observations.opening import ObservationsLike
from varoi.observations.quality import rules_of, screen
from varoi.observations.reports import Status
from varoi.options import Options, Request, checked, explains
from varoi.reading import read
from varoi.runtime import progress
from varoi.runtime.threads import serial_blas
from varoi.settings import case_text, requested

_FEWEST_REPORTS = 10
_CHOOSING_ROWS, _FINAL_ROWS = 2000, 5000  # of each generation of blocks


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """`parameters` has each fitted `value` and its 95% interval, from `low` to `high`."""

    covariance: CovarianceLike
    observation_error: ErrorLike | None
    parameters: pd.DataFrame
    log_likelihood: float
    _settings: dict[str, object]
    _request: Request

    def __repr__(self) -> str:
        table = self.parameters.to_string(float_format="{:.4g}".format)
        return (
            f"covariance = {self.covariance!r}\n"
            f"observation_error = {rounded(self.observation_error)!r}\n\n"
            f"{table}\n\nlog likelihood {self.log_likelihood:.1f}"
        )

    def to_toml(self, path: PathLike) -> None:
        """Write a case file that runs the analysis with this fit. Paths start from its folder."""
        fitted = {"covariance": self.covariance, "observation_error": self.observation_error}
        folder = Path(path).expanduser().parent.resolve()
        text = case_text(self._settings | fitted, True, self._request.spellings, folder)
        with replacing(path, self._request.files) as scratch:
            scratch.write_text(text, encoding="utf-8")


def rounded(error: object) -> object:
    """An observation error with as many digits as a covariance shows."""
    if isinstance(error, Mapping):
        return {key: rounded(entry) for key, entry in error.items()}
    return float(f"{error:.6g}") if isinstance(error, float) else error


@explains(Options)
def fit(
    background: BackgroundLike,
    observations: ObservationsLike,
    covariance: CovarianceLike | None = None,
    *,
    observation_error: ErrorLike | None = None,
    **options: Unpack[Options],
) -> Fit:
    """Fit B and σ_o to the innovations, by maximum likelihood.

    It needs ten usable reports of each variable, and warns of a parameter that they cannot fix.
    Gross errors distort it; with `qc`, the fit is repeated without what fails.

    Parameters
    ----------
    background, observations
        As for `analyze`, of one slice.
    covariance : model or dict, optional
        Its σ, lengths and aspect are fitted, from its own as a start. With none, a model is chosen
        for each variable: its family, up to three scales, anisotropy, and dependence on elevation
        or land where those are known.
    observation_error : optional
        A start for each σ_o. Zero, a matrix and an error column stay as they are.

    Returns
    -------
    Fit
        With `covariance`, `observation_error`, `parameters`, `log_likelihood` and `to_toml(path)`.

    Examples
    --------
    >>> import numpy as np, pandas as pd, xarray as xr, varoi
    >>> background = xr.DataArray(0.0, [("lat", range(40, 51)), ("lon", range(11))], name="t")
    >>> random = np.random.default_rng(0)
    >>> lat, lon = random.uniform(40, 50, 300), random.uniform(0, 10, 300)
    >>> t = 3 * np.sin(lat / 2) * np.cos(lon / 2) + random.normal(0, 0.5, 300)
    >>> reports = pd.DataFrame({"lat": lat, "lon": lon, "t": t})
    >>> start = varoi.Covariance(1, varoi.Gaussian(length_km=100))
    >>> round(varoi.fit(background, reports, start).observation_error, 1)
    0.5
    """
    innovations = place(*read(background, observations, covariance, checked(options)))
    return fit_innovations(innovations, covariance, observation_error)


def fit_innovations(
    plain: Innovations, covariance: CovarianceLike | None, observation_error: ErrorLike | None
) -> Fit:
    innovations, rules = plain.transformed(), rules_of(plain.options["qc"])
    estimate_from = partial(_estimate, innovations, covariance, observation_error)
    with serial_blas():
        estimates, found, errors = estimate_from(innovations.status)
        if rules:
            model = ErrorModel.of(innovations, found, errors, grid_matters=False)
            placed = model.domain.innovations
            status = screen(rules, placed, partial(Equations.of, placed, model)).status
            if (status != innovations.status).any():
                estimates, found, errors = estimate_from(status)
    table = pd.concat([_table(estimate, prefix) for prefix, estimate in estimates.items()])
    if len(loose := table.index[~table.pop("fixed")]):
        warn(
            f"the reports cannot fix {listed(loose)}: the value is at a limit, or uncertain by a "
            "factor of several. Use a simpler model, or more reports"
        )
    if not all(estimate.settled for estimate in estimates.values()):
        warn("the fit had not settled when it stopped; start it from its own result")
    cost = sum(estimate.cost for estimate in estimates.values())
    log_likelihood = -cost - len(innovations.usable) * np.log(2 * np.pi) / 2
    settings = requested(plain.request) | {"transform": innovations.transforms}
    return Fit(found, errors, table, float(log_likelihood), settings, plain.request)


def _estimate(
    innovations: Innovations,
    covariance: CovarianceLike | None,
    errors: ErrorLike | None,
    status: np.ndarray,
) -> tuple[dict[str, Estimate], CovarianceLike, ErrorLike | None]:
    used = np.flatnonzero(status == Status.USED)
    if covariance is not None:
        fitter = _Fitter(innovations, used, covariance, errors)
        estimate = fitter.finish(covariance, fitter.errors)
        return {"": estimate}, estimate.covariance, estimate.observation_error
    if innovations.options["operators"]:
        raise InputError("with operators, give a covariance to start the fit from")
    estimates = {}
    for name in innovations.analysed:
        own, others = errors, set(innovations.analysed) - {name}
        if isinstance(errors, Mapping):
            own = {key: error for key, error in errors.items() if key not in others}
        mine = used[innovations.reports.of_variable(name)[used]]
        estimates[name] = _chosen(innovations, name, mine, own or errors)
    if len(estimates) == 1:
        (only,) = estimates.values()
        return {"": only}, only.covariance, only.observation_error
    merged: dict = {}
    for name, estimate in estimates.items():
        error = estimate.observation_error
        by_class = error.items() if isinstance(error, Mapping) else [(name, error)]
        merged |= {
            key if name in np.atleast_1d(key) else (*np.atleast_1d(key).tolist(), name): e
            for key, e in by_class
            if e is not None
        }
    return (
        {f"{n}: ": e for n, e in estimates.items()},
        {n: cast(Model, e.covariance) for n, e in estimates.items()},
        merged or None,
    )


def _chosen(
    innovations: Innovations, name: str, used: Indices, errors: ErrorLike | None
) -> Estimate:
    field, options, ground = innovations.state.fields[name], innovations.options, Ground()
    if field.level_count == 1:
        heights = pd.Series(
            innovations.reports.vertical.get("elevation", np.zeros(len(innovations.reports)))[used]
        )
        if options["orography"] is not None or heights.std() > 20:
            ground["elevation"] = Gaussian(length_m=1000)  # of low rank, so the tree serves it
        if options["land_fraction"] is not None or "land_fraction" in innovations.reports.roles:
            ground["land_contrast"] = 0.3
    one = replace(innovations, analysed=[name])
    sigma, vertical = _first_guess(innovations, name, used)
    scales = _scales(innovations, used, False)
    middle_km = math.sqrt(scales.shortest_km * scales.longest_km)
    first = Covariance(sigma, SOAR(length_km=middle_km), vertical)

    def fitter_for(model: CovarianceLike, errors: ErrorLike | None, rows: int) -> _Fitter:
        fitter = _Fitter(one, used, model, errors, rows)
        fitter.scales = fitter.scales.within_network()
        return fitter

    fitter = fitter_for(replace(first, **ground), errors, _CHOOSING_ROWS)
    flat = len(innovations.state.grid.coordinates) == 2
    best = choose(fitter.optimise, first, fitter.errors, fitter.scales, ground, flat)
    # Once more, on the state and with the neighbours that suit the chosen model.
    errors = restart(best.observation_error, fitter.errors)
    return fitter_for(best.covariance, errors, _FINAL_ROWS).finish(best.covariance, errors)


def _first_guess(
    innovations: Innovations, name: str, used: Indices
) -> tuple[float | dict[float, float], Gaussian | None]:
    """σ_b, by level if there are levels, and a vertical correlation."""
    levels, sigma = innovations.state.fields[name].levels, _size(innovations, used)
    if levels is None or len(levels) == 1:
        return sigma, None
    length = float(np.ptp(levels.coordinate)) / 5
    vertical = (
        Gaussian(length_lnp=length) if levels.kind == "pressure" else Gaussian(length_m=length)
    )
    if levels.kind not in innovations.reports.vertical:
        return sigma, vertical
    around = levels.locate(innovations.reports.vertical[levels.kind][used])
    d = (innovations.observed - innovations.expected)[used]
    nodes, weights = around.nodes.ravel(), around.weights.ravel()
    counts = np.bincount(nodes, weights, len(levels))
    typical = np.bincount(nodes, weights * np.repeat(np.abs(d), 2), len(levels))
    enough = np.flatnonzero((counts >= _FEWEST_REPORTS) & (typical > 0))
    by_level = {float(levels.values[k]): float(typical[k] / counts[k]) for k in enough}
    return by_level or sigma, vertical


def _size(innovations: Innovations, used: Indices) -> float:
    if len(used) < _FEWEST_REPORTS:
        raise InputError(
            f"a fit needs {_FEWEST_REPORTS} usable reports or more of each variable, and one has "
            f"{len(used)}; give a covariance and an observation_error instead"
        )
    d = (innovations.observed - innovations.expected)[used]
    size = float(np.std(d) if innovations.options["trend"] else np.sqrt(np.mean(d**2)))
    if size == 0:
        raise InputError("the reports equal the background, so there is no error to fit")
    return 0.8 * size


def _scales(innovations: Innovations, used: Indices, on_nodes: bool) -> Scales:
    grid, fields = innovations.state.grid, innovations.state.fields
    places = np.unique(grid.place_rows(innovations.reports.frame.iloc[used]), axis=0)
    if len(places) < 3:
        raise InputError("a fit needs reports from three places or more; give a covariance instead")
    apart = float(np.median(KDTree(places).query(places[:: 1 + len(places) // 2000], [2])[0]))
    extent = float(np.linalg.norm(np.ptp(places, axis=0)))
    shortest = max(0.3 * apart, 0.0 if on_nodes else 0.5 * grid.spacing_km)
    has_levels = any(fields[name].level_count > 1 for name in innovations.analysed)
    return Scales(min(shortest, extent), 2 * extent, has_levels)


class _Fitter:
    def __init__(
        self,
        innovations: Innovations,
        used: Indices,
        covariance: CovarianceLike,
        errors: ErrorLike | None,
        rows: int = _FINAL_ROWS,
    ) -> None:
        domain = domain_for(innovations, covariance, grid_matters=False)
        innovations = domain.innovations
        _size(innovations, used)
        stated = np.isfinite(innovations.reports.errors[used])
        self._fit_errors = not (stated.all() or getattr(errors, "ndim", 0) == 2)
        if errors is None and self._fit_errors:
            kinds = innovations.reports.frame["variable"].iloc[used].unique()
            errors = {
                str(k): 0.6 * _size(innovations, used[innovations.reports.of_variable(k)[used]])
                for k in kinds
            }
            errors = errors if len(errors) > 1 else errors[str(kinds[0])]
        model = ErrorModel(covariance, errors, domain, domain.covariance(covariance))
        equations = Equations.of(innovations, model, used)
        with collecting_warnings():
            equations.check_reading(guessed_errors=True)
        self.errors, self._likelihood = errors, partial(Likelihood, equations)
        self.likelihood = self._likelihood(rows, rough=rows < _FINAL_ROWS)
        self.scales = _scales(innovations, used, innovations.reports.nodes is not None)

    def optimise(
        self,
        covariance: CovarianceLike,
        errors: ErrorLike | None,
        score: float,
        tolerance: float = 0.5,
    ) -> Estimate:
        progress.report("fitting")
        parameters = Parameters(covariance, errors, self.scales, self._fit_errors)
        return maximise(
            self.likelihood, parameters, tolerance, score - PRICE * len(parameters.list)
        )

    def finish(self, covariance: CovarianceLike, errors: ErrorLike | None) -> Estimate:
        """Closely, and with the cost of all the reports."""
        estimate = self.optimise(covariance, errors, math.inf, 0.01)
        whole = self._likelihood(np.inf)(estimate.covariance, estimate.observation_error)
        return estimate._replace(cost=whole.cost)


def _table(estimate: Estimate, prefix: str) -> pd.DataFrame:
    x, spread = estimate.x, estimate.spread
    values = np.array([p.value for p in estimate.parameters.list]) * np.exp(x)
    margin = np.exp(np.minimum(1.96 * spread, 50))
    columns = {"value": values, "low": values / margin, "high": values * margin}
    return pd.DataFrame(
        columns | {"fixed": estimate.fixed}, [prefix + p.name for p in estimate.parameters.list]
    )
