"""Bring the background from the model's ground to each station's height.

A station above that ground is colder than the model, and its pressure is lower.
"""

import re
from collections.abc import Mapping

import numpy as np

from varoi.arrays import Floats
from varoi.errors import InputError, choices, number, warn
from varoi.grids.state import Field, State
from varoi.notes import note
from varoi.observations.interpolation import at_reports, surface_at_reports
from varoi.observations.reports import Reports
from varoi.units import GAS_CONSTANT, GRAVITY, canonical, conversion, find_conversion

Rate = float | Mapping[str, float] | None
STANDARD_LAPSE_RATE = 6.5  # K per km
_SEA_LEVEL_TEMPERATURE = 288.15  # K, in the standard atmosphere

# What does not cool with height as the air does: a pattern for its description, one for its name.
_DIFFERENCE = (
    r"anomal|differen|departure|increment|tendency|deviation|standard error|spread|"
    r"depression|(diurnal|temperature) range|\bbias\b(?! (corr|adj))"
)
_NOT_AIR_TEMPERATURE = {
    "an anomaly or a difference": (_DIFFERENCE, r"\w*anom\w*|(\w+_)?(diff|bias)|dtr|ssta|2ta"),
    "a dew point": (
        r"dew ?point|frost ?point",
        r"2d|d2m?|td(_?2m?|ps|as|ew|mean)?|dpt(_?2m)?|dew\w*|dwp[tcf]\w*|t2mdew",
    ),
    "a potential temperature": (r"potential temp|\btheta", r"theta\w*|th2?|pt|pott?|thv|eqpt"),
    "a temperature of the sea": (
        r"\b(sea|ocean|lake) (\w+ ){0,2}temp|\bwater temp|\bsst\b",
        r"(\w+_)?sst\w*|tos|wtmp",
    ),
    "a brightness temperature": (r"brightness", r"(bt|tb)(_\w+|\d+\w?)?|btmp|brtemp"),
}
_SURFACE_PRESSURE = (
    r"(surface|station)( air| level)? pressure|pressure (at|@) (the )?(ground|surface|station)",
    r"sp|ps|psfc|p_?sfc|pres_?(sfc|surface)|psurf|sfc_?pres\w*|aps|qfe",
)
_REDUCED = r"sea ?level|\bmsl|reduced|altimeter|\bqnh|vapou?r|partial|water"


def height_corrections(state: State, reports: Reports, orography: Floats, given: Rate) -> Floats:
    """What to add to the background at each report."""
    rates, corrections = _rates(state, given), np.zeros(len(reports))
    pressures = _surface_pressures(state, given)
    if given and not (rates or pressures or isinstance(given, Mapping)):
        raise InputError(
            "no variable is a surface temperature of the air; give lapse_rate as a dict by variable"
        )
    if (elevation := reports.vertical.get("elevation")) is None:
        if rates:
            raise InputError("a lapse rate needs the stations' heights; add an 'elevation' column")
        for name in pressures:
            note("heights", f"{name} is not corrected: the reports have no elevation")
        return corrections
    if not rates and not pressures:
        return corrections
    ground = at_reports(state.grid, reports, orography)
    rise = np.nan_to_num(elevation - ground)
    for name in [*rates, *pressures]:
        mine = reports.of_variable(name)
        if name in rates:
            corrections[mine] = -rates[name] * rise[mine] / 1000
            unit = state.fields[name].units or "units"
            note("heights", f"{name} falls by {rates[name]:g} {unit} per km above the ground")
        else:
            pressure = surface_at_reports(state, state.fields[name], reports)
            temperature = _ground_temperature(state, reports, ground, name)
            corrections[mine] = np.nan_to_num(pressure * _pressure_change(temperature, rise))[mine]
        if unknown := (mine & np.isnan(elevation) & np.isfinite(reports.values)).sum():
            warn(f"{unknown:,} reports of {name} have no elevation; taken to be at the model's")
    return corrections


def _pressure_change(temperature: Floats, rise: Floats) -> Floats:
    """As a share of the pressure, in hydrostatic air that cools at the standard rate."""
    rate = STANDARD_LAPSE_RATE / 1000
    cooled = np.maximum(1 - rate * rise / temperature, 0)
    return cooled ** (GRAVITY / (GAS_CONSTANT * rate)) - 1


