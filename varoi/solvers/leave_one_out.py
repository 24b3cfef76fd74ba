"""What reports would have been predicted as without themselves, from one inverse of S.

P is S⁻¹ less what a trend takes. With w = P d, the others predict a fold F to within P_FF⁻¹ w_F,
and P_FF⁻¹ is the covariance of that. P is dense for up to 5,000 reports; beyond, only its diagonal
is known, from each one's surroundings.
"""

from collections.abc import Callable
from functools import cached_property, partial
from typing import NamedTuple, Protocol

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from varoi.arrays import Flags, Floats, Indices
from varoi.runtime.compiled import compiled
from varoi.solvers.block_factors import Batch, Covariances, NoiseEntries, factor_blocks
from varoi.solvers.neighbours import Blocks, surrounding_blocks
from varoi.solvers.noise import Noise
from varoi.solvers.small_cholesky import forward_substitute, last_inverse_rows

EXACT_REPORTS = 5000
_LEAST_LEFT = 1e-7  # of a report's precision: with less, the others cannot fix the trend
_LEAST_SUPPORT = 0.01  # of a report's background variance, that the others must explain


class PlacedSystem(Protocol):
    """A system that knows where its reports lie, and the covariances between them."""

    R: Noise

    @property
    def cholesky(self) -> Floats: ...
    @property
    def places(self) -> tuple[Floats, Indices]: ...
    def covariances(self, coarsest: float) -> Covariances: ...


class LeftOut(NamedTuple):
    """Each report against its prediction from the others."""

    residuals: Floats
    variances: Floats
    tested: Flags  # whether the others say anything of it
    shares: Floats  # (report, term): through the trend, two residuals correlate by −Σ of products


class Precision:
    """P = S⁻¹ − T Tᵀ. `solve` applies S⁻¹, and is called only where that is not dense."""

    def __init__(self, system: PlacedSystem, T: Floats, solve: Callable[[Floats], Floats]) -> None:
        self._system, self._T, self._solve = system, T, solve

    @cached_property
    def _inverse(self) -> Floats | None:
        if not 0 < len(self._T) <= EXACT_REPORTS:
            return None
        lower = lapack.dpotri(self._system.cholesky, lower=True)[0]
        lower += np.tril(lower, -1).T
        return lower.T  # by rows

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

    def left_out(self, d: Floats, signal: Floats, removed: Indices) -> LeftOut:
        """Of all but the `removed`, which need a dense P. `signal` is the diagonal of H B Hᵀ."""
        own, T = self.diagonals[0], self._T
        plain = own + (T**2).sum(axis=1)  # with no trend
        if len(removed):
            assert self._inverse is not None
            root, rows = self._root(removed)[0], self._inverse[removed]
            d, own = self.imputed(d, removed), own - ((root.T @ self._rows(removed)) ** 2).sum(0)
            own[own < _LEAST_LEFT * plain] = 0.0
            factor = linalg.cholesky(rows[:, removed], lower=True)
            rows = linalg.solve_triangular(factor, rows, lower=True)
            lost = linalg.solve_triangular(factor, self._T[removed], lower=True)
            plain = plain - (rows**2).sum(axis=0)
            sizes, modes = np.linalg.eigh(np.eye(T.shape[1]) - lost.T @ lost)
            T = (T - rows.T @ lost) @ (
                modes / np.sqrt(np.where(sizes > _LEAST_LEFT, sizes, np.inf))
            )
        kept = np.delete(np.arange(len(d)), removed)
        explained = (signal + self._system.R.matrix.diagonal())[kept] - 1 / plain[kept]
        tested = (explained > _LEAST_SUPPORT * signal[kept]) & (own[kept] > 0)
        variances = 1 / np.where(own > 0, own, plain)[kept]
        shares = T[kept] * np.sqrt(variances)[:, None]
        return LeftOut((self @ d)[kept] * variances, variances, tested, shares)

    def imputed(self, d: Floats, removed: Indices) -> Floats:
        """With the `removed` as the others predict them, so that they have no weight."""
        d, root = d.copy(), self._root(removed)[0]
        d[removed] = 0.0
        d[removed] = -root @ (root.T @ (self._rows(removed) @ d))
        return d

    def without(self, removed: Indices, d: Floats) -> tuple[Floats, Floats, Flags]:
        """The `removed` less the others' analysis, the variance of that, and if the trend is fixed.

        An analysis predicts no report's own error, so what a correlated R tells of that goes back.
        """
        R, (root, fixed), filled = self._system.R, self._root(removed), self.imputed(d, removed)
        misses, variances = (d - filled)[removed], (root**2).sum(axis=1)
        if not R.is_diagonal:
            RP = R.matrix[removed] @ self._rows(removed).T
            misses += R.matrix[removed] @ (self @ filled)
            variances += self.diagonals[2][removed] - ((RP @ root) ** 2).sum(axis=1)
        return misses, variances, fixed

    def _rows(self, rows: Indices) -> Floats:
        assert self._inverse is not None
        return self._inverse[rows] - self._T[rows] @ self._T.T

    def _root(self, rows: Indices) -> tuple[Floats, Flags]:
        """Of the pseudo-inverse of P_FF; and which rows need no term that only F can fix."""
        assert self._inverse is not None
        block, T = self._inverse[np.ix_(rows, rows)], self._T[rows]
        scale = block.diagonal()[:, None] ** -0.5
        sizes, modes = np.linalg.eigh(scale * (block - T @ T.T) * scale.T)
        sound = sizes > _LEAST_LEFT
        fixed = (modes[:, ~sound] ** 2).sum(axis=1) < 1e-12
        return scale * modes[:, sound] / np.sqrt(sizes[sound]), fixed

    def singly(self, d: Floats) -> tuple[Floats, Floats, Flags]:
        """`without` each report alone, at any size."""
        w, (P, RP, RPR) = self @ d, self.diagonals
        variances = 1 / np.where(P > 0, P, np.nan)
        misses = self._system.R @ w + (1 - RP) * w * variances
        return misses, variances + np.maximum(RPR - RP**2 * variances, 0), P > 0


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
