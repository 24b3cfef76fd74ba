"""Open a background, whatever form it comes in."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TypeAlias

import numpy as np
import xarray as xr

from varoi.background import wrf
from varoi.background.coordinates import (
    bounds_names,
    horizontal_coordinates,
    role_of,
    text_attribute,
)
from varoi.background.layout import named_variables
from varoi.background.levels import level_variables
from varoi.background.positions import position_variables
from varoi.background.slicing import with_valid_time
from varoi.errors import InputError
from varoi.formats import grib
from varoi.formats.files import PathLike, readable
from varoi.formats.netcdf import check_whole, is_netcdf, open_netcdf
from varoi.formats.store import is_zarr, open_zarr
from varoi.runtime.locks import library_lock

BackgroundLike: TypeAlias = PathLike | xr.Dataset | xr.DataArray
UNNAMED = "field"  # what a DataArray without a name is called


@dataclass(frozen=True)
class Opened:
    variables: list[str]  # that could be analysed
    standard_names: dict[str, str]
    read: Callable[[Sequence[str]], xr.Dataset]  # with at least these variables; may be lazy

    def dataset(self, names: Sequence[str]) -> xr.Dataset:
        """What `read` gives, with a valid time if the file only implies one."""
        return with_valid_time(self.read(names))


def source_files(source: object) -> list[Path]:
    """The files behind an input, which no output may replace."""
    if isinstance(source, str | os.PathLike):
        return [Path(source).expanduser().resolve()]
    if not isinstance(source, xr.Dataset | xr.DataArray):
        return []
    parts = [source, *source.coords.values(), *getattr(source, "data_vars", {}).values()]
    names = {part.encoding.get("source") for part in parts}
    return [Path(name).resolve() for name in names if isinstance(name, str)]


@contextmanager
def open_background(source: BackgroundLike) -> Iterator[Opened]:
    """Load what is needed within the block."""
    if isinstance(source, str | os.PathLike) and is_zarr(path := Path(source).expanduser()):
        source = open_zarr(path)
    if isinstance(source, str | os.PathLike):
        path = readable(source, "background")
        if is_netcdf(path):
            with open_netcdf(path) as dataset:
                yield _in_memory(dataset)
        elif grib.is_grib(path):
            with library_lock():
                variables = grib.inventory(path)
                yield Opened(list(variables), {}, partial(grib.read_grib, path, variables))
        else:
            raise InputError(f"the background {path} is not a netCDF or GRIB file")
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
        yield _in_memory(source)


def _in_memory(dataset: xr.Dataset) -> Opened:
    dataset = wrf.with_times(dataset) if wrf.is_wrf(dataset) else dataset
    bounds = bounds_names(dataset)
    names = [
        str(name)
        for name, array in dataset.data_vars.items()
        if array.ndim and array.dtype.kind in "fiu" and name not in bounds and not role_of(array)
    ]
    if len(names) <= 8:  # worth the search only when it may leave a single candidate
        names = [name for name in names if horizontal_coordinates(dataset[name], dataset)] or names
    if not names:
        raise InputError(
            "the background holds no numeric variable to analyse; if they lie in a netCDF group, "
            "pass xarray.open_dataset(path, group=...)"
        )

    def with_variables(wanted: Sequence[str]) -> xr.Dataset:
        aloft = wrf.is_wrf(dataset) and any("bottom_top" in str(dataset[n].dims) for n in wanted)
        kept = {*wanted, *(wrf.NEEDED if aloft else ())}
        for companions in (level_variables, position_variables, named_variables):
            kept |= set(map(str, companions(dataset, wanted)))
        return dataset.drop_vars([name for name in names if name not in kept])

    return Opened(
        names, {n: text_attribute(dataset[n], "standard_name") for n in names}, with_variables
    )


def zeros_on(grid: xr.Dataset, names: Sequence[str]) -> xr.Dataset:
    """A background for a Dataset of coordinates alone; a trend will stand in for it."""
    bounds = bounds_names(grid)
    dims = list(
        dict.fromkeys(d for name, c in grid.coords.items() if name not in bounds for d in c.dims)
    )
    zeros = np.broadcast_to(0.0, [grid.sizes[dim] for dim in dims])
    return grid.assign(dict.fromkeys(names or [UNNAMED], (dims, zeros)))
