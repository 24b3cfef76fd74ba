"""For an analysis with no covariance: choose, fit, and leave alone what cannot be fitted."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from varoi.covariance.correlations import Gaussian
from varoi.covariance.models import Covariance, CovarianceLike, Model
from varoi.errors import NothingToFitError, collecting_warnings, warn
from varoi.fitting.fit import fit_innovations, rounded
from varoi.fitting.rain import is_like_rain, options_in_words, rain_options
from varoi.observations.errors import ErrorLike
from varoi.observations.innovations import Innovations
from varoi.observations.reports import Status

ANNOUNCEMENT = "no covariance was given, so one was fitted to the reports"


def fit_unaided(
    plain: Innovations, start: ErrorLike | None, in_series: bool
) -> tuple[Innovations, CovarianceLike, ErrorLike | None]:
    """With the options that were chosen; B; and σ_o. What cannot be fitted is left as it is."""
    plain = plain.with_options(rain_options(plain, start))
    reasons, found = dict[str, str](), None
    try:
        found = fit_innovations(plain, None, start)
    except NothingToFitError as refusal:
        alone = len(plain.analysed) == 1
        refusals = {n: refusal if alone else _refusal(plain, n, start) for n in plain.analysed}
        reasons = {name: each.reason for name, each in refusals.items() if each}
        for name in reasons:
            # In one analysis of another quantity, a few reports are better used with a given B.
            if not (in_series or is_like_rain(plain, name)) and _misfit(plain, name):
                raise
        if others := [name for name in plain.analysed if name not in reasons]:
            found = fit_innovations(_only(plain, others), None, start)
    if found:
        chosen = options_in_words(plain.chosen)
        warn(
            f"{ANNOUNCEMENT}: {found.covariance!r}, "
            f"with observation_error={rounded(found.observation_error)!r}"
            + (f". For a quantity like rain, varoi chose {chosen}" if chosen else "")
        )
        if not reasons:
            return plain, found.covariance, found.observation_error
    for name, reason in reasons.items():
        warn(f"the analysis of {name} is its background, with no error estimate: {reason}")
    still = Covariance(0.0, Gaussian(length_km=1.0))
    models: dict[str, Model] = dict.fromkeys(reasons, still)
    errors: dict = {name: _misfit(plain.transformed(), name) for name in reasons}  # of a prediction
    if found:
        B, R = found.covariance, found.observation_error
        models |= B if isinstance(B, Mapping) else dict.fromkeys(others, B)
        errors |= R if isinstance(R, Mapping) else dict.fromkeys(others, R)
    kept = found and not isinstance(found.observation_error, Mapping | float)  # a matrix, or none
    return (
        replace(plain, unfitted=tuple(reasons)),
        {name: models[name] for name in plain.analysed},
        found.observation_error if found and kept else errors,
    )


def _only(plain: Innovations, names: list[str]) -> Innovations:
    return replace(plain, analysed=names, unfitted=tuple({*plain.analysed} - {*names}))


def _refusal(plain: Innovations, name: str, start: ErrorLike | None) -> NothingToFitError | None:
    try:
        with collecting_warnings():
            fit_innovations(_only(plain, [name]), None, start)
    except NothingToFitError as refusal:
        return refusal
    return None


def _misfit(innovations: Innovations, name: str) -> float:
    """The RMS innovation, or zero if there is none."""
    mine = innovations.reports.of_variable(name) & (innovations.status == Status.USED)
    d = (innovations.observed - innovations.expected)[mine]
    return float(np.sqrt((d**2).sum() / max(len(d), 1)))
