"""Variables that give a pressure or a height in each of a field's columns."""

import re
from collections.abc import Hashable

import numpy as np
import xarray as xr

from varoi.background.coordinates import Dimensions, text_attribute
from varoi.background.missing import PACKING, masked_values
from varoi.units import find_conversion

_DESCRIPTIONS = ("long_name", "description")
# kind: its standard names, the best first, and a pattern for the usual names
_BESIDE = {
    "pressure": (("air_pressure",), r"p|pl|pfull|phalf|pmid|pres(s|sure)?"),
    "height": (
        (
            "altitude",
            "height_above_mean_sea_level",
            "height_above_geoid",
            "height_above_reference_ellipsoid",
            "geopotential_height",
            "geopotential",
            "height",
        ),
        r"z[3g]?|zgrid|zmid|zcor|z_(mc|ifc|rho|w)|hhl|gh|hgt|height|altitude",
    ),
    "depth": (("depth", "depth_below_geoid"), r"depth"),
}


def staggering(
    source: xr.DataArray, array: xr.DataArray, dim: Hashable
) -> dict[Hashable, Hashable] | None:
    """The source's dimensions that the array lacks, each with its twin; None if one has none.

    Twins are the two sides of a staggered grid (xi_rho, xi_u), or layers and their interfaces.
    """
    twins: dict[Hashable, Hashable] = {}
    for theirs, size in source.sizes.items():
        if theirs in array.dims or size == 1:
            continue
        stem = re.match(r"(xi|eta)_", str(theirs))
        for ours in (d for d in array.dims if d not in source.dims and d not in twins.values()):
            extra = size - array.sizes[ours]
            sideways = stem and str(ours).startswith(stem[0]) and extra in (0, 1)
            if sideways or (ours == dim and extra == 1 and not stem and theirs in _spatial(source)):
                twins[theirs] = ours
        if theirs not in twins:
            return None
    return twins


def level_by_node(
    source: xr.DataArray, array: xr.DataArray, dim: Hashable, horizontal: Dimensions
) -> np.ndarray:
    """The source at the array's points, as (level or 1, node or 1). A full one is not widened."""
    twins, spanned = staggering(source, array, dim) or {}, (dim, *horizontal)
    source = source.isel({d: 0 for d in source.dims if twins.get(d, d) not in spanned})
    full = source.ndim > len(horizontal) and not any(key in source.attrs for key in PACKING)
    values = source.values if full and source.dtype.kind == "f" else _masked(source)
    dims = [twins.get(d, d) for d in source.dims]
    for axis, name in enumerate(dims):
        if values.shape[axis] > array.sizes[name]:
            along = np.moveaxis(values, axis, 0)
            values = np.moveaxis((along[1:] + along[:-1]) / 2, 0, axis)
    by_node = any(d in horizontal for d in dims)
    sizes = {d: array.sizes[d] for d in spanned if (by_node if d in horizontal else d in dims)}
    return xr.Variable(dims, values).set_dims(sizes).values.reshape(sizes.get(dim, 1), -1)


def _masked(source: xr.DataArray) -> np.ndarray:
    if source.ndim > 1:
        return masked_values(source)
    # Coefficients are never missing, but are often just outside the range that is stated.
    return np.asarray(source.values, dtype=np.float64)


def beside(array: xr.DataArray, dim: Hashable, dataset: xr.Dataset) -> dict[str, Hashable]:
    """By kind, the variable that best gives the place of each of the array's values."""
    found = []
    for name in dataset.variables:  # a result holds them as coordinates
        other = dataset[name]
        if other.ndim < 2 or (twins := staggering(other, array, dim)) is None:
            continue
        covered = {twins.get(d, d) for d in other.dims}
        if dim in covered and (marked := _marked(other)):
            found.append((-len(covered & _spatial(array)), len(twins), *marked, str(name)))
    best: dict[str, Hashable] = {}
    for *_, kind, name in sorted(found):
        best.setdefault(kind, name)
    if "depth" in best:
        best.pop("height", None)
    return {kind: best[kind] for kind in _BESIDE if kind in best}


def _spatial(array: xr.DataArray) -> set[Hashable]:
    return {d for d in array.dims if "time" not in str(d).lower()}


def _marked(other: xr.DataArray) -> tuple[int, str] | None:
    """How sure the mark is, 0 being the surest, and the kind."""
    standard_name, units = (text_attribute(other, key) for key in ("standard_name", "units"))
    words = " ".join([standard_name, *(str(other.attrs.get(k)) for k in _DESCRIPTIONS)])
    if not units or re.search("perturb|anomal|thick|deviat|increment|error", words, re.I):
        return None
    for kind, (standard_names, names) in _BESIDE.items():
        if standard_name in standard_names:
            rank = standard_names.index(standard_name)
        elif re.fullmatch(names, str(other.name), re.I):
            rank = len(standard_names)
        else:
            continue
        if find_conversion(units, "Pa" if kind == "pressure" else "m"):
            downward = text_attribute(other, "positive").lower() == "down"
            return rank, "depth" if kind == "height" and downward else kind
    return None
