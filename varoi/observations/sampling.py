"""Where each report lies along the dimensions of a Dataset: its station, profile and level."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from varoi import notes
from varoi.background.coordinates import role_of
from varoi.errors import InputError
from varoi.observations.marked import Arrays, holds_times

Rows = dict[Hashable, np.ndarray]  # by dimension, each report's index along it


def rows_of(values: xr.DataArray, arrays: Arrays) -> Rows:
    """A report for each cell of `values`. A variable fits if all its dimensions are here."""
    sizes = {dim: size for array in arrays.values() for dim, size in array.sizes.items()}
    first = np.broadcast_to(0, values.size)
    rows: Rows = {dim: first for dim, size in sizes.items() if size == 1}
    rows |= dict(
        zip(values.dims, np.indices(values.shape).reshape(values.ndim, values.size), strict=True)
    )
    links = [
        a for a in arrays.values() if {"sample_dimension", "instance_dimension"} & set(a.attrs)
    ]
    for link in links:
        _check(link, sizes)
    for _ in links:  # a sample leads to its profile, and that to its station
        for link in links:
            _follow(link, links, rows)
    return rows | _parallel(values, arrays, rows, sizes)


def _counts(link: xr.DataArray) -> np.ndarray:
    return np.nan_to_num(link.values).astype(np.int64).clip(0).ravel()


def _check(link: xr.DataArray, sizes: dict[Hashable, int]) -> None:
    sample = link.attrs.get("sample_dimension")  # a selection may have left none of its variables
    if sample in sizes and (total := _counts(link).sum()) != sizes[sample]:
        raise InputError(
            f"the counts in {link.name!r} add up to {total:,}, but there are "
            f"{sizes[sample]:,} samples; the file is damaged"
        )
    owner = link.attrs.get("instance_dimension")
    if owner and not ((link >= 0) & (link < sizes.get(owner, 0))).all():
        raise InputError(f"{link.name!r} points at a {owner} that the file lacks; it is damaged")


def _follow(link: xr.DataArray, links: list[xr.DataArray], rows: Rows) -> None:
    """From the samples of one of CF's ragged arrays to what owns them."""
    if link.ndim != 1:
        return
    if owner := link.attrs.get("instance_dimension"):
        if link.dims[0] in rows:
            rows.setdefault(owner, link.values.astype(np.int64)[rows[link.dims[0]]])
    elif (sample := link.attrs.get("sample_dimension")) in rows:
        counts = _counts(link)
        if len(counts) > 1 and link.dims[0] in rows:
            return
        owners = rows[link.dims[0]] = np.repeat(np.arange(len(counts)), counts)[rows[sample]]
        # Each variable may have samples of its own, beside those of the levels.
        for other in links:
            beside = other.attrs.get("sample_dimension")
            if beside and beside not in rows and other.dims == link.dims:
                theirs = _counts(other)
                if (theirs == counts)[counts > 0].all():
                    rows[beside] = rows[sample] + (theirs.cumsum() - counts.cumsum())[owners]


def _parallel(values: xr.DataArray, arrays: Arrays, rows: Rows, sizes: dict[Hashable, int]) -> Rows:
    """Positions on dimensions of their own, with an entry for each time."""
    places = [a for a in arrays.values() if role_of(a) in ("lat", "lon")]
    if not places or any(set(a.dims) <= set(rows) for a in places):
        return {}
    times = [dim for dim in values.dims if dim in arrays and holds_times(arrays[dim])]
    for along in times or values.dims[:1]:
        beside = [a.dims[0] for a in places if a.shape == (sizes[along],)]
        if len(beside) == 2:
            notes.note("positions", f"one for each {along}, though on a dimension of their own")
            beside += [
                d for d in sizes if str(d).upper() == "POSITION" and sizes[d] == sizes[along]
            ]
            return dict.fromkeys(beside, rows[along])
    return {}
