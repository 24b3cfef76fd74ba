"""Build: the equations of an analysis, with errors that are given or fitted first."""

from dataclasses import replace
from typing import cast

from varoi.background.transforms import BoxCox
from varoi.covariance.models import CovarianceLike
from varoi.equations import Equations, ErrorModel
from varoi.errors import warn
from varoi.fitting.fit import fit_innovations, rounded
from varoi.observations.errors import ErrorLike
from varoi.observations.innovations import Innovations
from varoi.observations.ranges import invented_peaks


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

    def equations_of(plain: Innovations) -> Equations:
        errors = ErrorModel.of(plain.transformed(), covariance, observation_error, grid_matters)
        return Equations.screened(errors.domain.innovations, replace(errors, fitted=fitted))

    equations = equations_of(innovations)
    while larger := _larger_shifts(innovations, equations):
        settled = cast(dict, equations.innovations.settings["transform"])
        equations = equations_of(innovations.with_options({"transform": settled | larger}))
    return equations


def _larger_shifts(plain: Innovations, equations: Equations) -> dict[str, BoxCox]:
    """For the logarithms whose shift is ours to choose, where the analysis overshoots: a smooth
    correlation does that beside a step, and only a solve can tell."""
    innovations = equations.innovations
    shifts = {
        name: shift
        for name, asked in plain.asked_transforms.items()
        if asked == BoxCox() and (shift := cast(BoxCox, innovations.transforms[name]).shift)
    }
    if not shifts:
        return {}
    state = innovations.state.background + equations.minimise("2a", 1e-3).increment
    peaks = invented_peaks(innovations, innovations.on_the_grid(innovations.physical(state)))
    return {
        name: BoxCox(shift=4 * shifts[name])
        for name, (_, most) in peaks.items()
        if shifts.get(name, most) < most
    }
