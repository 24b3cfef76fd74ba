"""What each report would have been predicted as without itself, from one solve.

With w = S⁻¹d, its leave-one-out residual is w_i / (S⁻¹)_ii and that has the variance 1 / (S⁻¹)_ii.
The diagonal is exact for up to 5,000 reports; beyond, it comes from each one's surroundings.
"""

import numpy as np
from scipy.linalg import lapack

from varoi.arrays import Floats
from varoi.covariance.sites import Kernels, Sites
from varoi.covariance.system import KernelSystem
from varoi.runtime.compiled import compiled
from varoi.runtime.threads import in_chunks
from varoi.solvers.inverse_cholesky import NoiseEntries, fill_innovation_block
from varoi.solvers.neighbours import Blocks, surrounding_blocks
from varoi.solvers.small_cholesky import factor_in_place, last_inverse_rows

EXACT_REPORTS = 5000


def precision_diagonals(system: KernelSystem) -> tuple[Floats, Floats]:
    """The diagonals of S⁻¹ and of R S⁻¹."""
    count, R = system.H.shape[0], system.R.matrix
    if count == 0:
        return np.empty(0), np.empty(0)
    if count <= EXACT_REPORTS:
        lower = lapack.dpotri(system.cholesky, lower=True)[0]
        entries = R.tocoo()
        i, j = entries.coords
        products = entries.data * lower[np.maximum(i, j), np.minimum(i, j)]
        return lower.diagonal().copy(), np.bincount(i, products, count)
    sites, noise = system.sites(coarsest=0.03), NoiseEntries.of(R)
    blocks, diagonals = surrounding_blocks(*system.places, 48, 272), np.zeros((2, count))
    in_chunks(
        lambda start, stop: _fill(system.B.kernels, sites, noise, blocks, start, stop, diagonals),
        len(blocks.own),
        most=256,
    )
    return diagonals[0], diagonals[1]


@compiled
def _fill(
    kernels: Kernels,
    sites: Sites,
    noise: NoiseEntries,
    blocks: Blocks,
    start: int,
    stop: int,
    out: Floats,
) -> None:
    width = blocks.members.shape[1]
    block, rows = np.zeros((width + 3, width)), np.empty((width, width))
    places = np.zeros(out.shape[1], np.int32)
    for b in range(start, stop):
        size, own = blocks.sizes[b], blocks.own[b]
        members = blocks.members[b, :size]
        fill_innovation_block(kernels, sites, noise, members, places, block)
        factor_in_place(block, size, 1e-12)
        last_inverse_rows(block, size, own, rows)
        for k in range(size):
            places[members[k]] = k + 1
        for j in range(size - own, size):  # only the last rows of L⁻¹ reach these columns
            report = members[j]
            for i in range(own):
                out[0, report] += rows[i, j] ** 2
                for k in range(noise.starts[report], noise.starts[report + 1]):
                    if places[noise.columns[k]]:
                        out[1, report] += (
                            noise.values[k] * rows[i, j] * rows[i, places[noise.columns[k]] - 1]
                        )
        for member in members:
            places[member] = 0
