"""Many slices, from lazy input to a store, on a cluster or not."""

import tempfile
from collections.abc import Hashable
from dataclasses import replace
from pathlib import Path
from typing import cast

import numpy as np
import pandas as pd
import xarray as xr

from varoi.background.fields import Background
from varoi.background.levels import level_variables
from varoi.covariance.models import CovarianceLike
from varoi.division import Remarks
from varoi.errors import optional_module
from varoi.fitting.series_fit import SeriesFit, model_for
from varoi.formats.files import require_disk
from varoi.formats.store import Store
from varoi.runtime import progress, remote
from varoi.series import Series
from varoi.slices import fingerprint
from varoi.slices.stack import AnalyzeOne, ModelOrFit, common_settings
from varoi.slices.stored import Stored, stored_table
from varoi.slices.together import by_time
from varoi.slices.windows import Job, Windows, alone, loaded

_PACKED = 0.5  # what Zarr's compression leaves, at best, of fields that vary everywhere
_Written = tuple[xr.Dataset, pd.DataFrame]  # of one slice


class _SliceWork:
    """What a worker does. It keeps the grid and the products of B from one slice to the next."""

    def __init__(self, analyze_one: AnalyzeOne, model: ModelOrFit) -> None:
        self._analyze_one, self._model, self._shared = analyze_one, model, dict[object, object]()
        self._fit = model.as_text() if isinstance(model, SeriesFit) else None

    def __call__(self, job: Job) -> tuple[list[_Written], Remarks]:
        (background, reports, errors), remarks = job.task.share, Remarks()
        with remarks.about(job.pieces):
            background = replace(loaded(background), shared=self._shared)
            digests = [fingerprint.digest(background.only(s).dataset) for s in background.slices]
            whole = self._analyze_one(self._model, background, reports, errors, job.trend)
            job.warn_of_seams(whole.innovations)
            parts = by_time(whole, job.task.owners)
        written = []
        for found, piece, digest in zip(parts, job.pieces, digests, strict=True):
            table = stored_table(found, piece)
            if piece.index:
                found.settings = common_settings(found, self._model, errors)
            table.attrs |= {"background": digest, "trend": job.trend and list(job.trend)}
            table.attrs["fit"] = self._fit
            written.append((found.file_dataset(), table))
        return written, remarks


def output_bytes(background: Background, error: object) -> int:
    """Of a netCDF file: each field in float64 with its increment and error, and the coordinates."""
    values = sum(background.dataset[name].size for name in background.analysed)
    return 8 * values * (3 if error else 2) + background.dataset.coords.to_dataset().nbytes


def stream(
    series: Series,
    analyze_one: AnalyzeOne,
    output: Path | None,
    settings: dict[str, object],
) -> Stored:
    """With no `output`, the store is a temporary one, and the result is loaded from it."""
    optional_module("dask", "dask", "writing slice by slice")
    background, reports, request = series.background, series.reports, series.request
    settings = settings | {"observation_error": series.observation_error}
    shares, pieces = series.shares, background.slices
    suffixes = ("", "_increment", "_error")[: 2 + bool(settings["error"])]
    names = [f"{name}{suffix}" for name in background.analysed for suffix in suffixes]
    by_slice = [*names, *_full_level_variables(background)]

    with tempfile.TemporaryDirectory() as folder:
        run = fingerprint.of_run(background, reports, request, settings)
        store = Store(output or Path(folder) / "all.zarr", run, request.files)
        pending = _pending(store, background)
        size = output_bytes(background, settings["error"])
        if not store.sealed or pending:
            file = 0 if store.target.suffix == ".zarr" else size
            require_disk(store.target, file + _PACKED * size * len(pending) / len(pieces), file)
        model = _model(series, cast(CovarianceLike | None, settings["covariance"]), store, pending)
        windows = Windows(shares, request, model, cast(float, settings["rtol"]))
        if len(pending) == len(pieces):
            store.begin()
        remarks, started = Remarks(), store.started
        left = [numbers for numbers in windows.parts if not pending.isdisjoint(numbers)]
        windows.share_trends(pending, store.record)
        finished = remote.each(_SliceWork(analyze_one, model), map(windows.job, left))
        for done, (k, (parts, more)) in enumerate(finished, 1):
            for number, (fields, table) in zip(left[k], parts, strict=True):
                if not started:
                    store.start(background.with_time_dimension(_layout(background, fields, names)))
                    started = True
                written = background.with_time_dimension(fields).reset_coords()[by_slice]
                store.put(number, pieces[number].index, written, table)
            remarks.update(more)
            progress.report("analysing slices", done / len(left))
        if not store.sealed:
            whole = Stored(store.contents, shares, request, settings, model, 0, load=False)
            for name in whole.error or ():
                store.describe(f"{name}_error", whole.accuracy.attributes)
            store.seal([piece.index for piece in pieces], by_slice, str(whole))
        store.deliver()
        remarks.warn()
        resumed = len(pieces) - len(pending)
        return Stored(
            store.contents, shares, request, settings, model, resumed, load=output is None
        )


