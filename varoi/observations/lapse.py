"""A station above the model's ground is colder than the model: correct by a lapse rate."""

from collections.abc import Mapping

import numpy as np

from varoi.arrays import Floats
from varoi.errors import InputError, choices, number, warn
from varoi.grids.state import State
from varoi.observations.interpolation import at_reports
from varoi.observations.reports import Reports
from varoi.units import canonical

Rate = float | Mapping[str, float] | None
STANDARD_LAPSE_RATE = 6.5  # K per km


def height_corrections(state: State, reports: Reports, orography: Floats, given: Rate) -> Floats:
    """What to add to the background at each report."""
    rates, corrections = _rates(state, reports, given), np.zeros(len(reports))
    if not rates:
        return corrections
    if (elevation := reports.vertical.get("elevation")) is None:
        raise InputError("a lapse rate needs the stations' heights; add an 'elevation' column")
    rise = elevation - at_reports(state.grid, reports, orography)
    for name, rate in rates.items():
        mine = reports.of_variable(name)
        corrections[mine] = -rate * np.nan_to_num(rise[mine]) / 1000
        if unknown := (mine & np.isnan(elevation) & np.isfinite(reports.values)).sum():
            warn(f"{unknown:,} reports of {name} have no elevation; taken to be at the model's")
    return corrections


def _rates(state: State, reports: Reports, given: Rate) -> dict[str, float]:
    """By variable, in its own units per km. Unless named, only surface temperatures get one."""
    if isinstance(given, Mapping):
        for name in given:
            if name not in state.fields:
                raise InputError(f"lapse_rate names {name!r}; {choices(name, state.fields)}")
        return {name: number("lapse_rate", rate) for name, rate in given.items() if rate}
    rate = STANDARD_LAPSE_RATE if given is None else number("lapse_rate", given)
    rates = {}
    for field in (field for field in state.fields.values() if field.level_count == 1):
        unit = canonical(field.units or "")
        if not unit and (given or 200 < np.nanmedian(field.of(state.background)) < 330):
            unit = "K"
        if unit in ("K", "degC", "degF"):
            rates[field.name] = rate * (1.8 if unit == "degF" else 1.0)
    if given and not rates:
        raise InputError(
            "no variable is a surface temperature; give lapse_rate as a dict by variable"
        )
    return rates if rate else {}
