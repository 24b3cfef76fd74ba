"""Where the reports are."""

from collections.abc import Sequence

import numpy as np

from varoi.arrays import Floats
from varoi.errors import InputError, listed
from varoi.observations.columns import Columns

HEMISPHERES = {"lat": "NS", "lon": "EW"}


def read_positions(columns: Columns, axes: Sequence[str]) -> dict[str, Floats]:
    table, roles = columns.table, columns.roles
    positions = {}
    for name in axes:
        if name not in roles:
            raise InputError(
                f"reports are placed by {' and '.join(axes)}, but the "
                f"observations have no {name} among {listed(table.frame.columns)}; "
                f"map it with columns={{{name!r}: ...}}"
            )
        values = columns.numbers(roles[name], HEMISPHERES.get(name, ""), place=name in HEMISPHERES)
        unit = columns.unit(name, roles[name]) or ""
        if name in HEMISPHERES:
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
