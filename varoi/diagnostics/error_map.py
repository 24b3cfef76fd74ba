"""σ_a of one analysis, in the frame that the file stores or in the state's own."""

from functools import cached_property

import numpy as np

from varoi.arrays import Floats, Indices, selection
from varoi.diagnostics.analysis_error import Rows, error_variances, is_exact
from varoi.inputs import Inputs
from varoi.solvers.kernel_system import KernelSystem


class ErrorMap:
    """`local` is the variance that local OI found, if that was the method."""

    def __init__(
        self, system: KernelSystem, inputs: Inputs, used: Indices, local: Floats | None
    ) -> None:
        self._system, self._inputs, self._local = system, inputs, local
        self._kinds = inputs.reports.frame["variable"].cat.codes.to_numpy()[used]

    @property
    def method(self) -> str:
        if self._local is not None:
            return "local OI"
        return "exact" if is_exact(self._system, self._inputs.state) else "approximate, by tiles"

    @cached_property
    def of_state(self) -> Floats:
        if self._local is not None:
            return np.sqrt(self._local)
        return self._sigma(lambda elements: selection(elements, self._inputs.state.size))

    @property
    def as_stored(self) -> Floats:
        state, winds = self._inputs.state, self._inputs.gridded.winds
        if not winds.pairs or self._local is not None:
            return winds.turned_errors(self.of_state, state)
        return self._sigma(lambda elements: winds.stored_rows(elements, state))

    def _sigma(self, rows: Rows) -> Floats:
        inputs = self._inputs
        return np.sqrt(
            error_variances(self._system, inputs.state, inputs.analysed, self._kinds, rows)
        )
