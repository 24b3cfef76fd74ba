"""What satellites see: refractivity by GPS occultation, and weighted layers."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from varoi.arrays import Floats, Values
from varoi.errors import InputError, expect, number, variable_names
from varoi.observations.operators.base import Fields, Operator, column

_DRY, _WET = 77.6, 3.73e5  # K hPa⁻¹ and K² hPa⁻¹
_MASS_RATIO = 0.622  # of water vapour to dry air


@dataclass(frozen=True, kw_only=True)
class Refractivity(Operator):
    """What GPS occultation sees: N = 77.6 p/T + 3.73e5 e/T², with p and e in hPa.

    Parameters
    ----------
    temperature : str
        The variable's name.
    humidity : str or None
        The specific humidity, which gives the vapour pressure e; None for dry air.
    pressure : str, optional
        On pressure levels p is the report's own `pressure`; elsewhere name the variable that
        holds it.

    Examples
    --------
    >>> import numpy as np, pandas as pd, varoi
    >>> dry = varoi.Refractivity(humidity=None, pressure="p")
    >>> dry({"t": np.array([250.0]), "p": np.array([500.0])}, pd.DataFrame()).round(1)
    array([155.2])
    """

    temperature: str = "t"
    humidity: str | None = "q"
    pressure: str | None = None

    def __post_init__(self) -> None:
        variable_names(self, "temperature", optional=("humidity", "pressure"))

    @property
    def variables(self) -> Mapping[str, str]:
        wanted = ((self.temperature, "K"), (self.humidity, "kg/kg"), (self.pressure, "hPa"))
        return {name: unit for name, unit in wanted if name}

    def __call__(self, fields: Fields, reports: pd.DataFrame) -> Floats:
        t, q, p = self._air(fields, reports)
        return _DRY * p / t + _WET * p * q / _moist(q) / t**2

    def derivatives(self, fields: Fields, reports: pd.DataFrame) -> Fields:
        t, q, p = self._air(fields, reports)
        slopes = (
            (self.temperature, -_DRY * p / t**2 - 2 * _WET * p * q / _moist(q) / t**3),
            (self.humidity, _WET * p * _MASS_RATIO / (_moist(q) * t) ** 2),
            (self.pressure, self(fields, reports) / p),
        )
        return {name: slope for name, slope in slopes if name}

    def _air(self, fields: Fields, reports: pd.DataFrame) -> tuple[Floats, Values, Floats]:
        if not self.pressure and not reports.attrs.get("on_pressure_levels"):
            raise InputError("off pressure levels, Refractivity needs pressure= to name a variable")
        p = fields[self.pressure] if self.pressure else column(reports, "pressure", self) / 100
        return fields[self.temperature], fields[self.humidity] if self.humidity else 0.0, p


def _moist(q: Values) -> Values:
    return _MASS_RATIO + (1 - _MASS_RATIO) * q


@dataclass(frozen=True, eq=False)
class LayerWeighted(Operator):
    """Σ weight × `variable` down the column, as a radiance's weighting function gives.

    Parameters
    ----------
    variable : str
        One that has levels.
    weights : list or dict
        One entry for each level in the background's order, or a dict by level. They are used as
        given, not normalised.

    Examples
    --------
    >>> import numpy as np, pandas as pd, varoi
    >>> column = {"levels": np.array([850, 700, 500]), "t": np.array([[280.0, 270.0, 250.0]])}
    >>> varoi.LayerWeighted("t", {700: 0.25, 500: 0.75})(column, pd.DataFrame())
    array([255.])
    """

    variable: str
    weights: Sequence[float] | Mapping[float, float]
    linear = True
    profiles = True

    def __post_init__(self) -> None:
        variable_names(self, "variable")
        expect("weights", self.weights, Collection, "a list, or a dict by level")
        for weight in self.weights.values() if isinstance(self.weights, Mapping) else self.weights:
            number("each of weights", weight)

    @property
    def variables(self) -> Sequence[str]:
        return [self.variable]

    def __call__(self, fields: Fields, reports: pd.DataFrame) -> Floats:
        weights = self._by_level(fields["levels"])
        return fields[self.variable][:, weights != 0] @ weights[weights != 0]

    def derivatives(self, fields: Fields, reports: pd.DataFrame) -> Fields:
        return {self.variable: self._by_level(fields["levels"])}

    def _by_level(self, levels: Floats) -> Floats:
        if not isinstance(self.weights, Mapping):
            if len(self.weights) != len(levels):
                raise InputError(
                    f"LayerWeighted has {len(self.weights)} weights for the {len(levels)} levels "
                    f"of {self.variable}; give one for each"
                )
            return np.array(self.weights, dtype=np.float64)
        same = np.isclose(levels[:, None], list(self.weights))
        if not same.any(axis=0).all():
            stray = list(self.weights)[same.any(axis=0).argmin()]
            raise InputError(
                f"LayerWeighted weights the level {stray:g}, which {self.variable} lacks"
            )
        return same @ np.array(list(self.weights.values()), dtype=np.float64)
