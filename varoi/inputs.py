"""Read the background and the reports, and place the reports on the grid."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from varoi.arrays import Floats
from varoi.errors import InputError, choices
from varoi.grids.state import State
from varoi.io.background import gridded_variables, open_background, source_files
from varoi.io.columns import find_columns
from varoi.io.gridded import Gridded
from varoi.io.observations import read_table
from varoi.io.reports import build_reports
from varoi.observations.observer import Observer
from varoi.observations.reports import Reports, Status, set_aside
from varoi.options import Options
from varoi.runtime import progress


@dataclass(frozen=True, eq=False)
class Inputs:
    """All that an analysis knows before B and R."""

    gridded: Gridded
    analysed: list[str]
    reports: Reports
    observer: Observer
    options: Options
    files: list[Path]  # that no output may replace
    settings: dict[str, Any]  # the paths and options, for the record

    @property
    def state(self) -> State:
        return self.gridded.state

    @cached_property
    def expected(self) -> Floats:
        """What each report would read in the background."""
        return self.observer.predict(self.state.background)

    @cached_property
    def status(self) -> np.ndarray:
        status = self.observer.status.copy()
        analysed = status != Status.VARIABLE_NOT_ANALYSED
        status[analysed & ~np.isfinite(self.reports.values)] = Status.MISSING_VALUE
        set_aside(status, ~np.isfinite(self.expected), Status.OPERATOR_GAVE_NO_VALUE)
        return status


def read_inputs(
    background: Any, observations: Any, required: Sequence[str], open_ended: bool, options: Options
) -> Inputs:
    """Load the `required` variables and, if `open_ended`, any others that have reports."""
    progress.report("reading")
    table = read_table(observations, options)
    with open_background(background, options.select) as dataset:
        available = gridded_variables(dataset)
        for name in required:
            if name not in available:
                raise InputError(
                    f"the covariance names the variable {name!r}, which the background lacks; "
                    f"{choices(name, available)}"
                )
        columns = find_columns(table, available, None if open_ended else required, options)
        analysed = list(dict.fromkeys([*required, *(columns.observed if open_ended else [])]))
        analysed = analysed or available  # a long table without rows names no variable
        gridded = Gridded(dataset, analysed)

    progress.report("placing the reports")
    units = {name: gridded.state.fields[name].units for name in analysed}
    reports = build_reports(table, columns, gridded, units, options)
    observer = Observer(gridded.state, reports, analysed)
    files = source_files(background) + source_files(observations)
    sources = {"background": background, "observations": observations}
    paths = {k: source_files(v)[0] for k, v in sources.items() if isinstance(v, str | PathLike)}
    return Inputs(gridded, analysed, reports, observer, options, files, paths | vars(options))
