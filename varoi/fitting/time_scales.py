"""The time scales that some reports can tell apart, and a start for a model that has none."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from varoi.arrays import Indices
from varoi.covariance.correlations import Correlation, Exponential
from varoi.covariance.models import Covariance, CovarianceLike, Model, Sum
from varoi.covariance.temporal import HOUR
from varoi.errors import InputError
from varoi.observations.innovations import Innovations

_LASTING = 100  # durations of the record; a term with such a length stays as it is
_PASSING = 0.1  # steps; one with such a length is gone by the next time


class Hours(NamedTuple):
    step: float
    duration: float

    @property
    def limits(self) -> tuple[float, float]:
        return _PASSING * self.step, _LASTING * self.duration

    def correlation(self, family: type = Exponential, hours: float | None = None) -> Correlation:
        """By default, midway between a step and the whole record."""
        hours = float(np.clip(hours or math.sqrt(self.step * self.duration), *self.limits))
        return family(length_days=hours / 24) if self.step >= 24 else family(length_hours=hours)


def hours_of(innovations: Innovations, used: Indices) -> Hours | None:
    """None unless the reports have several times, which are analysed together."""
    own, times = innovations.state.times, innovations.reports.times
    if not len(used):
        return None
    if own is not None and times is not None and len(own) > 1:
        step, duration = float(np.median(np.diff(own) / HOUR)), float(np.ptp(times[used]) / HOUR)
        if duration > 0:
            return Hours(step, max(duration, step))
    if innovations.options["space_time"]:
        raise InputError(
            "space_time=True needs reports of several times, but the usable ones all have the "
            "same; drop it"
        )
    return None


def with_time_scales(covariance: CovarianceLike, hours: Hours) -> CovarianceLike:
    """Each term that leaves the times independent gets a correlation between them."""

    def timed(model: Model) -> Model:
        if isinstance(model, Sum):
            return Sum(tuple((weight, timed(summand)) for weight, summand in model.weighted))
        if model.spans_times:
            return model
        return replace(cast(Covariance, model), time=hours.correlation())

    if not isinstance(covariance, Mapping):
        return timed(covariance)
    changed = {model: timed(model) for model in covariance.values()}  # a shared one stays so
    return {key: changed[model] for key, model in covariance.items()}
