"""Which columns give the reports' time, judged by their names and by their cells."""

import re
from collections.abc import Collection, Hashable
from dataclasses import dataclass, field

import numpy as np

from varoi.formats.dates import COMPACT, JULIAN_DAYS, as_word
from varoi.formats.spelling import plain, split_unit
from varoi.formats.table import Table
from varoi.formats.zones import split_zone

CLOCK = re.compile(r"(\d\d?)(?:[:h](\d\d)(?::(\d\d(?:\.\d+)?))?)? ?(?:([ap])\.?m\.?|h)?", re.I)
_DATE = re.compile(
    r"(\w{3},? )?(\d{4}([/.-])\d\d?\3\d\d?|\d\d?([/-])\d\d?\4\d\d(\d\d)?|\d\d?\.\d\d?\.\d{4}"
    r"|\d\d?[ -]?[a-z]{3,9}[ -]?\d{4}|\d\d?-[a-z]{3}-\d\d|[a-z]{3,9} \d\d?,? \d{4})([ T_,].*)?",
    re.IGNORECASE,
)
_DATE_WORDS = "date|datum|fecha|data|dato|day|(yyyy|aaaa|jjjj)mm(dd|jj|tt)"
_CLOCK_WORDS = "time|hour|hr|hh|hhmm(ss)?|hrmn|heure|stunde|(uhr)?zeit|hora|ora|uur|tijd|tid"
_TIME_WORDS = (
    f"({_DATE_WORDS}|{_CLOCK_WORDS}|t|mm|mn|s+|stamp|stempel|valid|juld|m?jd|julian|unix|epoch)+"
)
_FILLERS = "obs(ervation|erved)?|mess|measure(ment|d)|sampl(e|ing)|report|event|of|the|and|iso|8601"
_LOCAL = "local|locale|lokal|lst|ldt|lt"
# When something else happened: to the file, the instrument or the forecast.
_OTHER_EVENT = re.compile(
    "creat|updat|modif|chang|calib|launch|deploy|install|location|^ref|base|process|recei|insert"
    "|ingest|issue|publi|download|history|^init|^run|^last|^first|sunrise|sunset"
)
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
_SECONDS_IN = {"ms|millisec(ond)?s?": 1e-3, "s|sec(ond)?s?": 1, "min(ute)?s?": 60}
_SECONDS_IN |= {"h|hrs?|hours?": 3600, "d|days?": 86_400}


@dataclass(frozen=True, eq=False)
class Candidate:
    """A column, with what its header and a sample of its cells tell."""

    header: Hashable
    place: int
    words: tuple[str, ...]  # of its name, without zone and fillers
    zone: str  # from its header or unit
    local: bool
    unit: str
    cells: list[str]
    numbers: np.ndarray  # the cells, if all are numbers
    holds_dates: bool  # by its type or unit

    @property
    def name(self) -> str:
        return "".join(self.words)

    @property
    def is_plain(self) -> bool:
        """Named for the time and for nothing else."""
        return bool(re.fullmatch(_TIME_WORDS, self.name) or (self.zone and not self.name))

    @property
    def subject(self) -> str:
        """What "Start date" and "Start time" share."""
        return re.sub(f"{_DATE_WORDS}|{_CLOCK_WORDS}", "", self.name)

    @property
    def of_other_event(self) -> bool:
        return any(map(_OTHER_EVENT.search, self.words))

    @property
    def is_date(self) -> bool:
        if self.holds_dates or not self.cells:
            return self.holds_dates
        texts = [split_zone(cell)[0] for cell in self.cells]
        # An identifier can pass for 20010203, so such numbers need a name or their hour.
        named = bool(re.search(f"{_DATE_WORDS}|time|zeit", self.name))
        dated = (_DATE.fullmatch(t) or (COMPACT.fullmatch(t) and (named or t[9:])) for t in texts)
        return sum(map(bool, dated)) > (0.5 if named else 0.9) * len(texts)

    @property
    def is_day_only(self) -> bool:
        clocks = (re.search(r"^\d{8}.?\d\d|\d\d?:\d\d(:\d\d)?", cell) for cell in self.cells)
        if any(clock and clock[0].strip("0:") for clock in clocks):
            return False
        bare = not self.holds_dates and not any(":" in cell for cell in self.cells)
        return bare or bool(re.search(_DATE_WORDS, self.name) and "time" not in self.name)

    @property
    def is_clock(self) -> bool:
        named = bool(re.search(f"({_CLOCK_WORDS})$", self.name)) or self.is_plain
        if self.numbers.size:
            in_hours = seconds_in(self.unit) in (None, 3600)
            return named and in_hours and not self.holds_dates and self.within(0, 240_000)
        texts = [split_zone(cell)[0] for cell in self.cells]
        fits = [bool(CLOCK.fullmatch(t) or (named and t.isdecimal())) for t in texts]
        return sum(fits) > len(fits) / 2 and (named or ":" in texts[0])

    def within(self, low: float, high: float) -> bool:
        return bool(self.numbers.size) and low <= np.median(self.numbers) <= high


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
    every = [_candidate(table, h, k) for k, h in headers if h == guess or h not in taken]
    first = next((c for c in every if c.header == guess), None)
    clocks = [c for c in every if c.is_clock and not c.is_date]
    offsets = [c for c in every if _is_offset(table, c, c is first)]
    dates = [c for c in every if c.is_date]
    if first and binding and first not in clocks + offsets:
        dates = [first]

    def rank(c: Candidate) -> tuple[bool, ...]:
        marked = table.attribute(c.header, "standard_name") == "time"
        marked |= table.attribute(c.header, "axis") == "T"
        other = c.of_other_event, not marked, not c.is_plain
        return *other, not c.zone, c.local, c.is_day_only, c is not first

    dates.sort(key=rank)
    parts = _date_parts(every)
    found = TimeColumns()
    settled = bool(dates) and (not all(rank(dates[0])[1:3]) or (binding and dates[0] is first))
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


