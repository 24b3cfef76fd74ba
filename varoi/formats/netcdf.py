"""Reading and writing netCDF."""

import os
import re
from collections.abc import Hashable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr

from varoi.errors import InputError
from varoi.formats.classic_netcdf import is_cut_short
from varoi.formats.files import PathLike, leading_bytes, replacing
from varoi.formats.groups import group_paths, merged_groups
from varoi.runtime.locks import filtering, library_lock

PACKING = ("scale_factor", "add_offset", "_FillValue", "missing_value", "_Unsigned")
CF_POSITIONS = {
    "lat": {"standard_name": "latitude", "units": "degrees_north"},
    "lon": {"standard_name": "longitude", "units": "degrees_east"},
}


def is_netcdf(path: Path) -> bool:
    return leading_bytes(path).startswith((b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF"))


def check_whole(path: Path) -> None:
    if leading_bytes(path).startswith(b"CDF") and is_cut_short(path):
        raise InputError(f"{path} is truncated: it ends before its data do; fetch it again")


def _sources(dataset: xr.Dataset) -> list[Path]:
    """The files that xarray says it came from, if they are still there."""
    named = {variable.encoding.get("source") for variable in dataset.variables.values()}
    named.add(dataset.encoding.get("source"))
    return sorted(Path(name) for name in named if isinstance(name, str) and os.path.isfile(name))


def check_sources(dataset: xr.Dataset) -> None:
    """The library reads zeros past the end of a classic file."""
    for path in _sources(dataset):
        check_whole(path)


def groups_beside(dataset: xr.Dataset) -> list[str]:
    """The groups of its file, if a Dataset leaves them out."""
    if not dataset.encoding.get("has_groups"):
        for path in _sources(dataset)[:1]:
            with suppress(OSError):
                return list(group_paths(path))[1:]
    return []


@contextmanager
def open_netcdf(path: Path) -> Iterator[xr.Dataset]:
    """The file as a lazy Dataset; load what is needed before the block ends.

    If all its data lie in groups, they are merged.
    """
    check_whole(path)
    with library_lock():
        try:
            with ExitStack() as files:
                dataset = files.enter_context(_open(path))
                is_bare = not any(array.ndim for array in dataset.data_vars.values())
                if is_bare and len(groups := group_paths(path)) > 1:
                    parts = {name: files.enter_context(_open(path, name)) for name in groups}
                    dataset = merged_groups(parts, groups)
                    dataset.encoding["has_groups"] = True
                yield dataset
        except (OSError, RuntimeError) as error:
            cause = getattr(error, "strerror", None) or error
            raise InputError(
                f"cannot read {path} ({cause}): it is truncated, damaged or not netCDF; "
                "fetch it again"
            ) from None


def _open(path: Path, group: str | None = None) -> xr.Dataset:
    # The second is cftime's, of the year in which Julian days begin.
    with filtering(ignore=xr.SerializationWarning), filtering(ignore=UserWarning):
        opened = partial(xr.open_dataset, path, engine="netcdf4", group=group or None)
        # Such as "months since", which is no fixed time, or a scale that is text.
        with suppress(ValueError, OverflowError, TypeError):
            dataset = opened(decode_timedelta=False)
            if not any(_as_text(v, v.encoding) for v in dataset.variables.values()):
                return dataset
            dataset.close()
        raw = opened(decode_cf=False, cache=False)
        try:
            dataset = xr.decode_cf(with_numeric_packing(raw), decode_timedelta=False)
        except (ValueError, OverflowError):
            dataset = xr.decode_cf(with_numeric_packing(raw), decode_times=False)
        dataset.set_close(raw.close)
        return dataset


def attribute_numbers(value: object) -> np.ndarray:
    """The numbers in an attribute, which some files hold as text such as "-999.f" or "0, 100"."""
    cells = np.ravel(np.asarray([] if value is None else value))
    if cells.dtype.kind in "fiu":
        return cells
    words = re.findall(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?", " ".join(cells.astype(str)))
    whole = all(re.fullmatch(r"[-+]?\d{1,18}", word) for word in words)
    return np.array(words, str).astype(np.int64 if whole else float)


def _as_text(variable: xr.Variable, stated: Mapping[Hashable, object]) -> list[str]:
    if np.dtype(variable.encoding.get("dtype", variable.dtype)).kind not in "fiu":
        return []
    return [key for key in PACKING[:-1] if isinstance(stated.get(key), str | bytes)]


def with_numeric_packing(raw: xr.Dataset) -> xr.Dataset:
    """An undecoded Dataset in which no scale, offset or fill is text."""
    raw = raw.copy()
    for variable in raw.variables.values():
        for key in _as_text(variable, variable.attrs):
            if (numbers := attribute_numbers(variable.attrs.pop(key)).astype(float)).size:
                variable.attrs[key] = numbers if numbers.size > 1 else numbers[0]
    return raw


def plainly_encoded(dataset: xr.Dataset) -> xr.Dataset:
    """To be written as floats, never with an input's packing."""
    dataset = dataset.copy()
    dataset.encoding = {}
    for name, variable in dataset.variables.items():
        kept = ["units", "calendar", "bounds", "grid_mapping"]
        if str(variable.attrs.get("cf_role")).endswith("connectivity"):
            kept += ["dtype", "_FillValue"]  # indices stay integers
        encoding = {key: value for key, value in variable.encoding.items() if key in kept}
        if variable.dtype.kind in "Mm" or "calendar" in encoding:
            encoding["dtype"] = np.float64
        if name in dataset.coords and variable.dtype.kind not in "SU":
            encoding["_FillValue"] = None  # CF forbids one on a coordinate
        variable.encoding = encoding
    return dataset


def write_netcdf(dataset: xr.Dataset, path: PathLike, inputs: Iterable[Path]) -> None:
    """Whole or not at all."""
    with replacing(path, inputs) as scratch, library_lock():
        try:
            plainly_encoded(dataset).to_netcdf(scratch, engine="netcdf4")
        except (TypeError, ValueError) as error:
            raise InputError(
                f"cannot write {path}; mend this name or attribute in the input: {error}"
            ) from None
