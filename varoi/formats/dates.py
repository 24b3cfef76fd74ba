"""Dates as files and people spell them. All become UTC."""

import datetime
import re
from collections.abc import Callable, Hashable
from typing import cast

import numpy as np
import pandas as pd
import xarray as xr
from dateutil import parser
from numpy.typing import ArrayLike

from varoi.errors import InputError
from varoi.formats.numbers import distinct_cells
from varoi.runtime.locks import filtering

NO_TIME = np.datetime64("NaT", "s")
_COMPACT = {8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
_DAY_AND_MONTH = re.compile(r"(\d{1,2})([/.-]) ?(\d{1,2})\2 ?(\d{4}|\d{2})(?!\d)")
_NO_DATE = "is not a date; write it as 2024-01-31 12:00"
_DEFAULTS = datetime.datetime(2000, 1, 1), datetime.datetime(2004, 3, 3)


def is_time(array: xr.DataArray) -> bool:
    """Does it hold dates, in any calendar?"""
    if array.dtype.kind == "O" and array.size:
        return hasattr(array.values.flat[0], "calendar")
    return array.dtype.kind == "M"


def as_seconds(dates: ArrayLike) -> np.ndarray:
    """datetime64 in seconds. A model calendar's date keeps its year, month, day and hour."""
    dates = np.asarray(dates)
    if dates.dtype.kind == "M":
        return (dates + np.timedelta64(500, "ms")).astype("datetime64[s]")
    return np.array(list(map(_from_fields, dates.flat)), "datetime64[s]").reshape(dates.shape)


def _from_fields(cell: object) -> np.datetime64:
    date = cast(datetime.datetime, cell)  # cftime's dates have the same fields
    month = np.datetime64(12 * (date.year - 1970) + date.month - 1, "M")
    seconds = 86_400 * (date.day - 1) + 3600 * date.hour + 60 * date.minute + date.second
    return month + np.timedelta64(seconds, "s")


def parse_times(
    column: pd.Series, unit: str | None, day_first: bool | None, where: Callable[[int], str]
) -> np.ndarray:
    """A column of dates, with NaT for blanks. Anything that could be two dates is refused."""
    if pd.api.types.is_datetime64_any_dtype(column):
        return as_seconds(pd.to_datetime(column, utc=True).dt.tz_localize(None))
    codes, cells = distinct_cells(column)
    if unit and " since " in unit:
        return np.append(_since(cells, unit), NO_TIME)[codes]
    words = [
        f"{cell:.0f}" if isinstance(cell, float) and cell.is_integer() else str(cell).strip()
        for cell in cells
    ]
    plain = pd.Series(
        [word if re.match(r"\d{4}-\d\d-\d\d", word) else None for word in words], dtype=object
    )
    times = pd.to_datetime(plain, format="ISO8601", utc=True, errors="coerce").dt.tz_localize(None)
    times = np.append(as_seconds(times), NO_TIME)  # a code of −1 takes the last
    day_first = _day_order(words) if day_first is None else day_first
    for code in np.flatnonzero(np.isnat(times[:-1])):
        try:
            cell = cells[code]
            times[code] = (
                _from_fields(cell) if hasattr(cell, "calendar") else _parse(words[code], day_first)
            )
        except (ValueError, OverflowError) as error:
            cause = error if isinstance(error, InputError) else _NO_DATE
            row = int(np.argmax(codes == code))
            raise InputError(f"{where(row)}: {words[code]!r} {cause}") from None
    return times[codes]


def _since(cells: list[Hashable], unit: str) -> np.ndarray:
    try:
        counts = xr.Variable("time", np.array(cells, dtype=np.float64), {"units": unit})
        return as_seconds(xr.decode_cf(xr.Dataset({"counts": counts}))["counts"].values)
    except (ValueError, OverflowError):
        raise InputError(f"cannot read the times as {unit!r}; correct that unit") from None


def _day_order(words: list[str]) -> bool | None:
    """Whether the day comes first, if the dates themselves show it."""
    found = [match for word in words if (match := _DAY_AND_MONTH.match(word))]
    first, second = (any(int(match[k]) > 12 for match in found) for k in (1, 3))
    if first != second:
        return first
    return True if found and all(match[2] == "." for match in found) else None


def _parse(word: str, day_first: bool | None) -> np.datetime64:
    if word.lower() in ("", "nan", "nat", "na", "n/a", "none", "null", "-"):
        return NO_TIME
    if re.fullmatch(r"-?[\d.]+", word) and word.count(".") < 2:
        if len(word) not in _COMPACT or word[:2] not in ("18", "19", "20", "21"):
            raise InputError(
                "is a bare number; give its meaning, as in units={'time': 'days since 1899-12-30'} "
                "for a spreadsheet, or 'seconds since 1970-01-01'"
            )
        return np.datetime64(datetime.datetime.strptime(word, _COMPACT[len(word)]), "s")
    if match := _DAY_AND_MONTH.match(word):
        if day_first is None and int(match[1]) != int(match[3]):
            raise InputError("could have the day or the month first; say which with day_first=")
        if int(match[3 if day_first else 1]) > 12:
            raise InputError("has no such month; check day_first=, and that all dates agree")
    with filtering(error=parser.UnknownTimezoneWarning):
        try:
            readings = {
                parser.parse(
                    word.replace("_", " "), default=default, dayfirst=bool(match and day_first)
                )
                for default in _DEFAULTS
            }
        except parser.UnknownTimezoneWarning:
            raise InputError("names a time zone; give it as an offset such as +01:00") from None
    if len(readings) > 1:
        raise InputError("lacks its year, month or day; add them, or a 'date' column")
    date = readings.pop()
    if date.tzinfo:
        date = date.astimezone(datetime.UTC).replace(tzinfo=None)
    return np.datetime64(date, "s")


def one_time(value: object, what: str) -> np.datetime64:
    value = value.values[()] if isinstance(value, xr.DataArray) else value
    return parse_times(pd.Series([value]), None, None, lambda _: what)[0]


def duration(value: object, what: str) -> np.timedelta64:
    try:
        if isinstance(value, str) and not re.search("[a-zA-Z:]", value):
            raise ValueError
        if not isinstance(value, str | datetime.timedelta | np.timedelta64):
            raise ValueError
        length = pd.Timedelta(re.sub(r"(?<=\d)H$", "h", value) if isinstance(value, str) else value)
        if not length >= pd.Timedelta(0):
            raise ValueError
    except ValueError:
        raise InputError(
            f"{what} must be a duration such as '3h' or '30min', not {value!r}"
        ) from None
    return np.timedelta64(int(length.total_seconds()), "s")
