"""The values that a file's own quality flags call bad."""

import re
from collections.abc import Hashable

import numpy as np
import pandas as pd

from varoi import notes
from varoi.arrays import Flags
from varoi.errors import listed, warn
from varoi.formats.spelling import plain, split_unit
from varoi.formats.table import Table
from varoi.observations.columns import Columns
from varoi.observations.flag_meanings import is_sea_temperature, meaning_of

# As `plain` spells them: before or after a variable's name, or alone for every value of a row.
_AFFIX = (
    "(seadatanet|qartod|wod|pre|primary)?"
    "(qc|qa|qf|q?flags?|quality|qual|qualitycontrol)(flags?|code|level|value|agg|w)?"
)
_SOUNDS_LIKE_FLAG = re.compile("q[cafv]|flag|qual|qartod|dd$")


def flagged(columns: Columns, header: Hashable) -> Flags:
    """By row, for one column: of values, or of positions, levels or times."""
    table = columns.table
    bad = np.zeros(len(table.frame), bool)
    is_value = header in columns.value_headers or header == columns.roles.get("direction")
    flags = _flags_of(columns, header, is_value)
    chosen = {table.find(name) for name in columns.options["where"]} if flags else set()
    meanings = {flag: meaning_of(table, flag, header) for flag in flags}
    is_settled = any(flag in chosen or meanings[flag] is not None for flag in flags)
    if is_settled and is_value:
        _note_summaries(table, header)
    for flag in (flag for flag in flags if flag not in chosen):
        present = table.frame[header].notna().to_numpy()  # the others are simply missing
        cells = table.text(flag)
        if (meaning := meanings[flag]) is not None:
            notes.use(flag, f"flags of {header}", str(meaning))
            verdicts = np.array([*map(meaning.is_bad, cells.categories), False])
            bad |= verdicts[cells.codes] & present
        elif is_settled:
            notes.use(flag, f"flags of {header}", "not applied; another flag decides")
        elif is_value and _is_quality(table, flag):
            notes.use(flag, f"flags of {header}", "not applied; their meaning is not stated")
            _warn_if_varied(flag, header, cells[present])
    return bad


def _note_summaries(table: Table, header: Hashable) -> None:
    """Argo's grade of a whole profile, and GHRSST's reasons, add nothing to a value's own flag."""
    for other in table.frame.columns:
        if plain(other) in (f"profile{plain(header)}qc", "l2pflags"):
            notes.use(other, f"flags of {header}", "not applied; another flag decides")


def _warn_if_varied(flag: Hashable, header: Hashable, cells: pd.Categorical) -> None:
    if len(seen := cells.unique()) > 1:
        words = sorted(re.sub(r"(\.\d{4})\d+", r"\1", word) for word in seen.dropna())
        warn(
            f"{flag!r} seems to flag the quality of {header!r}, but nothing says which of its "
            f"values ({listed(words, 6)}) are bad, so all are used; choose with "
            f"where={{{flag!r}: [...]}}"
        )


def _flags_of(columns: Columns, header: Hashable, is_value: bool) -> list[Hashable]:
    """Those that its attributes name, and those that are named or placed as its flags."""
    table = columns.table
    taken = {*columns.roles.values(), *columns.value_headers}
    linked = [table.attribute(header, key) for key in ("ancillary_variables", "quality_flag")]
    found: list[Hashable] = [
        name
        for name in re.split(r"[\s,]+", " ".join(linked))
        if name in table.frame
        and (table.attribute(name, "flag_meanings") or _is_quality(table, name))
    ]
    spare = {h: plain(h) for h in table.frame.columns if h not in taken}
    spare = {h: name for h, name in spare.items() if _SOUNDS_LIKE_FLAG.search(name)}
    if not spare:
        return found
    stems = [plain(header), plain(split_unit(header)[0])]
    for role, others in (("lat", ["position"]), ("lon", ["position"]), ("time", ["time", "juld"])):
        stems += others if header == columns.roles.get(role) else []
    stem = f"({'|'.join(map(re.escape, stems))})"
    named = re.compile(f"{stem}{_AFFIX}|({_AFFIX}|qv(seadatanet|odv|argo)){stem}")
    found += [h for h, name in spare.items() if named.fullmatch(name)]
    if "QC summary" in table.attribute(f"{header}DD", "long_name"):  # MADIS
        found.append(f"{header}DD")
    headers = list(table.frame.columns)
    for after in headers[headers.index(header) + 1 :][:1]:  # as Ocean Data View places them
        found += [after] if re.fullmatch(r"QV:[^:]+|QF([._ ]\S+)?", str(after)) else []
    if is_value and not found:
        found = _flags_of_row(table, header, spare)
    return list(dict.fromkeys(found))


def _flags_of_row(table: Table, header: Hashable, spare: dict[Hashable, str]) -> list[Hashable]:
    """Flags that name no variable."""
    found = [h for h, name in spare.items() if re.fullmatch(_AFFIX, name)]
    if not is_sea_temperature(table, header) and any(
        is_sea_temperature(table, other) for other in table.frame.columns
    ):  # GHRSST's says nothing of the wind beside it
        found = [h for h in found if spare[h] != "qualitylevel"]
    names = set(map(plain, table.frame.columns))
    overall = [
        h
        for h, name in spare.items()
        if (parts := re.fullmatch("(.+)qualityflags?", name))
        and parts[1] not in names
        and table.attribute(h, "flag_meanings")
    ]
    return found or (overall if len(overall) == 1 else [])


def _is_quality(table: Table, flag: Hashable) -> bool:
    words = f"{flag} {table.attribute(flag, 'standard_name')} {table.attribute(flag, 'long_name')}"
    return bool(re.search(r"qc|flag|qual|qartod|^q[avf]|[_ ]q[af]\b", words, re.IGNORECASE))
