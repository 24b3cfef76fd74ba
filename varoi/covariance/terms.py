"""The one form that every kernel model takes: B = Σ A (T ⊗ V ⊗ K) Aᵀ.

Each term is a unit random field with horizontal kernel K, covariance V between its layers at one
time, and correlation T between times.
A multiplies it point by point into the variables, so B is positive semidefinite by construction.
An ensemble's term is a sum over members, whose A differ by a pointwise factor.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from varoi.arrays import Floats, Sparse, entry_rows
from varoi.covariance.kernel import VALUE, Kernel
from varoi.grids.state import Field

if TYPE_CHECKING:
    from varoi.covariance.diffusion import Smoother


@dataclass(frozen=True, eq=False)
class Part:
    """One block of A: `field` gets `amplitude` times a component, from `first_layer` up."""

    field: Field
    amplitude: Floats  # broadcasts to (time and level, node)
    component: int = VALUE
    first_layer: int = 0
    members: Floats | None = None  # (member, time and level, node): their squares add up to one

    @property
    def layers(self) -> slice:
        return slice(self.first_layer, self.first_layer + self.field.level_count)

    def seen_by(self, matrix: Sparse) -> Sparse:
        """`matrix` times this block of A: its columns are (time, level, node)."""
        span = self.field.span
        block = matrix if matrix.shape[1] == span.stop - span.start else matrix[:, span]
        shape = (self.field.layer_count, block.shape[1] // self.field.layer_count)
        amplitude = np.broadcast_to(self.amplitude, shape)[np.divmod(block.indices, shape[1])]
        weights = block.data * amplitude
        if weights.all():
            return sparse.csr_array((weights, block.indices, block.indptr), shape=block.shape)
        kept = weights != 0
        place = entry_rows(block)[kept], block.indices[kept]
        return sparse.csr_array((weights[kept], place), shape=block.shape)


@dataclass(frozen=True, eq=False)
class Term:
    kernel: Kernel
    vertical: Floats  # V, (layer, layer)
    parts: tuple[Part, ...]
    smoother: "Smoother | None" = None  # if set, it is K, and `kernel` only resembles it
    temporal: Floats | None = None  # T, if the state has several times

    @property
    def time_count(self) -> int:
        return 1 if self.temporal is None else len(self.temporal)

    @cached_property
    def time_factors(self) -> tuple[Floats | None, Floats | None]:
        """T as a left times a right factor, with as few rows as can be; None is the identity."""
        if self.temporal is None or np.count_nonzero(self.temporal) == self.time_count:
            return None, None
        sizes, modes = np.linalg.eigh(self.temporal)
        kept = sizes > 1e-15 * sizes[-1]
        if kept.mean() > 0.8:
            return None, self.temporal
        root = modes[:, kept] * np.sqrt(sizes[kept])
        return root, root.T

    @property
    def member_count(self) -> int:
        """Zero unless it is an ensemble's."""
        return 0 if self.parts[0].members is None else len(self.parts[0].members)

    def scaled(self, factor: float) -> "Term":
        return replace(self, vertical=factor * self.vertical)

    @property
    def depths(self) -> Floats:
        """Each layer's place on a line whose unit is one vertical correlation length."""
        levels = self.parts[0].field.levels
        if levels is None:
            return np.zeros(len(self.vertical))
        order = np.argsort(levels.coordinate)
        adjacent = self.vertical[order[1:], order[:-1]] / self.vertical[0, 0]
        steps = np.sqrt(-2 * np.log(np.clip(adjacent, 1e-100, 1)))
        depths = np.concatenate([[0], np.cumsum(steps)])[np.argsort(order)]
        return np.tile(depths, len(self.vertical) // len(levels))
