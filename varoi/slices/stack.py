"""A background with extra dimensions, such as time or member, analysed slice by slice."""

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from varoi.arrays import Indices
from varoi.background.slicing import Slice
from varoi.errors import ConvergenceError, InputError, collecting_warnings, listed, warn
from varoi.formats.files import PathLike
from varoi.reading import Sources
from varoi.result import Result
from varoi.solvers.convergence import Convergence


def rows_by_slice(sources: Sources) -> Iterator[tuple[Slice, Indices]]:
    """Each slice with its rows of the table. Rows outside every window go with the first."""
    times, count = sources.table.times, len(sources.table.frame)
    timed = times is not None and sources.slices[0].opens is not None
    order = np.argsort(times, kind="stable") if times is not None and timed else np.arange(count)
    ordered = times[order] if times is not None else order
    rows, taken = [], np.zeros(count, bool)
    tied = any(sources.table.find(dim) is not None for dim in sources.slices[0].labels)
    for piece in sources.slices:
        span = (
            slice(
                np.searchsorted(ordered, piece.opens),
                np.searchsorted(ordered, piece.closes, "right"),
            )
            if timed
            else slice(None)
        )
        mine = np.sort(order[span])
        rows.append(mine[sources.labelled_for(piece)[mine]] if tied else mine)
        taken[rows[-1]] = True
    if (strays := ~taken & sources.in_window(sources.slices[0])).any():
        raise InputError(
            f"{sources.table.where(int(strays.argmax()))} names a "
            f"{listed(sources.slices[0].labels)} "
            "that the background lacks; drop such rows, or that column"
        )
    rows[0] = np.union1d(rows[0], np.flatnonzero(~taken))
    return zip(sources.slices, rows, strict=True)


def slice_errors(given: Any, sources: Sources, rows: Indices) -> Any:
    """`observation_error` for some rows: only a matrix depends on them."""
    if not (sparse.issparse(given) or (isinstance(given, np.ndarray) and given.ndim == 2)):
        return given
    each = max(len(sources.columns.values), 1)
    if given.shape != (each * len(sources.table.frame),) * 2:
        raise InputError(
            f"observation_error as a matrix needs a row for each input value, not {given.shape}"
        )
    values = (each * rows[:, None] + np.arange(each)).ravel()
    return sparse.csr_array(given)[values][:, values]


def slice_name(piece: Slice) -> str:
    def shown(label: Any) -> Any:
        if isinstance(label, np.timedelta64):
            return f"{label / np.timedelta64(1, 'h'):g} h"
        return label.astype("M8[s]") if isinstance(label, np.datetime64) else label

    return ", ".join(f"{dim} {shown(label)}" for dim, label in piece.labels.items())


class Remarks:
    """The slices' warnings, to be given once for all that share them."""

    def __init__(self) -> None:
        self._places: dict[str, list[str]] = {}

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
            self._places.setdefault(remark, []).append(slice_name(piece))

    def update(self, other: "Remarks") -> None:
        for remark, places in other._places.items():
            self._places.setdefault(remark, []).extend(places)

    def warn(self) -> None:
        for remark, places in self._places.items():
            warn(f"at {listed(places, 3)}: {remark}")


def analyze_slices(
    sources: Sources, analyze_one: Callable[[Sources, Any], Result], errors: Any
) -> "Stack":
    results, remarks = [], Remarks()
    for piece, rows in rows_by_slice(sources):
        with remarks.about(piece):
            results.append(
                analyze_one(sources.only(piece, rows), slice_errors(errors, sources, rows))
            )
    remarks.warn()
    return Stack(sources, results)


def labelled_table(result: Result, piece: Slice) -> pd.DataFrame:
    table = result.observations
    labels = {d: str(v) if hasattr(v, "calendar") else v for d, v in piece.labels.items()}
    return table.assign(**{f"slice_{d}" if d in table else str(d): v for d, v in labels.items()})


