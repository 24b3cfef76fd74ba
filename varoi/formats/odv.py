"""Ocean Data View's spreadsheets, which state a station once, on the first row of its profile."""

import re
from collections.abc import Hashable
from dataclasses import replace

import numpy as np

from varoi.formats.spelling import plain, split_unit
from varoi.formats.table import Table
from varoi.notes import note

_STATION = ("cruise", "type", "yyyymmdd", "mondayyr", "hhmm")
_FLAG = re.compile(r"QV(:\w+)?|QF")


def is_odv(table: Table) -> bool:
    names = [plain(header) for header in table.frame.columns]
    return {"cruise", "station", "type"} <= set(names)


def with_profiles(table: Table) -> Table:
    """Each row with its station's cells, and each flag named after the column that it judges."""
    frame = table.frame.set_axis(_flag_names(list(table.frame.columns)), axis=1)
    blank = (frame.isna() | frame.isin([""])).to_numpy()
    names = [plain(split_unit(header)[0]) for header in frame.columns]
    keys = [k for k, name in enumerate(names) if name in ("station", "longitude", "latitude")]
    follows = blank[:, keys].all(axis=1)
    if follows.any():
        # The station's other columns end where the profile's begin, with its depth or its time.
        begun = ~blank[follows].all(axis=0) & (np.arange(len(names)) > max(keys))
        count = int(begun.argmax()) if begun.any() else max(keys) + 1
        rows = np.arange(len(frame))
        first = np.maximum.accumulate(np.where(follows, 0, rows))
        stated = {*keys, *(k for k, name in enumerate(names) if name.startswith(_STATION))}
        for k in stated | set(range(count) if names[0] == "cruise" else ()):
            frame.isetitem(k, frame.iloc[:, k].array.take(np.where(blank[:, k], first, rows)))
        note("table", "ODV: each profile's station, position and time are carried down its rows")
    # A series has a time for each sample, which beats the station's.
    times = [
        header
        for start in ("time_ISO8601", "yyyy-mm-ddThh")
        for header in frame.columns
        if str(header).lower().startswith(start.lower())
    ]
    return replace(table, frame=frame, roles={"time": times[0]} if times else {})


def _flag_names(headers: list[Hashable]) -> list[Hashable]:
    names: list[Hashable] = []
    judged = ""
    for k, header in enumerate(headers):
        if flag := _FLAG.fullmatch(str(header)):
            header = f"QV{flag[1] or ':ODV'}:{judged}"
            header = f"{header}:{k + 1}" if header in names else header
        else:
            judged = split_unit(header)[0]
        names.append(header)
    return names
