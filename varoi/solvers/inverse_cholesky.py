"""A sparse G with GᵀG ≈ S⁻¹ (Vecchia's approximation, in blocks).

It steers the iteration only: the answer does not depend on it.
"""

import numpy as np
from scipy.linalg import lapack

from varoi.arrays import Floats, Sparse
from varoi.runtime.compiled import borrowing
from varoi.runtime.threads import in_chunks, thread_count
from varoi.solvers.block_factors import Batch, Covariances, factor_blocks
from varoi.solvers.neighbours import Blocks
from varoi.solvers.small_cholesky import last_inverse_rows

_FEW_MEMBERS = 10_000  # of all blocks together


class InverseCholesky:
    def __init__(self, covariances: Covariances, R: Sparse, blocks: Blocks) -> None:
        self._blocks, self.scale = blocks, np.empty(R.shape[0])  # diag(S)^−½
        # Of the correlation matrix, so single precision is enough whatever the units.
        self._rows = np.empty((len(blocks.own), blocks.own.max(), blocks.sizes.max()), np.float32)

        def invert(batch: Batch) -> None:
            _invert(blocks, self._rows, self.scale, batch, np.empty(self._rows.shape[1:]))

        if blocks.members.size > _FEW_MEMBERS or not self._by_lapack(covariances, R):
            factor_blocks(covariances, R, blocks, invert)

    def _by_lapack(self, covariances: Covariances, R: Sparse) -> bool:
        """Spares a small problem the compiling. False unless R is diagonal and S well posed."""
        blocks, noise, width = self._blocks, R.diagonal(), self._blocks.members.shape[1]
        if R.nnz > np.count_nonzero(noise):
            return False
        signal = np.zeros((1, width, width))
        for b, (size, own) in enumerate(zip(blocks.sizes, blocks.own, strict=True)):
            covariances(blocks.members[b : b + 1], blocks.sizes[b : b + 1], signal)
            members, S = blocks.members[b, :size], signal[0, :size, :size]
            np.fill_diagonal(S, variances := S.diagonal() + noise[members])
            upper, failed = lapack.dpotrf(S.T, clean=False)
            if failed or not (upper.diagonal() ** 2 > 1e-9 * variances).all():
                return False
            rows = lapack.dtrtrs(upper, np.eye(size, own, own - size))[0].T * np.sqrt(variances)
            self._rows[b, :own, :size] = np.where(np.abs(rows) > 1e-30, rows, 0)
            self.scale[members] = variances**-0.5
        return True

    def __call__(self, residual: Floats) -> Floats:
        """GᵀG r."""
        scaled, count = self.scale * residual, len(self._rows)

        def share(start: int, stop: int) -> Floats:
            result, work = np.zeros(len(scaled)), np.empty((2, self._rows.shape[2]))
            _apply(self._blocks, self._rows, start, stop, scaled, result, work)
            return result

        least = max(count // thread_count(), 200_000 // self._rows[0].size)
        shares = in_chunks(share, count, least=least)
        return self.scale * sum(shares[1:], shares[0])

    def root(self, noise: Floats) -> Floats:
        """Gᵀ z, whose covariance is GᵀG if z is white."""
        result = np.zeros(len(noise))
        _transposed(self._blocks, self._rows, noise, result)
        return self.scale * result


@borrowing
def _invert(blocks: Blocks, out: np.ndarray, scale: Floats, batch: Batch, rows: Floats) -> None:
    for b in range(batch.first, batch.first + len(batch.factors)):
        size, own, deviations = blocks.sizes[b], blocks.own[b], batch.deviations[b - batch.first]
        last_inverse_rows(batch.factors[b - batch.first], size, own, rows)
        for i in range(own):
            scale[blocks.members[b, size - own + i]] = 1 / deviations[size - own + i]
            for k in range(size):
                entry = rows[i, k] * deviations[k]
                out[b, i, k] = entry if abs(entry) > 1e-30 else 0.0  # subnormals are slow


@borrowing
def _transposed(blocks: Blocks, factors: np.ndarray, vector: Floats, result: Floats) -> None:
    for b in range(len(factors)):
        size, own = blocks.sizes[b], blocks.own[b]
        for i in range(own):
            value = vector[blocks.members[b, size - own + i]]
            for k in range(size):
                result[blocks.members[b, k]] += factors[b, i, k] * value


@borrowing
def _apply(
    blocks: Blocks,
    factors: np.ndarray,
    start: int,
    stop: int,
    vector: Floats,
    result: Floats,
    work: Floats,
) -> None:
    gathered, total = work[0], work[1]
    for b in range(start, stop):
        size = blocks.sizes[b]
        for k in range(size):
            gathered[k], total[k] = vector[np.uint64(blocks.members[b, k])], 0.0
        for i in range(blocks.own[b]):
            whitened = 0.0
            for k in range(size):
                whitened += factors[b, i, k] * gathered[k]
            for k in range(size):
                total[k] += factors[b, i, k] * whitened
        for k in range(size):
            result[np.uint64(blocks.members[b, k])] += total[k]
