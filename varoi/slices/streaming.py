"""Many slices, from lazy input to a store, on a cluster or not."""

import tempfile
from collections.abc import Hashable, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from varoi.background.fields import Background
from varoi.background.slicing import Slice
from varoi.errors import optional_module
from varoi.formats.store import Store
from varoi.observations.errors import ErrorLike
from varoi.observations.reports import Reports
from varoi.options import Request
from varoi.runtime import progress, remote
from varoi.slices.division import AnalyzeOne, Division, Remarks, Share
from varoi.slices.stack import stack_like
from varoi.slices.stored import Stored, stored_table


class _SliceWork:
    """What a worker does. It keeps the grid and the products of B from one slice to the next."""

    def __init__(self, analyze_one: AnalyzeOne) -> None:
        self._analyze_one, self._shared = analyze_one, dict[object, object]()

    def __call__(self, task: tuple[Slice, Share]) -> tuple[xr.Dataset, pd.DataFrame, Remarks]:
        (piece, (background, reports, errors)), remarks = task, Remarks()
        with remarks.about(piece):
            found = self._analyze_one(replace(background, shared=self._shared), reports, errors)
        return found.file_dataset(), stored_table(found, piece), remarks


def stream(
    background: Background,
    reports: Reports,
    request: Request,
    errors: ErrorLike | None,
    analyze_one: AnalyzeOne,
    output: Path | None,
    settings: dict[str, object],
) -> Stored:
    """With no `output`, the store is a temporary one, and the result is loaded from it."""
    dask = optional_module("dask", "dask", "writing slice by slice")
    settings, pieces = settings | {"observation_error": errors}, background.slices
    shares = Division(background, reports, errors)
    suffixes = ("", "_increment", "_error")[: 2 + bool(settings["error"])]
    names = [f"{name}{suffix}" for name in background.analysed for suffix in suffixes]

    def task(number: int) -> tuple[Slice, Share]:
        share = shares[number]
        if (dataset := share.background.dataset).chunks:  # without every other slice's graph
            alone = replace(share.background, dataset=dask.optimize(dataset)[0])
            share = share._replace(background=alone)
        return pieces[number], share

    with tempfile.TemporaryDirectory() as folder:
        fingerprint = _fingerprint(background, reports, request, settings)
        store = Store(output or Path(folder) / "all.zarr", fingerprint)
        pending = [number for number in range(len(pieces)) if not store.has(number)]
        remarks, started = Remarks(), store.started
        finished = remote.each(_SliceWork(analyze_one), map(task, pending))
        for done, (k, (fields, table, more)) in enumerate(finished, 1):
            if not started:
                store.start(_layout(background, fields, names))
                started = True
            store.put(pending[k], pieces[pending[k]].index, fields[names], table)
            remarks.update(more)
            progress.report("analysing slices", done / len(pending))
        store.finish([piece.index for piece in pieces], names)
        remarks.warn()
        resumed = len(pieces) - len(pending)
        return Stored(store, shares, request, settings, resumed, load=output is None)


def _layout(background: Background, first: xr.Dataset, names: list[str]) -> xr.Dataset:
    import dask.array

    def empty(name: Hashable) -> dask.array.Array:
        shape = first[name].shape
        return dask.array.full((len(background.slices), *shape), np.nan, chunks=(1, *shape))

    layout = stack_like(background, first[names], empty).assign(first.drop_vars(names).data_vars)
    del layout.attrs["varoi_summary"]  # it speaks of one slice
    for name in first.coords:  # with the CF attributes that a written slice gains
        layout[name].attrs = first[name].attrs | layout[name].attrs
    helpers = {
        n: v.compute()
        for n, v in layout.variables.items()
        if n not in names and n not in layout.indexes
    }
    return layout.assign(helpers)


def _fingerprint(
    background: Background, reports: Reports, request: Request, settings: Mapping[str, object]
) -> str:
    """Of all that the answer depends on. A file stands for itself by its size and date."""
    from dask.base import tokenize

    files = [(str(f), f.stat().st_size, f.stat().st_mtime_ns) for f in request.files if f.is_file()]
    on_disk = isinstance(path := request.paths.get("background"), Path) and path.is_file()
    frame = reports.table.frame
    if any(isinstance(cell, list) for cell in frame.iloc[:1].to_numpy().ravel()):
        frame = frame.astype(str)
    table = int(pd.util.hash_pandas_object(frame).sum())
    fields = dict(background.dataset.sizes) if on_disk else background.dataset
    return tokenize(files, fields, table, request.options, settings)
