"""Coefficients with no prior, solved with the analysis by generalised least squares.

With X their columns at the reports, β = (XᵀS⁻¹X)⁻¹XᵀS⁻¹d, and the analysis is that of d − Xβ.
"""

from functools import cached_property

import numpy as np

from varoi.arrays import Floats
from varoi.errors import InputError, listed
from varoi.solvers.methods import solve_system
from varoi.solvers.system import System


class Coefficients:
    """Costs a solve for each column, once for all later values."""

    def __init__(
        self, system: System, X: Floats, names: list[str], method: str, rtol: float
    ) -> None:
        sizes = np.linalg.norm(X, axis=0)
        triangle = np.linalg.qr(X / np.where(sizes > 0, sizes, 1)).R
        if len(X) < len(names) or (weak := np.abs(triangle.diagonal()) < 1e-9).any():
            which = names if len(X) < len(names) else np.array(names)[weak]
            raise InputError(
                f"the reports cannot tell {listed(which)} from the other terms of the trend and "
                "bias; drop it"
            )
        # Not QR's own Q, whose rounding would leak from a large variable into a small one.
        basis = X / sizes @ np.linalg.inv(triangle)
        solutions = [solve_system(system, column.copy(), method, rtol, None) for column in basis.T]
        weights = np.stack([solution.weights for solution in solutions], axis=1)
        information = basis.T @ weights
        whitening = np.linalg.inv(np.linalg.cholesky((information + information.T) / 2)).T
        # In terms of coefficients that are independent, with unit variance:
        self.root = np.linalg.solve(triangle, whitening) / sizes[:, None]  # Cov β = root rootᵀ
        self.weights = weights @ whitening  # S⁻¹ X root
        self.increments = whitening.T @ np.stack([solution.increment for solution in solutions])
        self.X = X

    def estimate(self, d: Floats) -> Floats:
        """Twice, so that the solves' tolerance applies to the departures and not to the trend."""
        first = self.root @ (self.weights.T @ d)
        return first + self.root @ (self.weights.T @ (d - self.X @ first))

    def shortfall(self, on_state: Floats) -> Floats:
        """(column, state): the sum of its squares is what the coefficients add to σ_a²."""
        return self.root.T @ on_state - self.increments


class KnownCoefficients(Coefficients):
    """Those of a larger problem, of which the system is a part. Only σ_a needs any solve."""

    def __init__(
        self, system: System, X: Floats, values: Floats, root: Floats, method: str, rtol: float
    ) -> None:
        self.X, self.root, self._values = X, root, values
        self._solve = lambda d: solve_system(system, d.copy(), method, rtol, None).increment

    def estimate(self, d: Floats) -> Floats:
        return self._values

    @cached_property
    def increments(self) -> Floats:  # type: ignore[override]
        return np.stack([self._solve(column) for column in (self.X @ self.root).T])
