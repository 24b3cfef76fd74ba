"""The equations against each other, and the textbooks' examples against their closed forms."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from varoi.arrays import Floats
from varoi.covariance.correlations import SOAR, Gaussian
from varoi.covariance.geostrophic import Geostrophic
from varoi.covariance.models import Covariance
from varoi.covariance.vertical import LogPressure
from varoi.observations.correlated import ObservationError
from varoi.observations.errors import ErrorLike
from varoi.observations.operators.reflectivity import Reflectivity, TongXueReflectivity
from varoi.options import Names
from varoi.problem import Problem
from varoi.uncertainty.weights import Weights
from varoi.units import GAS_CONSTANT, GRAVITY

_SIGMA, _F, _K, _DELTA = 20.0, 1e-4, 0.98e-6, 400.0  # m, s⁻¹, km⁻², km
_LENGTH = (2 * _K) ** -0.5
_WIND = GRAVITY * _SIGMA / (_F * 1000 * _LENGTH)


class Check(NamedTuple):
    check: str
    expected: float
    computed: float
    tolerance: float = 1e-9


def worked_examples() -> Iterator[Check]:
    yield from _equations()
    yield from _three_points()
    yield from _correlations()
    yield from _mcpherson()
    rain, none = {"qr": np.ones(1)}, pd.DataFrame()
    yield Check(
        "1 g/m³ of rain, simple, dBZ", 42.38, Reflectivity(air_density=1)(rain, none)[0], 0.005
    )
    found = TongXueReflectivity(air_density=1)({"qr": rain["qr"] / 1000}, none)[0]
    yield Check("1 g/m³ of rain, Tong and Xue, dBZ", 43.10, found, 0.005)


def _zeros(names: str, **axes: ArrayLike) -> xr.Dataset:
    coordinates = {
        name: (name, np.asarray(axis, float), {"units": "km"}) for name, axis in axes.items()
    }
    shape = [np.size(axis) for axis in axes.values()]
    return xr.Dataset({name: (list(axes), np.zeros(shape)) for name in names}, coordinates)


def _equations() -> Iterator[Check]:
    random, x = np.random.default_rng(0), np.arange(0, 600, 20.0)
    reports = pd.DataFrame({"x": random.uniform(0, 580, 12), "t": random.normal(size=12)})
    covariance = Covariance(2.0, SOAR(length_km=50))
    problem = Problem(_zeros("t", x=x), reports, covariance, observation_error=0.7)
    r = np.abs(x[:, None] - x) / 50
    B, R, d = 4 * (1 + r) * np.exp(-r), 0.49 * np.eye(12), reports["t"].to_numpy()
    H = np.maximum(1 - np.abs(reports["x"].to_numpy()[:, None] - x) / 20, 0)
    S = H @ B @ H.T + R
    W, P = B @ H.T @ np.linalg.inv(S), np.linalg.inv(np.linalg.inv(B) + H.T @ H / 0.49)

    def gap(check: str, expected: Floats, computed: ArrayLike) -> Check:
        return Check(f"{check}, largest gap", 0, np.abs(np.asarray(computed) - expected).max())

    for method in ("2a", "2b", "direct"):
        result = problem.solve(method, rtol=1e-12, error=True)
        yield gap(f"(1) x_a = x_b + W d by {method}", W @ d, result.analysis["t"])
        yield Check(
            f"J = ½ dᵀS⁻¹d by {method}", d @ np.linalg.solve(S, d) / 2, result.convergence.J[-1]
        )
    yield gap("(2a) W against (2b)", P @ H.T / 0.49, problem.gain("2a"))
    yield gap("(2b) W against (2a)", W, problem.gain("2b"))
    yield gap("(3) P_a against (4)", P, problem.analysis_covariance("2a"))
    yield gap("(4) P_a against (3)", B - W @ H @ B, problem.analysis_covariance("2b"))
    assert result.error is not None
    yield gap("σ_a against (4)", np.sqrt(P.diagonal()), result.error["t"])
    point = problem.weights(x=200)
    explained = point.reports["normalized_weight"] @ point.reports["correlation"]
    yield Check("ε_A² = 1 − ωᵀρ", P[10, 10] / 4, 1 - explained)


def _three_points() -> Iterator[Check]:
    """Kalnay's example, with the reports midway between the points so that it has a closed form."""
    reports = pd.DataFrame({"x": [50, 150], "t": 0.0})
    covariance = Covariance(1, Gaussian(length_km=100))
    gain = Problem(_zeros("t", x=[0, 100, 200]), reports, covariance, observation_error=1).gain()
    near, far = np.exp(-0.5), np.exp(-2)
    expected = (1 + near) / 2 / (1 + (1 + near) / 2 + (1 + 2 * near + far) / 4)
    yield Check("three points, two reports: middle weight", expected, gain[1, 0])


