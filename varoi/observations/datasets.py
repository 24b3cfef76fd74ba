"""Reports in a Dataset (stations, profiles, tracks, swaths and grids), as tables."""

from collections.abc import Callable, Hashable
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from varoi import notes
from varoi.background.coordinates import bounds_names, text_attribute
from varoi.background.missing import masked_values
from varoi.errors import InputError, listed
from varoi.formats.dates import is_time
from varoi.formats.netcdf import check_sources, groups_beside
from varoi.formats.table import Table
from varoi.observations.adjusted import Adjustment, with_adjusted
from varoi.observations.marked import Arrays, marked_roles
from varoi.observations.sampling import Rows, rows_of
from varoi.runtime.locks import filtering
from varoi.runtime.memory import require_memory

Observed = Callable[[Table], list[Hashable]]  # given the headers alone, those that hold the values
_MOST_EMPTY = 1_000_000  # cells of an image that are worth a row each, to say that they are empty


def tables_of(dataset: xr.Dataset, observed: Observed) -> list[Table]:
    """A table for each shape of the observed variables, so that no value is repeated."""
    check_sources(dataset)
    bounds = bounds_names(dataset)
    arrays, adjustments = with_adjusted(
        {n: dataset[n] for n in dataset.variables if n not in bounds}
    )
    try:
        if not arrays:
            raise InputError("the observations hold no variable")
        headers = Table(pd.DataFrame({n: _no_cells(array) for n, array in arrays.items()}))
        values = observed(_described(headers, arrays, [], adjustments, dataset))
    except InputError as error:
        if groups := groups_beside(dataset):
            raise InputError(
                f"{error}. The file also has the groups {listed(groups)}; give its path if all its "
                f"data lie in groups, or pass xarray.open_dataset(path, group={groups[0]!r})"
            ) from None
        raise
    if len(values) == len(arrays):  # none was singled out
        numeric = [n for n in values if arrays[n].dtype.kind in "fiu"] or values
        values = [max(numeric, key=lambda n: (arrays[n].size, n in dataset.data_vars))]
    shapes: dict[frozenset[Hashable], list[Hashable]] = {}
    for name in values:
        shape = frozenset(dim for dim, size in arrays[name].sizes.items() if size != 1)
        shapes.setdefault(shape, []).append(name)
    tables = []
    for names in shapes.values():
        own = {n: array for n, array in arrays.items() if n in names or n not in values}
        tables.append(table := _table(own, names, adjustments, dataset))
        table.elsewhere = [n for n in arrays if n not in table.frame]
    if unfit := [n for n in arrays if not any(n in table.frame for table in tables)]:
        notes.note("unused", f"of another shape than the values, or unreadable: {listed(unfit, 4)}")
    return tables


def _table(
    arrays: Arrays, values: list[Hashable], adjustments: list[Adjustment], dataset: xr.Dataset
) -> Table:
    """A row for each sample of the `values`, with its station's and profile's facts repeated."""
    first = arrays[values[0]]
    require_memory(
        8.0 * first.size * (first.ndim + 2), f"a table of {first.size:,} reports", "select fewer"
    )
    rows = rows_of(first, arrays)
    joined = {n: _joined(array, rows) for n, array in arrays.items()}
    arrays = {n: array for n, array in joined.items() if set(array.dims) <= set(rows)}
    table = _described(Table(pd.DataFrame()), arrays, values, adjustments, dataset)
    levels = [table.roles[kind] for kind in ("pressure", "height", "depth") if kind in table.roles]
    count = first.size
    if first.ndim > 1 and (levels or count > _MOST_EMPTY):
        telling = values + (levels if count <= _MOST_EMPTY else [])
        kept = np.any([pd.notna(_column(arrays[n], rows, count)) for n in telling], axis=0)
        if 0 < kept.sum() < count:
            notes.note("unused", f"{count - kept.sum():,} empty cells of {values[0]}")
            rows, count = {dim: index[kept] for dim, index in rows.items()}, int(kept.sum())
    require_memory(16.0 * count * len(arrays), f"a table of {count:,} reports", "select fewer")
    columns = {}
    for name, array in arrays.items():
        try:
            columns[name] = _column(array, rows, count)
        except InputError:
            if name in values or name in table.roles.values():
                raise
    table.frame = pd.DataFrame(columns, copy=False)
    if first.ndim > 1:
        table.where = partial(_cell, {dim: rows[dim] for dim in first.dims})
    for adjustment in adjustments:
        if adjustment.name in values + levels:
            notes.use(adjustment.adjusted, f"adjusted {adjustment.name}", adjustment.fact)
            notes.use(adjustment.raw, f"unadjusted {adjustment.name}", "taken in the others")
            for flag in adjustment.flags:
                notes.use(flag, f"flags of {adjustment.name}", "merged as the values are")
    return table


