"""Correlation between levels."""

from dataclasses import dataclass

import numpy as np

from varoi.arrays import Floats
from varoi.covariance.correlations import Correlation, Radial, require_pressure
from varoi.errors import InputError, positive
from varoi.grids.levels import Levels, SeaPressureLevels
from varoi.grids.state import Field


@dataclass(frozen=True, kw_only=True)
class LogPressure:
    """McPherson's (1982) vertical correlation, 1 / (1 + k ln²(p₁/p₂)).

    It is for the `vertical` of a covariance, and needs pressure levels.

    Parameters
    ----------
    k : float
        Positive; a larger one makes the correlation shallower. 5 is usual.

    Examples
    --------
    >>> import numpy as np, varoi
    >>> float(varoi.LogPressure(k=5).between(np.log(500 / 300), "pressure").round(3))
    0.434
    """

    k: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "k", positive("k", self.k))

    @property
    def differentiable(self) -> bool:
        return True

    def vertical_length(self, kind: str) -> float:
        return require_pressure(self, kind, (2 * self.k) ** -0.5)

    def between(self, separation: Floats, kind: str) -> Floats:
        return self.at(separation / self.vertical_length(kind))[0]

    def at(self, u: Floats) -> Radial:
        value = 1 / (1 + 0.5 * u * u)
        return value, -(value**2), 2 * value**3


def check_vertical(vertical: object) -> None:
    if not isinstance(vertical, Correlation | LogPressure | None):
        raise InputError(
            "vertical must be a correlation such as Gaussian(length_m=1000) or "
            f"LogPressure(k=5), not {vertical!r}"
        )
    if vertical is not None:
        vertical.vertical_length("pressure")  # refuses a length in time


def level_correlations(vertical: Correlation | LogPressure | None, field: Field) -> Floats:
    """V between the field's levels."""
    if vertical is None or field.levels is None:
        return np.eye(field.level_count)
    return vertical.at(_separations(vertical, field)[0])[0]


def level_and_slope_covariances(vertical: Correlation | LogPressure, field: Field) -> Floats:
    """V between ψ on the levels and, after them, ∂ψ/∂ln p on the same levels."""
    u, length = _separations(vertical, field)
    value, first, second = vertical.at(u)
    slope_value = first * u / length
    return np.block([[value, -slope_value], [slope_value, -(second * u * u + first) / length**2]])


def _separations(vertical: Correlation | LogPressure, field: Field) -> tuple[Floats, float]:
    """Signed distances between levels in lengths, and the length in the levels' coordinate."""
    levels = field.levels
    in_lnp = isinstance(vertical, LogPressure) or vertical.length_lnp is not None
    if isinstance(levels, SeaPressureLevels) and in_lnp:
        levels = Levels("pressure", levels.values, 1e4 * levels.unit)
    length = vertical.vertical_length(levels.kind if levels else "pressure")
    coordinate = np.zeros(1) if levels is None else levels.coordinate
    return (coordinate[:, None] - coordinate) / length, length
