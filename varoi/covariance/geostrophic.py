"""Height, temperature and wind, as derivatives of one random field (McPherson 1982)."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace

import numpy as np

from varoi.arrays import Floats, Values
from varoi.covariance.correlations import Correlation
from varoi.covariance.kernel import EAST, NORTH, VALUE, Kernel
from varoi.covariance.models import (
    Domain,
    Model,
    Sigma,
    as_call,
    check_horizontal,
    check_sigma,
)
from varoi.covariance.temporal import check_time, time_correlations
from varoi.covariance.terms import Part, Term
from varoi.covariance.vertical import (
    LogPressure,
    check_vertical,
    level_and_slope_covariances,
    level_correlations,
)
from varoi.errors import InputError, listed, number, share, variable_names
from varoi.grids.base import Grid, SphericalGrid
from varoi.grids.state import Field, State
from varoi.units import GAS_CONSTANT, GRAVITY, conversion

ROTATION = 7.292115e-5  # of the Earth, s⁻¹
_FULLY_COUPLED_DEGREES = 30.0


@dataclass(frozen=True, eq=False, repr=False)
class Geostrophic(Model):
    """Coupled errors: u = −(g/f) ∂z/∂y, v = (g/f) ∂z/∂x and t = −(g/R) ∂z/∂ln p.

    On the sphere the coupling is complete poleward of 30° and fades to none at the equator. The
    variables must share their levels, and a correlation with a cusp is refused.

    Parameters
    ----------
    sigma_height : float, array, DataArray or dict
        In the height variable's units: a number, a field, or a value for each level. It fixes the
        others: σ_u = σ_v = g σ_z / (|f| L), and σ_t = σ_z (g/R) √(2k) with `LogPressure`.
    horizontal : correlation
        Of height.
    vertical : correlation or LogPressure, optional
        Of height. Temperature needs it, and pressure levels.
    height, temperature, u, v : str or None
        The variables' names. Any of the four may be None.
    coriolis : float, optional
        f in s⁻¹, which a Cartesian grid needs. The coupling is then complete everywhere.
    divergent_share, unbalanced_share : float
        The shares of the wind's and of the temperature's variance that are independent of height.
    time : correlation, optional
        As for `Covariance`.

    Examples
    --------
    A report of high pressure sets the wind turning clockwise: westerly to its north.

    >>> import pandas as pd, xarray as xr, varoi
    >>> zero = xr.DataArray(0.0, [("lat", [44, 45, 46]), ("lon", [4, 5, 6])])
    >>> background = xr.Dataset({"z": zero + 5500, "u": zero, "v": zero})
    >>> reports = pd.DataFrame({"lat": [45], "lon": [5], "z": [5510.0]})
    >>> model = varoi.Geostrophic(10, varoi.Gaussian(length_km=300), temperature=None)
    >>> result = varoi.analyze(background, reports, model, observation_error=5)
    >>> result.analysis["u"].sel(lat=[44, 46], lon=5).values.round(1)
    array([-0.9,  0.9])
    """

    sigma_height: Sigma
    horizontal: Correlation
    vertical: Correlation | LogPressure | None = None
    height: str | None = "z"
    temperature: str | None = "t"
    u: str | None = "u"
    v: str | None = "v"
    _: KW_ONLY
    coriolis: float | None = None
    divergent_share: float = 0.0
    unbalanced_share: float = 0.0
    time: Correlation | None = None

    def __post_init__(self) -> None:
        check_sigma("sigma_height", self.sigma_height)
        check_horizontal(self.horizontal)
        check_vertical(self.vertical)
        check_time(self.time)
        variable_names(self, optional=("height", "temperature", "u", "v"))
        share("divergent_share", self.divergent_share)
        share("unbalanced_share", self.unbalanced_share)
        if self.coriolis is not None and not 0 < abs(number("coriolis", self.coriolis)) < 1e-2:
            raise InputError(f"coriolis is f in s⁻¹, such as 1e-4, not {self.coriolis:g}")
        if not (names := self.own_variables) or len(set(names)) < len(names):
            raise InputError("Geostrophic needs distinct names for height, temperature, u and v")
        needed = [(self.horizontal, self.u or self.v), (self.vertical, self.temperature)]
        for correlation, derived in needed:
            if derived and correlation is not None and not correlation.differentiable:
                raise InputError(
                    f"{correlation!r} is too rough to differentiate, so {derived} would have "
                    "infinite variance; use a smooth one such as GaspariCohn, Gaussian or SOAR"
                )

    def __repr__(self) -> str:
        return as_call(self)

    @property
    def own_variables(self) -> tuple[str, ...]:
        return tuple(name for name in (self.height, self.temperature, self.u, self.v) if name)

    def terms(self, state: State, names: Sequence[str], domain: Domain) -> list[Term]:
        fields = [state.fields[name] for name in self.own_variables]
        between_levels, with_slopes = self._verticals(fields)
        to_metres = _to_si(state.fields[self.height], "m") if self.height else 1.0

        def parts(*entries: tuple[str | None, Values, int]) -> tuple[Part, ...]:
            """Each entry is a variable, its SI amplitude for a σ_z of 1 m, and a component."""
            made = []
            for name, factor, component in entries:
                if name and np.any(factor):
                    field = state.fields[name]
                    sigma = domain.deviation(self.sigma_height, "sigma_height", field)
                    unit = {self.height: "m", self.temperature: "K"}.get(name, "m/s")
                    amplitude = sigma * factor * to_metres / _to_si(field, unit)
                    layer = field.level_count if name == self.temperature else 0
                    made.append(Part(field, amplitude, component, layer))
            return tuple(made)

        size, coupled, free = (
            self._coupling(state.grid) if self.u or self.v else (math.inf, 0.0, 0.0)
        )
        thermal, wind = -GRAVITY / GAS_CONSTANT, GRAVITY / (size * 1000 * self.horizontal.km)
        rotational, divergent = (wind * math.sqrt(s) for s in _split(self.divergent_share))
        balanced, unbalanced = (thermal * math.sqrt(s) for s in _split(self.unbalanced_share))
        kernel = Kernel(state.grid, self.horizontal, slopes=bool(self.u or self.v))
        linked = parts(
            (self.height, 1.0, VALUE),
            (self.temperature, balanced, VALUE),
            (self.u, -rotational * coupled, NORTH),
            (self.v, rotational * coupled, EAST),
        )
        tropical = parts((self.u, -rotational * free, NORTH), (self.v, rotational * free, EAST))
        spreading = parts((self.u, divergent, EAST), (self.v, divergent, NORTH))
        terms = [
            Term(kernel, with_slopes, linked),
            Term(kernel, between_levels, tropical),
            Term(kernel, between_levels, spreading),
            Term(kernel, with_slopes, parts((self.temperature, unbalanced, VALUE))),
        ]
        temporal = time_correlations(self.time, state.times)
        return [replace(term, temporal=temporal) for term in terms if term.parts]

    def _verticals(self, fields: list[Field]) -> tuple[Floats, Floats]:
        first = fields[0]
        for field in fields[1:]:
            if max(field.level_count, first.level_count) > 1 and not (
                first.levels and first.levels.same_as(field.levels)
            ):
                raise InputError(
                    f"{listed(f.name for f in fields)} are coupled, so they must share their "
                    f"levels, but those of {field.name} differ"
                )
        between_levels = level_correlations(self.vertical, first)
        if not self.temperature:
            return between_levels, between_levels
        if self.vertical is None or (first.levels and first.levels.kind != "pressure"):
            raise InputError(
                "temperature follows from height's change with ln p, so it needs pressure levels "
                "and a vertical correlation such as LogPressure(k=5); or give temperature=None"
            )
        return between_levels, level_and_slope_covariances(self.vertical, first)

    def _coupling(self, grid: Grid) -> tuple[Values, Values, Values]:
        """|f|, kept from zero, and the weights of the coupled and the free stream function.

        The weights are a sine and a cosine, so the wind's variance does not depend on them.
        """
        if self.coriolis is not None:
            return abs(self.coriolis), math.copysign(1, self.coriolis), 0.0
        if not isinstance(grid, SphericalGrid):
            raise InputError("a Cartesian grid has no latitude; give f, as in coriolis=1e-4")
        sine = grid.positions[:, 2] / np.linalg.norm(grid.positions, axis=1)
        x = np.clip(np.degrees(np.arcsin(sine)) / _FULLY_COUPLED_DEGREES, -1, 1)
        angle = np.pi / 2 * (x + (x**3 - x**5) / 2)  # levels off at ±90°
        tropical = np.abs(x) < 1
        size = np.where(tropical, 0.25 + sine**2, np.abs(sine))  # they meet smoothly at 30°
        return 2 * ROTATION * size, np.sin(angle), np.where(tropical, np.cos(angle), 0.0)


def _split(part: float) -> tuple[float, float]:
    return 1 - part, part


def _to_si(field: Field, unit: str) -> float:
    return conversion(field.units, unit, field.name).scale if field.units else 1.0
