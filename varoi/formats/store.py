"""Slices written as they finish, so that a run can be of any length and can be resumed.

They go to a folder `<output>.partial`: a Zarr store, and a Parquet table for each slice, whose
presence marks that slice as done. The output appears under its own name only when it is whole.
"""

import os
import re
import shutil
from collections.abc import Hashable, Iterable, Mapping
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from varoi.errors import InputError, optional_module
from varoi.formats.files import PathLike, is_zarr, replacing, spare_inputs, writable
from varoi.formats.netcdf import plainly_encoded
from varoi.formats.table_output import TABLE_VERSION
from varoi.formats.zarr_input import open_zarr
from varoi.runtime.locks import filtering, library_lock

_TABLE = re.compile(r"\d{8,}\.parquet|\..*")
_OURS = re.compile(r"fingerprint|sealed|fields\.(zarr|nc)|observations|replaced-.*|\..*\.part")


def can_stream() -> bool:
    return all(find_spec(name) for name in ("dask", "zarr"))


def companions(target: Path) -> tuple[Path, Path]:
    """The folders of the tables, and of the unfinished run."""
    return Path(f"{target}.observations"), Path(f"{target}.partial")


def checked_output(path: PathLike, inputs: Iterable[Path]) -> Path:
    """A file, or a Zarr store if the name ends in .zarr."""
    spare_inputs(path, inputs)
    target = Path(path).expanduser().resolve()
    if target.suffix == ".zarr" and target.is_dir():
        if not is_zarr(target) and any(target.iterdir()):
            raise InputError(f"{path} is a folder but no Zarr store, so it will not be replaced")
        return target
    return writable(path)


def _require_ours(folder: Path, names: re.Pattern[str]) -> None:
    if folder.is_file() and not folder.stat().st_size:
        folder.unlink()
    if folder.exists() and not (folder.is_dir() and all(map(names.fullmatch, os.listdir(folder)))):
        raise InputError(f"{folder} holds other files than varoi's own; move it")


def _remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


class Store:
    """A run ends in `seal` and `deliver`. Either may be cut short anywhere, and run again."""

    def __init__(self, target: Path, fingerprint: str, inputs: list[Path]) -> None:
        self._zarr = optional_module("zarr", "dask", "writing slice by slice")
        self.target, (self.tables, self._folder) = target, companions(target)
        self._fields, self._tables = self._folder / "fields.zarr", self._folder / "observations"
        self._whole = self._fields if target.suffix == ".zarr" else self._folder / "fields.nc"
        self._mark, self._seal = self._folder / "fingerprint", self._folder / "sealed"
        for folder, names in ((self.tables, _TABLE), (self._folder, _OURS)):
            spare_inputs(folder, inputs)
            _require_ours(folder, names)
        self._identity = [f"varoi {version('varoi')}", fingerprint]
        found = self._mark.read_text(errors="replace").splitlines() if self._mark.exists() else []
        self._ours = found == self._identity
        if self.started and not self._ours and not self._seal.exists():
            if found[:1] == self._identity[:1]:
                raise self.mismatch()
            maker = found[0] if len(found) > 1 else "an earlier varoi"
            raise InputError(
                f"{self._folder} is from an unfinished run of another version ({maker}; this is "
                f"{self._identity[0]}); finish it with that version, or delete it"
            )

    def mismatch(self) -> InputError:
        return InputError(
            f"{self._folder} is from an unfinished run with other inputs or settings; "
            "restore those to resume it, or delete it"
        )

    @property
    def sealed(self) -> bool:
        """Whether all that is left of a run is to move it into place."""
        return self._seal.exists()

    @property
    def started(self) -> bool:
        return any(self._tables.glob("*.parquet"))

    @property
    def contents(self) -> tuple[Path, Path]:
        """Where the fields and the tables are by now."""
        if not self.sealed and self._folder.exists():
            return self._fields, self._tables
        fields = self._whole if self._whole.exists() else self.target
        return fields, self._tables if self._tables.exists() else self.tables

    def record(self, number: int) -> Mapping[Hashable, object] | None:
        """The attributes of the slice's table, if this run has finished that slice."""
        fields, tables = self.contents
        if not (self._ours and fields.exists()):
            return None
        try:
            return pd.read_parquet(tables / f"{number:08}.parquet", columns=[]).attrs
        except (OSError, ValueError):  # absent or damaged, and so to be done again
            return None

    def begin(self) -> None:
        """With no slice done. A run that was whole is still put in its place."""
        if self.sealed:
            self.deliver()
        self.discard()
        self._tables.mkdir(parents=True)
        with replacing(self._mark) as scratch:
            scratch.write_text("\n".join(self._identity))

    def discard(self) -> None:
        """The marks go last: until then they tell what the rest is."""
        marks = [self._mark, self._seal]
        for path in [self._tables, *sorted(set(self._folder.glob("*")) - set(marks)), *marks]:
            _remove(path)
        _remove(self._folder)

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
        with replacing(self._tables / f"{number:08}.parquet") as scratch:
            table.assign(varoi_format_version=np.int8(TABLE_VERSION)).to_parquet(scratch)

    def describe(self, name: str, attributes: Mapping[str, str | float]) -> None:
        """Set those attributes of a field that are known only once every slice is done."""
        self._zarr.open_group(self._fields, mode="r+")[name].attrs.update(attributes)

    def seal(
        self, indices: Iterable[Mapping[Hashable, int]], names: Iterable[Hashable], summary: str
    ) -> None:
        """Make the output whole, still inside the run's folder."""
        for stray in [*self._folder.glob(".*.part"), *self._tables.glob(".*.part")]:
            stray.unlink()
        if self._whole == self._fields:
            self._zarr.open_group(self._fields, mode="r+").attrs["varoi_summary"] = summary
        else:
            self._to_netcdf(indices, list(names), summary)
        self._seal.touch()

    def deliver(self) -> None:
        for source, target in ((self._whole, self.target), (self._tables, self.tables)):
            if not source.exists():  # moved already
                continue
            if source.is_file() and target.exists():
                shutil.copymode(target, source)
            elif os.path.lexists(target):
                _remove(aside := self._folder / f"replaced-{source.name}")
                target.rename(aside)
            source.replace(target)
        self.discard()

    def _to_netcdf(
        self, indices: Iterable[Mapping[Hashable, int]], names: list[Hashable], summary: str
    ) -> None:
        import netCDF4

        dataset = open_zarr(self._fields, chunked=False).assign_attrs(varoi_summary=summary)
        with replacing(self._whole) as scratch, library_lock():
            plainly_encoded(dataset.drop_vars(names).reset_coords()).to_netcdf(
                scratch, engine="netcdf4"
            )
            with netCDF4.Dataset(scratch, "a") as file:
                for name in names:
                    array = dataset[name]
                    dims = tuple(map(str, array.dims))
                    for dim in set(dims) - set(file.dimensions):
                        file.createDimension(dim, array.sizes[dim])
                    variable = file.createVariable(
                        str(name), array.dtype.str[1:], dims, fill_value=np.nan
                    )
                    auxiliary = " ".join(str(c) for c in array.coords if c not in (name, *dims))
                    variable.setncatts(
                        array.attrs | ({"coordinates": auxiliary} if auxiliary else {})
                    )
                for index in indices:
                    for name in names:
                        place = tuple(index.get(dim, slice(None)) for dim in dataset[name].dims)
                        file[str(name)][place] = dataset[name].variable[place].values
