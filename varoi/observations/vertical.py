"""The reports' levels, and the stations' elevation."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from varoi.arrays import Floats
from varoi.background.gridded import Gridded
from varoi.errors import InputError
from varoi.grids.levels import Levels
from varoi.observations.columns import Columns
from varoi.units import conversion


class Vertical(NamedTuple):
    """By row of the table."""

    shown: dict[str, Floats]  # by kind, as the observation table gives them
    in_si: dict[str, Floats]  # by kind, in Pa or m
    status: np.ndarray


def read_levels(columns: Columns, gridded: Gridded) -> Vertical:
    shown, in_si, options = {}, {}, columns.options
    for kind, (header, to_si) in _vertical_columns(columns, gridded).items():
        shown[kind] = columns.numbers(
            header, place=kind != "elevation" or options["orography"] is not None
        )
        in_si[kind] = shown[kind] * to_si
    return Vertical(shown, in_si, np.zeros(len(columns.table.frame), np.int8))


def _vertical_columns(columns: Columns, gridded: Gridded) -> dict[str, tuple[Hashable, float]]:
    """For each kind of level: its column, and the factor that turns it into Pa or m."""
    table, roles = columns.table, columns.roles
    found = {}
    spare = [h for h in table.frame.columns if h not in columns.values.values()]
    for levels in filter(None, (field.levels for field in gridded.state.fields.values())):
        others = (table.find(name, spare) for name in gridded.level_names)
        for kind in levels.kinds:
            header = roles.get(kind)
            if header is None and kind == levels.kind:
                header = roles.get("level", next(others, None))
            if header is not None and kind not in found:
                found[kind] = (
                    header,
                    _to_si(columns, header, levels)
                    if kind == levels.kind
                    else _metres(columns, kind, header),
                )
    if columns.options["operators"] and "height" in roles and "height" not in found:  # for a beam
        found["height"] = roles["height"], _metres(columns, "height", roles["height"])
    ground = roles.get("elevation", None if found else roles.get("height"))
    if ground is not None:
        found["elevation"] = ground, _metres(columns, "elevation", ground)
    return found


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
