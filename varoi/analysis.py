"""The whole story: read, place, build, solve, label."""

from functools import partial
from typing import Any

from varoi.covariance.models import requirements
from varoi.formats.files import PathLike
from varoi.formats.store import checked_output
from varoi.methods import resolve
from varoi.observations.innovations import load_inputs
from varoi.options import checked
from varoi.problem import Problem
from varoi.reading import Sources, read_sources
from varoi.result import Result
from varoi.runtime import remote
from varoi.slices.stack import analyze_slices
from varoi.slices.streaming import stream
from varoi.solvers.methods import check_stopping


def analyze(
    background: Any,
    observations: Any,
    covariance: Any = None,
    *,
    observation_error: Any = None,
    method: Any = "observation-space",
    rtol: float = 1e-6,
    error: bool = False,
    qc: Any = None,
    max_iterations: int | None = None,
    output: PathLike | None = None,
    cluster: Any = None,
    **options: Any,
) -> Any:
    """Combine a gridded background with scattered observations, as one global problem.

    Parameters
    ----------
    background
        A netCDF or GRIB path, or an xarray Dataset or DataArray. Extra dimensions, such as
        time or member, are analysed slice by slice.
    observations
        A path (CSV, Excel, Parquet, netCDF, BUFR), a DataFrame or a Dataset: long (`lat, lon,
        value`, and at will `variable`, `error` and more)
        or wide (a column named after each variable).
    covariance
        One model of B, or a dict by variable. A dict also chooses the variables to analyse.
        With none, one is fitted to the reports first, as by `fit`.
    observation_error
        A standard deviation in the background's units: a number, or a dict by variable or
        type. An `error` column wins.
    method
        "observation-space" ("2a"), "model-space" ("2b") and "direct" give the exact answer.
        "local", "cressman" and "barnes" are the classical approximations; `LocalOI`,
        `Cressman` and `Barnes` change their settings.
    error
        Whether to compute σ_a on the whole grid, as `result.error`.
    qc
        True, or a `QualityControl`, to set aside reports that fail its checks. By default no
        value is judged.
    rtol, max_iterations
        When the iteration stops.
    output
        A netCDF file, or a Zarr store ending in .zarr, to write. Many slices are then read and
        written one at a time, and an interrupted run resumes where it stopped.
    cluster
        "local", a Dask scheduler's address, or a client. It gets the slices or, for a single
        analysis, the error map and the spread to the grid.
    **options
        How to read the inputs, such as `columns={"t2m": "airTemperatureAt2M"}`;
        docs/reference.md lists them.

    Raises
    ------
    InputError
        For input that cannot be analysed; the message names the cause and the mend.
    ConvergenceError
        If the solve stops short of `rtol`.
    """
    resolve(method)
    check_stopping(rtol, max_iterations)
    solving = {"method": method, "rtol": rtol, "max_iterations": max_iterations, "error": error}
    reading, lazy = checked(options | {"qc": qc}), bool(output or cluster)
    sources = read_sources(background, observations, *requirements(covariance), reading, lazy)
    target = None if output is None else checked_output(output, sources.files)
    analyze_one = partial(_analyze_one, covariance, solving)
    with remote.connected(cluster):
        if len(sources.slices) > 1 and not lazy:
            return analyze_slices(sources, analyze_one, observation_error)
        if len(sources.slices) > 1 or (target and target.suffix == ".zarr"):
            settings = solving | {"covariance": covariance, "observation_error": observation_error}
            return stream(sources, analyze_one, observation_error, target, settings)
        result = analyze_one(sources, observation_error)
    if target:
        result.to_netcdf(target)
    return result


def _analyze_one(covariance: Any, solving: dict[str, Any], sources: Sources, errors: Any) -> Result:
    return Problem._of(load_inputs(sources), covariance, errors).solve(**solving)
