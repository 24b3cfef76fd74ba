"""One analysis problem: B, H, R and d, ready to solve, to study or to reuse."""

from __future__ import annotations

import copy
from typing import TypedDict, Unpack

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from varoi import errors
from varoi.arrays import Floats, Sparse
from varoi.background.opening import BackgroundLike
from varoi.building import build
from varoi.covariance.models import CovarianceLike
from varoi.covariance.operator import BackgroundCovariance
from varoi.equations import Equations
from varoi.errors import InputError
from varoi.labelling import label
from varoi.methods import Method, Solving, solve
from varoi.observations.errors import ErrorLike
from varoi.observations.innovations import place
from varoi.observations.opening import ObservationsLike
from varoi.options import Options, explains
from varoi.reading import read
from varoi.request import checked
from varoi.result import Result
from varoi.runtime import progress
from varoi.runtime.memory import require_memory
from varoi.runtime.threads import in_threads, serial_blas
from varoi.screening import with_innovations
from varoi.solvers import direct
from varoi.solvers.methods import method_name
from varoi.uncertainty.draws import analysis_errors
from varoi.uncertainty.weights import Weights, point_row, regression_terms, weights_at


class SolvingKeywords(TypedDict, total=False):
    rtol: float
    max_iterations: int | None
    error: bool


