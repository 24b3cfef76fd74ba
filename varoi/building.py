"""Build: the equations of an analysis, with errors that are given or fitted first."""

from dataclasses import replace

from varoi.covariance.models import CovarianceLike
from varoi.equations import Equations, ErrorModel
from varoi.errors import warn
from varoi.fitting.fit import fit_innovations, rounded
from varoi.observations.errors import ErrorLike
from varoi.observations.innovations import Innovations


def build(
    innovations: Innovations,
    covariance: CovarianceLike | None,
    observation_error: ErrorLike | None,
    grid_matters: bool = True,
) -> Equations:
    """Unless the `grid_matters`, only the stations' values will be looked at."""
    fitted = covariance is None
    if covariance is None:
        found = fit_innovations(innovations, None, observation_error)
        covariance, observation_error = found.covariance, found.observation_error
        warn(
            f"no covariance was given, so one was fitted to the reports: {covariance!r}, with "
            f"observation_error={rounded(observation_error)!r}"
        )
    errors = ErrorModel.of(innovations.transformed(), covariance, observation_error, grid_matters)
    return Equations.screened(errors.domain.innovations, replace(errors, fitted=fitted))
