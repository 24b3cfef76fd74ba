"""Random vectors with a given covariance, from its products alone."""

from collections.abc import Callable

import numpy as np
from scipy import fft
from scipy.sparse.linalg import LinearOperator

from varoi.arrays import Floats, Sparse

_DENSE_SIZE = 2000


def square_root(covariance: Sparse | LinearOperator) -> Callable[[Floats], Floats]:
    """A map that turns white noise into noise with this covariance.

    A small matrix gets its exact root. A large one gets a Chebyshev polynomial in the correlation
    matrix, which leaves out only modes whose eigenvalues are below about 0.01.
    """
    deviations = np.sqrt(covariance.diagonal())
    scale = np.divide(1, deviations, out=np.zeros_like(deviations), where=deviations > 0)
    if len(scale) <= _DENSE_SIZE:
        values, modes = np.linalg.eigh(scale[:, None] * covariance.toarray() * scale)
        root = deviations[:, None] * modes * np.sqrt(np.maximum(values, 0))
        return lambda noise: root @ noise

    def correlate(vector: Floats) -> Floats:
        return scale * (covariance @ (scale * vector))

    top = _upper_bound(correlate, len(scale))
    degree = 40 + int(6 * np.sqrt(top))
    # Interpolation at the extrema makes the polynomial zero at zero, so no white noise gets in.
    nodes = (1 + np.cos(np.pi * np.arange(degree + 1) / degree)) * top / 2
    coefficients = fft.dct(np.sqrt(nodes), type=1) / degree
    coefficients[[0, -1]] /= 2

    def apply(noise: Floats) -> Floats:
        previous, current = noise, 2 / top * correlate(noise) - noise
        total = coefficients[0] * previous + coefficients[1] * current
        for coefficient in coefficients[2:]:
            previous, current = current, 4 / top * correlate(current) - 2 * current - previous
            total += coefficient * current
        return deviations * total

    return apply


def _upper_bound(multiply: Callable[[Floats], Floats], size: int) -> float:
    """Of the eigenvalues: the power method's estimate from below, with a wide margin."""
    vector, estimate = np.random.default_rng(0).normal(size=size), 1.0
    for _ in range(50):
        vector = multiply(vector / np.linalg.norm(vector))
        if not (estimate := float(np.linalg.norm(vector))):
            return 1.0
    return 1.25 * estimate
