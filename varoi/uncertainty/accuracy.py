"""How far an approximate σ_a lies from the exact one, by a solve at each of a few nodes."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from varoi.arrays import Floats, Indices, Sparse
from varoi.covariance.system import KernelSystem
from varoi.runtime import progress
from varoi.runtime.threads import in_threads, serial_blas

PROBES = 6
NEGLIGIBLE = 1e-4  # of σ_b: a σ_a below this counts as zero
_MOST_ITERATIONS = 1000


class Accuracy(NamedTuple):
    """At the nodes checked: the largest gap ÷ σ_b, and the ratio to exact furthest from one.

    Both are NaN if the exact solves did not converge.
    """

    method: str = "exact"
    gap: float = 0.0
    ratio: float = 1.0

    def within(self, gap: float, ratio: float) -> bool:
        return self.gap <= gap and 1 / ratio <= self.ratio <= ratio

    def __str__(self) -> str:
        if math.isnan(self.gap):
            return "there was no exact solve to check it against"
        return (
            f"where checked, up to {self.gap:.3f} σ_b from the exact σ_a, and "
            f"{self.ratio:.2f} times it at worst"
        )

    @property
    def attributes(self) -> dict[str, str | float]:
        return {"comment": self.method, "gap_to_exact": self.gap, "ratio_to_exact": self.ratio}

    @classmethod
    def worst(cls, each: Iterable["Accuracy"]) -> "Accuracy":
        methods, gaps, ratios = zip(*each, strict=True)
        method = next((method for method in methods if method != "exact"), "exact")
        return cls(method, float(np.max(gaps)), _furthest(np.array(ratios)))


def _furthest(ratios: Floats) -> float:
    return float(ratios[np.abs(np.log(ratios)).argmax()])


def probes(variances: Floats, priors: Floats, doubtful: Indices) -> Indices:
    """Where to check: some of the `doubtful`, and from the best observed to the worst."""
    some = np.flatnonzero((priors > 0) & ~np.isnan(variances))
    if not len(some):
        return some
    some, doubtful = some[:: 1 + len(some) // 100_000], doubtful[: PROBES // 2]
    left = np.sqrt(variances[some] / priors[some])
    wanted = left.min() + np.ptp(left) * np.linspace(0, 0.9, PROBES - len(doubtful))
    return np.union1d(doubtful, some[np.abs(left - wanted[:, None]).argmin(axis=1)])


def measure(method: str, system: KernelSystem, rows: Sparse, variances: Floats) -> Accuracy:
    """Of `variances`, which stand for σ_a² as these rows see it."""
    if not len(variances):
        return Accuracy(method)
    progress.report("checking the analysis error")
    prior, exact = np.sqrt(exact_variances(system, rows))
    found, least = np.sqrt(variances), NEGLIGIBLE * prior + 1e-300
    gap = (np.abs(found - exact) / (prior + 1e-300)).max()
    ratio = _furthest(np.maximum(found, least) / np.maximum(exact, least))
    return Accuracy(method, round(float(gap), 4), float(f"{ratio:.4g}"))


def exact_variances(system: KernelSystem, rows: Sparse) -> tuple[Floats, Floats]:
    """σ_b² and σ_a² as each row sees them; σ_a to about 0.5%, or NaN."""
    priors, covariances = system.B.block(rows, rows).diagonal(), system.B.block(rows, system.H)
    system.prepare(1e-4)

    def one(k: int) -> float:
        return _remaining(system, covariances[k], priors[k])

    with serial_blas():
        system.precondition(covariances[0])  # set up on all cores
        (system.rough_projection or system.project)(covariances[0])
        return priors, np.array(in_threads(one, range(len(priors))))


def _remaining(system: KernelSystem, covariances: Floats, variance: float) -> float:
    """variance − kᵀS⁻¹k by conjugate gradients.

    Each step lowers it, and its error is the square of the solution's, so it takes few steps.
    """
    project, least = system.rough_projection or system.project, NEGLIGIBLE**2 * variance
    residual, direction, previous = covariances.copy(), np.zeros_like(covariances), math.inf
    fall = 0.0
    for _ in range(_MOST_ITERATIONS):
        steered = system.precondition(residual)
        energy = float(residual @ steered)  # about what is still to fall
        if max(energy, fall / 3) <= 2e-3 * max(variance, least):
            return max(variance, 0.0)
        direction = steered + energy / previous * direction
        image = project(direction) + system.R @ direction
        if (curvature := float(direction @ image)) <= 0:
            return max(variance, 0.0) if energy <= 2e-3 * max(variance, least) else math.nan
        fall, previous = energy**2 / curvature, energy
        residual -= energy / curvature * image
        variance -= fall
    return math.nan
