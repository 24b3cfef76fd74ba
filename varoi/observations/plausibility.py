"""Signs that the reports were misread: a wrong unit, or a code taken for a value."""

from collections.abc import Callable

import numpy as np

from varoi.arrays import Flags, Floats, Indices
from varoi.background.transforms import backward
from varoi.errors import InputError, warn
from varoi.grids.state import Field
from varoi.observations.innovations import Innovations
from varoi.observations.reports import STATUS_WORDS, Status, UnitSource
from varoi.quantities import Quantity
from varoi.units import GRAVITY, canonical

Spread = Callable[[Indices], float]  # the RMS innovation that the errors allow in some used rows
_NINES = [99, 99.9, 99.99, 999, 999.9, 999.99, 9999, 9999.9, 99999, 99999.9, 999999, 9999999]
_CODES = np.array([*_NINES, 888, 8888, 888888, 32767, 32768, 1e10, 1e20, 1e30, 1e34, 1e35, 1e100])
_CODES = np.concatenate([_CODES, _CODES[_CODES < 1e38].astype(np.float32), [9.969209968386869e36]])
MISSING_CODES = np.unique(np.concatenate([_CODES, -_CODES]))

# Each slip, the scale and offset that would mend the reports, and the background's units
# that allow it (none for any).
_SLIPS: list[tuple[str, float, float, tuple[str, ...]]] = [
    ("°C against K", 1.0, 273.15, ("K",)),
    ("K against °C", 1.0, -273.15, ("degC",)),
    ("°F against K", 5 / 9, 255.372, ("K",)),
    ("°F against °C", 5 / 9, -17.778, ("degC",)),
    ("°C against °F", 1.8, 32.0, ("degF",)),
    ("K against °F", 1.8, -459.67, ("degF",)),
    ("hPa against Pa, or a fraction against a percentage", 100.0, 0.0, ()),
    ("Pa against hPa, cm against m, or a percentage against a fraction", 0.01, 0.0, ()),
    ("height against geopotential", GRAVITY, 0.0, ("m**2 s**-2", "J kg**-1")),
    ("geopotential against height", 1 / GRAVITY, 0.0, ("m",)),
    ("tenths against whole units (write '0.1 degC' or '0.1 mm')", 0.1, 0.0, ()),
    ("kg/kg against g/kg, m against mm, or the like", 1e3, 0.0, ()),
    ("g/kg against kg/kg, mm against m, or the like", 1e-3, 0.0, ()),
    ("ppm against a fraction, or the like", 1e-6, 0.0, ()),
    ("ppb against a fraction, or µg against kg", 1e-9, 0.0, ()),
]


