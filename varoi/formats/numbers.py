"""Numbers as people type them."""

import math
import numbers
import re
from collections.abc import Callable, Hashable, Iterable, Mapping

import numpy as np
import pandas as pd

from varoi.arrays import Floats
from varoi.errors import InputError

BLANKS = ("", "NaN", "nan", "NAN", "NA", "N/A", "n/a", "na", "#N/A", "NULL", "null", "None", "-")
_BLANK_WORDS = {*(word.lower() for word in BLANKS), "--", "–", "—", "missing", "<na>", "."}
_PACKED = re.compile(r"[+-]0\d{3},[0-9A-Z]")  # ISD's value and flag, as in +0291,1
_DEGREES = re.compile(r"""([\d.,]+) ?[°º:d ] ?(?:([\d.,]+) ?['′:m ]? ?(?:([\d.,]+) ?["″s]?)?)?""")


def distinct_cells(column: pd.Series) -> tuple[np.ndarray, list[Hashable]]:
    """Each row's code (−1 for a blank), and the cell for each code."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.codes.to_numpy(), column.cat.categories.tolist()
    codes, distinct = pd.factorize(column)
    return codes, distinct.tolist()


def parse_numbers(
    column: pd.Series,
    decimal: str | None,
    hemispheres: str,
    where: Callable[[int], str],
    words: Mapping[str, float],
) -> Floats:
    """A column of text or mixed cells. Anything that is not clearly one number is refused."""
    codes, cells = distinct_cells(column)
    texts = [cell for cell in cells if isinstance(cell, str)]
    decimal = decimal or ("." if any(map(_PACKED.fullmatch, texts)) else _agreed_mark(texts))
    values = np.full(len(cells) + 1, np.nan)  # a code of −1 takes the last
    for code, cell in enumerate(cells):
        if isinstance(cell, str) and cell.strip() in words:
            values[code] = words[cell.strip()]
            continue
        try:
            values[code] = parse_number(cell, decimal, hemispheres)
        except ValueError as error:
            row = int(np.argmax(codes == code))
            raise InputError(f"{where(row)}, column {column.name!r}: {cell!r} {error}") from None
    return values[codes]


def parse_number(cell: object, decimal: str | None, hemispheres: str = "") -> float:
    """One cell. The ValueError ends a sentence about it.

    >>> parse_number("45,5 S", ",", "NS"), parse_number("1,013.2", None)
    (-45.5, 1013.2)
    """
    if isinstance(cell, numbers.Real):
        return float(cell)
    text = cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell)
    text = text.strip().strip("\u200b\ufeff").replace("−", "-")
    if text.lower() in _BLANK_WORDS:
        return math.nan
    if not hemispheres:
        return _plain_number(text, decimal)
    sign = 1
    for letter, rest in ((text[-1], text[:-1]), (text[0], text[1:])):
        if letter.upper() in hemispheres:
            text, sign = rest.strip(), 1 if letter.upper() == hemispheres[0] else -1
            if text.startswith("-"):
                raise ValueError("has both a sign and a hemisphere; keep one")
            break
    if text.startswith("-") and _DEGREES.fullmatch(text[1:]):
        text, sign = text[1:], -1
    parts = found.groups() if (found := _DEGREES.fullmatch(text)) else [text]
    return sign * sum(_plain_number(part, decimal) / 60**k for k, part in enumerate(parts) if part)


def _plain_number(text: str, decimal: str | None) -> float:
    text = re.sub(r"(?<=\d)[ \u00a0\u202f\u2009'’](?=\d{3}(\D|$))", "", text)
    if decimal is None and "," in text and _evident_mark(text) is None:
        raise ValueError("may hold a decimal comma or a thousands comma; say which with decimal=")
    decimal = decimal or _evident_mark(text) or "."
    grouping = "," if decimal == "." else "."
    if grouping in text:
        if not re.fullmatch(rf"[+-]?[1-9]\d{{0,2}}([{grouping}]\d{{3}})+([{decimal}]\d*)?", text):
            raise ValueError(
                f"is not a number with {decimal!r} as its decimal mark, which the table uses; "
                f"mend it. If a flag follows the {grouping!r}, part them with pandas' str.split"
            )
        text = text.replace(grouping, "")
    try:
        if "_" not in text:  # Python would allow it
            return float(re.sub(r"(?<=[\d.])[dD](?=[+-]?\d)", "e", text.replace(",", ".")))
    except ValueError:
        pass
    raise ValueError(
        "is not a number; mend it, list it in missing_values=, or give its value in word_values="
    )


def _evident_mark(text: str) -> str | None:
    """The decimal mark, if this number can be read in only one way."""
    marks = re.findall(r"[.,](?=\d)", text)
    if not marks:
        return None
    if len(set(marks)) == 2:
        return marks[-1]
    if len(marks) > 1:
        return "," if marks[0] == "." else "."
    return None if re.fullmatch(r"\s*[+−-]?[1-9]\d{0,2}[.,]\d{3}\s*", text) else marks[0]


def evident_decimal(cells: list[str]) -> str | None:
    """The decimal mark that these cells show, if they agree."""
    numeric = (cell for cell in cells if re.fullmatch(r"\s*[+−-]?[\d.,]+ ?°? ?[NSEW]?\s*", cell))
    return _agreed_mark(numeric)


def decimal_between_commas(cells: list[str]) -> str | None:
    """For a table that commas part, where only a quoted cell can hold one. None if it varies."""
    quoted = [cell for cell in cells if "," in cell]
    if not quoted or any(map(_PACKED.fullmatch, quoted)):
        return "."
    return evident_decimal(cells)


def _agreed_mark(cells: Iterable[str]) -> str | None:
    marks = set(map(_evident_mark, cells)) - {None}
    return marks.pop() if len(marks) == 1 else None
