"""Radar reflectivity in dBZ, from the mixing ratios of rain, snow and hail."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import ClassVar, NamedTuple

import numpy as np
import pandas as pd

from varoi.arrays import Floats, Values
from varoi.errors import InputError, number, positive, variable_names
from varoi.observations.operators.base import Fields, Operator


class _Echo(NamedTuple):
    """`factor` × (ρ × the sum of `species`)^`power`, in mm⁶ m⁻³."""

    species: tuple[str | None, ...]
    factor: Values
    power: float


@dataclass(frozen=True, kw_only=True)
class _PowerLaws(Operator):
    air_density: float | str  # kg m⁻³, or the name of a variable
    rain: str | None = "qr"
    snow: str | None = None
    hail: str | None = None
    floor_dbz: float = 0.0
    units = "dBZ"
    _mixing_unit: ClassVar[str]

    def __post_init__(self) -> None:
        if not isinstance(self.air_density, str):
            positive("air_density", self.air_density)
        variable_names(self, optional=("rain", "snow", "hail"))
        number("floor_dbz", self.floor_dbz)
        if not (self.rain or self.snow or self.hail):
            raise InputError("reflectivity needs the name of rain, snow or hail")

    @property
    def variables(self) -> Mapping[str, str]:
        names = {name: self._mixing_unit for name in (self.rain, self.snow, self.hail) if name}
        return names | ({self.air_density: "kg/m**3"} if isinstance(self.air_density, str) else {})

    @abstractmethod
    def _echoes(self, fields: Fields) -> list[_Echo]: ...

    def __call__(self, fields: Fields, reports: pd.DataFrame) -> Floats:
        return 10 * np.log10(self._linear(fields)[0])

    def derivatives(self, fields: Fields, reports: pd.DataFrame) -> Fields:
        total, slopes = self._linear(fields)
        return {name: 10 / math.log(10) * slope / total for name, slope in slopes.items()}

    def _linear(self, fields: Fields) -> tuple[Floats, dict[str, Floats]]:
        """Z and its derivatives. The floor is added, not clipped to, so that Z stays smooth."""
        named = self.air_density if isinstance(self.air_density, str) else None
        density = fields[named] if named else float(self.air_density)
        total = np.array(10 ** (self.floor_dbz / 10))
        slopes = {name: np.zeros_like(fields[name]) for name in self.variables}
        for species, factor, power in self._echoes(fields):
            names = [name for name in species if name]
            mixing = sum(fields[name] for name in names)
            content = np.maximum(density * mixing, 0.0)
            total = total + factor * content**power
            slope = factor * power * content ** (power - 1)
            for name in names:
                slopes[name] += slope * density
            if named:
                slopes[named] += slope * mixing
        return total, slopes


@dataclass(frozen=True, kw_only=True)
class Reflectivity(_PowerLaws):
    """Radar reflectivity in dBZ: Z = 1000 [17.3 (ρ q_r)^1.75 + 38 (ρ (q_s + q_h))^2.2] + a floor.

    q is in g/kg. Where the background is dry Z has no slope, so a report there changes nothing.

    Parameters
    ----------
    air_density : float or str
        ρ in kg m⁻³, or the name of a variable.
    rain, snow, hail : str or None
        The names of the mixing ratios; at least one.
    floor_dbz : float
        What dry air reads. It is added to Z, not clipped to.

    Examples
    --------
    >>> import numpy as np, pandas as pd, varoi
    >>> varoi.Reflectivity(air_density=1)({"qr": np.array([0, 1.0])}, pd.DataFrame()).round(2)
    array([ 0.  , 42.38])
    """

    _mixing_unit = "g/kg"

    def _echoes(self, fields: Fields) -> list[_Echo]:
        return [_Echo((self.rain,), 17.3e3, 1.75), _Echo((self.snow, self.hail), 38e3, 2.2)]


@dataclass(frozen=True, kw_only=True)
class TongXueReflectivity(_PowerLaws):
    """Radar reflectivity in dBZ by the formula of Tong and Xue (2005), with q in kg/kg.

    A species of intercept N and density ρ_x adds Z = 7.2e20 (ρ q / π ρ_x)^1.75 / N^0.75. Dry snow's
    is times (K_i²/K_r²)(ρ_s/ρ_i)², and hail's is raised to the power 0.95. Where the background is
    dry Z has no slope, so a report there changes nothing.

    Parameters
    ----------
    air_density : float or str
        ρ in kg m⁻³, or the name of a variable.
    rain, snow, hail : str or None
        The names of the mixing ratios; at least one.
    floor_dbz : float
        What dry air reads. It is added to Z, not clipped to.
    temperature : str, optional
        Snow is dry, unless this names a variable and that is above freezing.
    rain_intercept, snow_intercept, hail_intercept : float
        In m⁻⁴.
    rain_density, snow_density, hail_density, ice_density : float
        In kg m⁻³.
    ice_dielectric, water_dielectric : float
        K_i² and K_r².

    Examples
    --------
    >>> import numpy as np, pandas as pd, varoi
    >>> radar = varoi.TongXueReflectivity(air_density=1)
    >>> radar({"qr": np.array([0, 0.001])}, pd.DataFrame()).round(1)
    array([ 0. , 43.1])
    """

    temperature: str | None = None
    rain_intercept: float = 8e6
    snow_intercept: float = 3e6
    hail_intercept: float = 4e4
    rain_density: float = 1000.0
    snow_density: float = 100.0
    hail_density: float = 913.0
    ice_density: float = 917.0
    ice_dielectric: float = 0.176  # K_i²
    water_dielectric: float = 0.93  # K_r²
    _mixing_unit = "kg/kg"

    def __post_init__(self) -> None:
        super().__post_init__()
        variable_names(self, optional=["temperature"])
        for field in fields(self):
            if isinstance(field.default, float) and field.name != "floor_dbz":
                positive(field.name, getattr(self, field.name))

    @property
    def variables(self) -> Mapping[str, str]:
        return {**super().variables, **({self.temperature: "K"} if self.temperature else {})}

    def _echoes(self, fields: Fields) -> list[_Echo]:
        def spheres(intercept: float, density: float) -> float:
            return 7.2e20 / ((math.pi * density) ** 1.75 * intercept**0.75)

        snow: Values = spheres(self.snow_intercept, self.snow_density)
        dry = self.ice_dielectric / self.water_dielectric
        dry *= (self.snow_density / self.ice_density) ** 2
        snow *= np.where(fields[self.temperature] > 273.15, 1, dry) if self.temperature else dry
        return [
            _Echo((self.rain,), spheres(self.rain_intercept, self.rain_density), 1.75),
            _Echo((self.snow,), snow, 1.75),
            _Echo((self.hail,), spheres(self.hail_intercept, self.hail_density) ** 0.95, 1.6625),
        ]
