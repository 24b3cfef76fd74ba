"""Models of B, as users write them."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, fields, replace
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from varoi.arrays import Floats
from varoi.covariance.anisotropy import Distortion
from varoi.covariance.correlations import Correlation, Gaussian, Localized
from varoi.covariance.kernel import Ground, Kernel
from varoi.covariance.temporal import check_time, time_correlations
from varoi.covariance.terms import Part, Term
from varoi.covariance.vertical import LogPressure, check_vertical, level_correlations
from varoi.errors import InputError, listed, number, positive, share
from varoi.grids.state import Field, State

if TYPE_CHECKING:
    from _typeshed import DataclassInstance

Sigma: TypeAlias = ArrayLike | Mapping[float, float] | Mapping[int, float]  # a dict is by level


class Domain(Protocol):
    """What a model may ask of the inputs."""

    def align(self, value: Sigma, field: Field, what: str) -> Floats:
        """A user's number, profile or field as an array that broadcasts to (layer, node)."""

    def deviation(self, sigma: Sigma, name: str, field: Field) -> Floats:
        """A user's σ, likewise."""

    def ground(self, name: str) -> Floats:
        """The "elevation" in m, or the "land" fraction, by node."""

    def to_earth(self, vector: Floats) -> None:
        """Turn the grid-relative winds of a state vector, in place."""


class Model(ABC):
    """A covariance model. Models add with `+`, and `*` scales the covariance (not σ)."""

    __array_ufunc__ = None  # so that numpy's scalars leave `*` to us

    @property
    def own_variables(self) -> tuple[str, ...]:
        """The variables that the model itself names and couples."""
        return ()

    @property
    def takes_any_variable(self) -> bool:
        return not self.own_variables

    @property
    def knows_the_ground(self) -> bool:
        models = (model for _, model in self.weighted)
        return any(getattr(m, "elevation", None) or getattr(m, "land_contrast", 0) for m in models)

    @property
    def spans_times(self) -> bool:
        """Whether it links the errors of different times, which then make one problem."""
        return getattr(self, "time", None) is not None

    @abstractmethod
    def terms(self, state: State, names: Sequence[str], domain: Domain) -> list[Term]:
        """B for each of `names`, or for the model's own variables."""

    @property
    def weighted(self) -> tuple[tuple[float, Model], ...]:
        return ((1.0, self),)

    def __add__(self, other: Model) -> Model:
        if not isinstance(other, Model):
            return NotImplemented
        return Sum(self.weighted + other.weighted)

    def __radd__(self, other: int) -> Model:
        return self if isinstance(other, int) and other == 0 else NotImplemented  # for `sum`

    def __mul__(self, factor: float) -> Model:
        factor = positive("a covariance's factor", factor)
        return Sum(tuple((factor * weight, model) for weight, model in self.weighted))

    __rmul__ = __mul__


# A key is a variable's name or a tuple of names; no other key type admits every such dict.
CovarianceLike: TypeAlias = Model | Mapping[Any, Model]


@dataclass(frozen=True, eq=False, repr=False)
class Sum(Model):
    """What `+` and `*` return."""

    summands: tuple[tuple[float, Model], ...]

    def __repr__(self) -> str:
        return " + ".join(f"{m!r}" if w == 1 else f"{w:g} * {m!r}" for w, m in self.summands)

    @property
    def weighted(self) -> tuple[tuple[float, Model], ...]:
        return self.summands

    @property
    def own_variables(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(n for _, model in self.summands for n in model.own_variables))

    @property
    def takes_any_variable(self) -> bool:
        return any(model.takes_any_variable for _, model in self.summands)

    @property
    def spans_times(self) -> bool:
        return any(model.spans_times for _, model in self.summands)

    def terms(self, state: State, names: Sequence[str], domain: Domain) -> list[Term]:
        return [
            term.scaled(weight)
            for weight, model in self.summands
            for term in model.terms(state, names, domain)
        ]


