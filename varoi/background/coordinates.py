"""Which of a variable's coordinates is which: by CF attributes, then by the usual names."""

import re
from collections.abc import Hashable

import numpy as np
import xarray as xr

Dimensions = tuple[Hashable, ...]
_PREFIX, _SUFFIX = "(nav_|face_|edge_|node_|x|t|c|geo)?", r"s?(_\w+|cell|edge|vertex)?"
# role: standard names, a pattern for the units, a pattern for the name
_ROLES = {
    "lat": (("latitude",), r"degrees?[ _]?n(orth)?", f"{_PREFIX}lat(itude)?{_SUFFIX}"),
    "lon": (("longitude",), r"degrees?[ _]?e(ast)?", f"{_PREFIX}lon(g|gitude)?{_SUFFIX}"),
    "x": (
        ("projection_x_coordinate", "projection_x_angular_coordinate", "grid_longitude"),
        "(?!)",
        r"xc?|x_k?m|rlon|easting",
    ),
    "y": (
        ("projection_y_coordinate", "projection_y_angular_coordinate", "grid_latitude"),
        "(?!)",
        r"yc?|y_k?m|rlat|northing",
    ),
}
_OF_NODES = re.compile(rf"geol(at|on)\w*|{_PREFIX}(lat|latitude|lon|long|longitude)s?", re.I)
_FACES = re.compile(r"nf|n?_?(face|tile|panel)s?(_\w+)?", re.I)


def text_attribute(array: xr.DataArray, name: str) -> str:
    """An attribute, wherever xarray's decoding has left it."""
    return str(array.attrs.get(name, array.encoding.get(name, ""))).strip()


def bounds_names(dataset: xr.Dataset) -> set[str]:
    return {text_attribute(dataset[name], "bounds") for name in dataset.variables}


def declared_role(coordinate: xr.DataArray) -> str | None:
    # ICON's grid files give true positions the standard names of a rotated pole's axes.
    icon = re.fullmatch(r"grid_(lat|lon)g?itude", text_attribute(coordinate, "standard_name"))
    in_radians = text_attribute(coordinate, "units") == "radian"
    if icon and in_radians and re.match("[cev]?l(at|on)", str(coordinate.name)):
        return icon[1]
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
    axis = text_attribute(coordinate, "axis").upper()
    return role_by_name(coordinate.name) or {"X": "x", "Y": "y"}.get(axis)


def role_by_name(name: Hashable) -> str | None:
    matches = (role for role, (*_, names) in _ROLES.items() if re.fullmatch(names, str(name), re.I))
    return next(matches, None)


def horizontal_coordinates(array: xr.DataArray, dataset: xr.Dataset) -> dict[str, xr.DataArray]:
    """The variable's coordinates by role. Files do not always mark them as coordinates."""
    named = text_attribute(array, "coordinates").split()

    def rank(candidate: xr.DataArray) -> tuple[bool, bool, bool, int]:
        """A lat and lon for each node beat axes, which may be nominal; other fields do not."""
        name, declared = candidate.name, declared_role(candidate)
        is_position = role_of(candidate) in ("lat", "lon")
        is_own = is_position and name in named and name not in array.dims
        is_marked = name in dataset.coords or _OF_NODES.fullmatch(str(name))
        is_true = is_position and candidate.ndim > 1 and (is_own or is_marked)
        return not is_true, not is_own, not declared, candidate.ndim

    found: dict[str, xr.DataArray] = {}
    candidates = [
        dataset[name]
        for name, variable in dataset.variables.items()
        if variable.ndim and set(variable.dims) <= set(array.dims) and variable.dtype.kind in "fiu"
    ]
    for candidate in sorted(filter(role_of, candidates), key=rank):
        found.setdefault(str(role_of(candidate)), candidate)
    faces = _face_dimensions(found["lat"], found["lon"]) if {"lat", "lon"} <= set(found) else []
    for role, coordinate in found.items():
        if coordinate.ndim > 2:  # some files repeat a 2-D lat and lon for each time
            repeats = [dim for dim in coordinate.dims if dim not in faces][:-2]
            coordinate = coordinate.isel(dict.fromkeys(repeats, 0))
            found[role] = coordinate.transpose(*faces, ..., missing_dims="ignore")
    return found


def _face_dimensions(lat: xr.DataArray, lon: xr.DataArray) -> list[Hashable]:
    """The one, if any, along which the parts of a grid are stacked, as a cubed sphere's are."""
    if lat.ndim < 3 or set(lat.dims) != set(lon.dims):
        return []
    for dim, size in lat.sizes.items():
        middle = {other: length // 2 for other, length in lat.sizes.items() if other != dim}
        is_named = _FACES.fullmatch(str(dim))
        if is_named or (size == 6 and dim in lat.dims[:-2] and "time" not in str(dim).lower()):
            spans = [
                np.ptp(np.nan_to_num(each.variable.isel(middle).values)) for each in (lat, lon)
            ]
            if max(spans) > 0 if is_named else spans[0] > 70:  # no nest moves so far
                return [dim]
    return []
