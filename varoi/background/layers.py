"""The bounds of levels that stand for layers."""

import re
from collections.abc import Hashable

import numpy as np
import xarray as xr

from varoi.arrays import Floats
from varoi.background.coordinates import Dimensions, text_attribute
from varoi.background.parametric import Parametric
from varoi.grids.levels import VerticalColumns


def layer_bounds(
    coordinate: xr.DataArray, array: xr.DataArray, dataset: xr.Dataset
) -> Floats | None:
    """As (level, 2), unless the values are at points, or the bounds do not hold their levels."""
    bounds = dataset.get(text_attribute(coordinate, "bounds"))
    if bounds is None or _at_points(array, coordinate):
        return None
    ends = [d for d in bounds.dims if d not in array.dims and bounds.sizes[d] == 2]
    if not ends:
        return None
    bounds = bounds.isel({d: 0 for d in bounds.dims if d not in (*coordinate.dims, ends[-1])})
    pairs = np.sort(bounds.transpose(..., ends[-1]).values.astype(np.float64).reshape(-1, 2))
    values = coordinate.values.ravel()
    if len(pairs) != len(values) or not np.isfinite(pairs).all():
        return None
    return pairs if np.allclose(np.clip(values, *pairs.T), values) else None


def _at_points(array: xr.DataArray, coordinate: xr.DataArray) -> bool:
    own = {str(coordinate.name), text_attribute(coordinate, "standard_name")}
    methods = re.findall(r"((?:\w+: *)+)point", text_attribute(array, "cell_methods"))
    return bool(own & set(re.findall(r"\w+", " ".join(methods))))


def parametric_bounds(
    parametric: Parametric,
    array: xr.DataArray,
    dim: Hashable,
    dataset: xr.Dataset,
    horizontal: Dimensions,
) -> list[VerticalColumns]:
    """The two sides of the layers, if the file gives them."""
    coordinate, bounds = dataset[parametric.coordinate], parametric.at_bounds(dim, dataset)
    if bounds is None or _at_points(array, coordinate):
        return []
    end = dataset[text_attribute(coordinate, "bounds")].dims[-1]
    sides = [dataset.isel({end: k}) for k in (0, 1)]
    if end in array.dims or bounds.lacking(array, dim, sides[0]):
        return []
    for side in sides:  # bounds need not repeat their unit
        for term, name in parametric.sources.items():
            if name in dataset.variables and (edge := bounds.sources[term]) in side.variables:
                side[edge].attrs.setdefault("units", text_attribute(dataset[name], "units"))
    return [bounds.columns(array, dim, side, horizontal) for side in sides]
