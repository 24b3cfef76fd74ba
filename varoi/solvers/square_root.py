"""Random vectors with a given covariance."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev
from scipy import fft, sparse

from varoi.arrays import Floats, Sparse
from varoi.solvers.noise import symmetric_lu
from varoi.solvers.system import Apply

Root = Callable[[Floats], Floats]  # turns white noise into noise with a covariance


def dense_root(correlations: Floats) -> Root:
    values, modes = np.linalg.eigh(correlations)
    root = modes * np.sqrt(np.maximum(values, 0))
    return lambda noise: root @ noise


def sparse_root(covariance: Sparse) -> Root:
    """By Cholesky's factor. Rows with no variance get none."""
    noisy = covariance.diagonal() > 0
    lu = symmetric_lu(covariance + sparse.diags_array(1.0 * ~noisy))
    root = lu.L @ sparse.diags_array(np.sqrt(lu.U.diagonal()))
    return lambda noise: noisy * (root @ noise)[lu.perm_r]


def polynomial_root(C: Apply, P: Apply, root_of_P: Root, size: int) -> Root:
    """C (P C)^−½ P^½, from products alone, where P is about (C + δI)⁻¹.

    The power is a Chebyshev polynomial, which leaves out the modes of P C below about 0.01. Those
    are modes of C below 0.01 δ, however large its others are.
    """
    top = _upper_bound(lambda vector: P(C(vector)), size)
    degree = 30 + int(12 * np.sqrt(top))
    # Interpolated at the extrema, √λ is zero at zero, and so can be divided by λ.
    nodes = (1 + np.cos(np.pi * np.arange(degree + 1) / degree)) * top / 2
    coefficients = fft.dct(np.sqrt(nodes), type=1) / degree
    coefficients[[0, -1]] /= 2
    coefficients = chebyshev.chebdiv(coefficients, [top / 2, top / 2])[0]

    def apply(noise: Floats) -> Floats:
        previous = root_of_P(noise)
        current = 2 / top * P(C(previous)) - previous
        total = coefficients[0] * previous + coefficients[1] * current
        for coefficient in coefficients[2:]:
            previous, current = current, 4 / top * P(C(current)) - 2 * current - previous
            total += coefficient * current
        return C(total)

    return apply


def _upper_bound(multiply: Apply, size: int) -> float:
    """Of the eigenvalues: the power method's estimate from below, with a wide margin."""
    vector, estimate = np.random.default_rng(0).normal(size=size), 1.0
    for _ in range(50):
        vector = multiply(vector / np.linalg.norm(vector))
        estimate = float(np.linalg.norm(vector))
    return 1.3 * estimate
