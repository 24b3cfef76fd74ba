"""CSV and TSV as people save them. The head of the file settles its dialect."""

import codecs
import csv
import io
import lzma
import re
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import dropwhile, islice
from pathlib import Path
from typing import IO, TYPE_CHECKING

import numpy as np
import pandas as pd

from varoi.errors import InputError, warn
from varoi.formats.files import open_unpacked, unpacked_start
from varoi.formats.header import Hints, find_header, header_names, units_row
from varoi.formats.numbers import BLANKS, decimal_between_commas, evident_decimal
from varoi.formats.origins import damaged
from varoi.formats.signatures import refuse_scaled
from varoi.formats.table import Table
from varoi.notes import note
from varoi.runtime.locks import filtering
from varoi.runtime.memory import require_memory
from varoi.runtime.threads import in_chunks

if TYPE_CHECKING:
    from _csv import Reader

_HEAD_LINES, _LONGEST_LINE = 300, 100_000
_WORD = re.compile(r"[^\d\s.,+eE-]")
_PLAIN = (".csv", ".tsv", ".txt", "")  # endings from which pyarrow guesses no compression
_COMMENTS, _MOST_COMMENTS = ("#", "//"), 100_000
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_delimited(path: Path, hints: Hints) -> Table:
    require_memory(3 * path.stat().st_size, f"reading {path}", "split it by time or by region")
    try:
        encoding = hints.encoding or _marked_encoding(path)
        try:
            return _read(path, encoding or "utf-8", hints)
        except UnicodeError:
            if encoding:
                raise
        table = _read(path, "cp1252", hints)
        warn(f"{path} is not UTF-8 and was read as cp1252; if its names look wrong, give encoding=")
        return table
    except (UnicodeError, LookupError) as error:
        if not encoding and re.search(rb"[\0-\x08]", unpacked_start(path)):
            raise InputError(f"{path} is not a table of text; save it as CSV") from None
        raise InputError(
            f"cannot decode {path} ({error}); give its code page with encoding="
        ) from None
    except (EOFError, OSError, zlib.error, lzma.LZMAError, csv.Error) as error:
        raise damaged([path], error) from None


def _marked_encoding(path: Path) -> str | None:
    with open_unpacked(path) as file:
        start = file.read(64)
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if start.startswith(mark):
            return encoding
    for half, encoding in ((start[1::2], "utf-16-le"), (start[::2], "utf-16-be")):
        if half.count(0) > len(half) / 2:
            return encoding
    return None


@dataclass(frozen=True)
class _Dialect:
    path: Path
    encoding: str
    delimiter: str  # a space stands for any run of blanks
    skipped: int = 0  # lines before the data

    def text(self) -> IO[str]:
        """The file from its first line of data."""
        file = io.TextIOWrapper(open_unpacked(self.path), self.encoding)
        for _ in range(self.skipped):
            file.readline()
        return file

    def split(self, lines: Iterable[str]) -> "Reader":
        if self.delimiter == " ":
            lines = (line.replace("\t", " ").strip() for line in lines)
        return csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True)

    def records(self) -> Iterator[tuple[int, list[str]]]:
        """Each record's line and cells, slowly: for finding what went wrong, and where."""
        with self.text() as file:
            reader = self.split(file)
            for cells in reader:
                if len(cells) > 1 or "".join(cells).strip():  # as pandas skips blank lines
                    yield self.skipped + reader.line_num, cells

    def where(self, records: pd.Index, row: int) -> str:
        line, _ = next(islice(self.records(), int(records[row]), None))
        return f"line {line} of {self.path.name}"


