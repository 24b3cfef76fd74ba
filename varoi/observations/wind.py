"""Eastward and northward components from reports of speed and direction: winds, currents, drift."""

import re
from collections.abc import Hashable, Iterable, Iterator, Mapping

import numpy as np
from scipy.special import cosdg, sindg

from varoi import notes
from varoi.arrays import Floats
from varoi.errors import InputError, warn
from varoi.formats.table import Table
from varoi.options import Options
from varoi.units import find_conversion, spelled

_EASTWARD = re.compile(
    r"(10|100)?u(10m?|100m?|a|as|wnd|grd|_wind|_grid|o|cur|ice|si)?|eastward_wind|x_wind|water_u",
    re.IGNORECASE,
)
_NORTHWARD = {"east": "north", "x": "y", "u": "v", "U": "V"}
_MARKED_EASTWARD = re.compile(r"(?<![a-z])(eastward|x)(?=_(\w+_)?(wind|velocity)(_assuming\w+)?$)")
# What moves, by the words of a name; the first that fits.
_MEDIA = {
    "ice": r"\b(ice|uice|usi)\b",
    "waves": r"\b(waves?|stokes|swell)\b",
    "wind": r"wind|\b(wspd|wdir|(10|100)u|u(10m?|100m?|a|as|wnd|grd))\b",
    "current": r"current|\b(sea water|water u|uo|ucur|hcsp|hcdt|cspd|cdir)\b",
}
_NOT_A_BEARING = r"(?! (the )?(true |magnetic |geographic )?north)"
_MOVING = r"(blow|flow|com|go|mov|head|travell?|propagat)(e?s|e|ing)?"
_SENSES = {
    "towards": r"(?<!clockwise )\btowards?\b|oceanographic(al)? (convention|sense)|\bto dir|"
    rf"\bto which|\b{_MOVING} to\b|\bdir(ection)? to\b{_NOT_A_BEARING}|"
    r"direction of sea (water|ice) (velocity|displacement)",
    "from": r"meteorological (convention|sense)|\bfrom dir|\bfrom (which|where)|"
    rf"\b{_MOVING} from\b|\bdir(ection)? from\b{_NOT_A_BEARING}",
}
_POINTS = "N NNE NE ENE E ESE SE SSE S SSW SW WSW W WNW NW NNW"
_COMPASS = {point: 22.5 * k for k, point in enumerate(_POINTS.split())}


def vector_pair(
    table: Table, roles: Mapping[str, Hashable], names: Mapping[str, str]
) -> tuple[str, str] | None:
    """The background's u and v that the speed and direction observe.

    `names` has the background's variables, each with its standard name.
    """
    aloft = bool({"pressure", "height", "level"} & set(roles))
    reported = _reported_medium(table, roles["speed"], roles["direction"])
    ranks = {}
    for pair in component_pairs(names):
        medium = _medium(names[pair[0]] or pair[0])
        if not (reported and medium) or reported == medium:
            other = medium not in (None, reported or "wind")
            ranks[pair] = other, ("10" in pair[0]) == aloft, len(pair[0])
    return min(ranks, key=ranks.__getitem__, default=None)


def has_components(names: Iterable[str], standard_names: Mapping[str, str]) -> bool:
    return any(component_pairs({name: standard_names.get(name, "") for name in names}))


def component_pairs(names: Mapping[str, str]) -> Iterator[tuple[str, str]]:
    """The eastward and northward variables, among `names` with their standard names."""
    for name, standard in names.items():
        spelt = re.sub("east|x|u|U", lambda found: _NORTHWARD[found[0]], name, count=1)
        if _EASTWARD.fullmatch(name) and spelt in names:
            yield name, spelt
        elif (mark := _MARKED_EASTWARD.search(standard)) and "tendency" not in standard:
            wanted = _MARKED_EASTWARD.sub("y" if mark[0] == "x" else "northward", standard)
            partners = [other for other in names if names[other] == wanted]
            if len(partners) > 1:  # at several heights, say
                partners = [p for p in partners if _differs_by_axis(name, p)]
            if len(partners) == 1:
                yield name, partners[0]


def _differs_by_axis(eastward: str, northward: str) -> bool:
    axes = r"(?i)east|north|[uvxy]"
    return re.sub(axes, "", eastward) == re.sub(axes, "", northward)


