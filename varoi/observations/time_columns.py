"""Which columns give the reports' time, judged by their names and by their cells."""

import re
from collections.abc import Collection, Hashable
from dataclasses import dataclass, field

from varoi.formats.spelling import plain, split_unit
from varoi.formats.table import Table
from varoi.observations.time_candidates import CLOCK_WORDS, Candidate, candidate, seconds_in

# The names of each part, and its range.
_PARTS = {
    "year": ("year|yr|yy|yyyy|aaaa|an|ann[eé]e|jahr|a[nñ]o|anno|jaar", 0, 2200),
    "month": ("month|mon|mo|mm|m|mois|monat|mes|mese|maand", 1, 12),
    "day": ("day|dy|dd|d|da|jj|jour|tag|d[ií]a|giorno|dag|daymonth", 1, 31),
    "day of year": ("doy|dayyear|y(ea)?rday|yday|jday|jd|julian(day|date)?|ddd|day", 0, 367),
    "minute": ("minutes?|min|mn|mi|mm|minuto", 0, 59),
    "second": ("seconds?|sec|ss", 0, 61),
}
_OFFSET = re.compile(
    "(sst|scan)?dtime|timeoffset|offsettime|deltatime|timedelta|timediff(erence)?"
    "|(time)?elapsed(time)?|timesince(launch|start)"
)
_ZONE = re.compile("(time)?zoneid|timezone(name|code)?|tz(cd|name|offset)?|(utc|gmt)offset[a-z]*")


@dataclass
class TimeColumns:
    # By job: "date", a key of _PARTS, "clock", "offset" or "zone".
    used: dict[str, Candidate] = field(default_factory=dict)
    unused: list[Hashable] = field(default_factory=list)  # but could change the time


def find_time_columns(
    table: Table, guess: Hashable | None, binding: bool, taken: Collection[Hashable] = ()
) -> TimeColumns:
    """`guess` is the column that has the name or the mark of a time; the user's is `binding`."""
    headers = enumerate(table.frame.columns)
    every = [candidate(table, h, k) for k, h in headers if h == guess or h not in taken]
    first = next((c for c in every if c.header == guess), None)
    clocks = [c for c in every if c.is_clock and not c.is_date]
    offsets = [c for c in every if _is_offset(table, c, c is first)]
    dates = [c for c in every if c.is_date]
    own = table.roles.get("time")  # of a file's several times, the one that goes with its values
    if first and binding and first not in clocks + offsets:
        dates = [first]

    def is_marked(c: Candidate) -> bool:
        named = table.attribute(c.header, "standard_name") == "time"
        return named or table.attribute(c.header, "axis") == "T" or c.header == own

    def rank(c: Candidate) -> tuple[bool, ...]:
        other = c.of_other_event, c.header != own, not is_marked(c), not c.is_plain
        return *other, not c.zone, c.local, c.is_day_only, c is not first

    dates.sort(key=rank)
    parts = _date_parts(every)
    found = TimeColumns()
    settled = bool(dates) and (
        is_marked(dates[0]) or dates[0].is_plain or (binding and dates[0] is first)
    )
    if not settled and parts.keys() & {"day", "day of year"}:
        found.used = parts
    elif not settled and first and first not in dates + clocks + offsets and first.is_plain:
        found.used = {"date": first}
    elif dates and (settled or dates[0] is first or offsets or not dates[0].of_other_event):
        found.used = {"date": dates[0]}
        found.unused = [c.header for c in dates[1:] if not settled and not c.of_other_event]
    elif first:
        found.used = {"date": first}  # reading it will say what it lacks
        return found
    else:
        named = [c for c in every if c.is_plain and not c.numbers.size and c.cells]
        named = [c for c in named if re.search("date|datum|time|zeit|fecha", c.name)]
        loose = [*parts.values(), *(c for c in clocks if c.is_plain and len(c.name) > 2), *named]
        found.unused = list(dict.fromkeys(c.header for c in loose + offsets))
        return found
    date = found.used.get("date")
    if date is None or date.is_day_only:
        _add_clock(found, every, [first] if binding and first in clocks else clocks, binding)
    # With a base time at hand, the offset counts from that, and a better time includes it.
    based = any(re.match("base|launch", c.name) for c in dates if c is not date)
    if offsets and not based and offsets[0] not in found.used.values():
        found.used["offset"] = offsets[0]
    zones = [c for c in every if _ZONE.fullmatch(plain(split_unit(c.header)[0]))]
    if zones and ("clock" in found.used or (date and not date.is_day_only)):
        found.used["zone"] = zones[0]
    return found


