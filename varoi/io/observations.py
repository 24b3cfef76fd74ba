"""Read observations into a `Table`, whatever form they come in."""

import os
from typing import Any

import pandas as pd
import xarray as xr

from varoi.errors import InputError
from varoi.io.coordinates import text_attribute
from varoi.io.delimited import read_delimited
from varoi.io.files import readable
from varoi.io.table import Table
from varoi.options import Options


def read_table(source: Any, options: Options) -> Table:
    if isinstance(source, str | os.PathLike):
        return read_delimited(readable(source, "observations"), options)
    if isinstance(source, xr.Dataset):
        units = {name: text_attribute(source[name], "units") for name in source.variables}
        return Table(source.to_dataframe().reset_index(), units)
    if isinstance(source, pd.DataFrame):
        named = [n for n in source.index.names if n is not None and n not in source.columns]
        frame = source.reset_index(named) if named else source
        units = source.attrs.get("units")
        return Table(frame, dict(units) if isinstance(units, dict) else {}, decimal=options.decimal)
    raise InputError(
        "the observations must be a path, a pandas DataFrame or an xarray Dataset, "
        f"not {type(source).__name__}"
    )
