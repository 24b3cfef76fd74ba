"""The whole story: read, place, build, solve, label."""

from __future__ import annotations

from functools import partial
from typing import Unpack

from varoi.background.fields import Background
from varoi.background.gridded import require_room
from varoi.background.opening import BackgroundLike
from varoi.building import build
from varoi.covariance.models import CovarianceLike
from varoi.errors import optional_module
from varoi.fitting.series_fit import SeriesFit
from varoi.formats.files import PathLike, output_path, require_disk
from varoi.formats.origins import naming_damage
from varoi.formats.store import can_stream, checked_output
from varoi.grids.curvilinear import CurvilinearGrid
from varoi.labelling import LabelledSlice, label
from varoi.methods import Method, Solving, solve
from varoi.observations.errors import ErrorLike
from varoi.observations.innovations import place
from varoi.observations.opening import ObservationsLike
from varoi.observations.quality import QualityControl
from varoi.observations.reports import Reports
from varoi.options import FittingOptions, Options, explains
from varoi.reading import read
from varoi.request import Request, checked
from varoi.result import Result
from varoi.runtime import remote
from varoi.series import Series
from varoi.slices.shared_trend import SharedTrend
from varoi.slices.stack import in_memory
from varoi.slices.streaming import output_bytes, stream


@explains(Options)
def analyze(
    background: BackgroundLike,
    observations: ObservationsLike,
    covariance: CovarianceLike | None = None,
    *,
    observation_error: ErrorLike | None = None,
    method: Method = "observation-space",
    rtol: float = 1e-6,
    error: bool = False,
    qc: bool | QualityControl | None = None,
    max_iterations: int | None = None,
    output: PathLike | None = None,
    cluster: remote.ClusterLike | None = None,
    **options: Unpack[FittingOptions],
) -> Result:
    """Combine a gridded background with scattered observations, as one global problem.

    The analysis is x_b + B Hᵀ (H B Hᵀ + R)⁻¹ (y − H x_b).

    Parameters
    ----------
    background : path, Dataset or DataArray
        netCDF, GRIB or Zarr. Extra dimensions, such as time or member, are analysed slice by slice.
    observations : path, DataFrame or Dataset
        CSV, Excel, Parquet, netCDF or BUFR: long (`lat, lon, value`, and at will `variable`,
        `error` and more) or wide (a column named after each variable).
    covariance : model or dict, optional
        One model of B, or a dict by variable. A dict also chooses the variables to analyse.
        With none, one is fitted to the reports first, as by `fit`: once for all slices.
    observation_error : float, ObservationError, dict or matrix, optional
        A standard deviation in the background's units, a dict of them by variable or type, or R
        itself. An `error` column wins.
    method : str, LocalOI, Cressman or Barnes
        "observation-space" ("2a"), "model-space" ("2b") and "direct" give the exact answer.
        "local", "cressman" and "barnes" are the classical approximations.
    rtol, max_iterations : float, int
        When the iteration stops.
    error : bool
        Whether to compute σ_a on the whole grid, as `result.error`.
    output : path, optional
        A netCDF file, a Zarr store ending in .zarr, or a GeoTIFF ending in .tif, to write. With
        the `dask` extra, many slices go to netCDF or Zarr one at a time, and an interrupted run
        resumes where it stopped.
    cluster : str or dask.distributed.Client, optional
        "local", a Dask scheduler's address, or a client. It gets the slices or, for a single
        analysis, the error map and the spread to the grid.

    Returns
    -------
    Result

    Raises
    ------
    InputError
        For input that cannot be analysed; the message names the cause and the mend.
    ConvergenceError
        If the solve stops short of `rtol`.

    Examples
    --------
    A report as good as the background is met halfway.

    >>> import pandas as pd, xarray as xr, varoi
    >>> background = xr.DataArray(280.0, [("lat", [50, 51]), ("lon", [4, 5])], name="t")
    >>> reports = pd.DataFrame({"lat": [50], "lon": [4], "t": [282.0]})
    >>> B = varoi.Covariance(sigma=1, horizontal=varoi.Gaussian(length_km=100))
    >>> varoi.analyze(background, reports, B, observation_error=1).analysis["t"].values.round(2)
    array([[281.  , 280.77],
           [280.54, 280.42]])
    """
    solving, ending = (
        Solving(method, rtol, max_iterations, error),
        output_path("" if output is None else output).suffix,
    )
    if raster := ending.lower() in (".tif", ".tiff"):
        optional_module("rioxarray", "raster", "writing a GeoTIFF")
    lazy = not raster and bool(cluster or ending == ".zarr" or (output and can_stream()))
    with naming_damage(background):
        given = read(background, observations, covariance, checked({**options, "qc": qc}), lazy)
    fields, reports, request = given
    target = None if output is None else checked_output(output, request.files)
    streamed = (lazy and len(fields.slices) > 1) or (target and target.suffix == ".zarr")
    if target and not streamed:
        require_disk(target, size := output_bytes(fields, error), size)
    series = Series(fields, reports, request, observation_error)
    analyze_one = partial(_analyze_one, request, solving)
    with remote.connected(cluster):
        if streamed:
            settings = solving.settings | {"covariance": covariance}
            return Result(stream(series, analyze_one, target, settings))
        result = Result(in_memory(series, covariance, analyze_one))
    if target:
        (result.to_geotiff if raster else result.to_netcdf)(target)
    return result


def _analyze_one(
    request: Request,
    solving: Solving,
    covariance: CovarianceLike | SeriesFit | None,
    background: Background,
    reports: Reports,
    observation_error: ErrorLike | None,
    trend: SharedTrend | None = None,
) -> LabelledSlice:
    state = background.gridded.state
    if "admitted" not in background.shared:  # reading knew neither the grid nor about the error
        searched = state.grid.size * isinstance(state.grid, CurvilinearGrid)
        require_room(state.size, 1, bool(solving.error), searched)
        background.shared["admitted"] = True
    innovations = place(background, reports, request)
    equations = build(innovations, covariance, observation_error)
    analysis = solve(trend.applied(equations) if trend else equations, solving)
    return label(analysis)