def _ground_temperature(state: State, reports: Reports, ground: Floats, name: str) -> Floats:
    """In K, on the model's ground under each report."""
    standard = _SEA_LEVEL_TEMPERATURE - STANDARD_LAPSE_RATE * ground / 1000
    for field in _surface_fields(state):
        if (unit := _temperature_unit(field)) and not _other_temperature(field):
            scale, offset = conversion(unit, "K", field.name)
            own = scale * surface_at_reports(state, field, reports) + offset
            if (plausible := (own > 170) & (own < 350)).any():
                note("heights", f"{name} is corrected hydrostatically, with {field.name}")
                return np.where(plausible, own, standard)
    note("heights", f"{name} is corrected hydrostatically, in the standard atmosphere")
    return standard


def _rates(state: State, given: Rate) -> dict[str, float]:
    """By variable, in its own units per km. Unless named, only surface temperatures get one."""
    if isinstance(given, Mapping):
        for name in given:
            if name not in state.fields:
                raise InputError(f"lapse_rate names {name!r}; {choices(name, state.fields)}")
        return {name: number("lapse_rate", rate) for name, rate in given.items() if rate}
    rate = STANDARD_LAPSE_RATE if given is None else number("lapse_rate", given)
    if not rate:
        note("heights", "nothing is corrected, as lapse_rate is 0")
        return {}
    units = {}
    for field in _surface_fields(state):
        unit = _temperature_unit(field)
        if not field.units and not _is_surface_pressure(field):
            likely = given or 200 < np.nanmedian(field.of(state.background)) < 330
            unit = "K" if likely else None
        if unit:
            units[field.name] = unit
    others = {name: what for name in units if (what := _other_temperature(state.fields[name]))}
    if given and len(others) == len(units):
        others = {}  # the user's own rate can only be meant for these
    for name, what in others.items():
        mend = f"lapse_rate={{{name!r}: ...}} gives it one"
        note("heights", f"{name} is {what}, so it gets no lapse rate; {mend}")
    return {n: rate * (1.8 if u == "degF" else 1.0) for n, u in units.items() if n not in others}


def _surface_fields(state: State) -> list[Field]:
    return [field for field in state.fields.values() if field.level_count == 1]


def _surface_pressures(state: State, given: Rate) -> list[str]:
    """Those to correct: all but the ones that the user has given a rate, or 0."""
    if not isinstance(given, Mapping | None) and not given:
        return []
    named = given if isinstance(given, Mapping) else {}
    fields = _surface_fields(state)
    return [f.name for f in fields if f.name not in named and _is_surface_pressure(f)]


def _temperature_unit(field: Field) -> str | None:
    unit = canonical(field.units or "")
    return unit if unit in ("K", "degC", "degF") else None


def _description(field: Field) -> str:
    keys = ("standard_name", "long_name", "GRIB_name", "description")
    text = "; ".join(str(field.attrs[key]) for key in keys if field.attrs.get(key))
    return re.sub(r"[_-]", " ", f"{text}; {field.name}".lower())


def _is_marked(field: Field, description: str, names: str) -> bool:
    """A standard name settles it; without one, the usual names count too."""
    if re.search(description, _description(field)):
        return True
    if field.attrs.get("standard_name") not in (None, "", "unknown", "air_pressure"):
        return False
    spellings = (field.name, str(field.attrs.get("GRIB_shortName", "")))
    return any(re.fullmatch(names, name, re.IGNORECASE) for name in spellings)


def _other_temperature(field: Field) -> str | None:
    if "difference" in str(field.attrs.get("units_metadata")):
        return "a difference"
    marks = _NOT_AIR_TEMPERATURE.items()
    return next((what for what, patterns in marks if _is_marked(field, *patterns)), None)


def _is_surface_pressure(field: Field) -> bool:
    if re.search(f"{_REDUCED}|{_DIFFERENCE}|\\blog", _description(field)):
        return False
    on_the_ground = field.attrs.get("GRIB_typeOfLevel") == "surface" and field.name == "pres"
    if not (on_the_ground or _is_marked(field, *_SURFACE_PRESSURE)):
        return False
    return not field.units or find_conversion(field.units, "Pa") is not None
