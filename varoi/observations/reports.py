"""The reports, a row for each input value, and why any is set aside."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from enum import IntEnum

import numpy as np
import pandas as pd

from varoi.arrays import Flags, Floats, Indices
from varoi.errors import InputError, choices
from varoi.formats.table import Table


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
    NOT_SELECTED = 15
    FLAGGED_BAD = 16
    NOT_AT_THE_SURFACE = 17
    NOTHING_TO_FIT = 18


class UnitSource(IntEnum):
    """Where a report's unit came from. The more deliberate, the more it takes to doubt it."""

    NONE = 0
    IN_THE_FILE = 1
    STATED = 2


STATUS_WORDS = np.array([status.name.lower().replace("_", " ") for status in Status], dtype=object)


def set_aside(status: np.ndarray, which: Flags, reason: Status | np.ndarray) -> None:
    """The first reason found stands."""
    if np.any(which):
        np.copyto(status, reason, where=which & (status == Status.USED), casting="unsafe")


@dataclass(frozen=True)
class Reports:
    frame: pd.DataFrame  # `row` in the input, `variable`, the position, and station, type, time
    values: Floats  # in the background's units
    as_given: Floats  # before any conversion
    errors: Floats  # from an error column; NaN where there is none
    unit_source: np.ndarray  # a `UnitSource`
    vertical: dict[str, Floats]  # by kind of level, and the elevation, in Pa or m
    status: np.ndarray  # what reading alone sets aside
    table: Table  # the user's own columns
    rows: Indices  # each report's row in those
    roles: Mapping[str, Hashable] = field(default_factory=dict)  # what was found among them
    times: np.ndarray | None = None
    times_differ: bool = False  # whether H and B tell them apart
    nodes: Indices | None = None  # if the stations are nodes: each report's own, or −1
    # Under a transform: which `errors` came with a unit, and so are not in transformed units.
    error_has_unit: Flags | None = None

    @classmethod
    def at(cls, frame: pd.DataFrame, vertical: dict[str, Floats]) -> "Reports":
        """Bare places, with no values."""
        blank, table = np.full(len(frame), np.nan), Table(frame, where="point {}".format)
        return cls(
            frame,
            blank,
            blank,
            blank,
            np.full(len(frame), UnitSource.NONE, np.int8),
            vertical,
            np.zeros(len(frame), np.int8),
            table,
            np.arange(len(frame)),
        )

    def take(self, which: Indices) -> "Reports":
        kept, rows = np.unique(self.rows[which], return_inverse=True)
        columns: dict = {
            name: c[which] for name, c in vars(self).items() if isinstance(c, np.ndarray)
        }
        return replace(
            replace(self, **columns),
            rows=rows,
            frame=self.frame.iloc[which].reset_index(drop=True),
            vertical={kind: values[which] for kind, values in self.vertical.items()},
            table=self.table.take(kept),
        )

    def __len__(self) -> int:
        return len(self.values)

    def where(self, report: int | np.integer) -> str:
        """The report's place in the input, for a message."""
        return self.table.where(int(self.rows[report]))

    def of_variable(self, name: str) -> Flags:
        return (self.frame["variable"] == name).to_numpy()

    def column(self, name: Hashable, purpose: str) -> pd.Series:
        """One of our columns or of the user's, with an entry for each report."""
        if name in self.frame:
            return self.frame[name]
        if name not in self.table.frame:
            known = dict.fromkeys([*self.frame.columns[1:], *self.table.frame.columns])
            raise InputError(f"{purpose} needs a column {name!r}; {choices(name, known)}")
        return self.table.frame[name].iloc[self.rows].reset_index(drop=True)

    def describe(self, which: Indices) -> pd.DataFrame:
        """All that is known of some reports, with pressure in Pa and height and depth in m."""
        ours = self.frame.iloc[which].reset_index(drop=True)
        theirs = self.table.frame.iloc[self.rows[which]].reset_index(drop=True)
        known = pd.concat([ours, theirs.drop(columns=ours.columns, errors="ignore")], axis=1)
        return known.assign(**{kind: values[which] for kind, values in self.vertical.items()})