def _words(text: object) -> str:
    return re.sub(r"[\W_]+", " ", re.sub("(?<=[a-z])(?=[A-Z][a-z])", " ", str(text))).lower()


def _medium(text: object) -> str | None:
    return next((name for name, words in _MEDIA.items() if re.search(words, _words(text))), None)


def _reported_medium(table: Table, *headers: Hashable) -> str | None:
    texts = [table.attribute(h, key) for key in ("standard_name", "long_name") for h in headers]
    return next(filter(None, map(_medium, [*texts, *headers])), None)


def components(
    table: Table, speed: Hashable, direction: Hashable, options: Options, eastward: str
) -> tuple[Floats, Floats]:
    """Direction runs clockwise from true north. `eastward` is the background's (standard) name."""
    missing, words, given = (
        options["missing_values"],
        options["word_values"] or {},
        options["units"],
    )
    speeds = table.numbers(speed, missing=missing, words=words)
    angles = table.numbers(direction, missing=missing, words={**_COMPASS, **words})
    stated = given.get("direction") or given.get(str(direction)) or ""
    unit = stated or table.unit(direction) or ""
    angles *= degrees_in(unit)
    speed_unit = given.get("speed") or given.get(str(speed)) or table.unit(speed) or ""
    fine = (speeds > 900).any() and (size := find_conversion(speed_unit, "m/s")) and size.scale
    fastest = 9 / fine if fine and fine < 0.01 else 900  # currents come in mm/s
    medium = _medium(eastward) or _reported_medium(table, speed, direction) or "wind"
    for header, values, limit in ((speed, speeds, fastest), (direction, angles, 360.001)):
        if (wrong := (values < 0) | (values > limit)).any():
            value = values[wrong.argmax()] / (degrees_in(unit) if values is angles else 1)
            raise InputError(
                f"{table.where(int(wrong.argmax()))} has {header} = {value:g}, which no "
                f"{'wind' if medium == 'wind' else 'current or drift'} has; "
                f"if it is a code, give missing_values=[{value:g}]"
            )
    if not stated and re.search(r"(?i)magnetic|deg_?m\b", f"{direction} {unit}"):
        warn(f"{direction} is from magnetic north, but is taken as true; add the declination")
    sense, source = _sense(table, direction, stated, medium)
    notes.use(speed, "speed")
    notes.use(direction, "direction", f"{sense}, clockwise from north ({source})")
    angles = np.where(speeds == 0, 0.0, angles)  # a calm has no direction
    speeds = speeds if sense == "towards" else -speeds
    return speeds * sindg(angles), speeds * cosdg(angles)


def degrees_in(unit: str) -> float:
    found = spelled(re.sub(r"(?i)[ _,(]*(to|towards?|from)\b.*", "", unit))
    if found is None or not re.match("deg|rad", found.words):
        return 1.0
    return found.factor * (180 / np.pi if found.words.startswith("rad") else 1.0)


def _sense(table: Table, direction: Hashable, stated: str, medium: str) -> tuple[str, str]:
    """Whether the direction is "from" or "towards", and what says so."""
    about = re.split(r"[.;]\s+(?=[A-Z])|\n", "\n".join(map(str, table.about.values())))
    general = [s for s in about if "direction" in s.lower() and _medium(s) in (None, medium)]
    remarks = (str(value) for value in table.attrs.get(direction, {}).values())
    evidence = {
        "units=": f"direction {_sense_words(stated)}",
        "its standard_name": table.attribute(direction, "standard_name"),
        "its unit": f"direction {_sense_words(table.unit(direction) or '')}",
        "its header": direction,
        "its attributes": " and ".join(remarks),
        "the file's attributes": " and ".join(general),
    }
    usual = "from" if medium == "wind" else "towards"
    settle = "settle it with units={'direction': 'degree towards'} or 'degree from'"
    for source, text in evidence.items():
        said = [sense for sense, words in _SENSES.items() if re.search(words, _words(text))]
        if len(said) == 1:
            return said[0], f"by {source}"
        if said:
            warn(
                f"{direction} is both 'from' and 'towards' by {source}; taken as {usual}; {settle}"
            )
            break
    return usual, f"assumed, as is usual for {medium}; units= can say otherwise"


def _sense_words(unit: str) -> str:
    """What follows "degree" in a unit such as "degrees from"."""
    return re.sub(r"^.*?(?=\b(to|towards?|from)\b)|^.*", "", _words(unit), count=1)
