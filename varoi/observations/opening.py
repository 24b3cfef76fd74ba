"""Read observations into a `Table`, whatever form they come in."""

import os
from collections.abc import Hashable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Protocol, TypeAlias, runtime_checkable

import pandas as pd
import xarray as xr

from varoi.background.opening import source_files
from varoi.errors import InputError, listed, warn
from varoi.formats.bufr import is_bufr, read_bufr
from varoi.formats.delimited import read_delimited
from varoi.formats.files import PathLike, expanded, leading_bytes, readable
from varoi.formats.header import Hints
from varoi.formats.netcdf import is_netcdf, open_netcdf
from varoi.formats.spelling import matches
from varoi.formats.spreadsheets import read_excel, read_parquet
from varoi.formats.table import Table
from varoi.observations.datasets import Observed, tables_of
from varoi.observations.names import POSITIONS, TEXT_ROLES, role_named
from varoi.options import Options
from varoi.runtime.locks import library_lock


@runtime_checkable
class ArrowFrame(Protocol):
    """A frame of polars, pyarrow, DuckDB and the like."""

    def __arrow_c_stream__(self) -> object: ...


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
    if isinstance(source, Path):
        tables = _file(readable(source, "observations"), options, observed, placed)
        return [replace(_named(table, source.name), path=source) for table in tables]
    if isinstance(source, xr.DataArray):
        source = source.to_dataset(name=source.name or "value")
    if isinstance(source, xr.Dataset):
        with library_lock():
            return tables_of(source, observed)
    if isinstance(source, ArrowFrame) and not isinstance(source, pd.DataFrame | pd.Series):
        import pyarrow

        source = pyarrow.table(source).to_pandas()
    if isinstance(source, pd.DataFrame):
        named = [n for n in source.index.names if n is not None and n not in source.columns]
        frame = source.reset_index(named) if named else source
        units = source.attrs.get("units")
        return [
            Table(frame, dict(units) if isinstance(units, dict) else {}, decimal=options["decimal"])
        ]
    raise InputError(
        "the observations must be a path, a pandas or Arrow-compatible DataFrame, an xarray "
        f"Dataset or a list of those, not {type(source).__name__}"
    )


def _named(table: Table, name: str) -> Table:
    def where(row: int) -> str:
        place = table.where(row)
        return place if place.endswith(name) else f"{place} of {name}"

    return replace(table, where=where)


def _file(path: Path, options: Options, observed: Observed, placed: bool) -> list[Table]:
    start, hints = leading_bytes(path), _hints(options, placed)
    if is_netcdf(path):
        with open_netcdf(path) as dataset:
            return tables_of(dataset, observed)
    if is_bufr(path):
        with library_lock():
            return [read_bufr(path)]
    if start.startswith(b"PK\x03\x04"):
        if path.suffix.lower() == ".zip":
            raise InputError(f"{path} is a zip archive; unpack it, and name the table inside")
        return [read_excel(path, hints)]
    if start.startswith(b"ARROW1") or path.suffix.lower() in (".json", ".geojson"):
        raise InputError(f"varoi does not read {path}'s format; load it as a pandas DataFrame")
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is an old .xls workbook; save it as .xlsx or CSV")
    if start.startswith(b"PAR1"):
        return _tables(read_parquet(path), options, observed, placed)
    return [read_delimited(path, hints)]


def _hints(options: Options, placed: bool) -> Hints:
    def role(header: Hashable) -> str | None:
        mapped = (ours for ours, theirs in options["columns"].items() if matches(theirs, [header]))
        return next(mapped, None) or role_named(header)

    def locates(headers: list[str]) -> bool:
        roles = set(map(role, headers))
        return roles >= {"lat", "lon"} or "x" in roles or "y" in roles

    return Hints(
        locates,
        lambda header: role(header) in POSITIONS,
        lambda header: role(header) in TEXT_ROLES,
        options["encoding"],
        options["decimal"],
        options["sheet"],
        placed,
    )
