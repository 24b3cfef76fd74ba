"""Units as files spell them, converted by pint. `quantities` adds what the measured thing means."""

import math
import re
import unicodedata
from functools import cache
from typing import TYPE_CHECKING, NamedTuple

from varoi.errors import InputError

if TYPE_CHECKING:
    from pint import Unit, UnitRegistry

GRAVITY = 9.80665  # m s⁻²
GAS_CONSTANT = 287.05  # of dry air, J kg⁻¹ K⁻¹
WATER_EQUIVALENT = r"(of )?(liquid )?water[ _-]equiv\w*|of water|w\.e\.?|\b(we|swe|lwe)\b"

_DEGREE = r"(deg(ree)?s?|°)"
# Rewritten wherever they occur, in this order.
_PHRASES = {
    r"(?<=\S)[ _,]+\(?(above[ _](the[ _])?(mean[ _])?(sea|ground|msl).*|a\.[gs]\.l\.?\)?)$": "",
    r"^ma[gs]l$|^mamsl$": "m",
    rf"(?<=\S)[ ,]*\(?({WATER_EQUIVALENT}|\b(lc|stp|25 c|i(p)?ts[ -]?\d\d|a[gs]l|a?msl))\)?$": "",
    rf"{_DEGREE}[ _.]*(celsius|celcius|centigrade|c)\b|\bcelsius([ _]{_DEGREE})?": "degC",
    rf"{_DEGREE}[ _.]*(fahrenheit|f)\b|\bfahrenheit([ _]{_DEGREE})?": "degF",
    rf"{_DEGREE}[ _.]*(kelvins?|k)\b|\bkelvins?([ _]{_DEGREE})?": "K",
    r"parts[ _]per[ _]([mb])illion": r"pp\1",
    r"parts[ _]per[ _]trillion": "pptv",
    r"parts[ _]per[ _]thousand|\bper[ _]?mil(le)?\b|‰": "permille",
    r"%( ?rh)?|\bper cent": " percent ",
    r"\btenths?( of( an?)?)?\b": "0.1 ",
    r"\bhundredths?( of( an?)?)?\b": "0.01 ",
    r"\btens of\b": "10 ",
    r"[ _]per[ _]": "/",
    r"\bcubic[ _]([a-z]+)": r"\g<1>3",
    r"\bsquare[ _]([a-z]+)": r"\g<1>2",
    r"\bnautical miles?": "nautical_mile",
    r"\binches of mercury|\bin hg": "inHg",
    r"(?<![\d.])10(?:\^|\*\*|(?=-\d))\(?([-+]?\d+)\)?": r"1e\1",
}
# Whole units that pint lacks or reads otherwise (to it C is a coulomb and ms a millisecond).
_SPELLINGS = {
    "degC": r"c|centigrade|oc|cel",
    "degF": r"f",
    "K": r"k",
    "degree": rf"{_DEGREE}\.?([ _]?\(?(true|t)\)?)?",
    "m": r"m|geopotential[ _]met(er|re)s?",
    "km/hour": r"kph|kmh|kmph",
    "m/s": r"m/s|mps|ms-1",
    "psu": r"pss([ -]?(19)?78)?|p\.s\.u\.?|practical[ _]salinity[ _](units?|scale.*)",
    "1": r"|-|~|unitless|dimensionless|none|fraction|\(?0 ?- ?1\)?",
}
# The same for the words of a unit, in any case.
_WORDS = {
    "hPa": r"hpa|mb|mbars?|millibars?|hectopascals?",
    "Pa": r"pa|pascals?",
    "kPa": r"kpa",
    "dbar": r"dbars?|decibars?|(?-i:db)",
    "m": r"gpm|met(er|re)s?",
    "dam": r"gpdm|gpdam",
    "km": r"km|kilomet(er|re)s?",
    "mm": r"(?-i:MM)|millimet(er|re)s?",
    "knot": r"kts?|kn|knots?",
    "hour": r"(?-i:h)|hrs?|hours?",
    "s": r"secs?|seconds?",
    "dBZ": r"dbze?",
    "degC": r"degc",
    "degF": r"degf",
    "inHg": r"inhg",
    "mmHg": r"mmhg",
    "okta": r"o[ck]tas?|eighths?",
    "percent": r"pct",
    "mol": r"moles?",
    "dobson": r"du",
}
_ANY_CASE = r"[mucn]g|kg|cm|in|ft|day|mph|psu|pp[mbt][vwm]?|[a-z]{4,}"
_RATIOS = {"percent": 1e-2, "okta": 1 / 8, "permille": 1e-3, "psu": 1e-3} | {
    f"pp{part}{basis}": size
    for part, size in (("m", 1e-6), ("b", 1e-9), ("t", 1e-12))
    for basis in ("", "v", "w", "m")
}
_RATIOS["ppt"] = 1e-3  # per thousand, unless `quantities` knows of a gas
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,2})?"
_POWER = r"(?:(?:\^|\*\*)?(?P<power>[-+]?\d)(?![\d]))?"
_TERM = re.compile(
    rf"[ *·]*(?P<over>/)? *(?P<open>\()? *(?P<number>{_NUMBER})?(?: *[x×](?= ))? *"
    rf"(?:(?P<word>[^\W\d]+(?:H2O)?){_POWER})?(?:\.(?=[^\W\d]))? *(?P<close>\))?"
)
# The commonest cases, which spare a command the time that pint takes to start.
_FACTORS = {("hPa", "Pa"): 100.0, ("km", "m"): 1000.0, ("m", "km"): 1e-3}


