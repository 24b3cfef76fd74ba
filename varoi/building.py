"""Build: the equations of an analysis, with errors that are given or fitted first."""

from dataclasses import replace
from typing import cast

from varoi.background.transforms import BoxCox
from varoi.covariance.assignment import summands_of
from varoi.covariance.models import CovarianceLike
from varoi.equations import Equations, ErrorModel
from varoi.errors import warn
from varoi.fitting.series_fit import SeriesFit
from varoi.fitting.unaided import fit_unaided
from varoi.observations.classes import check_classes
from varoi.observations.errors import ErrorLike
from varoi.observations.innovations import Innovations
from varoi.observations.ranges import invented_peaks
from varoi.options import listed_terms
from varoi.screening import screened


def build(
    innovations: Innovations,
    covariance: CovarianceLike | SeriesFit | None,
    observation_error: ErrorLike | None,
    grid_matters: bool = True,
    in_series: bool = False,
) -> Equations:
    """Unless the `grid_matters`, only the stations' values will be looked at.

    With no covariance, too few reports give the background if it is a step `in_series`.
    """
    check_classes(innovations.request.classes, innovations.options, observation_error)
    fitted = covariance is None or isinstance(covariance, SeriesFit)
    if isinstance(covariance, SeriesFit):
        innovations, covariance, observation_error = covariance.for_slice(
            innovations, observation_error
        )
    elif covariance is None:
        innovations, covariance, observation_error = fit_unaided(
            innovations, observation_error, in_series
        )

    def equations_of(plain: Innovations) -> Equations:
        errors = ErrorModel.of(plain.transformed(), covariance, observation_error, grid_matters)
        return screened(errors.domain.innovations, replace(errors, fitted=fitted))

    equations = equations_of(innovations)
    while larger := _larger_shifts(innovations, equations):
        settled = cast(dict, equations.innovations.settings["transform"])
        equations = equations_of(innovations.with_options({"transform": settled | larger}))
    if not fitted:
        _check_model(equations)
    return equations


def _check_model(equations: Equations) -> None:
    """Say what the user asked of B that it does not do."""
    innovations, B = equations.innovations, equations.errors.B
    state, options = innovations.state, innovations.options
    for kernel in (term.kernel for term in B.terms):
        if kernel.distortion:
            kernel.distortion.check(state.grid.place_rows(equations.table), kernel.length_km)
    models = summands_of(equations.errors.covariance)
    layered = any(state.fields[name].levels is not None for name in innovations.analysed)
    layered |= any(getattr(m, "temperature", None) for m in models)  # a slope in the vertical
    if not (layered or options["select"]) and any(getattr(m, "vertical", None) for m in models):
        warn("the covariance's vertical= has no effect: no analysed variable has levels")
    by_land = "land_fraction" in listed_terms(options["trend"])
    by_land |= any(getattr(model, "land_contrast", 0) for model in models)
    if options["land_fraction"] is not None and not by_land:
        warn("land_fraction= has no effect without land_contrast= in the covariance, or a trend")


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
