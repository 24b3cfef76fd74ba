"""The product by a sparse matrix, assembled tile by tile: one term of H B Hᵀ, or of B itself."""

from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import sparse

from varoi.arrays import Floats, Indices, Sparse
from varoi.covariance.entries import Kernels, fill_block, stack_kernels
from varoi.covariance.products.base import Cost, share_within
from varoi.covariance.products.tiled import points_near
from varoi.covariance.sites import Sites, sites_of
from varoi.covariance.terms import Term
from varoi.grids.tiles import Tiles, tile
from varoi.runtime.compiled import borrowing
from varoi.runtime.threads import in_chunks

_Strip = tuple[Indices, Indices, np.ndarray, Floats]  # rows, where each ends, columns, values


class AssembledProduct:
    """`matrix` · term · `matrix`ᵀ. Only its lower triangle is computed and kept."""

    def __init__(self, term: Term, matrix: Sparse) -> None:
        self._term, self._matrix, self._size = term, matrix, matrix.shape[0]

    def cost(self) -> Cost:
        rows = np.random.default_rng(0).integers(self._size, size=min(self._size, 2000))
        _, centres, radius, sites = footprints(self._term, self._matrix[rows])
        share = share_within(centres, centres[::-1], self._term.kernel.reach + radius)
        seen = self._size * len(centres) / len(rows)
        entries = 0.5 * seen**2 * max(share - 1 / max(len(centres), 1), 0) + seen
        per_entry = (len(sites.layers) / max(len(centres), 1)) ** 2 * self._term.kernel.components
        per_entry *= 1 + self._term.member_count / 20
        return Cost(
            build=entries * (2e-9 * per_entry + 1e-8) + 1e-6 * self._size,
            apply=1.5e-9 * entries,
            bytes=12 * entries,
        )

    def apply(self, vector: Floats) -> Floats:
        strips = self._strips

        def multiply(start: int, stop: int) -> Floats:
            result = np.zeros(self._size)
            for strip in strips[start:stop]:
                _add_symmetric_product(*strip, vector, result)
            return result

        return np.sum(in_chunks(multiply, len(strips)), axis=0)

    def tocsr(self) -> Sparse:
        rows, ends, columns, values = zip(*self._strips, strict=True)
        counts = np.concatenate([np.diff(end, prepend=0) for end in ends])
        place = np.repeat(np.concatenate(rows), counts), np.concatenate(columns)
        half = sparse.csr_array((np.concatenate(values), place), shape=(self._size, self._size))
        return half + half.T

    @cached_property
    def _strips(self) -> list[_Strip]:
        rows, centres, radius, sites = footprints(self._term, self._matrix)
        tiles, kernels = tile(centres, 32), stack_kernels([self._term])
        rows, centres = rows[tiles.order], centres[tiles.order]
        distance = self._term.kernel.reach + 2 * radius

        def strip(start: int, stop: int) -> _Strip:
            own = rows[tiles.edges[start] : tiles.edges[stop]]
            return own, *_assemble(kernels, sites, tiles, centres, rows, distance, start, stop)

        return in_chunks(strip, len(tiles.radii), least=8, most=64)


def footprints(term: Term, matrix: Sparse) -> tuple[Indices, Floats, float, Sites]:
    """The rows that see the term, their centres, the farthest a site lies from its centre."""
    sites = sites_of([term], matrix)
    counts = np.diff(sites.starts[0])
    rows = np.flatnonzero(counts)
    if len(rows) == 0:
        return rows, np.empty((0, 3)), 0.0, sites
    positions = sites.points[:, :3]
    centres = np.add.reduceat(positions, sites.starts[0, rows]) / counts[rows, None]
    radius = np.linalg.norm(positions - np.repeat(centres, counts[rows], axis=0), axis=1).max()
    return rows, centres, float(radius), sites


def _assemble(
    kernels: Kernels,
    sites: Sites,
    tiles: Tiles,
    centres: Floats,
    rows: Indices,
    distance: float,
    start: int,
    stop: int,
) -> tuple[Indices, np.ndarray, Floats]:
    """Each row's entries with the rows before it in the tiles' order, and half its diagonal."""
    near = np.empty(len(rows) + 1, np.int64)
    edges, candidates = tiles.edges[start : stop + 1].tolist(), []
    for t, end in enumerate(edges[1:], start):
        found = points_near(tiles.centres[t], distance + tiles.radii[t], tiles, centres, near)
        candidates.append(rows[near[: near[:found].searchsorted(end)]])

    capacity = 1 + np.diff(edges) @ [len(columns) for columns in candidates]
    ends = np.empty(edges[-1] - edges[0], np.int64)
    indices, values, filled = np.empty(capacity, np.uint32), np.empty(capacity), 0
    for (first, last), columns in zip(pairwise(edges), candidates, strict=True):
        block = np.empty((last - first, len(columns)))
        fill_block(kernels, sites, rows[first:last], sites, columns, block, False)
        filled = _pack(block, columns, ends[first - edges[0] :], indices, values, filled)
    return ends, indices[:filled].copy(), values[:filled].copy()


@borrowing
def _pack(
    block: Floats, columns: Indices, ends: Indices, indices: np.ndarray, values: Floats, filled: int
) -> int:
    """Append the block's entries, less its zeros, up to the diagonal in its last columns."""
    for i in range(len(block)):
        diagonal = len(columns) - len(block) + i
        block[i, diagonal] *= 0.5
        for j in range(diagonal + 1):
            indices[filled], values[filled] = columns[j], block[i, j]
            filled += block[i, j] != 0.0
        ends[i] = filled
    return filled


@borrowing
def _add_symmetric_product(
    rows: Indices,
    ends: Indices,
    columns: np.ndarray,
    values: Floats,
    vector: Floats,
    result: Floats,
) -> None:
    start = np.uint64(0)
    for i in range(len(rows)):
        own, total = vector[rows[i]], 0.0
        for k in range(start, np.uint64(ends[i])):
            total += values[k] * vector[columns[k]]
            result[columns[k]] += values[k] * own
        result[rows[i]] += total
        start = np.uint64(ends[i])
