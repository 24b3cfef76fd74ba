"""The zonal product on a rotated-pole grid. Distances are the same; only east and north differ."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from varoi.arrays import Floats
from varoi.covariance.kernel import EAST, NORTH, VALUE, Kernel
from varoi.covariance.products.base import Cost
from varoi.covariance.products.zonal import ZonalProduct
from varoi.grids.rotated import RotatedGrid


class TurnedProduct:
    @staticmethod
    def serves(kernel: Kernel) -> bool:
        grid = kernel.grid
        return (
            isinstance(grid, RotatedGrid)
            and not kernel.distortion
            and ZonalProduct.serves(replace(kernel, grid=grid.own))
        )

    def __init__(self, kernel: Kernel) -> None:
        assert isinstance(kernel.grid, RotatedGrid)
        self._grid, self._zonal = kernel.grid, ZonalProduct(replace(kernel, grid=kernel.grid.own))

    def cost(self, layers: int) -> Cost:
        return self._zonal.cost(layers)

    def apply(self, fields: Mapping[int, Floats], outputs: Sequence[int]) -> dict[int, Floats]:
        both = [EAST, NORTH] if set(outputs) - {VALUE} else []
        wanted = [VALUE] * (VALUE in outputs) + both
        results = self._turned(self._zonal.apply(self._turned(fields, -1), wanted), 1)
        return {component: results[component] for component in outputs}

    def _turned(self, fields: Mapping[int, Floats], sign: int) -> dict[int, Floats]:
        if set(fields) == {VALUE}:
            return dict(fields)
        cos, sin = self._grid.turning
        east, north = fields.get(EAST, np.zeros(1)), fields.get(NORTH, np.zeros(1))
        sin = sign * sin
        return {**fields, EAST: cos * east - sin * north, NORTH: sin * east + cos * north}
