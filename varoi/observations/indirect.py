"""Reports through an operator: interpolate its variables, apply it, chain its derivatives."""

from collections.abc import Mapping

import numpy as np
from scipy import sparse

from varoi.arrays import Floats, Indices, Sparse
from varoi.errors import InputError, listed, warn
from varoi.grids.base import Stencil
from varoi.grids.cartesian import CartesianGrid
from varoi.grids.state import Field, State
from varoi.observations.interpolation import (
    at_levels,
    between_times,
    interpolation,
    locate,
    rows_of,
)
from varoi.observations.operators.base import Operator
from varoi.observations.reports import Reports, Status
from varoi.quantities import Quantity, change
from varoi.units import Conversion


def variables_of(name: str, operator: object) -> dict[str, str | None]:
    """The variables that an operator reads, each with the unit that it wants."""
    if not isinstance(operator, Operator):
        raise InputError(f"the operator for {name!r} must be a varoi.Operator, not {operator!r}")
    wanted = [operator.variables] if isinstance(operator.variables, str) else operator.variables
    return dict(wanted) if isinstance(wanted, Mapping) else dict.fromkeys(wanted)


class IndirectReports:
    def __init__(
        self, state: State, name: str, operator: Operator, reports: Reports, which: Indices
    ) -> None:
        self._name, self._operator, self.linear = name, operator, operator.linear
        self.status = np.zeros(len(which), np.int8)
        wanted = variables_of(name, operator)
        fields = [state.fields[variable] for variable in wanted]
        self._conversions = {f.name: _conversion(f, wanted[f.name], name) for f in fields}
        cells = locate(state.grid, reports, which, self.status)
        if operator.profiles:
            self._levels = {"levels": _shared_levels(fields, name)}
            times = None if reports.times is None else reports.times[which]
            matrices = [self._profiles(state, field, cells, times) for field in fields]
        else:
            self._levels = {}
            matrices = [rows_of(state, f, reports, which, cells, self.status) for f in fields]
        self._placed = np.flatnonzero(self.status == Status.USED)
        depth = fields[0].level_count if operator.profiles else 1
        self._shape = (len(self._placed), depth) if operator.profiles else (len(self._placed),)
        rows = (depth * self._placed[:, None] + np.arange(depth)).ravel()
        self._matrices = {f.name: m[rows] for f, m in zip(fields, matrices, strict=True)}

        self._reports = reports.describe(which[self._placed])
        self._reports.attrs = {"on_pressure_levels": "pressure" in reports.vertical}
        if isinstance(state.grid, CartesianGrid):
            for axis, unit in zip(state.grid.coordinates, state.grid.unit_km, strict=True):
                self._reports[axis] *= unit

    def _profiles(
        self, state: State, field: Field, cells: Stencil, times: np.ndarray | None
    ) -> Sparse:
        """A row for each report and level. That of a masked level is empty, and reads NaN."""
        depth = field.level_count
        repeated = Stencil._make(np.repeat(np.asarray(part), depth, axis=0) for part in cells)
        layers = at_levels(np.tile(np.arange(depth), len(self.status)))
        return between_times(
            field,
            None if times is None else np.repeat(times, depth),
            np.repeat(self.status, depth),
            lambda moments, status: interpolation(state, field, moments, repeated, layers, status),
        )

    def _fields(self, x: Floats) -> dict[str, Floats]:
        fields = dict(self._levels)
        for variable, matrix in self._matrices.items():
            scale, offset = self._conversions[variable]
            values = np.where(np.diff(matrix.indptr), scale * (matrix @ x) + offset, np.nan)
            fields[variable] = values.reshape(self._shape)
        return fields

    @property
    def reads(self) -> list[Sparse]:
        return list(self._matrices.values())

    def predict(self, x: Floats) -> Floats:
        values = np.asarray(self._operator(self._fields(x), self._reports), dtype=np.float64)
        if values.shape != self._placed.shape:
            raise InputError(
                f"the operator for {self._name!r} returned the shape {values.shape} "
                f"for {len(self._placed)} reports; it must return a value for each"
            )
        predicted = np.full(len(self.status), np.nan)
        predicted[self._placed] = values
        return predicted

    def jacobian(self, x: Floats) -> Sparse:
        slopes = self._operator.derivatives(self._fields(x), self._reports)
        if set(slopes) != set(self._matrices):
            raise InputError(
                f"the operator for {self._name!r} gave derivatives for {listed(slopes)}, "
                f"but it reads {listed(self._matrices)}; give one for each"
            )
        blocks = []
        for variable, matrix in self._matrices.items():
            try:
                slope = np.broadcast_to(np.asarray(slopes[variable], np.float64), self._shape)
            except ValueError:
                raise InputError(
                    f"the operator for {self._name!r} gave a derivative for {variable} of the "
                    f"shape {np.shape(slopes[variable])}; it must be like the field, {self._shape}"
                ) from None
            rows = np.repeat(self._placed, slope.size // max(len(self._placed), 1))
            weights = self._conversions[variable].scale * slope.ravel()
            shape = len(self.status), slope.size
            blocks.append(
                sparse.csr_array((weights, (rows, np.arange(slope.size))), shape) @ matrix
            )
        jacobian = sum(blocks[1:], blocks[0])
        jacobian.sort_indices()
        return jacobian


def _conversion(field: Field, unit: str | None, name: str) -> Conversion:
    if unit is None:
        return Conversion()
    if field.units is None:
        warn(f"{field.name} has no 'units' attribute; the operator for {name!r} takes it as {unit}")
        return Conversion()
    source = Quantity(field.name, field.units, field.attrs)
    found = change(source, Quantity("", unit), f"{field.name}, for the operator of {name!r},")
    return Conversion(found.scale, found.offset)


def _shared_levels(fields: list[Field], name: str) -> Floats:
    levels = fields[0].levels
    if levels is None or not all(levels.same_as(field.levels) for field in fields):
        raise InputError(
            f"the operator for {name!r} reads profiles, so {listed(f.name for f in fields)} "
            "must have levels, and the same ones"
        )
    return levels.values
