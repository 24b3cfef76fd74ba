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
        self._system, self._inputs = equations.about(solution.increment), equations.inputs

    @property
    def method(self) -> str:
        if self._local is not None:
            return "local OI"
        return "exact" if is_exact(self._system, self._inputs.state) else "approximate, by tiles"

    @cached_property
    def of_state(self) -> Floats:
        variance, regression = self._local, self._equations.regression
        if variance is None:
            variance = self._variances(partial(selection, size=self._inputs.state.size))
        if regression is not None:
            variance = variance + (
                self._solution.coefficients[1].shortfall(regression.on_state) ** 2
            ).sum(axis=0)
        return np.sqrt(variance)

    @property
    def as_stored(self) -> Floats:
        inputs, winds = self._inputs, self._inputs.gridded.winds
        plain = inputs.state is inputs.gridded.state and self._equations.regression is None
        if winds.pairs and plain and self._local is None:
            return np.sqrt(self._variances(partial(winds.stored_rows, state=inputs.state)))
        return inputs.stored_errors(
            inputs.state.background + self._solution.increment, self.of_state
        )

    def _variances(self, rows: Rows) -> Floats:
        inputs = self._inputs
        return error_variances(
            self._system, inputs.state, inputs.analysed, self._equations.kinds, rows
        )
