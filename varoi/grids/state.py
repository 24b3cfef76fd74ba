"""The state vector: which variable, level and node each element is."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from varoi.arrays import Floats
from varoi.grids.base import Grid
from varoi.grids.levels import Levels


@dataclass(frozen=True, eq=False)
class Field:
    """One variable's part of the state: level by level, each level over all nodes."""

    name: str
    span: slice
    levels: Levels | None
    units: str | None
    attrs: Mapping[str, object]  # the variable's own

    @property
    def level_count(self) -> int:
        return len(self.levels) if self.levels else 1

    def of(self, vector: np.ndarray) -> np.ndarray:
        """This variable in a state-sized vector, as a (level, node) view."""
        return vector[self.span].reshape(self.level_count, -1)


@dataclass(frozen=True, eq=False)
class State:
    """Fields on one horizontal grid. Masked cells keep their place, and are NaN."""

    grid: Grid
    fields: dict[str, Field]
    background: Floats

    @property
    def size(self) -> int:
        return len(self.background)
