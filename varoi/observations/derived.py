"""Columns made from others: a time from its parts, and u and v from speed and direction."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import cosdg, sindg

from varoi.errors import InputError
from varoi.formats.dates import parse_times
from varoi.formats.table import Table
from varoi.options import Options

_EASTWARD = re.compile(
    r"(10|100)?u(10m?|100m?|a|as|wnd|grd|_wind|_grid)?|eastward_wind|x_wind", re.IGNORECASE
)


def report_times(table: Table, header: Any, options: Options) -> np.ndarray | None:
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
            clock = clock.map(_clock, na_action="ignore")
            column = (
                pd.Series(days.astype("datetime64[D]").astype(str)).where(~np.isnat(days))
                + " "
                + clock
            )
    unit = options["units"].get("time") or table.unit(header)
    times = parse_times(column, unit, options["day_first"], table.where)
    if header == date and parts["hour"] is not None:
        minutes = 0 if parts["minute"] is None else table.numbers(parts["minute"])
        times = times + pd.to_timedelta(
            60 * table.numbers(parts["hour"]) + minutes, "min"
        ).to_numpy("m8[s]")
    return times


def _clock(text: str) -> str:
    """6 and 0600 are both 06:00."""
    if not (digits := text.rstrip("Zz")).isdecimal():
        return text
    digits = (
        digits.zfill(2) + "00" if len(digits) <= 2 else digits.zfill(len(digits) + len(digits) % 2)
    )
    return ":".join(re.findall("..", digits))


def wind_pair(names: Sequence[str], aloft: bool) -> tuple[str, str] | None:
    """The background's u and v that reports at the surface, or `aloft`, observe."""
    pairs = []
    for name in filter(_EASTWARD.fullmatch, names):
        swaps = {"east": "north", "x": "y", "u": "v", "U": "V"}
        partner = re.sub("east|x|u|U", lambda found: swaps[found[0]], name, count=1)  # noqa: B023
        if partner in names:
            pairs.append((name, partner))
    return min(pairs, key=lambda pair: (("10" in pair[0]) == aloft, len(pair[0])), default=None)


def add_components(
    table: Table, pair: tuple[str, str], speed: Any, direction: Any, options: Options
) -> None:
    """Direction is where the wind comes from, in degrees clockwise from true north."""
    speeds, angles = (
        table.numbers(header, missing=options["missing_values"]) for header in (speed, direction)
    )
    if (options["units"].get("direction") or table.unit(direction) or "").lower().startswith("rad"):
        angles = np.degrees(angles)
    for header, values, limit in ((speed, speeds, 900), (direction, angles, 360)):
        if (wrong := (values < 0) | (values > limit)).any():
            value = values[wrong.argmax()]
            raise InputError(
                f"{table.where(int(wrong.argmax()))} has {header} = {value:g}, which no wind has; "
                f"if it is a code, give missing_values=[{value:g}]"
            )
    angles = np.where(speeds == 0, 0.0, angles)  # a calm has no direction
    unit = options["units"].get("speed") or options["units"].get(str(speed)) or table.unit(speed)
    table.frame = table.frame.assign(
        **{pair[0]: -speeds * sindg(angles), pair[1]: -speeds * cosdg(angles)}
    )
    if unit:
        table.units |= dict.fromkeys(pair, unit)