class Conversion(NamedTuple):
    """target = scale × source + offset. Errors and other differences take the scale alone."""

    scale: float = 1.0
    offset: float = 0.0


class Spelled(NamedTuple):
    """A number times words with powers. None cancel, for kg/kg is not mol/mol."""

    factor: float
    terms: tuple[tuple[str, int], ...]

    @property
    def words(self) -> str:
        return " ".join(word if power == 1 else f"{word}**{power}" for word, power in self.terms)

    def without_ratios(self) -> "Spelled":
        """With percent, ppm and their kin as plain numbers."""
        factor = math.prod(_RATIOS.get(word, 1.0) ** power for word, power in self.terms)
        return Spelled(self.factor * factor, tuple(t for t in self.terms if t[0] not in _RATIOS))


@cache
def spelled(unit: str) -> Spelled | None:
    """None for text that is no product of words. Pint, which would evaluate it, sees no other."""
    if len(unit) > 100:
        return None
    text = unicodedata.normalize("NFKC", re.sub("[º˚]", "°", unit.replace("Â", "")))
    text = re.sub(r"\s+", " ", text.replace("−", "-").replace("μ", "u")).strip()
    text = re.sub(
        r"^\[(.*)\]$", r"\1", re.sub(r"(\^|\*\*|(?<=[a-z]))[({](-?\d)[)}]", r"\1\2", text)
    )
    for pattern, plain in _PHRASES.items():
        text = re.sub(pattern, plain, text, flags=re.IGNORECASE).strip()
    if squared := re.fullmatch(r"\(([^()]+)\)(?:\^|\*\*)?2", text):
        text = f"{squared[1]} {squared[1]}"
    if lead := re.match(rf"({_NUMBER}) +(?=\S)", text):
        rest = _product(_respelled(text[lead.end() :], _SPELLINGS))
        found = rest and Spelled(float(lead[1]) * rest.factor, rest.terms)
    else:
        found = _product(_respelled(text, _SPELLINGS))
    return found if found and 1e-100 < found.factor < 1e100 else None


def _respelled(text: str, spellings: dict[str, str]) -> str:
    fits = (name for name, other in spellings.items() if re.fullmatch(other, text, re.IGNORECASE))
    return next(fits, text)


def _product(text: str) -> Spelled | None:
    factor, terms, at = 1.0, list[tuple[str, int]](), 0
    group = 0  # the sign of the powers within brackets; 0 outside them
    while at < len(text):
        term = _TERM.match(text, at)
        if not term or not (term["number"] or term["word"]):
            return None
        sign = (-1 if term["over"] else 1) * (group or 1)
        if term["open"]:
            if group or (at and not term["over"]):  # "m/s (knots)" is no product
                return None
            group = sign
        if term["number"] and (not float(term["number"]) or (at and not term["over"])):
            return None  # "degC * 10" may mean tenths or tens
        factor *= float(term["number"] or 1) ** sign
        if word := term["word"]:
            shouted = text.isupper() and (word == "M" or (word in ("S", "H", "G") and at > 0))
            if (name := _respelled(word, _WORDS)) == word and word not in _WORDS:
                lower = shouted or re.fullmatch(_ANY_CASE, word, re.IGNORECASE)
                name = word.lower() if lower and (word.isupper() or word[3:].islower()) else word
            terms.append(("hour" if name == "h" else name, sign * int(term["power"] or 1)))
        if term["close"] and not group:
            return None
        group, at = 0 if term["close"] else group, term.end()
    return None if group else Spelled(factor, tuple(terms))


