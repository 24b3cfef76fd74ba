"""A CF grid mapping as a pyproj CRS."""

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from varoi.background.coordinates import text_attribute
from varoi.errors import InputError

if TYPE_CHECKING:
    from pyproj import CRS

GridMapping = dict[str, ArrayLike]


def grid_mapping(array: xr.DataArray, dataset: xr.Dataset) -> GridMapping | None:
    """The attributes of the variable's grid mapping, if it has one."""
    named = text_attribute(array, "grid_mapping").replace(":", " ").split()[:1]
    described = [name for name, v in dataset.variables.items() if "grid_mapping_name" in v.attrs]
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
