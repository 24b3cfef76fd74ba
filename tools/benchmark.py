"""Time the workloads beside gridpp, with peak memory, the time of each phase, and the ratios.

    python tools/benchmark.py [WORKLOAD ...] [--no-peer]

Each contestant runs in a fresh process on all cores, from arrays in memory to the result, with
set-up included. varoi's first call loads its compiled kernels and is left out; of the next
three the median counts (of one, for `nwp`). Variants of `global` take turns in one process, so
that a machine whose speed drifts slows them alike.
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
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import xarray as xr
from timing import in_turns, seconds_of
from workloads import WORKLOADS, Workload

import varoi
from varoi.runtime import progress

WITH_PEER = ("global", "regional")


def peak_gb() -> float:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / 1e9 if sys.platform == "darwin" else peak * 1024 / 1e9


def rmse(workload: Workload, values: np.ndarray) -> float:
    """Of the first variable, over all nodes."""
    return float(np.sqrt(np.nanmean((values - next(iter(workload.truth.values())).values) ** 2)))


def time_varoi(workload: Workload, method: str, error: bool = False) -> dict[str, Any]:
    marks = [("reading", time.perf_counter())]
    with progress.listening(lambda stage, _: marks.append((stage, time.perf_counter()))):
        result = varoi.analyze(
            *(workload.background, workload.reports, workload.covariance),
            observation_error=workload.observation_error,
            method=method,
            error=error,
            **workload.options,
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


def median(runs: list[dict[str, Any]]) -> dict[str, Any]:
    return sorted(runs, key=lambda run: run["seconds"])[len(runs) // 2] | {"gb": peak_gb()}


def run_varoi(path: Path) -> dict[str, Any]:
    workload = pickle.loads(path.read_bytes())
    count = 2 if "level" in workload.background.dims else 4
    return median([time_varoi(workload, "2a") for _ in range(count)][1:])


def run_variants(path: Path) -> list[dict[str, Any]]:
    """Observation space, model space, and observation space with σ_a."""
    workload, variants = pickle.loads(path.read_bytes()), (("2a",), ("2b",), ("2a", True))
    rounds = [[time_varoi(workload, *variant) for variant in variants] for _ in range(4)][1:]
    return [median(list(runs)) for runs in zip(*rounds, strict=True)]


def problem_of(workload: Workload) -> varoi.Problem:
    given = workload.background, workload.reports, workload.covariance
    return varoi.Problem(*given, observation_error=workload.observation_error, **workload.options)


def on_one_core(work: Any) -> None:
    with mock.patch.dict(os.environ, VAROI_THREADS="1"):
        work()


def details(path: Path) -> str:
    """Reuse, many right-hand sides, a product against its floor, and the second core."""
    workload = pickle.loads(path.read_bytes())
    problem, values = problem_of(workload), workload.reports["t"].to_numpy()
    problem.solve()
    solves = {
        "whole": lambda: problem_of(workload).solve(),
        "serial": lambda: on_one_core(solves["whole"]),
        "again": lambda: problem.with_values(values).solve(),
        "nine": lambda: problem.solve_many(np.tile(values, (9, 1))),
    }
    whole, serial, again, nine = in_turns(solves, 3).values()

    x = np.random.default_rng(0).normal(size=workload.background["t"].shape)
    coefficients = problem.B._fourier[problem.B.terms[0].kernel]._coefficients
    products = {
        "product": lambda: problem.B @ x.ravel(),
        "serial": lambda: on_one_core(products["product"]),
        "floor": lambda: (np.fft.irfft(np.fft.rfft(x)), coefficients.sum()),
    }
    product, serial_product, floor = in_turns(products, 30).values()
    return (
        f"  new values take {again:.2f} s, {again / whole:.2f} of a whole analysis; nine at once "
        f"take {nine / 9 / again:.2f} of that each\n"
        f"  a product of B takes {1e3 * product:.0f} ms; on one core "
        f"{1e3 * serial_product:.0f} ms, {serial_product / floor:.1f} times its floor (two FFTs "
        f"and a pass over {coefficients.nbytes / 1e6:.0f} MB)\n"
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
            env=os.environ | {"NUMBA_CACHE_DIR": folder, "PYTHONDONTWRITEBYTECODE": ""},
        )
        command = partial(
            run, [sys.executable, "-m", "varoi", "analyze", case, "-o", f"{folder}/a.nc"]
        )
        imports = partial(run, [sys.executable, "-c", f"import {modules}"])
        imports()
        first = seconds_of(command)
        cached, importing = in_turns({"command": command, "imports": imports}, 5).values()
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
                plain, other, both = alone(run_variants, path)
                show("global in model space", other)
                print(f"  that is {other['seconds'] / plain['seconds']:.1f} times form 2a")
                print(alone(details, path))
                show("global with σ_a", both)
                gaps = alone(error_map_gaps, path)
                print(
                    f"  σ_a costs {both['seconds'] / plain['seconds'] - 1:.1f} analyses; against "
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
