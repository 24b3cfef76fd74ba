"""Which of a variable's coordinates is which: by CF attributes, then by the usual names."""

import re
from collections.abc import Hashable

import xarray as xr

Dimensions = tuple[Hashable, ...]
# role: standard names, a pattern for the units, a pattern for the name
_ROLES = {
    "lat": (("latitude",), r"degrees?[ _]?n(orth)?", r"(nav_|x|t|geo)?lat(itude)?s?(_\w+)?"),
    "lon": (("longitude",), r"degrees?[ _]?e(ast)?", r"(nav_|x|t|geo)?lon(g|gitude)?s?(_\w+)?"),
    "x": (("projection_x_coordinate", "grid_longitude"), "(?!)", r"xc?|x_k?m|rlon|easting"),
    "y": (("projection_y_coordinate", "grid_latitude"), "(?!)", r"yc?|y_k?m|rlat|northing"),
}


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
