"""The parts of a background that come in many files, as one Dataset."""

from collections.abc import Hashable, Sequence
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

from varoi.background.coordinates import horizontal_coordinates, role_of, text_attribute
from varoi.background.missing import PACKING, RANGES, masked_values
from varoi.background.projection import grid_mapping
from varoi.background.time_axis import dated, period_names, valid_time
from varoi.errors import InputError
from varoi.formats.dates import as_seconds, is_time
from varoi.notes import note
from varoi.units import canonical


class Part(NamedTuple):
    path: Path
    dataset: xr.Dataset
    names: list[str]  # of the fields that are wanted from it


def combined(parts: Sequence[Part]) -> xr.Dataset:
    """Each variable joined along its times, then all side by side. Nothing is padded."""
    groups: dict[tuple[int, ...], list[str]] = {}
    for name in dict.fromkeys(name for part in parts for name in part.names):
        holders = tuple(k for k, part in enumerate(parts) if name in part.names)
        groups.setdefault(holders, []).append(name)
    wholes = []
    for holders, names in groups.items():
        own = [
            Part(path, dataset.drop_vars(set(held) - set(names)), names)
            for path, dataset, held in (parts[k] for k in holders)
        ]
        wholes.append(_joined([_unpacked(part) for part in own]) if len(own) > 1 else own[0])
    return _side_by_side(wholes) if len(wholes) > 1 else wholes[0].dataset


def _masked_block(block: np.ndarray, name: str, attrs: dict, encoding: dict) -> np.ndarray:
    array = xr.DataArray(block, name=name, attrs=attrs)
    array.encoding = encoding
    return masked_values(array)


def _unpacked(part: Part) -> Part:
    """Each file has its own packing and valid range, which joining would lose."""
    dataset = part.dataset.copy()
    if find_spec("dask"):
        valid = valid_time(dataset)
        chunks = dict.fromkeys(() if valid is None else valid.dims, 1)
        dataset = dataset.assign(
            {
                n: a.variable.chunk({d: chunks.get(d, -1) for d in a.dims})
                for n, a in dataset.items()
                if a.ndim > 1 and a.dtype.kind in "fiu"
            }
        )
    for name in part.names:
        array = dataset[name]
        mask = partial(_masked_block, name=name, attrs=array.attrs, encoding=array.encoding)
        values = array.data.map_blocks(mask, meta=np.empty(0)) if array.chunks else mask(array.data)
        attributes = {k: v for k, v in array.attrs.items() if k not in (*PACKING, *RANGES)}
        kept = {k: v for k, v in array.encoding.items() if k in ("grid_mapping", "coordinates")}
        dataset[name] = xr.Variable(array.dims, values, attributes, kept)
    return part._replace(dataset=dataset)


def _same(first: xr.Variable, second: xr.Variable) -> bool:
    if first.sizes != second.sizes:
        return False
    ours, theirs = first.values, second.transpose(*first.dims).values
    if ours.dtype.kind in "fiu" and theirs.dtype.kind in "fiu":
        single = "f4" in (ours.dtype.str[1:], theirs.dtype.str[1:])
        return np.allclose(ours, theirs, rtol=2e-7 if single else 1e-12, atol=1e-9, equal_nan=True)
    return np.array_equal(ours.astype(str), theirs.astype(str)) or first.equals(second)


def _labels(dataset: xr.Dataset, name: Hashable) -> xr.Variable:
    dates = dated(dataset[name])
    return (dataset[name] if dates is None else dates).variable


def _check_grids(first: Part, other: Part) -> None:
    pair = [(part.dataset[part.names[0]], part.dataset) for part in (first, other)]
    ours, theirs = (horizontal_coordinates(*each) for each in pair)
    shared = ours.keys() & theirs.keys()
    unlike = [str(ours[r].name) for r in shared if not _same(ours[r].variable, theirs[r].variable)]
    one, two = (grid_mapping(*each) or {} for each in pair)
    if any(str(one[key]) != str(two[key]) for key in one.keys() & two.keys()) and "x" in shared:
        unlike.append("projection")
    if unlike or (ours and theirs and not shared):
        raise InputError(
            f"{first.path} and {other.path} lie on different grids (they differ in "
            f"{min(unlike, default='their coordinates')}); regrid one, or analyse them apart"
        )


def _check_others(first: Part, other: Part, along: Sequence[Hashable] = ()) -> None:
    ours, theirs = first.dataset, other.dataset
    for dim in (ours.sizes.keys() & theirs.sizes.keys()) - set(along):
        labelled = dim in ours.coords and dim in theirs.coords
        if ours.sizes[dim] != theirs.sizes[dim] or (
            labelled and not _same(_labels(ours, dim), _labels(theirs, dim))
        ):
            raise InputError(
                f"{first.names[0]} in {first.path} and {other.names[0]} in {other.path} differ "
                f"in {dim}; give files that cover the same, or analyse them apart"
            )


