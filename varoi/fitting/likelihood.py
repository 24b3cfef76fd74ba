"""The likelihood of the innovations, on the blocks of the sparse inverse Cholesky factor.

Each report is whitened by its earlier neighbours: −ln L = Σ (ln s_i + e_i²/2) + a constant.

In a large network nearly all reports speak of the finest scale, and would buy a slightly better
fit there with a much worse one across gaps. So each generation of blocks, which is one scale,
gives at most a fixed number of them. The sum is still a likelihood of conditionals, and consistent.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from varoi.arrays import Floats
from varoi.covariance.kernel import Ground
from varoi.covariance.sites import Kernels, Sites, joined, stack_kernels, term_sites
from varoi.covariance.terms import Term
from varoi.equations import Equations
from varoi.observations.domain import Domain
from varoi.observations.errors import error_covariance
from varoi.runtime.compiled import compiled
from varoi.runtime.threads import in_chunks
from varoi.solvers.inverse_cholesky import NoiseEntries, fill_innovation_block
from varoi.solvers.neighbours import Blocks, conditioning_blocks
from varoi.solvers.small_cholesky import factor_in_place, forward_substitute

_EXACT_SITES = 3000  # reports; beyond, H B Hᵀ is taken at the reports themselves


class Whitened(NamedTuple):
    errors: Floats  # e
    logs: Floats  # ln s
    cost: float


class Likelihood:
    """The blocks are those of the equations's B, and stay, so that the cost is smooth."""

    def __init__(self, equations: Equations, domain: Domain, most_rows: float) -> None:
        self._domain, system, count = domain, equations.system, len(equations.used)
        mixed = any(system.families.is_mixed(family) for family in np.unique(system.places[1]))
        blocks = conditioning_blocks(*system.places, *((48, 144) if mixed else (24, 72)))
        blocks = _sampled(blocks, most_rows)
        taken = np.arange(blocks.members.shape[1]) < blocks.sizes[:, None]
        rows, renumbered = np.unique(blocks.members[taken], return_inverse=True)
        blocks.members[taken] = renumbered
        self._blocks, self._merged = blocks, count > _EXACT_SITES
        self._H, self._used = system.H[rows], equations.used[rows]
        self._columns = np.vstack([equations.d[rows], equations.columns[rows].T])
        self._kept: dict[tuple, Sites] = {}
        self._own = np.arange(blocks.own.max()) < blocks.own[:, None]

    def _sites(self, index: int, term: Term) -> Sites:
        """A derivative moves one term at a time, so the others' sites are kept."""
        if any(part.amplitude.size > 1000 for part in term.parts):
            return term_sites(term, self._H, self._merged)
        ground = term.kernel.ground or Ground()  # its fields stay; only its correlations move
        key: tuple = index, replace(term.kernel, ground=None)
        key += tuple(pair and pair[0] for pair in (ground.elevation, ground.land))
        key += tuple((part.field, part.amplitude.tobytes()) for part in term.parts)
        sites = self._kept.pop(key, None) or term_sites(term, self._H, self._merged)
        self._kept = dict([*self._kept.items(), (key, sites)][-8:])
        return sites

    def __call__(self, covariance: Any, observation_error: Any) -> Whitened:
        inputs, terms = self._domain.inputs, self._domain.terms(covariance)
        R = error_covariance(observation_error, inputs.reports, self._used, inputs.state.grid)
        given = (
            stack_kernels(terms),
            joined([self._sites(k, term) for k, term in enumerate(terms)]),
            NoiseEntries.of(R),
        )
        out = np.zeros((len(self._columns) + 1, *self._own.shape))
        in_chunks(
            lambda start, stop: _whiten(*given, self._blocks, self._columns, start, stop, out),
            len(self._own),
            least=8,
        )
        logs, errors, *columns = out[:, self._own]
        if columns:  # the trend's coefficients take their best values
            X = np.transpose(columns) / np.maximum(np.linalg.norm(columns, axis=1), 1e-300)
            errors = errors - X @ np.linalg.lstsq(X, errors)[0]
        return Whitened(errors, logs, float(np.sum(logs + errors**2 / 2)))


def _sampled(blocks: Blocks, most_rows: float) -> Blocks:
    generation = np.unique(blocks.generation_sizes, return_inverse=True)[1]
    chances = most_rows / np.bincount(generation, blocks.own)[generation]
    kept = np.random.default_rng(0).random(len(chances)) < chances
    return Blocks._make(part[kept] for part in blocks)


@compiled
def _whiten(
    kernels: Kernels,
    sites: Sites,
    noise: NoiseEntries,
    blocks: Blocks,
    columns: Floats,
    start: int,
    stop: int,
    out: Floats,
) -> None:
    width = blocks.members.shape[1]
    block, vector = np.zeros((width + 3, width)), np.empty(width)
    places = np.zeros(columns.shape[1], np.int32)
    for b in range(start, stop):
        size, own = blocks.sizes[b], blocks.own[b]
        members = blocks.members[b, :size]
        fill_innovation_block(kernels, sites, noise, members, places, block)
        factor_in_place(block, size, 1e-12)
        for i in range(own):
            out[0, b, i] = np.log(block[size - own + i, size - own + i])
        for c in range(len(columns)):
            for k in range(size):
                vector[k] = columns[c, members[k]]
            forward_substitute(block, size, vector)
            for i in range(own):
                out[c + 1, b, i] = vector[size - own + i]
