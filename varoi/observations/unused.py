"""Columns that went unused, but could change what the reports mean.

Times and the flags of a value are judged where they are read.
"""

from collections.abc import Hashable

import pandas as pd

from varoi import notes
from varoi.errors import listed, warn
from varoi.formats.spelling import plain, split_unit
from varoi.observations.columns import Columns
from varoi.observations.names import looks_like
from varoi.observations.reports import Reports


def warn_of_unused(columns: Columns, reports: Reports) -> None:
    table, used = columns.table, {header for header, _, _ in notes.current().uses}
    used |= {h for role, h in columns.roles.items() if role != "variable"}
    unused = [h for h in table.frame.columns if h not in used and h not in columns.value_headers]
    for header in unused:
        kind, column = looks_like(header), table.frame[header]
        if kind in (None, "time") or not isinstance(column, pd.Series):
            continue
        if kind == "level":
            if _tells_apart(reports, header):
                warn(
                    f"reports of one place and time differ in {header!r}, which is not used; if "
                    f"it is their level, keep one with where= or map it, as in "
                    f"columns={{'depth': {header!r}}}"
                )
            continue
        cells = list(table.text(header).remove_unused_categories().categories)
        if kind == "variable" and len(cells) > 1 and _is_one_value(columns):
            warn(
                f"the rows differ in {header!r} ({listed(cells, 4)}), but all are taken as "
                f"{columns.observed[0]}; keep the right ones with where={{{header!r}: ...}}"
            )
        elif kind == "flag" and len(cells) > 1 and not _is_of_another(header, unused):
            warn(
                f"{header!r} ({listed(cells, 6)}) may flag bad reports, and is not used; keep the "
                f"good ones with where={{{header!r}: [...]}}"
            )
        elif (
            kind == "units"
            and cells
            and not (reports.unit_source.any() or _is_of_another(header, unused))
        ):
            warn(
                f"{header!r} ({listed(cells, 4)}) may hold the reports' unit, and is not used; "
                f"give columns={{'units': {header!r}}}, or state the unit with units="
            )


def _is_one_value(columns: Columns) -> bool:
    return columns.variables is None and len(columns.values) == 1


def _is_of_another(header: Hashable, unused: list[Hashable]) -> bool:
    """As `rh_flag` belongs to `rh`."""
    others = (plain(split_unit(other)[0]) for other in unused if other != header)
    own = plain(header)
    return str(header).startswith("QV") or any(len(o) > 1 and o in own for o in others)


def _tells_apart(reports: Reports, header: Hashable) -> bool:
    if reports.vertical.keys() - {"elevation"}:
        return False
    frame = reports.frame.drop(columns="row").iloc[:100_000]
    cells = reports.table.frame[header].iloc[reports.rows[:100_000]].to_numpy()
    if not pd.api.types.is_numeric_dtype(cells) or ("time" not in frame and _has_time(reports)):
        return False
    distinct = frame.assign(varoi_level=cells).dropna(subset="varoi_level").drop_duplicates()
    return bool(distinct.duplicated(list(frame.columns)).mean() > 0.3)


def _has_time(reports: Reports) -> bool:
    return any(looks_like(header) == "time" for header in reports.table.frame.columns)
