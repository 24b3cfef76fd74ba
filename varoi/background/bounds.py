"""The range that a variable must keep to: as the user gives it, or as it is known."""

from collections.abc import Mapping
from typing import TypeAlias, cast

import numpy as np
import xarray as xr

from varoi.arrays import Flags, Floats
from varoi.background.missing import valid_range
from varoi.errors import InputError, choices
from varoi.grids.state import Field
from varoi.quantities import Quantity

Bounds: TypeAlias = tuple[float, float]  # an open end is infinite
OPEN: Bounds = (-np.inf, np.inf)
_ROUND_OFF = 1e-3  # of a field's size: packing and de-accumulation leave as much
_NOTHING = 1e-15  # the round-off of a field that is zero everywhere


def for_variables(option: str, given: object, names: list[str]) -> dict[str, object]:
    """An option's entry for each variable that has one."""
    entries = given if isinstance(given, Mapping) else dict.fromkeys(names, given)
    for name in entries:
        if name not in names:
            raise InputError(
                f"{option} names {name!r}, which is not analysed; {choices(name, names)}"
            )
    return {name: entry for name, entry in entries.items() if entry is not None}


def given_bounds(given: object, names: list[str]) -> dict[str, Bounds]:
    return cast(dict[str, Bounds], for_variables("bounds", given, names))


def extent(*arrays: Floats) -> Bounds:
    """The least and the greatest value, or (inf, −inf) if there is none."""
    return (
        min(float(np.fmin.reduce(each, axis=None, initial=np.inf)) for each in arrays),
        max(float(np.fmax.reduce(each, axis=None, initial=-np.inf)) for each in arrays),
    )


def round_off(*arrays: Floats) -> float:
    """How far these values may pass a bound and still be taken as at it."""
    low, high = extent(*arrays)
    return max(_ROUND_OFF * (high - low), _NOTHING)


def beyond(values: Floats, bounds: Bounds, slack: float = 0.0) -> Flags:
    return (values < bounds[0] - slack) | (values > bounds[1] + slack)


def in_words(bounds: Bounds) -> str:
    low, high = bounds
    if np.isinf(high):
        return f"below {low:g}"
    return f"above {high:g}" if np.isinf(low) else f"outside {low:g} to {high:g}"


def as_typed(bounds: Bounds) -> str:
    return f"({', '.join(f'{end:g}' if np.isfinite(end) else 'None' for end in bounds)})"


def known_range(field: Field, array: xr.DataArray, background: Floats) -> Bounds:
    """By its valid range and by what it measures. An end that the background passes is no end."""
    ranges = [valid_range(array), Quantity(field.name, field.units or "", field.attrs).possible]
    if all(each == OPEN for each in ranges):
        return OPEN
    (least, most), slack = extent(background), round_off(background)
    return (
        max((low for low, _ in ranges if least >= low - slack), default=-np.inf),
        min((high for _, high in ranges if most <= high + slack), default=np.inf),
    )
