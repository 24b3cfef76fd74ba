"""A long record cut into windows that overlap by as much as the correlation in time asks."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import linalg

from varoi.background.fields import Background
from varoi.background.record import NEGLIGIBLE_IN_TIME
from varoi.background.slicing import Slice, times_of
from varoi.background.transforms import BoxCox
from varoi.building import build
from varoi.covariance.assignment import summands_of, time_reach
from varoi.covariance.correlations import Correlation
from varoi.covariance.models import CovarianceLike
from varoi.covariance.temporal import HOUR
from varoi.division import Division, Remarks, Task
from varoi.errors import warn
from varoi.fitting.series_fit import SeriesFit
from varoi.formats.origins import naming_damage
from varoi.observations.innovations import Innovations, place
from varoi.request import Request
from varoi.runtime import progress, remote
from varoi.slices.shared_trend import SharedTrend, Sums
from varoi.slices.stack import ModelOrFit

_FEWEST_TIMES = 24  # that a window gives
_CORE_TO_HALO = 4
_NOISE_RATIOS = (1e-3, 1e-2, 0.1, 1.0)  # σ_o²/σ_b² at each time, of many reports together
_MOST_STEPS = 400


def halo_for(covariance: CovarianceLike | None, times: np.ndarray) -> np.timedelta64 | None:
    """How far beyond its own times a window must look. None if the correlation never ends."""
    if (lag := time_reach(covariance, NEGLIGIBLE_IN_TIME)) is None or len(times) < 2:
        return None
    step = np.median(np.diff(times))
    lags = filter(None, (getattr(model, "time", None) for model in summands_of(covariance)))
    return max(lag + step, *(_relayed(each, step) for each in lags))


def _relayed(correlation: Correlation, step: np.timedelta64) -> np.timedelta64:
    """Reports relay influence, so it outlasts a correlation that is smooth or that ends.

    This is the lag from which the reports of a lone station add next to nothing at lag zero.
    """
    stride = max(step / HOUR, correlation.hours / 4)
    lags = np.arange(-_MOST_STEPS // 4, _MOST_STEPS) * stride / correlation.hours
    C, k = correlation.at(lags[:, None] - lags)[0], correlation.at(lags)[0]
    needed = 0
    for noise in _NOISE_RATIOS:
        root = linalg.cholesky(C + noise * np.eye(len(C)), lower=True)
        gains = linalg.solve_triangular(root, k, lower=True) ** 2  # of each, given all before it
        left = np.sqrt(np.cumsum(gains[::-1]))[::-1][lags >= 0]
        needed = max(needed, int((left > NEGLIGIBLE_IN_TIME).sum()))
    return np.timedelta64(round(3600 * stride * needed), "s")


def alone(background: Background) -> Background:
    """Without every other slice's graph."""
    from dask.base import optimize

    return background.with_datasets(lambda each: optimize(each)[0] if each.chunks else each)


def loaded(background: Background) -> Background:
    with naming_damage(background.dataset):
        return background.with_datasets(xr.Dataset.compute)


class Job(NamedTuple):
    """All that a worker needs for some slices."""

    pieces: list[Slice]
    task: Task
    is_part: bool  # of a longer record
    trend: SharedTrend | None

    def warn_of_seams(self, innovations: Innovations) -> None:
        asked = innovations.asked_transforms if self.is_part else {}
        if any(
            asked[name] == BoxCox() and innovations.transforms[name] != BoxCox(shift=0.0)
            for name in asked
        ):
            warn(
                "each window of the record chose its own shift for the logarithm, which leaves "
                "seams; give one, as in transform=BoxCox(shift=0.1)"
            )


class Windows:
    """`parts` has the slices that each problem gives: one, unless times are analysed together."""

    def __init__(self, shares: Division, request: Request, model: ModelOrFit, rtol: float) -> None:
        self._shares = shares
        self._sums = partial(_trend_sums, request, model, rtol)
        covariance = model.covariance if isinstance(model, SeriesFit) else model
        self._options = request.options | (model.options if isinstance(model, SeriesFit) else {})
        self._trends: dict[int, SharedTrend] = {}  # by slice
        self._halo, self._count = None, 1
        if shares.background.record is not None:
            times = times_of(shares.background.slices)[shares.runs[0]]
            if (halo := halo_for(covariance, times)) is not None:
                ahead = np.searchsorted(times, times + halo, "right") - np.arange(len(times)) - 1
                core = max(_CORE_TO_HALO * int(ahead.max()), _FEWEST_TIMES)
                if len(times) > core + 2 * ahead.max():
                    self._halo, self._count = halo, -(-len(times) // core)
        self.parts = [part for run in shares.runs for part in self._cut(run)]

    def _cut(self, run: list[int]) -> list[list[int]]:
        return [part.tolist() for part in np.array_split(run, self._count)]

    def job(self, numbers: list[int]) -> Job:
        task = self._shares.task(numbers, self._halo)
        share = task.share._replace(background=alone(task.share.background))
        pieces = [self._shares.background.slices[number] for number in numbers]
        return Job(
            pieces, task._replace(share=share), self._count > 1, self._trends.get(numbers[0])
        )

    def share_trends(self, pending: set[int], stored: Callable[[int], Mapping | None]) -> None:
        """A first pass over each record that is cut, unless a slice that is done has its result."""
        options = self._options
        if self._count == 1 or not (options["trend"] or options["bias"]):
            return
        for run in (run for run in self._shares.runs if not pending.isdisjoint(run)):
            done = next((number for number in run if number not in pending), None)
            if done is not None and (record := stored(done)):
                trend = SharedTrend(*record["trend"])
            else:
                sums = {}
                for number, found in remote.each(self._sums, map(self.job, self._cut(run))):
                    sums[number] = found
                    progress.report("finding the trend", len(sums) / self._count)
                trend = SharedTrend.of(sums[number] for number in sorted(sums))
            self._trends |= dict.fromkeys(run, trend)


def _trend_sums(request: Request, model: ModelOrFit, rtol: float, job: Job) -> Sums | None:
    background, reports, errors = job.task.share
    with Remarks().about(job.pieces):  # the analysis makes them again
        placed = place(loaded(background), reports, request)
        equations = build(placed, model, errors)
        return Sums.of(equations, np.asarray(job.task.owners) >= 0, rtol)
