"""Signs that the reports were misread: a wrong unit, or a code taken for a value."""

from collections.abc import Callable

import numpy as np

from varoi.arrays import Flags, Floats, Indices
from varoi.errors import InputError, warn
from varoi.observations.innovations import Innovations
from varoi.observations.reports import STATUS_WORDS, Status
from varoi.units import GRAVITY

Spread = Callable[[Indices], float]  # the RMS innovation that the errors allow in some used rows
_NINES = [99, 99.9, 99.99, 999, 999.9, 999.99, 9999, 9999.9, 99999, 99999.9, 999999, 9999999]
_CODES = np.array([*_NINES, 888, 8888, 888888, 32767, 32768, 1e10, 1e20, 1e30, 1e34, 1e35, 1e100])
_CODES = np.concatenate([_CODES, _CODES[_CODES < 1e38].astype(np.float32), [9.969209968386869e36]])
MISSING_CODES = np.unique(np.concatenate([_CODES, -_CODES]))

# Each slip as the scale and offset that would mend the reports.
_SLIPS = [
    ("°C against K", 1.0, 273.15),
    ("K against °C", 1.0, -273.15),
    ("°F against K", 5 / 9, 255.372),
    ("°F against °C", 5 / 9, -17.778),
    ("°C against °F", 1.8, 32.0),
    ("hPa against Pa, or a fraction against a percentage", 100.0, 0.0),
    ("Pa against hPa, or a percentage against a fraction", 0.01, 0.0),
    ("height against geopotential", GRAVITY, 0.0),
    ("geopotential against height", 1 / GRAVITY, 0.0),
    ("kg/kg against g/kg, or the like", 1e3, 0.0),
    ("g/kg against kg/kg, or the like", 1e-3, 0.0),
]


def check(innovations: Innovations, used: Indices, spread_of: Spread | None) -> None:
    """Refuse what looks misread among the used reports."""
    reports, options, expected = innovations.reports, innovations.options, innovations.expected
    _warn_if_none_used(innovations.status, "lat" in innovations.state.grid.coordinates)
    variables = reports.frame["variable"].cat
    kinds = variables.codes.to_numpy()[used]
    for code, name in enumerate(variables.categories):
        if len(rows := np.flatnonzero(kinds == code)) == 0:
            continue
        mine, spread = np.zeros(len(reports), bool), spread_of(rows) if spread_of else 0.0
        mine[used[rows]] = True
        if options["missing_values"] is None:
            _refuse_missing_codes(innovations, mine, spread)
        comparable = not (
            name in options["operators"] or options["trend"] or innovations.transforms
        )
        bare = mine & ~reports.labelled
        if comparable and bare.any() and (spread or expected[bare].any()):
            _refuse_unit_slips(name, reports.values[bare], expected[bare], spread)


def _refuse_missing_codes(innovations: Innovations, mine: Flags, spread: float) -> None:
    """Refuse −999 and its kin where they lie far from the background and the other reports."""
    reports, expected = innovations.reports, innovations.expected
    values, misfits = reports.values[mine], np.abs(innovations.observed - expected)[mine]
    coded = np.isin(reports.as_given[mine], MISSING_CODES)
    if not coded.any():
        return
    usual = max(spread, float(np.percentile(misfits[~coded], 90)) if (~coded).any() else 0.0)
    if (suspect := coded & (misfits > 20 * usual)).any():
        report = np.flatnonzero(mine)[suspect.argmax()]
        code = reports.as_given[report]
        raise InputError(
            f"{reports.where(report)} reports {code:g} where the background is "
            f"{expected[report]:.5g}, as do {int((values == values[suspect][0]).sum()) - 1} more: "
            f"it looks like a code for a missing value; give missing_values=[{code:.10g}], "
            "or missing_values=[] if it is real"
        )


def _refuse_unit_slips(name: str, values: Floats, expected: Floats, spread: float) -> None:
    """Reports far from the background: refused if a change of unit mends them, else a warning."""
    if len(values) > 10_000:
        values, expected = (column[:: len(column) // 5000] for column in (values, expected))
    misfit = np.median(np.abs(values - expected))
    for cause, scale, offset in _SLIPS:
        mended = np.median(np.abs(values * scale + offset - expected))
        # Shrinking anything brings it close to a background near zero: that proves nothing.
        close = 0.15 * abs(offset) if offset else 0.15 * np.median(np.abs(expected))
        if misfit > 6 * spread and mended < min(close, misfit / 6):
            raise InputError(
                f"the reports of {name} are near {np.median(values):.5g} and the background near "
                f"{np.median(expected):.5g}: {cause}? State the reports' unit, as in "
                f"units={{{name!r}: ...}}, and give the background a 'units' attribute"
            )
    if spread and len(values) >= 10 and misfit > 10 * spread and expected.any():
        warn(
            f"half the reports of {name} lie over {misfit:.3g} from the background, where their "
            f"errors allow about {spread:.3g}; check their unit, and sigma"
        )


def _warn_if_none_used(status: np.ndarray, geographic: bool) -> None:
    if (status == Status.USED).any():
        return
    counts = np.bincount(status, minlength=len(Status))
    reasons = ", ".join(f"{n:,} {word}" for n, word in zip(counts, STATUS_WORDS, strict=True) if n)
    hint = ""
    if counts[Status.OUTSIDE_THE_GRID]:
        hint = ". Are lat and lon swapped?" if geographic else ". Are x and y in the grid's units?"
    warn(
        f"no report can be used ({reasons or 'the table is empty'}), "
        f"so the analysis is the background{hint}"
    )
