"""Find the header of a table under its titles, and the row of units under the header."""

import math
import re
from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass

from varoi.formats.numbers import parse_number

Row = Sequence[Hashable]


@dataclass(frozen=True)
class Hints:
    """What the caller knows of a table before it is read."""

    locates: Callable[[list[str]], bool]  # whether these headers give a whole position
    is_position: Callable[[Hashable], bool]
    is_text: Callable[[Hashable], bool]  # as station 01001 must stay
    encoding: str | None
    decimal: str | None
    sheet: str | None
    placed: bool = True  # whether the table holds positions


def find_header(rows: Sequence[Row], hints: Hints) -> int | None:
    """The last row before the data that names the position: a title may use the same words."""
    if not hints.placed:
        return _first_full_row(rows, hints)
    header = None
    for place, row in enumerate(rows):
        if len(row) < 2:
            continue
        remark = str(row[0]).startswith("#")  # these may run long, and hold numbers
        if sum(map(_is_number, row)) > 1:
            if header is not None and not remark:
                break
            continue
        if hints.locates([cell for cell in row if isinstance(cell, str)]):
            header = place
        elif header is not None and place > header + 20 and not remark:
            break
    return header


def _first_full_row(rows: Sequence[Row], hints: Hints) -> int | None:
    """The header of a table of values. It may be all numbers, as stations are."""
    filled = [[k for k, cell in enumerate(row) if cell not in (None, "")] for row in rows]
    widths = Counter(len(row) for row, cells in zip(rows, filled, strict=True) if len(cells) > 1)
    if not widths:
        return None
    usual = widths.most_common(1)[0][0]
    width = max(cells[-1] + 1 for k, cells in enumerate(filled) if cells and len(rows[k]) == usual)
    full = [k for k, cells in enumerate(filled) if set(cells) >= set(range(1, max(width, 2)))]
    named = (k for k in full[:20] if any(map(hints.is_text, rows[k])))
    return next(named, full[0] if full else None)


def header_names(row: Row, below: Sequence[Row], hints: Hints) -> list[str]:
    """A header's cells as names. pandas leaves the name out above an index of times."""
    names = ["" if cell is None else re.sub(r"^#\s*", "", str(cell).strip()) for cell in row]
    dated = any(cells and re.match(r"\d{4}-\d\d-\d\d", str(cells[0])) for cells in below[:3])
    if not names[0] and dated and not hints.placed and "time" not in names:
        names[0] = "time"
    return names


def units_row(header: Row, below: Sequence[Row], hints: Hints) -> tuple[dict[Hashable, str], int]:
    """The units by column, and how many rows lie between the header and the data."""
    for taken, row in enumerate(below, 1):
        cells = ["" if cell is None else str(cell).strip() for cell in row]
        if not any(cells) or (cells[0].startswith("#") and len(cells) < len(header)):
            continue
        pairs = list(zip(header, cells, strict=False))
        if not hints.placed and _may_be_a_report(pairs, hints):
            break
        places = [cell for name, cell in pairs if hints.is_position(name)]
        unplaced = all(map(_is_blank, places))
        # CF's units of salinity and of mixing ratios are numbers.
        factors = r"1|1(\.0)?[eE]-0?\d+|0\.0*1" if "degree" in "".join(places) else "1"
        others = [cell for cell in cells if not re.fullmatch(factors, cell)]
        if any(map(_is_number, [*places, *others])):
            break
        # Without a unit under a position or a value, this is a report with everything missing.
        dashes = "-" in cells and all(map(_is_blank, cells))
        if unplaced and not dashes and all(_is_blank(c) or hints.is_text(n) for n, c in pairs):
            break
        units = {name: _bare(cell) for name, cell in pairs if not _is_blank(cell)}
        return units, taken
    return {}, 0


def _bare(unit: str) -> str:
    """Without the marks around it, but with those within, as in "kg/(m2 s)"."""
    unit = unit.lstrip("# ")
    return unit[1:-1].strip() if re.fullmatch(r"\([^()]*\)|\[.*\]", unit) else unit


def _may_be_a_report(pairs: list[tuple[Hashable, str]], hints: Hints) -> bool:
    """With no position to go by, a row of units is one that names no station and no time."""
    labels = [cell for k, (name, cell) in enumerate(pairs) if k == 0 or hints.is_text(name)]
    return not all(_is_blank(c) or re.match(r"(?i)[#(\[]|utc$|yy|units?$", c) for c in labels)


def _value(cell: object) -> float | None:
    if isinstance(cell, str) and len(cell) > 30:
        return None
    for decimal, hemispheres in ((".", "NS"), (",", "NS"), (".", "EW"), (",", "EW")):
        try:
            return parse_number(cell, decimal, hemispheres)
        except ValueError:
            continue
    return None


def _is_number(cell: object) -> bool:
    value = _value(cell)
    return value is not None and not math.isnan(value)


def _is_blank(cell: object) -> bool:
    value = _value(cell)
    return value is not None and math.isnan(value)
