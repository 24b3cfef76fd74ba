"""A smooth correlation in elevation or land fraction has low rank: ρ(a, b) = Σ φ_k(a) φ_k(b)."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import fft

from varoi.arrays import Floats, Indices
from varoi.covariance.correlations import Correlation
from varoi.covariance.kernel import Ground
from varoi.runtime.compiled import borrowing
from varoi.runtime.threads import in_chunks

_MOST_MODES = 200


class _Factor(NamedTuple):
    """The modes of one correlation, as Chebyshev series over the range of its values."""

    values: Floats  # at each node
    middle: float
    half: float
    series: Floats  # (degree, mode)
    strengths: Floats


class GroundModes:
    def __init__(self, factors: list[_Factor], tolerance: float) -> None:
        self._factors, strengths = factors, np.ones(())
        for factor in factors:
            strengths = np.multiply.outer(strengths, factor.strengths)
        self._kept = np.argwhere(strengths > tolerance / 10).T
        self.count = self._kept.shape[1]

    @classmethod
    def of(cls, ground: Ground | None, tolerance: float) -> "GroundModes | None":
        """None if the rank is not low, as with a cusp, or if the length varies."""
        ground = ground or Ground()
        found = [_factor(*pair, tolerance) for pair in (ground.elevation, ground.land) if pair]
        if ground.stretch is not None or not all(found):
            return None
        modes = cls([factor for factor in found if factor], tolerance)
        return modes if modes.count <= _MOST_MODES else None

    def each(self, nodes: Indices, use: Callable[[slice, Floats], None]) -> None:
        """Hand `use` some of the nodes at a time, with their (node, mode) values."""

        def some(start: int, stop: int) -> None:
            modes: Floats = np.ones((1, 1))
            for (values, middle, half, series, _), kept in zip(
                self._factors, self._kept, strict=True
            ):
                terms = np.empty((len(series), stop - start))
                _polynomials((values[nodes[start:stop]] - middle) / half, terms)
                own = terms.T @ series[:, kept]
                modes = modes * own
            use(slice(start, stop), modes)

        in_chunks(some, len(nodes), least=4096, most=8192)


def _factor(correlation: Correlation, values: Floats, tolerance: float) -> _Factor | None:
    middle, half = (values.max() + values.min()) / 2, np.ptp(values) / 2 or 1e-12
    for count in (32, 64, 128, 256):
        nodes = half * np.cos(np.pi * (np.arange(count) + 0.5) / count)
        series = fft.dctn(correlation(nodes[:, None] - nodes)) / count**2
        series[0] /= 2
        series[:, 0] /= 2
        degree = np.flatnonzero(np.abs(series).max(axis=0) > max(tolerance / 30, 2e-16))[-1]
        if degree < count - 8:
            strengths, modes = np.linalg.eigh(series[: degree + 1, : degree + 1])
            kept = np.flatnonzero(strengths > tolerance / 10)[::-1]
            series = modes[:, kept] * np.sqrt(strengths[kept])
            return _Factor(values, middle, half, series, strengths[kept])
    return None


@borrowing
def _polynomials(x: Floats, out: Floats) -> None:
    """out[n]: Chebyshev's polynomial of degree n."""
    for n in range(len(out)):
        for k in range(len(x)):
            out[n, k] = 2 * x[k] * out[n - 1, k] - out[n - 2, k] if n > 1 else x[k] if n else 1.0
