"""B, H and R as the solvers see them: through products alone."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import LinearOperator

from varoi.arrays import Floats, Matrix
from varoi.errors import InputError
from varoi.runtime import progress
from varoi.runtime.memory import require_memory
from varoi.solvers.multigrid import Multigrid
from varoi.solvers.noise import Noise, dense, probed_scale

Apply = Callable[[Floats], Floats]
ROUGH_FALL = 1e-3


class ModelSpace(NamedTuple):
    """B and H on the part of the state that the iteration needs, and the way back."""

    B: Apply
    H: Matrix
    lift: Callable[[Floats], tuple[Floats, Floats]]  # control there → (increment, control)
    correction: Apply | None = None  # B r → c, where B (r − c) is a better preconditioner


class System:
    """Any matrices or operators. A subclass that knows more of B does each job faster."""

    def __init__(self, B: Matrix, H: Matrix, R: Noise) -> None:
        self.B, self.H, self.R = B, H, R
        self.stand_ins: dict[tuple[str, float], str] = {}  # for a method that failed at an rtol

    @cached_property
    def multigrid(self) -> Multigrid | None:
        """A solver for form 2b as it is written, where B⁻¹ is known and sparse."""
        return None

    def prepare(self, rtol: float) -> None:
        """A solve to this tolerance is about to begin; the products need be no more exact."""

    def spread(self, weights: Floats) -> Floats:
        """B Hᵀ w."""
        return self.B @ (self.H.T @ weights)

    def project(self, weights: Floats) -> Floats:
        """H B Hᵀ w."""
        return self.H @ self.spread(weights)

    @cached_property
    def rough_projection(self) -> Apply | None:
        """A quicker `project`, if any, that serves while a residual falls by ROUGH_FALL."""
        return None

    def precondition(self, residual: Floats) -> Floats:
        """A symmetric, positive definite guess at S⁻¹ r."""
        if self.R.variances is None:
            return self.scale**2 * residual
        # R⁻¹ gathers the eigenvalues at one, but a precise report must not stand far out.
        return residual / np.maximum(self.R.variances, 0.01 / self.scale**2)

    @cached_property
    def scale(self) -> Floats:
        """About diag(S)^−½, so that residuals in different units count alike."""
        B, H, noise = self.B, self.H, self.R.variances
        if noise is None or isinstance(H, LinearOperator) or not hasattr(B, "diagonal"):
            return probed_scale(lambda w: self.project(w) + self.R @ w, H.shape[0])
        variances = (abs(H) @ np.sqrt(B.diagonal())) ** 2 + noise
        return np.where(variances > 0, variances, 1.0) ** -0.5

    def dense_spread(self) -> Floats:
        """B Hᵀ."""
        return dense(self.B @ dense(self.H.T))

    def dense_projection(self) -> Floats:
        """H B Hᵀ."""
        if sparse.issparse(self.B) and sparse.issparse(self.H):
            return dense(self.H @ self.B @ self.H.T)
        count = self.H.shape[0]
        projection = np.empty((count, count))
        for row in range(count):
            projection[row] = self.project(np.eye(1, count, row)[0])
        return projection

    @cached_property
    def model_space(self) -> ModelSpace:
        return ModelSpace(lambda v: self.B @ v, self.H, lambda v: (self.B @ v, v))

    @cached_property
    def cholesky(self) -> Floats:
        """The lower factor of S, kept for every later right-hand side."""
        count = self.H.shape[0]
        require_memory(
            8.0 * count**2 * (1.2 if self.R.variances is not None else 3),
            f"direct OI, with its dense {count:,} × {count:,} matrix,",
            "use the method 'observation-space', which gives the same answer",
        )
        progress.report("factoring")
        S = self.dense_projection()
        if self.R.variances is None:
            S += self.R.toarray()
        else:
            entries = self.R.matrix.tocoo()
            np.add.at(S, entries.coords, entries.data)
        variances = S.diagonal().copy()
        factor, failed = lapack.dpotrf(S.T, lower=True, overwrite_a=True)
        if failed or not (factor.diagonal() ** 2 > 1e-14 * variances).all():
            raise InputError(
                "H B Hᵀ + R is not positive definite. Either B or R is no covariance, or perfect "
                "reports lie too close together to tell apart; give them a small error"
            )
        return factor
