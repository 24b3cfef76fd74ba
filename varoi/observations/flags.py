"""The values that a file's own quality flags call bad."""

from collections.abc import Hashable

import numpy as np

from varoi.arrays import Flags
from varoi.observations.columns import Columns


def flagged(columns: Columns, header: Hashable) -> Flags:
    """By row, for one column: of values, or of positions, levels or times."""
    return np.zeros(len(columns.table.frame), bool)
