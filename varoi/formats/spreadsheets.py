"""Excel workbooks."""

import re
import zipfile
from collections.abc import Hashable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from varoi.errors import InputError, choices, listed, optional_module
from varoi.formats.header import Hints, Row, find_header, header_names, units_row
from varoi.formats.numbers import evident_decimal
from varoi.formats.table import Table, place_in
from varoi.notes import note
from varoi.runtime.locks import filtering
from varoi.runtime.memory import require_memory

if TYPE_CHECKING:
    from openpyxl.cell.read_only import ReadOnlyCell


def read_excel(path: Path, hints: Hints) -> Table:
    sheets = _sheets(path)
    if hints.sheet is not None:
        if hints.sheet not in sheets:
            raise InputError(f"{path} has no sheet {hints.sheet!r}; {choices(hints.sheet, sheets)}")
        sheets = {hints.sheet: sheets[hints.sheet]}
    headers = {name: find_header(rows[:300], hints) for name, rows in sheets.items()}
    found = {name: place for name, place in headers.items() if place is not None}
    if not found:
        raise InputError(
            f"no row of {path} names a latitude and a longitude (or x); add a header, or map its "
            "names with columns="
        )
    if len(found) > 1:
        raise InputError(
            f"the sheets {listed(found)} of {path} all hold reports; choose with sheet="
        )
    ((sheet, place),) = found.items()
    rows = sheets[sheet]
    header = header_names(rows[place], rows[place + 1 : place + 4], hints)
    units, taken = units_row(header, rows[place + 1 : place + 300], hints)
    first = place + 1 + taken
    note("table", f"the sheet {sheet!r}, with its header on row {place + 1}")
    padded = [[*row, *[None] * len(header)][: len(header)] for row in rows[first:]]
    frame = pd.DataFrame(padded, columns=range(len(header)), dtype=object)
    frame = frame.dropna(how="all").set_axis(header, axis=1)
    lines = frame.index + first + 1
    frame = frame.loc[:, [bool(name) for name in header]].reset_index(drop=True).infer_objects()
    typed = [cell for row in rows[first : first + 300] for cell in row if isinstance(cell, str)]
    decimal = hints.decimal or evident_decimal(typed)
    titles = [" ".join(str(cell) for cell in row if cell is not None) for row in rows[:place]]
    return Table(frame, units, partial(place_in, path, "row", lines), decimal, titles=titles)


def _sheets(path: Path) -> dict[str, list[Row]]:
    openpyxl = optional_module("openpyxl", "excel", f"reading {path}")
    try:
        with zipfile.ZipFile(path) as archive:
            unpacked = sum(entry.file_size for entry in archive.infolist())
        require_memory(4.0 * unpacked, f"reading {path}", "save it as CSV")
        with path.open("rb") as file, filtering(ignore=UserWarning):  # about styles and extensions
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            for sheet in book:
                sheet.reset_dimensions()  # some programs state a wrong size
            return {
                sheet.title: [tuple(map(_cell, row)) for row in sheet.iter_rows()] for sheet in book
            }
    except InputError:
        raise
    except (zipfile.BadZipFile, KeyError, ValueError, OSError, SyntaxError) as error:
        raise InputError(
            f"cannot read {path} ({error}): it is truncated, or not an .xlsx workbook"
        ) from None


def _cell(cell: "ReadOnlyCell") -> Hashable:
    """A whole number shown with leading zeros is a station's name."""
    if isinstance(cell.value, int) and re.fullmatch("00+", cell.number_format):
        return str(cell.value).zfill(len(cell.number_format))
    return cell.value
