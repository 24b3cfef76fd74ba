"""The inputs as the problems that they make: one, or one for each slice or run of times."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd

from varoi.arrays import Flags, Indices
from varoi.background.fields import Background
from varoi.background.slicing import Slice, nearest_slices
from varoi.division import Division, Remarks, Share, Task, joined_tables, labelled_table
from varoi.formats.origins import naming_damage
from varoi.grids.state import State
from varoi.observations.errors import ErrorLike
from varoi.observations.innovations import Innovations, place
from varoi.observations.reports import Reports
from varoi.request import Request
from varoi.runtime import progress

Found = TypeVar("Found")


class Placed(NamedTuple):
    """One problem of a series."""

    innovations: Innovations
    observation_error: ErrorLike | None
    rows: Indices  # its reports among those of the series
    numbers: list[int]  # its slices
    owners: Indices | None  # as a `Task`'s

    def without(self, withheld: Flags) -> "Placed":
        """`withheld` is of the whole series."""
        return self._replace(innovations=self.innovations.without(withheld[self.rows]))


@dataclass(frozen=True, eq=False)
class Series:
    background: Background
    reports: Reports
    request: Request
    observation_error: ErrorLike | None
    remarks: Remarks = field(default_factory=Remarks)

    @cached_property
    def shares(self) -> Division:
        return Division(self.background, self.reports, self.observation_error)

    @property
    def is_one_problem(self) -> bool:
        return len(self.background.slices) == 1 or self.background.is_one_problem

    def pieces(self, numbers: list[int]) -> list[Slice]:
        return [self.background.slices[number] for number in numbers]

    def placed(self, numbers: list[int], halo: np.timedelta64 | None = None) -> Placed:
        """As `Division.task`."""
        if self.is_one_problem and halo is None:
            whole = Share(self.background, self.reports, self.observation_error)
            task = Task(sorted(numbers), whole, np.arange(len(self.reports)))
        else:
            task = self.shares.task(numbers, halo)
        background, reports, errors = task.share
        with naming_damage(background.dataset):
            innovations = place(background, reports, self.request)
        return Placed(innovations, errors, task.rows, task.numbers, task.owners)

    def about(self, numbers: list[int]) -> AbstractContextManager[None]:
        return nullcontext() if self.is_one_problem else self.remarks.about(self.pieces(numbers))

    @property
    def runs(self) -> list[list[int]]:
        return [[0]] if len(self.background.slices) == 1 else self.shares.runs

    @cached_property
    def problems(self) -> list[Placed]:
        """All of them, kept."""
        found = []
        for numbers in self.runs:
            with self.about(numbers):
                found.append(self.placed(numbers))
        return found

    def each(self, work: Callable[[Placed], Found], stage: str) -> list[Found]:
        """Errors and warnings name their slices."""
        found = []
        for done, problem in enumerate(self.problems):
            if not self.is_one_problem:
                progress.report(stage, done / len(self.problems))
            with self.about(problem.numbers):
                found.append(work(problem))
        return found

    @property
    def state(self) -> State:
        return self.problems[0].innovations.state

    @cached_property
    def usable(self) -> Indices:
        """The reports that some problem can use."""
        return np.unique(np.concatenate([p.rows[p.innovations.usable] for p in self.problems]))

    def joined(self, tables: list[pd.DataFrame]) -> pd.DataFrame:
        """The problems' tables of reports, as a result lays them out."""
        if len(self.background.slices) == 1:
            return tables[0]
        parts = []
        for table, problem in zip(tables, self.problems, strict=True):
            pieces, times = self.pieces(problem.numbers), problem.innovations.reports.times
            if len(pieces) == 1 or times is None:
                parts.append(labelled_table(table, pieces[0]))
                continue
            for k, own in table.groupby(nearest_slices(pieces, times)):
                parts.append(labelled_table(own, pieces[k]))
        return joined_tables(parts or tables)
