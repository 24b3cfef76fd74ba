"""One slice of the background as a state vector, and the reports placed on it."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from varoi.arrays import Floats
from varoi.background import transforms, wrf
from varoi.background.gridded import Gridded
from varoi.background.opening import open_background
from varoi.background.terrain import on_nodes
from varoi.background.transforms import BoxCox, by_variable
from varoi.errors import InputError, choices
from varoi.grids.state import State
from varoi.observations.columns import find_columns
from varoi.observations.conversion import build_reports
from varoi.observations.lapse import height_corrections
from varoi.observations.observer import Observer
from varoi.observations.opening import read_table
from varoi.observations.operators.satellite import LayerWeighted
from varoi.observations.reports import Reports, Status, set_aside
from varoi.observations.times import report_times
from varoi.options import Options
from varoi.reading import Sources
from varoi.runtime import progress
from varoi.units import conversion


@dataclass(frozen=True, eq=False)
class Innovations:
    """All that an analysis knows before B and R."""

    sources: Sources
    gridded: Gridded
    state: State  # that of `gridded`, unless it is transformed or has the stations as nodes
    reports: Reports
    observer: Observer
    timing: np.ndarray  # each report's status by its time alone
    transforms: dict[str, BoxCox] = field(default_factory=dict)

    def on_the_grid(self, vector: Floats) -> Floats:
        """A state vector, or a stack of them, without the stations' nodes."""
        nodes = self.gridded.state.grid.size
        if nodes == self.state.grid.size:
            return vector
        layers = vector.reshape(*vector.shape[:-1], -1, self.state.grid.size)
        return layers[..., :nodes].reshape(*vector.shape[:-1], -1)

    def physical(self, vector: Floats) -> Floats:
        """A state vector with the transforms undone."""
        vector = vector.copy() if self.transforms else vector
        for name, transform in self.transforms.items():
            span = self.state.fields[name].span
            vector[..., span] = transforms.backward(transform, vector[..., span])
        return vector

    def converted(self, values: Floats, *, forward: bool) -> Floats:
        """A value for each report, into or out of the transforms."""
        values = values.copy() if self.transforms else values
        for name, transform in self.transforms.items():
            mine = self.reports.of_variable(name)
            if forward and (values[mine] < 0).any():
                raise InputError(f"a report of {name} is negative, which its transform cannot take")
            convert = transforms.forward if forward else transforms.backward
            values[mine] = convert(transform, values[mine])
        return values

    def stored_errors(self, centre: Floats, sigma: Floats) -> Floats:
        """Standard deviations about a state, on the grid and in the file's own terms."""
        if self.transforms:
            sigma = (self.physical(centre + sigma) - self.physical(centre - sigma)) / 2
        return self.gridded.winds.turned_errors(self.on_the_grid(sigma), self.gridded.state)

    def with_values(self, values: Floats, as_given: Floats) -> "Innovations":
        inputs = replace(self, reports=replace(self.reports, values=values, as_given=as_given))
        inputs.__dict__["expected"] = self.expected
        return inputs

    def transformed(self) -> "Innovations":
        chosen = by_variable(self.options["transform"], self.analysed)
        if not chosen:
            return self
        if self.options["operators"] or np.any(self.observer.offsets):
            raise InputError("a transform cannot be combined with operators or a lapse rate")
        background = self.state.background.copy()
        for name, transform in chosen.items():
            values = self.state.fields[name].of(background)
            mine = self.reports.of_variable(name) & (self.status == Status.USED)
            chosen[name] = transforms.settled(transform, name, values, self.reports.values[mine])
            values[:] = transforms.forward(chosen[name], values)
        inputs = replace(self, state=replace(self.state, background=background), transforms=chosen)
        values = np.where(
            self.status == Status.USED, self.reports.values, np.abs(self.reports.values)
        )
        return replace(
            inputs, reports=replace(self.reports, values=inputs.converted(values, forward=True))
        )

    @property
    def analysed(self) -> list[str]:
        return self.sources.analysed

    @property
    def options(self) -> Options:
        return self.sources.options

    @property
    def files(self) -> list[Path]:
        return self.sources.files

    @cached_property
    def expected(self) -> Floats:
        """What each report would read in the background."""
        return self.observer.predict(self.state.background)

    @cached_property
    def status(self) -> np.ndarray:
        status = np.where(self.timing, self.timing, self.observer.status)
        open_ = (status != Status.VARIABLE_NOT_ANALYSED) & (self.timing == Status.USED)
        status[open_ & ~np.isfinite(self.reports.values)] = Status.MISSING_VALUE
        set_aside(status, ~np.isfinite(self.expected), Status.OPERATOR_GAVE_NO_VALUE)
        return status

    def with_observations(self, observations: Any) -> "Innovations":
        """Other reports of the same variables, on the same background."""
        table, known = (
            read_table(observations, self.options),
            [*self.analysed, *self.options["operators"]],
        )
        columns = find_columns(table, known, known, self.options, {})
        if self.sources.slices[0].opens is not None:
            table.times = report_times(table, columns.roles.get("time"), self.options)
        return _place(replace(self.sources, table=table, columns=columns), self.gridded)

    def like_background(self, source: Any, what: str) -> Floats:
        """A field on the background's grid, such as a truth, as a state vector."""
        state = self.gridded.state
        vector = np.full(state.size, np.nan)
        with open_background(source) as opened:
            names = (
                opened.variables
                if len(opened.variables) == len(self.analysed) == 1
                else self.analysed
            )
            if lacking := [name for name in names if name not in opened.variables]:
                raise InputError(
                    f"the {what} lacks {lacking[0]!r}; {choices(lacking[0], opened.variables)}"
                )
            dataset = opened.dataset(names)
            for name, theirs in zip(self.analysed, names, strict=True):
                field = state.fields[name]
                values = self.gridded.align(dataset[theirs], field, f"the {what}")
                if field.units and (units := dataset[theirs].attrs.get("units")):
                    scale, offset = conversion(units, field.units, f"the {what}")
                    values = scale * values + offset
                field.of(vector)[:] = values
        self.gridded.winds.turn(vector, state, to_earth=True)
        return vector


