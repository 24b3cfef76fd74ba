"""Digests of what a run depends on, so that a resumed one never mixes two sets of inputs."""

import dataclasses
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from varoi.background.fields import Background
from varoi.observations.reports import Reports
from varoi.request import Request


def of_run(
    background: Background, reports: Reports, request: Request, settings: Mapping[str, object]
) -> str:
    """All but the slices' own values, which are digested one by one as they are read."""
    frame = reports.table.frame
    if any(isinstance(cell, list) for cell in frame.iloc[:1].to_numpy().ravel()):
        frame = frame.astype(str)
    table = list(frame), pd.util.hash_pandas_object(frame).to_numpy(), reports.values
    layout = dict(background.dataset.sizes), background.dataset.coords.to_dataset()
    stamps = [_stamps(path) for path in sorted(set(request.files))]
    return digest([stamps, background.analysed, layout, table, request.options, settings])


def _stamps(path: Path) -> list[tuple[str, int, int]]:
    """A file stands for itself by its size and date, and a store by those of its files."""
    files = filter(Path.is_file, sorted(path.rglob("*")) if path.is_dir() else [path])
    return [(str(file), (status := file.stat()).st_size, status.st_mtime_ns) for file in files]


def digest(value: object) -> str:
    from dask.base import tokenize

    return tokenize(_contents(value))


def _contents(value: object) -> object:
    """Arrays by their values: a lazy one's own token says only where they lie."""
    if isinstance(value, xr.DataArray):
        return _contents([value.name, value.variable, value.coords.to_dataset()])
    if isinstance(value, xr.Dataset):
        return _contents(dict(value.variables))
    if isinstance(value, xr.Variable):
        values = value.values
        values = values.astype(str) if values.dtype.kind in "OT" else np.ascontiguousarray(values)
        return value.dims, _contents(value.attrs), digest(values)
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        fields = [getattr(value, field.name) for field in dataclasses.fields(value)]
        return type(value).__qualname__, _contents(fields)
    if isinstance(value, Mapping):
        return {key: _contents(entry) for key, entry in value.items()}
    return list(map(_contents, value)) if isinstance(value, list | tuple) else value
