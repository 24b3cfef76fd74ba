"""The time of each report, from one column or from its parts."""

import calendar
import datetime
import re
from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from varoi.arrays import Floats
from varoi.background.slicing import Slice
from varoi.errors import InputError, listed, warn
from varoi.formats.dates import JULIAN_DAYS, NO_TIME, as_word, parse_times
from varoi.formats.numbers import distinct_cells
from varoi.formats.spelling import matches
from varoi.formats.table import Table
from varoi.formats.zones import STATE_IT, split_zone, to_utc, zone_in_prose, zone_named
from varoi.notes import use
from varoi.observations.columns import Columns
from varoi.observations.time_candidates import CLOCK, Candidate, seconds_in
from varoi.observations.time_columns import TimeColumns, find_time_columns
from varoi.options import Options

_FAR = np.timedelta64(6, "h")
_MONTHS = {
    spelled: float(k)
    for names in (calendar.month_name, calendar.month_abbr)
    for k in range(1, 13)
    for spelled in (names[k], names[k].upper(), names[k].lower())
}


def time_columns_of(columns: Columns) -> TimeColumns:
    # DD is a wind's direction by name, but a day after MM.
    taken = [h for role, h in columns.roles.items() if role not in ("time", "direction")]
    binding = "time" in columns.options["columns"]
    return find_time_columns(
        columns.table, columns.roles.get("time"), binding, [*taken, *columns.values.values()]
    )


def times_for(columns: Columns, slices: Sequence[Slice]) -> np.ndarray | None:
    """Each row's time, checked against the background's."""
    table, options, first = columns.table, columns.options, slices[0]
    found = time_columns_of(columns)
    headers = [column.header for column in found.used.values()]
    if headers and columns.roles.get("time") not in headers:
        columns.roles["time"] = headers[0]  # its flags and its unit count, not the first guess's

    # A column named after a dimension of the background ties rows to slices, and is not lost.
    labels = [str(name) for name in first.labels if first.time is None or name != "time"]
    tied = {
        h for name in labels for h in matches(columns.roles.get(name, name), table.frame.columns)
    }

    def matters(headers: list[Hashable]) -> bool:
        return first.time is not None or any(table.frame[h].nunique() > 1 for h in headers)

    try:
        times, doubt = _read(table, found, options)
    except InputError as error:
        if first.opens is not None:
            raise
        if not tied.issuperset(headers) and matters(headers):
            warn(f"the times in {listed(headers)} were not read, so every row is used: {error}")
        return None
    if doubt and first.time is not None:
        warn(doubt)
    unused = [h for h in found.unused if h not in options["where"] and h not in tied]
    lost = f"{listed(unused)} may hold a time or part of one, but went unused; name the time's "
    lost += "column with columns={'time': ...}, join the parts into one, or drop them"
    if times is None and options["window"] is not None:
        mend = lost if unused else "add a 'time' column"
        raise InputError(f"a window needs the reports' times; {mend}")
    if unused and matters(unused):
        warn(lost)
    if times is None:
        if len({piece.time for piece in slices}) > 1:
            warn("the reports have no time, so each is used at every time of the background")
    elif first.opens is None and first.time is not None:
        far = int((np.abs(times - first.time) > _FAR).sum())
        if far:
            warn(
                f"{far:,} rows lie over 6 h from the background's time, {first.time}, and are "
                "used all the same; give window= to choose"
            )
    return times


def report_times(table: Table, header: Hashable | None, options: Options) -> np.ndarray | None:
    """Each row's time in UTC. `header` is a first guess at its column."""
    return _read(table, find_time_columns(table, header, "time" in options["columns"]), options)[0]


