"""The product on any grid for kernels that reach far: boxes meet through their Chebyshev points.

Sums pass up the sources' tree and down the targets' by interpolation; in between are the meetings.
The kernel must be smooth away from zero. From nodes to themselves the product is symmetric.
"""

import math
import threading
from collections.abc import Mapping, Sequence
from functools import cached_property, partial

import numpy as np
from scipy.spatial.distance import pdist

from varoi.arrays import Floats, Indices
from varoi.covariance.correlations import Localized
from varoi.covariance.kernel import VALUE, Kernel
from varoi.covariance.products.base import Cost
from varoi.covariance.products.boxes import Boxes
from varoi.covariance.products.ground_modes import GroundModes
from varoi.covariance.products.meetings import Meetings
from varoi.grids.tiles import tile
from varoi.runtime.threads import in_threads

TIGHTEST = 1e-13  # below this the table's own rounding would set the orders
_MOST_COLUMNS = 64
_LEAF = 64  # nodes; of a grid that meets far fewer sources, and of those:
_WIDE_LEAF, _NARROW_LEAF = 400, 16
_PATCH = 2**17  # targets in one tree: memory that is used again is far quicker than fresh


def has_a_tail(kernel: Kernel) -> bool:
    """A correlation that ends is not smooth where it does. Slopes are not interpolated."""
    return not (
        kernel.slopes or kernel.correlation.compact or isinstance(kernel.correlation, Localized)
    )


class TreeProduct:
    """Each entry of the kernel is right to about `tolerance`."""

    @classmethod
    def of(
        cls,
        kernel: Kernel,
        targets: Indices,
        sources: Indices,
        tolerance: float,
        keeping: bool = False,
    ) -> "TreeProduct | None":
        """None if it cannot serve the kernel."""
        if not has_a_tail(kernel):
            return None
        tolerance = max(tolerance, TIGHTEST)
        modes = GroundModes.of(kernel.ground, tolerance)
        return cls(kernel, modes, targets, sources, tolerance, keeping) if modes else None

    def __init__(
        self,
        kernel: Kernel,
        modes: GroundModes,
        targets: Indices,
        sources: Indices,
        tolerance: float,
        keeping: bool,
    ) -> None:
        self._kernel, self._modes, self.tolerance = kernel, modes, tolerance
        self._targets, self._sources, self._symmetric = targets, sources, targets is sources
        self._building, self._keeping = threading.Lock(), keeping
        self._built: list[Meetings] = []

    def cost(self, layers: int) -> Cost:
        points, columns = (1 - math.log10(self.tolerance)) ** 2, layers * self._modes.count
        targets, sources = len(self._targets), len(self._sources)
        entries = (
            points
            * (5 * max(targets, sources) + 25 * min(targets, sources))
            / (1 + self._symmetric)
        )
        return Cost(
            build=1e-6 * (targets + sources) + 0.1,
            apply=entries * (1.5e-9 + 6e-11 * columns)
            + 2e-9 * layers * self._kernel.grid.size
            + 2e-3,
            bytes=16.0 * (targets + sources) * min(columns, _MOST_COLUMNS),
        )

    @cached_property
    def crowd(self) -> float:
        """About how many sources lie within a length of one of them."""
        some = np.random.default_rng(0).choice(self._sources, min(len(self._sources), 300), False)
        near = pdist(self._kernel.positions(some)) < 1
        return 1 + len(self._sources) * (near.sum() + 1) / (near.size + 1)

    def loosened(self, tolerance: float, keeping: bool) -> "TreeProduct":
        return (
            TreeProduct.of(self._kernel, self._targets, self._sources, tolerance, keeping) or self
        )

    def build(self) -> list[Meetings]:
        with self._building:  # not cached_property, whose lock is shared by all instances
            self._built = self._built or self._trees()
        return self._built

    def _trees(self) -> list[Meetings]:
        """For each patch of the targets."""
        kernel = self._kernel
        sample = kernel.positions(self._targets[:: 1 + len(self._targets) // 2003])
        turn = np.linalg.svd(np.cov(sample.T, ddof=0))[0]  # to face the domain
        boxes = partial(Boxes, kernel, turn=turn, tolerance=self.tolerance)
        meet = partial(Meetings, kernel, tolerance=self.tolerance, keeping=self._keeping)
        lopsided = len(self._targets) > 2 * len(self._sources)
        sources = boxes(self._sources, leaf=_NARROW_LEAF if lopsided else _LEAF)
        if self._symmetric:
            return [meet(sources, sources)]
        leaf = _WIDE_LEAF if lopsided else _LEAF
        patches = tile(kernel.grid.positions.take(self._targets, 0) @ turn, _PATCH)
        return in_threads(
            lambda k: meet(boxes(self._targets[patches.members(k)], leaf=leaf), sources),
            range(len(patches.radii)),
        )

    def apply(self, fields: Mapping[int, Floats], outputs: Sequence[int]) -> dict[int, Floats]:
        result, step = np.zeros(fields[VALUE].shape), max(_MOST_COLUMNS // self._modes.count, 1)
        for first in range(0, len(result), step):
            self._some_layers(fields[VALUE][first : first + step], result[first : first + step])
        return {VALUE: result}

    def _some_layers(self, field: Floats, result: Floats) -> None:
        patches, shape = self.build(), (len(field), self._modes.count)
        sources = patches[0].sources
        charges = np.zeros((len(sources.points), math.prod(shape)))

        def load(some: slice, modes: Floats) -> None:
            loaded = field[:, sources.nodes[some]].T[:, :, None] * modes[:, None]
            charges[some] = loaded.reshape(len(loaded), -1)

        def unload(nodes: Indices, sums: Floats, some: slice, modes: Floats) -> None:
            found = sums[some].reshape(-1, *shape)
            result[:, nodes[some]] = np.einsum("...lm,...m->l...", found, modes)

        self._modes.each(sources.nodes, load)
        sources.pass_on(charges, upward=True)
        for meetings in patches:
            nodes, sums = meetings.targets.nodes, meetings(charges)
            meetings.targets.pass_on(sums, upward=False)
            self._modes.each(nodes, partial(unload, nodes, sums))
