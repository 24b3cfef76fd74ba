"""The reports' values and stated errors, in the background's units."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from varoi.arrays import Floats, Indices
from varoi.errors import warn
from varoi.observations.columns import Columns
from varoi.observations.wind import components
from varoi.units import Conversion, conversion


class Target(NamedTuple):
    """What a variable's reports must be turned into."""

    units: str | None
    attrs: Mapping[str, object]  # of the background's variable; empty for an operator


def read_values(
    columns: Columns,
    variables: pd.Categorical,
    rows: Indices,
    targets: Mapping[str, Target] | None,
) -> tuple[Floats, Floats, Floats, np.ndarray]:
    """Values converted and as given, stated errors, and whether each came with a unit."""
    table, roles = columns.table, columns.roles
    headers = list(columns.values.values()) or [roles["value"]]
    each = [columns.numbers(h) for h in headers[: -2 if columns.vector else None]]
    if columns.vector:
        each += components(table, roles["speed"], roles["direction"], columns.options)
    values = np.stack(each, axis=1).ravel() if len(each) > 1 else each[0]
    errors = (
        columns.numbers(roles["error"])[rows] if "error" in roles else np.full(len(rows), np.nan)
    )
    row_units = table.text(roles["units"])[rows] if "units" in roles else None
    as_given, labelled = values, np.zeros(len(rows), bool)

    for code, name in enumerate(variables.categories):
        if targets is not None and name not in targets:
            continue
        mine = variables.codes == code
        own_error = roles.get(f"{name}_error", table.find(f"{name}_error"))
        if own_error is not None:
            errors[mine] = columns.numbers(own_error)[rows[mine]]
        if targets is None:
            continue
        speed = columns.options["units"].get("speed") if name in (columns.vector or ()) else None
        groups = [(speed or columns.unit(name, columns.values.get(name, headers[0])), mine)]
        if row_units is not None:
            groups = [(groups[0][0], mine & row_units.isna())]
            groups += [(unit, mine & (row_units == unit)) for unit in row_units.categories]
        for unit, group in groups:
            if unit and np.isfinite(values[group]).any():
                scale, offset = _conversion(name, unit, targets[name].units)
                values = values.copy() if values is as_given else values
                values[group] = values[group] * scale + offset
                errors[group] *= scale
                labelled[group] = targets[name].units is not None
    return values, as_given, errors, labelled


def _conversion(name: str, unit: str, target: str | None) -> Conversion:
    if target is not None:
        return conversion(unit, target, f"the reports of {name}")
    warn(f"the reports of {name} are in {unit}, but their background has no units; taken as is")
    return Conversion()
