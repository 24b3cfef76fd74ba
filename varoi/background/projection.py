"""A CF grid mapping as a pyproj CRS."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from varoi.background.coordinates import horizontal_coordinates, text_attribute
from varoi.background.missing import masked_values
from varoi.errors import InputError, warn
from varoi.notes import note
from varoi.units import conversion, find_conversion

if TYPE_CHECKING:
    from pyproj import CRS

GridMapping = dict[str, ArrayLike]
_WKT = {"crs_wkt", "spatial_ref"}
_FARTHEST_M = 2e7  # from a projection's origin


def is_mapping(variable: xr.Variable) -> bool:
    return "grid_mapping_name" in variable.attrs or "crs_wkt" in variable.attrs


def grid_mapping(array: xr.DataArray, dataset: xr.Dataset) -> GridMapping | None:
    """The attributes of the variable's grid mapping, if it has one."""
    named = text_attribute(array, "grid_mapping").replace(":", " ").split()[:1]
    described = [name for name, v in dataset.variables.items() if is_mapping(v)]
    for name in named or (described if len(described) == 1 else []):
        if name in dataset.variables:
            return dict(dataset[name].attrs)
    return None


def crs_of(mapping: GridMapping) -> "CRS":
    from pyproj import CRS
    from pyproj.exceptions import CRSError

    mapping = dict(mapping)
    if not {"semi_minor_axis", "inverse_flattening"} & {k for k, v in mapping.items() if np.any(v)}:
        if "semi_major_axis" in mapping:  # alone it means a sphere, but pyproj ignores it
            mapping["earth_radius"] = mapping.pop("semi_major_axis")
        mapping.pop("inverse_flattening", None)
    if {"earth_radius", "semi_major_axis"} & set(mapping) and "prime_meridian_name" not in mapping:
        mapping.setdefault("longitude_of_prime_meridian", 0.0)  # or pyproj searches for Greenwich
    if mapping.get("grid_mapping_name") == "lambert_conformal_conic":
        # With one standard parallel pyproj ignores the origin's latitude; with two it does not.
        parallels = np.ravel(mapping.get("standard_parallel", []))
        if len(parallels) == 1 and "latitude_of_projection_origin" in mapping:
            mapping["standard_parallel"] = [float(parallels[0])] * 2
    try:
        return CRS.from_cf(mapping)
    except (CRSError, KeyError, ValueError, TypeError) as error:
        raise InputError(
            f"cannot make a projection of the grid mapping {mapping.get('grid_mapping_name')!r} "
            f"({error}); complete its CF attributes, or give the background 2-D lat and lon"
        ) from None


class Projection(NamedTuple):
    crs: "CRS"
    unit: str | None  # of the background's x and y


def projection_of(array: xr.DataArray, dataset: xr.Dataset) -> Projection | None:
    """Of a variable that has a grid mapping in metres or the like."""
    mapping, found = grid_mapping(array, dataset), horizontal_coordinates(array, dataset)
    if not mapping or not (crs := crs_of(mapping)).is_projected:
        return None
    if not {"x", "y"} <= set(found) or not (unit := text_attribute(found["x"], "units")):
        return Projection(crs, None)
    crs, metres = fitted_to_axes(mapping, crs, found["y"], found["x"])
    return Projection(crs, unit if find_conversion(unit, "m") else f"{metres[1]!r} m")


def fitted_to_axes(
    mapping: GridMapping, crs: "CRS", y: xr.DataArray, x: xr.DataArray
) -> tuple["CRS", list[float]]:
    """The mapping's projected `crs` with its false origin set right, and y's and x's unit in m."""
    metres = [_unit_m(axis, mapping, crs) for axis in (y, x)]
    keys = ("false_northing", "false_easting")
    origin = np.array([np.ravel(mapping.get(key, 0))[0] for key in keys], float)
    if _WKT & set(mapping) or not origin.any() or metres == [1, 1]:
        return crs, metres
    # CF gives it in the axes' unit. Some files give metres, which would then be off the Earth.
    middle = np.array([np.nanmean(masked_values(axis)) for axis in (y, x)])
    if np.abs((middle - origin) * metres).max() > _FARTHEST_M:
        note("grid", "the false easting and northing are taken as m, not in the axes' unit")
        return crs, metres
    note("grid", "the false easting and northing are in the axes' unit")
    return crs_of(mapping | dict(zip(keys, (origin * metres).tolist(), strict=True))), metres


def _unit_m(axis: xr.DataArray, mapping: GridMapping, crs: "CRS") -> float:
    units, own = text_attribute(axis, "units"), crs.axis_info[0]
    what = f"the background's {axis.name}"
    if crs.coordinate_operation and "Geostationary" in crs.coordinate_operation.method_name:
        is_angle = not find_conversion(units, "m") if units else abs(axis).max() < 1
        if is_angle:
            note("grid", f"{axis.name} is a geostationary satellite's scan angle")
            height = next(p for p in crs.coordinate_operation.params if "height" in p.name.lower())
            radians = conversion(units or "rad", "rad", what).scale
            return radians * float(height.value) * height.unit_conversion_factor
    if not units and not _WKT & set(mapping):
        warn(f"no 'units' attribute on {what}; taken as m")
    elif not units:
        note("grid", f"{axis.name} states no unit, and has its system's: {own.unit_name}")
    if not units or units.replace("_", " ").lower() == own.unit_name.lower():
        return own.unit_conversion_factor
    metres = conversion(units, "m", what).scale
    # "ft" often stands for the survey foot.
    return (
        own.unit_conversion_factor
        if abs(metres / own.unit_conversion_factor - 1) < 1e-5
        else metres
    )


def named_crs(given: object) -> "CRS":
    from pyproj import CRS
    from pyproj.exceptions import CRSError

    try:
        return CRS.from_user_input(given).to_2d()
    except CRSError:
        raise InputError(
            f"crs={given!r:.80} is no coordinate system; give a code such as 'EPSG:32632', or WKT"
        ) from None


def with_crs(dataset: xr.Dataset, names: Sequence[str], given: object) -> xr.Dataset:
    """A background on x and y that states no system gets the user's, as a CF grid mapping."""
    first = dataset[names[0]]
    found = horizontal_coordinates(first, dataset)
    if given is None or not {"x", "y"} <= set(found):
        return dataset
    crs = named_crs(given)
    if "lat" in found or grid_mapping(first, dataset):
        return dataset
    note("grid", f"x and y are in {crs.name}, as crs= says")
    dataset = dataset.copy().assign_coords(crs=((), 0, crs.to_cf()))
    for name in names:
        dataset[name].attrs["grid_mapping"] = "crs"
    metres = crs.axis_info[0].unit_conversion_factor
    for axis in (dataset[found[role].name] for role in "xy" if crs.is_projected):
        axis.attrs.setdefault("units", "m" if metres == 1 else f"{metres!r} m")
    return dataset
