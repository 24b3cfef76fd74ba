"""What one column's header and a sample of its cells tell of a time."""

import re
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from varoi.formats.dates import COMPACT, JULIAN_DAYS, as_word
from varoi.formats.table import Table
from varoi.formats.zones import split_zone

CLOCK = re.compile(r"(\d\d?)(?:[:h](\d\d)(?::(\d\d(?:\.\d+)?))?)? ?(?:([ap])\.?m\.?|h)?", re.I)
_DATE = re.compile(
    r"(\w{3},? )?(\d{4}([/.-])\d\d?\3\d\d?|\d\d?([/-])\d\d?\4\d\d(\d\d)?|\d\d?\.\d\d?\.\d{4}"
    r"|\d\d?[ -]?[a-z]{3,9}[ -]?\d{4}|\d\d?-[a-z]{3}-\d\d|[a-z]{3,9} \d\d?,? \d{4})([ T_,].*)?",
    re.IGNORECASE,
)
_DATE_WORDS = "date|datum|fecha|data|dato|day|(yyyy|aaaa|jjjj)mm(dd|jj|tt)"
CLOCK_WORDS = "time|hour|hr|hh|hhmm(ss)?|hrmn|heure|stunde|(uhr)?zeit|hora|ora|uur|tijd|tid"
_TIME_WORDS = (
    f"({_DATE_WORDS}|{CLOCK_WORDS}|t|mm|mn|s+|stamp|stempel|valid|juld|m?jd|julian|unix|epoch)+"
)
_FILLERS = "obs(ervation|erved)?|mess|measure(ment|d)|sampl(e|ing)|report|event|of|the|and|iso|8601"
_LOCAL = "local|locale|lokal|lst|ldt|lt"
# When something else happened: to the file, the instrument or the forecast.
_OTHER_EVENT = re.compile(
    "creat|updat|modif|chang|calib|launch|deploy|install|location|^ref|base|process|recei|insert"
    "|ingest|issue|publi|download|history|^init|^run|^last|^first|sunrise|sunset"
)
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
        return re.sub(f"{_DATE_WORDS}|{CLOCK_WORDS}", "", self.name)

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
        named = bool(re.search(f"({CLOCK_WORDS})$", self.name)) or self.is_plain
        if self.numbers.size:
            in_hours = seconds_in(self.unit) in (None, 3600)
            return named and in_hours and not self.holds_dates and self.within(0, 240_000)
        texts = [split_zone(cell)[0] for cell in self.cells]
        fits = [bool(CLOCK.fullmatch(t) or (named and t.isdecimal())) for t in texts]
        return sum(fits) > len(fits) / 2 and (named or ":" in texts[0])

    def within(self, low: float, high: float) -> bool:
        return bool(self.numbers.size) and low <= np.median(self.numbers) <= high


def seconds_in(unit: str) -> float | None:
    return next((size for u, size in _SECONDS_IN.items() if re.fullmatch(u, unit, re.I)), None)


def candidate(table: Table, header: Hashable, place: int) -> Candidate:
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
