"""From a variable's coordinates to its grid."""

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from varoi.arrays import Floats
from varoi.background.coordinates import (
    Dimensions,
    horizontal_coordinates,
    role_by_name,
    text_attribute,
)
from varoi.background.missing import masked_values
from varoi.background.projection import GridMapping, crs_of, fitted_to_axes, grid_mapping
from varoi.errors import InputError, listed, number, warn
from varoi.grids import sphere
from varoi.grids.axis import finite
from varoi.grids.base import Grid, SphericalGrid
from varoi.grids.cartesian import CartesianGrid
from varoi.grids.curvilinear import CurvilinearGrid
from varoi.grids.faces import FacedGrid
from varoi.grids.latlon import LatLonGrid
from varoi.grids.points import PointSet
from varoi.grids.projected import ProjectedGrid, angles_of
from varoi.grids.reduced import ReducedGrid
from varoi.grids.rotated import RotatedGrid
from varoi.notes import note
from varoi.units import conversion

if TYPE_CHECKING:
    from pyproj import CRS

Found = dict[str, xr.DataArray]
_POINTERS = ("associated_files", "grid_file_uri", "gridspec_file", "grd_file", "grid_file")


def horizontal_dimensions(array: xr.DataArray, dataset: xr.Dataset) -> Dimensions:
    """The dimensions that the grid spans, in the grid's own order."""
    found = horizontal_coordinates(array, dataset)
    axes = tuple(found[name].dims[0] for name in "yx" if name in found and found[name].ndim == 1)
    if "lat" in found and "lon" in found:
        dims = tuple(dict.fromkeys(found["lat"].dims + found["lon"].dims))
        if len(dims) <= 2 or found["lat"].ndim == found["lon"].ndim == len(dims):
            return axes if found["lat"].ndim == 2 and set(axes) == set(dims) else dims
    elif axes and len(set(axes)) == len(axes) and not {"lat", "lon"} & set(found):
        return axes
    raise InputError(
        f"cannot find the grid of {array.name!r} among its coordinates ({listed(array.coords)}); "
        "it needs lat and lon, or x and y, marked by name or by CF attributes. "
        + (whereabouts(array, dataset) or "If another file holds them, give it as grid=")
    )


def absent_positions(array: xr.DataArray, dataset: xr.Dataset) -> list[str]:
    """The latitudes and longitudes that a variable names, and its file lacks."""
    named = [n for n in text_attribute(array, "coordinates").split() if n not in dataset.variables]
    return [n for n in named if {role_by_name(n), role_by_name(n[1:])} & {"lat", "lon"}]


def whereabouts(array: xr.DataArray, dataset: xr.Dataset) -> str:
    """What the file says of positions that it does not hold, with the mend; or nothing."""
    absent = absent_positions(array, dataset)
    if (mesh := text_attribute(array, "mesh")) and mesh not in dataset.variables:
        absent.append(mesh)
    attributes = dataset.attrs | array.attrs
    clues = [f"{array.name} names {listed(absent)}, which the file lacks"] if absent else []
    clues += [f"its {key} is {attributes[key]!s:.200}" for key in _POINTERS if key in attributes]
    return f"{'; '.join(clues)}; give the file with the positions as grid=" if clues else ""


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
        lat, lon = degrees_of(found["lat"]), degrees_of(found["lon"])
        if mapping and _has_own_meridian(mapping) and (crs := crs_of(mapping)).is_geographic:
            lat, lon = _from_greenwich(crs, lat, lon)
        if len(dims) == 2:
            return LatLonGrid(lat, lon)
        lat, lon = sphere.checked_latitudes(finite("latitude", lat)), finite("longitude", lon)
        return ReducedGrid.of(lat, lon) or PointSet(lat, lon)
    lat, lon = (degrees_of(c.transpose(*dims)) for c in xr.broadcast(found["lat"], found["lon"]))
    if len(dims) == 3:
        return FacedGrid(lat, lon)
    if (lat == lat[:, :1]).all() and (lon == lon[:1]).all():
        return LatLonGrid(lat[:, 0], lon[0])
    if mapping and has_axes and (grid := _checked_mapping(mapping, found, lat, lon)):
        return grid
    return CurvilinearGrid(lat, lon)


def _from_mapping(mapping: GridMapping, found: Found) -> SphericalGrid:
    y, x = found["y"], found["x"]
    if mapping.get("grid_mapping_name") == "latitude_longitude" and not _has_own_meridian(mapping):
        return LatLonGrid(degrees_of(y), degrees_of(x))
    if mapping.get("grid_mapping_name") == "rotated_latitude_longitude":
        pole = [mapping.get(f"grid_north_pole_{k}", np.nan) for k in ("latitude", "longitude")]
        lat, lon = (number("the rotated pole's position", np.ravel(angle)[0]) for angle in pole)
        spin = float(np.ravel(mapping.get("north_pole_grid_longitude", 0))[0])
        return RotatedGrid(LatLonGrid(degrees_of(y), degrees_of(x)), lat, lon, spin)
    crs = crs_of(mapping)
    if crs.is_geographic:
        return LatLonGrid(*_from_greenwich(crs, degrees_of(y), degrees_of(x)))
    crs, metres = fitted_to_axes(mapping, crs, y, x)
    return ProjectedGrid(crs, masked_values(y) * metres[0], masked_values(x) * metres[1])


def _has_own_meridian(mapping: GridMapping) -> bool:
    return bool(np.any(mapping.get("longitude_of_prime_meridian", 0)))


def _from_greenwich(crs: "CRS", lat: Floats, lon: Floats) -> tuple[Floats, Floats]:
    degrees, meridian = angles_of(crs)
    if meridian:
        note("grid", f"longitudes count from {meridian:.6g}°E, in {crs.axis_info[0].unit_name}")
    return lat * degrees, lon * degrees + meridian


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


def degrees_of(coordinate: xr.DataArray) -> Floats:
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