def check(innovations: Innovations, used: Indices, spread_of: Spread | None) -> None:
    """Refuse what looks misread among the used reports."""
    reports, options = innovations.reports, innovations.options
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
        if name in options["operators"]:
            continue
        field = innovations.state.fields[name]
        _refuse_directions(field, reports.values[mine], innovations.state.background)
        if not options["trend"]:
            for label in UnitSource:
                if len(group := np.flatnonzero(mine & (reports.unit_source == label))):
                    _check_unit(innovations, field, group[:: 1 + len(group) // 10_000], spread)


def _refuse_missing_codes(innovations: Innovations, mine: Flags, spread: float) -> None:
    """Refuse −999 and its kin where they lie far from the background and the other reports."""
    reports, expected = innovations.reports, innovations.expected
    values, misfits = reports.values[mine], np.abs(innovations.observed - expected)[mine]
    coded = np.isin(reports.as_given[mine], MISSING_CODES)
    if not coded.any():
        return
    usual = max(spread, float(np.percentile(misfits[~coded], 90)) if (~coded).any() else 0.0)
    # Far below zero, in a field that is nowhere else negative, takes less to be sure of.
    lone = (reports.as_given[mine] < -998) & (expected[mine] >= 0) & (values[~coded] >= 0).all()
    if (suspect := coded & (misfits > np.where(lone, 3, 20) * usual)).any():
        report = np.flatnonzero(mine)[suspect.argmax()]
        code, more = reports.as_given[report], int((values == values[suspect][0]).sum()) - 1
        raise InputError(
            f"{reports.where(report)} reports {code:g} where the background is "
            f"{expected[report]:.5g}{f', as do {more} more' * bool(more)}: "
            f"it looks like a code for a missing value; give missing_values=[{code:.7g}], "
            "or missing_values=[] if it is real"
        )


def _refuse_directions(field: Field, values: Floats, background: Floats) -> None:
    """Directions are plain numbers only within half a circle that leaves out north."""
    if not Quantity(field.name, field.units or "", field.attrs).is_direction:
        return
    angles = np.concatenate([values, field.of(background).ravel()])
    half = np.pi if (field.units or "").lower().startswith("rad") else 180.0
    if np.nanmax(angles) - np.nanmin(angles) >= half:
        raise InputError(
            f"{field.name} is a direction, and cannot be averaged as a number: 350° and 10° would "
            "give 180°. Analyse the eastward and northward components instead (reports of speed "
            "and direction observe them), or the direction's sine and cosine"
        )


def _check_unit(innovations: Innovations, field: Field, group: Indices, spread: float) -> None:
    """Reports far from the background: refused if a change of unit mends them, else a warning."""
    name, label = field.name, UnitSource(int(innovations.reports.unit_source[group[0]]))
    values, expected = innovations.reports.values[group], innovations.expected[group]
    misfits = np.abs(innovations.observed[group] - expected)  # as the spread is: transformed
    if transform := innovations.transforms.get(name):
        expected = backward(transform, expected)
    if not (spread or expected.any()):
        return
    misfit, cause, certain = float(np.median(misfits)), None, True
    # A few reports may fit a slip by chance, as one gauge under a missed storm does.
    enough = label == UnitSource.NONE or np.count_nonzero(values) >= 5 or misfit > 50 * spread > 0
    # A logarithm shrinks a factor of 100 to a few times the errors.
    if misfit > (2 if transform else 6) * spread and enough:
        cause = _slip(values, expected, field.units, tenths=not transform or len(values) >= 5)
    sizes = np.median(values), np.median(expected)
    if cause is None and (factor := _common_factor(values, expected)):
        sizes = values.mean(), expected.mean()
        times = max(factor, 1 / factor)
        certain = label == UnitSource.NONE and times > 50
        if times > (8 if label == UnitSource.NONE and len(values) >= 30 else 30):
            than = "greater" if factor > 1 else "less"
            cause = f"they follow it, but {times:,.0f} times {than}; one unit against another"
    if cause:
        _doubt(
            name,
            label,
            f"near {sizes[0]:.5g} and the background near {sizes[1]:.5g}: {cause}",
            certain,
        )
        return
    wet = values != 0  # where most reports are zero, only the others can tell
    sparse = wet.mean() <= 0.5 and wet.sum() >= (3 if misfits.max() > 200 * spread else 10)
    if sparse and np.median(np.abs(values[wet])) > 10 * np.abs(expected).max():
        misfit = float(np.median(misfits[wet]))
    if spread and len(values) >= 10 and misfit > 10 * spread and expected.any():
        warn(
            f"half the {'nonzero ' * bool(sparse)}reports of {name} lie over {misfit:.3g} from the "
            f"background, where their errors allow about {spread:.3g}; check their unit, and sigma"
        )


def _doubt(name: str, label: UnitSource, finding: str, certain: bool) -> None:
    mend = {
        UnitSource.NONE: f"State the reports' unit, as in units={{{name!r}: ...}}, and give "
        "the background a 'units' attribute",
        UnitSource.IN_THE_FILE: "That is after converting by their labels. Check the background's "
        f"'units', or state the reports' true unit, as in units={{{name!r}: ...}}",
        UnitSource.STATED: "That is after converting by units=; check it, and the background's "
        "'units'",
    }[label]
    message = f"the reports of {name} are {finding}? {mend}"
    if certain and label != UnitSource.STATED:
        raise InputError(message)
    warn(message)


def _slip(values: Floats, expected: Floats, units: str | None, tenths: bool) -> str | None:
    """The slip that best brings each report to its background, if any brings them close."""
    misfit, size = np.median(np.abs(values - expected)), np.median(np.abs(expected))
    left, fits = {}, False
    for cause, scale, offset, allowed in _SLIPS:
        if (units and allowed and canonical(units) not in allowed) or (scale == 0.1 and not tenths):
            continue
        if not offset and np.count_nonzero(values) <= len(values) / 2:
            continue  # zeros fit any factor
        mended = np.median(np.abs(values * scale + offset - expected))
        # Shrinking anything brings it close to a background near zero: that proves nothing.
        close = mended < min(0.15 * (abs(offset) or size), misfit / 6) and misfit > 5 * bool(offset)
        if close or scale == 0.1:  # 275 tenths of a degree look much like kelvins
            left[cause] = mended
        fits |= bool(close) and (
            scale != 0.1 or len(values) >= 5 or not units or "deg" in canonical(units)
        )
    if not fits:
        return None
    best = min(left.values())
    return ", or ".join(cause for cause, mended in left.items() if mended <= 2 * best + size / 20)


def _common_factor(values: Floats, expected: Floats) -> float | None:
    """Reports ÷ background, if their patterns agree. It serves patchy fields, such as rain."""
    both = (values > 0) & (expected > 0)
    if both.sum() < 8 or values.min() < 0:
        return None
    roots = np.sqrt([values, np.maximum(expected, 0)])
    if not (np.ptp(roots, axis=1) > 1e-6 * roots.max(axis=1)).all():
        return None
    factor = float(values[both].sum() / expected[both].sum())
    # A poor forecast can be ten times too dry, but then it does not match gauge for gauge.
    needed = 0.4 if max(factor, 1 / factor) > 50 else 0.8
    return factor if np.corrcoef(roots)[0, 1] > max(needed, 3 / np.sqrt(len(values))) else None


def _warn_if_none_used(status: np.ndarray, geographic: bool) -> None:
    if np.isin(status, [Status.USED, Status.NOTHING_TO_FIT]).any():
        return
    counts = np.bincount(status, minlength=len(Status))
    reasons = ", ".join(f"{n:,} {word}" for n, word in zip(counts, STATUS_WORDS, strict=True) if n)
    hint = ""
    if counts[Status.OUTSIDE_THE_GRID]:
        hint = ". Are lat and lon swapped?" if geographic else ". Are x and y in the grid's units?"
    warn(
        f"no report can be used ({reasons or 'the table is empty, or has none for this slice'}), "
        f"so the analysis is the background{hint}"
    )
