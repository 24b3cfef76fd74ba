"""What each report would have been predicted as without itself, from one solve.

With w = S⁻¹d, its leave-one-out residual is w_i / (S⁻¹)_ii and that has the variance 1 / (S⁻¹)_ii.
The diagonal is exact for up to 5,000 reports; beyond, it comes from each one's surroundings.
"""

from functools import partial
from typing import Protocol

import numpy as np
from scipy.linalg import lapack

from varoi.arrays import Floats, Indices
from varoi.runtime.compiled import compiled
from varoi.solvers.block_factors import Batch, Covariances, NoiseEntries, factor_blocks
from varoi.solvers.neighbours import Blocks, surrounding_blocks
from varoi.solvers.noise import Noise
from varoi.solvers.small_cholesky import last_inverse_rows

EXACT_REPORTS = 5000


class PlacedSystem(Protocol):
    """A system that knows where its reports lie, and the covariances between them."""

    R: Noise

    @property
    def cholesky(self) -> Floats: ...
    @property
    def places(self) -> tuple[Floats, Indices]: ...
    def covariances(self, coarsest: float) -> Covariances: ...


def precision_diagonals(system: PlacedSystem) -> tuple[Floats, Floats]:
    """The diagonals of S⁻¹ and of R S⁻¹."""
    count, R = system.R.matrix.shape[0], system.R.matrix
    if count == 0:
        return np.empty(0), np.empty(0)
    if count <= EXACT_REPORTS:
        lower = lapack.dpotri(system.cholesky, lower=True)[0]
        entries = R.tocoo()
        i, j = entries.coords
        products = entries.data * lower[np.maximum(i, j), np.minimum(i, j)]
        return lower.diagonal().copy(), np.bincount(i, products, count)
    blocks, diagonals = surrounding_blocks(*system.places, 48, 272), np.zeros((2, count))
    add = partial(_add_diagonals, NoiseEntries.of(R), blocks, diagonals)
    factor_blocks(system.covariances(coarsest=0.03), R, blocks, add)
    return diagonals[0], diagonals[1]


@compiled
def _add_diagonals(noise: NoiseEntries, blocks: Blocks, out: Floats, batch: Batch) -> None:
    starts, columns, values = noise
    places, rows = batch.places, np.empty(batch.factors.shape[1:])
    for b in range(len(batch.factors)):
        size, own = blocks.sizes[batch.first + b], blocks.own[batch.first + b]
        members = blocks.members[batch.first + b, :size]
        last_inverse_rows(batch.factors[b], size, own, rows)
        for k in range(size):
            places[members[k]] = k + 1
        for j in range(size - own, size):  # only the last rows of L⁻¹ reach these columns
            report = members[j]
            for i in range(own):
                out[0, report] += rows[i, j] ** 2
                for k in range(starts[report], starts[report + 1]):
                    if places[columns[k]]:
                        out[1, report] += values[k] * rows[i, j] * rows[i, places[columns[k]] - 1]
        for member in members:
            places[member] = 0
