"""Peak memory of one analysis against the estimate that admits it: `benchmark_memory.py [nodes]`.

Each run has a process of its own. The peak is what it adds to the imports and the background.
"""

import itertools
import multiprocessing
import resource
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import psutil
import pyproj
import xarray as xr

import varoi

GRIDS = ("lat-lon", "projected", "curvilinear")
LAMBERT = "+proj=lcc +lat_1=30 +lat_2=60 +lat_0=45 +lon_0=10 +R=6371000"
REPORTS = 1000


def background(grid: str, nodes: int) -> xr.DataArray:
    span = np.linspace(-1, 1, round(nodes**0.5))
    field = xr.DataArray(np.full((len(span),) * 2, 280, np.float32), dims=("y", "x"), name="t")
    if grid == "lat-lon":
        return field.rename(y="lat", x="lon").assign_coords(lat=45 + 15 * span, lon=10 + 20 * span)
    if grid == "projected":
        axes = {name: (name, 1.7e6 * span, {"units": "m"}) for name in "yx"}
        mapping = (), 0, pyproj.CRS(LAMBERT).to_cf()
        return field.assign_coords(**axes, crs=mapping).assign_attrs(grid_mapping="crs")
    lat, lon = 45 + 15 * span[:, None] + span**2, 10 + 20 * span + 2 * span[:, None] ** 2
    return field.assign_coords(lat=(("y", "x"), lat), lon=(("y", "x"), lon))


def measure(grid: str, nodes: int, error: bool) -> list[float]:
    """In bytes for each node: the estimate, the peak, and the peak once the file is written."""
    field, random = background(grid, nodes), np.random.default_rng(0)
    lat, lon = random.uniform(33, 57, REPORTS), random.uniform(-5, 25, REPORTS)
    reports = pd.DataFrame({"lat": lat, "lon": lon, "t": random.normal(280, 1, REPORTS)})
    B = varoi.Covariance(1, varoi.GaspariCohn(length_km=40))
    before, unit = psutil.Process().memory_info().rss, 1 if sys.platform == "darwin" else 1024

    def peak() -> float:
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit - before

    with mock.patch("varoi.background.gridded.require_memory") as asked:
        result = varoi.analyze(field, reports, B, observation_error=1, error=error)
    found = [max(call.args[0] for call in asked.call_args_list), peak()]
    with tempfile.TemporaryDirectory() as folder:
        result.to_netcdf(Path(folder) / "analysis.nc")
    return [each / field.size for each in (*found, peak())]


def main(nodes: int) -> None:
    print(f"{nodes:,} nodes, {REPORTS:,} reports; bytes for each node")
    print(f"{'grid':12}{'error':>6}{'estimate':>10}{'peak':>10}{'written':>10}")
    for error, grid in itertools.product((False, True), GRIDS):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            figures = pool.submit(measure, grid, nodes, error).result()
        print(f"{grid:12}{error!s:>6}", *(f"{each:9.0f}" for each in figures), flush=True)


if __name__ == "__main__":
    main(int(float(sys.argv[1])) if sys.argv[1:] else 4_000_000)
