"""Analyse a bounded field, such as rain, through a transform."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, replace

import numpy as np
from scipy import special

from varoi.arrays import Floats
from varoi.errors import InputError, choices, positive, share

_NAMED = {"log": 0.0, "sqrt": 0.5}


@dataclass(frozen=True)
class BoxCox:
    """Analyse ((x + `shift`)^`power` − 1) / `power`, or the logarithm for a power of 0.

    σ_b and σ_o are then in transformed units, and the analysis is the median, never below zero.
    Negative values are refused.

    Parameters
    ----------
    power : float
        From 0 to 1.
    shift : float, optional
        The logarithm of a field with zeros needs one: by default 1% of the mean positive report.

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


def settled(transform: BoxCox, name: str, background: Floats, reports: Floats) -> BoxCox:
    """With the shift settled, once the values are known to suit."""
    lowest = min(np.nanmin(values, initial=np.inf) for values in (background, reports))
    if lowest < 0:
        raise InputError(
            f"{name} goes down to {lowest:g}, but a transform needs zero or more; clip it"
        )
    shift = transform.shift
    if shift is None:
        wet = reports[reports > 0]
        wet = wet if len(wet) else np.append(background[background > 0], 1)
        shift = 0.01 * float(wet.mean()) if transform.power == lowest == 0 else 0.0
    if transform.power == 0 and lowest + shift == 0:
        raise InputError(f"{name} holds zeros, whose logarithm is infinite; give a shift")
    return replace(transform, shift=shift)


def forward(transform: BoxCox, values: Floats) -> Floats:
    return special.boxcox(values + (transform.shift or 0.0), transform.power)


def log_slope(transform: BoxCox, values: Floats) -> Floats:
    """The logarithm of `forward`'s derivative. Where that is infinite, as for the square root of
    zero, it is taken at the least value that has one."""
    shifted = np.abs(values) + (transform.shift or 0.0)
    least = shifted[shifted > 0].min() if shifted.any() else 1.0
    return (transform.power - 1) * np.log(np.maximum(shifted, least))


def backward(transform: BoxCox, values: Floats) -> Floats:
    values = np.maximum(values, forward(transform, np.zeros(1)))
    return np.maximum(special.inv_boxcox(values, transform.power) - (transform.shift or 0.0), 0)


def by_variable(transform: object, names: list[str]) -> dict[str, BoxCox]:
    """The user's `transform`: "log", "sqrt" or a `BoxCox`, or a dict of those by variable."""
    given = transform if isinstance(transform, Mapping) else dict.fromkeys(names, transform)
    chosen = {}
    for name, each in given.items():
        if name not in names:
            raise InputError(
                f"transform names {name!r}, which is not analysed; {choices(name, names)}"
            )
        if isinstance(each, str) and each in _NAMED:
            each = BoxCox(_NAMED[each])
        if not isinstance(each, BoxCox | None):
            raise InputError(f"a transform is 'log', 'sqrt' or a varoi.BoxCox, not {each!r}")
        if each:
            chosen[name] = each
    return chosen
