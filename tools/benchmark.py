"""Time the workloads beside gridpp, with peak memory, the time of each phase, and the ratios.

    python tools/benchmark.py [WORKLOAD ...] [--no-peer]

Each contestant runs in a fresh process on all cores, from arrays in memory to the result, with
set-up included. varoi's first call loads its compiled kernels and is left out; of the next
three the median counts (of one, for `nwp`).
"""

import argparse
import multiprocessing
import os
import pickle
import resource
import subprocess
import sys
import tempfile
import time
import timeit
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from workloads import WORKLOADS, Workload

import varoi
from varoi.runtime import progress

WITH_PEER = ("global", "regional")


def peak_gb() -> float:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / 1e9 if sys.platform == "darwin" else peak * 1024 / 1e9


def rmse(workload: Workload, values: np.ndarray) -> float:
    """Of the first variable, over all nodes."""
    return float(np.sqrt(np.mean((values - next(iter(workload.truth.values())).values) ** 2)))


def time_varoi(workload: Workload, method: str, error: bool = False) -> dict[str, Any]:
    marks = [("reading", time.perf_counter())]
    with progress.listening(lambda stage, _: marks.append((stage, time.perf_counter()))):
        result = varoi.analyze(
            *(workload.background, workload.reports, workload.covariance),
            observation_error=workload.observation_error,
            method=method,
            error=error,
        )
    marks.append(("", time.perf_counter()))
    phases: dict[str, float] = defaultdict(float)
    for (stage, start), (_, stop) in pairwise(marks):
        phases[stage] += stop - start
    return {
        "seconds": marks[-1][1] - marks[0][1],
        "iterations": result.convergence.iterations,
        "rmse": rmse(workload, result.analysis[next(iter(workload.truth))].values),
        "phases": dict(phases),
    }


