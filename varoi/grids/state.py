"""The state vector: which variable, time, level and node each element is."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from varoi.arrays import Floats
from varoi.grids.base import Grid
from varoi.grids.levels import Levels


@dataclass(frozen=True, eq=False)
class Field:
    """One variable's part of the state: layer by layer, each layer over all nodes.

    The layers are its levels, for each time in turn if several times are analysed together.
    """

    name: str
    span: slice
    levels: Levels | None
    units: str | None
    attrs: Mapping[str, object]  # the variable's own
    times: np.ndarray | None = None  # rising, in seconds
    shown: range = range(1)  # the times that a result shows; the others serve reports near them
    moving_levels: tuple[Levels | None, ...] = ()  # for each time, if they follow the weather

    @property
    def level_count(self) -> int:
        return len(self.levels) if self.levels else 1

    @property
    def time_count(self) -> int:
        return 1 if self.times is None else len(self.times)

    @property
    def layer_count(self) -> int:
        return self.time_count * self.level_count

    def of(self, vector: np.ndarray) -> np.ndarray:
        """This variable in a state-sized vector, as a (layer, node) view."""
        return vector[self.span].reshape(self.layer_count, -1)


@dataclass(frozen=True, eq=False)
class State:
    """Fields on one horizontal grid. Masked cells keep their place, and are NaN."""

    grid: Grid
    fields: dict[str, Field]
    background: Floats

    @property
    def size(self) -> int:
        return len(self.background)

    @property
    def times(self) -> np.ndarray | None:
        """Those that are analysed together."""
        return next(iter(self.fields.values())).times
