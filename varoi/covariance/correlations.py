"""Correlation as a function of distance.

Where a family is twice differentiable its length L is the curvature length,
ρ ≈ 1 − r²/2L², so a change of family keeps the scale. All are positive definite in
three dimensions, and therefore on the sphere with the chord as distance.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, fields, replace
from functools import lru_cache
from typing import ClassVar

import numpy as np
from numpy.polynomial.polynomial import polyval
from numpy.typing import ArrayLike
from scipy import special

from varoi.arrays import Floats
from varoi.errors import InputError, positive

NEGLIGIBLE = 1e-16  # a correlation below this is zero to rounding
_AT_ZERO = 1e-30  # the distance, in lengths, that stands for none
SCALE_HEIGHT_M = 7000.0  # of log-pressure height, for a length in metres on pressure levels
Radial = tuple[Floats, Floats, Floats]


@dataclass(frozen=True, kw_only=True, repr=False)
class Correlation(ABC):
    """A family's shape with one length: in km or m, in ln p, or in hours or days."""

    length_km: float | None = None
    length_m: float | None = None
    length_lnp: float | None = None
    length_hours: float | None = None
    length_days: float | None = None
    compact: ClassVar[float | None] = None  # where it ends, in lengths

    def __post_init__(self) -> None:
        given = [name for name in _LENGTHS if getattr(self, name) is not None]
        if len(given) != 1:
            raise InputError(
                f"{type(self).__name__} takes one length: length_km=, length_m=, length_lnp=, "
                "length_hours= or length_days="
            )
        object.__setattr__(self, given[0], positive(given[0], getattr(self, given[0])))

    def __repr__(self) -> str:
        given = {field.name: getattr(self, field.name) for field in fields(self)}
        words = [f"{name}={value:g}" for name, value in given.items() if value is not None]
        return f"{type(self).__name__}({', '.join(words)})"

    def __call__(self, distance_km: ArrayLike) -> Floats:
        """The correlation at distances in km; one in time takes lags in its length's own unit.

        >>> Gaussian(length_km=100)([0, 100]).round(4)
        array([1.    , 0.6065])
        """
        length = self.length_hours or self.length_days or self.km
        return self.at(np.asarray(distance_km, dtype=np.float64) / length)[0]

    def localized(self, *, support_km: float) -> Correlation:
        """This correlation times a Gaspari-Cohn taper that ends at `support_km`.

        >>> SOAR(length_km=100).localized(support_km=500)([0, 500]).round(4)
        array([1., 0.])
        """
        support = positive("support_km", support_km)
        return Localized(length_km=self.km, inner=self, support_km=support)

    @abstractmethod
    def radial(self, u: Floats) -> Radial:
        """ρ and its first two derivatives with respect to u²/2, at u = r/L > 0."""

    def at(self, u: Floats) -> Radial:
        """`radial` anywhere. At u = 0 the second derivative only ever multiplies zero."""
        u = np.minimum(np.abs(u), 1e30)
        value, first, second = self.radial(np.maximum(u, _AT_ZERO))
        return np.where(u == 0, 1.0, value), first, np.where(u == 0, 0.0, second)

    @property
    def km(self) -> float:
        if self.length_km is not None:
            return self.length_km
        if self.length_m is not None:
            return self.length_m / 1000
        serves = "time= only" if self.length_lnp is None else "pressure levels only"
        raise InputError(f"{self!r} serves {serves}; here give length_km= or length_m=")

    @property
    def hours(self) -> float:
        if self.length_hours is not None:
            return self.length_hours
        if self.length_days is not None:
            return 24 * self.length_days
        raise InputError(f"{self!r} is no correlation in time; give length_hours= or length_days=")

    def vertical_length(self, kind: str) -> float:
        """In the coordinate of this kind of level: ln p, or m."""
        if self.length_lnp is None:
            return 1000 * self.km / (SCALE_HEIGHT_M if kind == "pressure" else 1)
        return require_pressure(self, kind, self.length_lnp)

    def between(self, separation: Floats, kind: str) -> Floats:
        return self.at(separation / self.vertical_length(kind))[0]

    @property
    def differentiable(self) -> bool:
        return True

    @property
    def reach(self) -> float:
        """The distance, in lengths, beyond which the correlation is zero to rounding."""
        return self.compact or _vanishing_point(self.unit_length)

    @property
    def unit_length(self) -> Correlation:
        """The same with a length of one, as a key for what does not depend on it."""
        lengths: dict = dict.fromkeys(_LENGTHS) | {"length_km": 1.0}
        return replace(self, **lengths)


