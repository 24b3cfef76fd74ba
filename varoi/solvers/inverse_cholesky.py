"""A sparse G with GᵀG ≈ S⁻¹ (Vecchia's approximation, in blocks).

It steers the iteration only: the answer does not depend on it.
"""

from functools import partial

import numpy as np

from varoi.arrays import Floats, Sparse
from varoi.runtime.compiled import compiled
from varoi.runtime.threads import in_chunks, thread_count
from varoi.solvers.block_factors import Batch, Covariances, factor_blocks
from varoi.solvers.neighbours import Blocks
from varoi.solvers.small_cholesky import last_inverse_rows


class InverseCholesky:
    def __init__(self, covariances: Covariances, R: Sparse, blocks: Blocks) -> None:
        self._blocks, self.scale = blocks, np.empty(R.shape[0])  # diag(S)^−½
        # Of the correlation matrix, so single precision is enough whatever the units.
        self._rows = np.empty((len(blocks.own), blocks.own.max(), blocks.sizes.max()), np.float32)
        factor_blocks(covariances, R, blocks, partial(_invert, blocks, self._rows, self.scale))

    def __call__(self, residual: Floats) -> Floats:
        """GᵀG r."""
        scaled, count = self.scale * residual, len(self._rows)
        shares = in_chunks(
            lambda start, stop: _apply(self._blocks, self._rows, start, stop, scaled),
            count,
            least=max(count // thread_count(), 200_000 // self._rows[0].size),
        )
        return self.scale * sum(shares[1:], shares[0])


@compiled
def _invert(blocks: Blocks, out: np.ndarray, scale: Floats, batch: Batch) -> None:
    rows = np.empty(out.shape[1:])
    for b in range(batch.first, batch.first + len(batch.factors)):
        size, own, deviations = blocks.sizes[b], blocks.own[b], batch.deviations[b - batch.first]
        last_inverse_rows(batch.factors[b - batch.first], size, own, rows)
        for i in range(own):
            scale[blocks.members[b, size - own + i]] = 1 / deviations[size - own + i]
            for k in range(size):
                entry = rows[i, k] * deviations[k]
                out[b, i, k] = entry if abs(entry) > 1e-30 else 0.0  # subnormals are slow


@compiled
def _apply(blocks: Blocks, factors: np.ndarray, start: int, stop: int, vector: Floats) -> Floats:
    result = np.zeros(len(vector))
    gathered, total = np.empty(factors.shape[2]), np.empty(factors.shape[2])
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
    return result
