"""Form 2b as it is written, for a sparse B⁻¹: conjugate gradients with a multigrid cycle.

B⁻¹ is of fourth order, so coarse functions must be smooth; and they must end at coasts. Cells are
joined two by two where water links them, and each such patch is smoothed along the links. In
open water that makes B-splines.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from varoi.arrays import Floats, Indices, Sparse, entry_rows
from varoi.errors import ConvergenceError
from varoi.runtime import progress
from varoi.solvers.convergence import History, Solution
from varoi.solvers.stopping import Spectrum, Stopping

_COARSEST = 1500
_STIFFEST = 1e6  # a report's precision over B⁻¹'s diagonal; beyond, the cycle hides errors
_SMOOTHINGS = 2  # makes quartic splines; quadratic ones take half as many iterations again


class SparseForm(NamedTuple):
    """δx = `lift` y, where y has the sparse `precision`, and lies at `indices` with `links`."""

    precision: Sparse
    lift: Sparse
    indices: Indices  # (unknown, 3): a layer, a row and a column
    links: Sparse


class Multigrid:
    def __init__(self, form: SparseForm, H: Sparse, variances: Floats) -> None:
        from pyamg.multilevel import MultilevelSolver  # slow to import, and only Diffusion needs it
        from pyamg.relaxation.smoothing import change_smoothers

        progress.report("preconditioning")
        self.form, self._seen, self._weights = form, H @ form.lift, 1 / variances
        observed = self._seen.T @ sparse.diags_array(self._weights) @ self._seen
        self.hessian = form.precision + observed
        if (observed.diagonal() > _STIFFEST * form.precision.diagonal()).any():
            raise ConvergenceError(
                "some reports are too precise for multigrid; give them larger errors"
            )
        matrix, indices, links, levels = self.hessian, form.indices, form.links, []
        while True:
            levels.append(level := MultilevelSolver.Level())
            level.A = _for_pyamg(matrix)
            if len(indices) <= _COARSEST or not indices[:, 1:].any():
                break
            prolongation, indices, links = _coarsen(indices, links)
            level.P, level.R = _for_pyamg(prolongation), _for_pyamg(prolongation.T)
            matrix = level.R @ level.A @ level.P
            matrix = matrix + sparse.diags_array(1e-13 * matrix.diagonal())  # patches may coincide
        hierarchy = MultilevelSolver(levels, coarse_solver="splu")
        smoother = ("gauss_seidel", {"sweep": "symmetric"})
        change_smoothers(hierarchy, smoother, smoother)
        self._cycle = hierarchy.aspreconditioner("W")

    def solve(self, d: Floats, rtol: float, max_iterations: int | None) -> Solution:
        """The preconditioned residual is near the error in J's own norm, which exceeds B⁻¹'s."""
        history, spectrum = History("model-space", rtol, max_iterations or 1000), Spectrum()
        stopping = Stopping(history, len(d), slack=10.0)
        residual = self._seen.T @ (self._weights * d)
        y, steered = np.zeros_like(residual), self._cycle @ residual
        first = math.sqrt(abs(residual @ steered)) or 1.0

        def record(amend: bool = False) -> float:
            energy, misfit = abs(residual @ steered), d - self._seen @ y
            J_b = float(y @ (self.form.precision @ y)) / 2
            J_o = float(misfit**2 @ self._weights) / 2
            history.record(math.sqrt(energy) / first, J_b, J_o, amend=amend)
            return spectrum.error(energy)

        done = stopping.is_met(record())
        while not done:
            direction, previous = np.zeros_like(y), math.inf
            while not done and history.has_room:
                energy = float(residual @ steered)
                direction = steered + energy / previous * direction
                image = self.hessian @ direction
                y += (step := energy / (direction @ image)) * direction
                residual -= step * image
                spectrum.add(step, energy / previous)
                steered, previous = self._cycle @ residual, energy
                done = stopping.is_met(record())
            # Not by the Hessian, in whose sums a precise report rounds B⁻¹ away.
            pull = self._seen.T @ (self._weights * (d - self._seen @ y))
            residual = pull - self.form.precision @ y
            steered = self._cycle @ residual
            done = stopping.accepts(record(amend=True))
        weights = self._weights * (d - self._seen @ y)
        return Solution(self.form.lift @ y, history.finish(), np.empty(0), weights)


def _for_pyamg(matrix: Sparse) -> Sparse:
    matrix = sparse.csr_array(matrix)
    matrix.sort_indices()
    parts = matrix.data, matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)
    return sparse.csr_array(parts, matrix.shape)


def _coarsen(indices: Indices, links: Sparse) -> tuple[Sparse, Indices, Sparse]:
    """The prolongation, and the coarse unknowns' indices and links."""
    rows, columns, count = entry_rows(links), links.indices, len(indices)
    halved = indices // np.array([1, 2, 2])
    inside = (halved[rows] == halved[columns]).all(axis=1)
    joins = sparse.csr_array((np.ones(inside.sum()), (rows[inside], columns[inside])), links.shape)
    patches, patch = connected_components(joins, directed=False)
    prolongation = constant = sparse.csr_array(
        (np.ones(count), (np.arange(count), patch)), (count, patches)
    )

    in_row = indices[rows, 1] == indices[columns, 1]
    for _ in range(_SMOOTHINGS):
        for along in (in_row, ~in_row):  # weights ¼, ½, ¼; at a coast the missing ¼ stays put
            degrees = np.bincount(rows[along], minlength=count)
            shares = 0.5 / np.maximum(np.maximum(degrees[rows[along]], degrees[columns[along]]), 2)
            moves = sparse.csr_array((shares, (rows[along], columns[along])), links.shape)
            prolongation = (moves + sparse.diags_array(1 - moves.sum(axis=1))) @ prolongation

    coarse = sparse.csr_array(constant.T @ links @ constant)
    coarse = sparse.csr_array(coarse - sparse.diags_array(coarse.diagonal()))
    coarse.eliminate_zeros()
    coarse_indices = np.empty((patches, 3), np.int64)
    coarse_indices[patch] = halved
    return prolongation, coarse_indices, coarse