def _is_offset(table: Table, column: Candidate, is_guess: bool) -> bool:
    if column.holds_dates:
        return False
    described = "from reference time" in table.attribute(column.header, "long_name").lower()
    counted = (is_guess or column.is_plain) and seconds_in(column.unit) and not column.is_clock
    return bool(_OFFSET.fullmatch(column.name) or described or (counted and "time" in column.name))


def _part(every: list[Candidate], part: str, after: Candidate | None) -> Candidate | None:
    """Short names mean other things too (mm, dd, min), so they must lie beside the larger part."""
    names, low, high = _PARTS[part]
    fitting = [
        c
        for c in every
        if re.fullmatch(names, c.name)
        and c is not after
        and (part in ("second", "day of year") or not (c.numbers % 1).any())
        and (c.name != "min" or all(other.name != "max" for other in every))
        and (c.within(low, high) or (part == "month" and c.name == "month"))
        and (after is None or len(c.name) > 3 or c.name in ("day", "doy") or _near(c, after))
    ]
    return min(fitting, key=lambda c: (not c.zone, c.local, c.place), default=None)


def _near(column: Candidate, larger: Candidate) -> bool:
    return -2 <= column.place - larger.place <= (1 if column.name in ("mm", "min", "ss") else 3)


def _date_parts(every: list[Candidate]) -> dict[str, Candidate]:
    year = _part(every, "year", None)
    month = year and _part(every, "month", year)
    day = month and _part(every, "day", month)
    parts = {"year": year, "month": month, "day": day}
    if year and not day:
        ordinal = _part([c for c in every if not month or c.name != "day"], "day of year", year)
        parts = {"year": year, "day of year": ordinal} if ordinal else parts
    if year is None or (len(year.name) < 3 and len(list(filter(None, parts.values()))) < 2):
        return {c.name: c for c in every if c.name in ("month", "doy") and c.numbers.size}
    return {part: column for part, column in parts.items() if column}


def _add_clock(
    found: TimeColumns, every: list[Candidate], clocks: list[Candidate], binding: bool
) -> None:
    date = max(found.used.values(), key=lambda c: c.place)
    subject = date.subject if "date" in found.used else ""
    clocks = [c for c in clocks if c not in found.used.values()]
    clocks = [c for c in clocks if re.search(CLOCK_WORDS, c.name) or not c.numbers.size or c.zone]
    fitting = [
        c
        for c in clocks
        if c.is_plain
        or c.subject == subject
        or (binding and len(clocks) == 1 and not c.numbers.size)
        or (c.place == date.place + 1 and not c.numbers.size and not c.of_other_event)
    ]
    if not fitting:
        found.unused += [c.header for c in clocks if not c.numbers.size and not c.of_other_event]
        return
    larger = found.used["clock"] = min(
        fitting,
        key=lambda c: (
            (c.zone, c.local) != (date.zone, date.local),
            c.subject != subject and not c.is_plain,
            bool(c.numbers.size),
            abs(c.place - date.place),
        ),
    )
    for part in ("minute", "second") if larger.within(0, 24) else ():
        free = [c for c in every if c not in found.used.values()]
        if (smaller := _part(free, part, larger)) is None:
            break
        larger = found.used[part] = smaller
