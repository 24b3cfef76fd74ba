"""A table of reports as it was read, before anything is known of its meaning."""

import re
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from varoi.arrays import Floats
from varoi.errors import InputError
from varoi.formats.numbers import distinct_cells, parse_numbers
from varoi.formats.spelling import matches, split_unit


@dataclass
class Table:
    frame: pd.DataFrame
    units: dict[Hashable, str] = field(default_factory=dict)  # by header, as the file states them
    where: Callable[[int], str] = "row {}".format  # for messages
    decimal: str | None = None  # the decimal mark, if it is known
    roles: dict[str, Hashable] = field(default_factory=dict)  # the columns that the file marks
    attrs: dict[Hashable, Mapping[str, object]] = field(default_factory=dict)  # by header
    about: Mapping[str, object] = field(default_factory=dict)  # the file's own attributes
    path: Path | None = None
    titles: Sequence[str] = ()  # the lines above the header
    elsewhere: Sequence[Hashable] = ()  # the file's variables of other shapes

    def take(self, rows: np.ndarray) -> "Table":
        return replace(self, frame=self.frame.iloc[rows], where=partial(_row_of, self.where, rows))

    def find(self, name: Hashable, among: list[Hashable] | None = None) -> Hashable | None:
        """The one header that spells `name`, or None."""
        found = matches(name, self.frame.columns if among is None else among)
        if len(found) > 1:
            raise InputError(
                f"the columns {found[0]!r} and {found[1]!r} could both be {name!r}; "
                "rename or drop one"
            )
        return found[0] if found else None

    def attribute(self, header: Hashable, name: str) -> str:
        return str(self.attrs.get(header, {}).get(name, "")).strip()

    def unit(self, header: Hashable) -> str | None:
        return self.units.get(header) or split_unit(header)[1]

    def numbers(
        self,
        header: Hashable,
        hemispheres: str = "",
        missing: Sequence[float | str] | None = None,
        words: Mapping[str, float] | None = None,
    ) -> Floats:
        """A column as floats, with NaN for blanks. "NS" or "EW" allows 45.2N and the like."""
        column, gaps = self.frame[header], {c: np.nan for c in missing or () if isinstance(c, str)}
        if pd.api.types.is_numeric_dtype(column):
            values = column.to_numpy(np.float64, na_value=np.nan, copy=True)
        else:
            values = parse_numbers(
                column, self.decimal, hemispheres, self.where, {**gaps, **(words or {})}
            )
        for code in set(missing or ()) - set(gaps):
            values[np.isclose(values, code, rtol=1e-7, atol=0)] = np.nan  # float32 rounds it
        return values

    def text(self, header: Hashable) -> pd.Categorical:
        """A column as trimmed text, with NaN for blanks."""
        codes, distinct = distinct_cells(self.frame[header])
        words = np.array([_as_text(value) or None for value in distinct] + [None], dtype=object)
        merged, names = pd.factorize(words)  # a code of −1 takes the last, which is blank
        kept = np.array_equal(merged[:-1], np.arange(len(distinct)))
        return pd.Categorical.from_codes(codes if kept else merged[codes], names, validate=False)


def place_in(path: Path, kind: str, numbers: Sequence[int], row: int) -> str:
    return f"{kind} {numbers[row]} of {path.name}"


def _row_of(where: Callable[[int], str], rows: np.ndarray, row: int) -> str:
    return where(int(rows[row]))


def _as_text(value: object) -> str:
    if type(value) is str and value.isalnum():
        return value
    if isinstance(value, bytes):
        return value.decode(errors="replace").strip(" \0")
    if isinstance(value, float) and value.is_integer():  # a gap turns whole numbers into floats
        return str(int(value))
    text = str(value).strip()
    if text.startswith('="') and text.endswith('"'):  # how spreadsheets are made to keep zeros
        return text[2:-1]
    return text[1:] if re.match(r"'+[=+\-@]", text) else text  # as varoi's own tables guard them
