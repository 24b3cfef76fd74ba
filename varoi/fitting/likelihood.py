"""The likelihood of the innovations, on the blocks of the sparse inverse Cholesky factor.

Each report is whitened by its earlier neighbours: −ln L = Σ (ln s_i + e_i²/2) + a constant.
A trend or bias X has no prior, so it is integrated out. That adds ½ ln det(XᵀS⁻¹X), and makes
this the restricted likelihood.

In a large network nearly all reports speak of the finest scale, and would buy a slightly better
fit there with a much worse one across gaps. So where varoi chooses the model, each generation of
blocks, which is one scale, gives at most a fixed number of them. The sum is still a likelihood of
conditionals, and consistent.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from varoi.arrays import Floats, Sparse
from varoi.covariance.entries import fill_triangles, stack_kernels
from varoi.covariance.kernel import LOCAL, Ground
from varoi.covariance.models import CovarianceLike
from varoi.covariance.sites import WIDTH, Sites, joined, term_sites
from varoi.covariance.system import KernelSystem
from varoi.covariance.terms import Term
from varoi.equations import Equations
from varoi.fitting.at_reports import AtReports
from varoi.fitting.kept_blocks import KeptBlocks
from varoi.fitting.shared_errors import PairsInBlocks
from varoi.observations.errors import ErrorLike, error_covariance
from varoi.runtime.compiled import compiled
from varoi.solvers.block_factors import Batch, Covariances, factor_blocks
from varoi.solvers.neighbours import Blocks, conditioning_blocks
from varoi.solvers.small_cholesky import forward_substitute

_ONE_BLOCK = 400  # reports; so few are as quick to factor all together, which is exact
_EXACT_SITES = 3000  # reports; beyond, H B Hᵀ is taken at the reports themselves
_ROUGH, _CLOSE, _MIXED = (16, 40), (24, 72), (48, 144)  # a block's own rows and its neighbours


class Whitened(NamedTuple):
    errors: Floats  # e
    logs: Floats  # ln s
    free: Floats  # the share of each report that the trend leaves
    cost: float  # −ln L, restricted, without its constant
    log_density: float  # with the trend at its estimate

    def with_priors(self, away: Floats) -> "Whitened":
        """`away` is how many standard deviations each prior is off."""
        errors, none = np.append(self.errors, away), np.zeros(len(away))
        logs, free = np.append(self.logs, none), np.append(self.free, none)
        return Whitened(errors, logs, free, self.cost + away @ away / 2, self.log_density)


class Likelihood:
    """The blocks are those of the equations' B, and stay, so that the cost is smooth.

    `rough` ones have fewer neighbours, which is enough to compare models in a large network.
    """

    def __init__(
        self,
        equations: Equations,
        most_rows: float = np.inf,
        rough: bool = False,
        keep: bool = True,
    ) -> None:
        self._domain, system, count = equations.errors.domain, equations.system, len(equations.used)
        blocks = _sampled(_blocks(system, rough), most_rows)
        self.is_whole = blocks.own.sum() == count
        taken = np.arange(blocks.members.shape[1]) < blocks.sizes[:, None]
        rows, renumbered = np.unique(blocks.members[taken], return_inverse=True)
        blocks.members[taken] = renumbered
        self._blocks, self._merged = blocks, count > (_ONE_BLOCK if rough else _EXACT_SITES)
        self._H, self._used = system.H[rows], equations.used[rows]
        self._columns = np.vstack([equations.d[rows], _independent(equations.columns[rows]).T])
        self._kept: dict[tuple, tuple[Sites, Floats]] = {}
        self._at_reports, self._pairs = AtReports(self._domain), PairsInBlocks(blocks, self._used)
        self._last: tuple[ErrorLike | None, Sparse] | None = None
        self._summands = KeptBlocks(blocks) if keep else None
        self._own = np.arange(blocks.own.max()) < blocks.own[:, None]

    def _sites(self, index: int, term: Term) -> Sites:
        """A change of length only rescales them, so they are kept."""
        if any(part.amplitude.size > 1000 for part in term.parts):
            return term_sites(term, self._H, self._merged)
        kernel, units = term.kernel, np.ones(WIDTH + (term.temporal is not None))
        ground = kernel.ground or Ground()  # its fields stay; only its correlations move
        units[:3] = kernel.length_km
        for column, pair in enumerate((ground.elevation, ground.land), LOCAL + 1):
            units[column] = pair[0].km * pair[0].reach if pair else 1.0
        key: tuple = index, kernel.distortion, kernel.features
        key += tuple((part.field, part.amplitude.tobytes()) for part in term.parts)
        kept = self._kept.pop(key, None) or (term_sites(term, self._H, self._merged), units)
        self._kept = dict([*self._kept.items(), (key, kept)][-8:])
        return kept[0]._replace(points=kept[0].points * (kept[1] / units))

    def _afresh(self, covariance: CovarianceLike) -> Covariances:
        terms = self._at_reports.terms(covariance)
        sites = joined([self._sites(k, term) for k, term in enumerate(terms)])
        return partial(fill_triangles, stack_kernels(terms), sites)

    def _R(self, error: ErrorLike | None) -> Sparse:
        is_matrix = getattr(error, "ndim", 0) == 2
        if self._last is None or not (
            error is self._last[0] if is_matrix else error == self._last[0]
        ):
            reports, grid = self._domain.innovations.reports, self._domain.innovations.state.grid
            self._last = error, error_covariance(error, reports, self._used, grid, self._pairs)
        return self._last[1]

    def __call__(self, covariance: CovarianceLike, observation_error: ErrorLike | None) -> Whitened:
        covariances = self._summands and self._summands.of(covariance, self._afresh)
        R = self._R(observation_error)
        out = np.zeros((len(self._columns) + 1, *self._own.shape))
        whiten = partial(_whiten, self._blocks, self._columns, out)
        factor_blocks(covariances or self._afresh(covariance), R, self._blocks, whiten)
        logs, errors, *columns = out[:, self._own]
        restriction, free = 0.0, np.ones(len(errors))
        if columns:
            basis, triangle = np.linalg.qr(np.transpose(columns))
            errors, free = errors - basis @ (errors @ basis), 1 - (basis**2).sum(axis=1)
            restriction = np.log(np.abs(triangle.diagonal())).sum()
        cost = float(logs.sum() + errors @ errors / 2)
        density = -cost - len(errors) * math.log(2 * math.pi) / 2
        return Whitened(errors, logs, free, cost + restriction, density)


def _blocks(system: KernelSystem, rough: bool) -> Blocks:
    if (count := system.H.shape[0]) <= _ONE_BLOCK:
        return Blocks(np.arange(count)[None], *np.full((3, 1), count))
    mixed = any(system.families.is_mixed(family) for family in np.unique(system.places[1]))
    if mixed:
        shape = _MIXED
    elif count <= _EXACT_SITES and any(term.kernel.ground for term in system.B.terms):
        shape = _CLOSE if rough else _MIXED  # a sparse network has few neighbours at each height
    else:
        shape = _ROUGH if rough else _CLOSE
    return conditioning_blocks(*system.places, *shape)


def _independent(columns: Floats) -> Floats:
    """An orthonormal basis of them. A sample of the reports may miss a class altogether."""
    sizes = np.linalg.norm(columns, axis=0)
    basis, weights, _ = np.linalg.svd(columns / np.maximum(sizes, 1e-300), full_matrices=False)
    return basis[:, weights > 1e-9]


def _sampled(blocks: Blocks, most_rows: float) -> Blocks:
    generation = np.unique(blocks.generation_sizes, return_inverse=True)[1]
    chances = most_rows / np.bincount(generation, blocks.own)[generation]
    kept = np.random.default_rng(0).random(len(chances)) < chances
    return Blocks._make(part[kept] for part in blocks)


@compiled
def _whiten(blocks: Blocks, columns: Floats, out: Floats, batch: Batch) -> None:
    vector = np.empty(blocks.members.shape[1])
    for b in range(batch.first, batch.first + len(batch.factors)):
        size, own, factor = blocks.sizes[b], blocks.own[b], batch.factors[b - batch.first]
        for i in range(own):
            out[0, b, i] = np.log(factor[size - own + i, size - own + i])
        for c in range(len(columns)):
            for k in range(size):
                vector[k] = columns[c, blocks.members[b, k]]
            forward_substitute(factor, size, vector)
            for i in range(own):
                out[c + 1, b, i] = vector[size - own + i]
