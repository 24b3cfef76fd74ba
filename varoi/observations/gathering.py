"""One set of reports from all the tables: joined to their stations, selected, and put together."""

import zipfile
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from pandas.api.types import union_categoricals

from varoi import notes
from varoi.arrays import Flags, Indices
from varoi.background.projection import named_crs
from varoi.errors import InputError, collecting_warnings
from varoi.formats.gis import has_layers
from varoi.formats.table import Table
from varoi.observations.columns import Columns
from varoi.observations.conversion import bare_reports
from varoi.observations.names import LEVELS, POSITIONS
from varoi.observations.opening import ObservationsLike, files_of, read_tables
from varoi.observations.reports import Reports, Status
from varoi.observations.selection import selected_rows
from varoi.observations.stations import with_stations
from varoi.observations.unused import warn_of_unused
from varoi.options import Options


def open_tables(
    observations: ObservationsLike, options: Options, find: Callable[[Table], Columns]
) -> list[Table]:
    """`find` tells which columns hold the values, and so what shape a netCDF file's table has."""
    source = options["stations"]

    def observed(table: Table) -> list[Hashable]:
        try:
            with notes.noting(notes.Notes()), collecting_warnings():
                return find(table).value_headers
        except InputError:
            if source is None:
                raise
            return list(table.frame.columns)  # they may be the stations

    tables = read_tables(observations, options, observed, placed=source is None)
    if source is None:
        return tables
    places = read_tables(
        source, options, lambda table: [table.roles.get("lat", table.frame.columns[0])]
    )
    return [with_stations(table, _stacked(places), options) for table in tables]


def check_file_options(observations: ObservationsLike, options: Options) -> None:
    """Refuse those that none of the sources could use."""
    if options["crs"] is not None:
        named_crs(options["crs"])
    if options["encoding"] is None and options["sheet"] is None:
        return
    files = files_of([observations, options["stations"]])
    in_parts = (zipfile.is_zipfile(path) or has_layers(path) for path in files if path.is_file())
    if options["sheet"] is not None and not any(in_parts):
        raise InputError("sheet= chooses a sheet or a layer, and the reports are in none; drop it")
    if not files:
        raise InputError("encoding= is for text files, and the reports are read already; drop it")


def gathered(found: Sequence[Columns], convert: Callable[[Columns], Reports]) -> Reports:
    """The rows are numbered on from one table to the next."""
    parts: list[tuple[Reports, int, Flags]] = []
    start = 0
    for columns in found:
        table, kept = columns.table, selected_rows(columns)
        notes.current().units |= {h: table.unit(h) or "" for h in table.frame.columns}
        others = np.flatnonzero(~kept)
        chosen = columns.take(np.flatnonzero(kept)) if len(others) else columns
        chosen.check_variables()
        parts.append((convert(chosen), start, kept))
        warn_of_unused(chosen, parts[-1][0])
        if len(others):
            parts.append((_not_selected(columns.take(others), convert), start, ~kept))
        start += len(kept)
    reports = parts[0][0]
    if len(parts) > 1:
        numbered = [(part, first + np.flatnonzero(mine)) for part, first, mine in parts]
        reports = _joined(numbered, [c.table for c in found])
    _note_extent(reports)
    return reports


def _note_extent(reports: Reports) -> None:
    """A misread position, level or time shows here at a glance."""
    spans = {n: reports.frame[n] for n in (*POSITIONS, *LEVELS, "elevation") if n in reports.frame}
    spans |= {} if reports.times is None else {"time (UTC)": pd.Series(reports.times, copy=False)}
    for name, column in spans.items():
        if column.dtype.kind in "fM" and len(column):  # pandas would copy it to skip the gaps
            column = pd.Series([limit.reduce(column.to_numpy()) for limit in (np.fmin, np.fmax)])
        if pd.notna(least := column.min()):
            ends = (
                f"{e:.6g}" if column.dtype.kind == "f" else str(e) for e in (least, column.max())
            )
            notes.note("reports", f"{name} {' to '.join(dict.fromkeys(ends))}")


def _not_selected(columns: Columns, convert: Callable[[Columns], Reports]) -> Reports:
    """Whatever is wrong with these rows is no concern: they are shown as well as they read."""
    try:
        with notes.noting(notes.Notes()), collecting_warnings():
            reports = convert(columns)
    except InputError:
        reports = bare_reports(columns)
    return replace(reports, status=np.full(len(reports), Status.NOT_SELECTED, np.int8))


def followed_by(first: Reports, second: Reports) -> Reports:
    """Both as one set, the first keeping their numbers."""
    rows = np.arange(len(first.table.frame) + len(second.table.frame))
    parts = [(first, rows), (second, rows[len(first.table.frame) :])]
    return _joined(parts, [first.table, second.table], in_turn=True)


def _joined(
    parts: list[tuple[Reports, Indices]], tables: list[Table], in_turn: bool = False
) -> Reports:
    each = [reports for reports, _ in parts]
    rows = np.concatenate([rows[reports.rows] for reports, rows in parts])
    order = np.arange(len(rows)) if in_turn else np.argsort(rows, kind="stable")

    def together(arrays: Sequence[np.ndarray | None], blank: object = np.nan) -> np.ndarray:
        pairs = zip(arrays, each, strict=True)
        return np.concatenate([np.full(len(r), blank) if a is None else a for a, r in pairs])[order]

    frames = [reports.frame for reports in each]
    frame = pd.concat([f for f in frames if len(f)] or frames[:1], ignore_index=True)
    variables = [
        pd.Categorical.from_codes(
            f["variable"].cat.codes, f["variable"].cat.categories.astype(object)
        )
        for f in frames
    ]
    frame = frame.assign(row=rows, variable=union_categoricals(variables))
    if len({table.path for table in tables}) > 1:
        names = [table.path.name if table.path else None for table in tables]
        frame["file"] = pd.Categorical(names).repeat([len(t.frame) for t in tables])[rows]
    frame = frame.iloc[order].reset_index(drop=True)
    frame.attrs = frames[0].attrs
    kinds, times = dict.fromkeys(k for r in each for k in r.vertical), [r.times for r in each]
    return Reports(
        frame,
        values=together([r.values for r in each]),
        as_given=together([r.as_given for r in each]),
        errors=together([r.errors for r in each]),
        unit_source=together([r.unit_source for r in each]),
        vertical={kind: together([r.vertical.get(kind) for r in each]) for kind in kinds},
        status=together([r.status for r in each]),
        table=_stacked(tables),
        rows=rows[order],
        error_has_unit=together([r.error_has_unit for r in each], False),
        roles={role: header for r in each[::-1] for role, header in r.roles.items()},
        times=None if all(t is None for t in times) else together(times, np.datetime64("NaT", "s")),
    )


def _stacked(tables: list[Table]) -> Table:
    if len(tables) == 1:
        return tables[0]
    frames = [table.frame.loc[:, ~table.frame.columns.duplicated()] for table in tables]
    starts = np.cumsum([0, *map(len, frames)])
    where = partial(_where, starts, [table.where for table in tables])
    return replace(tables[0], frame=pd.concat(frames, ignore_index=True), where=where)


def _where(starts: Indices, wheres: list[Callable[[int], str]], row: int) -> str:
    part = int(np.searchsorted(starts, row, "right")) - 1
    return wheres[part](row - int(starts[part]))
