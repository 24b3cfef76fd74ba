"""`where=`: the rows that the user wants. It is data, and no expression is evaluated."""

from collections.abc import Hashable, Iterable, Mapping

import numpy as np
import pandas as pd

from varoi.arrays import Flags, Floats
from varoi.errors import InputError, choices, listed, number
from varoi.formats.dates import one_time
from varoi.formats.spelling import matches
from varoi.grids.levels import sea_depth
from varoi.notes import use
from varoi.observations.columns import Columns
from varoi.observations.profiles import sea_pressure_column
from varoi.observations.times import report_times
from varoi.units import conversion

_LIMITS = {"min": np.greater_equal, "max": np.less_equal}


def selected_rows(columns: Columns) -> Flags:
    """A blank cell meets no condition. Numbers are in the column's own unit."""
    kept = np.ones(len(columns.table.frame), bool)
    for name, wanted in columns.options["where"].items():
        header = columns.header_of(name)
        by_pressure = header is None and name == "depth" and isinstance(wanted, Mapping)
        header = sea_pressure_column(columns) if by_pressure else header
        if header is None and name != "time":
            raise _no_column(columns, name)
        if isinstance(wanted, Mapping) and (not wanted or set(wanted) - set(_LIMITS)):
            raise InputError(f"a range in where takes 'min' and 'max', not {listed(wanted)}")
        if not isinstance(wanted, Mapping):
            several = isinstance(wanted, Iterable) and not isinstance(wanted, str | bytes)
            wanted = list(wanted) if isinstance(wanted, Iterable) and several else [wanted]
        if by_pressure and isinstance(wanted, Mapping):
            depth = _depth_from(columns, header)
            kept &= np.all(
                [_LIMITS[k](depth, number("where's depth", v)) for k, v in wanted.items()],
                axis=0,
            )
        else:
            kept &= _meets(columns, name, header, wanted)
        shown = [f"{k} {v}" for k, v in wanted.items()] if isinstance(wanted, Mapping) else wanted
        if header is not None:
            use(header, "selection", f"keeps {listed(shown)}" + " m of depth" * by_pressure)
    return kept


def _no_column(columns: Columns, name: str) -> InputError:
    table = columns.table
    if matches(name, table.elsewhere):
        return InputError(
            f"where names {name!r}, which has another shape than {listed(columns.value_headers)} "
            "and cannot choose among them; select with xarray, and pass the Dataset"
        )
    source = f" of {table.path.name} (each source must have it)" if table.path else ""
    known = dict.fromkeys([*table.frame.columns, *columns.roles])
    return InputError(f"where names no column {name!r}{source}; {choices(name, known)}")


def _depth_from(columns: Columns, pressure: Hashable) -> Floats:
    to_dbar = conversion(columns.unit("pressure", pressure) or "dbar", "Pa", "pressure").scale / 1e4
    lat = columns.numbers(columns.roles["lat"], "NS") if "lat" in columns.roles else 45.0
    return sea_depth(columns.numbers(pressure) * to_dbar, np.nan_to_num(lat))


def _meets(columns: Columns, name: str, header: Hashable, wanted: Mapping | list) -> Flags:
    table, what = columns.table, f"where's {name}"
    if header == columns.roles.get("time") or (header is None and name == "time"):
        if (times := report_times(table, header, columns.options)) is None:
            raise InputError("where names the time, but the reports have none")
        if isinstance(wanted, list):
            return np.isin(times, [one_time(each, what) for each in wanted])
        return np.all([_LIMITS[k](times, one_time(v, what)) for k, v in wanted.items()], axis=0)
    if isinstance(wanted, Mapping):
        cells = columns.numbers(header, {"lat": "NS", "lon": "EW"}.get(name, ""))
        # Limits at the cells' own precision, or a float32's 0.1 would exceed a maximum of 0.1.
        kind = np.float32 if np.array_equal(cells, cells.astype("f4"), equal_nan=True) else float
        limits = [_LIMITS[k](cells, kind(number(what, v))) for k, v in wanted.items()]
        return np.all(limits, axis=0)
    text = table.text(header)
    words = [each.decode() if isinstance(each, bytes) else str(each).strip() for each in wanted]
    # A flag of 4 is one whether it is spelt "4", b"4" or 4.0, and so is station 01001 as 1001.
    theirs, ours = (
        pd.to_numeric(pd.Series(w, dtype=object), errors="coerce") for w in (text.categories, words)
    )
    close = np.isclose(theirs.to_numpy(float)[:, None], ours.to_numpy(float), rtol=1e-7, atol=0)
    whole = (theirs % 1 == 0).to_numpy()
    matching = text.categories.isin(words) | np.where(
        whole, theirs.isin(ours.dropna()), close.any(axis=1)
    )
    return np.append(matching, False)[text.codes]
