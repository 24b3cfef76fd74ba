"""H for all the reports: what each would read in a given state, and its Jacobian."""

from collections.abc import Mapping

import numpy as np
from scipy import sparse

from varoi.arrays import Floats, Indices, Sparse, entry_rows, touched_columns
from varoi.errors import InputError
from varoi.grids.state import State
from varoi.observations.indirect import IndirectReports
from varoi.observations.interpolation import locate, rows_of
from varoi.observations.operators.base import Operator
from varoi.observations.reports import Reports, Status


class DirectReports:
    """Reports of one of the state's own variables."""

    linear = True

    def __init__(self, state: State, name: str, reports: Reports, which: Indices) -> None:
        field = state.fields[name]
        self.status = np.zeros(len(which), np.int8)
        cells = locate(state.grid, reports, which, self.status)
        self._matrix = rows_of(state, field, reports, which, cells, self.status)

    @property
    def reads(self) -> list[Sparse]:
        return [self._matrix]

    def predict(self, x: Floats) -> Floats:
        return self._matrix @ x

    def jacobian(self, x: Floats) -> Sparse:
        return self._matrix


class Observer:
    """A report that cannot be placed has a `status`, an empty row and no prediction."""

    def __init__(
        self, state: State, reports: Reports, names: list[str], operators: Mapping[str, Operator]
    ) -> None:
        self.status = np.full(len(reports), Status.VARIABLE_NOT_ANALYSED, np.int8)
        self._size, self._where = state.size, reports.where
        self._groups: list[tuple[Indices, DirectReports | IndirectReports]] = []
        for name in dict.fromkeys([*names, *operators]):
            which = np.flatnonzero(reports.of_variable(name))
            if len(which):
                group: DirectReports | IndirectReports
                if name in operators:
                    group = IndirectReports(state, name, operators[name], reports, which)
                else:
                    group = DirectReports(state, name, reports, which)
                self.status[which] = group.status
                self._groups.append((which, group))
        self.offsets: Floats | float = 0.0  # added to every prediction, as for station height
        self.linear = all(group.linear for _, group in self._groups)

    def predict(self, x: Floats) -> Floats:
        predicted = np.full(len(self.status), np.nan)
        for which, group in self._groups:
            predicted[which] = np.where(group.status == Status.USED, group.predict(x), np.nan)
        return predicted + self.offsets

    @property
    def seen(self) -> Indices:
        """The elements of the state on which any prediction depends."""
        columns = (touched_columns(each) for _, group in self._groups for each in group.reads)
        return np.unique(np.concatenate([np.empty(0, np.intp), *columns]))

    def jacobian(self, x: Floats, rows: Indices) -> Sparse:
        """The rows of H for some placed reports."""
        if not self._groups:
            return sparse.csr_array((0, self._size))
        stacked = sparse.vstack([group.jacobian(x) for _, group in self._groups], format="csr")
        place = np.zeros(len(self.status), np.int64)
        place[np.concatenate([which for which, _ in self._groups])] = np.arange(stacked.shape[0])
        jacobian = stacked[place[rows]]
        if not np.isfinite(jacobian.data).all():
            report = rows[entry_rows(jacobian)[np.isfinite(jacobian.data).argmin()]]
            raise InputError(
                f"the operator's derivative is not finite at {self._where(report)}; give the "
                "operator a floor, or leave that report out"
            )
        return jacobian
