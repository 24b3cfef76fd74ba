"""The analysis as a raster: evenly spaced, north up, in the units of its coordinate system."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from varoi.background.coordinates import horizontal_coordinates, text_attribute
from varoi.background.projection import crs_of, grid_mapping, named_crs
from varoi.errors import InputError
from varoi.formats.dates import is_time
from varoi.formats.files import PathLike
from varoi.formats.raster import Footprint, write_raster
from varoi.units import conversion

if TYPE_CHECKING:
    from pyproj import CRS

FORMAT_VERSION = 1


def _no_raster(cause: str) -> InputError:
    return InputError(f"a GeoTIFF cannot hold this grid, since {cause}; write netCDF (.nc)")


def raster_layout(dataset: xr.Dataset, name: str) -> tuple[Footprint, dict[str, np.ndarray]]:
    """The frame, and the order of the rows and of the columns by their dimensions."""
    found = horizontal_coordinates(dataset[name], dataset)
    mapping = grid_mapping(dataset[name], dataset)
    crs = crs_of(mapping) if mapping else None

    def are_axes(*roles: str) -> bool:
        return len({found[r].dims for r in roles if r in found and found[r].ndim == 1}) == 2

    if geographic := are_axes("lon", "lat"):
        x, y = found["lon"], found["lat"]
        east, north = np.unwrap(x.values.astype(float), period=360), y.values.astype(float)
        plain = crs and crs.is_geographic and not crs.is_derived
        crs = crs if crs and plain and _counts_from_greenwich(crs) else named_crs(4326)
        east -= 360 * (east.min() >= 180)
        if east.max() > 180 and np.isclose(np.ptp(east) * len(east) / (len(east) - 1), 360):
            east = (east + 180) % 360 - 180  # as maps show the globe
    elif not are_axes("x", "y") or (crs is None and "lat" in found):
        raise _no_raster("it has neither axes of lat and lon nor those of a stated projection")
    elif crs and crs.is_geographic:
        raise _no_raster("its pole is rotated")
    else:
        x, y = found["x"], found["y"]
        east, north = (_in_units_of(crs, axis, mapping or {}) for axis in (x, y))
    if crs and not geographic and "lat" in found and "lon" in found:
        _check_positions(crs, x.copy(data=east), y.copy(data=north), found["lon"], found["lat"])
    width, height = _step(east, x), _step(north, y)
    frame = Footprint(crs, east.min() - width / 2, north.max() + height / 2, width, height)
    return frame, {str(y.dims[0]): np.argsort(-north), str(x.dims[0]): np.argsort(east)}


def _counts_from_greenwich(crs: "CRS") -> bool:
    return crs.prime_meridian is None or crs.prime_meridian.longitude == 0


def _in_units_of(crs: "CRS | None", axis: xr.DataArray, mapping: dict) -> np.ndarray:
    values, units = axis.values.astype(float), text_attribute(axis, "units")
    if crs is None or not units:
        return values
    if "rad" in units and "perspective_point_height" in mapping:  # a satellite's scan angles
        metres = conversion(units, "rad", str(axis.name)).scale
        metres *= float(mapping["perspective_point_height"])
    else:
        metres = conversion(units, "m", f"the background's {axis.name}").scale
    return values * metres / crs.axis_info[0].unit_conversion_factor


def _check_positions(
    crs: "CRS", x: xr.DataArray, y: xr.DataArray, lon: xr.DataArray, lat: xr.DataArray
) -> None:
    from pyproj import Transformer

    some = {axis.dims[0]: slice(None, None, axis.size // 20 + 1) for axis in (x, y)}
    arrays = xr.broadcast(*(a.isel(some, missing_dims="ignore") for a in (x, y, lon, lat)))
    east, north, lons, lats = (array.values for array in arrays)
    base = crs.geodetic_crs
    degrees = base if base and _counts_from_greenwich(base) else "EPSG:4326"
    placed = Transformer.from_crs(degrees, crs, always_xy=True).transform(lons, lats)
    apart = np.hypot(placed[0] - east, placed[1] - north)
    if (apart[np.isfinite(apart)] > _step(x.values, x)).any():
        raise _no_raster("its projection and its lat and lon disagree")


def _step(values: np.ndarray, axis: xr.DataArray) -> float:
    if len(values) < 2:
        raise _no_raster(f"one {axis.name} gives no pixel size")
    even, step = np.linspace(values.min(), values.max(), len(values), retstep=True)
    if not np.abs(np.sort(values) - even).max() <= 0.02 * step:
        raise _no_raster(f"its {axis.name} is not evenly spaced")
    return float(step)


def write_geotiff(
    dataset: xr.Dataset, names: list[str], path: PathLike, inputs: Iterable[Path]
) -> None:
    """A band for each level and time of these variables."""
    frame, order = raster_layout(dataset, names[0])
    fields = {}
    for name in names:
        field = dataset[name].isel(order).transpose(..., *order)
        dates = [n for n, c in field.coords.items() if not c.ndim and is_time(c)]
        valid = [n for n in ("valid_time", "time") if n in dates][:1]
        fields[name] = field.expand_dims(valid) if valid else field
    tags = {k: str(v) for k, v in dataset.attrs.items() if k.startswith(("varoi_", "history"))}
    write_raster(fields, frame, tags | {"varoi_format_version": str(FORMAT_VERSION)}, path, inputs)