def _read(path: Path, encoding: str, hints: Hints) -> Table:
    with _Dialect(path, encoding, ",").text() as file:
        lines = iter(lambda: file.readline(_LONGEST_LINE), "")
        head = []
        for line in islice(lines, _MOST_COMMENTS):
            head.append(line.lstrip("\ufeff"))
            if line.strip() and not head[-1].startswith(_COMMENTS):
                break
        head += [line.lstrip("\ufeff") for line in islice(lines, _HEAD_LINES)]
    if any("\0" in line or len(line) == _LONGEST_LINE for line in head):
        raise InputError(f"{path} is not a table of text; save it as CSV")
    dialect, header, below = _find_dialect(path, encoding, head, hints)
    units, taken = units_row(header, below, hints)
    titles = head[: dialect.skipped - 1]
    refuse_scaled(path, titles)
    if titles:
        note("table", f"the header is on line {dialect.skipped}; the lines above it are skipped")
    if taken:
        note("table", "the row under the header gives the units")
    if not encoding.startswith("utf-8"):
        note("table", f"the text is read as {encoding}")
    dialect = replace(dialect, skipped=dialect.skipped + taken)

    as_text = {k for k, name in enumerate(header) if hints.is_text(name)}
    cells = [cell for row in below[taken:] for k, cell in enumerate(row) if k not in as_text]
    mark_of = decimal_between_commas if dialect.delimiter == "," else evident_decimal
    decimal = hints.decimal or mark_of(cells)
    if decimal == ",":
        note("table", "the decimal mark is a comma")
    # A row may end in a delimiter that the header lacks.
    width = max([len(header), *(len(r) for r in below[taken:] if not any(r[len(header) :]))])
    frame = (
        _parse_tidy(dialect, head, len(header), as_text, decimal) if width == len(header) else None
    )
    if frame is None:
        frame = _parse(dialect, width, as_text, decimal)
        frame = frame[_complete_rows(dialect, frame, header)].iloc[:, : len(header)]
    where = partial(dialect.where, frame.index)
    frame = frame.set_axis(header, axis=1).reset_index(drop=True)
    return Table(
        frame.loc[:, [bool(name) for name in header]], units, where, decimal, titles=titles
    )


def _find_dialect(
    path: Path, encoding: str, head: list[str], hints: Hints
) -> tuple[_Dialect, list[str], list[list[str]]]:
    """The dialect that finds a header, the header, and the lines below it split into cells."""
    found: list[tuple[int, _Dialect, list[str], list[list[str]]]] = []
    for delimiter in ",;\t| ":
        # Blanks come last; but a comment that speaks of latitude, longitude... is no header.
        if delimiter == " " and any(2 * fitting >= len(below) for fitting, _, _, below in found):
            break
        dialect = _Dialect(path, encoding, delimiter)
        rows = [[] if line[:2] == "//" else next(dialect.split([line]), []) for line in head]
        if (place := find_header(rows, hints)) is not None:
            header = header_names(rows[place], rows[place + 1 :], hints)
            if delimiter == " ":  # as in "# fields: lat lon"
                header = list(dropwhile(lambda name: not name or name.endswith(":"), header))
            below = rows[place + 1 :]
            fitting = sum(len(row) == len(header) for row in below)
            found.append((fitting, replace(dialect, skipped=place + 1), header, below))
    if not found and not hints.placed:
        raise InputError(f"{path} has no header of two or more columns; add one")
    if not found:
        raise InputError(
            f"no line of {path} names a latitude and a longitude (or x); it begins "
            f"{''.join(head[:1]).strip()[:120]!r}. Add a header, or map its names with "
            "columns={'lat': ..., 'lon': ...}"
        )
    return max(found, key=lambda candidate: candidate[0])[1:]


def _parse_tidy(
    dialect: _Dialect, head: list[str], width: int, as_text: set[int], decimal: str | None
) -> pd.DataFrame | None:
    """The quick way, for UTF-8 with full rows and numbers where the head has them; else None."""
    import pyarrow
    from pyarrow import csv as arrow

    lines, delimiter = head[dialect.skipped :], dialect.delimiter
    if not dialect.encoding.startswith("utf-8") or delimiter == " " or len(head) < _HEAD_LINES:
        return None
    if any(f'{delimiter} "' in line or line.startswith(_COMMENTS) for line in lines):
        return None
    sample = [row for row in dialect.split(lines) if len(row) == width]
    wordy = as_text | {
        k for row in sample for k, c in enumerate(row) if _WORD.search(c) and c not in BLANKS
    }
    words = pyarrow.string()
    types = {str(k): words if k in wordy else pyarrow.float64() for k in range(width)}
    try:
        with open_unpacked(dialect.path) as file:
            plain = isinstance(file, io.BufferedReader) and dialect.path.suffix in _PLAIN
            table = arrow.read_csv(
                dialect.path if plain else file,
                arrow.ReadOptions(
                    skip_rows=dialect.skipped, column_names=list(types), block_size=1 << 22
                ),
                arrow.ParseOptions(delimiter=delimiter),
                arrow.ConvertOptions(
                    column_types=types, null_values=BLANKS, decimal_point=decimal or "."
                ),
            )
    except pyarrow.ArrowException:
        return None

    def converted(k: int, _: int) -> pd.Series:
        column = table.column(k)
        if column.type == words:  # quicker now than block by block
            column = column.dictionary_encode().combine_chunks()
        return column.to_pandas()

    frame = pd.DataFrame(dict(enumerate(in_chunks(converted, width, most=1))), copy=False)
    numbers = [frame[k].to_numpy() for k in range(width) if k not in wordy]
    blank = np.logical_and.reduce([np.isnan(column) for column in numbers])
    return None if np.any(blank) else frame  # a row of bare delimiters takes the careful way


