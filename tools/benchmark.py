"""Time the workloads beside gridpp, with peak memory, the time of each phase, and the ratios.

    python tools/benchmark.py [WORKLOAD ...] [--no-peer]

Each contestant runs in a fresh process on all cores, from arrays in memory to the result, with
set-up included. varoi's first call loads its compiled kernels and is left out; of the next
three the median counts (of one, for `nwp`). Variants of a workload take turns in one process, so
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
import warnings
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd
import xarray as xr
from peers import gridpp_analysis
from scipy.spatial import KDTree
from timing import in_turns, seconds_of
from workloads import RADIUS_KM, WORKLOADS, Workload, unit_vectors

import varoi
from varoi.runtime import progress

WITH_PEER = ("global", "regional", "mountains", "ensemble")
EXACT_ERRORS = {"global": 200, "mountains": 20}  # nodes at which the error map is checked
PAIRS = (
    ("mountains*4", "mountains"),
    ("ocean", "ocean/compact"),
    ("ensemble", "ensemble/static"),
    ("million", "million/10"),
    ("nwp", "global"),
)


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


def run_variants(path: Path, *variants: tuple) -> list[dict[str, Any]]:
    workload = pickle.loads(path.read_bytes())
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
        f"{importing:.2f} s; the first run takes {first / cached:.1f} times as long"
    )


def error_map_gaps(path: Path, count: int) -> np.ndarray:
    """|σ_a − exact| ÷ σ_b at nodes: half anywhere, half near reports, where it is hardest."""
    workload, random = pickle.loads(path.read_bytes()), np.random.default_rng(0)
    problem = problem_of(workload)
    result = problem.solve(error=True)
    error, sigma = result.error["t"], float(result.background_error["t"].mean())
    lat, lon = (
        c.transpose(*error.dims).values.ravel() for c in xr.broadcast(error["lat"], error["lon"])
    )
    near = workload.reports.sample(count // 2, random_state=0)
    shifts = random.normal(0, 0.5 * workload.length_km / RADIUS_KM, (len(near), 3))
    closest = KDTree(unit_vectors(lat, lon)).query(unit_vectors(near["lat"], near["lon"]) + shifts)
    nodes = np.append(random.integers(error.size, size=count // 2), closest[1])
    exact = [problem.weights(lat=lat[n], lon=lon[n], rtol=1e-4).error for n in nodes]
    return np.abs(error.values.ravel()[nodes] - exact) / sigma


def error_map(path: Path, count: int) -> str:
    plain, both = alone(run_variants, path, ("2a",), ("2a", True))
    gaps = alone(error_map_gaps, path, count)
    return (
        f"  σ_a costs {both['seconds'] / plain['seconds'] - 1:.1f} analyses, in {both['gb']:.2f} "
        f"GB; against {count} exact solves half are within {np.median(gaps):.4f} σ_b, "
        f"all within {gaps.max():.4f}"
    )


def run_gridpp(path: Path) -> dict[str, Any]:
    workload = pickle.loads(path.read_bytes())
    analyse, start = gridpp_analysis(workload), time.perf_counter()
    analysis = analyse()
    seconds = time.perf_counter() - start
    return {"seconds": seconds, "rmse": rmse(workload, analysis), "gb": peak_gb()}


def rain() -> str:
    """Ten-fold cross-validation of RADOLAN's gauges, against one analysis of its grid."""
    folder, lines = Path(os.environ["VAROI_DATA"]) / "rain", []
    radar = xr.load_dataset(folder / "radolan_radar.nc")
    gauges = pd.read_csv(folder / "radolan_gauges.csv").drop(columns="radar_nearest")
    given = radar, gauges, varoi.Covariance(0.4, varoi.Exponential(length_km=30))
    for trend in (None, "linear"):
        options = {"observation_error": 0.25, "trend": trend}
        works = {
            "analysis": partial(varoi.analyze, *given, **options),
            "folds": partial(varoi.cross_validate, *given, folds="fold", **options),
        }
        with warnings.catch_warnings(action="ignore"):  # of rain below zero
            analysis, folds = in_turns(works, 4).values()
        lines.append(
            f"rain, trend {trend}: ten folds {folds:.2f} s, {folds / analysis:.2f} analyses"
        )
    return "\n".join(lines)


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
    runs = {}
    with tempfile.TemporaryDirectory() as folder:
        for name in arguments.names or WORKLOADS:
            alone(build, name, path := Path(folder) / "workload.pickle")
            runs[name] = ours = alone(run_varoi, path)
            show(name, ours)
            if name in WITH_PEER and not arguments.no_peer:
                show(f"{name}, gridpp", peer := alone(run_gridpp, path))
                print(f"  varoi is {peer['seconds'] / ours['seconds']:.1f} times as fast")
            if name == "global":
                plain, other = alone(run_variants, path, ("2a",), ("2b",))
                show("global in model space", other)
                print(f"  that is {other['seconds'] / plain['seconds']:.1f} times form 2a")
                print(alone(details, path))
            if name in EXACT_ERRORS:
                print(error_map(path, EXACT_ERRORS[name]))
    for larger, smaller in PAIRS:
        if larger in runs and smaller in runs:
            slower, heavier = (runs[larger][key] / runs[smaller][key] for key in ("seconds", "gb"))
            print(
                f"{larger} takes {slower:.1f} times {smaller}, and {heavier:.1f} times its memory"
            )
    if os.environ.get("VAROI_DATA"):
        print(rain())
        print(start_up())


if __name__ == "__main__":
    main()
