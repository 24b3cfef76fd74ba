"""Dates as files and people spell them. All become UTC."""

import datetime
import re
from collections.abc import Callable, Hashable, Iterator
from typing import cast

import numpy as np
import pandas as pd
import xarray as xr
from dateutil import parser
from numpy.typing import ArrayLike

from varoi.errors import InputError
from varoi.formats.numbers import distinct_cells
from varoi.formats.zones import split_zone, to_utc, zone_named
from varoi.runtime.locks import filtering

NO_TIME = np.datetime64("NaT", "s")
JULIAN_DAYS = "days since -4713-01-01 12:00"
COMPACT = re.compile(
    r"((?:1[89]|2[01])\d\d)(0[1-9]|1[0-2])([0-3]\d)"
    r"(?:[T _:-]?([0-2]\d)(?::?([0-5]\d)(?::?([0-5]\d)(?:\.\d+)?)?)?)?"
)
_JULIAN_DAYS = re.compile(r"days since -471[234]-(?:0?1-0?1|11-24)(?:[ T](\d\d?))?")
_ISO = re.compile(r"\d{4}-\d\d-\d\d")
_MIDNIGHT = re.compile(r"(?<=[ T_])24(?::00(?::00(?:\.0+)?)?(?![\d:])|00$)|(?<=-\d\d[ T])24$")
_DAY_AND_MONTH = re.compile(r"(\d{1,2})([/.-]) ?(\d{1,2})\2 ?(\d{4}|\d{2})(?!\d)")
_TWO_DATES = re.compile(r"\d{4}-\d\d\b.*\b\d{4}-\d\d-\d\d|\d{4}-\d\d/\d{4}-\d\d")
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
    column: pd.Series,
    unit: str | None,
    day_first: bool | None,
    where: Callable[[int], str],
    calendar: str = "",
    stated: datetime.tzinfo | None = None,
) -> np.ndarray:
    """A column of dates, with NaT for blanks. Anything that could be two dates is refused.

    A cell that names its zone becomes UTC; the `stated` zone only settles such names as CST.
    """
    if pd.api.types.is_datetime64_any_dtype(column):
        return as_seconds(pd.to_datetime(column, utc=True).dt.tz_localize(None))
    codes, cells = distinct_cells(column)
    if cells and hasattr(cells[0], "calendar"):
        return np.append(_from_calendar(cells, unit or ""), NO_TIME)[codes]
    if unit and " since " in unit:
        return np.append(_since(cells, unit, calendar), NO_TIME)[codes]
    words = list(map(as_word, cells))
    times = np.append(_from_iso(words), NO_TIME)  # a code of −1 takes the last
    left = np.flatnonzero(np.isnat(times[:-1]))
    tidied = [_tidy(words[code]) for code in left]
    times[left] = _from_iso([text for text, _, _ in tidied])
    day_first = _day_order([text for text, _, _ in tidied]) if day_first is None else day_first
    zones: dict[datetime.tzinfo, list[int]] = {}
    for code, (text, days, zone) in zip(left, tidied, strict=True):
        try:
            if np.isnat(times[code]):
                times[code] = _parse(text, day_first)
        except (ValueError, OverflowError) as error:
            cause = error if isinstance(error, InputError) else _NO_DATE
            row = int(np.argmax(codes == code))
            raise InputError(f"{where(row)}: {words[code]!r} {cause}") from None
        if days:
            times[code] += np.timedelta64(days, "D")
        if zone:
            zones.setdefault(zone_named(zone, stated), []).append(int(code))
    for named, members in zones.items():
        times[members] = to_utc(times[members], named)
    return times[codes]


def as_word(cell: object) -> str:
    if isinstance(cell, bytes):
        return cell.decode(errors="replace").strip(" \0")
    return f"{cell:.0f}" if isinstance(cell, float) and cell.is_integer() else str(cell).strip()


def _from_iso(words: list[str]) -> np.ndarray:
    plain = pd.Series([word if _ISO.match(word) else None for word in words], dtype=object)
    times = pd.to_datetime(plain, format="ISO8601", utc=True, errors="coerce")
    return as_seconds(times.dt.tz_localize(None))


