"""The one form that every kernel model takes: B = Σ A (V ⊗ K) Aᵀ.

Each term is a unit random field with horizontal kernel K and covariance V between its layers.
A multiplies it point by point into the variables, so B is positive semidefinite by construction.
An ensemble's term is a sum over members, whose A differ by a pointwise factor.
"""

from dataclasses import dataclass, replace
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
    amplitude: Floats  # broadcasts to (level, node)
    component: int = VALUE
    first_layer: int = 0
    members: Floats | None = None  # (member, level, node): factors whose squares add up to one

    @property
    def layers(self) -> slice:
        return slice(self.first_layer, self.first_layer + self.field.level_count)

    def seen_by(self, matrix: Sparse) -> Sparse:
        """`matrix` times this block of A: its columns are (level, node)."""
        span = self.field.span
        block = matrix if matrix.shape[1] == span.stop - span.start else matrix[:, span]
        shape = (self.field.level_count, block.shape[1] // self.field.level_count)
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
