"""The likelihood of the innovations, on the blocks of the sparse inverse Cholesky factor.

Each report is whitened by its earlier neighbours: −ln L = Σ (ln s_i + e_i²/2) + a constant.
"""

from typing import Any, NamedTuple

import numpy as np

from varoi.arrays import Floats
from varoi.covariance.sites import Kernels, Sites, sites_of, stack_kernels
from varoi.observations.errors import error_covariance
from varoi.runtime.compiled import compiled
from varoi.runtime.threads import in_chunks
from varoi.solvers.inverse_cholesky import NoiseEntries, fill_innovation_block
from varoi.solvers.neighbours import Blocks, conditioning_blocks
from varoi.solvers.small_cholesky import factor_in_place, forward_substitute
from varoi.statement import Statement
from varoi.surroundings import Surroundings

_MOST_ROWS = 24_000  # beyond this, a weighted sample of the blocks stands for all
_EXACT_SITES = 3000  # reports; beyond, H B Hᵀ is taken at the reports themselves


class Whitened(NamedTuple):
    errors: Floats  # e
    logs: Floats  # ln s
    cost: float


class Likelihood:
    """The blocks are those of the statement's B, and stay, so that the cost is smooth."""

    def __init__(self, statement: Statement, around: Surroundings) -> None:
        self._around, system, count = around, statement.system, len(statement.used)
        mixed = any(system.families.is_mixed(family) for family in np.unique(system.places[1]))
        blocks = conditioning_blocks(*system.places, *((48, 144) if mixed else (24, 72)))
        blocks, weights = _sampled(blocks)
        taken = np.arange(blocks.members.shape[1]) < blocks.sizes[:, None]
        rows, renumbered = np.unique(blocks.members[taken], return_inverse=True)
        blocks.members[taken] = renumbered
        self._blocks, self._merged = blocks, count > _EXACT_SITES
        self._H, self._used = system.H[rows], statement.used[rows]
        self._columns = np.vstack([statement.d[rows], statement.columns[rows].T])
        self._own = np.arange(blocks.own.max()) < blocks.own[:, None]
        self.weights, self.count = np.repeat(weights, blocks.own), count

    def __call__(self, covariance: Any, observation_error: Any) -> Whitened:
        inputs, terms = self._around.inputs, self._around.terms(covariance)
        R = error_covariance(observation_error, inputs.reports, self._used, inputs.state.grid)
        given = (
            stack_kernels(terms),
            sites_of(terms, self._H, merged=self._merged),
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
            X, root = np.transpose(columns), np.sqrt(self.weights)
            X = X / np.maximum(np.linalg.norm(X, axis=0), 1e-300)
            errors = errors - X @ np.linalg.lstsq(root[:, None] * X, root * errors)[0]
        return Whitened(errors, logs, float(self.weights @ (logs + errors**2 / 2)))


def _sampled(blocks: Blocks) -> tuple[Blocks, Floats]:
    """Early blocks hold the large scales and are few, so they are likelier to be kept."""
    if blocks.own.sum() <= _MOST_ROWS:
        return blocks, np.ones(len(blocks.own))
    random = np.random.default_rng(0)
    earliness = 1 / np.sqrt(blocks.generation_sizes)
    chances = np.ones(len(earliness))
    for _ in range(20):
        chances = np.minimum(1, earliness)
        earliness *= _MOST_ROWS / (chances @ blocks.own)
    kept = random.random(len(chances)) < chances
    return Blocks._make(part[kept] for part in blocks), 1 / chances[kept]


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
