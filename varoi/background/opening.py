"""Open a background, whatever form it comes in."""

import os
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TypeAlias

import numpy as np
import xarray as xr

from varoi.background import wrf
from varoi.background.combining import Part, combined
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
from varoi.background.time_axis import period_names, with_time_coordinate
from varoi.errors import InputError
from varoi.formats import grib
from varoi.formats.files import PathLike, expanded, readable
from varoi.formats.netcdf import check_whole, is_netcdf, open_netcdf
from varoi.formats.origins import files_behind
from varoi.formats.raster import is_raster, open_raster
from varoi.formats.store import is_zarr, open_zarr
from varoi.runtime.locks import library_lock

BackgroundLike: TypeAlias = PathLike | Sequence[PathLike] | xr.Dataset | xr.DataArray
UNNAMED = "field"  # what a DataArray without a name is called


@dataclass(frozen=True)
class Opened:
    variables: list[str]  # that could be analysed
    standard_names: dict[str, str]
    read: Callable[[Sequence[str]], xr.Dataset]  # with at least these variables; may be lazy
    beside: frozenset[Hashable] = frozenset()  # what comes with any of them, such as coordinates

    def dataset(self, names: Sequence[str]) -> xr.Dataset:
        """What `read` gives, with a valid time if the file only implies one."""
        return with_valid_time(self.read(names))


def source_files(source: object) -> list[Path]:
    """The files behind an input, which no output may replace."""
    if isinstance(source, list | tuple):
        return [path for part in source for path in source_files(part)]
    if isinstance(source, str | os.PathLike):
        with suppress(InputError):  # reading will say so
            return [path.resolve() for path in expanded(source, "background")]
    return files_behind(source) if isinstance(source, xr.Dataset | xr.DataArray) else []


@contextmanager
def open_background(source: BackgroundLike) -> Iterator[Opened]:
    """Load what is needed within the block."""
    if isinstance(source, str | os.PathLike | list | tuple):
        paths = expanded(source, "background")
        with ExitStack() as files:
            opened = {path: files.enter_context(_open_file(path, len(paths) > 1)) for path in paths}
            yield _together(opened) if len(paths) > 1 else opened[paths[0]]
        return
    if isinstance(source, xr.DataArray):
        source = source.to_dataset(name=UNNAMED if source.name is None else source.name)
    if not isinstance(source, xr.Dataset):
        raise InputError(
            "the background must be a path, a list of paths, or an xarray Dataset or DataArray, "
            f"not {type(source).__name__}"
        )
    for path in source_files(source):
        if path.is_file():
            check_whole(path)
    with library_lock():
        yield _in_memory(source)


@contextmanager
def _open_file(path: Path, one_of_many: bool) -> Iterator[Opened]:
    if is_zarr(path):
        with library_lock():
            yield _in_memory(open_zarr(path))
    elif is_netcdf(readable(path, "background")):
        with open_netcdf(path) as dataset:
            yield _in_memory(dataset)
    elif is_raster(path):
        dataset = open_raster(path, UNNAMED)
        if one_of_many and list(dataset) == [UNNAMED] and dataset[UNNAMED].ndim == 2:
            dataset = dataset.rename({UNNAMED: path.stem})
        yield _in_memory(dataset)
    elif grib.is_grib(path):
        with library_lock():
            variables = grib.inventory(path)
            yield Opened(list(variables), {}, partial(grib.read_grib, path, variables))
    else:
        raise InputError(f"the background {path} is not a netCDF or GRIB file, nor a GeoTIFF")


def _together(files: dict[Path, Opened]) -> Opened:
    variables = list(dict.fromkeys(name for one in files.values() for name in one.variables))

    def read(wanted: Sequence[str]) -> xr.Dataset:
        held = {path: [n for n in wanted if n in one.variables] for path, one in files.items()}
        parts = [Part(path, files[path].dataset(own), own) for path, own in held.items() if own]
        first = parts[0].dataset
        terms = " ".join(text_attribute(first[name], "formula_terms") for name in first.coords)
        # The surface pressure of model levels may have files of its own.
        if more := [
            n for n in variables if n in terms.split() and n not in {*first.variables, *wanted}
        ]:
            return read([*wanted, *more])
        return combined(parts)

    standard = {k: v for one in files.values() for k, v in one.standard_names.items()}
    return Opened(variables, standard, read, frozenset().union(*(f.beside for f in files.values())))


def _in_memory(dataset: xr.Dataset) -> Opened:
    # xarray warns at each touch of a variable that has one dimension twice.
    dataset = dataset.drop_vars([n for n, v in dataset.variables.items() if len(v.sizes) < v.ndim])
    dataset = wrf.with_times(dataset) if wrf.is_wrf(dataset) else with_time_coordinate(dataset)
    bounds = period_names(dataset)
    names = [
        str(name)
        for name, array in dataset.data_vars.items()
        if array.ndim and array.dtype.kind in "fiu" and name not in bounds and not role_of(array)
        if not text_attribute(array, "cf_role").endswith("connectivity")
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

    standard = {name: text_attribute(dataset[name], "standard_name") for name in names}
    return Opened(names, standard, with_variables, frozenset(dataset.variables) - set(names))


def zeros_on(grid: xr.Dataset, names: Sequence[str]) -> xr.Dataset:
    """A background for a Dataset of coordinates alone; a trend will stand in for it."""
    bounds = bounds_names(grid)
    dims = list(
        dict.fromkeys(d for name, c in grid.coords.items() if name not in bounds for d in c.dims)
    )
    zeros = np.broadcast_to(0.0, [grid.sizes[dim] for dim in dims])
    return grid.assign(dict.fromkeys(names or [UNNAMED], (dims, zeros)))
