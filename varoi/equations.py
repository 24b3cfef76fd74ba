"""The equations of one choice of reports: B, H, R, d, and any trend or bias."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from varoi.arrays import Floats, Indices, Sparse, selection
from varoi.covariance.models import CovarianceLike
from varoi.covariance.operator import BackgroundCovariance
from varoi.covariance.system import KernelSystem
from varoi.errors import InputError
from varoi.observations import plausibility
from varoi.observations.domain import Domain, domain_for
from varoi.observations.errors import ErrorLike, error_covariance
from varoi.observations.innovations import Innovations
from varoi.observations.quality import Checks
from varoi.observations.trend import Regression, regression_of
from varoi.runtime.memory import require_memory
from varoi.solvers import leave_one_out
from varoi.solvers.coefficients import Coefficients, KnownCoefficients
from varoi.solvers.convergence import Solution
from varoi.solvers.gauss_newton import minimise
from varoi.solvers.leave_one_out import Precision
from varoi.solvers.methods import solve_system
from varoi.solvers.noise import Noise
from varoi.solvers.system import System

_STORED_ELEMENTS = 1000


@dataclass(frozen=True, eq=False)
class ErrorModel:
    """The errors of the background and of the reports, as given or fitted, and B on its domain."""

    covariance: CovarianceLike
    observation_error: ErrorLike | None
    domain: Domain
    B: BackgroundCovariance
    fitted: bool = False
    seen: Indices | None = None  # the elements of the state that matter, unless all do

    @classmethod
    def of(
        cls,
        innovations: Innovations,
        covariance: CovarianceLike,
        observation_error: ErrorLike | None,
        grid_matters: bool = True,
    ) -> "ErrorModel":
        domain = domain_for(innovations, covariance, grid_matters)
        B = domain.covariance(covariance)
        seen = None if grid_matters else _seen(domain.innovations)
        B = B if seen is None else B.spreading_to(seen)
        return cls(covariance, observation_error, domain, B, seen=seen)

    @cached_property
    def stored(self) -> Sparse | None:
        """B between the elements that are seen, if those are few and no others matter."""
        if self.seen is None or len(self.seen) > _STORED_ELEMENTS or not self.B.has_entries:
            return None
        rows = selection(self.seen, self.B.shape[0])
        return sparse.csr_array(rows.T @ sparse.csr_array(self.B.block(rows, rows)) @ rows)


def _seen(innovations: Innovations) -> Indices | None:
    own = innovations.on_the_grid(innovations.state.background)
    if innovations.gridded.as_written(own, innovations.analysed) is not own:
        return None  # staggering mixes in their neighbours
    return innovations.observer.seen


@dataclass(frozen=True, eq=False)
class Equations:
    """The rows of H, R and d are the `used` reports."""

    innovations: Innovations
    errors: ErrorModel
    used: Indices
    system: KernelSystem
    regression: Regression | None
    checks: Checks | None = None  # what quality control found
    estimators: dict[tuple[str, float], Coefficients] = field(default_factory=dict)

    @classmethod
    def of(cls, innovations: Innovations, errors: ErrorModel, used: Indices) -> "Equations":
        require_memory(
            1200.0 * len(used), f"an analysis of {len(used):,} reports", "merge some with superob"
        )
        state, reports = innovations.state, innovations.reports
        H = innovations.observer.jacobian(state.background, used)
        R = error_covariance(errors.observation_error, reports, used, state.grid)
        system = KernelSystem(errors.B, H, Noise(R))
        return cls(innovations, errors, used, system, regression_of(errors.domain, used))

    def with_system(self, system: KernelSystem) -> "Equations":
        return replace(self, system=system, estimators={})

    @cached_property
    def d(self) -> Floats:
        return (self.innovations.observed - self.innovations.expected)[self.used]

    @property
    def table(self) -> pd.DataFrame:
        """The used reports."""
        return self.innovations.reports.frame.iloc[self.used]

    @cached_property
    def kinds(self) -> Indices:
        """Which reports are of the same quantity."""
        return self.innovations.reports.frame["variable"].cat.codes.to_numpy()[self.used]

    def check_reading(self, guessed_errors: bool = False) -> None:
        """Refuse what looks misread. Errors that were guessed from the reports excuse nothing."""
        system = self.system

        def spread(rows: Indices) -> float:
            sample = rows[:: 1 + len(rows) // 200]
            variances = system.B.variances(system.H[sample]) + system.R.matrix.diagonal()[sample]
            return float(np.sqrt(variances.mean()))

        plausibility.check(self.innovations, self.used, None if guessed_errors else spread)

    def misfit(self, increment: Floats) -> Floats:
        predicted = self.innovations.observer.predict(self.innovations.state.background + increment)
        return (self.innovations.observed - predicted)[self.used]

    def about(self, increment: Floats) -> KernelSystem:
        """The system with H linearised there."""
        observer, state = self.innovations.observer, self.innovations.state
        if observer.linear:
            return self.system
        H = observer.jacobian(state.background + increment, self.used)
        return KernelSystem(self.system.B, H, self.system.R)

    @cached_property
    def at_the_minimum(self) -> KernelSystem:
        if self.innovations.observer.linear:
            return self.system
        return self.about(self.minimise("2a", 1e-6).increment)

    @cached_property
    def signal_variances(self) -> Floats:
        """The diagonal of H B Hᵀ."""
        return self.system.B.variances(self.system.H)

    @property
    def noise_variances(self) -> Floats:
        return self.system.R.matrix.diagonal()

    @cached_property
    def columns(self) -> Floats:
        """X: the trend and the biases at the used reports."""
        if (regression := self.regression) is None:
            return np.empty((len(self.used), 0))
        return self.system.H @ regression.on_state.T + regression.on_reports[:, self.used].T

    def coefficients(self, method: str = "2a", rtol: float = 1e-8) -> Coefficients | None:
        if self.regression is None:
            return None
        if (method, rtol) not in self.estimators and (known := self.regression.known):
            self.estimators[method, rtol] = KnownCoefficients(
                self.system, self.columns, *known, method, rtol
            )
        elif (method, rtol) not in self.estimators:
            names = [f"the {term} of {name}" for name, term in self.regression.names]
            self.estimators[method, rtol] = Coefficients(
                self.system, self.columns, names, method, rtol
            )
        return self.estimators[method, rtol]

    def departures(self, method: str = "2a", rtol: float = 1e-8, d: Floats | None = None) -> Floats:
        """d less the trend and the biases."""
        found, d = self.coefficients(method, rtol), self.d if d is None else d
        return d if found is None else d - found.X @ found.estimate(d)

    def minimise(self, method: str, rtol: float, max_iterations: int | None = None) -> Solution:
        if not self.innovations.observer.linear and len(self.used):
            if len(self.used) > _STORED_ELEMENTS or (B := self.errors.stored) is None:
                return minimise(self.system, self.about, self.misfit, method, rtol, max_iterations)

            def about(increment: Floats) -> System:  # setting up products would take far longer
                return System(B, self.about(increment).H, self.system.R)

            first = System(B, self.system.H, self.system.R)
            return minimise(first, about, self.misfit, "direct", rtol, max_iterations)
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

    @cached_property
    def precision(self) -> Precision:
        """S⁻¹, less what the trend and the biases take."""
        system, count = self.system, len(self.used)
        found = self.coefficients("direct" if count <= leave_one_out.EXACT_REPORTS else "2a")
        taken = found.weights if found else np.empty((count, 0))
        return Precision(system, taken, lambda d: solve_system(system, d, "2a", 1e-8, None).weights)

    @cached_property
    def dense_precision(self) -> Precision | None:
        """If H is linear, and S is small and has a factor; that of fewer reports still may."""
        if self.innovations.observer.linear and 0 < len(self.used) <= leave_one_out.EXACT_REPORTS:
            with suppress(InputError):
                self.system.cholesky  # noqa: B018
                return self.precision
        return None

    def bias(self, solution: Solution) -> Floats:
        """Of every report, used or not."""
        if self.regression is None or solution.coefficients is None:
            return np.broadcast_to(0.0, len(self.innovations.reports))
        return solution.coefficients[0] @ self.regression.on_reports
