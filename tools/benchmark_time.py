"""Space and time together: `benchmark_time.py [cost [WORKLOAD ...] | record]`.

`cost` sets one problem over eight times against the same slices analysed apart. `record` streams a
record and one ten times as long, each in a process of its own, and measures the shorter's seams.
"""

import dataclasses
import multiprocessing
import resource
import sys
import tempfile
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from timing import in_turns, seconds_of
from workloads import WORKLOADS, Workload

import varoi

START, STEP = np.datetime64("2024-01-01", "s"), np.timedelta64(6 * 3600, "s")
TIMES = START + STEP * np.arange(8)
LAG = varoi.Exponential(length_hours=24)


def series(workload: Workload, moving: bool) -> pd.DataFrame:
    """Its reports at each time, with fresh noise. Moving ones shift, and come at any time."""
    random, table = np.random.default_rng(0), pd.concat([workload.reports] * len(TIMES))
    table["t"] += random.normal(0, workload.observation_error, len(table))
    if not moving:
        return table.assign(time=np.repeat(TIMES, len(workload.reports)))
    shifts = random.normal(0, workload.length_km / 111, (2, len(table)))
    return table.assign(
        lat=(table["lat"] + shifts[0]).clip(-90, 90),
        lon=table["lon"] + shifts[1],
        time=START + (random.uniform(0, len(TIMES) - 1, len(table)) * STEP).astype("m8[s]"),
    )


def cost(names: list[str]) -> None:
    print(f"{'workload':12}{'reports':8}{'apart':>8}{'together':>10}{'ratio':>7}{'iterations':>12}")
    for name in names or ["global", "regional", "mountains", "ocean"]:
        workload = WORKLOADS[name]()
        summands = workload.covariance.weighted
        together = sum(weight * dataclasses.replace(model, time=LAG) for weight, model in summands)
        for network in ("fixed", "moving"):
            reports, iterations = series(workload, network == "moving"), {}

            def run(key: str, covariance: object, given: Workload, table: pd.DataFrame) -> None:
                options = given.options | {"observation_error": given.observation_error}
                result = varoi.analyze(given.background, table, covariance, times=TIMES, **options)
                iterations[key] = result.convergence.iterations  # noqa: B023

            models = {"apart": workload.covariance, "together": together}
            seconds = in_turns(
                {key: partial(run, key, model, workload, reports) for key, model in models.items()},
                2,
            )
            print(
                f"{name:12}{network:8}{seconds['apart']:8.1f}{seconds['together']:10.1f}"
                f"{seconds['together'] / seconds['apart']:7.1f}{iterations['together']:12}",
                flush=True,
            )


def stream(count: int, check: bool) -> tuple[float, float, float]:
    """Seconds, peak bytes and, if it is to `check` them, the seams in σ_b."""
    random, size = np.random.default_rng(0), 200 * count
    axes = [("lat", np.linspace(40, 55, 150)), ("lon", np.linspace(0, 20, 150))]
    climate = xr.DataArray(0.0, axes, name="t").chunk()
    reports = pd.DataFrame(random.uniform((40, 0), (55, 20), (size, 2)), columns=["lat", "lon"])
    days = random.uniform(0, count - 1, size)
    reports["t"] = np.sin(reports["lat"] + days / 3) + random.normal(0, 0.5, size)
    reports["time"] = START + (86_400 * days).astype("m8[s]")
    model = varoi.Covariance(1, varoi.GaspariCohn(length_km=100), time=varoi.SOAR(length_days=1.5))
    times = START + 4 * STEP * np.arange(count)
    run = partial(varoi.analyze, climate, reports, model, observation_error=0.5)
    run(times=times[:3])  # loads the kernels
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder) / "out.zarr"
        seconds = seconds_of(partial(run, times=times, output=output))
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        gaps = (
            xr.open_zarr(output, consolidated=False)["t"] - run(times=times).analysis["t"]
            if check
            else 0
        )
        return seconds, peak * (1 if sys.platform == "darwin" else 1024), float(np.abs(gaps).max())


def record() -> None:
    found = []
    for count in (240, 2400):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            found.append(pool.submit(stream, count, not found).result())
        print(f"{count:,} days: {found[-1][0]:.1f} s, {found[-1][1] / 1e9:.2f} GB", flush=True)
    (seconds, peak, seams), longer = found
    print(
        f"ten times the length: {longer[0] / seconds:.1f} in time, {longer[1] / peak:.2f} in memory"
    )
    print(f"the seams reach {seams:.1e} σ_b")


if __name__ == "__main__":
    warnings.simplefilter("ignore", varoi.InputWarning)
    if sys.argv[1:2] != ["record"]:
        cost(sys.argv[2:])
    if sys.argv[1:2] != ["cost"]:
        record()
