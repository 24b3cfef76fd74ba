"""Which reports go with each slice, and what each slice has to say."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from varoi.arrays import Flags, Indices
from varoi.background.fields import Background
from varoi.background.slicing import Slice, nearest_slices, times_of
from varoi.background.time_axis import valid_time
from varoi.errors import ConvergenceError, InputError, collecting_warnings, listed, warn
from varoi.observations.errors import ErrorLike
from varoi.observations.reports import Reports


class Share(NamedTuple):
    """One problem's share of the inputs."""

    background: Background
    reports: Reports
    observation_error: ErrorLike | None


class Task(NamedTuple):
    """A problem that gives these slices: one, or several times that are analysed together."""

    numbers: list[int]
    share: Share
    rows: Indices  # its reports among all
    owners: Indices | None = None  # for each report, which of them lists it, or −1


class Division:
    """A share for each slice. Reports outside every window go with the first.

    Where times are analysed together, a slice lists the reports nearest to it.
    """

    def __init__(self, background: Background, reports: Reports, errors: ErrorLike | None) -> None:
        self.background, self._reports, self._errors = background, reports, errors
        first, count = background.slices[0], len(reports)
        times = None if first.opens is None else reports.times
        order = np.arange(count) if times is None else np.argsort(times, kind="stable")
        ordered = order if times is None else times[order]

        self.runs = _runs(background)
        self._order, self._ordered, nearest = order, ordered, {}
        if background.record is not None and times is not None:
            pieces = [background.slices[number] for number in self.runs[0]]
            owners = nearest_slices(pieces, times)
            by_owner = np.argsort(owners, kind="stable")
            edges = np.searchsorted(owners[by_owner], np.arange(1, len(pieces)))
            nearest = dict(zip((p.time for p in pieces), np.split(by_owner, edges), strict=True))

        def in_window(piece: Slice) -> Indices:
            if nearest:
                return nearest[piece.time]
            if piece.season is not None and reports.times is not None:
                return np.flatnonzero(piece.season.holds(reports.times))
            if times is None or piece.opens is None or piece.closes is None:
                return order
            return self._between(piece.opens, piece.closes)

        # Dates have chosen the time already, however the background counts it.
        valid = None if reports.times is None else valid_time(background.dataset)
        dated = [dim for dim in first.labels if valid is not None and dim == valid.name]
        dated += [dim for dim, label in first.labels.items() if _is_date(label)]
        self._tying = [dim for dim in first.labels if dim not in dated]
        tied = any(reports.table.find(dim) is not None for dim in self._tying)
        self._members, taken = [], np.zeros(count, bool)
        for piece in background.slices:
            mine = in_window(piece)
            self._members.append(mine[self._labelled_for(piece)[mine]] if tied else mine)
            taken[self._members[-1]] = True
        if len(strays := np.setdiff1d(in_window(first), np.flatnonzero(taken))):
            raise InputError(
                f"{reports.where(strays[0])} names a {listed(first.labels)} that the background "
                "lacks; drop such rows, or that column"
            )
        self._members[0] = np.union1d(self._members[0], np.flatnonzero(~taken))

    def _between(self, first: np.datetime64, last: np.datetime64) -> Indices:
        start, stop = (
            np.searchsorted(self._ordered, first),
            np.searchsorted(self._ordered, last, "right"),
        )
        return np.sort(self._order[start:stop])

    def _labelled_for(self, piece: Slice) -> Flags:
        """A column named after a dimension, such as `member`, ties a report to its slice."""
        table = self._reports.table
        matching = np.ones(len(table.frame), bool)
        for dim, label in piece.labels.items():
            header = table.find(dim) if dim in self._tying else None
            if header is not None and self.background.dataset[dim].dtype.kind in "fiuU":
                if isinstance(label, str):
                    matching &= table.text(header) == label
                else:
                    matching &= np.isclose(table.numbers(header), np.asarray(label))
        return matching[self._reports.rows]

    def __getitem__(self, number: int) -> Share:
        return self._share(
            self.background.only(self.background.slices[number]), self._members[number]
        )

    def task(self, numbers: list[int], halo: np.timedelta64 | None = None) -> Task:
        """For one of the `runs`, or for a part of one and the reports within `halo` of it."""
        if self.background.record is None:
            return Task(numbers, self[numbers[0]], self._members[numbers[0]])
        pieces = [self.background.slices[number] for number in numbers]
        listed = [self._members[number] for number in numbers]
        mine = np.concatenate(listed)
        if halo is not None:
            times = times_of(pieces)
            near = self._between(times.min() - halo, times.max() + halo)
            mine = np.append(mine, near[self._labelled_for(pieces[0])[near]])
        mine = np.unique(mine)
        owners = np.full(len(mine), -1)
        for k, rows in enumerate(listed):
            owners[np.searchsorted(mine, rows)] = k
        share = self._share(self.background.together(pieces, halo), mine)
        return Task(numbers, share, mine, owners)

    def listed(self, numbers: list[int]) -> Indices:
        """The reports of these slices."""
        return np.concatenate([self._members[number] for number in numbers])

    def _share(self, background: Background, mine: Indices) -> Share:
        errors = self._errors
        if sparse.issparse(errors) or (isinstance(errors, np.ndarray) and errors.ndim == 2):
            if (shape := (errors := sparse.csr_array(errors)).shape) != (len(self._reports),) * 2:
                raise InputError(
                    f"observation_error as a matrix needs a row for each input value, not {shape}"
                )
            errors = errors[mine][:, mine]
        return Share(background, self._reports.take(mine), errors)


