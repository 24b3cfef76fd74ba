"""The time of each report, from one column or from its parts."""

import re
from collections.abc import Hashable

import numpy as np
import pandas as pd

from varoi.errors import InputError
from varoi.formats.dates import parse_times
from varoi.formats.table import Table
from varoi.options import Options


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
