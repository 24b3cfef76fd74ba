"""A covariance and its observation errors as a vector of numbers to optimise, and back."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from varoi.arrays import Floats
from varoi.covariance.correlations import SOAR, Correlation, Exponential, Gaussian, Localized
from varoi.covariance.diffusion import Diffusion
from varoi.covariance.geostrophic import Geostrophic
from varoi.covariance.models import Covariance, CovarianceLike, Model, Sigma, Sum
from varoi.covariance.vertical import LogPressure
from varoi.fitting.time_scales import Hours
from varoi.observations.correlated import ObservationError, total_error
from varoi.observations.errors import ErrorLike, class_name

_MOST_ASPECT = math.log(8)
_MOST_SHARING = math.log(1000)  # so that R stays well conditioned
_UNITS = {
    "length_km": 1,
    "length_m": 1e3,
    "length_lnp": 1,
    "length_hours": 1,
    "length_days": 1 / 24,
}
# In lengths, where a correlation has fallen to 1%. A Gaussian carries slopes on further.
_REACHES: dict[type, float] = {Exponential: 4.6, SOAR: 6.6, Gaussian: 3.5}


class Parameter(NamedTuple):
    """`value` × exp(x) is the parameter, for x from `low` to `high`."""

    name: str
    value: float
    low: float
    high: float


class Scales(NamedTuple):
    """What the network can tell apart."""

    shortest_km: float
    longest_km: float
    has_levels: bool
    reach_km: float = math.inf  # where every correlation must have died away
    hours: Hours | None = None  # if the reports have several times, which are one problem
    sharing: bool = False  # whether the correlations of their errors are fitted too

    def longest(self, family: type) -> float:
        reached = self.reach_km / _REACHES.get(family, 1.0)
        return max(min(self.longest_km, reached), self.shortest_km)


class Parameters:
    """Every positive number is fitted by its logarithm, starting from x = 0."""

    def __init__(
        self, covariance: CovarianceLike, errors: ErrorLike | None, scales: Scales, fit_errors: bool
    ) -> None:
        self.list: list[Parameter] = []
        self._scales = scales
        served: Mapping = covariance if isinstance(covariance, Mapping) else {None: covariance}
        builders: dict[Model, Callable[[Floats], Model]] = {}
        for key, model in served.items():
            if model not in builders:
                builders[model] = self._model(model, "" if key is None else f"{class_name(key)}: ")
        self._served, self._builders = served, builders
        self._fit_errors = fit_errors
        self._errors = self._error(errors, "observation_error")

    @property
    def bounds(self) -> Floats:
        return np.array([[p.low for p in self.list], [p.high for p in self.list]])

    def at(self, x: Floats) -> tuple[CovarianceLike, ErrorLike | None]:
        built = {model: build(x) for model, build in self._builders.items()}
        served = {key: built[model] for key, model in self._served.items()}
        return served.get(None, served), self._errors(x)

    def _add(self, name: str, value: float, least: float, most: float) -> Callable[[Floats], float]:
        index = len(self.list)
        self.list.append(
            Parameter(name, value, min(math.log(least / value), 0), max(math.log(most / value), 0))
        )
        return lambda x: value * math.exp(x[index])

    def _factor(self, name: str, sigma: Sigma) -> Callable[[Floats], Sigma]:
        if not isinstance(sigma, Mapping) and np.ndim(sigma) == 0:
            value = float(cast(float, sigma))
            return self._add(name, value, value / 1000, value * 1000) if value else lambda x: sigma
        factor = self._add(f"{name} (factor)", 1.0, 1e-3, 1e3)
        if isinstance(sigma, Mapping):
            return lambda x: {level: value * factor(x) for level, value in sigma.items()}
        return lambda x: (factor(x) * np.asarray(sigma)).tolist()

    def _error(self, error: ErrorLike | None, name: str) -> Callable[[Floats], ErrorLike | None]:
        if isinstance(error, Mapping):
            each = {
                key: self._error(entry, f"{name}, {class_name(key)}")
                for key, entry in error.items()
            }
            return lambda x: cast(ErrorLike, {key: build(x) for key, build in each.items()})
        if not isinstance(error, ObservationError):
            if not self._fit_errors or (was := float(cast(float, error))) == 0:
                return lambda x: error
            return self._add(name, was, was / 100, was * 1000)
        changes: dict[str, Callable] = {}
        if self._fit_errors and (was := total_error(error)):
            sigma = self._add(name, was, was / 100, was * 1000)
            changes["instrument"] = lambda x: error.instrument * sigma(x) / was
            changes["representativeness"] = lambda x: error.representativeness * sigma(x) / was
        if error.correlation and self._scales.sharing:
            rest = -math.log(1 - error.correlation)
            loss = self._add(f"{name}: −ln(1 − correlation)", rest, 1e-3, _MOST_SHARING)
            changes["correlation"] = lambda x: 1 - math.exp(-loss(x))
            if error.horizontal:
                changes["horizontal"] = self._length(
                    error.horizontal, f"{name}: ", *self._scales[:2]
                )
        return lambda x: replace(error, **{key: f(x) for key, f in changes.items()})

    def _model(self, model: Model, prefix: str) -> Callable[[Floats], Model]:
        summands = model.weighted
        labels = [
            f"{prefix}term {k}: " if len(summands) > 1 else prefix
            for k in range(1, len(summands) + 1)
        ]
        builders = [
            self._summand(*each, label) for each, label in zip(summands, labels, strict=True)
        ]

        def build(x: Floats) -> Model:
            built = tuple(builder(x) for builder in builders)
            return built[0][1] if len(built) == 1 and built[0][0] == 1 else Sum(built)

        return build

    def _summand(
        self, weight: float, model: Model, prefix: str
    ) -> Callable[[Floats], tuple[float, Model]]:
        if not isinstance(model, Covariance | Geostrophic | Diffusion):  # only its share is free
            factor = self._add(f"{prefix}weight", weight, weight * 1e-6, weight * 1e6)
            return lambda x: (factor(x), model)
        name, scales = "sigma_height" if isinstance(model, Geostrophic) else "sigma", self._scales
        changes: dict[str, Callable] = {}
        share: Callable[[Floats], float] = lambda x: weight  # noqa: E731
        if hasattr(sigma := getattr(model, name), "shape") and np.ndim(sigma):
            # A field stays as it is, so that a case file can still name its source.
            share = self._add(
                f"{prefix}factor on the variance", weight, weight * 1e-6, weight * 1e6
            )
        else:
            changes[name] = self._factor(prefix + name, sigma)
        if isinstance(model, Diffusion):
            changes["length_km"] = self._add(f"{prefix}length_km", model.length_km, *scales[:2])
        else:
            limits = scales.shortest_km, scales.longest(type(model.horizontal))
            changes["horizontal"] = self._length(model.horizontal, prefix, *limits)
        plain = model if isinstance(model, Covariance) else None
        if plain and plain.elevation:
            changes["elevation"] = self._length(plain.elevation, f"{prefix}elevation ", 0.02, 30.0)
        if plain and plain.land_contrast % 1:
            loss = self._add(
                f"{prefix}−ln(1 − land_contrast)", -math.log(1 - plain.land_contrast), 1e-3, 10
            )
            changes["land_contrast"] = lambda x: 1 - math.exp(-loss(x))
        vertical = getattr(model, "vertical", None) if scales.has_levels else None
        if isinstance(vertical, LogPressure):
            k = self._add(f"{prefix}k", vertical.k, 1e-2, 1e3)
            changes["vertical"] = lambda x: LogPressure(k=k(x))
        elif vertical:
            changes["vertical"] = self._length(vertical, f"{prefix}vertical ", None, None)
        if model.time and scales.hours:
            changes["time"] = self._length(model.time, f"{prefix}time ", *scales.hours.limits)
        shape: Callable = (
            self._anisotropy(plain, prefix) if plain and plain.aspect != 1 else lambda x: {}
        )
        return lambda x: (
            share(x),
            replace(model, **{key: f(x) for key, f in changes.items()}, **shape(x)),
        )

    def _length(
        self, correlation: Correlation, prefix: str, least: float | None, most: float | None
    ) -> Callable[[Floats], Correlation]:
        """The limits are in km, or in hours."""
        if isinstance(correlation, Localized):
            inner = self._length(correlation.inner, prefix, least, most)
            return lambda x: inner(x).localized(support_km=correlation.support_km)
        name = next(name for name in _UNITS if getattr(correlation, name))
        value, unit = getattr(correlation, name), _UNITS[name]
        bounds = (unit * least, unit * most) if least and most else (value / 50, value * 50)
        length = self._add(prefix + name, value, *bounds)
        return lambda x: replace(correlation, **{name: length(x)})

    def _anisotropy(self, model: Covariance, prefix: str) -> Callable[[Floats], dict[str, float]]:
        """As two aspects, on north and on north-east, so that the bearing needs no wrapping."""
        size, angle = math.log(model.aspect), math.radians(2 * model.bearing)
        limits = math.exp(-_MOST_ASPECT), math.exp(_MOST_ASPECT)
        straight = self._add(f"{prefix}aspect N to E", math.exp(size * math.cos(angle)), *limits)
        slanted = self._add(f"{prefix}aspect NE to SE", math.exp(size * math.sin(angle)), *limits)

        def build(x: Floats) -> dict[str, float]:
            a, b = math.log(straight(x)), math.log(slanted(x))
            return {
                "aspect": math.exp(max(math.hypot(a, b), 1e-9)),
                "bearing": math.degrees(math.atan2(b, a)) / 2 % 180,
            }

        return build