def _cell(rows: Rows, row: int) -> str:
    return "the cell at " + ", ".join(f"{dim} {index[row]}" for dim, index in rows.items())


def _described(
    table: Table,
    arrays: Arrays,
    values: list[Hashable],
    adjustments: list[Adjustment],
    dataset: xr.Dataset,
) -> Table:
    # The two forms behind a merged variable must not compete with it for a role or a meaning.
    twins = {name for a in adjustments for name in (a.adjusted, a.raw)} - set(values)
    for name, array in arrays.items():
        attrs = dict(array.attrs)
        if calendar := text_attribute(array, "calendar"):
            attrs["calendar"] = calendar
        if name in twins:
            attrs.pop("standard_name", None)
        units = text_attribute(array, "units")
        if units and (array.dtype.kind in "fiu" or "units" in attrs):  # dates are decoded already
            table.units[name] = units
        table.attrs[name] = attrs
    others = {n: array for n, array in arrays.items() if n not in twins and n not in values}
    table.roles = marked_roles(others, [arrays[name] for name in values], set(dataset.coords))
    table.about = dataset.attrs
    return table


def _no_cells(array: xr.DataArray) -> np.ndarray:
    return np.empty(0, np.float64 if array.dtype.kind in "fiu" else array.dtype)


def _joined(array: xr.DataArray, rows: Rows) -> xr.DataArray:
    """Characters along a last dimension as words, where xarray has not joined them."""
    if array.dtype != "S1" or not array.size or not array.ndim or array.dims[-1] in rows:
        return array
    words = np.ascontiguousarray(array.values).view(f"S{array.shape[-1]}")[..., 0]
    return xr.DataArray(words, dims=array.dims[:-1], name=array.name, attrs=array.attrs)


def _column(array: xr.DataArray, rows: Rows, count: int) -> np.ndarray | pd.Categorical:
    def spread(cells: np.ndarray) -> np.ndarray:
        return cells[tuple(rows[dim] for dim in array.dims)] if array.ndim else cells.repeat(count)

    if array.dtype.kind in "fiu":
        is_label = "cf_role" in array.attrs or "flag_masks" in array.attrs
        return spread(array.values if is_label else masked_values(array))
    try:
        with filtering(ignore=UserWarning):  # cftime's, of the year in which Julian days begin
            cells = array.values
    except (ValueError, OverflowError):  # xarray decodes late, and has tried only the ends
        raise InputError(
            f"{array.name!r} holds a number that is no date; open the file with "
            "xarray.open_dataset(path, decode_times=False), and pass that"
        ) from None
    if cells.dtype.kind not in "SO" or is_time(array):
        return spread(cells)
    codes, distinct = pd.factorize(cells.ravel().astype(object))
    if not any(isinstance(cell, bytes) for cell in distinct):
        return spread(cells)
    words = [c.decode(errors="replace") if isinstance(c, bytes) else str(c) for c in distinct]
    labels = pd.Categorical([word.strip(" \0") or None for word in words] + [None])
    return labels.take(spread(codes.reshape(cells.shape)))