def _weights(
    x: list[float], error: ErrorLike, y: float = 0.0, variable: Names = "z", target: str = "z"
) -> Weights:
    reports = pd.DataFrame({"x": x, "y": y, "variable": variable, "value": 0.0})
    background = _zeros("zuv", **{name: np.union1d(reports[name], [0, 1]) for name in "yx"})
    covariance = Geostrophic(_SIGMA, Gaussian(length_km=_LENGTH), temperature=None, coriolis=_F)
    return Problem(background, reports, covariance, observation_error=error).weights(
        target, x=0, y=0
    )


def _correlations() -> Iterator[Check]:
    a, b = 0.8, 0.5
    mu = np.exp(-(a * a + b * b) / 2)
    for pair, factor in {
        "zu": b,
        "zv": -a,
        "uu": 1 - b * b,
        "vv": 1 - a * a,
        "uv": a * b,
    }.items():
        i, j = pair[0], pair[1]
        point = _weights([a * _LENGTH], 1, b * _LENGTH, j, i)
        yield Check(f"ρ({i}, {j})", factor * mu, point.reports["correlation"].iloc[0])
    yield Check("σ_u = g σ_z / f L", _WIND, point.background_error)
    covariance = Geostrophic(_SIGMA, Gaussian(length_km=_LENGTH), LogPressure(k=5), u=None, v=None)
    problem = Problem(
        _zeros("zt", x=[0, 1]), pd.DataFrame({"x": [0], "t": 0}), covariance, observation_error=1
    )
    expected = _SIGMA * GRAVITY / GAS_CONSTANT * np.sqrt(10)
    yield Check("σ_t = σ_z (g/R) √(2k)", expected, problem.weights("t", x=0).background_error)


def _mcpherson() -> Iterator[Check]:
    e, rho, mu, delta = 0.3, 0.4, np.exp(-_K * _DELTA**2), _DELTA
    error = _SIGMA * np.sqrt(e)
    linked = ObservationError(error, correlation=rho, within="variable")
    determinant, Q = (1 + e) ** 2 - mu**2, 1 + e * (1 - rho) - mu**4
    slope = 2 * _K * delta / 1000 * GRAVITY / _F * mu
    wind = -_F * 1000 * delta / GRAVITY * mu * _WIND**2 / (_WIND**2 + 4)
    far = 4 * _LENGTH  # each still sees the point, while they do not see each other
    examples = {
        "A": (_weights([0], error), [1 / (1 + e)]),
        "B": (_weights([0, delta], error), [1 - e * (1 + e) / determinant, e * mu / determinant]),
        "C": (_weights([delta], error), [mu / (1 + e)]),
        "D": (_weights([-far, far], error), [np.exp(-8) / (1 + e)]),
        "E": (_weights([-delta, delta], error), [mu / (1 + e + mu**4)]),
        "F": (
            _weights([-delta / 2, delta / 2], linked, delta * 0.75**0.5),
            [mu / (1 + e + mu + rho * e)],
        ),
        "G": (
            _weights([delta] * 2, {"z": error, "v": 2}, variable=["z", "v"]),
            [mu / (1 + e), wind],
        ),
        "H": (_weights([delta, -delta], linked, target="v"), [slope / Q, -slope / Q]),
    }
    for letter, (point, weights) in examples.items():
        for k, expected in enumerate(weights):
            yield Check(
                f"McPherson {letter}, weight {k + 1}", expected, point.reports["weight"].iloc[k]
            )
    left = 1 - 4 * _K * delta**2 * mu**2 / Q
    yield Check("McPherson H, variance left", left, examples["H"][0].normalized_error ** 2)
    for variables, removed in ((["z"], 0.212), (["z", "v"], 0.541)):
        point = _weights([8 * 111.195] * len(variables), 0, variable=variables)
        check = f"McPherson G, variance removed at 8° by {' and '.join(variables)}"
        yield Check(check, removed, 1 - point.normalized_error**2, 5e-4)
