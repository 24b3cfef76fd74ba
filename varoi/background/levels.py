"""A variable's vertical dimension, and its levels."""

import re
from collections.abc import Hashable, Sequence

import numpy as np
import xarray as xr

from varoi.background.coordinates import Dimensions, text_attribute
from varoi.errors import InputError
from varoi.grids.levels import Levels, SeaPressureLevels, TerrainLevels
from varoi.units import canonical, conversion, find_conversion

_LEVEL_NAMES = r"z|p|lev(el)?s?|plevs?|pres(sure)?(_level)?|isobaric\w*|height\w*|alt\w*|depth\w*"
_LEVEL_STANDARD_NAMES = ("air_pressure", "height", "altitude", "depth", "model_level_number")


def level_variables(dataset: xr.Dataset, names: Sequence[str]) -> set[Hashable]:
    """The other variables that the levels of these are made from."""
    return set()


def find_levels(
    array: xr.DataArray, dataset: xr.Dataset, horizontal: Dimensions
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
