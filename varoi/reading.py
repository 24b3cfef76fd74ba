"""Read: the background and the reports, each once, for one slice or for many."""

from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path

import xarray as xr

from varoi.background.fields import Background
from varoi.background.opening import BackgroundLike, Opened, open_background, source_files, zeros_on
from varoi.covariance.models import CovarianceLike, requirements
from varoi.errors import InputError, choices, collecting_warnings
from varoi.formats.table import Table
from varoi.notes import Notes
from varoi.observations.columns import Columns, find_columns, variables_named
from varoi.observations.conversion import build_reports
from varoi.observations.indirect import variables_of
from varoi.observations.opening import ObservationsLike, read_tables
from varoi.observations.reports import Reports
from varoi.observations.times import times_for
from varoi.options import Options, Request
from varoi.runtime import progress


def read(
    background: BackgroundLike,
    observations: ObservationsLike,
    covariance: CovarianceLike | None,
    options: Options,
    lazy: bool = False,
) -> tuple[Background, Reports, Request]:
    """The variables that the covariance names and, if it serves any, the others with reports."""
    progress.report("reading")
    required, open_ended = requirements(covariance)
    table = read_tables(observations, options, lambda table: list(table.frame))[0]
    if isinstance(background, xr.Dataset) and not any(array.ndim for array in background.values()):
        background = zeros_on(background, variables_named(table, required, options))
        options = options | {"trend": options["trend"] or "constant"}
    ground = options["orography"], options["land_fraction"]
    with open_background(background) as opened:
        analysed, loaded, columns = _choose(opened, table, required, open_ended, options)
        beside = [str(name) for name in ground if _is_variable(name, opened)]
        fields = Background.of(opened.dataset([*loaded, *beside]), analysed, loaded, options, lazy)
    given = {"background": background, "observations": observations}
    paths = {k: source_files(v)[0] for k, v in given.items() if isinstance(v, str | PathLike)}
    sources = [*given.values(), *(g for g in ground if not (isinstance(g, str) and g in beside))]
    files = [path for source in sources for path in source_files(source)]
    return (
        fields,
        _reports(table, columns, fields, options),
        Request(options, paths, files, Notes()),
    )


def read_more(observations: ObservationsLike, background: Background, options: Options) -> Reports:
    """Other reports of the same variables."""
    table, known = (
        read_tables(observations, options, lambda table: list(table.frame))[0],
        [*background.analysed, *options["operators"]],
    )
    return _reports(table, find_columns(table, known, known, options, {}), background, options)


def _is_variable(value: object, background: Opened) -> bool:
    if isinstance(value, str) and value not in background.variables and not Path(value).exists():
        raise InputError(
            f"{value!r} is neither a file nor a variable; {choices(value, background.variables)}"
        )
    return isinstance(value, str) and value in background.variables


def _choose(
    background: Opened, table: Table, required: Sequence[str], open_ended: bool, options: Options
) -> tuple[list[str], list[str], Columns]:
    """The variables to analyse, those to load, and the columns that observe them."""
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
    ground = [g for g in (options["orography"], options["land_fraction"]) if isinstance(g, str)]
    known = [name for name in dict.fromkeys([*available, *read]) if name not in ground]
    chosen = None if open_ended else [*required, *read]
    columns = find_columns(table, known, chosen, options, background.standard_names)
    observed = [variable for name in columns.observed for variable in read.get(name, [name])]
    analysed = list(dict.fromkeys([*required, *(observed if open_ended else [])]))
    analysed = analysed or available  # a long table without rows names no variable
    fixed = [variable for variables in read.values() for variable in variables]
    return analysed, list(dict.fromkeys([*analysed, *fixed])), columns


def _reports(table: Table, columns: Columns, background: Background, options: Options) -> Reports:
    times = times_for(columns, background.slices)
    if len(background.slices) == 1:
        gridded = background.gridded
    else:
        with collecting_warnings():  # they come again in that slice's turn
            gridded = replace(background.only(background.slices[0]), shared={}).gridded
    return build_reports(columns, times, gridded, background.analysed)
