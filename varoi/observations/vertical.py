"""The reports' levels, and the stations' elevation."""

from collections.abc import Hashable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from varoi.arrays import Floats
from varoi.background.gridded import Gridded
from varoi.errors import InputError
from varoi.grids.levels import Levels, SeaPressureLevels, sea_depth, sea_pressure
from varoi.notes import use
from varoi.observations.columns import Columns
from varoi.observations.names import role_named
from varoi.observations.profiles import NEAR_SURFACE, off_the_surface, sea_pressure_column
from varoi.observations.reports import Status
from varoi.units import conversion, find_conversion


class Vertical(NamedTuple):
    """By row of the table."""

    shown: dict[str, Floats]  # by kind, as the observation table gives them
    in_si: dict[str, Floats]  # by kind, in Pa or m; a "sea pressure" is in dbar
    status: np.ndarray
    headers: list[Hashable]  # the columns that gave levels


def read_levels(columns: Columns, gridded: Gridded) -> Vertical:
    roles, options = columns.roles, columns.options
    found = Vertical({}, {}, np.zeros(len(columns.table.frame), np.int8), [])
    spare = [h for h in columns.table.frame.columns if h not in columns.values.values()]
    layered = [field.levels for field in gridded.state.fields.values() if field.levels]
    for levels in layered:
        others = (columns.table.find(name, spare) for name in gridded.level_names)
        unnamed = roles.get("level", next(others, None))
        if levels.kind == "depth" or (levels.kind == "height" and levels.values.min() < 0):
            _read_in_the_sea(columns, levels, unnamed, spare, found)
        for kind in levels.kinds:
            header = roles.get(kind, unnamed if kind == levels.kind else None)
            if header is not None and kind not in found.in_si:
                own = kind == levels.kind
                to_si = _to_si(columns, header, levels) if own else _metres(columns, kind, header)
                _take(columns, kind, header, to_si, found)
    if options["operators"] and "height" in roles and "height" not in found.in_si:  # for a beam
        _take(
            columns, "height", roles["height"], _metres(columns, "height", roles["height"]), found
        )
    placed = bool(found.in_si)
    if not placed and "height" in roles and _in_orbit(columns):
        columns = replace(
            columns, roles=(roles := {r: h for r, h in roles.items() if r != "height"})
        )
    ground = roles.get("elevation", None if placed else roles.get("height"))
    if ground is not None:
        _take(columns, "elevation", ground, _metres(columns, "elevation", ground), found)
    if not placed and not options["operators"] and all(map(_is_surface, layered)):
        shown, aside = off_the_surface(columns)
        found.shown.update({role: columns.numbers(header) for role, header in shown.items()})
        found.headers.extend(shown.values())
        found.status[aside] = Status.NOT_AT_THE_SURFACE
    return found


def _take(columns: Columns, kind: str, header: Hashable, to_si: float, found: Vertical) -> None:
    place = kind != "elevation" or columns.options["orography"] is not None
    found.shown[kind] = columns.numbers(header, place=place)
    found.in_si[kind] = found.shown[kind] * to_si
    found.headers.extend([header] * (kind != "elevation"))
    use(header, kind)


def _in_orbit(columns: Columns) -> bool:
    """An altitude of over 100 km is the instrument's."""
    header = columns.roles["height"]
    metres = find_conversion(columns.unit("height", header) or "m", "m")
    if not metres or not pd.api.types.is_numeric_dtype(columns.table.frame[header]):
        return False
    return bool(pd.Series(columns.numbers(header)).min() * metres.scale > 1e5)


def _is_surface(levels: Levels) -> bool:
    return levels.kind == "depth" and len(levels) == 1 and levels.coordinate[0] <= NEAR_SURFACE


def _read_in_the_sea(
    columns: Columns, levels: Levels, unnamed: Hashable, spare: list[Hashable], found: Vertical
) -> None:
    """A depth, a sea pressure or a z that is negative: each can be placed among any of them."""
    roles, table = columns.roles, columns.table
    own = "pressure" if isinstance(levels, SeaPressureLevels) else levels.kind
    offered = [(own, roles.get(own)), (own, unnamed)]
    if not _is_surface(levels):
        mapped = [r for r in (own, "depth", "pressure") if r in columns.options["columns"]]
        offered = [(r, roles.get(r)) for r in mapped] + offered
        height = roles.get("height")
        sunk = height is not None and (columns.numbers(height) < 0).any()
        offered += [
            ("depth", roles.get("depth")),
            ("pressure", sea_pressure_column(columns)),
            ("height", height if sunk else None),
            ("depth", table.find("z", spare)),
        ]
    role, header = next(((r, h) for r, h in offered if h is not None), (own, None))
    if header is None or levels.kinds[0] in found.in_si:
        return
    unit = columns.unit(role, header)
    if unit:
        in_dbar = find_conversion(unit, "m") is None and find_conversion(unit, "Pa") is not None
    else:
        in_dbar = "pressure" in (role, role_named(header))
    if role == own == "height" and not in_dbar and table.attribute(header, "positive") != "down":
        return
    given = columns.numbers(header, place=True)
    scale = levels.unit if in_dbar == (own == "pressure") else 1.0
    if unit:
        scale = (
            conversion(unit, "Pa", role).scale / 1e4 if in_dbar else _metres(columns, role, header)
        )
    upward = table.attribute(header, "positive") == "up" or (role == "height" != own)
    upward = not in_dbar and (upward or bool((given < 0).any() and not (given > 0).any()))
    down = given * (-scale if upward else scale)
    lat = np.nan_to_num(columns.numbers(roles["lat"], "NS")) if "lat" in roles else 45.0
    depth = sea_depth(down, lat) if in_dbar else down
    found.in_si[levels.kind] = -depth if levels.rises else depth
    if own == "pressure":
        found.in_si["sea pressure"] = down if in_dbar else sea_pressure(depth, lat)
    source = "pressure" if in_dbar else "depth" if role == "pressure" else role
    found.shown[own] = found.in_si[levels.kinds[0]] / levels.unit
    found.shown[source] = given
    found.headers.append(header)
    facts = ["dbar to m" if in_dbar else "m to dbar"] * (in_dbar != (own == "pressure"))
    use(header, own, ", ".join(facts + ["sign reversed"] * (upward != levels.rises)))


def _metres(columns: Columns, role: str, header: Hashable) -> float:
    return conversion(columns.unit(role, header) or "m", "m", role).scale


def _to_si(columns: Columns, header: Hashable, levels: Levels) -> float:
    if unit := columns.unit(levels.kind, header):
        return conversion(unit, "Pa" if levels.kind == "pressure" else "m", levels.kind).scale
    if levels.kind == "pressure":
        pascals = columns.numbers(header, place=True) * levels.unit
        pascals, lowest = pascals[np.isfinite(pascals)], levels.values.max() * levels.unit
        if pascals.size and (pascals.max() < lowest / 50 or np.median(pascals) > lowest * 20):
            raise InputError(
                f"the reports' {header} reaches {pascals.max() / levels.unit:g} and the "
                f"background's levels {levels.values.max():g}: Pa against hPa? State the "
                "reports' unit, as in units={'pressure': 'hPa'}"
            )
    return levels.unit