class Stack(Result):
    """A `Result` over all slices; `slices` has each one's own, by its label or labels."""

    def __init__(self, sources: Sources, results: list[Result]) -> None:
        self._sources, self._results, first = sources, results, results[0]
        self._inputs, self._outcome, self.covariance = (
            first._inputs,
            first._outcome,
            first.covariance,
        )
        if first._outcome.fitted:  # each slice has its own
            unset = {"covariance": None, "observation_error": None}
            self._outcome = first._outcome._replace(settings=first._outcome.settings | unset)
        keys = [tuple(piece.labels.values()) for piece in sources.slices]
        self.slices = {
            key if len(key) > 1 else key[0]: r for key, r in zip(keys, results, strict=True)
        }
        self.analysis, self.increment = self._stacked("analysis"), self._stacked("increment")
        self.error = None if first.error is None else self._stacked("error")
        tables = {
            key: r.coefficients for key, r in self.slices.items() if r.coefficients is not None
        }
        self.coefficients = pd.concat(tables) if tables else None
        self.convergence = combined([result.convergence for result in results])

    def _stacked(self, part: str) -> xr.Dataset:
        parts = [getattr(result, part) for result in self._results]

        def values(name: Hashable, shape: list[int]) -> np.ndarray:
            return np.stack([each[name].values for each in parts]).reshape(
                *shape, *parts[0][name].shape
            )

        return stack_like(self._sources, parts[0], values)

    @cached_property
    def background_error(self) -> xr.Dataset:
        return self._stacked("background_error")

    @cached_property
    def observations(self) -> pd.DataFrame:
        """A report that serves several slices, such as members, has a row for each."""
        tables = list(map(labelled_table, self._results, self._sources.slices))
        filled = [table for table in tables if len(table)] or tables[:1]
        return pd.concat(filled).sort_values("row", kind="stable").reset_index(drop=True)

    def plot(
        self,
        variable: str | None = None,
        *,
        level: float | None = None,
        path: PathLike | None = None,
    ) -> Any:
        """The figure of the slice with the most reports; `slices` has the others."""
        fullest = max(self._results, key=lambda result: int((result._outcome.status == 0).sum()))
        return fullest.plot(variable, level=level, path=path)

    def __repr__(self) -> str:
        named = list(zip(map(slice_name, self._sources.slices), self._results, strict=True))
        lines = [f"{name}: {result!r}" for name, result in named[:6]]
        return "\n".join(lines + [f"and {len(named) - 6:,} more slices"] * (len(named) > 6))


def stack_like(
    sources: Sources, one: xr.Dataset, values: Callable[[Hashable, list[int]], Any]
) -> xr.Dataset:
    """A slice's variables in the background's layout; `values` gives each with the slices first."""
    source, dims = sources.dataset, list(sources.slices[0].index)
    shape = [source.sizes[dim] for dim in dims]
    variables: dict[Hashable, xr.Variable] = {}
    for name, first in one.data_vars.items():
        like = source[name if name in source else str(name).rpartition("_")[0]]
        own = [dim for dim in like.dims if dim in (*dims, *first.dims)]
        variables[name] = xr.Variable(
            (*dims, *first.dims), values(name, shape), first.attrs
        ).transpose(..., *own)
    coordinates = {n: source.variables.get(n, c.variable) for n, c in one.coords.items()}
    coordinates |= {
        n: c.variable for n, c in source.coords.items() if c.dims and set(c.dims) <= set(dims)
    }
    return xr.Dataset(variables, coordinates, one.attrs).copy()


def combined(histories: list[Convergence]) -> Convergence:
    """The worst residual and the summed costs by iteration; `inner` has each slice's own."""
    longest = max(len(history.residuals) for history in histories)

    def padded(name: str) -> np.ndarray:
        rows = (getattr(history, name) for history in histories)
        return np.array([np.pad(row, (0, longest - len(row)), "edge") for row in rows])

    costs = padded("J_b").sum(axis=0), padded("J_o").sum(axis=0)
    return Convergence(
        histories[0].method, True, padded("residuals").max(axis=0), *costs, tuple(histories)
    )
