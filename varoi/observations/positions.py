"""Where the reports are."""

from collections.abc import Sequence

import numpy as np

from varoi.arrays import Floats
from varoi.background.projection import Projection, named_crs
from varoi.errors import InputError, listed
from varoi.grids.projected import angles_of
from varoi.notes import use
from varoi.observations.columns import Columns
from varoi.units import conversion

HEMISPHERES = {"lat": "NS", "lon": "EW"}


def read_positions(
    columns: Columns, axes: Sequence[str], own: Projection | None = None
) -> dict[str, Floats]:
    """`own` is the background's projection, in which x and y are unless `crs` says otherwise."""
    table, roles = columns.table, columns.roles
    if "lat" in axes and not {"lat", "lon"} <= set(roles) and {"x", "y"} <= set(roles):
        return _unprojected(columns, own)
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
        use(roles[name], name)
    if "lat" in positions:
        lat = positions["lat"]
        if (beyond := np.abs(lat) > 90 + 1e-5).any():
            raise InputError(
                f"{table.where(int(beyond.argmax()))} has a latitude of {lat[beyond][0]:g}; "
                "latitudes run from -90 to 90. Are latitude and longitude swapped?"
            )
        np.clip(lat, -90, 90, out=lat)
    return positions


def _unprojected(columns: Columns, own: Projection | None) -> dict[str, Floats]:
    from pyproj import Transformer

    given, headers = columns.options["crs"], [columns.roles[name] for name in "xy"]
    if given is None and own is None:
        raise InputError(
            f"the reports have {' and '.join(map(str, headers))} but no lat and lon; name their "
            "system, as in crs='EPSG:32632', or crs='EPSG:4326' if they are degrees"
        )
    crs = own.crs if own and given is None else named_crs(given)
    # Within the grid's own system no change of datum may come between the two.
    target = crs.geodetic_crs if own and crs.equals(own.crs, ignore_axis_order=True) else 4326
    values, axis = [], crs.axis_info[0]
    for name, header in zip("xy", headers, strict=True):
        unit = columns.unit(name, header) or (own.unit if own and given is None else None)
        metres = conversion(unit, "m", name).scale if unit and crs.is_projected else None
        numbers = columns.numbers(header)
        values.append(numbers * metres / axis.unit_conversion_factor if metres else numbers)
        system = "the background's projection" if given is None else crs.name
        use(header, name, f"taken as {unit or axis.unit_name} in {system}")
    # pyproj takes an array of one element for a scalar, so lend it a second.
    lon, lat = Transformer.from_crs(crs, target, always_xy=True).transform(
        np.append(values[0], 0.0), np.append(values[1], 0.0)
    )
    if not isinstance(target, int):
        degrees, meridian = angles_of(crs)
        lat, lon = lat * degrees, lon * degrees + meridian
    wrong = np.isfinite(values[0] + values[1]) & ~(np.abs(lat[:-1]) <= 90)
    if wrong.any():
        raise InputError(
            f"{columns.table.where(int(wrong.argmax()))} lies off the Earth in {crs.name}; check "
            "crs=, and the unit and order of x and y"
        )
    known = np.isfinite(lat[:-1] + lon[:-1])
    return {"lat": np.where(known, lat[:-1], np.nan), "lon": np.where(known, lon[:-1], np.nan)}
