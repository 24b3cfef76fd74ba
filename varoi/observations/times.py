"""The time of each report, from one column or from its parts."""

import re
from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from varoi.background.slicing import Slice
from varoi.errors import InputError, warn
from varoi.formats.dates import parse_times
from varoi.formats.table import Table
from varoi.observations.columns import Columns
from varoi.options import Options

_FAR = np.timedelta64(6, "h")


def times_for(columns: Columns, slices: Sequence[Slice]) -> np.ndarray | None:
    """Each row's time, checked against the background's."""
    table, options, first = columns.table, columns.options, slices[0]
    try:
        times = report_times(table, columns.roles.get("time"), options)
    except InputError:
        if first.opens is not None:
            raise
        return None  # nothing depends on them, so they stay as they were written
    if times is None:
        if options["window"] is not None:
            raise InputError("a window needs the reports' times; add a 'time' column")
        if len({piece.time for piece in slices}) > 1:
            warn("the reports have no time, so each is used at every time of the background")
    elif first.opens is None and first.time is not None:
        far = int((np.abs(times - first.time) > _FAR).sum())
        if far:
            warn(
                f"{far:,} rows lie over 6 h from the background's time, {first.time}, and are "
                "used all the same; give window= to choose"
            )
    return times


def report_times(table: Table, header: Hashable | None, options: Options) -> np.ndarray | None:
    """Each row's time: from its column, a date beside it, or year, month, day, hour and minute."""
    parts = {name: table.find(name) for name in ("year", "month", "day", "hour", "minute")}
    date = table.find("date")
    if header is None:
        if any(parts[name] is None for name in ("year", "month", "day")):
            return None
        numbers = pd.DataFrame(
            {name: table.numbers(h) for name, h in parts.items() if h is not None}
        )
        times = pd.to_datetime(numbers, errors="coerce")
        if (wrong := times.isna() & numbers.notna().all(axis=1)).any():
            raise InputError(f"{table.where(int(wrong.argmax()))} has a date that does not exist")
        return times.to_numpy("datetime64[s]")
    column = table.frame[header]
    if date is not None and date != header:
        clock = pd.Series(table.text(header)).astype(object)
        if clock.dropna().str.fullmatch(r"\d{1,2}(:?\d\d){0,2} ?([AP]M|Z|UTC)?", case=False).all():
            days = parse_times(
                table.frame[date], table.unit(date), options["day_first"], table.where
            )
            dates = pd.Series(days.astype("datetime64[D]").astype(str)).where(~np.isnat(days))
            column = dates + " " + clock.map(_clock, na_action="ignore")
    unit = options["units"].get("time") or table.unit(header)
    times = parse_times(column, unit, options["day_first"], table.where)
    if header == date and parts["hour"] is not None:
        minutes = 0 if parts["minute"] is None else table.numbers(parts["minute"])
        offsets = pd.to_timedelta(60 * table.numbers(parts["hour"]) + minutes, "min")
        return times + offsets.to_numpy("m8[s]")
    return times


def _clock(text: str) -> str:
    """6 and 0600 are both 06:00."""
    if not (digits := text.rstrip("Zz")).isdecimal():
        return text
    digits = (
        digits.zfill(2) + "00" if len(digits) <= 2 else digits.zfill(len(digits) + len(digits) % 2)
    )
    return ":".join(re.findall("..", digits))
