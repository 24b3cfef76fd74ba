"""The period that each time of a background stands for."""

import datetime
import re
from collections.abc import Hashable
from dataclasses import dataclass
from typing import NamedTuple, cast

import numpy as np
import xarray as xr

from varoi.arrays import Flags
from varoi.background.coordinates import text_attribute
from varoi.background.time_axis import dated
from varoi.errors import warn
from varoi.formats.dates import as_seconds, is_time
from varoi.notes import note

_SECOND, _DAY = np.timedelta64(1, "s"), np.timedelta64(86_400, "s")
_YEAR = 366 * _DAY


class Period(NamedTuple):
    """Both ends are inside. One that is `yearly` comes back each year, by month and day."""

    opens: np.datetime64
    closes: np.datetime64
    yearly: bool = False

    def holds(self, times: np.ndarray) -> Flags:
        if not self.yearly:
            return (times >= self.opens) & (times <= self.closes)
        return (_in_leap_year(times) - self.opens) % _YEAR <= self.closes - self.opens


def _in_leap_year(times: np.ndarray) -> np.ndarray:
    months = times.astype("M8[M]")
    return np.datetime64("2000-01") + (months - times.astype("M8[Y]")) + (times - months)


def real_dates(dates: np.ndarray) -> tuple[np.ndarray, Flags]:
    """In seconds, and whether each exists. A model's 30 February is where 1 March begins."""
    times = np.asarray(as_seconds(dates))
    if dates.dtype.kind == "M":
        return times, np.ones(dates.shape, bool)
    months = times.astype("M8[M]")
    own = np.reshape([cast(datetime.datetime, date).month for date in dates.flat], dates.shape)
    exists = months.astype(np.int64) % 12 + 1 == own
    return np.where(exists, times, months.astype("M8[s]")), exists


@dataclass(frozen=True)
class Timeline:
    """The arrays are laid out like the valid time."""

    dims: tuple[Hashable, ...]
    times: np.ndarray
    idle: Flags  # a day that only the model has, among days that exist
    opens: np.ndarray | None
    closes: np.ndarray | None
    yearly: bool
    bounded: bool  # whether the periods are the file's own

    @classmethod
    def of(cls, dataset: xr.Dataset, valid: xr.DataArray) -> "Timeline":
        """By its bounds; without those, each moment goes to the nearest time."""
        if not is_time(own := dataset[valid.name]):
            units = text_attribute(own, "units") or "text"
            note("times", f"{valid.name} is read as dates from {units!r}, and written as it was")
        times, exists = real_dates(valid.values)
        times, idle = np.where(exists, times, times - _SECOND), np.zeros(times.shape, bool)
        for day in np.flatnonzero(~exists):
            idle.flat[day] = (np.abs(times[exists] - times.flat[day]) <= 2 * _DAY).any()
        if idle.any():
            note("times", "days that only the model's calendar has get no reports")
        years = times.astype("M8[Y]").astype(np.int64) + 1970
        yearly = bool(text_attribute(valid, "climatology") or (years == 0).all())
        yearly |= "modulo" in valid.attrs or "climo_period" in valid.attrs
        if yearly and len(np.unique(_in_leap_year(times))) == len(np.unique(times)):
            note("times", "a climatology: reports of any year count, by their month and day")
        else:
            yearly = False
        if (ends := _bounds(dataset, valid, times, yearly)) is not None:
            return cls(valid.dims, times, idle, *ends, yearly, True)
        stamps = _in_leap_year(times) if yearly else times
        known = np.unique(stamps[~idle & ~np.isnat(stamps)])
        if yearly:
            known = np.r_[known[-1] - _YEAR, known, known[0] + _YEAR]
        if len(known) < 2:
            return cls(valid.dims, times, idle, None, None, False, False)
        gaps, k = np.diff(known), np.searchsorted(known, stamps)
        before, after = (gaps[np.clip(each, 0, len(gaps) - 1)] for each in (k - 1, k))
        # A report midway goes to the earlier time.
        opens = np.where(k > 0, stamps - before + before // 2 + _SECOND, stamps - before // 2)
        return cls(valid.dims, times, idle, opens, stamps + after // 2, yearly, False)

    @property
    def is_single(self) -> bool:
        return bool((self.times == self.times.flat[0]).all())

    def period(self, place: tuple[int, ...], window: np.timedelta64 | None = None) -> Period | None:
        time = self.times[place]
        if self.idle[place]:
            return Period(time + _SECOND, time)
        if window is not None:
            centre = _in_leap_year(time) if self.yearly else time
            return Period(centre - window, centre + window, self.yearly)
        if self.opens is None or self.closes is None:
            return None
        return Period(self.opens[place], self.closes[place], self.yearly)

    def holding(self, time: np.datetime64) -> Flags:
        """Which of the stated periods hold it."""
        found = np.zeros(self.times.shape, bool)
        for place in np.ndindex(found.shape) if self.bounded or self.yearly else ():
            period = self.period(place)
            found[place] = period is not None and period.holds(np.array([time]))[0]
        return found


def _bounds(
    dataset: xr.Dataset, valid: xr.DataArray, times: np.ndarray, yearly: bool
) -> tuple[np.ndarray, np.ndarray] | None:
    name = text_attribute(valid, "climatology") or text_attribute(valid, "bounds")
    if name not in dataset.variables:
        return None
    edges = dated(dataset[name], dataset[valid.name])
    if edges is None or edges.size != 2 * valid.size or not set(valid.dims) < set(edges.dims):
        note("times", f"the bounds in {name} cannot be read, so reports go to the nearest time")
        return None
    ends = np.sort(real_dates(edges.transpose(*valid.dims, ...).values)[0], axis=-1)
    start, end = ends[..., 0], ends[..., 1]
    if not (start < end).any():
        return None
    at_end = (times == end).all()
    if yearly:
        start, end = _in_leap_year(start), _in_leap_year(end)
        end = np.where(end > start, end, end + _YEAR)
    elif not ((start - _SECOND <= times) & (times <= end)).all():
        warn(
            f"the background's {valid.name} lies outside its bounds, so reports go to the nearest "
            f"time; correct or drop {name}"
        )
        return None
    spans = np.unique(np.c_[start.ravel(), end.ravel()].astype(np.int64), axis=0)
    if (spans[1:, 0] < spans[:-1, 1]).any():
        note("times", f"the periods in {name} overlap, so reports go to the nearest time")
        return None
    # A total is reported when its period ends; a mean is of the moments from its start.
    methods = " ".join(text_attribute(array, "cell_methods") for array in dataset.values())
    labels = "|".join(map(str, {valid.name, *valid.dims, "time"}))
    averaged = re.search(rf"\b({labels}): (\w+: )*mean", methods)
    summed = re.search(rf"\b({labels}): (\w+: )*sum", methods)
    closed = at_end and not yearly and bool(summed or not averaged)
    inside = "end" if closed else "start"
    note("times", f"a report belongs to the period in {name} that holds it, with its {inside}")
    return (start + _SECOND, end) if closed else (start, end - _SECOND)