@lru_cache(maxsize=64)
def _vanishing_point(shape: Correlation) -> float:
    far = 100.0
    while shape.at(np.array(far))[0] >= NEGLIGIBLE:  # a Matern's reach has no bound as ν nears 1
        far *= 2
    u = np.linspace(0, far, 5001)
    return float(u[np.argmax(shape.at(u)[0] < NEGLIGIBLE)])


_LENGTHS = ("length_km", "length_m", "length_lnp", "length_hours", "length_days")


def require_pressure(correlation: object, kind: str, length_lnp: float) -> float:
    if kind != "pressure":
        raise InputError(
            f"{correlation!r} needs pressure levels, not {kind}; give a correlation with length_m="
        )
    return length_lnp


class Gaussian(Correlation):
    """The correlation exp(−r²/2L²).

    It is the smoothest, so it is the first to make H B Hᵀ + R singular where reports are crowded
    and nearly perfect.

    Parameters
    ----------
    length_km, length_m, length_lnp, length_hours, length_days : float
        The length L; give one. One in ln p serves pressure levels, and the last two `time=`.

    Examples
    --------
    >>> import varoi
    >>> varoi.Gaussian(length_km=100)([0, 100, 200]).round(4)
    array([1.    , 0.6065, 0.1353])
    """

    def radial(self, u: Floats) -> Radial:
        value = np.exp(-0.5 * u * u)
        return value, -value, value


class SOAR(Correlation):
    """The second-order autoregressive correlation, (1 + r/L) exp(−r/L).

    Its tail is long, which makes products with B dearer; `localized` cuts it off.

    Parameters
    ----------
    length_km, length_m, length_lnp, length_hours, length_days : float
        The length L; give one. One in ln p serves pressure levels, and the last two `time=`.

    Examples
    --------
    >>> import varoi
    >>> varoi.SOAR(length_km=100)([0, 100, 200]).round(4)
    array([1.    , 0.7358, 0.406 ])
    """

    def radial(self, u: Floats) -> Radial:
        decay = np.exp(-u)
        return (1 + u) * decay, -decay, decay / u


class Exponential(Correlation):
    """The correlation exp(−r/L).

    It has a cusp at zero, so it cannot give winds: `Geostrophic` refuses it.

    Parameters
    ----------
    length_km, length_m, length_lnp, length_hours, length_days : float
        The length L; give one. One in ln p serves pressure levels, and the last two `time=`.

    Examples
    --------
    >>> import varoi
    >>> varoi.Exponential(length_km=100)([0, 100, 200]).round(4)
    array([1.    , 0.3679, 0.1353])
    """

    @property
    def differentiable(self) -> bool:
        return False

    def radial(self, u: Floats) -> Radial:
        decay = np.exp(-u)
        return decay, -decay / u, decay * (1 + u) / u**3


class Wendland(Correlation):
    """The correlation (1 − x)⁴(1 + 4x) with x = r/(√20 L): zero beyond 4.472 L.

    Being compact, it cannot take a length that varies (`length_factor`).

    Parameters
    ----------
    length_km, length_m, length_lnp, length_hours, length_days : float
        The length L; give one. One in ln p serves pressure levels, and the last two `time=`.

    Examples
    --------
    >>> import varoi
    >>> varoi.Wendland(length_km=100)([0, 100, 448]).round(4)
    array([1.    , 0.6883, 0.    ])
    """

    compact = math.sqrt(20)

    def radial(self, u: Floats) -> Radial:
        x = np.minimum(u / math.sqrt(20), 1.0)
        return (1 - x) ** 4 * (1 + 4 * x), -((1 - x) ** 3), 0.15 * (1 - x) ** 2 / x


class Spherical(Correlation):
    """The geostatistician's 1 − 1.5 x + 0.5 x³ with x = r/L: zero beyond its range L.

    It has a cusp at zero, so it cannot give winds, and being compact it cannot take a length that
    varies (`length_factor`).

    Parameters
    ----------
    length_km, length_m, length_lnp, length_hours, length_days : float
        The length L; give one. One in ln p serves pressure levels, and the last two `time=`.

    Examples
    --------
    >>> import varoi
    >>> varoi.Spherical(length_days=4)([0, 2, 4])
    array([1.    , 0.3125, 0.    ])
    """

    compact = 1.0

    @property
    def differentiable(self) -> bool:
        return False

    def radial(self, u: Floats) -> Radial:
        x = np.minimum(u, 1.0)
        bend = np.where(u < 1, 1.5 * (1 + x * x) / x**3, 0.0)
        return (1 - x) ** 2 * (1 + x / 2), 1.5 * (x - 1 / x), bend


