"""From a table to `Reports`: a row for each value, in the background's units."""

from collections.abc import Hashable, Mapping, Sequence

import numpy as np
import pandas as pd

from varoi.arrays import Floats, Indices
from varoi.background.gridded import Gridded
from varoi.errors import InputError, choices, listed, warn
from varoi.formats.table import Table
from varoi.grids.cartesian import CartesianGrid
from varoi.grids.levels import Levels
from varoi.observations.columns import Columns
from varoi.observations.operators.satellite import LayerWeighted
from varoi.observations.plausibility import MISSING_CODES
from varoi.observations.reports import Reports
from varoi.options import Options
from varoi.runtime.memory import require_memory
from varoi.units import Conversion, conversion

MOST_REPORTS = 1_000_000_000
_HEMISPHERES = {"lat": "NS", "lon": "EW"}


def build_reports(
    table: Table,
    columns: Columns,
    times: np.ndarray | None,
    gridded: Gridded,
    analysed: Sequence[str],
    options: Options,
) -> Reports:
    reader, grid, fields = (
        _Reader(table, columns, options),
        gridded.state.grid,
        gridded.state.fields,
    )
    units = {name: fields[name].units for name in analysed}
    for name, operator in options["operators"].items():
        units[name] = (
            fields[operator.variable].units
            if isinstance(operator, LayerWeighted)
            else operator.units
        )
    places = _positions(reader, grid.coordinates)
    if isinstance(grid, CartesianGrid):
        for axis, unit_km in zip(grid.coordinates, grid.unit_km, strict=True):
            if unit := reader.unit(axis, columns.roles[axis]):
                places[axis] *= conversion(unit, "km", axis).scale / unit_km
    vertical = {}
    for kind, (header, to_si) in _vertical_columns(reader, gridded).items():
        places[kind] = reader.numbers(
            header, place=kind != "elevation" or options["orography"] is not None
        )
        vertical[kind] = places[kind] * to_si
    return _assemble(reader, places, vertical, units, times)


def free_standing_reports(
    table: Table, columns: Columns, options: Options, times: np.ndarray | None = None
) -> tuple[Reports, dict[str, float]]:
    """Reports with no background, in their own units; and the km in a unit of x and of y."""
    reader, roles = _Reader(table, columns, options), columns.roles
    axes = ["lat", "lon"] if "lat" in roles else [name for name in "yx" if name in roles] or ["lat"]
    others = [
        name for name in ("pressure", "height", "depth", "level", "elevation") if name in roles
    ]
    places = _positions(reader, axes) | {
        name: reader.numbers(roles[name], place=True) for name in others
    }
    stated = {name: reader.unit(name, roles[name]) for name in places if name not in _HEMISPHERES}
    reports = _assemble(reader, places, {}, None, times)
    names = reports.frame["variable"].cat.categories
    by_name = {n: reader.unit(n, columns.values.get(n, roles.get("value"))) for n in names}
    if any(by_name.values()) or "units" in roles:
        own = reports.frame["variable"].astype(object).map(by_name)
        if "units" in roles:
            stated_by_row = reports.column(roles["units"], "units").astype(object)
            own = stated_by_row.where(stated_by_row.notna(), own)
        reports.frame["units"] = own
    reports.frame.attrs["units"] = {name: unit for name, unit in stated.items() if unit}
    km = {
        axis: conversion(stated[axis] or "km", "km", axis).scale for axis in "yx" if axis in stated
    }
    return reports, km


def _assemble(
    reader: "_Reader",
    places: dict[str, Floats],
    vertical: dict[str, Floats],
    units: Mapping[str, str | None] | None,
    times: np.ndarray | None,
) -> Reports:
    table, columns = reader.table, reader.columns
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
    spread = {name: c if each == 1 else c[rows] for name, c in (numbers | shown | places).items()}
    frame = pd.DataFrame(spread | {"variable": variables}, copy=False)
    vertical = {kind: values[rows] for kind, values in vertical.items()}
    values, times = (
        _values(reader, variables, rows, units),
        None if times is None else spread["time"],
    )
    return Reports(frame, *values, vertical, table, rows, columns.roles, times)


class _Reader:
    def __init__(self, table: Table, columns: Columns, options: Options) -> None:
        self.table, self.columns, self.options = table, columns, options
        allowed = [*columns.observed, *columns.roles, "pressure", "height", "depth"]
        allowed += [str(header) for header in table.frame.columns]
        for name in options["units"]:
            if name not in allowed:
                raise InputError(f"units names {name!r}; {choices(name, dict.fromkeys(allowed))}")

    def unit(self, name: str, header: Hashable) -> str | None:
        given = self.options["units"]
        return given.get(name) or given.get(str(header)) or self.table.unit(header)

    def numbers(self, header: Hashable, hemispheres: str = "", place: bool = False) -> Floats:
        values = self.table.numbers(header, hemispheres, self.options["missing_values"])
        if place and self.options["missing_values"] is None:
            far = np.abs(values) > 360 if hemispheres else values < -998
            if far.any() and (suspect := far & np.isin(values, MISSING_CODES)).any():
                code = values[suspect.argmax()]
                raise InputError(
                    f"{self.table.where(int(suspect.argmax()))} has {header} = {code:g}, which "
                    f"looks like a code for a missing value; give missing_values=[{code:g}], or "
                    "missing_values=[] if it is real"
                )
        return values


