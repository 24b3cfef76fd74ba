"""Read observations into a `Table`, whatever form they come in."""

import os
from collections.abc import Hashable
from typing import TypeAlias

import pandas as pd
import xarray as xr

from varoi.errors import InputError
from varoi.formats.bufr import is_bufr, read_bufr
from varoi.formats.delimited import read_delimited
from varoi.formats.files import PathLike, leading_bytes, readable
from varoi.formats.header import Hints
from varoi.formats.netcdf import is_netcdf, open_netcdf
from varoi.formats.spelling import matches
from varoi.formats.spreadsheets import read_excel, read_parquet
from varoi.formats.table import Table
from varoi.observations.datasets import Observed, tables_of
from varoi.observations.names import POSITIONS, TEXT_ROLES, role_named
from varoi.options import Options
from varoi.runtime.locks import library_lock

ObservationsLike: TypeAlias = PathLike | pd.DataFrame | xr.Dataset | xr.DataArray


def read_tables(source: ObservationsLike, options: Options, observed: Observed) -> list[Table]:
    """A table for each file, or for each shape of the observed variables in it."""
    if isinstance(source, str | os.PathLike):
        path = readable(source, "observations")
        start = leading_bytes(path)
        if is_netcdf(path):
            with open_netcdf(path) as dataset:
                return tables_of(dataset, observed)
        if is_bufr(path):
            with library_lock():
                return [read_bufr(path)]
        if start.startswith(b"PK\x03\x04"):
            if path.suffix.lower() == ".zip":
                raise InputError(f"{path} is a zip archive; unpack it, and name the table inside")
            return [read_excel(path, _hints(options))]
        if start.startswith(b"ARROW1") or path.suffix.lower() in (".json", ".geojson"):
            raise InputError(f"varoi does not read {path}'s format; load it as a pandas DataFrame")
        if start.startswith(b"\xd0\xcf\x11\xe0"):
            raise InputError(f"{path} is an old .xls workbook; save it as .xlsx or CSV")
        if not start.startswith(b"PAR1"):
            return [read_delimited(path, _hints(options))]
        source = read_parquet(path)
    if isinstance(source, xr.DataArray):
        source = source.to_dataset(name=source.name or "value")
    if isinstance(source, xr.Dataset):
        with library_lock():
            return tables_of(source, observed)
    if isinstance(source, pd.DataFrame):
        named = [n for n in source.index.names if n is not None and n not in source.columns]
        frame = source.reset_index(named) if named else source
        units = source.attrs.get("units")
        return [
            Table(frame, dict(units) if isinstance(units, dict) else {}, decimal=options["decimal"])
        ]
    raise InputError(
        "the observations must be a path, a pandas DataFrame or an xarray Dataset, "
        f"not {type(source).__name__}"
    )


def _hints(options: Options) -> Hints:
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
    )
