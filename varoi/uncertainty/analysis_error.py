"""σ_a on the whole grid, from σ_a² = σ_b² − kᵀS⁻¹k with k = H B e. No n × n matrix is formed.

It is exact while a dense factor of S is cheap. Beyond that each tile of the grid gets its own
small S, from the reports around it, with those that are crowded or far merged.
"""

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np
from scipy.linalg import lapack
from scipy.spatial import KDTree

from varoi.arrays import Floats, Indices, Sparse
from varoi.covariance.products.assembled import footprints
from varoi.covariance.products.base import share_within
from varoi.covariance.selected_inverse import inverse_diagonal
from varoi.covariance.sites import Sites, fill_block, sites_of, variances
from varoi.covariance.system import KernelSystem
from varoi.errors import InputError
from varoi.grids.patches import patches
from varoi.grids.state import State
from varoi.grids.tiles import tile
from varoi.runtime import progress, remote
from varoi.runtime.threads import in_threads, serial_blas, thread_count
from varoi.solvers.block_factors import NoiseEntries, add_noise
from varoi.uncertainty.report_tree import PROFILE_DISTANCES, ReportTree, build_tree, choose_branches

EXACT_REPORTS, EXACT_FLOPS = 4000, 4e11
# For a tile of a plain or a mixed family: the most branches, and the harm from merging to aim at.
# Winds and temperatures decorrelate faster than the heights that the harm is reckoned from.
_EFFORT = {False: (400, 0.003), True: (900, 0.0005)}
_TILE_SIZES = (24, 1024)

Rows = Callable[[Indices], Sparse]  # the rows that give these elements of the output


def is_exact(system: KernelSystem, state: State) -> bool:
    count, size = system.H.shape
    if count > EXACT_REPORTS or count == 0 or not system.B.has_entries:
        return count == 0 or not system.B.has_entries
    nodes = state.grid.positions
    reach = max(term.kernel.reach * term.kernel.length_km for term in system.B.terms)
    share = share_within(nodes, nodes[system.H.indices % len(nodes)], reach)
    return 2 * size * count**2 * share <= EXACT_FLOPS


def error_variances(
    system: KernelSystem, state: State, names: Sequence[str], kinds: Indices, rows: Rows
) -> Floats:
    """σ_a² for each element of these variables. `kinds` tells which reports are alike."""
    result = np.full(state.size, np.nan)
    if not system.B.has_entries:
        elements = np.flatnonzero(~np.isnan(state.background))
        result[elements] = _without_entries(system, rows(elements))
        return result
    exact = is_exact(system, state)
    pieces = patches(state, names, 2048 if exact else 16_384)
    _fill(result, _Variances(system, kinds, rows, exact), pieces)
    return result


class _Variances:
    """σ_a² for a batch of patches. On a cluster each worker sets itself up once."""

    def __init__(self, system: KernelSystem, kinds: Indices, rows: Rows, exact: bool) -> None:
        self._system, self._kinds, self._rows, self._exact = system, kinds, rows, exact
        self._reduction: Callable[[Sites], Floats] | None = None

    def __call__(self, batch: list[Indices]) -> list[Floats]:
        system = self._system
        if self._reduction is None:
            self._reduction = _Exact(system) if self._exact else _Tiled(system, self._kinds)
        reduction = self._reduction

        def one(patch: Indices) -> Floats:
            sites = sites_of(system.B.terms, self._rows(patch))
            return np.maximum(variances(system.B.kernels, sites) - reduction(sites), 0)

        with serial_blas():
            return in_threads(one, batch)


def _fill(result: Floats, work: _Variances, pieces: list[Indices]) -> None:
    size = 4 if remote.worker_count() else 16 * thread_count()
    batches = [pieces[first : first + size] for first in range(0, len(pieces), size)]
    progress.report("analysis error")
    for done, (k, found) in enumerate(remote.each(work, batches), 1):
        result[np.concatenate(batches[k])] = np.concatenate(found)
        progress.report("analysis error", done / len(batches))


def error_variances_at(system: KernelSystem, kinds: Indices, rows: Sparse) -> Floats:
    """The variance of the analysis error as some rows of H see it."""
    if not system.B.has_entries:
        return _without_entries(system, rows)
    result, exact = np.zeros(rows.shape[0]), system.H.shape[0] <= EXACT_REPORTS
    tiles = tile(system.families.place(sites_of(system.B.terms, rows, merged=True))[0], 2048)
    pieces = [tiles.members(t) for t in range(len(tiles.radii))]
    _fill(result, _Variances(system, kinds, rows.__getitem__, exact), pieces)
    return result


