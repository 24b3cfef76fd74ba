"""What an output keeps of the background: coordinates, the variables they name, attributes."""

from collections.abc import Callable, Hashable, Mapping, Sequence

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from varoi.background.coordinates import horizontal_coordinates
from varoi.background.levels import level_variables
from varoi.background.missing import PACKING, RANGES
from varoi.background.references import closure, references

_STALE_ATTRIBUTES = (*PACKING, *RANGES, "actual_range", "coordinates", "ancillary_variables")
_PLACING = ("grid_mapping", "cell_measures", "mesh", "location", "location_index_set", "geometry")


def named_variables(dataset: xr.Dataset, names: Sequence[str]) -> set[Hashable]:
    """Those that the attributes of these and of their coordinates name, which an output keeps."""
    places = [c.name for n in names for c in horizontal_coordinates(dataset[n], dataset).values()]
    return closure(dataset, [*names, *places]) - set(names)


def skeleton(dataset: xr.Dataset, names: Sequence[str]) -> xr.Dataset:
    """The coordinates of these variables, and as coordinates too all else that places them."""
    kept = named_variables(dataset, names) | level_variables(dataset, names)
    ordered = [name for name in dataset.variables if name in kept]
    coordinates = {name: dataset.variables[name].compute().copy(deep=True) for name in ordered}
    return xr.Dataset(coords=coordinates, attrs=dict(dataset.attrs))


def own_attributes(array: xr.DataArray) -> dict[str, object]:
    attributes = array.attrs | references(array.variable)
    return {k: v for k, v in attributes.items() if k not in _STALE_ATTRIBUTES}


def derived_attributes(name: str, attributes: Mapping[str, object], kind: str) -> dict[str, object]:
    derived = {key: attributes[key] for key in ("units", *_PLACING) if key in attributes}
    subject = attributes.get("long_name", name)
    if kind == "increment":
        return derived | {"long_name": f"analysis increment of {subject}"}
    if "standard_name" in attributes:
        derived["standard_name"] = f"{attributes['standard_name']} standard_error"
    return derived | {"long_name": f"{kind} of {subject}"}


def stack_like(
    source: xr.Dataset,
    dims: Sequence[Hashable],
    one: xr.Dataset,
    values: Callable[[Hashable], ArrayLike],
) -> xr.Dataset:
    """A slice's variables in the `source`'s layout; `values` gives each as (slice, ...)."""
    shape = [source.sizes[dim] for dim in dims]
    variables: dict[Hashable, xr.Variable] = {}
    for name, first in one.data_vars.items():
        like = source[name if name in source else str(name).rpartition("_")[0]]
        own = [dim for dim in like.dims if dim in (*dims, *first.dims)]
        stacked = np.reshape(values(name), (*shape, *first.shape))
        variables[name] = xr.Variable((*dims, *first.dims), stacked, first.attrs).transpose(
            ..., *own
        )
    coordinates = {n: source.variables.get(n, c.variable) for n, c in one.coords.items()}
    coordinates |= {
        n: c.variable for n, c in source.coords.items() if c.dims and set(c.dims) <= set(dims)
    }
    return xr.Dataset(variables, coordinates, one.attrs).copy()
