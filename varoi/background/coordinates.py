"""Which of a variable's coordinates is which: by CF attributes, then by the usual names."""

import re
from collections.abc import Hashable

import numpy as np
import xarray as xr

from varoi.errors import InputError
from varoi.grids.levels import Levels, SeaPressureLevels, TerrainLevels
from varoi.units import canonical, conversion, find_conversion

Dimensions = tuple[Hashable, ...]
# role: standard names, a pattern for the units, a pattern for the name
_ROLES = {
    "lat": (("latitude",), r"degrees?[ _]?n(orth)?", r"(nav_|x|t|geo)?lat(itude)?s?(_\w+)?"),
    "lon": (("longitude",), r"degrees?[ _]?e(ast)?", r"(nav_|x|t|geo)?lon(g|gitude)?s?(_\w+)?"),
    "x": (("projection_x_coordinate", "grid_longitude"), "(?!)", r"xc?|x_k?m|rlon|easting"),
    "y": (("projection_y_coordinate", "grid_latitude"), "(?!)", r"yc?|y_k?m|rlat|northing"),
}
_LEVEL_NAMES = r"z|p|lev(el)?s?|plevs?|pres(sure)?(_level)?|isobaric\w*|height\w*|alt\w*|depth\w*"
_LEVEL_STANDARD_NAMES = ("air_pressure", "height", "altitude", "depth", "model_level_number")


def text_attribute(array: xr.DataArray, name: str) -> str:
    """An attribute, wherever xarray's decoding has left it."""
    return str(array.attrs.get(name, array.encoding.get(name, ""))).strip()


def bounds_names(dataset: xr.Dataset) -> set[str]:
    return {text_attribute(dataset[name], "bounds") for name in dataset.variables}


def declared_role(coordinate: xr.DataArray) -> str | None:
    for role, (standard_names, _, _) in _ROLES.items():
        if text_attribute(coordinate, "standard_name") in standard_names:
            return role
    for role, (_, units, _) in _ROLES.items():
        if re.fullmatch(units, text_attribute(coordinate, "units"), re.IGNORECASE):
            return role
    return None


def role_of(coordinate: xr.DataArray) -> str | None:
    """One of "lat", "lon", "x" and "y", or None."""
    if role := declared_role(coordinate):
        return role
    for role, (_, _, names) in _ROLES.items():
        if re.fullmatch(names, str(coordinate.name), re.IGNORECASE):
            return role
    return {"X": "x", "Y": "y"}.get(text_attribute(coordinate, "axis").upper())


def horizontal_coordinates(array: xr.DataArray, dataset: xr.Dataset) -> dict[str, xr.DataArray]:
    """The variable's coordinates by role. Files do not always mark them as coordinates."""
    found: dict[str, xr.DataArray] = {}
    candidates = [
        dataset[name]
        for name, variable in dataset.variables.items()
        if variable.ndim and set(variable.dims) <= set(array.dims) and variable.dtype.kind in "fiu"
    ]
    for candidate in sorted(candidates, key=lambda c: (not declared_role(c), c.ndim)):
        if role := role_of(candidate):
            # Some files repeat a 2-D lat and lon for each time.
            found.setdefault(role, candidate.isel(dict.fromkeys(candidate.dims[:-2], 0)))
    return found


def find_levels(
    array: xr.DataArray, horizontal: Dimensions
) -> tuple[Hashable | None, Levels | None]:
    """The vertical dimension and its levels. A lone pressure or depth counts as one level."""
    for dim in array.dims:
        if dim in horizontal or array.sizes[dim] == 1:
            continue
        if levels := _terrain_levels(array, dim, horizontal):
            return dim, levels
        if _is_vertical(array[dim]):
            if levels := _levels(array[dim]):
                return dim, levels
            raise InputError(
                f"the levels {dim!r} have the units {text_attribute(array[dim], 'units')!r}, which "
                "is neither a pressure nor a length; set their 'units' attribute, such as 'hPa' "
                "or 'm', or choose one level with select="
            )
    for coordinate in array.coords.values():
        if coordinate.size == 1 and _is_vertical(coordinate):
            levels = _levels(coordinate)
            if levels and levels.kind != "height":  # 2 m is no level that reports must match
                return None, levels
    return None, None


def _is_vertical(coordinate: xr.DataArray) -> bool:
    return coordinate.dtype.kind in "fiu" and bool(
        text_attribute(coordinate, "axis").upper() == "Z"
        or text_attribute(coordinate, "positive")
        or text_attribute(coordinate, "standard_name") in _LEVEL_STANDARD_NAMES
        or canonical(text_attribute(coordinate, "units")) in ("hPa", "Pa")
        or _in_the_sea(coordinate)
        or re.fullmatch(_LEVEL_NAMES, str(coordinate.name), re.IGNORECASE)
    )


def is_sea_pressure(units: str | None, standard_name: str) -> bool:
    """Only oceanographers use the decibar."""
    in_dbar = re.fullmatch(r"d(eci)?bars?", units or "", re.IGNORECASE)
    return bool(in_dbar) or standard_name.startswith("sea_water_pressure")


def _in_the_sea(coordinate: xr.DataArray) -> bool:
    return is_sea_pressure(*(text_attribute(coordinate, key) for key in ("units", "standard_name")))


def level_kind(coordinate: xr.DataArray) -> str | None:
    """Which of "pressure", "height" and "depth" a coordinate holds, if any."""
    units = text_attribute(coordinate, "units")
    if not units or not _is_vertical(coordinate):
        return None
    if canonical(units) not in ("m", "km") and find_conversion(units, "Pa"):
        return "pressure"
    words = f"{coordinate.name} {text_attribute(coordinate, 'standard_name')}".lower()
    direction = text_attribute(coordinate, "positive").lower() or ("down" * ("depth" in words))
    return ("depth" if direction == "down" else "height") if find_conversion(units, "m") else None


def _to_si(coordinate: xr.DataArray, kind: str) -> float:
    return conversion(
        text_attribute(coordinate, "units"), "Pa" if kind == "pressure" else "m", kind
    ).scale


def _levels(coordinate: xr.DataArray) -> Levels | None:
    if not (kind := level_kind(coordinate)):
        return None
    values, unit = np.array(coordinate.values, dtype=np.float64).ravel(), _to_si(coordinate, kind)
    if kind == "pressure" and _in_the_sea(coordinate):
        return SeaPressureLevels(values, unit / 1e4)
    return Levels(kind, values, unit)


def _terrain_levels(array: xr.DataArray, dim: Hashable, horizontal: Dimensions) -> Levels | None:
    """From coordinates that give a pressure or a height at every node of every level."""
    surfaces, units = {}, []
    for coordinate in array.coords.values():
        if {dim, *horizontal} <= set(coordinate.dims) and (kind := level_kind(coordinate)):
            if not _is_vertical(array[dim]) and (dim in array.coords or "time" in str(dim).lower()):
                return None  # it varies along a time or a member, which is no level
            ordered = coordinate.transpose(dim, *horizontal, ...)
            ordered = ordered.isel(dict.fromkeys(ordered.dims[1 + len(horizontal) :], 0))
            units.append(_to_si(coordinate, kind))
            surfaces[kind] = units[-1] * ordered.values.astype(np.float64).reshape(
                array.sizes[dim], -1
            )
    return TerrainLevels(surfaces, units[0]) if surfaces else None