def _parse(dialect: _Dialect, width: int, as_text: set[int], decimal: str | None) -> pd.DataFrame:
    """Columns by number. Those that hold more than plain numbers come back as text."""
    # A ParserWarning means that cells would be dropped.
    with dialect.text() as file, filtering(pd.errors.DtypeWarning, error=pd.errors.ParserWarning):
        try:
            return pd.read_csv(
                file,
                sep=r"\s+" if dialect.delimiter == " " else dialect.delimiter,
                names=range(width),
                index_col=False,
                dtype=dict.fromkeys(as_text, object),
                keep_default_na=False,  # there is a station called NA
                na_values={k: [""] if k in as_text else BLANKS for k in range(width)},
                decimal=decimal or ".",
                skipinitialspace=True,
            )
        except (pd.errors.ParserError, pd.errors.ParserWarning) as error:
            for line, cells in dialect.records():
                if len(cells) > width:
                    raise _wrong_count(dialect, line, len(cells), width) from None
            raise InputError(
                f"cannot read {dialect.path}: it is truncated, or a quote is not closed ({error})"
            ) from None


def _complete_rows(dialect: _Dialect, frame: pd.DataFrame, header: list[str]) -> pd.Series:
    """Which rows hold data. pandas pads a short row, but its cells may be shifted: refuse it."""
    width = max(k for k, name in enumerate(header) if name) + 1
    kept = frame[width - 1].notna()
    if frame.shape[1] > width and (stray := frame.iloc[:, width:].notna().any(axis=1)).any():
        line, cells = next(islice(dialect.records(), int(stray.argmax()), None))
        raise _wrong_count(dialect, line, len(cells), width)
    if kept.all() and pd.api.types.is_numeric_dtype(frame[0]):
        return kept
    kept = frame.notna().any(axis=1)
    if not pd.api.types.is_numeric_dtype(frame[0]):
        codes, distinct = pd.factorize(frame[0])
        remarks = [
            k for k, cell in enumerate(distinct) if str(cell).startswith((*_COMMENTS, "\x1a"))
        ]
        kept &= ~(pd.Series(codes).isin(remarks) & frame[width - 1].isna())
    if (kept & frame[width - 1].isna()).any() and not _delimiters_add_up(dialect, frame):
        for (line, cells), holds_data in zip(dialect.records(), kept, strict=False):
            if holds_data and len(cells) < width:
                raise _wrong_count(dialect, line, len(cells), width)
    return kept


def _delimiters_add_up(dialect: _Dialect, frame: pd.DataFrame) -> bool:
    """A quick proof that no row is short; where it fails, the rows are looked at one by one."""
    total = 0
    with dialect.text() as file:
        while block := file.read(1 << 22):
            if '"' in block or dialect.delimiter == " ":
                return False
            total += block.count(dialect.delimiter)
    return total == len(frame) * (frame.shape[1] - 1)


def _wrong_count(dialect: _Dialect, line: int, found: int, wanted: int) -> InputError:
    cause = (
        "the file is truncated, or a cell is left out"
        if found < wanted
        else "a cell holds the delimiter and lacks quotes"
    )
    return InputError(
        f"line {line} of {dialect.path} has {found} cells where the header has {wanted}: "
        f"{cause}; mend or remove that line"
    )