def load_inputs(sources: Sources) -> Innovations:
    if len(sources.slices) > 1:
        dim = next(iter(sources.slices[0].index))
        raise InputError(
            f"the background has {sources.dataset.sizes[dim]} slices along {dim!r}, and only "
            f"`analyze` takes them all; choose one with time= or select={{{dim!r}: ...}}"
        )
    kind = wrf.WrfGridded if wrf.is_wrf(sources.dataset) else Gridded
    return _place(sources, kind(sources.dataset, sources.loaded, sources.shared))


def ground(sources: Sources, gridded: Gridded, what: str) -> Floats | None:
    """The "orography" in m, or the "land_fraction", at each node, if the user gave it."""
    if (source := sources.options[what]) is None:
        return None
    if what not in sources.shared:
        if isinstance(source, str) and source in sources.dataset:
            source = sources.dataset[source]
        sources.shared[what] = on_nodes(source, what, "m" if what == "orography" else "1", gridded)
    return sources.shared[what]


def _place(sources: Sources, gridded: Gridded) -> Innovations:
    progress.report("placing the reports")
    state, options, table = gridded.state, sources.options, sources.table
    units = {name: state.fields[name].units for name in sources.analysed}
    for name, operator in options["operators"].items():
        layered = isinstance(operator, LayerWeighted)
        units[name] = state.fields[operator.variable].units if layered else operator.units
    reports = build_reports(table, sources.columns, gridded, units, options)
    observer = Observer(state, reports, sources.analysed, options["operators"])
    if (orography := ground(sources, gridded, "orography")) is not None:
        observer.offsets = height_corrections(state, reports, orography, options["lapse_rate"])
    elif options["lapse_rate"]:
        raise InputError("a lapse rate needs the model's ground; give orography= too")

    timing = np.zeros(len(table.frame), np.int8)
    if table.times is not None and sources.slices[0].opens is not None:
        set_aside(timing, np.isnat(table.times), Status.MISSING_TIME)
        set_aside(timing, ~sources.in_window(sources.slices[0]), Status.OUTSIDE_THE_WINDOW)
    return Innovations(sources, gridded, state, reports, observer, timing[reports.rows])
