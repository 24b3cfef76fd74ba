"""Read observations into a `Table`, whatever form they come in."""

import os
import re
from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TypeAlias

import pandas as pd
import xarray as xr

from varoi.background.opening import source_files
from varoi.errors import InputError, listed, warn
from varoi.formats.bufr import is_bufr, read_bufr
from varoi.formats.delimited import read_delimited
from varoi.formats.files import PathLike, expanded, leading_bytes, readable, unpacked_start
from varoi.formats.frames import ArrowFrame, from_arrow, from_pandas, is_arrow, read_arrow
from varoi.formats.geometry import GEOMETRY_NAMES, with_points
from varoi.formats.gis import has_layers, read_geojson, read_layer
from varoi.formats.header import Hints
from varoi.formats.netcdf import is_netcdf, open_netcdf
from varoi.formats.odv import is_odv, with_profiles
from varoi.formats.signatures import JSON, PLAIN_HDF5, refuse_folder, refuse_foreign
from varoi.formats.spelling import matches, plain
from varoi.formats.spreadsheets import read_excel
from varoi.formats.table import Table
from varoi.observations.datasets import Observed, tables_of
from varoi.observations.names import POSITIONS, TEXT_ROLES, role_named
from varoi.options import Options
from varoi.runtime.locks import library_lock

_Source: TypeAlias = PathLike | pd.DataFrame | xr.Dataset | xr.DataArray | ArrowFrame
ObservationsLike: TypeAlias = _Source | Sequence[_Source]
_SHAPEFILE_PARTS = (".shx", ".dbf", ".prj", ".cpg")


class _Unobserved(InputError):
    """One source of several holds none of the wanted values."""


def read_tables(
    source: ObservationsLike, options: Options, observed: Observed, placed: bool = True
) -> list[Table]:
    """A table for each file, or for each shape of the observed variables in it.

    A table that is not `placed` holds values alone: its stations' positions are elsewhere.
    """
    sources = _each(source)
    if len(sources) == 1:
        return _tables(sources[0], options, observed, placed)

    def wanted(table: Table) -> list[Hashable]:
        try:
            return observed(table)
        except InputError as error:
            raise _Unobserved(error) from None

    tables, skipped = [], {}
    for count, one in enumerate(sources, 1):
        name = str(one) if isinstance(one, Path) else f"table {count}"
        try:
            found = _tables(one, options, wanted, placed)
            for table in found:
                wanted(table)
            tables += [t if t.path else _named(t, name) for t in found]
        except _Unobserved as error:
            skipped[name] = error
        except InputError as error:
            named = Path(name).name in str(error)
            raise InputError(str(error) if named else f"{name}: {error}") from None
    if skipped:
        name, reason = next(iter(skipped.items()))
        if not tables:
            raise InputError(f"{name}: {reason}")
        warn(f"skipped {listed(skipped, 5)}, of {len(sources)} sources; in {name}, {reason}")
    return tables


def files_of(source: object) -> list[Path]:
    """Every file behind a source, which no output may replace."""
    if isinstance(source, list | tuple):
        return [path for part in source for path in files_of(part)]
    if not isinstance(source, str | os.PathLike):
        return source_files(source)
    paths = []
    with suppress(InputError):  # reading will say so
        paths = expanded(source, "observations")
    shapefiles = [path for path in paths if path.suffix.lower() == ".shp"]
    endings = [spelt for end in _SHAPEFILE_PARTS for spelt in (end, end.upper())]
    parts = [path.with_suffix(ending) for path in shapefiles for ending in endings]
    return [path.resolve() for path in [*paths, *filter(Path.exists, parts)]]


def _each(source: object) -> list[object]:
    if isinstance(source, str | os.PathLike):
        return list(expanded(source, "observations"))
    if not isinstance(source, list | tuple):
        return [source]
    if not source:
        raise InputError("the list of observations is empty; give at least one file or table")
    parts = [one for part in source for one in _each(part)]
    # A file that two patterns match is still one file.
    return list(
        {p.resolve() if isinstance(p, Path) else k: p for k, p in enumerate(parts)}.values()
    )