def run_varoi(path: Path, method: str = "observation-space", error: bool = False) -> dict[str, Any]:
    workload = pickle.loads(path.read_bytes())
    runs = [
        time_varoi(workload, method, error)
        for _ in range(2 if "level" in workload.background.dims else 4)
    ][1:]
    return sorted(runs, key=lambda run: run["seconds"])[len(runs) // 2] | {"gb": peak_gb()}


def problem_of(workload: Workload) -> varoi.Problem:
    given = workload.background, workload.reports, workload.covariance
    return varoi.Problem(*given, observation_error=workload.observation_error)


def best(work: Any, repeat: int = 3) -> float:
    return min(timeit.repeat(work, number=1, repeat=repeat))


def details(path: Path) -> str:
    """Reuse, many right-hand sides, a product against its floor, and the second core."""
    workload = pickle.loads(path.read_bytes())
    problem, values = problem_of(workload), workload.reports["t"].to_numpy()
    problem.solve()
    whole = best(lambda: problem_of(workload).solve())
    again = best(lambda: problem.with_values(values).solve())
    many = best(lambda: problem.solve_many(np.tile(values, (9, 1))), 2) / 9
    x = np.random.default_rng(0).normal(size=workload.background["t"].shape)
    product = best(lambda: problem.B @ x.ravel(), 20)

    os.environ["VAROI_THREADS"] = "1"
    serial, serial_product = (
        best(lambda: problem_of(workload).solve()),
        best(lambda: problem.B @ x.ravel(), 20),
    )
    zonal = problem.B._fourier[problem.B._terms[0].kernel]
    floor = best(lambda: (np.fft.irfft(np.fft.rfft(x)), zonal._coefficients.sum()), 20)
    return (
        f"  new values take {again:.2f} s, {again / whole:.2f} of a whole analysis; nine at once "
        f"take {many / again:.2f} of that each\n"
        f"  a product of B takes {1e3 * product:.0f} ms; on one core "
        f"{1e3 * serial_product:.0f} ms, "
        f"{serial_product / floor:.1f} times its floor (two FFTs and a pass over "
        f"{zonal._coefficients.nbytes / 1e6:.0f} MB)\n"
        f"  all cores make a product {serial_product / product:.2f} and an analysis "
        f"{serial / whole:.2f} times as fast"
    )


def start_up() -> str:
    """The surface case from the command line, against importing what varoi depends on."""
    case = Path(__file__).parents[1] / "cases" / "surface_2018.toml"
    modules = (
        "netCDF4, numba, numpy, pandas, pint, psutil, pyamg, pyarrow.csv, pyproj, rich.progress"
    )
    modules += ", scipy.fft, scipy.sparse.linalg, scipy.spatial, threadpoolctl, typer, xarray"
    with tempfile.TemporaryDirectory() as folder:
        run = partial(
            subprocess.run,
            check=True,
            capture_output=True,
            env=os.environ | {"NUMBA_CACHE_DIR": folder},
        )
        command = partial(
            run, [sys.executable, "-m", "varoi", "analyze", case, "-o", f"{folder}/a.nc"]
        )
        first, cached = best(command, 1), best(command, 5)
        importing = best(partial(run, [sys.executable, "-c", f"import {modules}"]), 5)
    return (
        f"surface_2018 command: {cached:.2f} s, {cached / importing:.2f} times the imports' "
        f"{importing:.2f} s; the first run compiles for {first - cached:.0f} s"
    )


def error_map_gaps(path: Path, count: int = 200) -> np.ndarray:
    """|σ_a − exact| at nodes: half anywhere, half near reports, where the map is hardest."""
    workload, random = pickle.loads(path.read_bytes()), np.random.default_rng(0)
    problem = problem_of(workload)
    error, near = (
        problem.solve(error=True).error["t"],
        workload.reports.sample(count // 2, random_state=0),
    )
    lat = np.append(
        random.uniform(-90, 90, count // 2), near["lat"] + random.normal(0, 2, count // 2)
    )
    lon = np.append(random.uniform(0, 360, count // 2), near["lon"])
    nodes = error.sel(lat=xr.DataArray(lat), lon=xr.DataArray(lon), method="nearest")
    exact = [problem.weights(lat=float(n.lat), lon=float(n.lon), rtol=1e-4).error for n in nodes]
    return np.abs(nodes.values - exact)


def run_gridpp(path: Path) -> dict[str, Any]:
    import gridpp

    workload = pickle.loads(path.read_bytes())
    gridpp.set_omp_threads(os.cpu_count())
    field, reports = workload.background["t"], workload.reports
    lat, lon = (c.transpose(*field.dims).values for c in xr.broadcast(field["lat"], field["lon"]))
    start = time.perf_counter()
    grid, points = (
        gridpp.Grid(lat, lon),
        gridpp.Points(reports["lat"].values, reports["lon"].values),
    )
    ratios = np.full(len(reports), workload.observation_error**2)  # σ_b is 1
    analysis = gridpp.optimal_interpolation(
        *(grid, field.values, points, reports["t"].values, ratios),
        np.zeros(len(reports)),  # the background is zero, so gridpp is spared interpolating it
        *(gridpp.BarnesStructure(1000 * workload.length_km), 50),
    )
    seconds = time.perf_counter() - start
    return {"seconds": seconds, "rmse": rmse(workload, analysis), "gb": peak_gb()}


def build(name: str, path: Path) -> None:
    path.write_bytes(pickle.dumps(WORKLOADS[name]()))


def alone(function: Any, *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def show(label: str, run: dict[str, Any]) -> None:
    steps = f"  {run['iterations']:4} iterations" if "iterations" in run else ""
    print(f"{label:28}{run['seconds']:8.2f} s {run['gb']:5.2f} GB  RMSE {run['rmse']:.4f}{steps}")
    for stage, seconds in run.get("phases", {}).items():
        print(f"    {stage:24}{seconds:8.2f} s")
    sys.stdout.flush()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", metavar="WORKLOAD", help=", ".join(WORKLOADS))
    parser.add_argument("--no-peer", action="store_true", help="leave gridpp out")
    arguments = parser.parse_args()
    seconds = {}
    with tempfile.TemporaryDirectory() as folder:
        for name in arguments.names or WORKLOADS:
            alone(build, name, path := Path(folder) / "workload.pickle")
            show(name, ours := alone(run_varoi, path))
            seconds[name] = ours["seconds"]
            if name == "global":
                show("global in model space", other := alone(run_varoi, path, "2b"))
                print(f"  that is {other['seconds'] / ours['seconds']:.1f} times observation space")
                print(alone(details, path))
                show("global with σ_a", both := alone(run_varoi, path, "2a", True))
                gaps = alone(error_map_gaps, path)
                print(
                    f"  σ_a costs {both['seconds'] / ours['seconds'] - 1:.1f} analyses; against "
                    f"exact solves 99% are within {np.percentile(gaps, 99):.4f} σ_b, "
                    f"all within {gaps.max():.4f}"
                )
            if name in WITH_PEER and not arguments.no_peer:
                show(f"{name}, gridpp", peer := alone(run_gridpp, path))
                print(f"  varoi is {peer['seconds'] / ours['seconds']:.1f} times as fast")
    for larger, smaller in (("million", "million/10"), ("nwp", "global")):
        if larger in seconds and smaller in seconds:
            print(f"{larger} takes {seconds[larger] / seconds[smaller]:.1f} times {smaller}")
    if os.environ.get("VAROI_DATA"):
        print(start_up())


if __name__ == "__main__":
    main()
