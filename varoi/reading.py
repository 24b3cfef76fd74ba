"""Read: the background and the reports, each once, for one slice or for many."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path

import numpy as np
import xarray as xr

from varoi.background.fields import Background
from varoi.background.opening import (
    UNNAMED,
    BackgroundLike,
    Opened,
    open_background,
    zeros_on,
)
from varoi.background.projection import projection_of
from varoi.background.summary import note_background
from varoi.covariance.assignment import summands_of, time_reach, variables_required
from varoi.covariance.models import CovarianceLike
from varoi.errors import InputError, choices, listed
from varoi.formats.flat import is_flat
from varoi.formats.origins import files_behind
from varoi.formats.table import Table
from varoi.notes import Notes, note, noting, use
from varoi.observations.classes import classes_of
from varoi.observations.columns import Columns, find_columns, variables_named
from varoi.observations.conversion import build_reports
from varoi.observations.gathering import check_file_options, gathered, open_tables
from varoi.observations.indirect import variables_of
from varoi.observations.opening import ObservationsLike, files_of
from varoi.observations.reports import Reports, Status
from varoi.observations.selection import selected_rows
from varoi.observations.timing import in_periods, timed
from varoi.options import FOR_FITTING, Options, listed_terms
from varoi.request import Request
from varoi.runtime import progress


def read(
    background: BackgroundLike,
    observations: ObservationsLike,
    covariance: CovarianceLike | None,
    options: Options,
    lazy: bool = False,
    as_a_start: bool = False,
) -> tuple[Background, Reports, Request]:
    """The variables that the covariance names and, if it serves any, the others with reports.

    The covariance may be given only `as_a_start`, for a fit.
    """
    if covariance is not None and not as_a_start:
        for name in filter(options.get, FOR_FITTING):
            raise InputError(
                f"{name}= says what to fit, and with a covariance nothing is fitted here; drop one "
                "of the two, or give both to fit"
            )
    progress.report("reading")
    required, open_ended = variables_required(covariance)
    together = any(model.spans_times for model in summands_of(covariance))
    known = None if as_a_start else covariance  # a start says nothing of how far time reaches
    reach = partial(time_reach, known) if together or options["space_time"] else None
    ground, tables = (options["orography"], options["land_fraction"], options["mask"]), None
    with noting(Notes()) as notes:
        if isinstance(background, xr.Dataset) and not any(a.ndim for a in background.values()):
            tables = open_tables(observations, options, partial(own_columns, required, options))
            names = [name for table in tables for name in variables_named(table, required, options)]
            background = zeros_on(background, list(dict.fromkeys(names)))
            options = options | {"trend": options["trend"] or "constant"}
        with open_background(background) as opened:
            find, reads = _finder(opened, required, open_ended, options)
            found = [find(table) for table in tables or open_tables(observations, options, find)]
            observed = [name for columns in found for name in _selected(columns).observed]
            wanted = [v for name in observed if open_ended for v in reads.get(name, [name])]
            wanted = [name for name in wanted if name in opened.variables]
            # A long table without rows names no variable.
            analysed = list(dict.fromkeys([*required, *wanted])) or opened.variables
            loaded = list(dict.fromkeys([*analysed, *(v for each in reads.values() for v in each)]))
            beside = [str(name) for name in ground if _is_variable(name, opened)]
            dataset = opened.dataset([*loaded, *(n for n in beside if n in opened.variables)])
            fields = Background.of(dataset, analysed, loaded, options, lazy, reach)
        reports = _reports(found, fields, options)
        if fields.record is not None and reports.times is not None:
            usable = reports.times[reports.status == Status.USED]
            fields = replace(fields, record=fields.record.reaching(usable))
        idle = [name for name in opened.variables if name not in dataset.variables]
        if open_ended and idle and not all(map(notes.role_of, notes.units)):
            mend = f"if an unused column holds one, map it as in columns={{{idle[0]!r}: ...}}"
            note("no reports", f"of {listed(idle, 8)}; {mend}")
    check_file_options(observations, options)
    classes = classes_of(reports, options, opened.variables)
    given = {
        "background": background,
        "observations": observations,
        "stations": options["stations"],
    }
    paths = {key: path for key, source in given.items() if (path := _paths(source))}
    sources = [
        *given.values(),
        options["grid"],
        *(g for g in ground if not (isinstance(g, str) and g in beside)),
    ]
    files = [*files_of(sources), *files_behind(background, observations, covariance, options)]
    return fields, reports, Request(options, paths, files, notes, is_flat(dataset), classes)


def read_more(observations: ObservationsLike, background: Background, options: Options) -> Reports:
    """Other reports of the same variables."""
    known = [*background.analysed, *options["operators"]]
    find = partial(find_columns, known=known, chosen=known, options=options, standard_names={})
    with noting(Notes()):
        return _reports(
            list(map(find, open_tables(observations, options, find))), background, options
        )


def own_columns(required: Sequence[str], options: Options, table: Table) -> Columns:
    """Where no background names the variables."""
    names = variables_named(table, required, options) or [UNNAMED]
    return find_columns(table, names, names, options, {})


def _selected(columns: Columns) -> Columns:
    narrowed = columns.variables is not None and columns.options["where"]
    return columns.take(np.flatnonzero(selected_rows(columns))) if narrowed else columns


def _paths(source: object) -> Path | list[Path] | None:
    """As a case file would name them; a pattern stays one."""
    if isinstance(source, list | tuple) and all(isinstance(s, str | PathLike) for s in source):
        return [Path(each).expanduser().resolve() for each in source]
    return Path(source).expanduser().resolve() if isinstance(source, str | PathLike) else None


def _is_variable(value: object, background: Opened) -> bool:
    if not isinstance(value, str):
        return False
    if (
        not (held := value in background.variables or value in background.beside)
        and not Path(value).exists()
    ):
        raise InputError(
            f"{value!r} is neither a file nor a variable; {choices(value, background.variables)}"
        )
    return held


def _finder(
    background: Opened, required: Sequence[str], open_ended: bool, options: Options
) -> tuple[Callable[[Table], Columns], dict[str, list[str]]]:
    """What finds a table's columns, and the variables that each operator reads."""
    available = background.variables
    read = {name: list(variables_of(name, op)) for name, op in options["operators"].items()}
    needs = {"the covariance names": required} | {
        f"the operator for {n!r} reads": v for n, v in read.items()
    }
    for who, names in needs.items():
        if lacking := [name for name in names if name not in available]:
            hint = ". A coupled model takes None for a name, as in temperature=None"
            raise InputError(
                f"{who} the variable {lacking[0]!r}, which the background lacks; "
                f"{choices(lacking[0], available)}{hint * (len(names) > 1)}"
            )
    ground = [options["orography"], options["land_fraction"], options["mask"]]
    known = [
        name
        for name in dict.fromkeys([*available, *read])
        if name not in [g for g in ground if isinstance(g, str)]
    ]
    chosen = None if open_ended else [*required, *read]
    return lambda table: find_columns(
        table, known, chosen, options, background.standard_names
    ), read


def _reports(found: Sequence[Columns], background: Background, options: Options) -> Reports:
    gridded = background.first
    note_background(gridded, background.slices)
    dataset, own = background.dataset, None
    if (
        any("lat" not in columns.roles for columns in found)
        and "lat" in gridded.state.grid.coordinates
    ):
        own = projection_of(dataset[background.loaded[0]], dataset)
    for columns in found:
        roles = dict.fromkeys(listed_terms(options["shared_errors"]), "shared errors")
        roles |= dict.fromkeys(listed_terms(options["bias"]), "bias")
        for name, role in (roles | dict.fromkeys(background.slices[0].labels, "slice")).items():
            if (header := columns.table.find(name)) is not None:
                use(header, role)

    def convert(columns: Columns) -> Reports:
        times = timed(columns, background)
        return build_reports(columns, times, gridded, background.analysed, own)

    return in_periods(gathered(found, convert), background)
