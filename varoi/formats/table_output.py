"""The observation table as a file."""

import csv
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from varoi.errors import InputError
from varoi.formats.files import PathLike, output_path, replacing
from varoi.formats.netcdf import CF_POSITIONS, write_netcdf

TABLE_VERSION = 1
_ATTRIBUTES = CF_POSITIONS | {"time": {"standard_name": "time"}}


def table_format(path: PathLike) -> str:
    if (suffix := output_path(path).suffix.lower()) not in (".csv", ".nc", ".parquet"):
        raise InputError(
            f"cannot tell the format of the table {path}; end it in .csv, .nc or .parquet"
        )
    return suffix


def write_table(table: pd.DataFrame, path: PathLike, inputs: Iterable[Path]) -> None:
    words = [name for name, column in table.items() if column.dtype.kind not in "fiubMm"]
    if table_format(path) == ".parquet":
        # A column of mixed types has none in Parquet; blanks stay null.
        typed = {
            n: table[n].astype(object).map(str, na_action="ignore").astype("string") for n in words
        }
        with replacing(path, inputs) as scratch:
            table.assign(**typed, varoi_format_version=np.int8(TABLE_VERSION)).to_parquet(
                scratch, index=False
            )
        return
    text = {
        name: table[name].astype(object).map(str, na_action="ignore").fillna("").astype(str)
        for name in words
    }
    if table_format(path) == ".csv":
        # A spreadsheet would run a name that begins with =; an apostrophe makes it text.
        safe = {n: c.mask(c.str.match(r"'*[=+\-@\t\r]"), "'" + c) for n, c in text.items()}
        with replacing(path, inputs) as scratch:
            table.assign(**safe, varoi_format_version=TABLE_VERSION).to_csv(
                scratch, index=False, quoting=csv.QUOTE_NONNUMERIC, compression=None
            )
        return
    columns = {
        name: np.asarray(text.get(name, column), object if name in text else None)
        for name, column in table.items()
    }
    dataset = xr.Dataset(
        {
            name: ("report", values, {"long_name": name} | _ATTRIBUTES.get(name, {}))
            for name, values in columns.items()
        },
        attrs={
            "Conventions": "CF-1.9",
            "title": "varoi observation table",
            "varoi_format_version": np.int32(TABLE_VERSION),
        },
    )
    write_netcdf(
        dataset.set_coords([name for name in _ATTRIBUTES if name in dataset]), path, inputs
    )