def _runs(background: Background) -> list[list[int]]:
    """The slices of each problem, in the order of their times."""
    if (record := background.record) is None:
        return [[number] for number in range(len(background.slices))]
    runs: dict[tuple[int, ...], list[int]] = {}
    for number in np.argsort(times_of(background.slices), kind="stable"):
        index = background.slices[number].index
        runs.setdefault(tuple(k for d, k in index.items() if d != record.dim), []).append(
            int(number)
        )
    return list(runs.values())


def _is_date(label: object) -> bool:
    return isinstance(label, np.datetime64) or hasattr(label, "calendar")


def slice_name(piece: Slice) -> str:
    def shown(label: object) -> object:
        if isinstance(label, np.timedelta64):
            return f"{label / np.timedelta64(1, 'h'):g} h"
        return label.astype("M8[s]") if isinstance(label, np.datetime64) else label

    return ", ".join(f"{dim} {shown(label)}" for dim, label in piece.labels.items())


def labelled_table(table: pd.DataFrame, piece: Slice) -> pd.DataFrame:
    """With a last column for each of the slice's labels."""
    labels = {d: str(v) if hasattr(v, "calendar") else v for d, v in piece.labels.items()}
    return table.assign(**{f"slice_{d}" if d in table else str(d): v for d, v in labels.items()})


def joined_tables(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    filled = [table for table in tables if len(table)] or tables[:1]
    return pd.concat(filled).sort_values("row", kind="stable").reset_index(drop=True)


class Remarks:
    """The slices' warnings, to be given once for all that share them."""

    def __init__(self) -> None:
        self.places: dict[str, list[str]] = {}

    @contextmanager
    def about(self, pieces: Sequence[Slice]) -> Iterator[None]:
        """Collect a problem's warnings, and name its slices in any error."""
        name = " to ".join(dict.fromkeys(map(slice_name, (pieces[0], pieces[-1]))))
        try:
            with collecting_warnings() as caught:
                yield
        except (InputError, ConvergenceError) as error:
            error.args = (f"at {name}: {error}",)
            raise
        for remark in caught:
            self.places.setdefault(remark, []).append(name)

    def update(self, other: "Remarks") -> None:
        for remark, places in other.places.items():
            self.places.setdefault(remark, []).extend(places)

    def warn(self) -> None:
        for remark, places in self.places.items():
            warn(f"at {listed(dict.fromkeys(places), 3)}: {remark}")