class GaspariCohn(Correlation):
    """The fifth-order function of Gaspari and Cohn (1999): zero beyond √(40/3) L = 3.651 L.

    It is close to the Gaussian of the same L; their half-width is c = √(10/3) L. Being compact, it
    cannot take a length that varies (`length_factor`).

    Parameters
    ----------
    length_km, length_m, length_lnp, length_hours, length_days : float
        The length L; give one. One in ln p serves pressure levels, and the last two `time=`.

    Examples
    --------
    >>> import varoi
    >>> varoi.GaspariCohn(length_km=100)([0, 100, 366]).round(4)
    array([1.    , 0.6354, 0.    ])
    """

    compact = math.sqrt(40 / 3)

    def radial(self, u: Floats) -> Radial:
        x = np.minimum(u * math.sqrt(0.3), 2.0)
        near = (
            polyval(x, [1, 0, -5 / 3, 5 / 8, 1 / 2, -1 / 4]),
            polyval(x, [-10 / 3, 15 / 8, 2, -5 / 4]),
            polyval(x, [15 / 8, 4, -15 / 4]) / x,
        )
        z = np.maximum(x, 1.0)
        far = (  # factored, so that each falls to zero without cancelling
            (2 - z) ** 4 * polyval(z, [-1, 4, 2]) / (24 * z),
            (2 - z) ** 3 * polyval(z, [2, 3, -12, -10]) / (24 * z**3),
            (2 - z) ** 2 * polyval(z, [-4, -4, 7, 8, 10]) / (8 * z**5),
        )
        value, first, second = (np.where(x <= 1, *pair) for pair in zip(near, far, strict=True))
        return value, 0.3 * first, 0.09 * second


@dataclass(frozen=True, kw_only=True, repr=False)
class Matern(Correlation):
    """The correlation xᵛ Kᵥ(x), scaled to 1 at zero.

    For ν > 1, x = √(2ν − 2) r/L and L is the curvature length. A rougher one has no curvature and
    cannot give winds, and x = r/L.

    Parameters
    ----------
    length_km, length_m, length_lnp, length_hours, length_days : float
        The length L; give one. One in ln p serves pressure levels, and the last two `time=`.
    smoothness : float
        ν, from 0.25 to 30. 0.5 is `Exponential` and 1.5 is `SOAR`.

    Examples
    --------
    >>> import varoi
    >>> varoi.Matern(length_km=100, smoothness=0.5)([0, 100, 200]).round(4)  # exp(−r/L)
    array([1.    , 0.3679, 0.1353])
    """

    smoothness: float = 2.5

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 0.25 <= positive("smoothness", self.smoothness) <= 30:
            raise InputError(
                f"smoothness must lie between 0.25 and 30, not {self.smoothness:g}; "
                "for a smoother field use Gaussian"
            )

    @property
    def differentiable(self) -> bool:
        return self.smoothness > 1

    def radial(self, u: Floats) -> Radial:
        order = self.smoothness
        rate = 2 * (order - 1) if order > 1 else 1.0
        x = u * math.sqrt(rate)
        norm = 2 ** (1 - order) / math.gamma(order)
        value, first, second = (norm * _bessel_power(order - k, x) for k in range(3))
        if order > 1:  # near ν = 1 the slope reaches its limit only far below any float
            first = np.where(u <= _AT_ZERO, 1 / rate, first)
        return value, -rate * first, rate**2 * second


def _bessel_power(order: float, x: Floats) -> Floats:
    """xᵛ Kᵥ(x). For a high order Kᵥ overflows where the product is still flat."""
    x = np.clip(x, 1e-8 if order > 2 else 0.0, 1e3)
    return x**order * special.kv(order, x)


@dataclass(frozen=True, kw_only=True, repr=False)
class Localized(Correlation):
    """What `Correlation.localized` returns."""

    inner: Correlation
    support_km: float

    def __repr__(self) -> str:
        return f"{self.inner!r}.localized(support_km={self.support_km:g})"

    @property
    def differentiable(self) -> bool:
        return self.inner.differentiable

    @property
    def reach(self) -> float:
        return min(self.support_km / self.km, self.inner.reach)

    @property
    def unit_length(self) -> Correlation:
        return Localized(
            length_km=1.0, inner=self.inner.unit_length, support_km=self.support_km / self.km
        )

    def radial(self, u: Floats) -> Radial:
        ratio = math.sqrt(40 / 3) * self.km / self.support_km
        value, first, second = self.inner.radial(u)
        taper, slope, bend = GaspariCohn(length_km=1).radial(u * ratio)
        slope, bend = slope * ratio**2, bend * ratio**4
        return (
            value * taper,
            first * taper + value * slope,
            second * taper + 2 * first * slope + value * bend,
        )
