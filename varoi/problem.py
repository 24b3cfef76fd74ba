"""One analysis problem: B, H, R and d, ready to solve, to study or to reuse."""

import copy
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from varoi import errors
from varoi.arrays import Floats, Indices, Sparse
from varoi.classical.local import LocalOI
from varoi.covariance.models import requirements
from varoi.covariance.operator import BackgroundCovariance
from varoi.equations import Equations
from varoi.errors import InputError, warn
from varoi.fitting.fit import fit_inputs, rounded
from varoi.methods import resolve, run_classical
from varoi.observations.domain import domain_for
from varoi.observations.innovations import Innovations, load_inputs
from varoi.observations.quality import rules_of, screen
from varoi.observations.reports import Status
from varoi.options import checked
from varoi.reading import read_sources
from varoi.result import Outcome, Result
from varoi.runtime import progress
from varoi.runtime.memory import require_memory
from varoi.runtime.threads import in_chunks, serial_blas
from varoi.solvers import direct
from varoi.solvers.convergence import Solution
from varoi.solvers.methods import method_name, solve_system
from varoi.solvers.square_root import square_root
from varoi.uncertainty.error_map import ErrorMap
from varoi.uncertainty.weights import Weights, point_row, weights_at


class Problem:
    """What `analyze` builds, from the same arguments.

    The state vector holds the variables in turn, each in the order (level, lat, lon) or
    (level, y, x), with every axis as the background stores it. Masked cells keep their place,
    with no variance. If B depends on the ground, the stations follow each level's nodes.
    The rows of H, R and d are the used reports, in input order.
    """

    def __init__(
        self,
        background: Any,
        observations: Any,
        covariance: Any = None,
        *,
        observation_error: Any = None,
        **options: Any,
    ) -> None:
        sources = read_sources(
            background, observations, *requirements(covariance), checked(options)
        )
        self._build(load_inputs(sources), covariance, observation_error)

    @classmethod
    def _of(
        cls, inputs: Innovations, covariance: Any, observation_error: Any, grid_matters: bool = True
    ) -> "Problem":
        problem = cls.__new__(cls)
        problem._build(inputs, covariance, observation_error, grid_matters)
        return problem

    def _build(
        self,
        inputs: Innovations,
        covariance: Any,
        observation_error: Any,
        grid_matters: bool = True,
    ) -> None:
        self._rules, self._fitted = rules_of(inputs.options["qc"]), covariance is None
        if covariance is None:
            fitted = fit_inputs(inputs, None, observation_error)
            covariance, observation_error = fitted.covariance, fitted.observation_error
            warn(
                f"no covariance was given, so one was fitted to the reports: {covariance!r}, with "
                f"observation_error={rounded(observation_error)!r}"
            )
        self._covariance, self._observation_error = covariance, observation_error
        self._domain = domain_for(inputs.transformed(), covariance, grid_matters)
        self._B = self._domain.covariance(covariance)
        self._take(self._domain.inputs, inputs.reports.values)

    def _take(self, inputs: Innovations, values: Floats, same_network: bool = False) -> None:
        """`values` are those of `inputs` before any transform."""
        self._inputs, self._values, self._status = inputs, values, inputs.status
        self._checks: dict[str, np.ndarray] = {}
        if same_network:
            self._equations: Equations = self._equations.with_inputs(inputs)
        else:
            self._equations = self._state_with(np.flatnonzero(self._status == Status.USED))
        self._equations.check_reading()
        if self._rules:
            self._status, self._checks = screen(self._rules, inputs, self._state_with)
            self._equations = self._state_with(np.flatnonzero(self._status == Status.USED))
        self._deviations = np.full(len(values), np.nan)
        self._deviations[self._used] = np.sqrt(self.R.diagonal())
        if self._rules and self._rules.huber:
            self._checks["huber_weight"] = weights = np.full(len(values), np.nan)
            self._equations, weights[self._used] = self._equations.reweighted(self._rules.huber)

    def _state_with(self, used: Indices) -> Equations:
        return Equations.of(self._inputs, self._domain, self._B, self._observation_error, used)

    @property
    def _used(self) -> Indices:
        return self._equations.used

    @property
    def B(self) -> BackgroundCovariance:
        """A LinearOperator, with `tocsr()`, `toarray()` and `diagonal()`."""
        return self._B

    @property
    def H(self) -> Sparse:
        """A CSR array; for a nonlinear operator, its Jacobian at the background."""
        return self._equations.system.H

    @property
    def R(self) -> Sparse:
        """A CSR array."""
        return self._equations.system.R.matrix

    @property
    def d(self) -> Floats:
        """The innovations y − H(x_b)."""
        return self._equations.d.copy()

    def __repr__(self) -> str:
        return (
            f"<varoi.Problem of {', '.join(self._inputs.analysed)}: "
            f"{self.H.shape[1]:,} grid values, {self.H.shape[0]:,} reports>"
        )

    def solve(
        self,
        method: Any = "observation-space",
        *,
        rtol: float = 1e-6,
        max_iterations: int | None = None,
        error: bool = False,
    ) -> Result:
        """The analysis, as `analyze` gives it. What a method sets up is kept for the next call."""
        method, equations, local = resolve(method), self._equations, None
        if error and not isinstance(method, str | LocalOI):
            raise InputError("successive correction has no error estimate; drop error=True")
        if isinstance(method, str):
            solution = equations.minimise(method, rtol, max_iterations)
        else:
            solution, local = run_classical(method, equations, rtol)
        error_map = ErrorMap(equations, solution, local) if error else None
        return self._result(solution, error_map, method=method, rtol=rtol, error=error or None)

    def _result(self, solution: Solution, error_map: ErrorMap | None, **solving: Any) -> Result:
        settings = {"covariance": self._covariance, "observation_error": self._observation_error}
        settings |= {"transform": self._inputs.transforms, **solving}
        record = Outcome(
            self._values, self._status, self._deviations, self._checks, settings, self._fitted
        )
        return Result(
            self._inputs, self._B, self._equations.regression, solution, error_map, record
        )

    def with_values(self, values: ArrayLike) -> "Problem":
        """The same network with new values: one for each row of the observation table.

        They are in the background's units. No set-up is repeated unless the gaps (NaN) differ, or
        quality control is on.
        """
        values = _vector("values", values, len(self._status))
        converted = self._inputs.converted(values, forward=True)
        inputs = self._inputs.with_values(converted, values)
        problem = copy.copy(self)
        problem._take(
            inputs, values, not self._rules and np.array_equal(inputs.status, self._status)
        )
        return problem

    def solve_many(
        self, values: ArrayLike, method: Any = "observation-space", **solving: Any
    ) -> list[Result]:
        """`with_values(row).solve(...)` for each row of `values`, a solve to each core.

        That uses the cores better than one solve shared between them, so each costs less.
        """
        problems = [self.with_values(row) for row in np.atleast_2d(values)]
        results = [problem.solve(method, **solving) for problem in problems[:1]]  # sets all up
        with serial_blas():
            rest = in_chunks(
                lambda start, stop: [
                    p.solve(method, **solving) for p in problems[1 + start : 1 + stop]
                ],
                max(len(problems) - 1, 0),
                most=1,
            )
        return results + [result for some in rest for result in some]

    def _with_B(self, B: BackgroundCovariance) -> "Problem":
        problem = copy.copy(self)
        problem._B, problem._equations = B, self._equations.with_matrices(B, self.R)
        return problem

    def _afresh(self) -> "Problem":
        """With nothing set up yet."""
        return self._with_B(BackgroundCovariance(self._B.terms, self._B.shape[0]))

    def weights(
        self, variable: str | None = None, *, rtol: float = 1e-10, **place: float
    ) -> Weights:
        """Each report's weight at one point, and the exact σ_a there, from one solve of any size.

        The point is `lat=, lon=` or `x=, y=`, and `level=` in the background's unit.
        """
        row = point_row(self._inputs, variable, place)
        table = self._inputs.reports.frame.iloc[self._used].assign(innovation=self.d)
        return weights_at(self._plain_system("weights").at_the_minimum, row, table, rtol)

    def gain(self, form: str = "observation-space") -> Floats:
        """The dense gain W, so that δx = W d, by form "2a" or form "2b"."""
        return direct.gain(self._plain_system("the gain").system, method_name(form))

    def analysis_covariance(self, form: str = "observation-space") -> Floats:
        """The dense P_a: (I − W H) B for form "2a", (B⁻¹ + Hᵀ R⁻¹ H)⁻¹ for form "2b"."""
        return direct.analysis_covariance(
            self._plain_system("P_a").at_the_minimum, method_name(form)
        )

    def draw(self, count: int, *, seed: int | None = None) -> xr.Dataset:
        """Fields from N(x_a, P_a), along a new dimension `draw`. Each costs one solve."""
        inputs, equations, random = self._inputs, self._equations, np.random.default_rng(seed)
        count, system = errors.count("count", count), equations.at_the_minimum
        require_memory(24.0 * count * inputs.state.size, f"{count:,} draws", "take fewer at a time")
        centre = inputs.state.background + equations.minimise("2a", 1e-8).increment
        roots, draws = (square_root(self._B), square_root(self.R)), []
        for done in range(count):
            progress.report("drawing", done / count)
            wrong = roots[0](random.normal(size=len(centre)))
            seen = system.H @ wrong + roots[1](random.normal(size=len(self._used)))
            found = equations.detrended(
                lambda d: solve_system(system, d, "2a", 1e-6, None), "2a", 1e-8, seen
            )
            draws.append(centre + wrong - found.increment)
        fields = inputs.on_the_grid(inputs.physical(np.array(draws)))
        return inputs.gridded.label(fields, inputs.analysed, leading="draw")

    def cost(
        self, increment: ArrayLike | None = None, *, control: ArrayLike | None = None
    ) -> float:
        """J at an increment δx, or at δx = B v for a `control` vector v.

        An increment needs B⁻¹, here a dense pseudo-inverse, so it suits small problems.
        A control vector needs no inverse and works at any size.
        """
        increment, control = self._both(increment, control)
        misfit = self._equations.misfit(increment)
        return float(control @ increment + misfit @ self._equations.system.R.solve(misfit)) / 2

    def gradient(
        self, increment: ArrayLike | None = None, *, control: ArrayLike | None = None
    ) -> Floats:
        """The gradient of `cost` with respect to whichever vector is given."""
        by_control, equations = control is not None, self._equations
        increment, control = self._both(increment, control)
        gradient = control - equations.about(increment).H.T @ equations.system.R.solve(
            equations.misfit(increment)
        )
        return self._B @ gradient if by_control else gradient

    def _both(self, increment: Any, control: Any) -> tuple[Floats, Floats]:
        if (increment is None) == (control is None):
            raise InputError("give either an increment or a control vector")
        self._plain_system("the cost function").system.R.require_invertible("the cost function")
        if control is not None:
            control = _vector("the control vector", control, self._B.shape[0])
            return self._B @ control, control
        masked = np.isnan(self._inputs.state.background)
        increment = np.where(masked, 0.0, _vector("the increment", increment, len(masked)))
        return increment, self._B.pseudo_inverse @ increment

    def _plain_system(self, what: str) -> Equations:
        if self._equations.regression is not None:
            raise InputError(f"{what} leaves out a trend or a bias; ask a Problem without them")
        return self._equations


def _vector(what: str, values: ArrayLike, size: int) -> Floats:
    try:
        vector = np.array(values, dtype=np.float64).ravel()
    except (TypeError, ValueError):
        raise InputError(f"{what} must be an array of {size:,} numbers") from None
    if len(vector) != size:
        raise InputError(f"{what} must hold {size:,} numbers, not {len(vector):,}")
    return vector
