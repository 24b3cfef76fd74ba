"""With no covariance given: one fit for a whole series, and what each slice takes of it."""

import tomllib
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import cast

from varoi.arrays import Flags, Indices
from varoi.covariance.models import CovarianceLike
from varoi.errors import InputError, collecting_warnings, listed, warn
from varoi.fitting.amplitudes import Amplitudes, Errors, amplitudes_of
from varoi.fitting.fitter import FEWEST_REPORTS, fitted_equations
from varoi.fitting.rain import bears_a_drift
from varoi.fitting.reports import fit_screened
from varoi.fitting.sample import TO_CHOOSE, sample_of
from varoi.fitting.unaided import ANNOUNCEMENT, fit_unaided
from varoi.observations.classes import check_classes
from varoi.observations.errors import ErrorLike
from varoi.observations.innovations import Innovations
from varoi.options import Options, listed_terms
from varoi.runtime.threads import serial_blas
from varoi.series import Series
from varoi.settings import Reader, case_text


@dataclass(frozen=True, eq=False)
class SeriesFit:
    covariance: CovarianceLike
    observation_error: ErrorLike | None  # None where the given one stays
    options: Options  # those that were chosen
    unfitted: tuple[str, ...]
    remarks: list[str]
    amplitudes: dict[str, Amplitudes] = field(default_factory=dict)

    @classmethod
    def of(cls, series: Series, withheld: Flags | None = None) -> "SeriesFit":
        """It keeps its warnings for `warn`."""
        check_classes(series.request.classes, series.request.options, series.observation_error)
        plain, start, count = sample_of(series, TO_CHOOSE, withheld)
        with collecting_warnings() as remarks:
            plain, covariance, errors = fit_unaided(plain, start, in_series=False)
        with collecting_warnings(), serial_blas():
            pooled = Errors(plain.transformed(), covariance, errors)
            used = fit_screened(pooled.innovations, lambda _: pooled)[1]
            found = {
                name: amplitudes_of(pooled, name, used[plain.reports.of_variable(name)[used]])
                for name in plain.analysed
            }
        amplitudes = {name: each for name, each in found.items() if each}
        total = len(series.background.slices)
        more = f". It serves all {total:,} slices" + f", and comes from {count:,}" * (count < total)
        if amplitudes:
            more += f"; each scales the errors of {listed(amplitudes)} to its own reports"
        remarks = [r + more * r.startswith(ANNOUNCEMENT) for r in dict.fromkeys(remarks)]
        shifted = any(getattr(t, "shift", 0) for t in pooled.innovations.transforms.values())
        options = pooled.innovations.settings if shifted else plain.chosen
        errors = None if getattr(errors, "ndim", 0) == 2 else errors
        return cls(covariance, errors, options, plain.unfitted, remarks, amplitudes)

    def warn(self) -> None:
        for remark in self.remarks:
            warn(remark)

    def for_slice(
        self, plain: Innovations, given: ErrorLike | None
    ) -> tuple[Innovations, CovarianceLike, ErrorLike | None]:
        """As `fit_unaided` gives them."""
        plain = replace(plain.with_options(self.options), unfitted=self.unfitted)
        noise = given if self.observation_error is None else self.observation_error
        with collecting_warnings(), serial_blas():  # the analysis gives them
            plain = self._with_a_sound_trend(plain, noise)
            errors = Errors(plain.transformed(), self.covariance, noise)
            if self.amplitudes and len(plain.usable):
                errors = fit_screened(errors.innovations, partial(self._scaled, errors))[0]
        return plain, errors.covariance, errors.observation_error

    def _scaled(self, errors: Errors, used: Indices) -> Errors:
        for name, each in self.amplitudes.items():
            if len(mine := used[errors.innovations.reports.of_variable(name)[used]]):
                errors = errors.scaled(name, each.of(errors, name, mine), each.of_noise_too)
        return errors

    def _with_a_sound_trend(self, plain: Innovations, noise: ErrorLike | None) -> Innovations:
        """A drift that was chosen for the series may not suit this slice, nor any trend a few."""
        chosen, used = "trend" in self.options, plain.usable
        if not (
            len(used) and (chosen or (_has_slopes(plain.options) and len(used) < FEWEST_REPORTS))
        ):
            return plain
        equations = fitted_equations(plain.transformed(), used, self.covariance, noise)
        try:
            if chosen and bears_a_drift(plain, equations):
                return plain
            if not chosen:
                equations.coefficients("direct")
                return plain
        except InputError:  # its reports cannot tell the terms apart
            pass
        return plain.with_options(
            {"trend": False} if chosen else {"trend": "constant", "bias": None}
        )

    def settings(self, asked: Options) -> dict[str, object]:
        """For a case file. If slices may depart from the fit, only a new one repeats the run."""
        if self.amplitudes or self.unfitted or _has_slopes(asked | self.options):
            return {}
        noise = self.observation_error
        fitted = {"covariance": self.covariance, **self.options}
        return fitted | ({} if noise is None else {"observation_error": noise})

    def as_text(self) -> str:
        """For a run that resumes."""
        return case_text(vars(self))

    @classmethod
    def from_text(cls, text: str) -> "SeriesFit":
        tables, reader = tomllib.loads(text), Reader(Path())
        options = {key: reader.transform(each) for key, each in tables.get("options", {}).items()}
        return cls(
            reader.covariance(tables["covariance"]),
            cast(ErrorLike | None, reader.observation_error(tables.get("observation_error"))),
            cast(Options, options),
            tuple(tables["unfitted"]),
            tables["remarks"],
            {name: Amplitudes(*each) for name, each in tables.get("amplitudes", {}).items()},
        )


def model_for(
    series: Series, covariance: CovarianceLike | None, withheld: Flags | None = None
) -> CovarianceLike | SeriesFit | None:
    """What to build each problem with. A lone slice is fitted as it is built."""
    if covariance is not None or len(series.background.slices) == 1:
        return covariance
    (fit := SeriesFit.of(series, withheld)).warn()
    return fit


def _has_slopes(options: Options) -> bool:
    return bool(options["bias"] or set(listed_terms(options["trend"])) - {"constant"})
