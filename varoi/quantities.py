"""What is measured decides what its unit means."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from varoi.errors import InputError
from varoi.units import WATER_EQUIVALENT, canonical, conversion, find_conversion, spelled

DRY_AIR = 28.9647  # g/mol, as are the gases
_GASES = {
    "carbon dioxide|x?co2": 44.0095,
    "carbon monoxide|x?co": 28.0101,
    "methane|x?ch4": 16.0425,
    "ozone|g?o3|o3mr": 47.9982,
    "nitrogen dioxide|no2": 46.0055,
    "nitrogen monoxide|nitric oxide|^no(?= \\|)": 30.0061,
    "nitrous oxide|n2o": 44.0128,
    "sul(f|ph)ur dioxide|so2": 64.064,
    "sul(f|ph)ur hexafluoride|sf6": 146.055,
    "ammonia|nh3": 17.0305,
    "formaldehyde|hcho|ch2o": 30.026,
    "nitric acid|hno3": 63.0128,
    "water vapou?r|h2o|specific humidity|humidity mixing ratio|qvapor": 18.0153,
}
_MOLE_UNIT = r"pp[mbt]v|\w*mol \w*mol\*\*-1"
_MASS_UNIT = r"pp[mbt][wm]|([kmunp]?g|\w*grams?) ([km]?g|\w*grams?)\*\*-1"
_BY_MOLE = r"(mole|molar|volume) (fraction|mixing ratio)|vmr"
_BY_MASS = r"mass (fraction|mixing ratio)|mmr|specific humidity"
_SPECIFIC = r"specific humidity|huss?|spfh"
_MIXING = r"(humidity|vapou?r) mixing ratio|^mixing ?ratio|mixr|qvapor"
_SNOW_DEPTH = r"snow ?(depth|height|thickness)|(depth|height) of snow|sde|snwd|snowh|snod"
_SNOW_WATER = rf"{WATER_EQUIVALENT}|snow amount|snw|wesd|weasd|wteq"
_DIFFERENCE = (
    r"\w*anomal(y|ies)|\w*anom|ssta|dtr|differences?|departures?|increments?|depression|"
    r"standard (error|deviation)|uncertainty|(diurnal|daily) (\w+ )?range|"
    r"(error|bias|change|diff|spread|std)(?= \|)|^change in"
)
_SIGNED = rf"{_DIFFERENCE}|tendency|trend|index|minus|net|log\w*|ln|divergence|db[zr]?"
_RAIN = r"rain(fall|c|nc|rate)?|precip(itation)?|snowfall|prcp|prate|apcp|qpe|^(pr|tp|rr)(?= \|)"
_SHARES = (
    r"area fraction|(ice|cloud|snow) (cover|fraction|concentration)|relative humidity|albedo|"
    r"^(siconc|sic|aice|icec|tcc|clt|rh|rh2m?|hurs?)(?= \|)"
)
_WHOLES = {"dimensionless": 1.0, "percent": 100.0, "okta": 8.0}
_AMOUNTS = (
    rf"{_SNOW_DEPTH}|{_SNOW_WATER}|{_SPECIFIC}|concentration|salinity|wind speed|wave height|"
    r"ice thickness|optical (depth|thickness)|visibility|soil moisture|chlorophyll|pm ?(10|2 ?5)"
)


@dataclass(frozen=True)
class Quantity:
    """One side of a conversion: a column of reports, or a variable of the background."""

    name: str
    unit: str
    attrs: Mapping[str, object] = field(default_factory=dict)

    def says(self, pattern: str) -> bool:
        """Whether its name, standard name or long name has these whole words."""
        # What follows "from" or "with" tells how it was made, not what it is.
        long_name = re.split(r"(?i) (?:from|with|using|plus) ", self.attribute("long_name"))[0]
        names = (self.name, self.attribute("standard_name"), long_name, "")
        text = " | ".join(re.sub(r"[\W_]+", " ", name[:200]).strip().lower() for name in names)
        return re.search(rf"\b({pattern})\b", text) is not None

    def attribute(self, name: str) -> str:
        return str(self.attrs.get(name, ""))

    def is_in(self, pattern: str) -> bool:
        found = spelled(self.unit)
        return found is not None and re.fullmatch(pattern, found.words) is not None

    def converts_to(self, unit: str) -> bool:
        return find_conversion(self.unit, unit) is not None

    @property
    def is_direction(self) -> bool:
        named = self.says(r"direction|wdir|mwd|winddir|dir|drct|wd|dd")
        angle = not self.unit or re.match(r"(?i)deg(?!(rees?)?[ _]?[cfk]\b)|°$|rad", self.unit)
        return named and bool(angle) and not self.says("spread|width|deviation|difference|error")

    @property
    def is_rain(self) -> bool:
        """An amount or a rate of precipitation."""
        water = not self.unit or self.is_in(r"([mc]?m|in(ch(es)?)?|(k?g|l) c?m\*\*-2)( \w+\*\*-1)?")
        return self.says(_RAIN) and water and not self.says(_SIGNED)

    @property
    def possible(self) -> tuple[float, float]:
        """The least and the greatest value that it can have, as far as its names tell."""
        if self.says(f"{_SIGNED}|flux|[uv]|(east|north)ward") and not self.is_rain:
            return -math.inf, math.inf
        if self.says(_SHARES):
            return 0.0, _WHOLES.get(canonical(self.unit), math.inf) if self.unit else math.inf
        amount = self.is_rain or self.says(f"{_AMOUNTS}|{_MIXING}|{_BY_MOLE}|{_BY_MASS}")
        return 0.0 if amount else -math.inf, math.inf


class Change(NamedTuple):
    """target = scale × source / (1 + bend × source) + offset, and why if it is not plain."""

    scale: float = 1.0
    offset: float = 0.0
    reason: str = ""
    bend: float = 0.0  # only between a mixing ratio and specific humidity

    def __str__(self) -> str:
        steps = [f"× {self.scale:.6g}"] if abs(self.scale - 1) > 1e-12 else []
        steps += [f"{'+' if self.offset > 0 else '−'} {abs(self.offset):.6g}"] * bool(self.offset)
        return (" ".join(steps) or "the same number") + (f" ({self.reason})" if self.reason else "")


def change(source: Quantity, target: Quantity, what: str) -> Change:
    """How to turn `what` from one into the other.

    >>> print(change(Quantity("sst_anomaly", "degF"), Quantity("ssta", "K"), "it"))
    × 0.555556 (a difference takes no offset)
    """
    for words, units, rule in _MEANINGS:
        if any(side.says(words) or side.is_in(units) for side in (source, target)):
            found = rule(source, target)
            if isinstance(found, str):
                raise InputError(
                    f"cannot convert {what} from {source.unit!r} to {target.unit!r}: {found}"
                )
            if found is not None:
                return found
    return Change(*conversion(source.unit, target.unit, what))


# A rule gives the change, or the reason why there is none, or None to leave it to the next.
Verdict = Change | str | None


def _salinity(source: Quantity, target: Quantity) -> Verdict:
    start, end = (
        "psu" if canonical(s.unit) == "dimensionless" else s.unit for s in (source, target)
    )
    found = find_conversion(start, end)
    return found and Change(found.scale, reason="salinity is in parts per thousand")


def _humidity(source: Quantity, target: Quantity) -> Verdict:
    for sign, (mixing, specific) in ((1, (source, target)), (-1, (target, source))):
        pure = not mixing.says(_SPECIFIC) and not specific.says(_MIXING)
        if pure and mixing.says(_MIXING) and specific.says(_SPECIFIC):
            size, end = find_conversion(source.unit, "1"), find_conversion(target.unit, "1")
            if size and end and _basis(mixing) != "mole":
                reason = "q = w / (1 + w) for a mixing ratio w"
                return Change(size.scale / end.scale, 0.0, reason, sign * size.scale)
    return None


def _basis(side: Quantity) -> str | None:
    """Whether a fraction is by mole or by mass, if it says."""
    if side.is_in(_MOLE_UNIT) or side.is_in(_MASS_UNIT):
        return "mole" if side.is_in(_MOLE_UNIT) else "mass"
    return "mole" if side.says(_BY_MOLE) else "mass" if side.says(_BY_MASS) else None


def _fraction(source: Quantity, target: Quantity) -> Verdict:
    sides = (source, target)
    masses = {mass for gas, mass in _GASES.items() if source.says(gas) or target.says(gas)}
    trace = masses or any(s.is_in(f"{_MOLE_UNIT}|pp[mb]") or s.says(_BY_MOLE) for s in sides)
    start, end = ("pptv" if trace and s.is_in("ppt") else s.unit for s in sides)
    if (found := find_conversion(start, end)) is None:
        for fraction, other in (sides, sides[::-1]):
            if fraction.converts_to("1") and any(map(other.converts_to, ("g/m3", "mol/m3"))):
                return (
                    "a concentration and a fraction differ by the density of the air or water at "
                    "each report; convert the reports first (for a gas, µg/m³ = ppb × molar mass "
                    "× p / (8314 T), with p in Pa and T in K)"
                )
        return None
    # Parts per million are by volume in air, and by mass in soil and water.
    in_matter = not masses and any(s.is_in(r"[mun]g k?g\*\*-1") for s in sides)
    usual = "mole" if masses or not in_matter else "mass"
    bases = [_basis(s) or (usual if trace and s.is_in("pp[mbt]") else None) for s in sides]
    if None in bases or bases[0] == bases[1] or (not masses and start == end):
        trillion = (start, end) != (source.unit, target.unit)
        return Change(found.scale, reason="ppt is per trillion") if trillion else None
    if len(masses) != 1:
        return (
            f"one is a fraction by {bases[0]} and the other by {bases[1]}, and the gas is not "
            "known; give the background a standard_name such as mass_fraction_of_ozone_in_air, or "
            "convert the reports first. Parts per million by mass are 'ppmw'"
        )
    ratio = (mass := masses.pop()) / DRY_AIR
    reason = f"{bases[0]} to {bases[1]} fraction, at {mass:g} g/mol in dry air"
    return Change(found.scale * (ratio if bases[0] == "mole" else 1 / ratio), reason=reason)


def _snow(source: Quantity, target: Quantity) -> Verdict:
    def melted(side: Quantity) -> bool:
        stated = re.search(WATER_EQUIVALENT, side.unit, re.IGNORECASE)
        return bool(stated) or side.says(_SNOW_WATER) or side.is_in(r"k?g c?m\*\*-2")

    for depth, water in ((source, target), (target, source)):
        if depth.says(_SNOW_DEPTH) and not melted(depth) and melted(water):
            return (
                f"{depth.name!r} is a depth of snow and the other its water equivalent, which "
                "differ by the snow's density; convert the reports first. If both are water, "
                "say so with a unit such as 'mm of water equivalent'"
            )
    return None


def _water(source: Quantity, target: Quantity) -> Verdict:
    if find_conversion(source.unit, target.unit) is None:
        for amount, rate in ((source, target), (target, source)):
            if amount.converts_to("kg/m2") and rate.converts_to("kg/m2/s"):
                mend = "mm/h' or 'mm/(6 h)" if amount is source else "mm"
                return (
                    "one is an amount and the other a rate; if both cover the same period, state "
                    f"the reports' unit with units=, as in '{mend}'"
                )
    return None


def _difference(source: Quantity, target: Quantity) -> Verdict:
    marks = source.attribute("units_metadata") + target.attribute("units_metadata")
    named = "on_scale" not in marks and (source.says(_DIFFERENCE) or target.says(_DIFFERENCE))
    found = find_conversion(source.unit, target.unit)
    if found and found.offset and (named or "difference" in marks):
        return Change(found.scale, reason="a difference takes no offset")
    return None


_NEVER = "(?!)"
# The words, or else the units, by which either side calls for a rule.
_MEANINGS: list[tuple[str, str, Callable[[Quantity, Quantity], Verdict]]] = [
    (r"\w*salinity|psal|sss|^(so|sos|salt?|salin|s an|vosaline)(?= \|)", "psu", _salinity),
    (_MIXING, _NEVER, _humidity),
    (f"{_BY_MOLE}|{_BY_MASS}", f"{_MOLE_UNIT}|{_MASS_UNIT}|pp[mbt]", _fraction),
    (_SNOW_DEPTH, _NEVER, _snow),
    (r"\w*(rain|precip|snow)\w*|pr|prcp|prate|tp", r"(mm|kg m\*\*-2)( .*)?", _water),
    (_NEVER, "deg[CF]", _difference),
]
