"""The algebra of one choice of reports: the system, d, and any trend or bias."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from varoi.arrays import Floats, Indices
from varoi.covariance.operator import BackgroundCovariance
from varoi.covariance.system import KernelSystem
from varoi.errors import ConvergenceError
from varoi.observations import plausibility
from varoi.observations.domain import Domain
from varoi.observations.errors import error_covariance
from varoi.observations.innovations import Innovations
from varoi.observations.trend import Regression, regression_of
from varoi.runtime.memory import require_memory
from varoi.solvers.coefficients import Coefficients
from varoi.solvers.convergence import Solution
from varoi.solvers.gauss_newton import minimise
from varoi.solvers.leave_one_out import EXACT_REPORTS, precision_diagonals
from varoi.solvers.methods import solve_system
from varoi.solvers.noise import Noise

_MOST_REWEIGHTINGS = 300


class Equations:
    def __init__(
        self,
        inputs: Innovations,
        used: Indices,
        system: KernelSystem,
        regression: Regression | None,
    ) -> None:
        self.inputs, self.used, self.system, self.regression = inputs, used, system, regression
        self._coefficients: dict[tuple[str, float], Coefficients] = {}

    @classmethod
    def of(
        cls,
        inputs: Innovations,
        domain: Domain,
        B: BackgroundCovariance,
        errors: Any,
        used: Indices,
    ) -> "Equations":
        require_memory(
            1200.0 * len(used), f"an analysis of {len(used):,} reports", "merge some with superob"
        )
        H = inputs.observer.jacobian(inputs.state.background, used)
        R = error_covariance(errors, inputs.reports, used, inputs.state.grid)
        return cls(inputs, used, KernelSystem(B, H, Noise(R)), regression_of(domain, used))

    def with_inputs(self, inputs: Innovations) -> "Equations":
        """New values of the same reports; all set-up is shared."""
        equations = Equations(inputs, self.used, self.system, self.regression)
        equations._coefficients = self._coefficients
        return equations

    def with_matrices(self, B: BackgroundCovariance, R: Any) -> "Equations":
        return Equations(
            self.inputs, self.used, KernelSystem(B, self.system.H, Noise(R)), self.regression
        )

    @cached_property
    def d(self) -> Floats:
        return (self.inputs.reports.values - self.inputs.expected)[self.used]

    @cached_property
    def kinds(self) -> Indices:
        """Which reports are of the same quantity."""
        return self.inputs.reports.frame["variable"].cat.codes.to_numpy()[self.used]

    def check_reading(self, guessed_errors: bool = False) -> None:
        """Refuse what looks misread. Errors that were guessed from the reports excuse nothing."""
        inputs, reports, system = self.inputs, self.inputs.reports, self.system
        plausibility.warn_if_none_used(inputs.status, "lat" in inputs.state.grid.coordinates)
        for code, name in enumerate(reports.frame["variable"].cat.categories):
            if len(rows := np.flatnonzero(self.kinds == code)) == 0:
                continue
            mine, spread = np.zeros(len(reports), bool), 0.0
            mine[self.used[rows]] = True
            if not guessed_errors:
                sample = rows[:: 1 + len(rows) // 200]
                variances = (
                    system.B.variances(system.H[sample]) + system.R.matrix.diagonal()[sample]
                )
                spread = float(np.sqrt(variances.mean()))
            if inputs.options["missing_values"] is None:
                plausibility.refuse_missing_codes(reports, mine, inputs.expected, spread)
            comparable = not (
                name in inputs.options["operators"] or inputs.options["trend"] or inputs.transforms
            )
            if (
                comparable
                and (bare := mine & ~reports.labelled).any()
                and (spread or inputs.expected[bare].any())
            ):
                plausibility.refuse_unit_slips(
                    name, reports.values[bare], inputs.expected[bare], spread
                )

    def misfit(self, increment: Floats) -> Floats:
        predicted = self.inputs.observer.predict(self.inputs.state.background + increment)
        return (self.inputs.reports.values - predicted)[self.used]

    def about(self, increment: Floats) -> KernelSystem:
        """The system with H linearised there."""
        if self.inputs.observer.linear:
            return self.system
        H = self.inputs.observer.jacobian(self.inputs.state.background + increment, self.used)
        return KernelSystem(self.system.B, H, self.system.R)

    @cached_property
    def at_the_minimum(self) -> KernelSystem:
        return (
            self.system
            if self.inputs.observer.linear
            else self.about(self.minimise("2a", 1e-6).increment)
        )

    @cached_property
    def signal_variances(self) -> Floats:
        """The diagonal of H B Hᵀ."""
        return self.system.B.variances(self.system.H)

    @cached_property
    def columns(self) -> Floats:
        """X: the trend and the biases at the used reports."""
        if self.regression is None:
            return np.empty((len(self.used), 0))
        return (
            self.system.H @ self.regression.on_state.T + self.regression.on_reports[:, self.used].T
        )

    def coefficients(self, method: str = "2a", rtol: float = 1e-8) -> Coefficients | None:
        if self.regression is None:
            return None
        if (method, rtol) not in self._coefficients:
            names = [f"the {term} of {name}" for name, term in self.regression.names]
            self._coefficients[method, rtol] = Coefficients(
                self.system, self.columns, names, method, rtol
            )
        return self._coefficients[method, rtol]

    def departures(self, method: str = "2a", rtol: float = 1e-8, d: Floats | None = None) -> Floats:
        """d less the trend and the biases."""
        found, d = self.coefficients(method, rtol), self.d if d is None else d
        return d if found is None else d - found.X @ found.estimate(d)

    def minimise(self, method: str, rtol: float, max_iterations: int | None = None) -> Solution:
        if not self.inputs.observer.linear and len(self.used):
            return minimise(self.system, self.about, self.misfit, method, rtol, max_iterations)
        return self.detrended(
            lambda d: solve_system(self.system, d, method, rtol, max_iterations), method, rtol
        )

    def detrended(
        self, solve: Callable[[Floats], Solution], method: str, rtol: float, d: Floats | None = None
    ) -> Solution:
        """`solve` applied to the departures, with the trend added to its increment."""
        solution, found = solve(self.departures(method, rtol, d)), self.coefficients(method, rtol)
        if found is None or self.regression is None:
            return solution
        beta = found.estimate(self.d if d is None else d)
        increment = solution.increment + beta @ self.regression.on_state
        return replace(solution, increment=increment, coefficients=(beta, found))

    def leave_one_out(self) -> tuple[Floats, Floats]:
        """Each report less its prediction from all the others, and the variance of that."""
        method = "direct" if len(self.used) <= EXACT_REPORTS else "2a"
        weights = solve_system(self.system, self.departures(method), method, 1e-8, None).weights
        precisions = precision_diagonals(self.system)[0]
        if found := self.coefficients(method):
            precisions = np.maximum(precisions - (found.weights**2).sum(axis=1), 1e-12 * precisions)
        return weights / precisions, 1 / precisions

    def reweighted(self, limit: float, rtol: float = 1e-6) -> tuple["Equations", Floats]:
        """The least-squares problem whose minimum is that of the Huber norm, and its weights."""
        R, equations, weights = self.system.R.matrix, self, np.ones(len(self.used))
        sigma = np.sqrt(np.where(R.diagonal() > 0, R.diagonal(), np.inf))
        for _ in range(_MOST_REWEIGHTINGS):
            residuals = equations.system.R @ equations.minimise("2a", 1e-2 * rtol).weights
            following = limit / np.maximum(np.abs(residuals) / sigma, limit)
            if np.abs(following - weights).max(initial=0) <= 10 * rtol:
                return equations, weights
            weights, scale = following, sparse.diags_array(following**-0.5)
            system = self.system.with_noise(Noise(sparse.csr_array(scale @ R @ scale)))
            equations = Equations(self.inputs, self.used, system, self.regression)
        raise ConvergenceError("the Huber weights did not settle; give a larger huber limit")
