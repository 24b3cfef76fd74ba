"""From a variable's coordinates to its grid."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from varoi.arrays import Floats
from varoi.errors import InputError, listed, warn
from varoi.grids.base import Grid
from varoi.grids.cartesian import CartesianGrid
from varoi.grids.latlon import LatLonGrid
from varoi.io.coordinates import horizontal_coordinates, text_attribute
from varoi.units import conversion


def find_grid(array: xr.DataArray, dataset: xr.Dataset) -> tuple[Grid, tuple[Hashable, ...]]:
    """The horizontal grid, and the dimensions that it spans in the grid's own order."""
    found = horizontal_coordinates(array, dataset)
    lat, lon = found.get("lat"), found.get("lon")
    if lat is not None and lon is not None:
        if lat.ndim == lon.ndim == 1 and lat.dims != lon.dims:
            return LatLonGrid(degrees(lat), degrees(lon)), lat.dims + lon.dims
    elif lat is None and lon is None and not text_attribute(array, "grid_mapping"):
        axes = {name: found[name] for name in "yx" if name in found and found[name].ndim == 1}
        dims = tuple(axis.dims[0] for axis in axes.values())
        if axes and len(set(dims)) == len(dims):
            values = {name: _floats(axis) for name, axis in axes.items()}
            return CartesianGrid(values, _cartesian_units(axes)), dims
    raise InputError(
        f"cannot find the grid of {array.name!r} among its coordinates ({listed(array.coords)}); "
        "it needs lat and lon, or x and y, marked by name or by CF attributes"
    )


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