def _without_entries(system: KernelSystem, rows: Sparse) -> Floats:
    """With Diffusion. For rows that mix cells, σ itself is interpolated: a slight overestimate."""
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


def _explained(
    system: KernelSystem,
    targets: Sites,
    rows: Indices,
    sites: Sites,
    reports: Indices,
    root: Floats,
) -> Floats:
    """‖root · k‖² for each target."""
    block = np.empty((len(rows), len(reports)))
    fill_block(system.B.kernels, targets, rows, sites, reports, block, False)
    whitened = block @ root.T
    return np.einsum("ij,ij->i", whitened, whitened)


class _Exact:
    def __init__(self, system: KernelSystem) -> None:
        self._system, terms = system, system.B.terms
        self._sites = sites_of(terms, system.H)
        self._root = lapack.dtrtri(system.cholesky, lower=True)[0] if system.H.shape[0] else None
        self._reaches = []
        for term in terms:
            reports, centres, radius, _ = footprints(term, system.H)
            self._reaches.append((reports, centres, term.kernel.reach + radius))

    def __call__(self, targets: Sites) -> Floats:
        """Reports beyond the kernels' reach have k = 0, and are skipped."""
        near = np.zeros(self._sites.rows, bool)
        for starts, (reports, centres, reach) in zip(targets.starts, self._reaches, strict=True):
            if len(points := targets.points[starts[0] : starts[-1], :3]) and len(reports):
                near[reports[KDTree(points).query(centres, eps=0.2)[0] <= 1.2 * reach]] = True
        if self._root is None or not near.any():
            return np.zeros(targets.rows)
        reports, rows = np.flatnonzero(near), np.arange(targets.rows)
        root = self._root[reports[0] :, reports]
        return _explained(self._system, targets, rows, self._sites, reports, root)


class _Tiled:
    def __init__(self, system: KernelSystem, kinds: Indices) -> None:
        self._system, self._noise = system, NoiseEntries.of(system.R.matrix)
        self._sites, (points, labels) = system.sites(coarsest=0.03), system.places
        # Reports count by their error against the signal, which a nonlinear H makes unequal.
        self._signals = np.maximum(variances(system.B.kernels, self._sites), 1e-300)
        self._variances = system.R.matrix.diagonal()
        precisions = 1 / np.clip(self._variances / self._signals, 1e-10, 1e100)
        self._trees = {
            family: build_tree(points, kinds, np.flatnonzero(labels == family), precisions)
            for family in np.unique(labels)
        }
        self._profile = cache(lambda f: system.families.correlation(f, PROFILE_DISTANCES))

    def __call__(self, targets: Sites) -> Floats:
        families, reduction = self._system.families, np.zeros(targets.rows)
        points, labels = families.place(targets)
        for family in np.unique(labels):
            if family not in self._trees or not families.members(family):
                continue
            tree, (most, wanted) = self._trees[family], _EFFORT[families.is_mixed(family)]
            pending = [np.flatnonzero(labels == family)]
            while pending:
                mine = points[rows := pending.pop()]
                box = np.stack([mine.min(axis=0), mine.max(axis=0)])
                if len(rows) <= _TILE_SIZES[1]:
                    branches, harm = choose_branches(tree, self._profile(family), box, most, wanted)
                    if harm <= 5 * wanted or len(rows) < 2 * _TILE_SIZES[0]:
                        if len(branches):
                            reduction[rows] = self._reduce(targets, rows, tree, branches)
                        continue
                half, widest = len(rows) // 2, np.argmax(box[1] - box[0])
                pending += np.split(rows[np.argpartition(mine[:, widest], half)], [half])
        return reduction

    def _reduce(self, targets: Sites, rows: Indices, tree: ReportTree, branches: Indices) -> Floats:
        system, reports = self._system, tree.delegates[branches]
        S, places = np.zeros((len(reports),) * 2), np.zeros(self._sites.rows, np.int32)
        fill_block(system.B.kernels, self._sites, reports, self._sites, reports, S, True)
        add_noise(self._noise, reports, places, S)
        if system.R.is_diagonal:  # correlated errors do not average out: the delegate stands alone
            merged = self._signals[reports] / tree.precisions[branches]
            S[np.diag_indices_from(S)] += merged - self._variances[reports]
        root = lapack.dtrtri(np.linalg.cholesky(S).T, lower=False, overwrite_c=True)[0].T
        return _explained(system, targets, rows, self._sites, reports, root)
