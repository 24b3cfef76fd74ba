"""Frames of pandas, geopandas and Arrow; and Parquet and Feather, which store them."""

import json
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Protocol, runtime_checkable

import pandas as pd

from varoi.errors import InputError
from varoi.formats.files import leading_bytes
from varoi.formats.geometry import mark_geometry
from varoi.formats.origins import damaged
from varoi.formats.table import Table
from varoi.runtime.memory import require_memory

if TYPE_CHECKING:
    from pyarrow import Schema

_PARQUET, _STREAM = b"PAR1", b"\xff\xff\xff\xff"


@runtime_checkable
class ArrowFrame(Protocol):
    """A frame of polars, pyarrow, DuckDB and the like."""

    def __arrow_c_stream__(self) -> object: ...


def from_pandas(frame: pd.DataFrame, decimal: str | None) -> Table:
    named = [n for n in frame.index.names if n is not None and n not in frame.columns]
    units = frame.attrs.get("units")
    frame = frame.reset_index(named) if named else frame
    table = Table(frame, dict(units) if isinstance(units, dict) else {}, decimal=decimal)
    shapes = [name for name, dtype in frame.dtypes.items() if dtype.name == "geometry"]
    active = getattr(frame, "active_geometry_name", None) if shapes else None
    for name in [active] if active in shapes else shapes:
        table = mark_geometry(table, name, frame[name].array.crs)
    return table


def from_arrow(source: ArrowFrame, decimal: str | None) -> Table:
    import pyarrow

    try:
        table = pyarrow.table(source)
        # pyarrow cannot hand pandas every dictionary that polars makes.
        for k, field in enumerate(table.schema):
            if pyarrow.types.is_dictionary(field.type) and field.type.value_type == "string_view":
                words = pyarrow.dictionary(pyarrow.int32(), pyarrow.large_string())
                table = table.set_column(k, field.name, table[k].cast(words))
        frame = table.to_pandas(date_as_object=False)
    except pyarrow.ArrowException as error:
        raise InputError(
            f"cannot take this {type(source).__name__} as a table ({error}); "
            "pass a pandas DataFrame"
        ) from None
    return _described(from_pandas(frame, decimal), table.schema)


def is_arrow(path: Path) -> bool:
    return leading_bytes(path).startswith((_PARQUET, b"ARROW1", b"FEA1", _STREAM))


def read_arrow(path: Path, decimal: str | None) -> Table:
    from pyarrow import ArrowException, feather, ipc, parquet

    try:
        if (start := leading_bytes(path, 4)) != _PARQUET:
            require_memory(3.0 * path.stat().st_size, f"reading {path}", "split it")
            with path.open("rb") as file:
                read = ipc.open_stream if start == _STREAM else feather.read_table
                return from_arrow(read(file), decimal)
        layout = parquet.read_metadata(path)
        require_memory(20.0 * layout.num_rows * layout.num_columns, f"reading {path}", "split it")
        return _described(from_pandas(pd.read_parquet(path), decimal), parquet.read_schema(path))
    except InputError:
        raise
    except (ValueError, OSError, ArrowException) as error:
        raise damaged([path], error) from None


def _described(table: Table, schema: "Schema") -> Table:
    """With the units and the geometry that the schema declares, as GeoParquet or GeoArrow."""
    geo = json.loads((schema.metadata or {}).get(b"geo", "{}"))
    if (name := geo.get("primary_column")) in table.frame:
        table = mark_geometry(table, name, geo["columns"][name].get("crs", "OGC:CRS84"))
    for field in schema:
        if str(field.type).startswith("decimal") and field.name in table.frame:  # as SQL gives
            table = replace(table, frame=table.frame.astype({field.name: float}))
        about = field.metadata or {}
        if unit := about.get(b"units") or about.get(b"unit"):
            table = replace(table, units={field.name: unit.decode()} | table.units)
        if not geo and about.get(b"ARROW:extension:name", b"").startswith(b"geoarrow"):
            crs = json.loads(about.get(b"ARROW:extension:metadata") or "{}").get("crs")
            table = mark_geometry(table, field.name, crs)
    return table
