"""Slices written as they finish, so that a run can be of any length and can be resumed.

They go to a folder `<output>.partial`: a Zarr store, and a Parquet table for each slice, whose
presence marks that slice as done. The output appears under its own name only when it is whole.
"""

import shutil
from collections.abc import Hashable, Iterable, Mapping
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from varoi.errors import InputError, optional_module
from varoi.formats.files import PathLike, replacing, writable
from varoi.formats.netcdf import plainly_encoded
from varoi.formats.table_output import TABLE_VERSION
from varoi.runtime.locks import filtering, library_lock


def is_zarr(path: Path) -> bool:
    return (path / "zarr.json").is_file() or (path / ".zgroup").is_file()


def open_zarr(path: Path) -> xr.Dataset:
    optional_module("zarr", "dask", f"reading {path}")
    return xr.open_zarr(path, consolidated=False, decode_timedelta=False)


def checked_output(path: PathLike, inputs: Iterable[Path]) -> Path:
    """A netCDF file, or a Zarr store if the name ends in .zarr."""
    target, inputs = Path(path).expanduser().resolve(), list(inputs)
    if any(source.is_relative_to(target) for source in inputs):
        raise InputError(f"{path} is an input of this analysis; choose another output name")
    if target.suffix == ".zarr" and target.is_dir():
        if not is_zarr(target):
            raise InputError(f"{path} is a folder but no Zarr store, so it will not be replaced")
        return target
    return writable(target, inputs)


class Store:
    def __init__(self, target: Path, fingerprint: str) -> None:
        self._zarr = optional_module("zarr", "dask", "writing slice by slice")
        self.target, self.tables = target, target.with_name(f"{target.name}.observations")
        self._folder = target.with_name(f"{target.name}.partial")
        self._fields, self._tables = self._folder / "fields.zarr", self._folder / "observations"
        mark = self._folder / "fingerprint"
        if self.tables.exists() and not all(f.suffix == ".parquet" for f in self.tables.iterdir()):
            raise InputError(f"{self.tables} holds other files than varoi's tables; move it")
        ours = mark.is_file() and mark.read_text() == fingerprint
        if not ours and self._folder.exists() and any(self._folder.iterdir()):
            raise InputError(
                f"{self._folder} is from an unfinished run with other inputs or settings; "
                "restore those to resume it, or delete it"
            )
        self._tables.mkdir(parents=True, exist_ok=True)
        mark.write_text(fingerprint)

    def _table(self, number: int) -> Path:
        return self._tables / f"{number:08}.parquet"

    def has(self, number: int) -> bool:
        return self._table(number).exists()

    @property
    def started(self) -> bool:
        return any(self._tables.glob("*.parquet"))

    def start(self, layout: xr.Dataset) -> None:
        """`layout` is lazy, with a chunk for each slice."""
        with filtering(ignore=UserWarning):  # about types that Zarr's standard has yet to name
            plainly_encoded(layout).to_zarr(
                self._fields, mode="w", compute=False, consolidated=False
            )

    def put(
        self, number: int, index: Mapping[Hashable, int], fields: xr.Dataset, table: pd.DataFrame
    ) -> None:
        group = self._zarr.open_group(self._fields, mode="r+")
        for name, array in fields.items():
            stored = group[name]
            dims = stored.metadata.dimension_names
            values = array.transpose(*(dim for dim in dims if dim not in index)).values
            stored[tuple(index.get(dim, slice(None)) for dim in dims)] = values
        with replacing(self._table(number)) as scratch:
            table.assign(varoi_format_version=np.int8(TABLE_VERSION)).to_parquet(scratch)

    def finish(self, indices: Iterable[Mapping[Hashable, int]], names: Iterable[Hashable]) -> None:
        if self.target.suffix == ".zarr":
            self._move(self._fields, self.target)
        else:
            self._to_netcdf(indices, list(names))
        for stray in self._tables.glob(".*.part"):
            stray.unlink()
        self._move(self._tables, self.tables)
        shutil.rmtree(self._folder)

    def _move(self, source: Path, target: Path) -> None:
        if target.exists():
            target.rename(self._folder / f"replaced-{target.name}")
        source.rename(target)

    def _to_netcdf(self, indices: Iterable[Mapping[Hashable, int]], names: list[Hashable]) -> None:
        import netCDF4

        dataset = xr.open_zarr(
            self._fields, consolidated=False, chunks=None, decode_timedelta=False
        )
        with replacing(self.target) as scratch, library_lock():
            plainly_encoded(dataset.drop_vars(names).reset_coords()).to_netcdf(
                scratch, engine="netcdf4"
            )
            with netCDF4.Dataset(scratch, "a") as file:
                for name in names:
                    array = dataset[name]
                    dims = tuple(map(str, array.dims))
                    for dim in set(dims) - set(file.dimensions):
                        file.createDimension(dim, array.sizes[dim])
                    variable = file.createVariable(str(name), "f8", dims, fill_value=np.nan)
                    auxiliary = " ".join(str(c) for c in array.coords if c not in array.dims)
                    variable.setncatts(
                        array.attrs | ({"coordinates": auxiliary} if auxiliary else {})
                    )
                for index in indices:
                    for name in names:
                        place = tuple(index.get(dim, slice(None)) for dim in dataset[name].dims)
                        file[str(name)][place] = dataset[name].variable[place].values
