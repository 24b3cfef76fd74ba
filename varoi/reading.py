"""Read: the background and the reports, each once, for one slice or for many."""

from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path

import numpy as np
import xarray as xr

from varoi.background.fields import Background
from varoi.background.opening import BackgroundLike, Opened, open_background, source_files, zeros_on
from varoi.covariance.models import CovarianceLike, requirements
from varoi.errors import InputError, choices, collecting_warnings, warn
from varoi.formats.table import Table
from varoi.observations.columns import Columns, find_columns, variables_named
from varoi.observations.conversion import build_reports
from varoi.observations.indirect import variables_of
from varoi.observations.opening import ObservationsLike, read_table
from varoi.observations.reports import Reports
from varoi.observations.times import report_times
from varoi.options import Options, Request
from varoi.runtime import progress

_FAR = np.timedelta64(6, "h")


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
    table = read_table(observations, options)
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
    return fields, _reports(table, columns, fields, options), Request(options, paths, files)


def read_more(observations: ObservationsLike, background: Background, options: Options) -> Reports:
    """Other reports of the same variables."""
    table, known = read_table(observations, options), [*background.analysed, *options["operators"]]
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
    times = _times(table, columns, background, options)
    if len(background.slices) == 1:
        gridded = background.gridded
    else:
        with collecting_warnings():  # they come again in that slice's turn
            gridded = replace(background.only(background.slices[0]), shared={}).gridded
    return build_reports(table, columns, times, gridded, background.analysed, options)


def _times(
    table: Table, columns: Columns, background: Background, options: Options
) -> np.ndarray | None:
    first = background.slices[0]
    try:
        times = report_times(table, columns.roles.get("time"), options)
    except InputError:
        if first.opens is not None:
            raise
        return None  # nothing depends on them, so they stay as they were written
    if times is None:
        if options["window"] is not None:
            raise InputError("a window needs the reports' times; add a 'time' column")
        if len({piece.time for piece in background.slices}) > 1:
            warn("the reports have no time, so each is used at every time of the background")
    elif first.opens is None and first.time is not None:
        far = int((np.abs(times - first.time) > _FAR).sum())
        if far:
            warn(
                f"{far:,} rows lie over 6 h from the background's time, {first.time}, and are "
                "used all the same; give window= to choose"
            )
    return times
