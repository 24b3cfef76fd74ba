"""Which variables of a Dataset give the reports' position, level, time and station."""

import re
from collections.abc import Hashable

import xarray as xr

from varoi.background.coordinates import declared_role, role_of, text_attribute
from varoi.background.levels import level_kind
from varoi.formats.dates import is_time
from varoi.observations.names import role_named

Arrays = dict[Hashable, xr.DataArray]
_IDENTIFIERS = ("timeseries_id", "trajectory_id", "profile_id")
_STANDARD_NAMES = ("time", "latitude", "longitude", "depth", "sea_water_pressure")
_BOOKKEEPING = re.compile(
    "ref|base_|creat|update|receiv|calib|history|deploy|launch", re.IGNORECASE
)


def marked_roles(
    arrays: Arrays, values: list[xr.DataArray], coordinates: set[Hashable]
) -> dict[str, Hashable]:
    """Among several for one role, the values' own coordinates win, then what CF marks."""
    named: set[Hashable] = {
        name for array in values for name in text_attribute(array, "coordinates").split()
    }
    along = {dim for array in values for dim, size in array.sizes.items() if size > 1}
    own = along | (
        named or {name for name in coordinates & set(arrays) if name not in arrays[name].dims}
    )

    def rank(name: Hashable) -> tuple[int, ...]:
        array, standard_name = arrays[name], text_attribute(arrays[name], "standard_name")
        if (identifier := text_attribute(array, "cf_role")) in _IDENTIFIERS:
            return (-_IDENTIFIERS.index(identifier),)
        return (
            standard_name == "time" or not _BOOKKEEPING.search(f"{name} {standard_name}"),
            name in own,
            array.size > 1,
            (standard_name in _STANDARD_NAMES) + bool(text_attribute(array, "axis")),
            role_named(name) is not None or "obs" in str(name).lower(),
            array.size,
        )

    found: dict[str, list[Hashable]] = {}
    for name, array in arrays.items():
        if role := _role(array, name in own, name in coordinates):
            found.setdefault(role, []).append(name)
    return {role: max(names, key=rank) for role, names in found.items()}


def holds_times(array: xr.DataArray) -> bool:
    """As dates, or as numbers that were left undecoded."""
    return array.dtype.kind == "M" or " since " in text_attribute(array, "units") or is_time(array)


def _role(array: xr.DataArray, is_own: bool, is_coordinate: bool) -> str | None:
    standard_name = text_attribute(array, "standard_name")
    if text_attribute(array, "cf_role") in _IDENTIFIERS:
        return "station"
    if standard_name == "surface_altitude":
        return "elevation"
    if text_attribute(array, "flag_meanings"):  # some copy their variable's attributes
        return None
    if holds_times(array):
        return "time"
    if role := declared_role(array):
        return role
    if is_own and (role := role_of(array)) in ("lat", "lon"):
        return role
    marked = (
        is_own
        or is_coordinate
        or standard_name in _STANDARD_NAMES
        or text_attribute(array, "axis")
        or text_attribute(array, "positive")
    )
    return level_kind(array) if marked and role_named(array.name) != "elevation" else None
