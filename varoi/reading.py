"""The background and the table of reports, read once, for one slice or for many."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from varoi.arrays import Flags, Indices
from varoi.background import wrf
from varoi.background.gridded import extra_dimensions, require_room
from varoi.background.opening import Opened, open_background, source_files, zeros_on
from varoi.background.slicing import Slice, at_time, selected, slices_of, valid_time
from varoi.errors import InputError, choices, warn
from varoi.formats.dates import as_seconds
from varoi.formats.table import Table
from varoi.observations.columns import Columns, find_columns, variables_named
from varoi.observations.indirect import variables_of
from varoi.observations.opening import read_table
from varoi.observations.times import report_times
from varoi.options import Options
from varoi.runtime import progress

_FAR = np.timedelta64(6, "h")


@dataclass(frozen=True, eq=False)
class Sources:
    dataset: xr.Dataset
    analysed: list[str]
    loaded: list[str]  # those, and what operators read but the covariance leaves fixed
    table: Table
    columns: Columns
    slices: list[Slice]
    options: Options
    files: list[Path]  # that no output may replace
    settings: dict[str, Any]  # the paths and options, for the record
    shared: dict[Any, Any] = field(default_factory=dict)  # what all slices can use: grid, products

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"shared": {}}  # another process builds its own

    def in_window(self, piece: Slice) -> Flags:
        times = self.table.times
        if times is None or piece.opens is None:
            return np.ones(len(self.table.frame), bool)
        return (times >= piece.opens) & (times <= piece.closes)

    def labelled_for(self, piece: Slice) -> Flags:
        """A column named after a dimension, such as `member`, ties a report to its slice."""
        matching = np.ones(len(self.table.frame), bool)
        for dim, label in piece.labels.items():
            header = self.table.find(dim)
            if header is not None and self.dataset[dim].dtype.kind in "fiuU":
                if isinstance(label, str):
                    matching &= self.table.text(header) == label
                else:
                    matching &= np.isclose(self.table.numbers(header), label)
        return matching

    def only(self, piece: Slice, rows: Indices) -> "Sources":
        """One slice, with some of the reports."""
        variables = self.columns.variables
        columns = replace(self.columns, variables=None if variables is None else variables[rows])
        return replace(
            self,
            dataset=self.dataset.isel(piece.index),
            table=self.table.take(rows),
            columns=columns,
            slices=[replace(piece, index={}, labels={})],
        )


def read_sources(
    background: Any,
    observations: Any,
    required: Sequence[str],
    open_ended: bool,
    options: Options,
    lazy: bool = False,
) -> Sources:
    """With the `required` variables and, if `open_ended`, any others that have reports."""
    progress.report("reading")
    table = read_table(observations, options)
    if isinstance(background, xr.Dataset) and not any(array.ndim for array in background.values()):
        background = zeros_on(background, variables_named(table, required, options))
        options = options | {"trend": options["trend"] or "constant"}
    with open_background(background) as opened:
        analysed, loaded, columns = _choose(opened, table, required, open_ended, options)
        ground = [
            name
            for name in (options["orography"], options["land_fraction"])
            if _is_name(name, opened)
        ]
        dataset = selected(opened.dataset([*loaded, *ground]), options["select"])
        valid = valid_time(dataset)
        all_times = np.unique(as_seconds([] if valid is None else valid.values))
        dataset = at_time(dataset, options["time"])
        dims = _slice_dimensions(dataset, loaded)
        slices = slices_of(dataset, dims, all_times, options)
        size = sum(dataset[name].size for name in loaded)
        if lazy and len(slices) > 1:
            require_room(size // len(slices), 1)
        else:
            require_room(size, len(slices))
            dataset = dataset.compute()
    _add_times(table, columns, slices, options)
    given = {"background": background, "observations": observations}
    paths = {k: source_files(v)[0] for k, v in given.items() if isinstance(v, str | PathLike)}
    ground_files = [
        v
        for v in (options["orography"], options["land_fraction"])
        if not isinstance(v, str) or v not in ground
    ]
    files = [path for source in (*given.values(), *ground_files) for path in source_files(source)]
    return Sources(
        dataset, analysed, loaded, table, columns, slices, options, files, paths | options
    )


def _is_name(value: Any, background: Opened) -> bool:
    if isinstance(value, str) and value not in background.variables and not Path(value).exists():
        raise InputError(
            f"{value!r} is neither a file nor a variable; {choices(value, background.variables)}"
        )
    return isinstance(value, str) and value in background.variables


def _choose(
    background: Opened,
    table: Table,
    required: Sequence[str],
    open_ended: bool,
    options: Options,
) -> tuple[list[str], list[str], Columns]:
    available = background.variables
    read = {name: list(variables_of(name, op)) for name, op in options["operators"].items()}
    needs = {"the covariance names": required} | {
        f"the operator for {n!r} reads": v for n, v in read.items()
    }
    for who, names in needs.items():
        if lacking := [name for name in names if name not in available]:
            raise InputError(
                f"{who} the variable {lacking[0]!r}, which the background lacks; "
                f"{choices(lacking[0], available)}"
                + (
                    ". A coupled model takes None for a name, as in temperature=None"
                    if len(names) > 1
                    else ""
                )
            )
    ground = [
        name for name in (options["orography"], options["land_fraction"]) if isinstance(name, str)
    ]
    known = [name for name in dict.fromkeys([*available, *read]) if name not in ground]
    chosen = None if open_ended else [*required, *read]
    columns = find_columns(table, known, chosen, options, background.standard_names)
    observed = [variable for name in columns.observed for variable in read.get(name, [name])]
    analysed = list(dict.fromkeys([*required, *(observed if open_ended else [])]))
    analysed = analysed or available  # a long table without rows names no variable
    fixed = [variable for variables in read.values() for variable in variables]
    return analysed, list(dict.fromkeys([*analysed, *fixed])), columns


def _slice_dimensions(dataset: xr.Dataset, names: Sequence[str]) -> list[Hashable]:
    if wrf.is_wrf(dataset):
        spatial = ("south_north", "west_east", "bottom_top")
        found = [
            [d for d, n in dataset[v].sizes.items() if n > 1 and not str(d).startswith(spatial)]
            for v in names
        ]
    else:
        found = [extra_dimensions(dataset[name], dataset) for name in names]
    return list(dict.fromkeys(dim for dims in found for dim in dims))


def _add_times(table: Table, columns: Columns, slices: list[Slice], options: Options) -> None:
    windowed = slices[0].opens is not None
    try:
        table.times = report_times(table, columns.roles.get("time"), options)
    except InputError:
        if windowed:
            raise
        return  # nothing depends on them, so they stay as they were written
    if table.times is None:
        if options["window"] is not None:
            raise InputError("a window needs the reports' times; add a 'time' column")
        if len({piece.time for piece in slices}) > 1:
            warn("the reports have no time, so each is used at every time of the background")
        return
    if windowed or slices[0].time is None:
        return
    if far := int((np.abs(table.times - slices[0].time) > _FAR).sum()):
        warn(
            f"{far:,} rows lie over 6 h from the background's time, {slices[0].time}, and are "
            "used all the same; give window= to choose"
        )
