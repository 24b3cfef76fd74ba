"""Analyse a bounded field, such as rain, through a transform."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import TypeAlias

import numpy as np
from scipy import special

from varoi.arrays import Floats
from varoi.background.bounds import Bounds, for_variables
from varoi.errors import InputError, positive, share

_NAMED = {"log": 0.0, "sqrt": 0.5}
_MARGIN = 0.01  # of the range, at each end of a logit


@dataclass(frozen=True)
class BoxCox:
    """Analyse ((x + `shift`)^`power` − 1) / `power`, or the logarithm for a power of 0.

    σ_b and σ_o are then in transformed units, and the analysis is the median, never below zero.
    Negative values are refused, beyond round-off.

    Parameters
    ----------
    power : float
        From 0 to 1.
    shift : float, optional
        The logarithm of a field with zeros needs one. By default it is 1% of the mean positive
        report, doubled until no report on a dry cell can make an extreme of the rain beside it.

    Examples
    --------
    Halfway from 1 mm to 9 mm in the square root is 4 mm.

    >>> import pandas as pd, xarray as xr, varoi
    >>> background = xr.DataArray(1.0, [("lat", [44, 45, 46]), ("lon", [4, 5, 6])], name="rain")
    >>> reports = pd.DataFrame({"lat": [45], "lon": [5], "rain": [9.0]})
    >>> model = varoi.Covariance(2, varoi.Gaussian(length_km=100))
    >>> root = varoi.BoxCox(0.5)
    >>> result = varoi.analyze(background, reports, model, observation_error=2, transform=root)
    >>> round(result.analysis["rain"].sel(lat=45, lon=5).item(), 3)
    4.0
    """

    power: float = 0.0
    _: KW_ONLY
    shift: float | None = None

    def __post_init__(self) -> None:
        share("power", self.power)
        if self.shift is not None:
            positive("shift", self.shift, or_zero=True)


@dataclass(frozen=True)
class Logit:
    """Analyse ln((x − low) / (high − x)). Near a bound it goes on along its tangent, so that a
    value at the bound is finite and comes back as it was."""

    low: float
    high: float


Transform: TypeAlias = BoxCox | Logit


def range_of(transform: Transform) -> Bounds:
    return (transform.low, transform.high) if isinstance(transform, Logit) else (0.0, np.inf)


def _shares(transform: Logit, values: Floats) -> tuple[Floats, Floats]:
    """Of the way from one bound to the other; and the same, kept out of the margins."""
    shares = (values - transform.low) / (transform.high - transform.low)
    return shares, np.clip(shares, _MARGIN, 1 - _MARGIN)


def forward(transform: Transform, values: Floats) -> Floats:
    """A value beyond the transform's range counts as at its end."""
    values = np.clip(values, *range_of(transform))
    if isinstance(transform, Logit):
        shares, inner = _shares(transform, values)
        return special.logit(inner) + (shares - inner) / (inner * (1 - inner))
    return special.boxcox(values + (transform.shift or 0.0), transform.power)


def backward(transform: Transform, values: Floats) -> Floats:
    (low, high), (first, last) = range_of(transform), ends(transform)
    if isinstance(transform, Logit):
        inner = np.clip(values, *special.logit([_MARGIN, 1 - _MARGIN]))
        shares = special.expit(inner) + (values - inner) * _MARGIN * (1 - _MARGIN)
        plain = low + (high - low) * shares
    else:
        plain = special.inv_boxcox(np.maximum(values, first), transform.power)
        plain = plain - (transform.shift or 0.0)
    return np.where(values <= first, low, np.where(values >= last, high, np.clip(plain, low, high)))


def half_range(transform: Transform, centre: float, sigma: float) -> float:
    """An error in the field's units."""
    return float(np.ptp(backward(transform, np.array([centre - sigma, centre + sigma])))) / 2


def ends(transform: Transform) -> Floats:
    """Its range, transformed."""
    return forward(transform, np.array(range_of(transform)))


def log_slope(transform: Transform, values: Floats) -> Floats:
    """The logarithm of `forward`'s derivative. Where that is infinite, as for the square root of
    zero, it is taken at the least value that has one."""
    if isinstance(transform, Logit):
        inner = _shares(transform, values)[1]
        return -np.log(inner * (1 - inner) * (transform.high - transform.low))
    shifted = np.maximum(values, 0) + (transform.shift or 0.0)
    least = shifted[shifted > 0].min() if (shifted > 0).any() else 1.0
    return (transform.power - 1) * np.log(np.maximum(shifted, least))


def transformed_errors(transform: Transform, values: Floats, errors: Floats) -> Floats:
    """Standard deviations in the field's units, by the slope at the value, or near a bound by that
    at half an error from it."""
    low, high = range_of(transform)
    inside = np.clip(values, low + errors / 2, high - errors / 2)
    return errors * np.exp(log_slope(transform, inside))


def by_variable(
    transform: object, names: list[str], bounds: Mapping[str, Bounds]
) -> dict[str, Transform]:
    """The user's `transform`: a name or a `BoxCox`, or a dict of those by variable."""
    chosen: dict[str, Transform] = {}
    for name, each in for_variables("transform", transform, names).items():
        if isinstance(each, str) and each == "logit":
            if not np.isfinite(bounds.get(name, np.inf)).all():
                raise InputError(
                    f"the logit of {name} needs both its bounds, as in bounds=(0, 1) or (0, 100)"
                )
            chosen[name] = Logit(*bounds[name])
        elif isinstance(each, str) and each in _NAMED:
            chosen[name] = BoxCox(_NAMED[each])
        elif isinstance(each, BoxCox):
            chosen[name] = each
        elif each is not False:
            raise InputError(
                f"a transform is 'log', 'sqrt', 'logit' or a varoi.BoxCox, not {each!r}"
            )
    return chosen
