"""The dates that a background's coordinate stands for, even if xarray left it undecoded."""

import datetime
import math
import re
from collections.abc import Hashable
from contextlib import suppress

import cftime
import numpy as np
import pandas as pd
import xarray as xr

from varoi.background.coordinates import role_of, text_attribute
from varoi.formats.dates import as_word, is_time, parse_times
from varoi.runtime.locks import filtering

_NAMES = r"(valid_?)?(times?|dates?|date_?time)(_counter|\d)?|ocean_time"
_MONTHS_SINCE = re.compile(
    r"(month|(?:common_|calendar_)?year|yr)s? since +(-?\d+)(?:-(\d+))?(?:-(\d+))?", re.I
)
_DIGITS = re.compile(r"(?:\w+ as )?(?:%Y|yyyy)(%m|mm)?(%d|dd)?(?:\.%f)?", re.I)
_REAL_CALENDARS = ("", "standard", "gregorian")


def is_named_time(array: xr.DataArray) -> bool:
    marked = text_attribute(array, "standard_name") == "time"
    marked |= text_attribute(array, "axis").upper() == "T"
    return marked or re.fullmatch(_NAMES, str(array.name), re.I) is not None


def period_names(dataset: xr.Dataset) -> set[str]:
    keys = ("bounds", "climatology")
    return {text_attribute(dataset[name], key) for name in dataset.variables for key in keys}


def dated(array: xr.DataArray, like: xr.DataArray | None = None) -> xr.DataArray | None:
    """It as dates, if it can be read so. Bounds are counted `like` their axis."""
    if is_time(array):
        return array
    counted = array if like is None or " since " in text_attribute(array, "units") else like
    units, values = text_attribute(counted, "units"), None
    calendar = text_attribute(array if like is None else like, "calendar").lower()
    with suppress(ValueError, OverflowError, TypeError):
        if array.dtype.kind in "SUO" and is_named_time(array if like is None else like):
            values = _from_text(array.values)
        elif array.dtype.kind in "fiu" and (" since " in units or _DIGITS.fullmatch(units)):
            values = _from_numbers(array.values.astype(float).ravel(), units, calendar)
    if values is None or not values.size or pd.isna(values).any():
        return None
    attributes = array.encoding | array.attrs
    return xr.DataArray(values.reshape(array.shape), None, array.dims, array.name, attributes)


def _from_text(cells: np.ndarray) -> np.ndarray:
    words = [re.sub(r"^(\d{4}-\d\d)$", r"\1-01", as_word(cell)) for cell in cells.flat]
    return parse_times(pd.Series(words, dtype=object), None, None, str)


def _from_numbers(counts: np.ndarray, units: str, calendar: str) -> np.ndarray:
    own = "proleptic_gregorian" if calendar in _REAL_CALENDARS else calendar

    def date(months: float, days: float = 0, span: int = 1) -> cftime.datetime:
        """Months are the calendar's, since year 0. A fraction is of the next `span` of them."""
        whole = math.floor(months + 1e-6)
        start, end = (
            cftime.datetime(k // 12, k % 12 + 1, 1, calendar=own, has_year_zero=True)
            for k in (whole, whole + span)
        )
        seconds = (end - start).total_seconds() * (months - whole) + 86_400 * days
        return start + datetime.timedelta(seconds=round(seconds))

    if match := _MONTHS_SINCE.match(units):
        first = 12 * int(match[2]) + int(match[3] or 1) - 1
        size = 1 if match[1].lower() == "month" else 12
        return np.array([date(first + size * n, int(match[4] or 1) - 1) for n in counts])
    if match := _DIGITS.fullmatch(units):
        dates = []
        for n in counts:
            whole, day = divmod(n, 100) if match[2] else (n, 1)
            year, month = divmod(whole, 100) if match[1] else (whole, 1)
            if not (1 <= month < 13 and 1 <= day < 32):
                raise ValueError(n)
            dates.append(date(12 * year + month - 1, day - 1))
        return np.array(dates)
    with filtering(ignore=xr.SerializationWarning), filtering(ignore=UserWarning):
        if re.search(r" since +0+-", units):
            return np.asarray(cftime.num2date(counts, units, own, has_year_zero=True))
        attributes = {"units": units, "calendar": calendar or "standard"}
        return xr.decode_cf(xr.Dataset({"n": ("k", counts, attributes)}))["n"].values


def with_time_coordinate(dataset: xr.Dataset) -> xr.Dataset:
    """A time that is kept as a plain variable becomes a coordinate, if there is no other."""
    if likeliest_time(dataset) is not None:
        return dataset
    found: list[Hashable] = [
        name
        for name, array in dataset.data_vars.items()
        if is_named_time(array) or (is_time(array) and array.ndim)
        if array.size == 1 or (array.ndim == 1 and _leads(array.dims[0], dataset))
        if dated(array) is not None
    ]
    named = [name for name in found if is_named_time(dataset[name])]
    return dataset.set_coords(named[:1] or (found if len(found) == 1 else []))


def _leads(dim: Hashable, dataset: xr.Dataset) -> bool:
    """Whether fields are stacked along it. A swath's rows have times too, but are no slices."""
    along = [dataset[name] for name, v in dataset.variables.items() if dim in v.dims]
    return any(array.ndim > 1 for array in along) and not any(map(role_of, along))


def likeliest_time(dataset: xr.Dataset) -> xr.DataArray | None:
    bounds = period_names(dataset)
    found = (
        dated(c)
        for name, c in dataset.coords.items()
        if c.ndim <= 2 and name not in bounds and not re.search("bnds|bounds", str(name))
    )

    def rank(date: xr.DataArray) -> tuple[bool, ...]:
        marked = text_attribute(date, "standard_name") == "time"
        return date.name != "valid_time", not marked, is_start(date)

    return min((date for date in found if date is not None), key=rank, default=None)


def is_start(date: xr.DataArray) -> bool:
    return "forecast_reference_time" in (date.name, text_attribute(date, "standard_name"))


def valid_time(dataset: xr.Dataset) -> xr.DataArray | None:
    """When the background holds, not when its forecast began."""
    best = likeliest_time(dataset)
    return None if best is None or is_start(best) else best


def undated_axis(dataset: xr.Dataset) -> xr.DataArray | None:
    """An axis of several times whose dates cannot be told."""
    if valid_time(dataset) is not None:
        return None
    spanned = [dim for array in dataset.values() for dim, n in array.sizes.items() if n > 1]
    axes = (dataset[dim] for dim in dict.fromkeys(spanned))
    return next(
        (a for a in axes if is_named_time(a) or " since " in text_attribute(a, "units")), None
    )
