"""Point, station and profile data in a Dataset (CF's discrete sampling geometries), as a table."""

from collections.abc import Callable, Hashable

import numpy as np
import pandas as pd
import xarray as xr

from varoi.background.coordinates import bounds_names, declared_role, level_kind, text_attribute
from varoi.background.missing import masked_values
from varoi.errors import InputError
from varoi.formats.dates import is_time
from varoi.formats.table import Table
from varoi.observations.names import role_named
from varoi.runtime.memory import require_memory

Observed = Callable[[Table], list[Hashable]]  # given the headers alone, those that hold the values


def tables_of(dataset: xr.Dataset, observed: Observed) -> list[Table]:
    return [flatten(dataset)]


def flatten(dataset: xr.Dataset) -> Table:
    """A row for each sample, with its station's and profile's values repeated."""
    dataset = _unragged(dataset)
    bounds = bounds_names(dataset)
    arrays = {name: dataset[name] for name in dataset.variables if name not in bounds}
    if not arrays:
        raise InputError("the observations hold no variable")
    sizes = dict(max(arrays.values(), key=lambda array: (array.ndim, array.size)).sizes)
    arrays = {name: array for name, array in arrays.items() if set(array.dims) <= set(sizes)}
    count = int(np.prod(list(sizes.values())))
    require_memory(16.0 * count * len(arrays), f"a table of {count:,} reports", "select fewer")

    columns = {name: _column(array, sizes) for name, array in arrays.items()}
    table = Table(pd.DataFrame(columns), about=dataset.attrs)
    for name, array in arrays.items():
        if units := text_attribute(array, "units"):
            table.units[name] = units
        table.attrs[name] = array.attrs
        if role := _declared(array, name in dataset.coords):
            table.roles.setdefault(role, name)
    return table


def _declared(array: xr.DataArray, is_coordinate: bool) -> str | None:
    if text_attribute(array, "cf_role") in ("timeseries_id", "profile_id", "trajectory_id"):
        return "station"
    if text_attribute(array, "standard_name") == "surface_altitude":
        return "elevation"
    if is_time(array):
        return "time"
    marked = is_coordinate or text_attribute(array, "axis") or text_attribute(array, "positive")
    kind = level_kind(array) if marked and role_named(array.name) != "elevation" else None
    return declared_role(array) or kind


def _column(array: xr.DataArray, sizes: dict[Hashable, int]) -> np.ndarray:
    is_label = array.dtype.kind not in "fiu" or text_attribute(array, "cf_role")
    values = array.values if is_label else masked_values(array)
    return xr.Variable(array.dims, values).set_dims(sizes).values.ravel()


def _unragged(dataset: xr.Dataset) -> xr.Dataset:
    """Spread each station or profile over the samples that it owns."""
    for name in dataset.variables:
        link = dataset[name]
        if sample := link.attrs.get("sample_dimension"):
            counts = np.nan_to_num(link.values).astype(np.int64)
            if counts.sum() != dataset.sizes.get(sample):
                raise InputError(
                    f"the counts in {name!r} add up to {counts.sum():,}, but there are "
                    f"{dataset.sizes.get(sample, 0):,} samples; the file is damaged"
                )
            owner = link.dims[0]
            index = xr.Variable(sample, np.repeat(np.arange(len(counts)), counts))
        elif owner := link.attrs.get("instance_dimension"):
            if not ((link >= 0) & (link < dataset.sizes.get(owner, 0))).all():
                raise InputError(f"{name!r} points at a {owner} that the file lacks; it is damaged")
            index = xr.Variable(link.dims, link.values.astype(np.int64))
        else:
            continue
        return _unragged(dataset.drop_vars([name]).load().isel({owner: index}))
    return dataset