def _read(table: Table, found: TimeColumns, options: Options) -> tuple[np.ndarray | None, str]:
    """The times, and any doubt about their zone."""
    if not (used := dict(found.used)):
        return None, ""
    given = (options["units"].get(key) for key in ("time", *(str(c.header) for c in used.values())))
    unit = next(filter(None, given), "")
    counted = " since " in unit
    stated = None if counted or not unit or seconds_in(unit) else zone_named(unit)
    if "date" in used:
        times = _dates(table, used["date"], unit if counted else "", options["day_first"], stated)
    else:
        times = _from_parts(table, used)
    if "clock" in used:
        seconds = _clock_seconds(table, used["clock"])
        for part, size in (("minute", 60), ("second", 1)):
            seconds = seconds + (size * table.numbers(used[part].header) if part in used else 0)
        times = times.astype("datetime64[D]") + _as_durations(seconds)
    if "offset" in used:
        of_a_day = "clock" not in used and ("date" not in used or used["date"].is_day_only)
        shifted = _with_offset(table, times, used["offset"], of_a_day, options)
        if shifted is None:
            found.unused.append(used.pop("offset").header)
        times = times if shifted is None else shifted
    zones = used.pop("zone", None)
    doubt, fact = "", ""
    if not counted and not ("date" in used and " since " in used["date"].unit):
        times, fact = _in_utc(table, times, used, zones, stated)
        if not fact and (local := [c.header for c in used.values() if c.local]):
            doubt = f"{listed(local)} is in local time, which was taken for UTC; {STATE_IT}"
        elif not fact and (zone := zone_in_prose(table.titles)):
            doubt = f"the lines above the header say {zone}, but UTC was taken; {STATE_IT}"
    for job, column in used.items():
        said = {"date": column.unit if " since " in column.unit else "", "clock": "time of day"}
        said["offset"] = "added to the reference time"
        zone = fact or "taken as UTC" * (job == ("clock" if "clock" in used else "date"))
        zone = fact if column.holds_dates else zone
        use(column.header, "time", ", ".join(filter(None, [said.get(job, job), zone])))
    return times, doubt


def _dates(
    table: Table, date: Candidate, unit: str, day_first: bool | None, stated: datetime.tzinfo | None
) -> np.ndarray:
    column, unit = table.frame[date.header], unit or date.unit
    if not unit and len(column) and getattr(column.iloc[0], "calendar", "") == "julian":
        unit = JULIAN_DAYS
    pattern = re.search(r"(dd\Wmm|mm\Wdd)\Wyy", f"{date.header} {unit}".lower())
    if day_first is None and pattern:
        day_first = pattern[1].startswith("dd")
    its_calendar = table.attribute(date.header, "calendar").lower()
    return parse_times(column, unit, day_first, table.where, its_calendar, stated)


def _as_durations(seconds: Floats) -> np.ndarray:
    return np.where(np.abs(seconds) < 1e12, np.round(seconds), np.nan).astype("timedelta64[s]")


def _from_parts(table: Table, used: dict[str, Candidate]) -> np.ndarray:
    year = table.numbers(used["year"].header)
    year = year + np.select([year < 50, year < 100], [2000, 1900])
    by_month = "month" in used
    month = table.numbers(used["month"].header, words=_MONTHS) if by_month else np.ones(len(year))
    day = table.numbers(used["day" if by_month else "day of year"].header)
    known = np.isfinite(year + month + day)
    start = np.where(known, 12 * (year - 1970) + month - 1, 0).astype(np.int64).astype("M8[M]")
    times = start.astype("datetime64[s]") + _as_durations(86_400 * (day - 1))
    end = start + np.timedelta64(1 if by_month else 12, "M")
    if (wrong := known & ((month < 1) | (month > 12) | (day < 1) | ~(times < end))).any():
        raise InputError(f"{table.where(int(wrong.argmax()))} has a date that does not exist")
    return np.where(known, times, NO_TIME)


def _clock_seconds(table: Table, clock: Candidate) -> Floats:
    """Whether 12 is noon or 00:12 shows in the header, or in the column as a whole."""
    codes, cells = distinct_cells(table.frame[clock.header])
    words = [split_zone(as_word(cell))[0] for cell in cells]
    whole = [word for word in words if word.isdecimal()]
    digits = max(map(len, whole), default=0)
    named = f"{clock.header} {clock.unit}".lower()
    if "hhmmss" in named or digits > 4:
        digits = 6
    elif re.search("hhmm|hrmn", named) or digits > 2:
        digits = 4
    seconds = np.full(len(words) + 1, np.nan)  # a code of −1 takes the last
    for code, word in enumerate(words):
        if word.isdecimal() and digits > 2:
            word = ":".join(re.findall("..", word.zfill(digits)))
        if word.lower() in ("", "nan", "na", "n/a", "none", "null", "-"):
            continue
        if re.fullmatch(r"\d\d?\.\d+", word):
            seconds[code] = 3600 * float(word)
        elif (match := CLOCK.fullmatch(word)) and int(match[2] or 0) < 60:
            hour = int(match[1]) % 12 + 12 * (match[4] in "pP") if match[4] else int(match[1])
            seconds[code] = 3600 * hour + 60 * int(match[2] or 0) + float(match[3] or 0)
        if not seconds[code] <= 86_400:
            raise InputError(
                f"{table.where(int(np.argmax(codes == code)))}: {clock.header} = {words[code]!r} "
                "is no time of day; write it as 13:30"
            )
    return seconds[codes]


