"""Grids that cfgrib gives as one run of `values`, such as Mercator's, although they have rows.

They are analysed and written with `y` and `x`, which GDAL needs. A result shows them as cfgrib
does, and fields may be given so.
"""

from collections.abc import Mapping

import xarray as xr

FLAT = "varoi_flat"  # in the encoding of such a grid's latitude


def is_flat(dataset: xr.Dataset) -> bool:
    return "latitude" in dataset.variables and FLAT in dataset.variables["latitude"].encoding


def flattened(dataset: xr.Dataset) -> xr.Dataset:
    bare = dataset.drop_vars(["y", "x"], errors="ignore")
    flat = bare.stack(values=("y", "x"), create_index=False).drop_vars(["y", "x"], errors="ignore")
    flat.variables["latitude"].encoding = {}
    return flat


def in_rows(variable: xr.Variable, sizes: Mapping) -> xr.Variable:
    if "values" not in variable.dims:
        return variable
    return variable.unstack(values={dim: sizes[dim] for dim in ("y", "x")})


def unflattened(flat: xr.Dataset, like: xr.Dataset) -> xr.Dataset:
    fields = {name: in_rows(array.variable, like.sizes) for name, array in flat.items()}
    return xr.Dataset(fields, like.coords, flat.attrs)
