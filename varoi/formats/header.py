"""Find the header of a table under its titles, and the row of units under the header."""

import math
from collections.abc import Sequence
from typing import Any

from varoi.formats.numbers import parse_number
from varoi.observations.names import POSITIONS, TEXT_ROLES, matches, role_named
from varoi.options import Options

Row = Sequence[Any]


def _role(cell: Any, options: Options) -> str | None:
    mapped = (ours for ours, theirs in options["columns"].items() if matches(theirs, [cell]))
    return next(mapped, None) or role_named(cell)


def find_header(rows: Sequence[Row], options: Options) -> int | None:
    """The last row before the data that names the position: a title may use the same words."""
    header = None
    for place, row in enumerate(rows):
        if len(row) < 2:
            continue
        if sum(map(_is_number, row)) > 1:
            if header is not None:
                break
            continue
        roles = {_role(cell, options) for cell in row if isinstance(cell, str)}
        if roles >= {"lat", "lon"} or roles & {"x", "y"}:
            header = place
        elif header is not None and place > header + 20:
            break
    return header


def units_row(header: Row, below: Sequence[Row], options: Options) -> tuple[dict[Any, str], int]:
    """The units by column, and how many rows lie between the header and the data."""
    for taken, row in enumerate(below, 1):
        cells = ["" if cell is None else str(cell).strip() for cell in row]
        if not any(cells) or (cells[0].startswith("#") and len(cells) < len(header)):
            continue
        pairs = list(zip(header, cells, strict=False))
        places = [cell for name, cell in pairs if _role(name, options) in POSITIONS]
        unplaced = all(_is_blank(cell) for cell in places)
        if any(map(_is_number, places)) or any(_is_number(c) for c in cells if c != "1"):
            break
        # Without a unit under a position or a value, this is a report with everything missing.
        dashes = "-" in cells and all(map(_is_blank, cells))
        if (
            unplaced
            and not dashes
            and all(_is_blank(c) or _role(n, options) in TEXT_ROLES for n, c in pairs)
        ):
            break
        units = {name: cell.strip("#()[] ") for name, cell in pairs if not _is_blank(cell)}
        return units, taken
    return {}, 0


def text_columns(header: Row, options: Options) -> set[int]:
    """The columns that must stay text, as station 01001 must."""
    roles = (_role(name, options) for name in header)
    return {place for place, role in enumerate(roles) if role in TEXT_ROLES}


def _value(cell: Any) -> float | None:
    if isinstance(cell, str) and len(cell) > 30:
        return None
    for decimal, hemispheres in ((".", "NS"), (",", "NS"), (".", "EW"), (",", "EW")):
        try:
            return parse_number(cell, decimal, hemispheres)
        except ValueError:
            continue
    return None


def _is_number(cell: Any) -> bool:
    value = _value(cell)
    return value is not None and not math.isnan(value)


def _is_blank(cell: Any) -> bool:
    value = _value(cell)
    return value is not None and math.isnan(value)
