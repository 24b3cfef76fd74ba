"""`fit` beside GPBoost on the Heaton competition: time, and error under the clouds.

GPBoost fits one exponential covariance with a linear trend, by its default Vecchia approximation.
varoi fits that same model, and then one of its own choice. Times include the prediction.

`benchmark_fit.py choice [SEED ...]` needs neither GPBoost nor data. It gives the CPU time that
`fit` takes to choose a model for 10,000 reports, and the error at 2,000 more that it never saw.
Set VAROI_THREADS=1, and PYTHONPATH to time another version.

`benchmark_fit.py spread [SEED ...]` shows how much of the Heaton score is luck. `fit` sorts the
reports, so shuffled rows give the same model; this shuffles them after that sort, which changes
the samples that the choice sees.
"""

import sys
import time
import warnings
from pathlib import Path
from typing import TYPE_CHECKING
from unittest import mock

import numpy as np
import pandas as pd
import xarray as xr
from workloads import RADIUS_KM, Workload, clustered, draw, mountains, observe, unit_vectors

import varoi

sys.path.insert(0, str(Path(__file__).parents[1] / "cases"))
from heaton import pixels, predict, score

if TYPE_CHECKING:  # older versions keep it elsewhere
    from varoi.fitting.fit import Fit

FITTED, WITHHELD = 10_000, 2000


def with_gpboost(train: pd.DataFrame, test: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    import gpboost

    lat, lon = train["lat"].mean(), train["lon"].mean()
    here, there = (
        111.195 * np.column_stack([(t["lon"] - lon) * np.cos(np.radians(lat)), t["lat"] - lat])
        for t in (train, test)
    )
    linear = [np.column_stack([np.ones(len(places)), places]) for places in (here, there)]
    model = gpboost.GPModel(gp_coords=here, cov_function="exponential", gp_approx="vecchia")
    model.fit(y=train["temperature"].to_numpy(), X=linear[0])
    found = model.predict(gp_coords_pred=there, X_pred=linear[1], predict_var=True)
    return found["mu"], np.sqrt(found["var"])


def with_varoi(grid: xr.Dataset, train: pd.DataFrame, test: pd.DataFrame, start: object) -> tuple:
    return predict(grid, train, test, varoi.fit(grid, train, start, trend="linear"))[:2]


def plain(seed: int) -> Workload:
    """One SOAR, on a region of 20° by 30°."""
    random, correlation = np.random.default_rng(seed), varoi.SOAR(length_km=100)
    lat, lon = np.linspace(35, 55, 201), np.linspace(0, 30, 301)
    field = draw(correlation, RADIUS_KM * unit_vectors(lat[:, None], lon), random)
    truth = xr.Dataset({"t": (("lat", "lon"), field)}, {"lat": lat, "lon": lon})
    sides = np.array([200, 300])
    places = clustered(FITTED + WITHHELD, lambda n: random.uniform(0, sides, (n, 2)), 0.01, random)
    j, i = (sides - np.abs(sides - np.abs(places))).T  # reflected at the edges
    values = observe(field, j, i) + random.normal(0, 0.5, len(j))
    reports = pd.DataFrame({"lat": 35 + j / 10, "lon": i / 10, "t": values})
    return Workload(
        xr.zeros_like(truth), reports, varoi.Covariance(1, correlation), 0.5, truth, 100
    )


def hilly(seed: int) -> Workload:
    """Each count of reports draws another network and another truth."""
    return mountains(1000, FITTED + WITHHELD + seed)


def time_the_choice(seeds: list[int]) -> None:
    warnings.simplefilter("ignore", varoi.InputWarning)
    for seed in seeds:
        for make in plain, hilly:
            work = make(seed)
            reports = work.reports.sample(FITTED + WITHHELD, random_state=seed)
            varoi.fit(work.background, reports[:30], work.covariance, **work.options)  # compiles
            start = time.process_time()
            fitted = varoi.fit(work.background, reports[:FITTED], **work.options)
            seconds = time.process_time() - start
            print(
                f"{make.__name__} {seed}: {seconds:5.2f} CPU-s, ln L {fitted.log_likelihood:.1f}, "
                f"RMSE {withheld_rmse(work, reports, fitted):.4f}, {fitted.covariance}",
                flush=True,
            )


def withheld_rmse(work: Workload, reports: pd.DataFrame, fitted: "Fit") -> float:
    """A huge error withholds a report, at a fraction of the cost of `cross_validate`."""
    errors = np.where(np.arange(len(reports)) < FITTED, fitted.observation_error, 1e4)
    # With elevation in the chosen model the stations are nodes, so a coarse grid gives the same.
    grid = work.background.thin(37) if "orography" in work.options else work.background
    table = varoi.analyze(grid, reports.assign(error=errors), fitted.covariance).observations
    return float(np.sqrt(np.mean((table["value"] - table["analysis"])[FITTED:] ** 2)))


def spread(seeds: list[int]) -> None:
    grid, train, test = pixels()
    there = {name: xr.DataArray(test[name].to_numpy()) for name in ("lat", "lon")}
    for seed in seeds:
        shuffle = np.random.default_rng(seed).permutation
        with mock.patch("varoi.fitting.reports._in_order", lambda _, used, f=shuffle: f(used)):
            fitted = varoi.fit(grid, train, trend="linear")
        given = {"observation_error": fitted.observation_error, "trend": "linear", "rtol": 1e-3}
        analysis = varoi.analyze(grid, train, fitted.covariance, **given).analysis["temperature"]
        error = np.sqrt(np.mean((analysis.sel(there).values - test["truth"]) ** 2))
        print(f"{seed}: RMSE {error:.3f}, {fitted.covariance}", flush=True)


def beside_gpboost() -> None:
    grid, train, test = pixels()
    exponential = varoi.Covariance(2, varoi.Exponential(length_km=10))
    contestants = {
        "GPBoost, exponential": lambda: with_gpboost(train, test),
        "varoi, exponential": lambda: with_varoi(grid, train, test, exponential),
        "varoi, its own choice": lambda: with_varoi(grid, train, test, None),
    }
    for name, contestant in contestants.items():
        start = time.perf_counter()
        scores = score(test, *contestant())
        shown = ", ".join(f"{key} {scores[key]:.3f}" for key in ("rmse", "mae", "crps", "coverage"))
        print(f"{name:24}{time.perf_counter() - start:6.1f} s: {shown}", flush=True)


if __name__ == "__main__":
    if sys.argv[1:2] == ["choice"]:
        time_the_choice([int(seed) for seed in sys.argv[2:]] or [0, 1, 2])
    elif sys.argv[1:2] == ["spread"]:
        spread([int(seed) for seed in sys.argv[2:]] or [1, 2, 3, 4])
    else:
        beside_gpboost()