def _with_offset(
    table: Table, times: np.ndarray, offset: Candidate, of_a_day: bool, options: Options
) -> np.ndarray | None:
    """The reference time plus the offset; None if it is unclear whether that is meant."""
    column = table.frame[offset.header]
    if column.dtype.kind == "m":
        lengths = _as_durations(column.dt.total_seconds().to_numpy())
    elif size := seconds_in(options["units"].get(str(offset.header)) or offset.unit):
        lengths = _as_durations(size * table.numbers(offset.header))
    else:
        return None
    known = ~np.isnat(times + lengths)
    if of_a_day or offset.name.endswith("dtime") or len(pd.unique(times[known])) <= 1:
        return times + lengths
    starts = len(pd.unique((times - lengths)[known]))
    if starts == 1 or starts < len(pd.unique(times[known])) / 2:
        return times  # they include it already
    return times + lengths if len(pd.unique(times[known])) < starts / 2 else None


def _in_utc(
    table: Table,
    times: np.ndarray,
    used: dict[str, Candidate],
    zones: Candidate | None,
    stated: datetime.tzinfo | None,
) -> tuple[np.ndarray, str]:
    """The zone in a cell comes first, then the user's, the header's and a column of zones."""
    last = used.get("clock", used.get("date"))
    headed = next((c.zone for c in used.values() if c.zone), "")
    if last is not None and isinstance(table.frame[last.header].dtype, pd.DatetimeTZDtype):
        return times, "from its own zone"
    own = last is not None and any(split_zone(cell)[1] for cell in last.cells)
    in_utc = stated is None and (headed.upper() in ("UTC", "GMT") or not (headed or zones))
    if in_utc and not (own and "clock" in used):
        return times, "from its own zone" if own else headed
    times, left = times.copy(), np.ones(len(times), bool)
    if last is not None and table.frame[last.header].dtype.kind not in "Mfiu":
        codes, cells = distinct_cells(table.frame[last.header])
        names = np.array([*(split_zone(as_word(cell))[1] for cell in cells), ""])
        left = (names == "")[codes]
        for name in set(names) - {""} if "clock" in used else ():  # a date's are applied already
            rows = (names == name)[codes]
            times[rows] = to_utc(times[rows], zone_named(name, stated))
    if stated or headed:
        zone = stated or zone_named(headed)
        times[left] = to_utc(times[left], zone)
        return times, f"from {zone}"
    if zones is None:
        return times, "from its own zone"
    written = table.text(zones.header)
    if (lacking := left & (written.codes < 0) & ~np.isnat(times)).any():
        raise InputError(f"{table.where(int(lacking.argmax()))} has no {zones.header}; {STATE_IT}")
    for code, name in enumerate(written.categories):
        rows = left & (written.codes == code)
        times[rows] = to_utc(times[rows], _zone_in(zones, name))
    use(zones.header, "time", "zone")
    return times, f"from the zone in {zones.header}"


def _zone_in(column: Candidate, cell: str) -> datetime.tzinfo:
    if not re.fullmatch(r"[+-]?\d+(\.\d+)?", cell):
        return zone_named(cell)
    size = seconds_in(column.unit) or next(
        (size for word, size in (("sec", 1), ("min", 60)) if word in column.name), 3600
    )
    if abs(float(cell) * size) > 14 * 3600:
        return zone_named(cell)  # +0100
    return datetime.timezone(datetime.timedelta(seconds=float(cell) * size))
