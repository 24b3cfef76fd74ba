"""From a table to `Reports`: a row for each value, in the background's units."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from varoi.arrays import Floats
from varoi.background.gridded import Gridded
from varoi.background.projection import Projection
from varoi.errors import InputError, choices
from varoi.formats.table import Table
from varoi.grids.cartesian import CartesianGrid
from varoi.notes import use
from varoi.observations.columns import Columns
from varoi.observations.flags import flagged
from varoi.observations.names import LEVELS, POSITIONS
from varoi.observations.operators.satellite import LayerWeighted
from varoi.observations.positions import HEMISPHERES, read_positions
from varoi.observations.reports import Reports, Status, set_aside
from varoi.observations.values import Target, by_unit, read_values
from varoi.observations.vertical import Vertical, read_levels
from varoi.request import checked
from varoi.runtime.memory import require_memory
from varoi.units import conversion

MOST_REPORTS = 1_000_000_000


def build_reports(
    columns: Columns,
    times: np.ndarray | None,
    gridded: Gridded,
    analysed: Sequence[str],
    own: Projection | None,
) -> Reports:
    grid, fields = gridded.state.grid, gridded.state.fields
    targets = {name: Target(fields[name].units, fields[name].attrs) for name in analysed}
    for name, operator in columns.options["operators"].items():
        field = fields[operator.variable] if isinstance(operator, LayerWeighted) else None
        targets[name] = Target(field.units, field.attrs) if field else Target(operator.units, {})
    places = read_positions(columns, grid.coordinates, own)
    if isinstance(grid, CartesianGrid):
        for axis, unit_km in zip(grid.coordinates, grid.unit_km, strict=True):
            if unit := columns.unit(axis, columns.roles[axis]):
                places[axis] *= conversion(unit, "km", axis).scale / unit_km
    return _assemble(columns, places, read_levels(columns, gridded), targets, times)


def free_standing_reports(
    columns: Columns, times: np.ndarray | None = None
) -> tuple[Reports, dict[str, float]]:
    """Reports with no background, in their own units; and the km in a unit of x and of y."""
    roles = columns.roles
    axes = (
        ["lat", "lon"]
        if "lat" in roles or columns.options["crs"]
        else [name for name in "yx" if name in roles] or ["lat"]
    )
    others = [name for name in (*LEVELS, "elevation") if name in roles]
    places = read_positions(columns, axes) | {
        name: columns.numbers(roles[name], place=True) for name in others
    }
    stated = {name: columns.unit(name, roles[name]) for name in places if name not in HEMISPHERES}
    levels = _no_levels(columns)
    levels.headers.extend(roles[name] for name in others if name != "elevation")
    reports = _assemble(columns, places, levels, None, times)
    if (units := _own_units(columns, reports)) is not None:
        reports.frame["units"] = units
    reports.frame.attrs["units"] = {name: unit for name, unit in stated.items() if unit}
    km = {
        axis: conversion(stated[axis] or "km", "km", axis).scale for axis in "yx" if axis in stated
    }
    return reports, km


def _own_units(columns: Columns, reports: Reports) -> pd.Series | None:
    units = None
    for name in reports.frame["variable"].cat.categories:
        header, mine = (
            columns.values.get(name, columns.roles.get("value")),
            reports.of_variable(name),
        )
        for unit, group in by_unit(
            columns, header, columns.given_unit(name, header), reports.rows, mine
        ):
            if unit is not None:
                units = np.full(len(reports), None, object) if units is None else units
                units[group] = unit
    return None if units is None else pd.Series(units)


def bare_reports(columns: Columns) -> Reports:
    """With nothing read but their variables."""
    blank = np.full(len(columns.table.frame), np.nan)
    frame = pd.DataFrame(dict.fromkeys(columns.value_headers, blank))
    roles = {role: h for role, h in columns.roles.items() if role in ("value", "variable")}
    bare = replace(columns, table=Table(frame), roles=roles, vector=None, options=checked({}))
    places = dict.fromkeys(("lat", "lon") if "lat" in columns.roles else (), blank)
    return _assemble(bare, places, _no_levels(columns), None, None)


def _no_levels(columns: Columns) -> Vertical:
    return Vertical({}, {}, np.zeros(len(columns.table.frame), np.int8), [])


def _assemble(
    columns: Columns,
    places: dict[str, Floats],
    levels: Vertical,
    targets: Mapping[str, Target] | None,
    times: np.ndarray | None,
) -> Reports:
    table = columns.table
    allowed = [*columns.observed, *columns.roles, "pressure", "height", "depth"]
    allowed += [str(header) for header in table.frame.columns]
    allowed += ["time", "speed", "direction"]
    for name in columns.options["units"]:
        if name not in allowed:
            raise InputError(f"units names {name!r}; {choices(name, dict.fromkeys(allowed))}")
    count, each = len(table.frame), max(len(columns.values), 1)
    if count * each > MOST_REPORTS:
        raise InputError(
            f"there are {count * each:,} values and the limit is {MOST_REPORTS:,}; merge "
            f"or split them"
        )
    require_memory(
        200.0 * count * each, f"a table of {count * each:,} reports", "split it by time or region"
    )
    rows = np.arange(count * each) // each if each > 1 else np.arange(count)
    if columns.variables is None:
        codes = np.tile(np.arange(each, dtype=np.int16), count)
        variables = pd.Categorical.from_codes(
            codes, categories=list(columns.values), validate=False
        )
    else:
        variables = columns.variables
    shown: dict[str, np.ndarray | pd.Categorical] = {
        r: table.text(columns.roles[r]) for r in ("station", "type") if r in columns.roles
    }
    if times is not None:
        shown["time"] = times
    elif "time" in columns.roles:
        shown["time"] = table.frame[columns.roles["time"]].to_numpy()
    numbers = {"row": np.arange(count)}
    spread = {
        name: c if each == 1 else c[rows]
        for name, c in (numbers | shown | places | levels.shown).items()
    }
    frame = pd.DataFrame(spread | {"variable": variables}, copy=False)
    vertical = {kind: values[rows] for kind, values in levels.in_si.items()}
    for name, header in columns.values.items():
        use(header, f"values of {name}")
    for role in {"station", "type", "land_fraction"} & set(columns.roles):
        use(columns.roles[role], role)
    if columns.variables is not None:
        use(columns.roles["value"], "value")
        use(columns.roles["variable"], "variable")
    status = _status(columns, levels)
    values, as_given, errors, source, has_unit = read_values(columns, variables, rows, targets)
    times = None if times is None else spread["time"]
    return Reports(
        frame,
        values,
        as_given,
        errors,
        source,
        vertical,
        status,
        table,
        rows,
        columns.roles,
        times,
        error_has_unit=has_unit,
    )


def _status(columns: Columns, levels: Vertical) -> np.ndarray:
    """Of each report, from the table alone."""
    headers, by_level = list(columns.values.values()) or [columns.roles["value"]], levels.status
    status = np.zeros((len(by_level), len(headers)), np.int8)
    placing = [columns.roles[role] for role in (*POSITIONS, "time") if role in columns.roles]
    for header in dict.fromkeys(placing + levels.headers):
        set_aside(status, flagged(columns, header)[:, None], Status.FLAGGED_BAD)
    for k, header in enumerate(headers):
        set_aside(status[:, k], flagged(columns, header), Status.FLAGGED_BAD)
    if columns.vector:
        set_aside(
            status[:, -2:],
            flagged(columns, columns.roles["direction"])[:, None],
            Status.FLAGGED_BAD,
        )
    set_aside(status, by_level[:, None] > 0, by_level[:, None])
    return status.ravel()
