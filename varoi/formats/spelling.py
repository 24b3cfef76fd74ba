"""Headers as people spell them: in any case, with punctuation, or with a unit."""

import re
from collections.abc import Hashable, Iterable
from typing import TypeVar

Header = TypeVar("Header", bound=Hashable)
_UNIT_IN_BRACKETS = re.compile(r"(.+?)\s*(?:\(([^()\[\]]+)\)|\[([^\[\]]+)\])\s*")
_PART = r"(?:[kmcuµμn]?(?:m|g|mol|l)|s|sec|h|hr|d|day|w|j)\^?[23²³]?"
_UNIT = (
    r"[hk]?pa|mb|mbar|dbar|inhg|[kcm]?m|ft|k|kts?|knots|mph|mps|kph|kmh|%|percent|psu|pp[mb]v?|dbz"
    r"|(?:deg(?:rees?)?[ _]?|[°º])[cfk]|celsius|fahrenheit|kelvin|degrees?_(?:north|east|true)"
    rf"|{_PART}(?:/{_PART})+|m[ _]?s-1"
)
_TEMPERATURE = r".*(?:temp|dew|sst|chill).*|(?:air[ _]?)?t(?:2m?|a|d|s|max|min|avg|mean|air|mp)?"
# Endings that are units only after some names: SW_IN is incoming, and TA_F has its gaps filled.
_ENDINGS = [
    re.compile(rf"({name})[ _]({unit})", re.IGNORECASE)
    for name, unit in (
        (r".*(?:wind|speed|gust|spd).*", "m_?s"),
        (r".+?", _UNIT),
        (rf"(?!ta_f$)(?:{_TEMPERATURE})", "[cf]"),
        (r".*(?:rain|precip|prcp|snow).*", "in|inch|inches"),
        (r"(?!.*temp).+", "deg|degrees?|[°º]"),
    )
]
_SCALE = re.compile(r"tenth|hundredth|scale|[x×*/] ?10|10 ?[x×*]|0[.,]0*1", re.IGNORECASE)


def plain(name: Hashable) -> str:
    """A name without case, spaces or punctuation."""
    return re.sub(r"[\W_]", "", str(name).casefold())


def split_unit(header: Hashable) -> tuple[str, str | None]:
    """A header's name and the unit that it carries.

    >>> split_unit("t2m (°C)"), split_unit("pressure_hPa"), split_unit("lat")
    (('t2m', '°C'), ('pressure', 'hPa'), ('lat', None))
    """
    text = str(header).strip()
    if found := _UNIT_IN_BRACKETS.fullmatch(text):
        return found[1], _unit_among(found[2] or found[3])
    if found := next(filter(None, (ending.fullmatch(text) for ending in _ENDINGS)), None):
        return found[1], re.sub(r"(?i)^m_?s$", "m/s", found[2])
    return text, None


def _unit_among(words: str) -> str:
    """Without THREDDS's unit="..." around it, or a remark beside it that does not scale it."""
    words = re.sub(r"""^units?\s*[=:]\s*["']?(.*?)["']?$""", r"\1", words.strip())
    parts = re.split(r"\s*[,;](?!\d)\s*", words)
    units = [part for part in parts if re.fullmatch(rf"(?i){_UNIT}|[cf°]|deg(rees?)?|in", part)]
    return units[0] if len(units) == 1 and not _SCALE.search(words) else words


def matches(wanted: Hashable, headers: Iterable[Header]) -> list[Header]:
    """The headers that spell `wanted`: exactly, else loosely, else loosely with a unit."""
    headers = list(headers)
    return (
        [header for header in headers if header == wanted]
        or [header for header in headers if plain(header) == plain(wanted)]
        or [header for header in headers if plain(split_unit(header)[0]) == plain(wanted)]
    )
