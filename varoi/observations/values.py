"""The reports' values and stated errors, in the background's units."""

from collections.abc import Hashable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from varoi import notes
from varoi.arrays import Flags, Floats, Indices
from varoi.errors import warn
from varoi.formats.spelling import split_unit
from varoi.observations.columns import Columns
from varoi.observations.reports import UnitSource
from varoi.observations.wind import components
from varoi.quantities import Change, Quantity, change
from varoi.units import canonical


class Target(NamedTuple):
    """What a variable's reports must be turned into."""

    units: str | None
    attrs: Mapping[str, object]  # of the background's variable; empty for an operator


def read_values(
    columns: Columns,
    variables: pd.Categorical,
    rows: Indices,
    targets: Mapping[str, Target] | None,
) -> tuple[Floats, Floats, Floats, np.ndarray, Flags]:
    """Values converted and as given, stated errors, each `UnitSource`, and `error_has_unit`."""
    roles = columns.roles
    headers = list(columns.values.values()) or [roles["value"]]
    each = [columns.numbers(h) for h in headers[: -2 if columns.vector else None]]
    if columns.vector:
        eastward = (targets or {}).get(columns.vector[0], Target(None, {}))
        marked = f"{eastward.attrs.get('standard_name') or columns.vector[0]}"
        each += components(
            columns.table, roles["speed"], roles["direction"], columns.options, marked
        )
    as_given = np.stack(each, axis=1).ravel() if len(each) > 1 else each[0]
    errors = (
        columns.numbers(roles["error"])[rows] if "error" in roles else np.full(len(rows), np.nan)
    )
    values, labels = as_given, np.full(len(rows), UnitSource.NONE, np.int8)
    transform, has_unit = columns.options["transform"], np.zeros(len(rows), bool)

    for code, name in enumerate(variables.categories):
        if targets is not None and name not in targets:
            continue
        mine, header = variables.codes == code, columns.values.get(name, headers[0])
        error_header, error_unit = _read_errors(columns, name, header, errors, mine, rows)
        if targets is None:
            notes.use(header, f"values of {name}")
            continue
        target = targets[name]
        transformed = transform.get(name) if isinstance(transform, Mapping) else transform
        # An error is in transformed units, whatever the reports came in, unless it names its own.
        plain = canonical(error_unit or "1") == "dimensionless"
        has_unit[mine] = bool(transformed) and not plain
        speed = columns.options["units"].get("speed") if name in (columns.vector or ()) else None
        stated = speed or columns.given_unit(name, header)
        for unit, group in by_unit(columns, header, stated, rows, mine):
            if not (unit and np.isfinite(as_given[group]).any()):
                taken = f"no unit; taken as {target.units}" if target.units else "no unit"
                notes.use(header, f"values of {name}", "" if unit else taken)
                found = Change()
            else:
                found = _change(columns, name, header, unit, target, bool(stated))
                values = values.copy() if values is as_given else values
                values[group] = _converted(as_given[group], found, unit)
                if target.units is not None:
                    labels[group] = UnitSource.STATED if stated else UnitSource.IN_THE_FILE
            if error_header is not None and not (transformed and plain):
                slope = found.scale / (1 + found.bend * np.nan_to_num(as_given[group])) ** 2
                own = _error_scale(name, error_header, error_unit, unit, target, values[group])
                errors[group] *= slope if own is None else own
    return values, as_given, errors, labels, has_unit


def by_unit(
    columns: Columns,
    header: Hashable,
    stated: str | None,
    rows: Indices,
    mine: Flags,
) -> list[tuple[str | None, Flags]]:
    """`units=` beats a column of units, which beats the header."""
    if (by_row := columns.unit_column(header)) is not None:
        notes.use(by_row, "units", "overridden by units=" if stated else "")
    if stated or by_row is None:
        return [(stated or columns.table.unit(header), mine)]
    row_units = columns.table.text(by_row)[rows]
    units = [*row_units.categories, columns.table.unit(header)]  # a blank has the code −1
    codes = row_units.codes
    return [(units[code], mine & (codes == code)) for code in pd.unique(codes[mine])]


def _change(
    columns: Columns, name: str, header: Hashable, unit: str, target: Target, stated: bool
) -> Change:
    role, shown = f"values of {name}", f"{unit}, by units=," if stated else unit
    if target.units is None:
        warn(f"the reports of {name} are in {unit}, but their background has no units; taken as is")
        notes.use(header, role, f"{shown} taken as is: the background has no units")
        return Change()
    source = Quantity(split_unit(header)[0], str(unit), columns.table.attrs.get(header, {}))
    found = change(source, Quantity(name, target.units, target.attrs), f"the reports of {name}")
    same = found[:2] == (1, 0) and not found.bend and canonical(unit) == canonical(target.units)
    as_headed = "" if shown == columns.table.unit(header) else shown.rstrip(",")
    notes.use(header, role, as_headed if same else f"{shown} to {target.units}: {found}")
    if canonical(unit) == "okta":
        notes.use(header, role, "9 oktas, a hidden sky, is missing")
    return found


def _converted(given: Floats, found: Change, unit: str) -> Floats:
    if canonical(unit) == "okta":
        given = np.where(given == 9, np.nan, given)
    return (given / (1 + found.bend * given) if found.bend else given) * found.scale + found.offset


def _read_errors(
    columns: Columns, name: str, header: Hashable, errors: Floats, mine: Flags, rows: Indices
) -> tuple[Hashable | None, str | None]:
    """Fill in a variable's own errors. Gives the column that serves it, and that column's unit."""
    table, roles = columns.table, columns.roles
    own = roles.get(f"{name}_error", table.find(f"{name}_error"))
    if own is not None:
        errors[mine] = columns.numbers(own)[rows[mine]]
        notes.use(own, f"error of {name}")
        return own, columns.unit(f"{name}_error", own)
    if "error" in roles:
        notes.use(roles["error"], "error")
        return roles["error"], columns.unit("error", roles["error"])
    for other in table.attribute(header, "ancillary_variables").split():
        if table.attribute(other, "standard_name").endswith("standard_error"):
            remark = f"{other} has its standard error; use it with columns={{'error': {other!r}}}"
            notes.use(header, f"values of {name}", remark)
    return None, None


def _error_scale(
    name: str, header: Hashable, own: str | None, unit: str | None, target: Target, values: Floats
) -> Floats | float | None:
    """For errors with a unit of their own; None for those that go as their values do."""
    if not own or target.units is None or canonical(own) == canonical(unit or ""):
        return None
    role = notes.current().role_of(header) or "error"
    if canonical(own) == "percent" and not _is_a_share(unit or target.units):
        notes.use(header, role, "a percentage of the value")
        return np.abs(values) / 100
    source, end = Quantity(name, str(own)), Quantity(name, target.units, target.attrs)
    scale = change(source, end, f"the errors of {name}").scale
    notes.use(header, role, f"{own} to {target.units}: {Change(scale)}")
    return scale


def _is_a_share(unit: str) -> bool:
    return canonical(unit) in ("percent", "dimensionless", "okta", "m**3 m**-3")
