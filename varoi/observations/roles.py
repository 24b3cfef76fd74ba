"""The ways to find a column: by the user's word, by its metadata, by its name or by its cells."""

import re
from collections.abc import Hashable, Iterator, Mapping, Sequence

from pandas.api.types import infer_dtype

from varoi.errors import InputError, choices
from varoi.formats.spelling import matches, plain, split_unit
from varoi.formats.table import Table
from varoi.observations.names import MOTIONS, OBSERVES, ROLES, role_named

_TEXT = ("string", "bytes", "categorical")
_IN_ORBIT = re.compile(
    r"(?i)(of (the )?(satellite|spacecraft))|(satellite|spacecraft|orbit)[ _]alt"
)


def mapped_columns(
    table: Table, known: Sequence[str], columns: Mapping[str, Hashable]
) -> dict[str, Hashable]:
    """Those of `columns=`, but for values that lie in another table of the same file."""
    mapped, observing = {}, [*known, *(f"{name}_error" for name in known), "speed", "direction"]
    for ours, theirs in columns.items():
        if ours not in observing and ours not in ROLES:
            raise InputError(
                f"columns maps {ours!r}, which is neither a variable of the background nor a "
                f"column that varoi reads; {choices(ours, [*known, *ROLES])}"
            )
        if (header := table.find(theirs)) is not None:
            mapped[ours] = header
        elif ours == "station" and "station" in table.roles:
            mapped[ours] = table.roles[ours]  # the name was that in the stations' own table
        elif not matches(theirs, table.elsewhere):
            raise InputError(
                f"the observations have no column {theirs!r}; "
                f"{choices(theirs, table.frame.columns)}"
            )
        elif ours not in observing or ours.removesuffix("_error") in mapped:
            raise InputError(
                f"{theirs!r} has another shape than the values, so it cannot give their {ours}; "
                "select from it with xarray, and pass the Dataset"
            )
    return mapped


def by_meaning(
    table: Table,
    names: list[str],
    free: list[Hashable],
    standard_names: Mapping[str, str],
    loosely: bool = False,
) -> dict[str, Hashable]:
    """Columns spelled otherwise, but whose standard name or BUFR name fits one variable.

    Taken `loosely`, a header may be the standard name, and every kind of SST is an SST.
    """

    def key(standard_name: str) -> str:
        return (
            re.sub("skin|subskin|foundation", "", plain(standard_name))
            if loosely
            else standard_name
        )

    found: dict[str, list[Hashable]] = {}
    for header in (h for h in free if h not in table.roles.values()):
        marked = table.attribute(header, "standard_name")
        spelt = split_unit(header)[0] if loosely and not role_named(header) else ""
        words = [*OBSERVES.get(plain(header), "").split(), key(marked), key(spelt)]
        fitting = [name for name in names if name in words]
        fitting = fitting or [n for n in names if key(standard_names.get(n) or "none") in words]
        if len(fitting) == 1:
            found.setdefault(fitting[0], []).append(header)
    return {name: headers[0] for name, headers in found.items() if len(headers) == 1}


def find_role(table: Table, role: str, free: list[Hashable]) -> Hashable | None:
    named = [header for header in free if role_named(header) == role]
    if role in ("lat", "lon"):  # beside it may lie one that packs degrees, minutes and seconds
        decimal = [h for h in named if re.search("(?i)dec(imal)?[ _]?deg", str(h))]
        if len(decimal) == 1:
            return decimal[0]
    found = (table.find(name, free) for name in ROLES[role])
    return next((h for h in found if h is not None), named[0] if len(named) == 1 else None)


def is_of_a_satellite(table: Table, header: Hashable) -> bool:
    """Its altitude is neither the level of what it measures nor the ground."""
    return bool(_IN_ORBIT.search(table.attribute(header, "long_name")))


def motions(
    table: Table,
    free: list[Hashable],
    roles: Mapping[str, Hashable],
    mapped: Mapping[str, Hashable],
) -> Iterator[dict[str, Hashable]]:
    """Each speed with its direction: those with the roles, then of wind, current and ice."""
    if "speed" in roles and "direction" in roles:
        yield {role: roles[role] for role in ("speed", "direction")}
    for names in MOTIONS:
        pair = {}
        for role, spellings in names.items():
            fitting = [
                h
                for h in free
                if plain(table.attribute(h, "standard_name") or split_unit(h)[0]) in spellings
            ]
            if role in mapped or roles.get(role) in fitting:
                pair[role] = roles[role]
            elif len(fitting) == 1:
                pair[role] = fitting[0]
        if len(pair) == 2:
            yield pair


def naming_variables(table: Table, free: list[Hashable], known: Sequence[str]) -> Hashable | None:
    """A column of text, under whatever header, whose cells name the background's variables."""
    for header in free:
        if (column := table.frame[header]).ndim == 1 and infer_dtype(column) in _TEXT:
            cells = table.text(header).categories
            if len(cells) <= 200 and any(
                matches(cell, known) for cell in cells if len(cell) > 1 or cell in known
            ):
                return header
    return None
