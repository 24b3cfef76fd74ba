"""Place: one slice of the background as a state vector, and the reports on it."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from varoi.arrays import Flags, Floats, Indices
from varoi.background.bounds import Bounds, given_bounds
from varoi.background.fields import Background
from varoi.background.gridded import Gridded
from varoi.background.spacetime import SpaceTime
from varoi.background.transforms import (
    BoxCox,
    Transform,
    backward,
    by_variable,
    forward,
    transformed_errors,
)
from varoi.errors import InputError
from varoi.grids.state import State
from varoi.notes import noting
from varoi.observations.lapse import height_corrections
from varoi.observations.observer import Observer
from varoi.observations.reports import Reports, Status, set_aside
from varoi.observations.transforming import require_in_range, with_shift
from varoi.options import Options
from varoi.request import Request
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
    transforms: dict[str, Transform] = field(default_factory=dict)
    chosen: Options = field(default_factory=Options)  # options that varoi added to the request
    unfitted: tuple[str, ...] = ()  # variables whose errors are neither given nor can be fitted

    @property
    def gridded(self) -> Gridded | SpaceTime:
        return self.background.gridded

    @cached_property
    def options(self) -> Options:
        return self.request.options | self.chosen

    @cached_property
    def bounds(self) -> dict[str, Bounds]:
        return given_bounds(self.options["bounds"], self.background.analysed)

    @property
    def settings(self) -> Options:
        """The options that were settled by the values, as a case file holds them."""
        named: dict[str, str | BoxCox] = {
            n: t if isinstance(t, BoxCox) else "logit" for n, t in self.transforms.items()
        }
        return self.chosen | ({"transform": named} if named else {})

    @cached_property
    def observed(self) -> Floats:
        """y, after any transform."""
        values = self.reports.values.copy() if self.transforms else self.reports.values
        for name, transform in self.transforms.items():
            mine = self.reports.of_variable(name)
            values[mine] = forward(transform, values[mine])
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
        for name in self.unfitted:
            set_aside(status, self.reports.of_variable(name), Status.NOTHING_TO_FIT)
        return status

    @property
    def usable(self) -> Indices:
        return np.flatnonzero(self.status == Status.USED)

    def on(self, state: State, observer: Observer) -> "Innovations":
        expected = observer.predict(state.background)
        return replace(self, state=state, observer=observer, expected=expected)

    def with_values(self, values: Floats) -> "Innovations":
        """The same reports with new values, in the background's units."""
        for name, transform in self.transforms.items():
            own = self.gridded.state.fields[name].of(self.gridded.state.background)
            mine = values[self.reports.of_variable(name)]
            require_in_range(transform, name, self.bounds.get(name), own, mine)
        return replace(self, reports=replace(self.reports, values=values, as_given=values))

    def without(self, withheld: Flags) -> "Innovations":
        values = np.where(withheld, np.nan, self.reports.values)
        return replace(self, reports=replace(self.reports, values=values))

    def with_options(self, options: Options) -> "Innovations":
        """Before any transform: the same, as if these had been asked for too."""
        return replace(self, chosen=self.chosen | options)

    @property
    def asked_transforms(self) -> dict[str, Transform]:
        return by_variable(self.options["transform"], self.background.analysed, self.bounds)

    def transformed(self) -> "Innovations":
        chosen = self.asked_transforms
        if not chosen:
            return self
        offsets = np.broadcast_to(self.observer.offsets, len(self.reports))
        corrected = any(offsets[self.reports.of_variable(name)].any() for name in chosen)
        if self.options["operators"] or corrected:
            raise InputError("a transform cannot be combined with operators or a lapse rate")
        background, reports = self.state.background.copy(), self.reports
        for name in chosen:
            chosen[name] = transform = self._settled(name, chosen[name])
            values = self.state.fields[name].of(background)
            values[:] = forward(transform, values)
            if reports.error_has_unit is not None:
                near = np.where(np.isnan(reports.values), self.expected, reports.values)
                mine = reports.error_has_unit & reports.of_variable(name)
                errors = transformed_errors(transform, near, reports.errors)
                reports = replace(reports, errors=np.where(mine, errors, reports.errors))
        state = replace(self.state, background=background)
        return replace(self.on(state, self.observer), transforms=chosen, reports=reports)

    def _settled(self, name: str, transform: Transform) -> Transform:
        state, reports = self.state, self.reports
        mine = np.flatnonzero(reports.of_variable(name) & (self.status == Status.USED))
        own, values = state.fields[name].of(state.background), reports.values[mine]
        require_in_range(transform, name, self.bounds.get(name), own, values)
        if not isinstance(transform, BoxCox):
            return transform

        def at_reports(changed: Floats) -> Floats:
            vector = state.background.copy()
            state.fields[name].of(vector)[:] = changed
            return self.observer.predict(vector)[mine]

        def places() -> tuple[Floats, Floats]:
            return state.grid.positions, state.grid.place_rows(reports.frame.iloc[mine])

        return with_shift(transform, name, own, values, at_reports, places)

    def physical(self, vector: Floats, held: bool = True) -> Floats:
        """A state vector with the transforms undone, and `held` within the bounds."""
        fields = self.state.fields
        return self._undone(vector, lambda name: fields[name].span, held)

    def physical_reports(self, values: Floats, held: bool = True) -> Floats:
        """The same for a value for each report."""
        return self._undone(values.copy(), self.reports.of_variable, held)

    def _undone(self, values: Floats, part: Callable[[str], slice | Flags], held: bool) -> Floats:
        bounds = self.bounds if held else {}
        values = values.copy() if self.transforms or bounds else values
        for name, transform in self.transforms.items():
            values[..., part(name)] = backward(transform, values[..., part(name)])
        for name, ends in bounds.items():
            values[..., part(name)] = np.clip(values[..., part(name)], *ends)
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
            above, below = (self.physical(centre + s * sigma, held=False) for s in (1, -1))
            sigma = (above - below) / 2
        for name in self.unfitted:
            sigma = sigma.copy()
            self.state.fields[name].of(sigma)[:] = np.nan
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