def canonical(unit: str) -> str:
    """One spelling for each unit.

    >>> canonical("DEG C"), canonical("m s-1"), canonical("m**2 s**-2"), canonical("tenths of mm")
    ('degC', 'm s**-1', 'm**2 s**-2', '0.1 mm')
    """
    if (found := spelled(str(unit))) is None:
        return str(unit).strip()
    number = "" if found.factor == 1 else f"{found.factor:.12g}"
    return f"{number} {found.words}".strip() or "dimensionless"


def conversion(source: str, target: str, what: str) -> Conversion:
    """How to turn `what` from one unit into another. Geopotential and height convert too."""
    if (found := find_conversion(str(source), str(target))) is None:
        unknown = [str(unit) for unit in (source, target) if not is_known(str(unit))]
        cause = (
            f"the unit {unknown[0]!r:.60} is unknown"
            if unknown
            else "they measure different things"
        )
        raise InputError(
            f"cannot convert {what} from {source!r:.60} to {target!r:.60}: {cause}; correct the "
            "label, or state the reports' unit with units="
        )
    return found


def is_known(unit: str) -> bool:
    found = spelled(unit)
    return found is not None and _parse(found.without_ratios().words) is not None


@cache
def find_conversion(source: str, target: str) -> Conversion | None:
    if canonical(source) == canonical(target):
        return Conversion()
    start, end = spelled(source), spelled(target)
    if start is None or end is None:
        return None
    start, end = start.without_ratios(), end.without_ratios()
    if (found := _between(start.words, end.words)) is None:
        return None
    scale = found.scale * start.factor / end.factor
    return Conversion(scale, found.offset / end.factor) if 0 < scale < math.inf else None


def _between(source: str, target: str) -> Conversion | None:
    if source == target:
        return Conversion()
    if (source, target) in _FACTORS:
        return Conversion(_FACTORS[source, target])
    start, end = _parse(source), _parse(target)
    if start is None or end is None:
        return None
    try:
        return _by_pint(start, end)
    except (
        TypeError,
        ValueError,
        ArithmeticError,
        AttributeError,
    ):  # such as an offset within a product
        return None


def _by_pint(start: "Unit", end: "Unit") -> Conversion | None:
    quantity = _registry().Quantity
    if start.dimensionality == end.dimensionality:
        low, middle, high = (float(quantity(x, start).to(end).magnitude) for x in (1.0, 2.0, 3.0))
        if not math.isclose(high - middle, middle - low, rel_tol=1e-6):  # decibels
            return None
        zero, one = quantity(0.0, start), quantity(1.0, start)
        step = (one - zero).to((quantity(1.0, end) - quantity(0.0, end)).units)
        return Conversion(float(step.magnitude), float(zero.to(end).magnitude))
    water = ("kg/m**3", 1000.0)
    for bridge, size, measure in (("m/s**2", GRAVITY, "m"), (*water, "m"), (*water, "m/s")):
        # A height stands for a geopotential, and a depth of water for its mass on an area.
        for power, length in ((1, start), (-1, end)):
            bridged = start * _registry().parse_units(bridge) ** power
            if bridged.dimensionality == end.dimensionality and length.is_compatible_with(measure):
                return Conversion(float(quantity(size**power, bridged).to(end).magnitude))
    return None


def _parse(words: str) -> "Unit | None":
    try:
        unit = _registry().parse_units(words)
        return unit if unit.dimensionality is not None else None  # asking it can raise too
    except Exception:  # pint's parser raises many kinds, its tokenizer's among them
        return None


@cache
def _registry() -> "UnitRegistry":
    import pint  # slow to start, and most runs never need it

    registry: UnitRegistry = pint.UnitRegistry()
    registry.define("dobson = 4.4615e-4 mol / m**2")
    return registry
