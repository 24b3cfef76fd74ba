"""The record of a solve."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, NoReturn

import numpy as np

from varoi.arrays import Floats
from varoi.errors import ConvergenceError
from varoi.runtime import progress

if TYPE_CHECKING:
    from varoi.solvers.coefficients import Coefficients


@dataclass(frozen=True, eq=False, repr=False)
class Convergence:
    """Entry k of each array belongs to iteration k; entry 0 is the background."""

    method: str
    converged: bool
    residuals: Floats  # relative to the first
    J_b: Floats
    J_o: Floats
    inner: tuple["Convergence", ...] = ()  # with a nonlinear H, the solve of each outer loop

    @property
    def iterations(self) -> int:
        return len(self.residuals) - 1

    @property
    def J(self) -> Floats:
        return self.J_b + self.J_o

    def __repr__(self) -> str:
        if np.isnan(self.J[-1]):
            return f"{self.method}: J_o from {self.J_o[0]:.6g} to {self.J_o[-1]:.6g}"
        outcome = "converged" if self.converged else "did not converge"
        steps = f"{self.iterations} iteration{'' if self.iterations == 1 else 's'}"
        if self.inner:
            steps += f" ({sum(solve.iterations for solve in self.inner)} inner)"
        return (
            f"{self.method}: {outcome} in {steps}, residual {self.residuals[-1]:.1e}, "
            f"J from {self.J[0]:.6g} to {self.J[-1]:.6g}"
        )


@dataclass(frozen=True, eq=False)
class Solution:
    """The increment δx = B v = B Hᵀ w, with v the `control` vector and w the `weights`."""

    increment: Floats
    convergence: Convergence
    control: Floats
    weights: Floats
    coefficients: "tuple[Floats, Coefficients] | None" = None  # of a trend or bias


class History:
    """Collects a `Convergence`, and reports progress as it goes."""

    def __init__(self, method: str, rtol: float, max_iterations: int) -> None:
        self.method, self.rtol, self._limit = method, rtol, max_iterations
        self._rows: list[tuple[float, float, float]] = []

    def record(self, residual: float, J_b: float, J_o: float, *, amend: bool = False) -> None:
        """Add an iteration, or `amend` the last with values computed afresh."""
        if amend:
            self._rows.pop()
        self._rows.append((residual, J_b, J_o))
        if not math.isfinite(residual + J_b + J_o):
            self.fail("a product gave NaN or infinity; check B, H and R for such values")
        progress.report("solving", math.log(max(residual, 1e-300)) / math.log(self.rtol))

    @property
    def last(self) -> tuple[float, float, float]:
        """The residual, J_b and J_o."""
        return self._rows[-1]

    @property
    def has_room(self) -> bool:
        return len(self._rows) <= self._limit

    def allow_another(self) -> None:
        if not self.has_room:
            self.fail("raise max_iterations, loosen rtol, or give larger observation errors")

    def finish(self, converged: bool = True) -> Convergence:
        residuals, J_b, J_o = np.array(self._rows).T
        return Convergence(self.method, converged, residuals, J_b, J_o)

    def fail(self, mend: str) -> NoReturn:
        convergence = self.finish(converged=False)
        residual = convergence.residuals[-1]
        doubt = ", yet the increment may still be wrong" if residual <= self.rtol else ""
        raise ConvergenceError(
            f"the {self.method} solve did not converge: after {convergence.iterations} "
            f"iterations the residual is {residual:.1e}, with rtol {self.rtol:g}{doubt}; {mend}",
            convergence,
        )
