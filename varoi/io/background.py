"""Open a background, whatever form it comes in."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from varoi.errors import InputError, choices, listed
from varoi.io.coordinates import horizontal_coordinates, role_of, text_attribute
from varoi.io.files import readable
from varoi.io.netcdf import check_whole, is_netcdf, library_lock, open_netcdf

UNNAMED = "field"  # what a DataArray without a name is called


def source_files(source: Any) -> list[Path]:
    """The files behind an input, which no output may replace."""
    if isinstance(source, str | os.PathLike):
        return [Path(source).expanduser().resolve()]
    if not isinstance(source, xr.Dataset | xr.DataArray):
        return []
    parts = [source, *source.coords.values(), *getattr(source, "data_vars", {}).values()]
    names = {part.encoding.get("source") for part in parts}
    return [Path(name).resolve() for name in names if isinstance(name, str)]


@contextmanager
def open_background(source: Any, select: Mapping[str, Any]) -> Iterator[xr.Dataset]:
    """The background as a Dataset that may be lazy; load what is needed within the block."""
    if isinstance(source, str | os.PathLike):
        path = readable(source, "background")
        if not is_netcdf(path):
            raise InputError(f"the background {path} is not a netCDF file")
        with open_netcdf(path) as dataset:
            yield _selected(dataset, select)
        return
    if isinstance(source, xr.DataArray):
        source = source.to_dataset(name=UNNAMED if source.name is None else source.name)
    if not isinstance(source, xr.Dataset):
        raise InputError(
            "the background must be a path, or an xarray Dataset or DataArray, "
            f"not {type(source).__name__}"
        )
    for path in source_files(source):
        if path.is_file():
            check_whole(path)
    with library_lock():
        yield _selected(source, select)


def gridded_variables(dataset: xr.Dataset) -> list[str]:
    """The variables that could be analysed."""
    bounds = {text_attribute(dataset[name], "bounds") for name in dataset.variables}
    names = [
        str(name)
        for name, array in dataset.data_vars.items()
        if array.ndim and array.dtype.kind in "fiu" and name not in bounds and not role_of(array)
    ]
    if len(names) <= 8:  # worth the search only when it may leave a single candidate
        names = [name for name in names if horizontal_coordinates(dataset[name], dataset)] or names
    if not names:
        raise InputError("the background holds no numeric variable to analyse")
    return names


def _selected(dataset: xr.Dataset, select: Mapping[str, Any]) -> xr.Dataset:
    for dim, label in select.items():
        if dim not in dataset.dims:
            raise InputError(f"select names no dimension {dim!r}; {choices(dim, dataset.dims)}")
        try:
            dataset = dataset.sel({dim: label})
        except (KeyError, ValueError, TypeError, IndexError):
            known = listed(np.asarray(dataset[dim].values).astype(str))
            raise InputError(f"the background has no {dim} {label!r}; it has {known}") from None
    return dataset
