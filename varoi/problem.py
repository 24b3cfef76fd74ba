"""One analysis problem: B, H, R and d, ready to solve, to study or to reuse."""

import copy
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy import linalg

from varoi import errors
from varoi.arrays import Floats, Sparse
from varoi.classical.local import LocalOI
from varoi.covariance.models import assign
from varoi.covariance.operator import BackgroundCovariance
from varoi.diagnostics.error_map import ErrorMap
from varoi.diagnostics.weights import Weights, point_row, weights_at
from varoi.errors import InputError
from varoi.inputs import Inputs, load_inputs
from varoi.methods import resolve, run_classical
from varoi.observations import plausibility
from varoi.observations.errors import error_covariance
from varoi.observations.reports import Status
from varoi.options import Options
from varoi.result import Result
from varoi.runtime import progress
from varoi.runtime.memory import require_memory
from varoi.solvers import direct, model_space, observation_space
from varoi.solvers.convergence import Solution
from varoi.solvers.gauss_newton import minimise
from varoi.solvers.kernel_system import KernelSystem
from varoi.solvers.methods import method_name, solve_system
from varoi.solvers.noise import Noise
from varoi.solvers.square_root import square_root
from varoi.sources import read_sources


class Problem:
    """What `analyze` builds, from the same arguments.

    The state vector holds the variables in turn, each in the order (level, lat, lon) or
    (level, y, x), with every axis as the background stores it. Masked cells keep their place,
    with no variance. The rows of H, R and d are the used reports, in input order.
    """

    def __init__(
        self,
        background: Any,
        observations: Any,
        covariance: Any,
        *,
        observation_error: Any = None,
        **options: Any,
    ) -> None:
        sources = read_sources(
            background, observations, *requirements(covariance), Options.of(options)
        )
        self._build(load_inputs(sources), covariance, observation_error)

    @classmethod
    def _of(cls, inputs: Inputs, covariance: Any, observation_error: Any) -> "Problem":
        problem = cls.__new__(cls)
        problem._build(inputs, covariance, observation_error)
        return problem

    def _build(self, inputs: Inputs, covariance: Any, observation_error: Any) -> None:
        self._covariance, self._observation_error = covariance, observation_error
        terms = [
            term
            for model, names in assign(covariance, inputs.analysed)
            for term in model._terms(inputs.state, names, inputs.gridded.align)
        ]
        self._B = BackgroundCovariance(terms, inputs.state.size, shared=inputs.sources.shared)
        self._take(inputs)

    def _take(self, inputs: Inputs, same_network: bool = False) -> None:
        self._inputs, self._status = inputs, inputs.status
        self.__dict__.pop("_at_the_minimum", None)
        self._used = np.flatnonzero(self._status == Status.USED)
        if not same_network:
            state = inputs.state
            require_memory(
                1200.0 * len(self._used),
                f"an analysis of {len(self._used):,} reports",
                "merge close ones with varoi.superob",
            )
            H = inputs.observer.jacobian(state.background, self._used)
            R = error_covariance(self._observation_error, inputs.reports, self._used, state.grid)
            self._system = KernelSystem(self._B, H, Noise(R))
        self._check_reading()

    def _check_reading(self) -> None:
        inputs, reports = self._inputs, self._inputs.reports
        plausibility.warn_if_none_used(self._status, "lat" in inputs.state.grid.coordinates)
        for name in reports.frame["variable"].cat.categories:
            mine = reports.of_variable(name) & (self._status == Status.USED)
            if not mine.any():
                continue
            sample = np.flatnonzero(mine[self._used])[:: 1 + mine.sum() // 200]
            variances = self._B._variances(self.H[sample]) + self.R.diagonal()[sample]
            spread = float(np.sqrt(variances.mean()))
            if inputs.options.missing_values is None:
                plausibility.refuse_missing_codes(reports, mine, inputs.expected, spread)
            if name not in inputs.options.operators and (bare := mine & ~reports.labelled).any():
                values, expected = reports.values[bare], inputs.expected[bare]
                plausibility.refuse_unit_slips(name, values, expected, spread)

    @property
    def B(self) -> BackgroundCovariance:
        """A LinearOperator, with `tocsr()`, `toarray()` and `diagonal()`."""
        return self._B

    @property
    def H(self) -> Sparse:
        """A CSR array; for a nonlinear operator, its Jacobian at the background."""
        return self._system.H

    @property
    def R(self) -> Sparse:
        """A CSR array."""
        return self._system.R.matrix

    @property
    def d(self) -> Floats:
        """The innovations y − H(x_b)."""
        return (self._inputs.reports.values - self._inputs.expected)[self._used]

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
        method, variance = resolve(method), None
        if error and not isinstance(method, str | LocalOI):
            raise InputError("successive correction has no error estimate; drop error=True")
        if isinstance(method, str):
            solution = self._minimise(method, rtol, max_iterations)
        else:
            solution, variance = run_classical(
                method, self._system, self.d, self._inputs, self._used
            )
        settings = {
            "covariance": self._covariance,
            "observation_error": self._observation_error,
            "method": method,
            "rtol": rtol,
            "error": error or None,
        }
        deviations = np.full(len(self._status), np.nan)
        deviations[self._used] = np.sqrt(self.R.diagonal())
        result = Result(self._inputs, self._status, deviations, solution, settings, self._B)
        if error:
            system = self._about(solution.increment)
            result._add_error(ErrorMap(system, self._inputs, self._used, variance))
        return result

    def _about(self, increment: Floats) -> KernelSystem:
        return self._system if self._inputs.observer.linear else self._linearised(increment)

    @cached_property
    def _at_the_minimum(self) -> KernelSystem:
        if self._inputs.observer.linear:
            return self._system
        return self._linearised(self._minimise("observation-space", 1e-6, None).increment)

    def _minimise(self, method: str, rtol: float, max_iterations: int | None) -> Solution:
        if self._inputs.observer.linear or len(self._used) == 0:
            return solve_system(self._system, self.d, method, rtol, max_iterations)
        return minimise(self._system, self._linearised, self._misfit, method, rtol, max_iterations)

    def _linearised(self, increment: Floats) -> KernelSystem:
        H = self._inputs.observer.jacobian(self._inputs.state.background + increment, self._used)
        return KernelSystem(self._B, H, self._system.R)

    def with_values(self, values: ArrayLike) -> "Problem":
        """The same network with new values: one for each row of the observation table.

        They are in the background's units. No set-up is repeated unless the gaps (NaN) differ.
        """
        new = _vector("values", values, len(self._status))
        reports = replace(self._inputs.reports, values=new, as_given=new)
        inputs, problem = replace(self._inputs, reports=reports), copy.copy(self)
        problem._take(inputs, same_network=np.array_equal(inputs.status, self._status))
        return problem

    def _with_B(self, B: BackgroundCovariance) -> "Problem":
        problem = copy.copy(self)
        problem.__dict__ = {
            k: v for k, v in vars(self).items() if not hasattr(Problem, k)
        }  # caches
        problem._B, problem._system = B, KernelSystem(B, self.H, Noise(self.R))
        return problem

    def _afresh(self) -> "Problem":
        """With nothing set up yet."""
        return self._with_B(BackgroundCovariance(self._B._terms, self._B.shape[0]))

    def _with_sigma(self, sigma: dict[str, Floats]) -> "Problem":
        """With these (level, node) standard deviations, and the same correlations."""
        old, ratios = np.sqrt(self._B.diagonal()), {}
        for name, new in sigma.items():
            before = self._inputs.state.fields[name].of(old)
            if new.shape != before.shape:
                raise InputError(f"the forecast of {name} must stay on the grid of the analysis")
            ratios[name] = np.divide(new, before, out=np.zeros_like(new), where=before > 0)
        return self._with_B(self._B._rescaled(ratios))

    def weights(
        self, variable: str | None = None, *, rtol: float = 1e-10, **place: float
    ) -> Weights:
        """Each report's weight at one point, and the exact σ_a there, from one solve of any size.

        The point is `lat=, lon=` or `x=, y=`, and `level=` in the background's unit.
        """
        row = point_row(self._inputs, variable, place)
        table = self._inputs.reports.frame.iloc[self._used].assign(innovation=self.d)
        return weights_at(self._at_the_minimum, row, table, rtol)

    def analysis_covariance(self, form: str = "observation-space") -> Floats:
        """The dense P_a: (I − W H) B for form "2a", (B⁻¹ + Hᵀ R⁻¹ H)⁻¹ for form "2b"."""
        return direct.analysis_covariance(self._at_the_minimum, method_name(form))

    def draw(self, count: int, *, seed: int | None = None) -> xr.Dataset:
        """Fields from N(x_a, P_a), along a new dimension `draw`. Each costs one solve."""
        inputs, system, random = self._inputs, self._at_the_minimum, np.random.default_rng(seed)
        count = errors.count("count", count)
        require_memory(24.0 * count * inputs.state.size, f"{count:,} draws", "take fewer at a time")
        centre = inputs.state.background + self._minimise("observation-space", 1e-8, None).increment
        roots, draws = (square_root(self._B), square_root(self.R)), []
        for done in range(count):
            progress.report("drawing", done / count)
            wrong = roots[0](random.normal(size=len(centre)))
            seen = system.H @ wrong + roots[1](random.normal(size=len(self._used)))
            wrong -= solve_system(system, seen, "observation-space", 1e-6, None).increment
            draws.append(centre + wrong)
        return inputs.gridded.label(np.array(draws), inputs.analysed, leading="draw")

    def gain(self, form: str = "observation-space") -> Floats:
        """The dense gain W, so that δx = W d, by form "2a" or form "2b"."""
        forms = {
            observation_space.NAME: direct.gain_in_observation_space,
            model_space.NAME: direct.gain_in_model_space,
        }
        name = method_name(form)
        if len(self._used) == 0:
            return np.zeros((self.H.shape[1], 0))
        return forms.get(name, direct.gain_in_observation_space)(self._system)

    def cost(
        self, increment: ArrayLike | None = None, *, control: ArrayLike | None = None
    ) -> float:
        """J at an increment δx, or at δx = B v for a `control` vector v.

        An increment needs B⁻¹, here a dense pseudo-inverse, so it suits small problems.
        A control vector needs no inverse and works at any size.
        """
        increment, control, misfit = self._evaluate(increment, control)
        return float(0.5 * control @ increment + 0.5 * misfit @ self._system.R.solve(misfit))

    def gradient(
        self, increment: ArrayLike | None = None, *, control: ArrayLike | None = None
    ) -> Floats:
        """The gradient of `cost` with respect to whichever vector is given."""
        by_control = control is not None
        increment, control, misfit = self._evaluate(increment, control)
        gradient = control - self._linearised(increment).H.T @ self._system.R.solve(misfit)
        return self._B @ gradient if by_control else gradient

    def _evaluate(self, increment: Any, control: Any) -> tuple[Floats, Floats, Floats]:
        if (increment is None) == (control is None):
            raise InputError("give either an increment or a control vector")
        self._system.R.require_invertible("the cost function")
        if control is None:
            masked = np.isnan(self._inputs.state.background)
            increment = np.where(masked, 0.0, _vector("the increment", increment, len(masked)))
            control = self._inverse_of_B @ increment
        else:
            control = _vector("the control vector", control, self._B.shape[0])
            increment = self._B @ control
        return increment, control, self._misfit(increment)

    def _misfit(self, increment: Floats) -> Floats:
        predicted = self._inputs.observer.predict(self._inputs.state.background + increment)
        return (self._inputs.reports.values - predicted)[self._used]

    @cached_property
    def _inverse_of_B(self) -> Floats:
        size = self._B.shape[0]
        require_memory(
            40.0 * size**2, "J at an increment, which needs B⁻¹,", "pass control= instead"
        )
        B = self._B.toarray()
        scale = np.divide(1, np.sqrt(B.diagonal()), out=np.zeros(size), where=B.diagonal() > 0)
        return scale[:, None] * linalg.pinvh(scale[:, None] * B * scale) * scale


def requirements(covariance: Any) -> tuple[list[str], bool]:
    """The variables that a covariance names, and whether it serves any other that has reports."""
    served = assign(covariance, [])
    names = [name for model, names in served for name in (*model._own_variables, *names)]
    return list(dict.fromkeys(names)), getattr(covariance, "_takes_any_variable", False)


def _vector(what: str, values: ArrayLike, size: int) -> Floats:
    try:
        vector = np.array(values, dtype=np.float64).ravel()
    except (TypeError, ValueError):
        raise InputError(f"{what} must be an array of {size:,} numbers") from None
    if len(vector) != size:
        raise InputError(f"{what} must hold {size:,} numbers, not {len(vector):,}")
    return vector
