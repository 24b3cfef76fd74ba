"""The workloads as gridpp solves them: on all cores, with 50 reports for each node."""

import os
from collections.abc import Callable

import numpy as np
import xarray as xr
from workloads import Workload

import varoi

MOST_REPORTS = 50


def gridpp_analysis(workload: Workload) -> Callable[[], np.ndarray]:
    """A function that makes it. The background is zero, so gridpp is spared interpolating it."""
    import gridpp

    gridpp.set_omp_threads(os.cpu_count())
    field, reports, length_m = workload.background["t"], workload.reports, 1000 * workload.length_km
    lat, lon = (c.transpose(*field.dims).values for c in xr.broadcast(field["lat"], field["lon"]))
    nodes, stations, lengths = (
        [lat, lon],
        [reports["lat"].values, reports["lon"].values],
        [length_m],
    )
    if "orography" in workload.options:
        nodes.append(workload.options["orography"])
        stations.append(reports["elevation"].values)
        lengths.append(400.0)
    values, count = reports["t"].values, len(reports)

    if not isinstance(workload.covariance, varoi.Ensemble):
        ratios = np.full(count, 0.25)  # σ_o = σ_b / 2
        return lambda: gridpp.optimal_interpolation(
            *(gridpp.Grid(*nodes), field.values, gridpp.Points(*stations), values, ratios),
            *(np.zeros(count), gridpp.BarnesStructure(*lengths), MOST_REPORTS),
        )

    members = workload.covariance.members["t"].transpose(..., "member")
    members = (members - members.mean("member")).values
    grid, points = gridpp.Grid(*nodes), gridpp.Points(*stations)
    at_stations = gridpp.bilinear(grid, points, np.moveaxis(members, -1, 0).copy()).T.copy()
    errors = np.full(count, workload.observation_error)
    return lambda: gridpp.optimal_interpolation_ensi(
        *(grid, members, points, values, errors),
        *(at_stations, gridpp.BarnesStructure(*lengths), MOST_REPORTS),
    ).mean(axis=-1)