def _model(
    series: Series, covariance: CovarianceLike | None, store: Store, pending: set[int]
) -> ModelOrFit:
    """A run that resumes keeps the fit that it began with."""
    done = next((k for k in range(len(series.background.slices)) if k not in pending), None)
    if covariance is not None or done is None or len(series.background.slices) == 1:
        return model_for(series, covariance)
    if not (text := (store.record(done) or {}).get("fit")):
        raise store.mismatch()
    (fit := SeriesFit.from_text(str(text))).warn()
    return fit


def _pending(store: Store, background: Background) -> set[int]:
    """The slices still to do, once those done are known to have the backgrounds that they had."""
    pending, count = set(), len(background.slices)
    for number, piece in enumerate(background.slices):
        if (record := store.record(number)) is not None:
            progress.report("checking finished slices", number / count)
            if record.get("background") == fingerprint.digest(
                loaded(alone(background.only(piece))).dataset
            ):
                continue
        if store.sealed:  # nothing is lost by starting again
            return set(range(count))
        if record is not None:
            raise store.mismatch()
        pending.add(number)
    return pending


def _full_level_variables(background: Background) -> list[str]:
    """Those as large as a field, such as a pressure at every node: they too go slice by slice."""
    dataset, names = background.dataset, background.analysed
    found = (dataset[name] for name in level_variables(dataset, names))
    full = (a for a in found if a.dtype.kind == "f" and a.size >= dataset[names[0]].size)
    return sorted(str(array.name) for array in full)


def _layout(background: Background, first: xr.Dataset, names: list[str]) -> xr.Dataset:
    import dask.array

    def empty(name: Hashable) -> dask.array.Array:
        shape = first[name].shape
        return dask.array.full((len(background.slices), *shape), np.nan, chunks=(1, *shape))

    layout = background.stacked(first[names], empty)
    source, sliced = background.dataset.variables, set(background.slices[0].index)
    for name, array in first.drop_vars(names).data_vars.items():  # bounds and terms, of all slices
        varies = name in source and sliced & set(source[name].dims)
        layout[name] = source[name].copy(deep=False) if varies else array.variable
        layout[name].attrs = array.attrs
    del layout.attrs["varoi_summary"]  # it speaks of one slice
    for name in first.coords:  # with the CF attributes that a written slice gains
        layout[name].attrs = first[name].attrs
    for name in (full := _full_level_variables(background)):
        like = layout.variables[name]
        chunks = [1 if dim in sliced else -1 for dim in like.dims]
        layout[name] = like.copy(
            data=dask.array.full(like.shape, np.nan, dtype=like.dtype, chunks=chunks)
        )
    helpers = {
        n: v.compute()
        for n, v in layout.variables.items()
        if n not in (*names, *full) and n not in layout.indexes
    }
    return layout.assign(helpers)
