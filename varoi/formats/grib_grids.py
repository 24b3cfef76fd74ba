"""From a GRIB message's run of values to rows and columns, with a CF grid mapping."""

import re
from typing import NamedTuple

import numpy as np
import xarray as xr

from varoi.arrays import Floats
from varoi.formats.grib_names import Message, number_of
from varoi.notes import note

_REGULAR = ("regular_ll", "regular_gg")
_IN_ROWS_TO_CFGRIB = ("regular", "rotated", "lambert", "albers", "polar_stereographic")


class _Plane(NamedTuple):
    """A projection, and the nodes' coordinates in it."""

    mapping: dict[str, object]
    y: Floats
    x: Floats
    latitudes: Floats
    longitudes: Floats


def on_its_grid(array: xr.DataArray, message: Message) -> xr.DataArray:
    """`array` ends in the dimension "values", which stays if the grid has no rows and columns."""
    rows, columns = (int(number_of(message, key) or 0) for key in ("Ny", "Nx"))
    if rows * columns != array.sizes["values"] or "latitude" not in array.coords:
        return array
    by_column = bool(message.get("jPointsAreConsecutive"))
    order = np.arange(rows * columns).reshape((columns, rows) if by_column else (rows, columns))
    if message.get("alternativeRowScanning"):
        note("GRIB", "every second row is stored backwards, and was turned round")
        order[1::2] = order[1::2, ::-1].copy()
    values = array.values
    if by_column or message.get("alternativeRowScanning"):
        values = values[..., order.T if by_column else order]
    values = values.reshape(*array.shape[:-1], rows, columns)

    lat, lon = (array[name].variable for name in ("latitude", "longitude"))
    # Positions never alternate, and only on lat-lon grids do they follow the columns.
    follows = by_column and str(message["gridType"]).endswith(("_ll", "_gg"))
    lats, lons = (
        v.values.reshape(columns, rows).T if follows else v.values.reshape(rows, columns)
        for v in (lat, lon)
    )
    coords: dict = {name: c.variable for name, c in array.coords.items() if "values" not in c.dims}
    attributes, dims = dict(array.attrs), ("y", "x")
    if message["gridType"] in _REGULAR:
        dims = ("latitude", "longitude")
        falling = {"stored_direction": "decreasing"} if lats[0, 0] > lats[-1, 0] else {}
        coords["latitude"] = ("latitude", lats[:, 0].copy(), lat.attrs | falling)
        coords["longitude"] = ("longitude", lons[0].copy(), lon.attrs)
    else:
        if plane := _verified_plane(message, lats, lons):
            lats, lons = plane.latitudes, plane.longitudes
            coords |= _axes(plane)
            attributes["grid_mapping"] = "crs"
        elif message["gridType"] == "space_view" and (space := (lats == 0) & (lons == 0)).sum() > 1:
            lats, lons, values = (np.where(space, np.nan, a) for a in (lats, lons, values))
        coords |= {"latitude": (dims, lats, lat.attrs), "longitude": (dims, lons, lon.attrs)}
    return xr.DataArray(values, coords, (*array.dims[:-1], *dims), attrs=attributes)


def stays_flat(placed: xr.DataArray, run: xr.DataArray, message: Message) -> bool:
    """Whether cfgrib gives this grid without its rows, but with each value in its right place."""
    if "x" not in placed.dims or str(message["gridType"]).startswith(_IN_ROWS_TO_CFGRIB):
        return False
    pairs = [(placed, run), *((placed[name], run[name]) for name in ("latitude", "longitude"))]
    return not message.get("alternativeRowScanning") and all(
        np.array_equal(np.ravel(ours), np.ravel(theirs), equal_nan=True) for ours, theirs in pairs
    )


def _axes(plane: _Plane) -> dict[str, tuple]:
    rotated = plane.mapping["grid_mapping_name"] == "rotated_latitude_longitude"
    coords: dict[str, tuple] = {"crs": ((), np.int32(0), plane.mapping)}
    for axis, values, angle in (("y", plane.y, "latitude"), ("x", plane.x, "longitude")):
        name = f"grid_{angle}" if rotated else f"projection_{axis}_coordinate"
        units = "degrees" if rotated else "m"
        coords[axis] = (axis, values, {"standard_name": name, "units": units, "axis": axis.upper()})
    return coords