def _tidy(word: str) -> tuple[str, int, str]:
    """The date as a parser can take it, the day that 24:00 adds, and the zone."""
    text, zone = split_zone(word)  # dateutil would reverse the sign of UTC+1
    if match := COMPACT.fullmatch(text):
        text = "{}-{}-{} {}:{}:{}".format(*match.groups("00"))
    text, days = _MIDNIGHT.subn("00:00", text)
    return text, days, zone


def _from_calendar(cells: list[Hashable], unit: str) -> np.ndarray:
    times = as_seconds(np.array(cells, dtype=object))
    if getattr(cells[0], "calendar", "") == "julian" and _JULIAN_DAYS.match(unit):
        # A count of real days, not a model's calendar: add the leap days that Gregory dropped.
        from_march = (times.astype("datetime64[M]") - np.timedelta64(2, "M")).astype("M8[Y]")
        years = from_march.astype(np.int64) + 1970
        return times + (years // 100 - years // 400 - 2).astype("timedelta64[D]")
    return times


def _since(cells: list[Hashable], unit: str, calendar: str) -> np.ndarray:
    try:
        counts = np.array([as_word(c) or "nan" if isinstance(c, str) else c for c in cells], float)
        if match := _JULIAN_DAYS.match(unit):
            counts, unit = counts + int(match[1] or 0) / 24 - 2_440_588, "days since 1970-01-01"
            calendar = ""
        known, times = np.isfinite(counts), np.full(len(counts), NO_TIME)
        unit, zone = split_zone(unit)
        attributes = {"units": unit, "calendar": calendar or "standard"}
        counted = xr.Dataset({"counts": xr.Variable("time", counts[known], attributes)})
        if known.any():
            with filtering(ignore=xr.SerializationWarning):
                times[known] = as_seconds(xr.decode_cf(counted)["counts"].values)
    except (ValueError, OverflowError, TypeError):
        raise InputError(f"cannot read the times as {unit!r}; correct that unit") from None
    return to_utc(times, zone_named(zone)) if zone else times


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
        raise InputError(
            "is a bare number; give its meaning, as in units={'time': 'days since 1899-12-30'} "
            "for a spreadsheet, or 'seconds since 1970-01-01'"
        )
    if _TWO_DATES.search(word):  # dateutil would take the second for a time of day
        raise InputError("is a range; give one date, or for times= write first/last/step")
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
            raise InputError(
                "names an unknown time zone; give it as an offset such as +01:00"
            ) from None
    if len(readings) > 1:
        raise InputError("lacks its year, month or day; add them, or a 'date' column")
    date = readings.pop()
    if date.tzinfo:
        date = date.astimezone(datetime.UTC).replace(tzinfo=None)
    return np.datetime64(date, "s")


def one_time(value: object, what: str) -> np.datetime64:
    value = value.values[()] if isinstance(value, xr.DataArray) else value
    return parse_times(pd.Series([value]), None, None, lambda _: what)[0]


def several_times(value: object, what: str) -> np.ndarray:
    """From dates, or from the text "first/last/step"."""
    if isinstance(value, str) and len(parts := value.split("/")) == 3 and _ISO.match(parts[0]):
        first, last = (one_time(part, what) for part in parts[:2])
        if not (step := duration(parts[2], f"the step of {what}")) or last < first:
            raise InputError(f"{what}={value!r} holds no time; write it as first/last/step")
        return np.arange(first, last + np.timedelta64(1, "s"), step)
    cells = np.atleast_1d(np.asarray(list(value) if isinstance(value, Iterator) else value))
    if cells.ndim > 1 or cells.size == 0 or cells.dtype.kind not in "MUO":
        raise InputError(
            f"{what} must be a list of dates, or text such as '2024-01-01/2024-01-31/1D', "
            f"not {value!r}"
        )
    times = parse_times(pd.Series(cells), None, None, lambda _: what)
    if np.isnat(times).any() or len(np.unique(times)) < len(times):
        raise InputError(f"{what} has a blank or a date twice; give each date once")
    return times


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
