"""Profiles against a background with no levels: which samples lie at the surface."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from varoi.arrays import Flags, Floats, Indices
from varoi.background.levels import is_sea_pressure
from varoi.errors import InputError, collecting_warnings, warn
from varoi.notes import Notes, noting, use
from varoi.observations.columns import Columns
from varoi.observations.flags import flagged
from varoi.observations.plausibility import MISSING_CODES
from varoi.observations.times import time_columns_of
from varoi.units import find_conversion

NEAR_SURFACE = 10.0  # m or dbar


def sea_pressure_column(columns: Columns) -> Hashable | None:
    table, first = columns.table, columns.roles.get("pressure")
    spare = [h for h in table.frame.columns if h not in columns.values.values()]
    for header in spare if first is None else [first, *spare]:
        unit = columns.given_unit("pressure" if header == first else str(header), header)
        marked = is_sea_pressure(
            unit or table.unit(header), table.attribute(header, "standard_name")
        )
        if marked and "err" not in str(header).lower():
            return header
    return None


def off_the_surface(columns: Columns) -> tuple[dict[str, Hashable], Flags]:
    """The columns of levels, by role, and the rows to set aside."""
    in_dbar = sea_pressure_column(columns)
    roles, nowhere = columns.roles, np.zeros(len(columns.table.frame), bool)
    offered = [("depth", roles.get("depth")), ("pressure", in_dbar)]
    offered += [(role, roles.get(role)) for role in ("pressure", "height", "level")]
    readable = {}
    for role, header in offered:
        try:
            if header is not None and role not in readable:
                readable[role] = header, columns.numbers(header)
        except InputError:
            continue  # words, so no level
    chosen = {columns.header_of(key) or key for key in columns.options["where"]}
    chosen |= {in_dbar} if "depth" in chosen else set()  # which then stands for the depth
    if shown := {role: header for role, (header, _) in readable.items() if header in chosen}:
        return shown, nowhere
    for role, (header, given) in readable.items():
        level = np.where(np.isin(given, MISSING_CODES) & (np.abs(given) > 998), np.nan, given)
        known = level[np.isfinite(level)]
        if known.size < 2 or known.min() == known.max():
            continue
        unit = columns.unit(role, header)
        # With no unit: a cast starts near 0 and goes down, where a sounding starts high.
        cast = role == "pressure" and not unit and known.min() < 20 and known[0] < known.mean()
        if role == "depth" or header == in_dbar or cast:
            metres = find_conversion(unit or "m", "m")
            aside = _below_the_top(
                columns, header, np.abs(level) * (metres.scale if metres else 1.0)
            )
        elif role == "height" or (role == "level" and unit and find_conversion(unit, "m")):
            aside = _above_the_lowest(columns, level)
        elif role == "pressure" or 500 <= known.max() <= 1100:
            aside = _aloft(columns, np.where(level > 0, level, np.nan))
        else:
            continue
        if not aside.any():
            continue
        use(header, role, "only the samples at the surface are used")
        if count := np.count_nonzero(aside & _valued(columns)):
            limit = "min" if (level[aside] == known.min()).any() else "max"
            warn(
                f"the background has no levels, but the reports' {header} runs from "
                f"{known.min():g} to {known.max():g}, so {count:,} rows that are not at the "
                f"surface are set aside; choose with where={{{header!r}: {{{limit!r}: ...}}}}, "
                "or give a background with levels, and choose one of them with select="
            )
        return {role: header}, aside
    return {}, nowhere


def _profiles(columns: Columns, *more: str) -> Indices:
    """A number for each place and time."""
    roles = ("lat", "lon", "x", "y", "variable", *more)
    keys = [columns.roles[role] for role in roles if role in columns.roles]
    keys += [c.header for c in time_columns_of(columns).used.values()]
    if not keys:
        return np.zeros(len(columns.table.frame), np.int64)
    grouped = columns.table.frame.groupby(keys, sort=False, dropna=False, observed=True)
    return grouped.ngroup().to_numpy()


def _flights(columns: Columns, level: Floats, span: float) -> Indices | None:
    """A number for each flight, if the rows climb or fall by `span`, each at a time of its own."""
    steps = np.diff(pd.Series(level).ffill().bfill(), prepend=np.nan)
    rising, falling = int((steps > 0).sum()), int((steps < 0).sum())
    if max(rising, falling) < max(20, 9 * min(rising, falling)):
        return None
    times = [c.header for c in time_columns_of(columns).used.values()]
    if not times or columns.table.frame.duplicated(times).mean() > 0.1:
        return None
    if np.nanmax(level) - np.nanmin(level) < span or np.nanmedian(np.abs(steps)) > span / 5:
        return None
    return np.cumsum(steps * np.sign(rising - falling) < -span)


def _least(values: Floats, groups: Indices) -> Floats:
    return pd.Series(values).groupby(groups).transform("min").to_numpy()


def _valued(columns: Columns) -> Flags:
    return np.logical_or.reduce([np.isfinite(columns.numbers(h)) for h in columns.value_headers])


def _beyond_the_first(columns: Columns, away: Floats, groups: Indices) -> Flags:
    """Samples further from the surface than their profile's first one that has a value."""
    return away > _least(np.where(_valued(columns), away, np.nan), groups)


