"""From a variable's coordinates to its grid."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from varoi.arrays import Floats
from varoi.errors import InputError, listed, warn
from varoi.grids import sphere
from varoi.grids.base import Grid
from varoi.grids.cartesian import CartesianGrid
from varoi.grids.latlon import LatLonGrid
from varoi.grids.projected import ProjectedGrid
from varoi.io.coordinates import horizontal_coordinates, text_attribute
from varoi.io.projection import crs_of, grid_mapping
from varoi.units import conversion


def find_grid(array: xr.DataArray, dataset: xr.Dataset) -> tuple[Grid, tuple[Hashable, ...]]:
    """The horizontal grid, and the dimensions that it spans in the grid's own order."""
    found = horizontal_coordinates(array, dataset)
    lat, lon = found.get("lat"), found.get("lon")
    if lat is not None and lon is not None and lat.ndim == lon.ndim == 1 and lat.dims != lon.dims:
        return LatLonGrid(degrees(lat), degrees(lon)), lat.dims + lon.dims
    mapping = grid_mapping(array, dataset)
    if mapping and all(name in found and found[name].ndim == 1 for name in "yx"):
        return _projected(mapping, found), found["y"].dims + found["x"].dims
    if lat is None and lon is None and not text_attribute(array, "grid_mapping"):
        axes = {name: found[name] for name in "yx" if name in found and found[name].ndim == 1}
        dims = tuple(axis.dims[0] for axis in axes.values())
        if axes and len(set(dims)) == len(dims):
            values = {name: _floats(axis) for name, axis in axes.items()}
            return CartesianGrid(values, _cartesian_units(axes)), dims
    raise InputError(
        f"cannot find the grid of {array.name!r} among its coordinates ({listed(array.coords)}); "
        "it needs lat and lon, or x and y, marked by name or by CF attributes"
    )


def _projected(mapping: dict[str, Any], found: dict[str, xr.DataArray]) -> Grid:
    crs, y, x = crs_of(mapping), found["y"], found["x"]
    unit_m = crs.axis_info[0].unit_conversion_factor
    grid = ProjectedGrid(crs, *(_metres(axis) / unit_m for axis in (y, x)))
    if "lat" in found and "lon" in found:
        own = (degrees(found[name].transpose(*y.dims, *x.dims)) for name in ("lat", "lon"))
        gaps = np.linalg.norm(sphere.positions(*own).reshape(-1, 3) - grid.positions, axis=1)
        if (gap := np.nanmax(gaps)) > 0.05 * grid.spacing_km + 0.01:
            raise InputError(
                f"the background's grid mapping puts its nodes up to {gap:,.1f} km from its own "
                "lat and lon; correct the one that is wrong"
            )
    return grid


def _metres(axis: xr.DataArray) -> Floats:
    if not (units := text_attribute(axis, "units")):
        warn(f"no 'units' attribute on the background's {axis.name}; taken as m")
    return _floats(axis) * conversion(units or "m", "m", f"the background's {axis.name}").scale


def _floats(coordinate: xr.DataArray) -> Floats:
    return np.array(coordinate.values, dtype=np.float64)


def degrees(coordinate: xr.DataArray) -> Floats:
    in_radians = text_attribute(coordinate, "units").lower().startswith("rad")
    return np.degrees(_floats(coordinate)) if in_radians else _floats(coordinate)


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
