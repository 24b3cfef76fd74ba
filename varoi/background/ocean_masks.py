"""The masks that ocean models ship, and the variables that each is meant for."""

import re
from collections.abc import Hashable, Mapping, Sequence

import numpy as np
import xarray as xr

from varoi.background.coordinates import text_attribute
from varoi.background.missing import masked_values
from varoi.background.winds import declared_axis
from varoi.formats.dates import is_time

# By the points of a staggered cell that they mask: ROMS, NEMO, MOM, MITgcm, POP and MPAS.
_NAMES = {
    "centre": "mask_rho|tmask(util)?|wet|mask(In)?C|hFacC|KMT|kmt|maxLevelCell",
    "x": "mask_u|umask(util)?|wet_u|mask(In)?W|hFacW|KMU|kmu",
    "y": "mask_v|vmask(util)?|wet_v|mask(In)?S|hFacS|KMU|kmu",
    "corner": "mask_psi|wet_c",
}
_COUNTS_LEVELS = re.compile("km[tu]|maxLevelCell", re.I)
_CF_MASKS = ("sea_binary_mask", "land_binary_mask")
_SEA = re.compile(r"\b(sea (water|surface|ice|floor)|ocean|salinity|ss[hst]|[stz]os|thetao|so)\b")
_AIR = re.compile(
    r"\b([tpq]?air|atmos\w*|[uv]?wind(?! (stress|wave))|precip\w*|rain\w*|cloud|humidity|dew"
    r"|2 ?m|10 ?m|t2m?|[uv]10m?|tas|m?slp?|psl|sea level pressure)\b"
)


def _points(name: Hashable) -> list[str]:
    return [point for point, names in _NAMES.items() if re.fullmatch(names, str(name))]


def is_model_mask(array: xr.DataArray) -> bool:
    return bool(_points(array.name)) or text_attribute(array, "standard_name") in _CF_MASKS


def _words(array: xr.DataArray) -> str:
    """What a variable is said to be; its standard name settles it."""
    said = text_attribute(array, "standard_name")
    said = said or f"{array.name} {text_attribute(array, 'long_name')}"
    return said.replace("_", " ").lower()


def _is_meant_for(mask: xr.DataArray, array: xr.DataArray) -> bool:
    words = _words(array)
    is_sea = bool(_SEA.search(words))
    if mask.name == array.name or re.search(r"\bair\b", words):
        return False
    if is_sea or _AIR.search(words):
        return is_sea
    if mask.name == "wet":  # elsewhere a count of wet days
        is_mom = re.search("ocean|land", _words(mask)) or {"xh", "yh"} <= set(mask.dims)
        return bool(is_mom)
    return bool(_points(mask.name))  # an atmosphere has CF's masks too


def model_masks(dataset: xr.Dataset, array: xr.DataArray) -> list[xr.DataArray]:
    """Those that may be this variable's, the likeliest first."""
    point = declared_axis(array) or "centre"
    if "ULAT" in text_attribute(array, "coordinates"):
        point = "x"
    masks = [dataset[name] for name, v in dataset.variables.items() if v.dtype.kind in "fiub"]
    return sorted(
        (mask for mask in masks if is_model_mask(mask) and _is_meant_for(mask, array)),
        key=lambda m: (point not in _points(m.name), "centre" not in _points(m.name), -m.ndim),
    )


def matched_dimensions(
    sizes: Mapping[Hashable, int], array: xr.DataArray
) -> dict[Hashable, Hashable] | None:
    """The variable's dimension for each of these: by name, or else by size, from the last."""
    found = {dim: dim for dim, size in sizes.items() if array.sizes.get(dim) == size}
    for dim in reversed([dim for dim in sizes if dim not in found]):
        free = [d for d in array.dims if d not in found.values() and not is_time(array[d])]
        if not (alike := [d for d in free if array.sizes[d] == sizes[dim]]):
            return None
        found[dim] = alike[-1]
    return found


def fitted_mask(
    mask: xr.Variable, array: xr.DataArray, horizontal: Sequence[Hashable]
) -> xr.Variable | None:
    """On the variable's dimensions, if it has its grid. A surface takes the top level's."""
    if any(mask.sizes.get(dim) != array.sizes[dim] for dim in horizontal):
        return None
    mask = mask.squeeze([d for d, size in mask.sizes.items() if size == 1 and d not in horizontal])
    if renaming := matched_dimensions(mask.sizes, array):
        return xr.Variable([renaming[dim] for dim in mask.dims], mask.values, mask.attrs)
    return mask.isel({dim: 0 for dim in mask.dims if dim not in horizontal}).compute()


def wet_cells(
    mask: xr.DataArray, array: xr.DataArray, horizontal: Sequence[Hashable]
) -> xr.Variable | None:
    """True in the sea, if the mask has the variable's grid."""
    if (fitted := fitted_mask(mask.variable, array, horizontal)) is None:
        return None
    values = xr.Variable(fitted.dims, np.nan_to_num(masked_values(xr.DataArray(fitted))))
    # CROCO calls its mask_rho a land_binary_mask, though it is 1 in the sea.
    if not _points(mask.name) and text_attribute(mask, "standard_name") == "land_binary_mask":
        return values < 0.5
    levels = [dim for dim in array.dims if dim in ("z_t", "z_t_150m", "nVertLevels")]
    if _COUNTS_LEVELS.fullmatch(str(mask.name)) and levels:
        above = np.abs(array[levels[0]].values).argsort().argsort()
        return values > xr.Variable(levels[0], above)
    return values > 0
