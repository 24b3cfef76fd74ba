"""σ_a of one analysis, in the state's own terms or as the file stores the field."""

from functools import cached_property, partial

import numpy as np

from varoi.arrays import Floats, selection
from varoi.equations import Equations
from varoi.solvers.convergence import Solution
from varoi.uncertainty.analysis_error import Rows, error_variances, is_exact


class ErrorMap:
    """`local` is the variance that local OI found, if that was the method."""

    def __init__(self, equations: Equations, solution: Solution, local: Floats | None) -> None:
        self._equations, self._solution, self._local = equations, solution, local
        self._system, self._innovations = equations.about(solution.increment), equations.innovations

    @property
    def method(self) -> str:
        if self._local is not None:
            return "local OI"
        exact = is_exact(self._system, self._innovations.state)
        return "exact" if exact else "approximate, by tiles"

    @cached_property
    def of_state(self) -> Floats:
        variance, regression = self._local, self._equations.regression
        if variance is None:
            variance = self._variances(partial(selection, size=self._innovations.state.size))
        if regression is not None and self._solution.coefficients is not None:
            shortfall = self._solution.coefficients[1].shortfall(regression.on_state)
            variance = variance + (shortfall**2).sum(axis=0)
        return np.sqrt(variance)

    @property
    def as_stored(self) -> Floats:
        gridded, state = self._innovations.gridded, self._innovations.state
        plain = state is gridded.state and self._equations.regression is None
        if gridded.winds.pairs and plain and self._local is None:
            return np.sqrt(self._variances(partial(gridded.winds.stored_rows, state=state)))
        analysis = state.background + self._solution.increment
        return self._innovations.stored_errors(analysis, self.of_state)

    def _variances(self, rows: Rows) -> Floats:
        state, names = self._innovations.state, self._innovations.analysed
        return error_variances(self._system, state, names, self._equations.kinds, rows)
