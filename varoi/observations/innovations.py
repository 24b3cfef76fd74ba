"""Place: one slice of the background as a state vector, and the reports on it."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from varoi.arrays import Flags, Floats, Indices
from varoi.background.fields import Background
from varoi.background.gridded import Gridded
from varoi.background.transforms import BoxCox, backward, by_variable, forward, settled
from varoi.errors import InputError
from varoi.grids.state import State
from varoi.notes import noting
from varoi.observations.lapse import height_corrections
from varoi.observations.observer import Observer
from varoi.observations.reports import Reports, Status, set_aside
from varoi.options import Options, Request
from varoi.runtime import progress

_UNLESS_MISSING = [Status.USED, Status.FLAGGED_BAD, Status.NOT_AT_THE_SURFACE]


@dataclass(frozen=True, eq=False)
class Innovations:
    """y − H(x_b) and what it is made of: all that an analysis knows before B and R."""

    background: Background
    request: Request
    analysed: list[str]
    state: State  # the background's, unless it is transformed or has the stations as nodes
    reports: Reports
    observer: Observer
    expected: Floats  # H(x_b)
    transforms: dict[str, BoxCox] = field(default_factory=dict)

    @property
    def gridded(self) -> Gridded:
        return self.background.gridded

    @property
    def options(self) -> Options:
        return self.request.options

    @cached_property
    def observed(self) -> Floats:
        """y, after any transform."""
        values = self.reports.values.copy() if self.transforms else self.reports.values
        for name, transform in self.transforms.items():
            mine = self.reports.of_variable(name)
            values[mine] = forward(transform, np.abs(values[mine]))  # none below zero is used
        return values

    @cached_property
    def status(self) -> np.ndarray:
        early, times = self.reports.status.copy(), self.reports.times
        if times is not None and (piece := self.background.slices[0]).opens is not None:
            set_aside(early, np.isnat(times), Status.MISSING_TIME)
            set_aside(
                early, (times < piece.opens) | (times > piece.closes), Status.OUTSIDE_THE_WINDOW
            )
        status = np.where(early, early, self.observer.status)
        open_ = (status != Status.VARIABLE_NOT_ANALYSED) & np.isin(early, _UNLESS_MISSING)
        status[open_ & ~np.isfinite(self.observed)] = Status.MISSING_VALUE
        set_aside(status, ~np.isfinite(self.expected), Status.OPERATOR_GAVE_NO_VALUE)
        return status

    @property
    def usable(self) -> Indices:
        return np.flatnonzero(self.status == Status.USED)

    def on(self, state: State, observer: Observer) -> "Innovations":
        expected = observer.predict(state.background)
        return replace(self, state=state, observer=observer, expected=expected)

    def with_values(self, values: Floats) -> "Innovations":
        """The same reports with new values, in the background's units."""
        for name in self.transforms:
            if (values[self.reports.of_variable(name)] < 0).any():
                raise InputError(f"a report of {name} is negative, which its transform cannot take")
        return replace(self, reports=replace(self.reports, values=values, as_given=values))

    def without(self, withheld: Flags) -> "Innovations":
        values = np.where(withheld, np.nan, self.reports.values)
        return replace(self, reports=replace(self.reports, values=values))

    def transformed(self) -> "Innovations":
        chosen = by_variable(self.options["transform"], self.analysed)
        if not chosen:
            return self
        offsets = np.broadcast_to(self.observer.offsets, len(self.reports))
        corrected = any(offsets[self.reports.of_variable(name)].any() for name in chosen)
        if self.options["operators"] or corrected:
            raise InputError("a transform cannot be combined with operators or a lapse rate")
        background = self.state.background.copy()
        for name, transform in chosen.items():
            values = self.state.fields[name].of(background)
            mine = self.reports.of_variable(name) & (self.status == Status.USED)
            chosen[name] = settled(transform, name, values, self.reports.values[mine])
            values[:] = forward(chosen[name], values)
        state = replace(self.state, background=background)
        return replace(self.on(state, self.observer), transforms=chosen)

    def physical(self, vector: Floats) -> Floats:
        """A state vector with the transforms undone."""
        vector = vector.copy() if self.transforms else vector
        for name, transform in self.transforms.items():
            span = self.state.fields[name].span
            vector[..., span] = backward(transform, vector[..., span])
        return vector

    def physical_reports(self, values: Floats) -> Floats:
        """A value for each report, with the transforms undone."""
        values = values.copy()
        for name, transform in self.transforms.items():
            mine = self.reports.of_variable(name)
            values[mine] = backward(transform, values[mine])
        return values

    def on_the_grid(self, vector: Floats) -> Floats:
        """A state vector, or a stack of them, without the stations' nodes."""
        nodes = self.gridded.state.grid.size
        if nodes == self.state.grid.size:
            return vector
        layers = vector.reshape(*vector.shape[:-1], -1, self.state.grid.size)
        return layers[..., :nodes].reshape(*vector.shape[:-1], -1)

    def stored_errors(self, centre: Floats, sigma: Floats) -> Floats:
        """Standard deviations about a state, on the grid and in the file's own terms."""
        if self.transforms:
            sigma = (self.physical(centre + sigma) - self.physical(centre - sigma)) / 2
        return self.gridded.winds.turned_errors(self.on_the_grid(sigma), self.gridded.state)


def place(background: Background, reports: Reports, request: Request) -> Innovations:
    state, options, names = background.gridded.state, request.options, background.analysed
    progress.report("placing the reports")
    with noting(request.notes):
        observer = _observer(background, reports, options)
    expected = observer.predict(state.background)
    return Innovations(background, request, names, state, reports, observer, expected)


def _observer(background: Background, reports: Reports, options: Options) -> Observer:
    state = background.gridded.state
    observer = Observer(state, reports, background.analysed, options["operators"])
    if (orography := background.ground("orography", options)) is not None:
        observer.offsets = height_corrections(state, reports, orography, options["lapse_rate"])
    elif options["lapse_rate"]:
        raise InputError("a lapse rate needs the model's ground; give orography= too")
    return observer
