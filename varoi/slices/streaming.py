"""Many slices, from lazy input to a store, on a cluster or not."""

import tempfile
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from varoi.arrays import Indices
from varoi.background.slicing import Slice
from varoi.errors import optional_module
from varoi.formats.files import PathLike
from varoi.formats.netcdf import write_netcdf
from varoi.formats.store import Store, checked_output, open_zarr
from varoi.reading import Sources
from varoi.result import Result
from varoi.runtime import progress, remote
from varoi.slices.stack import (
    Remarks,
    combined,
    labelled_table,
    rows_by_slice,
    slice_errors,
    stack_like,
)
from varoi.solvers.convergence import Convergence

AnalyzeOne = Callable[[Sources, Any], Result]


class _SliceWork:
    """What a worker does. It keeps the grid and the products of B from one slice to the next."""

    def __init__(self, analyze_one: AnalyzeOne) -> None:
        self._analyze_one, self._shared = analyze_one, dict[Any, Any]()

    def __call__(
        self, task: tuple[Slice, Sources, Any]
    ) -> tuple[xr.Dataset, pd.DataFrame, Remarks]:
        (piece, sources, errors), remarks = task, Remarks()
        with remarks.about(piece):
            sources = replace(sources, dataset=sources.dataset.compute(), shared=self._shared)
            result = self._analyze_one(sources, errors)
        table, history = labelled_table(result, piece), result.convergence
        table.attrs = {"method": history.method} | {
            k: getattr(history, k).tolist() for k in ("residuals", "J_b", "J_o")
        }
        return result._file_dataset(), table, remarks


def stream(
    sources: Sources,
    analyze_one: AnalyzeOne,
    errors: Any,
    output: PathLike | None,
    settings: dict[str, Any],
) -> "Stored":
    optional_module("dask", "dask", "writing slice by slice")
    if output is None:
        with tempfile.TemporaryDirectory() as folder:
            return stream(
                sources, analyze_one, errors, Path(folder) / "all.zarr", settings
            )._loaded()
    store = Store(checked_output(output, sources.files), _fingerprint(sources, settings))
    pending = [
        (k, piece, rows)
        for k, (piece, rows) in enumerate(rows_by_slice(sources))
        if not store.has(k)
    ]

    def task(piece: Slice, rows: Indices) -> tuple[Slice, Sources, Any]:
        part = sources.only(piece, rows)
        if part.dataset.chunks:  # so that it does not carry the graph of every other slice
            import dask

            part = replace(part, dataset=dask.optimize(part.dataset)[0])
        return piece, part, slice_errors(errors, sources, rows)

    names = [
        f"{name}{suffix}"
        for name in sources.analysed
        for suffix in ("", "_increment", "_error")[: 2 + bool(settings["error"])]
    ]
    remarks, started, tasks = Remarks(), store.started, (task(*each[1:]) for each in pending)
    for done, (k, (fields, table, more)) in enumerate(remote.each(_SliceWork(analyze_one), tasks)):
        if not started:
            store.start(_layout(sources, fields, names))
            started = True
        store.put(pending[k][0], pending[k][1].index, fields[names], table)
        remarks.update(more)
        progress.report("analysing slices", (done + 1) / len(pending))
    store.finish([piece.index for piece in sources.slices], names)
    remarks.warn()
    return Stored(store, sources, len(sources.slices) - len(pending))


def _layout(sources: Sources, first: xr.Dataset, names: list[Any]) -> xr.Dataset:
    import dask.array

    def empty(name: Any, shape: list[int]) -> Any:
        return dask.array.full(
            (*shape, *first[name].shape), np.nan, chunks=(*[1] * len(shape), *first[name].shape)
        )

    layout = stack_like(sources, first[names], empty).assign(first.drop_vars(names).data_vars)
    del layout.attrs["varoi_summary"]  # it speaks of one slice
    helpers = {
        n: v.compute()
        for n, v in layout.variables.items()
        if n not in names and n not in layout.indexes
    }
    return layout.assign(helpers)


def _fingerprint(sources: Sources, settings: dict[str, Any]) -> str:
    """Of all that the answer depends on. A file stands for itself by its size and date."""
    from dask.base import tokenize

    files = [(str(f), f.stat().st_size, f.stat().st_mtime_ns) for f in sources.files if f.is_file()]
    variables = sources.dataset.variables
    in_memory = {n: v.data for n, v in variables.items() if v.chunks or v._in_memory}
    if sources.settings.get("background", Path()).is_file():
        in_memory = {}
    table = pd.util.hash_pandas_object(
        sources.table.frame.astype(str) if _has_lists(sources) else sources.table.frame
    ).sum()
    options = {name: value for name, value in sources.options.items() if value is not None}
    return tokenize(files, in_memory, dict(sources.dataset.sizes), int(table), options, settings)


def _has_lists(sources: Sources) -> bool:
    return any(isinstance(cell, list) for cell in sources.table.frame.iloc[:1].to_numpy().ravel())


class Stored:
    """The result of a run that was written slice by slice. Its Datasets are read lazily."""

    def __init__(self, store: Store, sources: Sources, resumed: int) -> None:
        self._target, self._tables, self._inputs = store.target, store.tables, sources.files
        self._count, self._resumed, self._names = len(sources.slices), resumed, sources.analysed
        is_store = self._target.suffix == ".zarr"
        self._show(
            open_zarr(self._target)
            if is_store
            else xr.open_dataset(self._target, chunks={}, decode_timedelta=False)
        )

    def _show(self, dataset: xr.Dataset) -> None:
        self._dataset, self.analysis = dataset, dataset[self._names]
        parts = (
            {f"{name}_{part}": name for name in self._names} for part in ("increment", "error")
        )
        self.increment, self.error = (
            dataset[list(n)].rename(n) if set(n) <= set(dataset) else None for n in parts
        )

    def _loaded(self) -> "Stored":
        self._show(self._dataset.load())
        self.observations, self.convergence  # noqa: B018  (before the folder goes)
        return self

    @cached_property
    def observations(self) -> pd.DataFrame:
        tables = [pd.read_parquet(path) for path in sorted(self._tables.glob("*.parquet"))]
        table = pd.concat([table for table in tables if len(table)] or tables[:1]).drop(
            columns="varoi_format_version"
        )
        table.attrs = {}
        return table.sort_values("row", kind="stable").reset_index(drop=True)

    @cached_property
    def convergence(self) -> Convergence:
        records = (
            pd.read_parquet(path, columns=[]).attrs
            for path in sorted(self._tables.glob("*.parquet"))
        )
        return combined(
            [
                Convergence(
                    r["method"],
                    True,
                    np.array(r["residuals"]),
                    np.array(r["J_b"], float),
                    np.array(r["J_o"]),
                )
                for r in records
            ]
        )

    def to_netcdf(self, path: PathLike) -> None:
        write_netcdf(self._dataset, path, [*self._inputs, self._target])

    def __repr__(self) -> str:
        resumed = f", {self._resumed:,} of them from an earlier run" if self._resumed else ""
        return f"Analysis of {', '.join(self._names)} in {self._count:,} slices{resumed}"