@dataclass(frozen=True, eq=False, repr=False)
class Covariance(Model):
    """B = D½ C D½ for one variable, with C a horizontal times a vertical correlation.

    Models add with `+`, and `*` scales the covariance (not σ).

    Parameters
    ----------
    sigma : float, array, DataArray or dict
        The background error's standard deviation in the field's units: a number, a field, or a
        value for each level. It must not be missing where the background has a value.
    horizontal : correlation
        Such as `GaspariCohn(length_km=150)`.
    vertical : correlation or LogPressure, optional
        Without it, levels are independent.
    elevation : correlation, optional
        In the difference of ground height, such as `Gaussian(length_m=400)`.
    land_contrast : float
        The share of the correlation that is lost between land and sea.
    aspect, bearing : float
        The length is `aspect` times longer along `bearing` (degrees from north) than across it.
    length_factor : array or DataArray, optional
        A positive field that multiplies the length. A compact or localised correlation is refused
        with it, since B need not then be positive definite.
    time : correlation, optional
        Such as `Exponential(length_hours=24)`. The background's times are then one problem.
        Without it, times are independent.

    Examples
    --------
    With σ_b = 2 and σ_o = 1, the analysis goes 4/5 of the way to a report.

    >>> import pandas as pd, xarray as xr, varoi
    >>> background = xr.DataArray(280.0, [("lat", [44, 45, 46]), ("lon", [4, 5, 6])], name="t")
    >>> reports = pd.DataFrame({"lat": [45], "lon": [5], "t": [282.0]})
    >>> model = varoi.Covariance(sigma=2.0, horizontal=varoi.GaspariCohn(length_km=150))
    >>> model
    Covariance(sigma=2, horizontal=GaspariCohn(length_km=150))
    >>> result = varoi.analyze(background, reports, model, observation_error=1)
    >>> round(result.analysis["t"].sel(lat=45, lon=5).item(), 3)
    281.6
    """

    sigma: Sigma
    horizontal: Correlation
    vertical: Correlation | LogPressure | None = None
    elevation: Correlation | None = None
    _: KW_ONLY
    land_contrast: float = 0.0
    aspect: float = 1.0
    bearing: float = 90.0
    length_factor: ArrayLike | None = None
    time: Correlation | None = None

    def __post_init__(self) -> None:
        check_sigma("sigma", self.sigma)
        check_horizontal(self.horizontal)
        check_vertical(self.vertical)
        check_time(self.time)
        if self.elevation is not None:
            check_horizontal(self.elevation, "elevation")
        share("land_contrast", self.land_contrast)
        positive("aspect", self.aspect)
        number("bearing", self.bearing)
        if self.length_factor is not None:
            check_sigma("length_factor", self.length_factor)
            if self.horizontal.compact or isinstance(self.horizontal, Localized):
                raise InputError(
                    "with a length that varies, a compact correlation need not be positive "
                    "definite; use Gaussian, SOAR, Matern or Exponential"
                )

    def __repr__(self) -> str:
        return as_call(self)

    def terms(self, state: State, names: Sequence[str], domain: Domain) -> list[Term]:
        return [
            Term(
                self._kernel(state, field, domain),
                level_correlations(self.vertical, field),
                (Part(field, domain.deviation(self.sigma, "sigma", field)),),
                temporal=time_correlations(self.time, state.times),
            )
            for field in (state.fields[name] for name in names)
        ]

    def _kernel(self, state: State, field: Field, domain: Domain) -> Kernel:
        horizontal, stretch, elevation, land = self.horizontal, None, None, None
        if self.length_factor is not None:
            factors = domain.align(self.length_factor, field, "length_factor")
            unmasked = ~np.isnan(field.of(state.background)).all(axis=0)
            at_cells = np.broadcast_to(factors[0], len(unmasked))[unmasked]
            if len(factors) > 1 or not (at_cells > 0).all():
                raise InputError("length_factor must be one positive field for all levels")
            longest = float(np.nanmax(factors))
            horizontal = replace(horizontal, length_km=horizontal.km * longest, length_m=None)
            stretch = np.where(unmasked, factors[0] / longest, 1.0)
        if self.elevation is not None:
            elevation = self.elevation, domain.ground("elevation") / 1000
        if self.land_contrast:  # a Gaussian in the land fraction
            length = (-2 * math.log(max(1 - self.land_contrast, 1e-12))) ** -0.5
            land = Gaussian(length_km=length), domain.ground("land")
        distortion = Distortion(state.grid, self.aspect, self.bearing) if self.aspect != 1 else None
        ground = (
            Ground(stretch, elevation, land) if elevation or land or stretch is not None else None
        )
        return Kernel(state.grid, horizontal, False, distortion, ground)


def check_sigma(name: str, sigma: Sigma) -> None:
    if isinstance(sigma, xr.Dataset):
        raise InputError(f"{name} is a Dataset; pick one of its variables: {listed(sigma)}")
    if isinstance(sigma, Mapping):
        for level, value in sigma.items():
            positive(f"{name} at level {level}", value, or_zero=True)
        return
    if np.ndim(sigma) == 0:
        positive(name, sigma, or_zero=True)
        return
    try:
        values = np.ma.filled(np.ma.asarray(sigma, dtype=np.float64), np.nan)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a number or a field of numbers") from None
    if (wrong := values[(values < 0) | np.isinf(values)]).size:
        raise InputError(f"{name} must be finite and not negative, but it holds {wrong[0]:g}")


def check_horizontal(horizontal: object, name: str = "horizontal") -> None:
    if not isinstance(horizontal, Correlation):
        raise InputError(
            f"{name} must be a correlation such as GaspariCohn(length_km=150), not {horizontal!r}"
        )
    horizontal.km  # noqa: B018  (refuses a length in ln p)


def as_call(model: DataclassInstance) -> str:
    """A dataclass model as the call that makes it, without its defaults."""
    words = []
    for field in fields(model):
        name, value = field.name, getattr(model, field.name)
        if isinstance(value, int | float) and not isinstance(value, bool):
            text = f"{value:.6g}"
        elif hasattr(value, "shape") and value.shape:
            text = f"<field {' × '.join(map(str, value.shape))}>"
        else:
            text = repr(value)
        if not (isinstance(value, int | float | str | None) and value == field.default):
            words.append(f"{name}={text}")
    return f"{type(model).__name__}({', '.join(words)})"
