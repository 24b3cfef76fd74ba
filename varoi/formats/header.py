"""Find the header of a table under its titles, and the row of units under the header."""

import math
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


def find_header(rows: Sequence[Row], hints: Hints) -> int | None:
    """The last row before the data that names the position: a title may use the same words."""
    header = None
    for place, row in enumerate(rows):
        if len(row) < 2:
            continue
        if sum(map(_is_number, row)) > 1:
            if header is not None:
                break
            continue
        if hints.locates([cell for cell in row if isinstance(cell, str)]):
            header = place
        elif header is not None and place > header + 20:
            break
    return header


def units_row(header: Row, below: Sequence[Row], hints: Hints) -> tuple[dict[Hashable, str], int]:
    """The units by column, and how many rows lie between the header and the data."""
    for taken, row in enumerate(below, 1):
        cells = ["" if cell is None else str(cell).strip() for cell in row]
        if not any(cells) or (cells[0].startswith("#") and len(cells) < len(header)):
            continue
        pairs = list(zip(header, cells, strict=False))
        places = [cell for name, cell in pairs if hints.is_position(name)]
        unplaced = all(map(_is_blank, places))
        if any(map(_is_number, places)) or any(_is_number(c) for c in cells if c != "1"):
            break
        # Without a unit under a position or a value, this is a report with everything missing.
        dashes = "-" in cells and all(map(_is_blank, cells))
        if unplaced and not dashes and all(_is_blank(c) or hints.is_text(n) for n, c in pairs):
            break
        units = {name: cell.strip("#()[] ") for name, cell in pairs if not _is_blank(cell)}
        return units, taken
    return {}, 0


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
