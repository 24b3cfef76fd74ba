"""σ_a of one analysis, in the state's own terms or as the file stores the field."""

from functools import cached_property, partial

import numpy as np

from varoi.arrays import Floats, selection
from varoi.equations import Equations
from varoi.solvers.convergence import Solution
from varoi.uncertainty.accuracy import Accuracy, measure, probes
from varoi.uncertainty.analysis_error import Rows, error_variances, warn_if_rough


class ErrorMap:
    """`local` is the variance that local OI found, if that was the method."""

    def __init__(self, equations: Equations, solution: Solution, local: Floats | None) -> None:
        self._equations, self._solution, self._local = equations, solution, local
        self._system, self._innovations = equations.about(solution.increment), equations.innovations

    @property
    def of_state(self) -> Floats:
        return self._in_earth_frame[0]

    @property
    def as_stored(self) -> Floats:
        return self._in_stored_frame[0]

    @property
    def accuracy(self) -> Accuracy:
        return self._in_stored_frame[1]

    @cached_property
    def _in_stored_frame(self) -> tuple[Floats, Accuracy]:
        innovations, winds = self._innovations, self._innovations.gridded.winds
        turned = [name for pair in winds.pairs for name in pair]
        analysis = innovations.state.background + self._solution.increment
        if not turned or self._local is not None or set(turned) & set(innovations.transforms):
            return innovations.stored_errors(analysis, self.of_state), self._in_earth_frame[1]
        sigma, accuracy = self._seen_by(partial(winds.stored_rows, state=innovations.state))
        stored, on_grid = innovations.stored_errors(analysis, sigma), innovations.on_the_grid(sigma)
        for field in (innovations.gridded.state.fields[name] for name in turned):
            stored[field.span] = on_grid[field.span]  # turned already
        return stored, accuracy

    @cached_property
    def _in_earth_frame(self) -> tuple[Floats, Accuracy]:
        rows = partial(selection, size=self._innovations.state.size)
        if self._local is None:
            return self._seen_by(rows)
        chosen = probes(self._local, self._system.B.diagonal(), np.empty(0, np.int64))
        accuracy = measure("local OI", self._system, rows(chosen), self._local[chosen])
        warn_if_rough(accuracy, "more reports for each point, or an exact method, will lower it")
        return self._with_coefficients(self._local, rows), accuracy

    def _seen_by(self, rows: Rows) -> tuple[Floats, Accuracy]:
        state, names = self._innovations.state, self._innovations.analysed
        found, accuracy = error_variances(self._system, state, names, self._equations.kinds, rows)
        return self._with_coefficients(found, rows), accuracy

    def _with_coefficients(self, variance: Floats, rows: Rows) -> Floats:
        """σ_a, with what a trend or a bias adds."""
        regression, found = self._equations.regression, self._solution.coefficients
        if regression is not None and found is not None:
            gaps = rows(np.arange(len(variance))) @ found[1].shortfall(regression.on_state).T
            variance = variance + (gaps**2).sum(axis=1)
        return np.sqrt(variance)