def _positions(reader: _Reader, axes: Sequence[str]) -> dict[str, Floats]:
    table, roles = reader.table, reader.columns.roles
    positions = {}
    for name in axes:
        if name not in roles:
            raise InputError(
                f"reports are placed by {' and '.join(axes)}, but the "
                f"observations have no {name} among {listed(table.frame.columns)}; "
                f"map it with columns={{{name!r}: ...}}"
            )
        values = reader.numbers(roles[name], _HEMISPHERES.get(name, ""), place=name in _HEMISPHERES)
        unit = reader.unit(name, roles[name]) or ""
        if name in _HEMISPHERES:
            values = np.degrees(values) if unit.lower().startswith("rad") else values
            values = -values if unit.lower().endswith(("west", "south", "°w", "°s")) else values
        positions[name] = values
    if "lat" in positions:
        lat = positions["lat"]
        if (beyond := np.abs(lat) > 90 + 1e-5).any():
            raise InputError(
                f"{table.where(int(beyond.argmax()))} has a latitude of {lat[beyond][0]:g}; "
                "latitudes run from -90 to 90. Are latitude and longitude swapped?"
            )
        np.clip(lat, -90, 90, out=lat)
    return positions


def _vertical_columns(reader: _Reader, gridded: Gridded) -> dict[str, tuple[Hashable, float]]:
    """For each kind of level: its column, and the factor that turns it into Pa or m."""
    table, roles = reader.table, reader.columns.roles
    found = {}
    spare = [h for h in table.frame.columns if h not in reader.columns.values.values()]
    for levels in filter(None, (field.levels for field in gridded.state.fields.values())):
        others = (table.find(name, spare) for name in gridded.level_names)
        for kind in levels.kinds:
            header = roles.get(kind)
            if header is None and kind == levels.kind:
                header = roles.get("level", next(others, None))
            if header is not None and kind not in found:
                found[kind] = (
                    header,
                    _to_si(reader, header, levels)
                    if kind == levels.kind
                    else _metres(reader, kind, header),
                )
    if reader.options["operators"] and "height" in roles and "height" not in found:  # for a beam
        found["height"] = roles["height"], _metres(reader, "height", roles["height"])
    ground = roles.get("elevation", None if found else roles.get("height"))
    if ground is not None:
        found["elevation"] = ground, _metres(reader, "elevation", ground)
    return found


def _metres(reader: _Reader, role: str, header: Hashable) -> float:
    return conversion(reader.unit(role, header) or "m", "m", role).scale


def _to_si(reader: _Reader, header: Hashable, levels: Levels) -> float:
    if unit := reader.unit(levels.kind, header):
        return conversion(unit, "Pa" if levels.kind == "pressure" else "m", levels.kind).scale
    if levels.kind == "pressure":
        pascals = reader.numbers(header, place=True) * levels.unit
        pascals, lowest = pascals[np.isfinite(pascals)], levels.values.max() * levels.unit
        if pascals.size and (pascals.max() < lowest / 50 or np.median(pascals) > lowest * 20):
            raise InputError(
                f"the reports' {header} reaches {pascals.max() / levels.unit:g} and the "
                f"background's levels {levels.values.max():g}: Pa against hPa? State the "
                "reports' unit, as in units={'pressure': 'hPa'}"
            )
    return levels.unit


def _values(
    reader: _Reader,
    variables: pd.Categorical,
    rows: Indices,
    targets: Mapping[str, str | None] | None,
) -> tuple[Floats, Floats, Floats, np.ndarray]:
    """Values converted and as given, stated errors, and whether each came with a unit."""
    table, roles = reader.table, reader.columns.roles
    headers = list(reader.columns.values.values()) or [roles["value"]]
    columns = [reader.numbers(header) for header in headers]
    values = np.stack(columns, axis=1).ravel() if len(columns) > 1 else columns[0]
    errors = (
        reader.numbers(roles["error"])[rows] if "error" in roles else np.full(len(rows), np.nan)
    )
    row_units = table.text(roles["units"])[rows] if "units" in roles else None
    as_given, labelled = values, np.zeros(len(rows), bool)

    for code, name in enumerate(variables.categories):
        if targets is not None and name not in targets:
            continue
        mine = variables.codes == code
        own_error = roles.get(f"{name}_error", table.find(f"{name}_error"))
        if own_error is not None:
            errors[mine] = reader.numbers(own_error)[rows[mine]]
        if targets is None:
            continue
        groups = [(reader.unit(name, reader.columns.values.get(name, headers[0])), mine)]
        if row_units is not None:
            groups = [(groups[0][0], mine & row_units.isna())]
            groups += [(unit, mine & (row_units == unit)) for unit in row_units.categories]
        for unit, group in groups:
            if unit and np.isfinite(values[group]).any():
                scale, offset = _conversion(name, unit, targets[name])
                values = values.copy() if values is as_given else values
                values[group] = values[group] * scale + offset
                errors[group] *= scale
                labelled[group] = targets[name] is not None
    return values, as_given, errors, labelled


def _conversion(name: str, unit: str, target: str | None) -> Conversion:
    if target is not None:
        return conversion(unit, target, f"the reports of {name}")
    warn(f"the reports of {name} are in {unit}, but their background has no units; taken as is")
    return Conversion()