def _joined(parts: Sequence[Part]) -> Part:
    """Along the time if it differs, and along whatever else does, such as the member."""
    first = parts[0]
    for other in parts[1:]:
        _check_grids(first, other)
        for field in first.names:
            units = [text_attribute(part.dataset[field], "units") for part in (first, other)]
            if units[0] != units[1] and canonical(units[0]) != canonical(units[1]):
                raise InputError(
                    f"{field} is in {units[0]!r} in {first.path}, but in {units[1]!r} in "
                    f"{other.path}; convert one"
                )
    valid = valid_time(first.dataset)
    spanned = first.dataset[first.names[0]].coords
    candidates = [n for n, c in spanned.items() if c.dims in ((), (n,)) and not role_of(c)]
    for name in [*([] if valid is None or valid.ndim > 1 else [valid.name]), *candidates]:
        if all(name in part.dataset.coords for part in parts):
            groups: dict[str, list[Part]] = {}
            for part in parts:
                key = str(np.ravel(_labels(part.dataset, name).values).tolist())
                groups.setdefault(key, []).append(part)
            if len(groups) > 1:
                return _along(name, [_joined(g) if len(g) > 1 else g[0] for g in groups.values()])
    raise InputError(
        f"{first.path} and {parts[1].path} both hold {first.names[0]}, and "
        f"{'have no time to tell them apart' if valid is None else 'their times overlap'}; "
        "leave one out, or join them yourself with xarray.concat"
    )


def _along(name: Hashable, parts: Sequence[Part]) -> Part:
    own = [part.dataset[name] for part in parts]
    dim = own[0].dims[0] if own[0].ndim and own[0].dims[0] != "step" else name
    recount = len({text_attribute(axis, "units") for axis in own}) > 1
    parts = [part._replace(dataset=_stackable(part, name, dim, recount)) for part in parts]
    labels = [_labels(part.dataset, name).values for part in parts]
    kinds = [getattr(each[0], "calendar", each.dtype.kind == "M") for each in labels]
    for part, kind in zip(parts[1:], kinds[1:], strict=True):
        _check_others(parts[0], part, [dim])
        if kind != kinds[0]:
            raise InputError(f"{parts[0].path} and {part.path} differ in calendar; convert one")
    order = np.argsort(every := np.concatenate(labels), kind="stable")
    owners = np.repeat(np.arange(len(parts)), [len(each) for each in labels])[order]
    twice = (every[order][1:] == every[order][:-1]) & (owners[1:] != owners[:-1])
    if twice.any():
        k = int(twice.argmax())
        raise InputError(
            f"{parts[owners[k]].path} and {parts[owners[k + 1]].path} overlap: both hold "
            f"{parts[0].names[0]} at {name} {every[order][k]}; leave one out, or trim it"
        )
    common = set.intersection(*(set(part.dataset.variables) for part in parts))
    datasets = [part.dataset.drop_vars(set(part.dataset.variables) - common) for part in parts]
    first = datasets[0]
    varying = [
        n
        for n, v in first.variables.items()
        if dim not in v.dims and not role_of(first[n])
        if not all(_same(v, other.variables[n]) for other in datasets[1:])
    ]
    whole = xr.concat(
        datasets,
        dim,
        data_vars=[n for n in varying if n in first.data_vars],
        coords=[n for n in varying if n in first.coords],
        compat="override",
        join="override",
        combine_attrs="override",
    )
    note("files", f"{', '.join(parts[0].names)}: {len(parts):,} files, joined along {dim}")
    return parts[0]._replace(dataset=whole.isel({dim: order}))


def _stackable(part: Part, name: Hashable, dim: Hashable, recount: bool) -> xr.Dataset:
    """With `name` along `dim`; as dates if each file counts from its own start."""
    dataset, axis = part.dataset, part.dataset[name]
    if recount and not is_time(axis):
        edges = {text_attribute(axis, key) for key in ("bounds", "climatology")}
        for each in [*(edges & set(dataset.variables)), name]:
            if (dates := dated(dataset[each], axis)) is not None:
                kept = {
                    k: v for k, v in dataset[each].attrs.items() if k not in ("units", "calendar")
                }
                dataset = dataset.assign({each: (dates.dims, dates.values, kept)})
    if axis.ndim:
        return dataset if axis.dims == (dim,) else dataset.swap_dims({axis.dims[0]: dim})
    edges = period_names(dataset) - {text_attribute(axis, "bounds")}
    fixed = [n for n, a in dataset.items() if n in edges or role_of(a) or not a.ndim]
    stacked = dataset.drop_vars(fixed).expand_dims([name])
    return stacked.assign({n: dataset.variables[n] for n in fixed})


def _side_by_side(parts: Sequence[Part]) -> xr.Dataset:
    clashing: set[Hashable] = set()
    for k, other in enumerate(parts):
        for first in parts[:k]:
            _check_grids(first, other)
            _check_others(first, other)
            ours, theirs = valid_time(first.dataset), valid_time(other.dataset)
            if ours is not None and theirs is not None and not _same_times(ours, theirs):
                raise InputError(
                    f"{first.names[0]} in {first.path} and {other.names[0]} in {other.path} "
                    "differ in time; give files that cover the same, or analyse them apart"
                )
            for name in first.dataset.coords.keys() & other.dataset.coords.keys():
                one, two = first.dataset[name], other.dataset[name]
                if not one.ndim and dated(one) is None and not _same(one.variable, two.variable):
                    clashing.add(name)
    for name in sorted(map(str, clashing)):  # such as a height of 2 m and one of 10 m
        note("files", f"each variable has its own {name}, which is left out")
    note("files", f"variables from separate files: {'; '.join(', '.join(p.names) for p in parts)}")
    datasets = [part.dataset.drop_vars(clashing, errors="ignore") for part in parts]
    return xr.merge(datasets, compat="override", join="override", combine_attrs="override")


def _same_times(first: xr.DataArray, second: xr.DataArray) -> bool:
    return np.array_equal(as_seconds(first.values).ravel(), as_seconds(second.values).ravel())
