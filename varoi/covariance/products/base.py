"""What a horizontal product offers, and what its cost is reckoned from."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Protocol

import numpy as np
from scipy.spatial.distance import cdist

from varoi.arrays import Floats


class Product(Protocol):
    def apply(self, fields: Mapping[int, Floats], outputs: Sequence[int]) -> dict[int, Floats]:
        """K times (layer, node) fields, both keyed by the kernel's component."""


class Cost(NamedTuple):
    """Rough seconds on one core; only the order of the products matters."""

    build: float
    apply: float
    bytes: float


def share_within(left: Floats, right: Floats, distance: float) -> float:
    """The share of pairs of points that lie within `distance`, from a seeded sample."""
    if len(left) == 0 or len(right) == 0:
        return 0.0
    random = np.random.default_rng(0)
    left, right = (
        points if len(points) <= size else points[random.integers(len(points), size=size)]
        for points, size in ((left, 400), (right, 2000))
    )
    return float(np.mean(cdist(left, right, "sqeuclidean") <= distance**2))