@explains(Options)
class Problem:
    """What `analyze` builds, to study or to reuse.

    The state vector holds the variables in turn, each in the order (level, lat, lon) or
    (level, y, x), with every axis as the background stores it. Masked cells keep their place,
    with no variance. If B depends on the ground, the stations follow each level's nodes.
    The rows of H, R and d are the used reports, in input order.

    Parameters
    ----------
    background, observations, covariance, observation_error
        As for `analyze`, of one slice.

    Examples
    --------
    >>> import pandas as pd, xarray as xr, varoi
    >>> background = xr.DataArray(280.0, [("lat", [50, 51]), ("lon", [4, 5])], name="t")
    >>> reports = pd.DataFrame({"lat": [50], "lon": [4.25], "t": [282.0]})
    >>> B = varoi.Covariance(1, varoi.Gaussian(length_km=100))
    >>> problem = varoi.Problem(background, reports, B, observation_error=1)
    >>> problem.H.toarray(), problem.d
    (array([[0.75, 0.25, 0.  , 0.  ]]), array([2.]))
    >>> problem.with_values([279.0]).d
    array([-1.])
    """

    def __init__(
        self,
        background: BackgroundLike,
        observations: ObservationsLike,
        covariance: CovarianceLike | None = None,
        *,
        observation_error: ErrorLike | None = None,
        **options: Unpack[Options],
    ) -> None:
        innovations = place(*read(background, observations, covariance, checked(options)))
        self._equations = build(innovations, covariance, observation_error)

    @property
    def B(self) -> BackgroundCovariance:
        """A LinearOperator, with `tocsr()`, `toarray()` and `diagonal()`."""
        return self._equations.system.B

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
            f"<varoi.Problem of {', '.join(self._equations.innovations.analysed)}: "
            f"{self.H.shape[1]:,} grid values, {self.H.shape[0]:,} reports>"
        )

    def solve(
        self,
        method: Method = "observation-space",
        *,
        rtol: float = 1e-6,
        max_iterations: int | None = None,
        error: bool = False,
    ) -> Result:
        """The analysis, as `analyze` gives it. What a method sets up is kept for the next call."""
        return Result(label(solve(self._equations, Solving(method, rtol, max_iterations, error))))

    def with_values(self, values: ArrayLike) -> Problem:
        """The same network with new values: one for each row of the observation table.

        They are in the background's units. No set-up is repeated unless the gaps (NaN) differ, or
        quality control is on.
        """
        problem, old = copy.copy(self), self._equations.innovations
        new = old.with_values(_vector("values", values, len(old.reports)))
        problem._equations = with_innovations(self._equations, new)  # noqa: SLF001
        return problem

    def solve_many(
        self,
        values: ArrayLike,
        method: Method = "observation-space",
        **solving: Unpack[SolvingKeywords],
    ) -> list[Result]:
        """`with_values(row).solve(...)` for each row of `values`, a solve to each core.

        That uses the cores better than one solve shared between them, so each costs less.
        """
        for name in solving:
            if name not in (known := SolvingKeywords.__annotations__):
                raise InputError(f"there is no option {name!r}; {errors.choices(name, known)}")
        problems = [self.with_values(row) for row in np.atleast_2d(values)]
        results = [problem.solve(method, **solving) for problem in problems[:1]]  # sets all up
        with serial_blas():
            return results + in_threads(
                lambda problem: problem.solve(method, **solving), problems[1:]
            )

    def weights(
        self, variable: str | None = None, *, rtol: float = 1e-10, **place: float
    ) -> Weights:
        """Each report's weight at one point, and the exact σ_a there, from one solve of any size.

        The point is `lat=, lon=` or `x=, y=`, and `level=` in the background's unit.
        """
        errors.expect("variable", variable, str | None, "a name")
        row = point_row(self._equations.innovations, variable, place)
        return weights_at(self._equations, row, rtol)

    def gain(self, form: str = "observation-space") -> Floats:
        """The dense gain W, so that δx = W d, by form "2a" or form "2b"."""
        gain = direct.gain(self._equations.system, method_name(form))
        shortfall, weights = regression_terms(self._equations, "direct", 1e-8)
        return gain + shortfall.T @ weights.T if len(shortfall) else gain

    def analysis_covariance(self, form: str = "observation-space") -> Floats:
        """The dense P_a: (I − W H) B for form "2a", (B⁻¹ + Hᵀ R⁻¹ H)⁻¹ for form "2b".

        The error of a trend or a bias is added to that.
        """
        P_a = direct.analysis_covariance(self._equations.at_the_minimum, method_name(form))
        shortfall = regression_terms(self._equations, "direct", 1e-8)[0]
        return P_a + shortfall.T @ shortfall if len(shortfall) else P_a

    def draw(self, count: int, *, seed: int | None = None) -> xr.Dataset:
        """Fields from N(x_a, P_a), along a new dimension `draw`. Each costs one solve."""
        equations, innovations = self._equations, self._equations.innovations
        count = errors.count("count", count)
        require_memory(
            24.0 * count * innovations.state.size, f"{count:,} draws", "take fewer at a time"
        )
        centre = innovations.state.background + equations.minimise("2a", 1e-8).increment
        try:
            random = np.random.default_rng(seed)
        except (TypeError, ValueError):
            raise InputError(f"seed must be a whole number, zero or more, not {seed!r}") from None
        draws, found = [], analysis_errors(equations, random)
        for done in range(count):
            progress.report("drawing", done / count)
            draws.append(centre + next(found))
        fields = innovations.on_the_grid(innovations.physical(np.array(draws)))
        return innovations.gridded.label(fields, innovations.analysed, leading="draw")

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
        weighted = equations.system.R.solve(equations.misfit(increment))
        gradient = control - equations.about(increment).H.T @ weighted
        return self.B @ gradient if by_control else gradient

    def _both(
        self, increment: ArrayLike | None, control: ArrayLike | None
    ) -> tuple[Floats, Floats]:
        if (increment is None) == (control is None):
            raise InputError("give either an increment or a control vector")
        if self._equations.regression is not None:
            raise InputError(
                "the cost function leaves out a trend or a bias; ask a Problem without them"
            )
        self._equations.system.R.require_invertible("the cost function", in_any_method=True)
        if control is not None:
            control = _vector("the control vector", control, self.B.shape[0])
            return self.B @ control, control
        masked = np.isnan(self._equations.innovations.state.background)
        increment = np.where(masked, 0.0, _vector("the increment", increment, len(masked)))
        return increment, self.B.pseudo_inverse @ increment


def equations_of(problem: Problem) -> Equations:
    """The one way in for varoi's own checks, so that a `Problem` shows users nothing more."""
    errors.expect("problem", problem, Problem, "a varoi.Problem")
    return problem._equations  # noqa: SLF001


def _vector(what: str, values: ArrayLike | None, size: int) -> Floats:
    try:
        vector = np.array(values, dtype=np.float64).ravel()
    except (TypeError, ValueError):
        raise InputError(f"{what} must be an array of {size:,} numbers") from None
    if len(vector) != size:
        raise InputError(f"{what} must hold {size:,} numbers, not {len(vector):,}")
    return vector
