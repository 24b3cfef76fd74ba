"""Headers as people spell them: in any case, with punctuation, or with a unit."""

import re
from collections.abc import Hashable, Iterable
from typing import TypeVar

Header = TypeVar("Header", bound=Hashable)
_UNIT_IN_BRACKETS = re.compile(r"(.+?)\s*[(\[]([^()\[\]]+)[)\]]\s*")
_UNIT_SUFFIX = re.compile(
    r"(.+)[ _](hpa|pa|mb|mbar|dbar|km|m|ft|degc|degf|k|kt|kts|knots)", re.IGNORECASE
)


def plain(name: Hashable) -> str:
    """A name without case, spaces or punctuation."""
    return re.sub(r"[\W_]", "", str(name).casefold())


def split_unit(header: Hashable) -> tuple[str, str | None]:
    """A header's name and the unit that it carries.

    >>> split_unit("t2m (°C)"), split_unit("pressure_hPa"), split_unit("lat")
    (('t2m', '°C'), ('pressure', 'hPa'), ('lat', None))
    """
    text = str(header).strip()
    found = _UNIT_IN_BRACKETS.fullmatch(text) or _UNIT_SUFFIX.fullmatch(text)
    return (found[1], found[2].strip()) if found else (text, None)


def matches(wanted: Hashable, headers: Iterable[Header]) -> list[Header]:
    """The headers that spell `wanted`: exactly, else loosely, else loosely with a unit."""
    headers = list(headers)
    return (
        [header for header in headers if header == wanted]
        or [header for header in headers if plain(header) == plain(wanted)]
        or [header for header in headers if plain(split_unit(header)[0]) == plain(wanted)]
    )