def _tables(source: object, options: Options, observed: Observed, placed: bool) -> list[Table]:
    hints = _hints(options, placed)
    if isinstance(source, xr.DataArray):
        source = source.to_dataset(name=source.name or "value")
    if isinstance(source, xr.Dataset):
        with library_lock():
            return tables_of(source, observed)
    if isinstance(source, Path):
        refuse_folder(source)
        if is_netcdf(readable(source, "observations")):
            tables = [_named(table, source.name) for table in _netcdf(source, observed)]
        else:
            table, is_gis = _file(source, hints)
            tables = [_placed(_named(table, source.name), options, hints, is_gis)]
        return [replace(table, path=source) for table in tables]
    if isinstance(source, pd.DataFrame):
        return [_placed(from_pandas(source, hints.decimal), options, hints)]
    if isinstance(source, ArrowFrame) and not isinstance(source, pd.Series):
        return [_placed(from_arrow(source, hints.decimal), options, hints)]
    kind = f"{type(source).__module__.partition('.')[0]}.{type(source).__name__}"
    raise InputError(
        "the observations must be a path, a pandas or Arrow-compatible DataFrame, an xarray "
        f"Dataset or a list of those, not {kind.removeprefix('builtins.')}"
        + "".join(f"; call its {m}()" for m in ("collect", "compute") if hasattr(type(source), m))
    )


def _placed(table: Table, options: Options, hints: Hints, is_gis: bool = False) -> Table:
    """A frame's own latitude and longitude beat its geometry; a GIS file's do only if mapped."""
    own = {role_named(header) for header in table.frame.columns} if not is_gis else set()
    if not hints.placed or {"lat", "lon"} <= own | set(options["columns"]):
        return table
    if {"x", "y"} <= own | set(options["columns"]):
        with suppress(InputError):  # only points in a stated system add anything to those
            if any(attrs.get("crs") for attrs in table.attrs.values()):
                return with_points(table, options["crs"])
        return table
    return with_points(table, options["crs"])


def _named(table: Table, name: str) -> Table:
    return replace(table, where=partial(_place_in, name, table.where))


def _place_in(name: str, where: Callable[[int], str], row: int) -> str:
    place = where(row)
    return place if place.endswith(name) else f"{place} of {name}"


def _netcdf(path: Path, observed: Observed) -> list[Table]:
    with open_netcdf(path) as dataset:
        try:
            return tables_of(dataset, observed)
        except InputError as error:
            start = leading_bytes(path, 1 << 16)
            nameless = all(str(dim).startswith("phony_dim") for dim in dataset.dims)
            if nameless and start.startswith(b"\x89HDF") and b"_NCProperties" not in start:
                raise InputError(f"{path} {PLAIN_HDF5} ({error})") from None
            raise


def _file(path: Path, hints: Hints) -> tuple[Table, bool]:
    """The file's table, and whether its format is one of GIS."""
    if is_bufr(path):
        with library_lock():
            return read_bufr(path), False
    if is_arrow(path):
        return read_arrow(path, hints.decimal), False
    if has_layers(path):
        return read_layer(path, hints), True
    start = unpacked_start(path)
    is_json, is_zip = re.match(JSON, start), start.startswith(b"PK\x03\x04")
    if is_json and (features := read_geojson(path, hints)):
        return features, True
    if is_json or is_zip or not hints.placed:  # these might pass for a table
        refuse_foreign(path, start)
    try:
        table = read_excel(path, hints) if is_zip else read_delimited(path, hints)
    except InputError:
        refuse_foreign(path, start)
        raise
    return with_profiles(table) if is_odv(table) else table, False


def _hints(options: Options, placed: bool) -> Hints:
    def role(header: Hashable) -> str | None:
        mapped = (ours for ours, theirs in options["columns"].items() if matches(theirs, [header]))
        return next(mapped, None) or role_named(header)

    def locates(headers: list[str]) -> bool:
        roles = set(map(role, headers))
        shaped = any(plain(header) in GEOMETRY_NAMES for header in headers)
        return roles >= {"lat", "lon"} or "x" in roles or "y" in roles or shaped

    return Hints(
        locates,
        lambda header: role(header) in POSITIONS,
        lambda header: role(header) in TEXT_ROLES,
        options["encoding"],
        options["decimal"],
        options["sheet"],
        placed,
    )