def _verified_plane(message: Message, lats: Floats, lons: Floats) -> _Plane | None:
    """The message's projection, if it puts the nodes where eccodes does."""
    from pyproj.exceptions import ProjError

    if min(lats.shape) < 2:
        return None
    signs = (
        1 if message.get("jScansPositively") else -1,
        -1 if message.get("iScansNegatively") else 1,
    )
    try:
        if (plane := _plane(message, lats.shape, signs)) is None:
            return None
        if _agrees(plane, lats, lons):
            return plane._replace(latitudes=lats, longitudes=lons)
        # On some projections eccodes steps east and north, whichever way the message scans.
        forward = _plane(message, lats.shape, (1, 1))
        if forward and _agrees(forward, lats, lons):
            note("GRIB", "positions follow the scanning mode from the first point")
            return plane
    except (ProjError, KeyError, RuntimeError):
        return None
    note("GRIB", "the projection disagrees with the nodes' lat and lon, so it is left out")
    return None


def _agrees(plane: _Plane, lats: Floats, lons: Floats) -> bool:
    """To a hundredth of a cell."""

    def apart(lat: Floats, lon: Floats, other_lat: Floats, other_lon: Floats) -> Floats:
        east = ((lon - other_lon + 180) % 360 - 180) * np.cos(np.radians(lat))
        return np.hypot(lat - other_lat, east)

    cell = np.median(apart(lats[0], lons[0], lats[1], lons[1]))
    return bool(apart(lats, lons, plane.latitudes, plane.longitudes).max() < 0.01 * cell)


def _plane(message: Message, shape: tuple[int, ...], signs: tuple[int, int]) -> _Plane | None:
    import pyproj

    def degrees(key: str) -> float:
        return number_of(message, f"{key}InDegrees") or 0.0

    lat, lon = degrees("latitudeOfFirstGridPoint"), degrees("longitudeOfFirstGridPoint")
    if message["gridType"] == "rotated_ll":
        crs = pyproj.CRS.from_cf(
            {
                "grid_mapping_name": "rotated_latitude_longitude",
                "grid_north_pole_latitude": -degrees("latitudeOfSouthernPole"),
                "grid_north_pole_longitude": degrees("longitudeOfSouthernPole") % 360 - 180,
                "earth_radius": number_of(message, "radius") or 6371229.0,
                "longitude_of_prime_meridian": 0.0,
            }
        )
        span = signs[1] * (signs[1] * (degrees("longitudeOfLastGridPoint") - lon) % 360)
        y = np.linspace(lat, degrees("latitudeOfLastGridPoint"), shape[0])
        x = (lon + 180) % 360 - 180 + np.linspace(0, span, shape[1])
        earth = crs.source_crs
    else:
        steps = [
            number_of(message, f"D{a}InMetres") or number_of(message, f"D{b}InMetres") or 0.0
            for a, b in ("yj", "xi")
        ]
        if not all(steps):
            return None
        text = str(message["projString"])
        if message["gridType"] == "mercator":  # so that no grid meets the map's edge
            text = re.sub(r"\+lon_0=\S+", f"+lon_0={_middle_meridian(message, lon)}", text)
        crs = pyproj.CRS(text)
        x0, y0 = pyproj.Proj(crs)(lon, lat)
        y = y0 + signs[0] * steps[0] * np.arange(shape[0])
        x = x0 + signs[1] * steps[1] * np.arange(shape[1])
        earth = crs.geodetic_crs
    to_earth = pyproj.Transformer.from_crs(crs, earth, always_xy=True)
    lons, lats = to_earth.transform(*np.meshgrid(x, y))
    # GRIB names no datum, and CF wants all such names or none.
    mapping = {k: v for k, v in crs.to_cf().items() if k == "grid_mapping_name" or "name" not in k}
    if mapping.get("grid_mapping_name") == "polar_stereographic":  # CF needs it; pyproj omits it
        pole = np.copysign(90.0, mapping.get("standard_parallel", lat))
        mapping.setdefault("latitude_of_projection_origin", pole)
    return _Plane(mapping, y, x, lats, lons % 360) if "grid_mapping_name" in mapping else None


def _middle_meridian(message: Message, first: float) -> float:
    last = number_of(message, "longitudeOfLastGridPointInDegrees") or 0.0
    west, east = (last, first) if message.get("iScansNegatively") else (first, last)
    return round((west + (east - west) % 360 / 2 + 180) % 360 - 180, 3)
