"""The reports, a row for each input value, and why any is set aside."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np
import pandas as pd

from varoi.arrays import Flags, Floats, Indices
from varoi.errors import InputError, choices


class Status(IntEnum):
    """In the observation table these are lower-case words, such as "missing value"."""

    USED = 0
    MISSING_VALUE = 1
    MISSING_POSITION = 2
    MISSING_LEVEL = 3
    VARIABLE_NOT_ANALYSED = 4
    OUTSIDE_THE_GRID = 5
    MASKED_BACKGROUND = 6
    ABOVE_THE_LEVELS = 7
    BELOW_THE_LEVELS = 8
    OPERATOR_GAVE_NO_VALUE = 9
    MISSING_TIME = 10
    OUTSIDE_THE_WINDOW = 11
    DUPLICATE = 12
    FAILED_BACKGROUND_CHECK = 13
    FAILED_BUDDY_CHECK = 14


STATUS_WORDS = np.array([status.name.lower().replace("_", " ") for status in Status], dtype=object)


def set_aside(status: np.ndarray, which: Flags, reason: Status | np.ndarray) -> None:
    """The first reason found stands."""
    np.copyto(status, reason, where=which & (status == Status.USED), casting="unsafe")


@dataclass(frozen=True)
class Reports:
    frame: pd.DataFrame  # `row` in the input, `variable`, the position, and station, type, time
    values: Floats  # in the background's units
    as_given: Floats  # before any conversion
    errors: Floats  # from an error column; NaN where there is none
    labelled: Flags  # whether the value came with a unit
    vertical: dict[str, Floats]  # by kind of level, and the elevation, in Pa or m
    source: pd.DataFrame  # the user's own columns
    rows: Indices  # each report's row in those
    where_row: Callable[[int], str]
    nodes: Indices | None = None  # if the stations are nodes: each report's own, or −1

    @classmethod
    def at(cls, frame: pd.DataFrame, vertical: dict[str, Floats]) -> "Reports":
        """Bare places, with no values."""
        blank = np.full(len(frame), np.nan)
        return cls(
            frame,
            blank,
            blank,
            blank,
            blank > 0,
            vertical,
            frame,
            np.arange(len(frame)),
            "point {}".format,
        )

    def __len__(self) -> int:
        return len(self.values)

    def where(self, report: int | np.integer) -> str:
        """The report's place in the input, for a message."""
        return self.where_row(int(self.rows[report]))

    def of_variable(self, name: str) -> Flags:
        return (self.frame["variable"] == name).to_numpy()

    def column(self, name: Any, purpose: str) -> pd.Series:
        """One of our columns or of the user's, with an entry for each report."""
        if name in self.frame:
            return self.frame[name]
        if name not in self.source:
            known = dict.fromkeys([*self.frame.columns[1:], *self.source.columns])
            raise InputError(f"{purpose} needs a column {name!r}; {choices(name, known)}")
        return self.source[name].iloc[self.rows].reset_index(drop=True)

    def describe(self, which: Indices) -> pd.DataFrame:
        """All that is known of some reports, with pressure in Pa and height and depth in m."""
        ours = self.frame.iloc[which].reset_index(drop=True)
        theirs = self.source.iloc[self.rows[which]].reset_index(drop=True)
        known = pd.concat([ours, theirs.drop(columns=ours.columns, errors="ignore")], axis=1)
        return known.assign(**{kind: values[which] for kind, values in self.vertical.items()})
