"""σ_a² tile by tile, each from its own small S: the reports around it, the far ones merged.

A tile takes ever more branches of the reports' tree, or is halved, until doubling them no longer
moves σ_a at a sample of its nodes.
"""

from functools import cache

import numpy as np
from scipy.spatial.distance import cdist

from varoi.arrays import Floats, Indices
from varoi.covariance.entries import fill_block
from varoi.covariance.sites import Sites
from varoi.covariance.system import KernelSystem
from varoi.runtime import triangular
from varoi.solvers.block_factors import add_noise
from varoi.uncertainty.accuracy import NEGLIGIBLE
from varoi.uncertainty.report_tree import PROFILE_DISTANCES, ReportTree

_FEWEST, _MOST = 256, 2048  # branches
_SMALLEST, _LARGEST = 16, 1024  # values in a tile
_SAMPLE = 40
_SETTLED = 0.03, 0.15  # how far a doubling may move σ_a, in σ_b and in σ_a
_REACH = 0.6  # reports help from beyond B's own reach, by correcting nearer ones


def excess(sigma: Floats, other: Floats, prior: Floats, gap: float, share: float) -> Floats:
    """Above one where two σ_a differ by over `gap` × σ_b, or by over `share` of the larger."""
    allowed = np.clip(share * np.maximum(sigma, other), NEGLIGIBLE * prior, gap * prior)
    return np.abs(sigma - other) / np.maximum(allowed, 1e-300)


class TiledVariances:
    def __init__(self, system: KernelSystem, kinds: Indices) -> None:
        self._kernels, self._families = system.B.kernels, system.families
        self._tree = ReportTree(system, kinds)
        self._profile = cache(lambda f: system.families.correlation(f, _REACH * PROFILE_DISTANCES))

    def __call__(self, targets: Sites, priors: Floats) -> tuple[Floats, Floats]:
        """kᵀS⁻¹k for each target, and for the sampled ones how far the last doubling moved σ_a."""
        reductions, doubts = np.zeros(targets.rows), np.zeros(targets.rows)
        points, labels = self._families.place(targets)
        for family in filter(self._families.members, np.unique(labels)):
            pending = [(np.flatnonzero(labels == family), _FEWEST)]
            while pending:
                rows, most = pending.pop()
                own = np.ascontiguousarray(points[rows].T)
                box = np.stack([own.min(axis=1), own.max(axis=1)])
                if len(rows) <= _LARGEST:
                    order = self._sampling_order(own.T, family, box, most)
                    rows, own = rows[order], own[:, order]
                    factor, branches, most, moved = self._settle(
                        targets, rows, priors[rows], family, box, most
                    )
                    if factor is not None:
                        doubts[rows[: len(moved)]] = moved
                        reductions[rows] = self._explained(targets, rows, branches, factor)
                        continue
                half, widest = len(rows) // 2, np.argmax(box[1] - box[0])
                halves = np.split(rows[np.argpartition(own[widest], half)], [half])
                pending += [(each, most) for each in halves]
        return reductions, doubts

    def _sampling_order(self, points: Floats, family: int, box: Floats, most: int) -> Indices:
        """First the points at crowds of good reports, where merging does most harm; then any."""
        branches = self._tree.choose(family, self._profile(family), box, most // 3)[0]
        crowds = self._tree.crowds(branches, box, _SAMPLE // 2)
        ranks = np.random.default_rng(0).random(len(points))
        ranks[cdist(crowds, points, "sqeuclidean").argmin(axis=1)] -= 1
        return np.argsort(ranks)

    def _settle(
        self, targets: Sites, rows: Indices, priors: Floats, family: int, box: Floats, most: int
    ) -> tuple[Floats | None, Indices, int, Floats]:
        """S's factor (None if halving is cheaper), its branches, their limit and the last move."""
        before, size, most = None, len(rows), most // 2
        while True:
            branches, inside = self._tree.choose(family, self._profile(family), box, most)
            sample = slice(max(_SAMPLE, most // 5))
            factor, reduction = self._factor(targets, rows[sample], priors[sample], branches)
            sigma, moved = np.sqrt(np.maximum(priors[sample] - reduction, 0)), np.empty(0)
            if len(branches) < most:
                return factor, branches, most, moved
            if before is not None:
                both = slice(len(before))
                moved = excess(before, sigma[both], np.sqrt(priors[both]), *_SETTLED)
                if moved.max() <= 1:
                    return factor, branches, most, moved
                crowded = most >= 2 * _FEWEST and (inside > 0.3 or (most == _MOST and inside > 0.1))
                if size > 3 * most or (crowded and size >= 2 * _SMALLEST):
                    return None, branches, most, moved
                if most == _MOST:
                    return factor, branches, most, moved
            before, most = sigma, 2 * most

    def _factor(
        self, targets: Sites, sample: Indices, priors: Floats, branches: Indices
    ) -> tuple[Floats, Floats]:
        """The factor of S, and kᵀS⁻¹k at the sample, from one factorisation."""
        sites, count = self._tree.sites, len(branches)
        joint = np.zeros((count + len(sample),) * 2)
        fill_block(self._kernels, sites, branches, sites, branches, joint[:count], True)
        add_noise(self._tree.noise, branches, np.zeros(sites.rows, np.int32), joint)
        fill_block(self._kernels, targets, sample, sites, branches, joint[count:], False)
        joint[count:, count:] = np.diag(1e6 * priors + 1e-300)
        triangular.factor(joint)
        return joint[:count, :count], (joint[count:, :count] ** 2).sum(axis=1)

    def _explained(
        self, targets: Sites, rows: Indices, branches: Indices, factor: Floats
    ) -> Floats:
        if not len(branches):
            return np.zeros(len(rows))
        block = np.empty((len(rows), len(branches)))
        fill_block(self._kernels, targets, rows, self._tree.sites, branches, block, False)
        triangular.invert(factor)
        triangular.multiply(factor, block)
        return np.einsum("ij,ij->i", block, block)