def _below_the_top(columns: Columns, header: Hashable, depth: Floats) -> Flags:
    """A cast's top is its first sample that is not flagged."""
    with noting(Notes()), collecting_warnings():  # they come when the flags are applied
        good = [
            np.isfinite(columns.numbers(h)) & ~flagged(columns, h) for h in columns.value_headers
        ]
        sound = np.any(good, axis=0) & ~flagged(columns, header)
    groups = _profiles(columns)
    lower = depth > _least(np.where(sound, depth, np.nan), groups)
    top, bottom = np.nanmin(depth), np.nanmax(depth)
    if (top > NEAR_SURFACE or not lower.any()) and bottom - top <= max(NEAR_SURFACE, bottom / 10):
        return np.zeros(len(depth), bool)  # cut to one level already
    unplaced = np.isnan(depth) & (-_least(-depth, groups) > NEAR_SURFACE)  # somewhere in a cast
    return lower | unplaced | (depth > NEAR_SURFACE)


def _above_the_lowest(columns: Columns, height: Floats) -> Flags:
    """A sensor's height differs between stations, or by a little between times."""
    if (flights := _flights(columns, height, 500)) is not None:
        return _beyond_the_first(columns, height, flights)
    groups = _profiles(columns, "station")
    rise = -_least(-height, groups) - _least(height, groups)
    mast = bool(time_columns_of(columns).used)
    return _beyond_the_first(columns, height, groups) & (rise > (0 if mast else 100))


def _aloft(columns: Columns, pressure: Floats) -> Flags:
    """No barometer varies by a tenth, or reads under half of what others do."""
    aside = np.zeros(len(pressure), bool)
    known = pressure[np.isfinite(pressure)]
    if not known.size or known.min() > 0.9 * known.max():
        return aside
    if (flights := _flights(columns, pressure, known.max() / 10)) is not None:
        return _beyond_the_first(columns, -pressure, flights) | (pressure < known.max() / 2)
    groups = _profiles(columns, "station")
    deep = _least(pressure, groups) < -0.9 * _least(-pressure, groups)
    if not time_columns_of(columns).used:
        deep &= _least(pressure, groups) < -0.86 * _least(-pressure, groups)  # storms come and go
    low, high = np.quantile(known, [0.1, 0.9])
    if not deep.any() and low < 0.45 * high:
        # Each sample of a drifting sonde has its own place and time. A new one starts with a jump.
        groups = np.cumsum(np.abs(np.diff(pd.Series(pressure).ffill(), prepend=0)) > high / 2)
        return _beyond_the_first(columns, -pressure, groups) | (pressure < high / 2)
    return deep & _beyond_the_first(columns, -pressure, groups)
