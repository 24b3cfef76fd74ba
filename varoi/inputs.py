"""Read the background and the reports, and place the reports on the grid."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from varoi.arrays import Floats
from varoi.errors import InputError, choices
from varoi.grids.state import State
from varoi.io.background import gridded_variables, open_background, source_files
from varoi.io.columns import Columns, find_columns
from varoi.io.gridded import Gridded
from varoi.io.observations import read_table
from varoi.io.reports import build_reports
from varoi.io.table import Table
from varoi.observations.indirect import variables_of
from varoi.observations.observer import Observer
from varoi.observations.operators.satellite import LayerWeighted
from varoi.observations.reports import Reports, Status, set_aside
from varoi.options import Options
from varoi.runtime import progress
from varoi.units import conversion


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

    def with_observations(self, observations: Any) -> "Inputs":
        """Other reports of the same variables, on the same background."""
        table, known = (
            read_table(observations, self.options),
            [*self.analysed, *self.options.operators],
        )
        columns = find_columns(table, known, known, self.options)
        reports, observer = _place(table, columns, self.gridded, self.analysed, self.options)
        return replace(self, reports=reports, observer=observer)

    def like_background(self, source: Any, what: str) -> Floats:
        """A field on the background's grid, such as a truth, as a state vector."""
        vector = np.full(self.state.size, np.nan)
        with open_background(source, {}) as dataset:
            lone = len(dataset.data_vars) == 1 and len(self.analysed) == 1
            if not lone and (lacking := [name for name in self.analysed if name not in dataset]):
                raise InputError(f"the {what} lacks {lacking[0]!r}; {choices(lacking[0], dataset)}")
            for name in self.analysed:
                field, array = (
                    self.state.fields[name],
                    next(iter(dataset.values())) if lone else dataset[name],
                )
                values = self.gridded.align(array, field, f"the {what}")
                if field.units and (units := array.attrs.get("units")):
                    scale, offset = conversion(units, field.units, f"the {what}")
                    values = scale * values + offset
                field.of(vector)[:] = values
        self.gridded.winds.turn(vector, self.state, to_earth=True)
        return vector


def read_inputs(
    background: Any, observations: Any, required: Sequence[str], open_ended: bool, options: Options
) -> Inputs:
    """Load the `required` variables and, if `open_ended`, any others that have reports."""
    progress.report("reading")
    table = read_table(observations, options)
    with open_background(background, options.select) as dataset:
        available = gridded_variables(dataset)
        read = {name: variables_of(name, op) for name, op in options.operators.items()}
        _require(required, available, "the covariance names")
        for name, variables in read.items():
            _require(list(variables), available, f"the operator for {name!r} reads")
        known = list(dict.fromkeys([*available, *read]))
        columns = find_columns(table, known, None if open_ended else [*required, *read], options)
        observed = [v for name in columns.observed for v in read.get(name, [name])]
        analysed = list(dict.fromkeys([*required, *(observed if open_ended else [])]))
        analysed = analysed or available  # a long table without rows names no variable
        # What an operator reads but the covariance leaves out is held fixed.
        fixed = [variable for variables in read.values() for variable in variables]
        gridded = Gridded(dataset, list(dict.fromkeys([*analysed, *fixed])))

    progress.report("placing the reports")
    reports, observer = _place(table, columns, gridded, analysed, options)
    files = source_files(background) + source_files(observations)
    sources = {"background": background, "observations": observations}
    paths = {k: source_files(v)[0] for k, v in sources.items() if isinstance(v, str | PathLike)}
    return Inputs(gridded, analysed, reports, observer, options, files, paths | vars(options))


def _place(
    table: Table, columns: Columns, gridded: Gridded, analysed: list[str], options: Options
) -> tuple[Reports, Observer]:
    fields = gridded.state.fields
    units = {name: fields[name].units for name in analysed}
    for name, operator in options.operators.items():
        layered = isinstance(operator, LayerWeighted)
        units[name] = fields[operator.variable].units if layered else operator.units
    reports = build_reports(table, columns, gridded, units, options)
    return reports, Observer(gridded.state, reports, analysed, options.operators)


def _require(names: Sequence[str], available: list[str], who: str) -> None:
    for name in names:
        if name not in available:
            raise InputError(
                f"{who} the variable {name!r}, which the background lacks; "
                f"{choices(name, available)}"
            )
