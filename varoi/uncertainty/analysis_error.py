"""σ_a on the whole grid, from σ_a² = σ_b² − kᵀS⁻¹k with k = H B e. No n × n matrix is formed.

It is exact while a dense factor of S is cheap. Beyond that it is found tile by tile, and checked.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.linalg import lapack
from scipy.spatial import KDTree

from varoi.arrays import Floats, Indices, Sparse
from varoi.covariance.entries import fill_block, variances
from varoi.covariance.products.assembled import footprints
from varoi.covariance.products.base import share_within
from varoi.covariance.selected_inverse import inverse_diagonal
from varoi.covariance.sites import Sites, sites_of
from varoi.covariance.system import KernelSystem
from varoi.errors import InputError, warn
from varoi.grids.patches import patches
from varoi.grids.state import State
from varoi.grids.tiles import tile
from varoi.runtime import progress, remote
from varoi.runtime.memory import available_bytes
from varoi.runtime.threads import in_threads, serial_blas, thread_count
from varoi.uncertainty.accuracy import Accuracy, measure, probes
from varoi.uncertainty.tiled import TiledVariances

EXACT_REPORTS, EXACT_FLOPS = 4000, 4e11
# Gaps in σ_b, and ratios to exact. The check is a sample, so trust takes a margin.
_TRUSTED, _QUIET = (0.02, 1.1), (0.05, 1.25)

Rows = Callable[[Indices], Sparse]  # the rows that give these elements of the output
Pieces = Callable[[int], list[Indices]]  # the wanted elements in compact groups of about this size


def affordable(count: int, pairs: Callable[[], float], *, in_need: bool = False) -> bool:
    """Is σ_a exact, from `count` reports with so many correlated `pairs` of target and report?"""
    reports, flops = (3, 10) if in_need else (1, 1)
    fits = count <= reports * EXACT_REPORTS and (not in_need or 40 * count**2 < available_bytes())
    return fits and 2 * count * pairs() <= flops * EXACT_FLOPS


def error_variances(
    system: KernelSystem, state: State, names: Sequence[str], kinds: Indices, rows: Rows
) -> tuple[Floats, Accuracy]:
    """σ_a² for each element of these variables. `kinds` tells which reports are alike."""

    def pairs() -> float:
        nodes = state.grid.positions
        reach = max(term.kernel.reach * term.kernel.length_km for term in system.B.terms)
        share = share_within(nodes, nodes[system.H.indices % len(nodes)], reach)
        return share * state.size * system.H.shape[0]

    return _estimate(system, kinds, rows, state.size, lambda n: patches(state, names, n), pairs)


def error_variances_at(system: KernelSystem, kinds: Indices, rows: Sparse) -> Floats:
    """The variance of the analysis error as some rows of H see it."""

    def pieces(size: int) -> list[Indices]:
        tiles = tile(system.families.place(sites_of(system.B.terms, rows, merged=True))[0], size)
        return [tiles.members(t) for t in range(len(tiles.radii))]

    size, count = rows.shape[0], system.H.shape[0]
    return _estimate(system, kinds, rows.__getitem__, size, pieces, lambda: size * count)[0]


def _estimate(
    system: KernelSystem,
    kinds: Indices,
    rows: Rows,
    size: int,
    pieces: Pieces,
    pairs: Callable[[], float],
) -> tuple[Floats, Accuracy]:
    count, found, priors = system.H.shape[0], np.full(size, np.nan), np.zeros(size)

    def checked(method: str, doubtful: Indices) -> Accuracy:
        chosen = probes(found, priors, doubtful)
        return measure(method, system, rows(chosen), found[chosen])

    def fill(exact: bool) -> Indices:
        work = _Variances(system, kinds, rows, exact)
        return _fill(found, priors, work, pieces(2048 if exact else 16_384))

    accuracy, none = Accuracy(), np.empty(0, np.int64)
    if not system.B.has_entries:
        wanted = rows(elements := np.concatenate([none, *pieces(size)]))
        found[elements] = _without_entries(system, wanted)
        if count and wanted.count_nonzero() > len(elements):
            priors[elements] = wanted.power(2) @ system.B.diagonal()
            accuracy = checked("approximate, from the nodes' own", none)
    elif count == 0 or affordable(count, pairs):
        fill(exact=True)
    else:
        accuracy = checked("approximate, by tiles", fill(exact=False))
        if not accuracy.within(*_TRUSTED) and affordable(count, pairs, in_need=True):
            accuracy = Accuracy()
            fill(exact=True)
    warn_if_rough(accuracy, "Problem.weights gives the exact value at any point")
    return found, accuracy


def warn_if_rough(accuracy: Accuracy, mend: str) -> None:
    if not accuracy.within(*_QUIET):
        warn(f"the analysis error ({accuracy.method}) is rough: {accuracy}; {mend}")


class _Variances:
    """σ_a², σ_b² and doubts for a batch of patches. On a cluster each worker sets up once."""

    def __init__(self, system: KernelSystem, kinds: Indices, rows: Rows, exact: bool) -> None:
        self._system, self._kinds, self._rows, self._exact = system, kinds, rows, exact
        self._method: _ExactVariances | TiledVariances | None = None

    def __call__(self, batch: list[Indices]) -> list[tuple[Floats, Floats, Floats]]:
        system = self._system
        if self._method is None:
            self._method = (
                _ExactVariances(system) if self._exact else TiledVariances(system, self._kinds)
            )
        method = self._method

        def one(patch: Indices) -> tuple[Floats, Floats, Floats]:
            sites = sites_of(system.B.terms, self._rows(patch))
            priors = variances(system.B.kernels, sites)
            reductions, doubts = method(sites, priors)
            return np.maximum(priors - reductions, 0), priors, doubts

        with serial_blas():
            return in_threads(one, batch)


def _fill(found: Floats, priors: Floats, work: _Variances, pieces: list[Indices]) -> Indices:
    """Returns the elements most in doubt, the worst first."""
    size = 4 if remote.worker_count() else 16 * thread_count()
    batches = [pieces[first : first + size] for first in range(0, len(pieces), size)]
    doubtful: list[tuple[float, int]] = []
    progress.report("analysis error")
    for done, (k, results) in enumerate(remote.each(work, batches), 1):
        for patch, (after, before, doubts) in zip(batches[k], results, strict=True):
            found[patch], priors[patch] = after, before
            worst = np.argsort(-doubts, kind="stable")[: 1 + 2 // len(pieces)]
            doubtful += zip(-doubts[worst], patch[worst], strict=True)
        progress.report("analysis error", done / len(batches))
    return np.array([element for doubt, element in sorted(doubtful) if doubt], np.int64)


def _without_entries(system: KernelSystem, rows: Sparse) -> Floats:
    """With Diffusion. For rows that mix cells, σ itself is interpolated, which overstates it."""
    count = system.H.shape[0]
    if (multigrid := system.multigrid) is not None:
        diagonal = inverse_diagonal(multigrid.hessian, multigrid.form.indices)
        variance = multigrid.form.lift.power(2) @ diagonal
    elif count <= EXACT_REPORTS:
        variance = system.B.diagonal()
        for row in lapack.dtrtri(system.cholesky, lower=True)[0] if count else ():
            variance -= system.spread(row) ** 2
    else:
        raise InputError(
            f"beyond {EXACT_REPORTS:,} reports, the error of a Diffusion analysis needs Diffusion "
            "alone and uncorrelated, imperfect reports"
        )
    squares, sigma = rows.power(2), np.sqrt(np.maximum(variance, 0))
    interpolating = np.abs(rows.sum(axis=1) - 1) < 1e-9
    return np.where(interpolating, (rows @ sigma) ** 2, squares @ sigma**2)


class _ExactVariances:
    def __init__(self, system: KernelSystem) -> None:
        self._system, terms = system, system.B.terms
        self._sites = sites_of(terms, system.H)
        self._root = lapack.dtrtri(system.cholesky, lower=True)[0] if system.H.shape[0] else None
        self._reaches = []
        for term in terms:
            reports, centres, radius, _ = footprints(term, system.H)
            self._reaches.append((reports, centres, term.kernel.reach + radius))

    def __call__(self, targets: Sites, priors: Floats) -> tuple[Floats, Floats]:
        """As `TiledVariances`. Reports beyond the kernels' reach have k = 0, and are skipped."""
        near = np.zeros(self._sites.rows, bool)
        for starts, (reports, centres, reach) in zip(targets.starts, self._reaches, strict=True):
            if len(points := targets.points[starts[0] : starts[-1], :3]) and len(reports):
                near[reports[KDTree(points).query(centres, eps=0.2)[0] <= 1.2 * reach]] = True
        if self._root is None or not near.any():
            return np.zeros(targets.rows), np.zeros(targets.rows)
        reports, rows = np.flatnonzero(near), np.arange(targets.rows)
        block = np.empty((len(rows), len(reports)))
        fill_block(self._system.B.kernels, targets, rows, self._sites, reports, block, False)
        whitened = block @ self._root[reports[0] :, reports].T
        return np.einsum("ij,ij->i", whitened, whitened), np.zeros(targets.rows)
