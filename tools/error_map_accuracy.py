"""The error map by tiles against dense algebra, at every node of problems that are hard for it.

python tools/error_map_accuracy.py [CASE ...] [--reports 4000] [--seed 0]
"""

import argparse
import time
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd
import xarray as xr
from scipy import linalg

import varoi
from varoi.uncertainty import analysis_error

SIDE_KM = 1200.0


def term(sigma: float, family: Any, length_km: float, **more: Any) -> varoi.Covariance:
    return varoi.Covariance(sigma, family(length_km=length_km), **more)


GAUSSIAN, SOAR = term(1, varoi.Gaussian, 200), term(1, varoi.SOAR, 100)
TWO = term(0.3, varoi.Exponential, 25) + term(3, varoi.Gaussian, 600)
THREE = term(0.5, varoi.Exponential, 8) + term(0.7, varoi.SOAR, 50) + term(2, varoi.Gaussian, 400)
HILLY = SOAR + term(0.7, varoi.Exponential, 40, elevation=varoi.Gaussian(length_m=400))
NEARBY = varoi.ObservationError(0.5, correlation=0.8, horizontal=varoi.GaspariCohn(length_km=30))
BY_SHIP = varoi.ObservationError(0.5, correlation=0.7, within="ship")

# name: the network, B, the reports' error, and more options
CASES: dict[str, tuple[str, Any, Any, dict[str, Any]]] = {
    "one scale": ("clusters", SOAR, 0.5, {}),
    "short reach": ("clusters", term(1, varoi.GaspariCohn, 25), 0.3, {}),
    "two scales": ("uniform", TWO, 0.1, {}),
    "three scales": ("clusters", THREE, 0.2, {}),
    "corner": ("corner", GAUSSIAN, 0.1, {}),
    "corner, two scales": ("corner", TWO, 0.1, {}),
    "corner, three scales": ("corner", THREE, 0.2, {}),
    "corner, accurate": ("corner", GAUSSIAN, 0.002, {}),
    "accurate, smooth": ("uniform", term(1, varoi.Gaussian, 80), 0.01, {}),
    "accurate, rough": ("clusters", term(1, varoi.Exponential, 300), 0.01, {}),
    "R by distance": ("uniform", GAUSSIAN, NEARBY, {}),
    "R by ship": ("clusters", SOAR, BY_SHIP, {}),
    "trend": ("corner", TWO, 0.3, {"trend": "linear"}),
    "elevation": ("clusters", HILLY, 0.3, {}),
    "levels": ("clusters", term(1, varoi.SOAR, 150, vertical=varoi.LogPressure(k=5)), 0.3, {}),
}


def problem_of(name: str, count: int, seed: int) -> varoi.Problem:
    network, covariance, error, options = CASES[name]
    random, axis = np.random.default_rng(seed), np.linspace(0, SIDE_KM, 61)
    axis = axis[::2] if name == "levels" else axis
    field = xr.DataArray(0.0, [(n, axis, {"units": "km"}) for n in "yx"], name="t")
    places = random.uniform(0, SIDE_KM / (3 if network == "corner" else 1), (count, 2))
    if network == "clusters":
        cluster = random.integers(6, size=int(0.9 * count))
        offsets = random.uniform(20, 120, (6, 1))[cluster] * random.normal(size=(len(cluster), 2))
        places[: len(cluster)] = SIDE_KM - abs(SIDE_KM - abs(places[cluster] + offsets))
    reports = pd.DataFrame(places, columns=["x", "y"]).assign(t=0.0)
    if name == "R by ship":
        reports["ship"] = random.integers(40, size=count)
    if name == "levels":
        field = field.expand_dims(pressure=[1000.0, 850, 700, 500, 300, 200])
        field["pressure"].attrs["units"] = "hPa"
        reports["pressure"] = random.uniform(200, 1000, count)
    if name == "elevation":
        options = {"orography": 1000 + 900 * np.sin(axis / 50) * np.cos(axis / 70)[:, None]}
        ground = 1000 + 900 * np.sin(reports["x"] / 50) * np.cos(reports["y"] / 70)
        reports["elevation"] = ground + random.normal(0, 100, count)
    return varoi.Problem(field, reports, covariance, observation_error=error, **options)


def exact(problem: varoi.Problem, like: xr.DataArray, trend: bool) -> np.ndarray:
    """σ_a by kriging's formulas, from the entries of B, H and R."""
    B, H, nodes = problem.B, problem.H, problem.B.identity()[: like.size]  # any stations follow
    factor = linalg.cholesky(B.block(H, H) + problem.R.toarray(), lower=True)
    whitened = linalg.solve_triangular(factor, B.block(H, nodes), lower=True)
    variance = nodes @ B.diagonal() - (whitened**2).sum(axis=0)
    if trend:
        F = np.stack([np.ones(like.size), *(c.ravel() for c in np.meshgrid(like.x, like.y))], 1)
        X = linalg.solve_triangular(factor, H @ F, lower=True)
        gaps = F - whitened.T @ X
        variance += (gaps * np.linalg.solve(X.T @ X, gaps.T).T).sum(axis=1)
    return np.sqrt(variance)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", metavar="CASE", help="; ".join(CASES))
    parser.add_argument("--reports", type=int, default=4000)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    print(f"{'':22}worst gap ÷ σ_b   its own check   ratio to exact   CPU s")
    for name in arguments.names or CASES:
        problem, start = problem_of(name, arguments.reports, arguments.seed), time.process_time()
        with mock.patch.object(analysis_error, "affordable", lambda *_, **__: False):
            result = problem.solve(error=True)
        seconds, error = time.process_time() - start, result.error["t"]
        found, right = error.values.ravel(), exact(problem, error, name == "trend")
        gaps = abs(found - right) / result.background_error["t"].values.ravel()
        print(
            f"{name:22}{gaps.max():15.3f}{error.attrs['gap_to_exact']:16.3f}"
            f"{(found / right).min():9.2f} to {(found / right).max():.2f}{seconds:8.1f}",
            flush=True,
        )


if __name__ == "__main__":
    main()
