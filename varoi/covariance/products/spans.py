"""The kernel as one polynomial over a span of distances.

That vectorises, as a look-up in the table does not, and so is faster.
"""

import numpy as np
from numpy.polynomial import chebyshev

from varoi.arrays import Floats
from varoi.covariance.kernel import Kernel
from varoi.runtime.compiled import borrowing

_TERMS, _SAMPLES = 16, 28
_POWERS = np.array(  # of each Chebyshev polynomial
    [np.pad(chebyshev.cheb2poly([0] * n + [1]), (0, _TERMS - 1 - n)) for n in range(_TERMS)]
)


def fit_spans(kernel: Kernel, near: Floats, far: Floats, tolerance: float) -> Floats:
    """For each span, in lengths: the powers' coefficients, its middle, and 1 ÷ its half-width.

    The last is zero where no such polynomial is within the tolerance.
    """
    middle, half = (near + far)[:, None] / 2, (far - near)[:, None] / 2 + 1e-12
    along = chebyshev.chebpts1(_SAMPLES)
    values = kernel.looked_up((middle + half * along) ** 2)
    series = values @ np.linalg.inv(chebyshev.chebvander(along, _SAMPLES - 1)).T
    serves = np.abs(series[:, _TERMS:]).sum(axis=1, keepdims=True) < tolerance
    # A steep kernel may fall to nothing before the first sample.
    first = np.abs(series @ (-1.0) ** np.arange(_SAMPLES) - kernel.looked_up(near**2))
    serves &= first[:, None] < tolerance
    return np.hstack([series[:, :_TERMS] @ _POWERS, middle, serves / half])


@borrowing
def evaluate(span: Floats, point: Floats, others: Floats, count: int, values: Floats) -> None:
    """The kernel from `point` to the first `count` columns of `others`."""
    x, y, z, middle, scale = point[0], point[1], point[2], span[_TERMS], span[_TERMS + 1]
    for j in range(count):
        dx, dy, dz = x - others[0, j], y - others[1, j], z - others[2, j]
        t, total = (np.sqrt(dx * dx + dy * dy + dz * dz) - middle) * scale, span[_TERMS - 1]
        for power in range(_TERMS - 2, -1, -1):
            total = total * t + span[power]
        values[j] = total
