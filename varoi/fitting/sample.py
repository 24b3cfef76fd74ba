"""The part of a series that a fit looks at. It is bounded, and the same in every run."""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from varoi.arrays import Flags
from varoi.background.slicing import times_of
from varoi.fitting.pool import Part, Pool
from varoi.observations.errors import ErrorLike
from varoi.observations.innovations import Innovations
from varoi.observations.reports import Status
from varoi.series import Placed, Series


class Budget(NamedTuple):
    """For each variable, slices are taken until either is spent."""

    slices: int
    reports: int


TO_CHOOSE, TO_FIT = Budget(32, 3000), Budget(200, 30_000)  # a choice of model makes many fits
_FEWEST_SLICES = 6
_MOST_VALUES = 30_000_000  # of the background
_STRETCH = Budget(1000, 300_000)  # of times that are analysed together
_FEWEST_TIMES = 12
_GOLDEN = (5**0.5 - 1) / 2


class Sample(NamedTuple):
    innovations: Innovations  # a `Pool`, if there are several problems
    observation_error: ErrorLike | None
    slices: int


def sample_of(series: Series, budget: Budget, withheld: Flags | None = None) -> Sample:
    """Slices from all over the series. Those that are empty or dry tell nothing of the errors."""
    withheld = np.zeros(len(series.reports), bool) if withheld is None else withheld
    if len(series.runs) == 1:
        taken = [_placed(series, series.runs[0], withheld)]
    else:
        taken = list(_telling(series, budget, withheld, dry_too=False))
        taken = taken or list(_telling(series, budget, withheld, dry_too=True))
        taken = taken or [_placed(series, series.runs[0], withheld)]
    count = sum(len(problem.numbers) for problem in taken)
    if len(taken) == 1:
        return Sample(taken[0].innovations, taken[0].observation_error, count)
    starts = np.cumsum([0, *(len(problem.rows) for problem in taken)]).tolist()
    is_matrix = getattr(series.observation_error, "ndim", 0) == 2
    parts = [
        Part(problem.innovations, start, problem.observation_error if is_matrix else None)
        for problem, start in zip(taken, starts, strict=False)
    ]
    reports = series.reports.take(np.concatenate([problem.rows for problem in taken]))
    return Sample(Pool.of(parts, reports), series.observation_error, count)


def _telling(series: Series, budget: Budget, withheld: Flags, dry_too: bool) -> Iterator[Placed]:
    reports, runs = series.reports, series.runs
    kinds = reports.frame["variable"].cat.codes.to_numpy()
    known = (reports.status == Status.USED) & np.isfinite(reports.values) & ~withheld
    known_wet = known & (dry_too | (reports.values != 0))
    slices, counts, values = Counter[int](), Counter[int](), Counter[int]()

    def is_wanted(kind: int) -> bool:
        spent = slices[kind] >= budget.slices or counts[kind] >= budget.reports
        return not (spent and slices[kind] >= _FEWEST_SLICES) and values[kind] < _MOST_VALUES

    by_time = np.argsort(times_of(series.pieces([run[0] for run in runs])), kind="stable")
    # However early it ends, this order has spread evenly, and in step with no daily cycle.
    for run in (runs[k] for k in by_time[np.argsort(np.arange(len(runs)) * _GOLDEN % 1)]):
        rows = series.shares.listed(run)
        if not any(map(is_wanted, wet := np.unique(kinds[rows[known_wet[rows]]]))):
            continue
        problem = _placed(series, run, withheld)
        own, used = problem.innovations, problem.innovations.usable
        own_kinds, missed = kinds[problem.rows], own.observed != own.expected
        telling = [k for k in wet if dry_too or missed[used[own_kinds[used] == k]].any()]
        if any(map(is_wanted, telling)):
            yield problem._replace(innovations=own.without(~np.isin(own_kinds, telling)))
            slices.update(telling)
            counts.update(own_kinds[used].tolist())
            values.update(dict.fromkeys(telling, own.state.size))


def _placed(series: Series, run: list[int], withheld: Flags) -> Placed:
    """Of a long run of times, the stretch that has the most reports."""
    halo = None
    if len(run) > _FEWEST_TIMES:
        background, sizes = series.background, [len(series.shares.listed([k])) for k in run]
        size = sum(background.dataset[n].size for n in background.loaded) / len(background.slices)
        most = min(_STRETCH.slices, _MOST_VALUES / size, _STRETCH.reports / (np.mean(sizes) or 1))
        if (count := max(int(most), _FEWEST_TIMES)) < len(run):
            start = int(np.convolve(sizes, np.ones(count, int), "valid").argmax())
            run = run[start : start + count]
            halo = np.diff(times_of(series.pieces(run))).max() // 2
    with series.about(run):
        return series.placed(run, halo).without(withheld)
