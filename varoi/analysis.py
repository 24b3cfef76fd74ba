"""The whole story: read, place, build, solve, label."""

from typing import Any

from varoi.covariance.models import requirements
from varoi.inputs import load_inputs
from varoi.methods import resolve
from varoi.options import Options
from varoi.problem import Problem
from varoi.result import Result
from varoi.solvers.methods import check_stopping
from varoi.sources import Sources, read_sources
from varoi.stack import analyze_slices, slice_errors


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
    **options: Any,
) -> Result:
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
    sources = read_sources(
        background, observations, *requirements(covariance), Options.of(options | {"qc": qc})
    )

    def analyze_one(part: Sources, errors: Any) -> Result:
        problem = Problem._of(load_inputs(part), covariance, errors)
        return problem.solve(method, rtol=rtol, max_iterations=max_iterations, error=error)

    if len(sources.slices) == 1:
        return analyze_one(sources, observation_error)
    return analyze_slices(
        sources,
        lambda part, rows: analyze_one(part, slice_errors(observation_error, sources, rows)),
    )
