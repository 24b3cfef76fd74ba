"""From a variable's coordinates to its grid."""

import numpy as np
import xarray as xr

from varoi.arrays import Floats
from varoi.background.coordinates import Dimensions, horizontal_coordinates, text_attribute
from varoi.background.missing import masked_values
from varoi.background.projection import GridMapping, crs_of, grid_mapping
from varoi.errors import InputError, listed, number, warn
from varoi.grids import sphere
from varoi.grids.axis import finite
from varoi.grids.base import Grid, SphericalGrid
from varoi.grids.cartesian import CartesianGrid
from varoi.grids.curvilinear import CurvilinearGrid
from varoi.grids.latlon import LatLonGrid
from varoi.grids.points import PointSet
from varoi.grids.projected import ProjectedGrid
from varoi.grids.reduced import ReducedGrid
from varoi.grids.rotated import RotatedGrid
from varoi.units import conversion

Found = dict[str, xr.DataArray]


def horizontal_dimensions(array: xr.DataArray, dataset: xr.Dataset) -> Dimensions:
    """The dimensions that the grid spans, in the grid's own order."""
    found = horizontal_coordinates(array, dataset)
    axes = tuple(found[name].dims[0] for name in "yx" if name in found and found[name].ndim == 1)
    if "lat" in found and "lon" in found:
        dims = tuple(dict.fromkeys(found["lat"].dims + found["lon"].dims))
        if len(dims) <= 2:
            return axes if found["lat"].ndim == 2 and set(axes) == set(dims) else dims
    elif axes and len(set(axes)) == len(axes) and not {"lat", "lon"} & set(found):
        return axes
    raise InputError(
        f"cannot find the grid of {array.name!r} among its coordinates ({listed(array.coords)}); "
        "it needs lat and lon, or x and y, marked by name or by CF attributes"
    )


def find_grid(array: xr.DataArray, dataset: xr.Dataset) -> Grid:
    found, dims = horizontal_coordinates(array, dataset), horizontal_dimensions(array, dataset)
    mapping = grid_mapping(array, dataset)
    has_axes = all(name in found and found[name].ndim == 1 for name in "yx") and len(dims) == 2
    if "lat" not in found:
        if mapping and has_axes:
            return _from_mapping(mapping, found)
        if name := text_attribute(array, "grid_mapping"):
            raise InputError(
                f"the grid mapping {name!r} is not with the background; pass the Dataset"
            )
        axes = {name: found[name] for name in "yx" if name in found}
        return CartesianGrid(
            {name: masked_values(axis) for name, axis in axes.items()}, _cartesian_units(axes)
        )
    if found["lat"].ndim == found["lon"].ndim == 1:
        lat, lon = _degrees(found["lat"]), _degrees(found["lon"])
        if len(dims) == 2:
            return LatLonGrid(lat, lon)
        lat, lon = sphere.checked_latitudes(finite("latitude", lat)), finite("longitude", lon)
        return ReducedGrid.of(lat, lon) or PointSet(lat, lon)
    lat, lon = (_degrees(c.transpose(*dims)) for c in xr.broadcast(found["lat"], found["lon"]))
    if (lat == lat[:, :1]).all() and (lon == lon[:1]).all():
        return LatLonGrid(lat[:, 0], lon[0])
    if mapping and has_axes and (grid := _checked_mapping(mapping, found, lat, lon)):
        return grid
    return CurvilinearGrid(lat, lon)


def _from_mapping(mapping: GridMapping, found: Found) -> SphericalGrid:
    y, x = found["y"], found["x"]
    if mapping.get("grid_mapping_name") == "latitude_longitude":
        return LatLonGrid(_degrees(y), _degrees(x))
    if mapping.get("grid_mapping_name") == "rotated_latitude_longitude":
        pole = [mapping.get(f"grid_north_pole_{k}", np.nan) for k in ("latitude", "longitude")]
        lat, lon = (number("the rotated pole's position", np.ravel(angle)[0]) for angle in pole)
        spin = float(np.ravel(mapping.get("north_pole_grid_longitude", 0))[0])
        return RotatedGrid(LatLonGrid(_degrees(y), _degrees(x)), lat, lon, spin)
    crs = crs_of(mapping)
    if crs.is_geographic:
        return LatLonGrid(_degrees(y), _degrees(x))
    unit_m = crs.axis_info[0].unit_conversion_factor
    return ProjectedGrid(crs, _metres(y) / unit_m, _metres(x) / unit_m)


def _checked_mapping(mapping: GridMapping, found: Found, lat: Floats, lon: Floats) -> Grid | None:
    """The projection's grid, if it agrees with the file's own lat and lon."""
    try:
        grid = _from_mapping(mapping, found)
        turns = np.abs(lat - grid.latitudes) + np.abs((lon - grid.longitudes + 180) % 360 - 180)
        doubted = turns > 1e-4  # 11 m; the rest are spared the trigonometry
        apart = sphere.positions(lat[doubted], lon[doubted]) - grid.positions[doubted.ravel()]
        gap = np.linalg.norm(apart, axis=1).max(initial=0)
        if gap <= 0.05 * grid.spacing_km + 0.01:
            return grid
        cause = f"it puts the nodes up to {gap:,.1f} km from them"
    except InputError as error:
        cause = str(error)
    warn(f"the background's own lat and lon are used, not its grid mapping: {cause}")
    return None


def _metres(axis: xr.DataArray) -> Floats:
    if not (units := text_attribute(axis, "units")):
        warn(f"no 'units' attribute on the background's {axis.name}; taken as m")
    return (
        masked_values(axis) * conversion(units or "m", "m", f"the background's {axis.name}").scale
    )


def _degrees(coordinate: xr.DataArray) -> Floats:
    values, units = masked_values(coordinate), text_attribute(coordinate, "units")
    return np.degrees(values) if units.lower().startswith("rad") else values


def _cartesian_units(axes: dict[str, xr.DataArray]) -> dict[str, float]:
    units = {
        name: text_attribute(axis, "units") or str(axis.name).partition("_")[2]
        for name, axis in axes.items()
    }
    stated = next((unit for unit in units.values() if unit), None)
    if not all(units.values()):
        bare = " and ".join(name for name, unit in units.items() if not unit)
        warn(f"no 'units' attribute on the background's {bare}; taken as {stated or 'km'}")
    return {
        name: conversion(unit or stated or "km", "km", f"the background's {name}").scale
        for name, unit in units.items()
    }
