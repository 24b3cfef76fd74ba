"""Cholesky factors of S = H B Hᵀ + R on small blocks of reports, a batch at a time."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from varoi.arrays import Floats, Indices, Sparse, aligned_zeros
from varoi.runtime.compiled import borrowing, inlined
from varoi.runtime.threads import in_chunks
from varoi.solvers.neighbours import Blocks
from varoi.solvers.small_cholesky import factor_in_place

_NUGGET = 1e-12  # keeps blocks of perfect reports positive definite through rounding
_BATCH_ENTRIES = 130_000  # so that a batch stays in a core's cache


class Covariances(Protocol):
    def __call__(self, members: Indices, sizes: Indices, out: Floats) -> None:
        """out[b]: the lower triangle of H B Hᵀ among the reports `members[b, :sizes[b]]`."""


class NoiseEntries(NamedTuple):
    """R in compressed rows, for compiled code."""

    starts: Indices
    columns: Indices
    values: Floats

    @classmethod
    def of(cls, matrix: Sparse) -> "NoiseEntries":
        return cls(matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), matrix.data)


class Batch(NamedTuple):
    """The blocks from `first` on. Its arrays are reused for the next batch."""

    first: int
    factors: Floats
    deviations: Floats  # diag(S)^½
    places: np.ndarray  # scratch, one for each report; to be left as zeros


def factor_blocks(
    covariances: Covariances, R: Sparse, blocks: Blocks, use: Callable[[Batch], None]
) -> None:
    """Factor every block on our threads, and hand each batch to `use`."""
    noise, width = NoiseEntries.of(R), blocks.members.shape[1]
    step = max(_BATCH_ENTRIES // width**2, 1)

    def work(start: int, stop: int) -> None:
        factors = aligned_zeros((min(step, stop - start), width + 3, width))
        deviations, places = np.empty((step, width)), np.zeros(R.shape[0], np.int32)
        for first in range(start, stop, step):
            batch = Batch(first, factors[: stop - first], deviations, places)
            some = slice(first, first + len(batch.factors))
            covariances(blocks.members[some], blocks.sizes[some], factors)
            _factor(noise, blocks, batch)
            use(batch)

    in_chunks(work, len(blocks.own), least=step, most=128 * step)


@inlined
def add_noise(noise: NoiseEntries, members: Indices, places: np.ndarray, block: Floats) -> None:
    """Add R to a lower triangle. `places` is zeroed scratch, one for each report."""
    for i in range(len(members)):
        places[members[i]] = i + 1
        for k in range(noise.starts[members[i]], noise.starts[members[i] + 1]):
            if places[noise.columns[k]]:
                block[i, places[noise.columns[k]] - 1] += noise.values[k]
        block[i, i] = block[i, i] * (1 + _NUGGET) if block[i, i] > 0 else 1.0
    for member in members:
        places[member] = 0


@borrowing
def _factor(noise: NoiseEntries, blocks: Blocks, batch: Batch) -> None:
    for b in range(len(batch.factors)):
        block, size = batch.factors[b], blocks.sizes[batch.first + b]
        add_noise(noise, blocks.members[batch.first + b, :size], batch.places, block)
        for k in range(size):
            batch.deviations[b, k] = np.sqrt(block[k, k])
        factor_in_place(block, size, _NUGGET)
