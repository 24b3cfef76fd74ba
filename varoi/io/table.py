"""A table of reports as it was read, before anything is known of its meaning."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from varoi.arrays import Floats
from varoi.errors import InputError
from varoi.io.names import matches, split_unit
from varoi.io.numbers import parse_numbers


@dataclass
class Table:
    frame: pd.DataFrame
    units: dict[Any, str] = field(default_factory=dict)  # by header, as the file states them
    where: Callable[[int], str] = lambda row: f"row {row}"  # for messages
    decimal: str | None = None  # the decimal mark, if it is known

    def find(self, name: Any, among: list[Any] | None = None) -> Any:
        """The one header that spells `name`, or None."""
        found = matches(name, self.frame.columns if among is None else among)
        if len(found) > 1:
            raise InputError(
                f"the columns {found[0]!r} and {found[1]!r} could both be {name!r}; "
                "rename or drop one"
            )
        return found[0] if found else None

    def unit(self, header: Any) -> str | None:
        return self.units.get(header) or split_unit(header)[1]

    def numbers(self, header: Any, hemispheres: str = "") -> Floats:
        """A column as floats, with NaN for blanks. "NS" or "EW" allows 45.2N and the like."""
        column = self.frame[header]
        if pd.api.types.is_numeric_dtype(column):
            return column.to_numpy(np.float64, na_value=np.nan, copy=True)
        return parse_numbers(column, self.decimal, hemispheres, self.where)

    def text(self, header: Any) -> pd.Categorical:
        """A column as trimmed text, with NaN for blanks."""
        codes, distinct = pd.factorize(self.frame[header])
        words = [_as_text(value) for value in distinct]
        trimmed = pd.Categorical([word or None for word in words] + [None])
        return trimmed.take(codes)  # a code of −1 takes the last, which is blank


def _as_text(value: Any) -> str:
    if isinstance(value, bytes):
        return value.decode(errors="replace").strip(" \0")
    if isinstance(value, float) and value.is_integer():  # a gap turns whole numbers into floats
        return str(int(value))
    return str(value).strip()
