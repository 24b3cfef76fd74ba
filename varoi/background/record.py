"""The times that are analysed together, and the reports that count for them."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
import xarray as xr

from varoi.arrays import Flags, Indices
from varoi.background.periods import Timeline
from varoi.background.slicing import Slice, times_of, undated
from varoi.background.time_axis import undated_axis, valid_time
from varoi.errors import InputError
from varoi.options import Options

# The lag at which B's correlation in time has fallen to a level, if it is known to.
Reach: TypeAlias = Callable[[float], np.timedelta64 | None]

_WORTH_USING = 0.05  # the correlation of a report, beyond the background's times, with the nearest
NEGLIGIBLE_IN_TIME = 1e-3  # the same where the background goes on, and nothing need be assumed
_MOST_BEYOND = 8  # times that are added at each end
_FOREVER = np.timedelta64(2**40, "s")


@dataclass(frozen=True, eq=False)
class Record:
    """It has the slices' own times, and may have more around them that no result shows."""

    dataset: xr.Dataset
    dim: Hashable | None  # along which the dataset has its times, if it has several
    times: np.ndarray  # rising
    places: Indices  # of each along `dim`; beyond its ends the background stays as it is
    opens: np.ndarray  # reports count in these periods, which rise too
    closes: np.ndarray

    @classmethod
    def of(
        cls, dataset: xr.Dataset, slices: Sequence[Slice], options: Options, reach: Reach
    ) -> "Record":
        """`dataset` still has the times that a choice took from the `slices`."""
        dim, times = _own_times(dataset, slices[0])
        places = np.argsort(times, kind="stable")
        record = cls(dataset, dim, times[places], places, *_periods(slices))
        shown, extent = np.unique(times_of(slices)), record.times[[0, -1]]
        if len(shown) < len(times):
            lag = reach(NEGLIGIBLE_IN_TIME) or _FOREVER
            half_steps = np.diff(record.times)[[0, -1]] // [-2, 2]
            ends = np.clip([shown[0] - lag, shown[-1] + lag], *(extent + half_steps))
        elif len(times) == 1:
            lag = reach(_WORTH_USING) or _FOREVER
            ends = extent + lag * np.array([-1, 1])
        else:
            ends = np.array([min(record.opens[0], extent[0]), max(record.closes[-1], extent[1])])
            if options["times"] is not None and (known := reach(_WORTH_USING)) is not None:
                ends = np.array([min(ends[0], extent[0] - known), max(ends[1], extent[1] + known)])
        if options["window"] is None:
            record = replace(record, opens=ends[:1], closes=ends[1:])
        return record.around(record.opens[0], record.closes[-1])

    def holds(self, times: np.ndarray) -> Flags:
        latest = np.searchsorted(self.opens, times, "right") - 1
        return (latest >= 0) & (times <= self.closes[latest])

    def around(self, first: np.datetime64, last: np.datetime64) -> "Record":
        """The part that reports from `first` to `last` meet."""
        start = max(np.searchsorted(self.times, first, "right") - 1, 0)
        kept = slice(start, np.searchsorted(self.times, last) + 1)
        wanted, places = np.unique(self.places[kept], return_inverse=True)
        dataset = self.dataset if self.dim is None else self.dataset.isel({self.dim: wanted})
        return replace(self, dataset=dataset, times=self.times[kept], places=places)

    def reaching(self, times: np.ndarray) -> "Record":
        """With times added for the reports beyond its own, so that B knows how far off they are."""
        times = np.unique(times[self.holds(times)])
        before = _steps_out(self.times[0], times[times < self.times[0]][::-1])[::-1]
        after = _steps_out(self.times[-1], times[times > self.times[-1]])
        return replace(
            self,
            times=np.concatenate([before, self.times, after]).astype("M8[s]"),
            places=np.pad(self.places, (len(before), len(after)), "edge"),
        )


def _steps_out(end: np.datetime64, beyond: np.ndarray) -> np.ndarray:
    """The reports' own times if they are few; or else steps that lengthen as they matter less."""
    if len(beyond) <= _MOST_BEYOND:
        return beyond
    shares = (np.arange(1, _MOST_BEYOND + 1) / _MOST_BEYOND) ** 1.5
    seconds = np.unique(np.ceil(shares * abs((beyond[-1] - end).astype(np.int64))))
    return end + np.sign(beyond[-1] - end).astype(np.int64) * seconds.astype("m8[s]")


def _periods(slices: Sequence[Slice]) -> tuple[np.ndarray, np.ndarray]:
    ends = [
        (piece.time, piece.time) if piece.opens is None else (piece.opens, piece.closes)
        for piece in slices
    ]
    opens, closes = np.array(sorted(set(ends)), "M8[s]").T
    return opens, closes


def _own_times(dataset: xr.Dataset, first: Slice) -> tuple[Hashable | None, np.ndarray]:
    if first.time is None:
        if (axis := undated_axis(dataset)) is not None:
            raise InputError(f"a correlation in time needs dates, but {undated(axis)}")
        raise InputError(
            "a correlation in time needs times to analyse, and the background has none; give "
            "times=, or drop time= from the covariance"
        )
    if (valid := valid_time(dataset)) is None:
        return None, np.array([first.time], "M8[s]")
    if (timeline := Timeline.of(dataset, valid)).yearly:
        raise InputError(
            "a correlation in time needs dates, but the background is a climatology; give the "
            "dates to analyse as times="
        )
    dims = [dim for dim in valid.dims if valid.sizes[dim] > 1]
    if len(dims) > 1:
        raise InputError(
            f"a correlation in time needs one run of times, but the background's vary along both "
            f"{dims[0]!r} and {dims[1]!r}; choose one with select={{{dims[0]!r}: ...}}"
        )
    times = timeline.times.ravel().astype("M8[s]")
    known, counts = np.unique(times, return_counts=True)
    if np.isnat(times).any() or counts.max() > 1:
        fault = "lacks a date" if np.isnat(times).any() else f"has {known[counts.argmax()]} twice"
        raise InputError(
            f"a correlation in time needs distinct times, but the background's {valid.name} "
            f"{fault}; drop that slice"
        )
    return dims[0] if dims else None, times
