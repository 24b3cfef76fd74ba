"""R, with the few things that the solvers ask of it."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, SuperLU, cg, splu

from varoi.arrays import Flags, Floats, Matrix, Sparse
from varoi.errors import ConvergenceError, InputError


class Noise:
    """A sparse R or an operator. A report with no variance is perfect."""

    def __init__(self, matrix: Sparse | LinearOperator) -> None:
        self.matrix = matrix
        self.variances: Floats | None = None
        self.is_diagonal = False
        if sparse.issparse(matrix):
            self.variances = variances = matrix.diagonal()
            self.is_diagonal = matrix.count_nonzero() == np.count_nonzero(variances)
            if (variances < 0).any():
                raise InputError(f"R has a negative variance in row {variances.argmin()}")

    @property
    def perfect(self) -> Flags:
        if self.variances is None:
            return np.zeros(self.matrix.shape[0], bool)
        return self.variances == 0

    def __matmul__(self, vector: Floats) -> Floats:
        if self.variances is not None and self.is_diagonal:
            return self.variances * vector
        return self.matrix @ vector

    def toarray(self) -> Floats:
        return dense(self.matrix)

    def require_invertible(self, who: str, in_any_method: bool = False) -> None:
        if perfect := int(self.perfect.sum()):
            other = "use the method 'observation-space' or 'direct', or " * (not in_any_method)
            raise InputError(
                f"{who} needs R⁻¹, which does not exist: {perfect:,} of the reports have zero "
                f"error; {other}give them an error"
            )

    @cached_property
    def solve(self) -> Callable[[Floats], Floats]:
        """x → R⁻¹x. Perfect reports are constraints, not costs, so they get zero."""
        if self.variances is None:
            return self._solve_iteratively
        noisy = ~self.perfect
        if self.is_diagonal:
            precisions = noisy / np.where(noisy, self.variances, 1.0)
            return lambda vector: precisions * vector
        factor = _positive_factor(self.matrix + sparse.diags_array(self.perfect * 1.0))
        return lambda vector: noisy * factor.solve(vector)

    @cached_property
    def _scale(self) -> Floats:
        return probed_scale(self.__matmul__, self.matrix.shape[0])

    def _solve_iteratively(self, vector: Floats) -> Floats:
        scale = self._scale
        scaled = LinearOperator(
            self.matrix.shape, lambda x: scale * (self @ (scale * x)), dtype=float
        )
        with np.errstate(all="ignore"):
            if not (self.matrix @ vector).any():
                return np.zeros_like(vector)
            solution, _ = cg(scaled, wanted := scale * vector, rtol=1e-14)
        if not np.linalg.norm(scaled @ solution - wanted) <= 1e-10 * np.linalg.norm(wanted):
            raise ConvergenceError("R could not be inverted as an operator; pass it as a matrix")
        return scale * solution


def probed_scale(covariance: Callable[[Floats], Floats], size: int) -> Floats:
    """Roughly diag^−½ of an operator: the scaling that gives its rows a length of one.

    Random signs measure the lengths, and each round halves the error in the logarithm.
    """
    random, scale = np.random.default_rng(0), np.ones(size)
    for _ in range(8):
        probes = random.choice([-1.0, 1.0], (3, size)) * random.uniform(0.9, 1.1, (3, size))
        lengths = scale * np.sqrt(np.mean([covariance(scale * z) ** 2 for z in probes], axis=0))
        lengths = np.where(lengths > 0, lengths, 1.0)
        scale = scale / np.sqrt(lengths)
        if (np.abs(np.log10(lengths)) < 2).all():
            break
    return scale


def is_symmetric(covariance: Matrix) -> bool:
    """Judged as correlations, so that a small variable counts as much as a large one."""
    variances = np.abs(covariance.diagonal())
    scale = sparse.diags_array(np.where(variances > 0, variances, variances.max() or 1.0) ** -0.5)
    return bool(abs(scale @ (covariance - covariance.T) @ scale).max() <= 1e-8)


def symmetric_lu(matrix: Sparse) -> SuperLU:
    """Without pivoting, as suits a positive definite matrix."""
    options = {"SymmetricMode": True}
    return splu(sparse.csc_array(matrix), "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options=options)


def _positive_factor(matrix: Sparse) -> SuperLU:
    """LU without pivoting is Cholesky's, so its pivots tell whether R is positive definite."""
    try:
        factor = symmetric_lu(matrix)
        pivots = factor.U.diagonal()[factor.perm_c]
        if (factor.perm_r == factor.perm_c).all() and (pivots > 1e-14 * matrix.diagonal()).all():
            return factor
    except RuntimeError:
        pass
    raise InputError(
        "R is not positive definite: its correlations are too strong; weaken them, "
        "or add an uncorrelated error to its diagonal"
    )


def dense(matrix: Matrix) -> Floats:
    """An array, a sparse matrix or an operator, as an array."""
    if hasattr(matrix, "toarray"):
        return matrix.toarray()
    return matrix if isinstance(matrix, np.ndarray) else matrix @ np.eye(matrix.shape[1])