def seconds_in(unit: str) -> float | None:
    return next((size for u, size in _SECONDS_IN.items() if re.fullmatch(u, unit, re.I)), None)


def _candidate(table: Table, header: Hashable, place: int) -> Candidate:
    column, unit = table.frame[header], table.unit(header) or ""
    sample = column.iloc[:: max(len(column) // 12, 1)].dropna()
    sample = sample if len(sample) else column.dropna().iloc[:12]
    cells = [word for word in map(as_word, sample) if word not in ("", "NaT", "nan")]
    name = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(header))
    zone = split_zone(name)[1] or split_zone(unit)[1]
    words = re.findall(r"[^\W_]+", split_zone(re.sub(r"\s*[(\[].*", "", name))[0].casefold())
    local = bool(re.search(rf"(?<![a-z])({_LOCAL})(?![a-z])", f"{name} {unit}".casefold()))
    words = [word for word in words if not re.fullmatch(f"{_FILLERS}|{_LOCAL}", word)]
    numbers = np.zeros(0)
    if all(re.fullmatch(r"-?\d+(\.\d*)?", cell) for cell in cells):
        numbers = np.array(cells, dtype=np.float64)
    if numbers.size and " since " not in unit:
        unit = _count_named("".join(words), float(np.median(numbers))) or unit
    if column.dtype.kind == "m":
        unit, cells = "s", []
    typed = column.dtype.kind == "M" or (len(sample) > 0 and hasattr(sample.iloc[0], "calendar"))
    dated = typed or (" since " in unit and bool(re.search(r" since +-?\d", unit)))
    zone = "" if zone == "z" else zone
    return Candidate(header, place, tuple(words), zone, local, unit, cells, numbers, dated)


def _count_named(name: str, typical: float) -> str | None:
    """The unit of a count whose name and size leave no doubt."""
    if re.fullmatch("jd|juld|.*julian(da(y|te))?|time|date", name) and 2.3e6 < typical < 2.5e6:
        return "days since -4713-01-01" if "chronological" in name else JULIAN_DAYS
    if re.fullmatch("mjd|modifiedjulian(da(y|te))?", name) and 1e4 < typical < 1e5:
        return "days since 1858-11-17"
    if name == "juld" and 1e4 < typical < 4e4:  # Argo's
        return "days since 1950-01-01"
    if re.search("unix|epoch", name) and 1e8 < typical < 1e13:
        return f"{'milli' * (typical > 1e11)}seconds since 1970-01-01"
    return None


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
    clocks = [c for c in clocks if re.search(_CLOCK_WORDS, c.name) or not c.numbers.size or c.zone]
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
