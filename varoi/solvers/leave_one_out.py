"""What reports would have been predicted as without themselves, from one inverse of S.

P is S⁻¹ less what a trend takes. With w = P d, the others predict a fold F to within P_FF⁻¹ w_F,
and P_FF⁻¹ is the covariance of that. P is dense for up to 5,000 reports; beyond, only its diagonal
is known, from each one's surroundings.
"""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Protocol

import numpy as np
from scipy.linalg import lapack

from varoi.arrays import Floats, Indices
from varoi.runtime.compiled import compiled
from varoi.solvers.block_factors import Batch, Covariances, NoiseEntries, factor_blocks
from varoi.solvers.neighbours import Blocks, surrounding_blocks
from varoi.solvers.noise import Noise
from varoi.solvers.small_cholesky import forward_substitute, last_inverse_rows

EXACT_REPORTS = 5000
_LEAST_LEFT = 1e-7  # of a report's precision: with less, the others cannot fix the trend


class PlacedSystem(Protocol):
    """A system that knows where its reports lie, and the covariances between them."""

    R: Noise

    @property
    def cholesky(self) -> Floats: ...
    @property
    def places(self) -> tuple[Floats, Indices]: ...
    def covariances(self, coarsest: float) -> Covariances: ...


class Precision:
    """P = S⁻¹ − T Tᵀ. `solve` applies S⁻¹, and is called only where that is not dense."""

    def __init__(self, system: PlacedSystem, T: Floats, solve: Callable[[Floats], Floats]) -> None:
        self._system, self._T, self._solve = system, T, solve

    @cached_property
    def _inverse(self) -> Floats | None:
        if not 0 < len(self._T) <= EXACT_REPORTS:
            return None
        lower = lapack.dpotri(self._system.cholesky, lower=True)[0]
        return lower + np.tril(lower, -1).T

    def __matmul__(self, d: Floats) -> Floats:
        weights = self._solve(d) if self._inverse is None else self._inverse @ d
        return weights - self._T @ (self._T.T @ d)

    @cached_property
    def diagonals(self) -> tuple[Floats, Floats, Floats]:
        """Of P, R P and R P R."""
        system, R, T = self._system, self._system.R.matrix, self._T
        found = np.zeros((3, len(T)))
        if (inverse := self._inverse) is not None:
            found[0] = inverse.diagonal()
            if not system.R.is_diagonal:
                found[1:] = R.multiply(inverse).sum(axis=1), R.multiply(R @ inverse).sum(axis=1)
        elif len(T):
            blocks = surrounding_blocks(*system.places, 48, 272)
            add = partial(_add_diagonals, NoiseEntries.of(R), blocks, found)
            factor_blocks(system.covariances(coarsest=0.03), R, blocks, add)
        if system.R.is_diagonal:
            found[1:] = found[0] * R.diagonal(), found[0] * R.diagonal() ** 2
        RT = R @ T
        own = found[0] - (T**2).sum(axis=1)
        own[own < _LEAST_LEFT * found[0]] = 0.0
        return own, found[1] - (RT * T).sum(axis=1), found[2] - (RT**2).sum(axis=1)

    def misses(self, folds: list[Indices], d: Floats) -> tuple[Floats, Floats]:
        """Each report less the other folds' analysis, and the variance of that.

        They are NaN where the others cannot fix the trend. An analysis predicts no report's own
        error, so what a correlated R would tell of that is added back.
        """
        R, w = self._system.R, self @ d
        Rw, (misses, variances) = R @ w, np.full((2, len(d)), np.nan)
        if singles := [rows for rows in folds if len(rows) == 1]:
            rows = np.concatenate(singles)
            P, RP, RPR = (diagonal[rows] for diagonal in self.diagonals)
            P = np.where(P > 0, P, np.nan)
            misses[rows] = Rw[rows] + (1 - RP) * w[rows] / P
            variances[rows] = 1 / P + np.maximum(RPR - RP**2 / P, 0)
        for rows in (rows for rows in folds if len(rows) > 1):
            assert self._inverse is not None
            scale = self._inverse.diagonal()[rows] ** -0.5
            P = self._inverse[rows] - self._T[rows] @ self._T.T
            sizes, modes = np.linalg.eigh(scale[:, None] * P[:, rows] * scale)
            if sizes[0] < _LEAST_LEFT:
                continue
            root = scale[:, None] * modes / np.sqrt(sizes)
            misses[rows], variances[rows] = root @ (root.T @ w[rows]), (root**2).sum(axis=1)
            if not R.is_diagonal:
                RP = R.matrix[rows] @ P.T
                misses[rows] += Rw[rows] - RP @ misses[rows]
                variances[rows] += self.diagonals[2][rows] - ((RP @ root) ** 2).sum(axis=1)
        return misses, variances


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
            if starts[report + 1] - starts[report] > 1:
                column = np.zeros(size)
                for k in range(starts[report], starts[report + 1]):
                    if places[columns[k]]:
                        column[places[columns[k]] - 1] = values[k]
                forward_substitute(batch.factors[b], size, column)
                for k in range(size):
                    out[2, report] += column[k] ** 2
        for member in members:
            places[member] = 0
