"""A sparse G with GᵀG ≈ S⁻¹ (Vecchia's approximation, in blocks).

It steers the iteration only: the answer does not depend on it.
"""

from typing import NamedTuple

import numpy as np

from varoi.arrays import Floats, Indices, Sparse
from varoi.covariance.sites import Kernels, Sites, fill_block
from varoi.runtime.compiled import compiled
from varoi.runtime.threads import in_chunks, thread_count
from varoi.solvers.neighbours import Blocks
from varoi.solvers.small_cholesky import factor_in_place, last_inverse_rows

_NUGGET = 1e-12  # keeps blocks of perfect reports positive definite through rounding


class NoiseEntries(NamedTuple):
    """R in compressed rows, for compiled code."""

    starts: Indices
    columns: Indices
    values: Floats

    @classmethod
    def of(cls, matrix: Sparse) -> "NoiseEntries":
        return cls(matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), matrix.data)


class InverseCholesky:
    def __init__(self, kernels: Kernels, sites: Sites, noise: Sparse, blocks: Blocks) -> None:
        self._blocks, entries = blocks, NoiseEntries.of(noise)
        self.scale = np.empty(sites.rows)  # diag(S)^−½
        # Of the correlation matrix, so single precision is enough whatever the units.
        self._rows = np.empty((len(blocks.own), blocks.own.max(), blocks.sizes.max()), np.float32)
        in_chunks(
            lambda start, stop: _factor(
                kernels, sites, entries, blocks, start, stop, self._rows, self.scale
            ),
            len(blocks.own),
            least=4,
            most=1024,
        )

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
def fill_innovation_block(
    kernels: Kernels,
    sites: Sites,
    noise: NoiseEntries,
    members: Indices,
    places: Indices,
    block: Floats,
) -> None:
    """The lower triangle of S among `members`. `places` is zeroed scratch, one for each report."""
    fill_block(kernels, sites, members, sites, members, block, np.bool_(True))
    for i in range(len(members)):
        places[members[i]] = i + 1
        for k in range(noise.starts[members[i]], noise.starts[members[i] + 1]):
            if places[noise.columns[k]]:
                block[i, places[noise.columns[k]] - 1] += noise.values[k]
        block[i, i] = block[i, i] * (1 + _NUGGET) if block[i, i] > 0 else 1.0
    for member in members:
        places[member] = 0


@compiled
def _factor(
    kernels: Kernels,
    sites: Sites,
    noise: NoiseEntries,
    blocks: Blocks,
    start: int,
    stop: int,
    factors: np.ndarray,
    scale: Floats,
) -> None:
    width = factors.shape[2]
    block, rows = np.zeros((width + 3, width)), np.empty((factors.shape[1], width))
    places, deviations = np.zeros(len(scale), np.int32), np.empty(width)
    for b in range(start, stop):
        size, own = blocks.sizes[b], blocks.own[b]
        members = blocks.members[b, :size]
        fill_innovation_block(kernels, sites, noise, members, places, block)
        for k in range(size):
            deviations[k] = np.sqrt(block[k, k])
        factor_in_place(block, size, _NUGGET)
        last_inverse_rows(block, size, own, rows)
        for i in range(own):
            scale[members[size - own + i]] = 1 / deviations[size - own + i]
            for k in range(size):
                entry = rows[i, k] * deviations[k]
                factors[b, i, k] = entry if abs(entry) > 1e-30 else 0.0  # subnormals are slow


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
