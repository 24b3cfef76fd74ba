"""Units as files spell them, converted by pint."""

import re
from functools import cache
from typing import TYPE_CHECKING, NamedTuple

from varoi.errors import InputError

if TYPE_CHECKING:
    from pint import Unit, UnitRegistry

GRAVITY = 9.80665  # m s⁻²

# Spellings that pint lacks or reads otherwise (to it C is a coulomb and mb a millibarn).
_SPELLINGS = {
    "degC": r"(deg(rees?)?|[°º])?[ _.]?(c|celsius|centigrade)|℃",
    "degF": r"(deg(rees?)?|[°º])?[ _.]?(f|fahrenheit)",
    "K": r"(deg(rees?)?|[°º])?[ _.]?(k|kelvins?)",
    "degree": r"deg(rees?)?([ _]?(true|t))?|[°º]",
    "hPa": r"hpa|mb|mbars?|millibars?|hectopascals?",
    "Pa": r"pa|pascals?",
    "m": r"m|gpm|met(er|re)s?|geopotential[ _]met(er|re)s?",
    "km": r"km|kilomet(er|re)s?",
    "knot": r"kts?|kn|knots?",
    "km/hour": r"kph|kmh|km/h",
    "m/s": r"m/s|mps|ms-1|m/sec",
    "dBZ": r"dbze?",
    "permille": r"psu|ppt|pss-78|1e-3|0\.001",
    "dimensionless": r"1|-|unitless|none|fraction|\(0 ?- ?1\)",
}
# The commonest cases, which spare a command the time that pint takes to start.
_FACTORS = {("hPa", "Pa"): 100.0, ("km", "m"): 1000.0, ("m", "km"): 1e-3}


class Conversion(NamedTuple):
    """target = scale × source + offset. Errors and other differences take the scale alone."""

    scale: float = 1.0
    offset: float = 0.0


def canonical(unit: str) -> str:
    """A unit as pint spells it.

    >>> canonical("DEG C"), canonical("m s-1"), canonical("m**2 s**-2")
    ('degC', 'm s**-1', 'm**2 s**-2')
    """
    unit = unit.strip()
    for name, pattern in _SPELLINGS.items():
        if re.fullmatch(pattern, unit, re.IGNORECASE):
            return name
    unit = re.sub(r"(?<=[A-Za-z\d])\.(?=[A-Za-z])", " ", unit)
    return re.sub(r"(?<=[A-Za-z])\^?(-?\d+)", r"**\1", unit)


def conversion(source: str, target: str, what: str) -> Conversion:
    """How to turn `what` from one unit into another. Geopotential and height convert too."""
    found = find_conversion(source, target)
    if found is None:
        unknown = [unit for unit in (source, target) if _parse(canonical(unit)) is None]
        cause = (
            f"the unit {unknown[0]!r} is unknown" if unknown else "they measure different things"
        )
        raise InputError(
            f"cannot convert {what} from {source!r} to {target!r}: {cause}; correct the label"
        )
    return found


@cache
def find_conversion(source: str, target: str) -> Conversion | None:
    source, target = canonical(source), canonical(target)
    if source == target:
        return Conversion()
    if (source, target) in _FACTORS:
        return Conversion(_FACTORS[source, target])
    start, end = _parse(source), _parse(target)
    if start is None or end is None:
        return None
    quantity = _registry().Quantity
    if start.dimensionality == end.dimensionality:
        zero, one = quantity(0.0, start), quantity(1.0, start)
        step = (one - zero).to((quantity(1.0, end) - quantity(0.0, end)).units)
        return Conversion(float(step.magnitude), float(zero.to(end).magnitude))
    for bridge, size, measure in (("m/s**2", GRAVITY, "m"), ("kg/m**3", 1000.0, "m")):
        # A height stands for a geopotential, and a depth of water for its mass on an area.
        for power, length in ((1, start), (-1, end)):
            bridged = start * _registry().parse_units(bridge) ** power
            if bridged.dimensionality == end.dimensionality and length.is_compatible_with(measure):
                return Conversion(float(quantity(size**power, bridged).to(end).magnitude))
    return None


def _parse(unit: str) -> "Unit | None":
    try:
        return _registry().parse_units(unit)
    except Exception:  # pint's parser raises many kinds, its tokenizer's among them
        return None


@cache
def _registry() -> "UnitRegistry":
    import pint  # slow to start, and most runs never need it

    return pint.UnitRegistry()
