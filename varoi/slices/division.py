"""Which reports go with each slice, and what each slice has to say."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
from scipy import sparse

from varoi.arrays import Flags, Indices
from varoi.background.fields import Background
from varoi.background.slicing import Slice
from varoi.background.time_axis import valid_time
from varoi.errors import ConvergenceError, InputError, collecting_warnings, listed, warn
from varoi.labelling import LabelledSlice
from varoi.observations.errors import ErrorLike
from varoi.observations.reports import Reports


class Share(NamedTuple):
    """One slice's share of the inputs."""

    background: Background
    reports: Reports
    observation_error: ErrorLike | None


AnalyzeOne = Callable[[Background, Reports, ErrorLike | None], LabelledSlice]


class Division:
    """A share for each slice. Reports outside every window go with the first."""

    def __init__(self, background: Background, reports: Reports, errors: ErrorLike | None) -> None:
        self.background, self._reports, self._errors = background, reports, errors
        first, count = background.slices[0], len(reports)
        times = None if first.opens is None else reports.times
        order = np.arange(count) if times is None else np.argsort(times, kind="stable")
        ordered = order if times is None else times[order]

        def in_window(piece: Slice) -> Indices:
            if piece.season is not None and reports.times is not None:
                return np.flatnonzero(piece.season.holds(reports.times))
            if times is None or piece.opens is None or piece.closes is None:
                return order
            start = np.searchsorted(ordered, piece.opens)
            return np.sort(order[start : np.searchsorted(ordered, piece.closes, "right")])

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
        mine, errors = self._members[number], self._errors
        if sparse.issparse(errors) or (isinstance(errors, np.ndarray) and errors.ndim == 2):
            if (shape := (errors := sparse.csr_array(errors)).shape) != (len(self._reports),) * 2:
                raise InputError(
                    f"observation_error as a matrix needs a row for each input value, not {shape}"
                )
            errors = errors[mine][:, mine]
        piece = self.background.slices[number]
        return Share(self.background.only(piece), self._reports.take(mine), errors)


def _is_date(label: object) -> bool:
    return isinstance(label, np.datetime64) or hasattr(label, "calendar")


def slice_name(piece: Slice) -> str:
    def shown(label: object) -> object:
        if isinstance(label, np.timedelta64):
            return f"{label / np.timedelta64(1, 'h'):g} h"
        return label.astype("M8[s]") if isinstance(label, np.datetime64) else label

    return ", ".join(f"{dim} {shown(label)}" for dim, label in piece.labels.items())


class Remarks:
    """The slices' warnings, to be given once for all that share them."""

    def __init__(self) -> None:
        self.places: dict[str, list[str]] = {}

    @contextmanager
    def about(self, piece: Slice) -> Iterator[None]:
        """Collect a slice's warnings, and name it in any error."""
        try:
            with collecting_warnings() as caught:
                yield
        except (InputError, ConvergenceError) as error:
            error.args = (f"at {slice_name(piece)}: {error}",)
            raise
        for remark in caught:
            self.places.setdefault(remark, []).append(slice_name(piece))

    def update(self, other: "Remarks") -> None:
        for remark, places in other.places.items():
            self.places.setdefault(remark, []).extend(places)

    def warn(self) -> None:
        for remark, places in self.places.items():
            warn(f"at {listed(places, 3)}: {remark}")
