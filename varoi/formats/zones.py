"""Time zones as files spell them: UTC+1, +01:00, CEST or Europe/Berlin."""

import datetime
import re
from collections.abc import Iterable
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pandas as pd

from varoi.errors import InputError, warn

# Hours east of Greenwich.
_HOURS = {
    name: hours
    for hours, names in {
        -10: "HST", -9: "AKST", -8: "PST AKDT", -7: "MST PDT", -6: "MDT", -5: "EST CDT", -4: "EDT",
        -3: "BRT ADT", -2.5: "NDT", 0: "UTC GMT UT Z ZULU WET", 1: "CET MEZ WEST WAT",
        2: "CEST MESZ EET SAST CAT", 3: "EEST MSK EAT", 5: "PKT", 7: "WIB ICT",
        8: "AWST HKT SGT PHT", 9: "JST KST", 9.5: "ACST", 10: "AEST", 10.5: "ACDT", 11: "AEDT",
        12: "NZST", 13: "NZDT",
    }.items()
    for name in names.split()
}  # fmt: skip
_AMBIGUOUS = ("CST", "IST", "BST", "AST", "NST", "GST")  # each serves two continents
_ALSO_WORDS = ("wet", "west", "wat", "cat", "eat", "ut", "z", "ist", "gst")
_REGIONS = "Africa|America|Antarctica|Arctic|Asia|Atlantic|Australia|Europe|Indian|Pacific|US|Etc"
_OFFSET = r"([+−-])\s?(\d{1,2})(?::?([0-5]\d))?(?![\d.:])"
_NAMES = "|".join([*_HOURS, *_AMBIGUOUS])
_ZONE = re.compile(
    rf"(?<![a-z])(?:(?:UTC|GMT|UT)\s?{_OFFSET}|(?:{_REGIONS}|Canada)/[\w/+-]+|(?:{_NAMES})(?![a-z]))"
    rf"|(?:(?<=:\d\d)|(?<=[AP]M)|(?<=T\d{{4}})|(?<=T\d{{6}}))(?:\.\d+)?\s?{_OFFSET}",
    re.IGNORECASE,
)
STATE_IT = "state it, as in units={'time': 'Europe/Berlin'} or 'UTC-6'"


def split_zone(text: str) -> tuple[str, str]:
    """The text without its zone, and the zone or "". Of two, the first counts.

    >>> split_zone("13:00 GMT+0100 (CET)")
    ('13:00', 'GMT+0100')
    """
    found = (m for m in _ZONE.finditer(text) if m[0] not in _ALSO_WORDS or m[0] == "z")
    if not (match := next(found, None)):
        return text, ""
    after = re.sub(r"[(\[].*[)\]]", "", text[match.end() :])
    rest = f"{text[: match.start()]} {after}".strip(" ()[]")
    return rest, re.sub(r"^\.\d+", "", match[0]).strip()


def zone_in_prose(lines: Iterable[str]) -> str:
    """A zone other than UTC that a title mentions, or "".

    >>> zone_in_prose(["KEY WEST", "Made 12:00 UTC", "All times are in PST"])
    'PST'
    """
    for line in lines:
        if local := re.search(r"(?i)local (\w+ )?time|ortszeit|(heure|hora) local|\bLST/LDT", line):
            return local[0]
        timed = re.search("(?i)time|zone|zeit|heure|hora", line)
        for zone in (match[0].strip() for match in _ZONE.finditer(line)):
            is_word = zone.isalpha() and (zone.lower() in _ALSO_WORDS or not zone.isupper())
            if _HOURS.get(zone.upper()) != 0 and (not is_word or (timed and zone.isupper())):
                return zone
    return ""


def zone_named(name: str, stated: datetime.tzinfo | None = None) -> datetime.tzinfo:
    """The `stated` zone settles an abbreviation that has several meanings."""
    if match := re.fullmatch(rf"(?:UTC|GMT|UT)?\s?{_OFFSET}", name, re.IGNORECASE):
        hours = int(match[2]) + int(match[3] or 0) / 60
        if hours <= 14:
            return datetime.timezone(datetime.timedelta(hours=hours if match[1] == "+" else -hours))
    if name.upper() in _HOURS:
        return datetime.timezone(datetime.timedelta(hours=_HOURS[name.upper()]))
    if name.upper() in _AMBIGUOUS:
        if stated is None:
            raise InputError(f"the time zone {name} has several meanings; {STATE_IT}")
        seasons = (datetime.datetime(2020, month, 15, tzinfo=stated) for month in (1, 7))
        offset = next((day.utcoffset() for day in seasons if day.tzname() == name.upper()), None)
        return stated if offset is None else datetime.timezone(offset)
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(f"{name!r} is no time zone that varoi knows; {STATE_IT}") from None


def to_utc(times: np.ndarray, zone: datetime.tzinfo) -> np.ndarray:
    """From what the clocks showed there."""
    if (fixed := zone.utcoffset(None)) is not None:
        return times - np.timedelta64(int(fixed.total_seconds()), "s")
    shown = pd.DatetimeIndex(times)
    unsure = shown.tz_localize(zone, ambiguous="NaT", nonexistent="NaT").isna() & shown.notna()
    if unsure.any():
        warn(
            f"{shown[unsure][0]} came twice or never in {zone}, as the clocks changed, and may be "
            "an hour off; if these clocks keep one time all year, give its offset, as in "
            "units={'time': 'UTC+1'}"
        )
    placed = shown.tz_localize(zone, np.ones(len(shown), bool), pd.Timedelta(hours=1))
    return placed.tz_convert(None).to_numpy("datetime64[s]")
