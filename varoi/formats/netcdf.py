"""Reading and writing netCDF."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import xarray as xr

from varoi.background.coordinates import role_of
from varoi.errors import InputError
from varoi.formats.classic_netcdf import is_cut_short
from varoi.formats.files import PathLike, leading_bytes, replacing
from varoi.runtime.locks import filtering, library_lock

PACKING = ("scale_factor", "add_offset", "_FillValue", "missing_value", "_Unsigned")
RANGES = ("valid_range", "valid_min", "valid_max")
_DEFAULT_FILLS = {"i2": -32767, "u2": 65535, "i4": -2147483647, "u4": 4294967295}
_FLOAT_FILL = 9.96e36  # just under the default fill of both float types


def is_netcdf(path: Path) -> bool:
    return leading_bytes(path).startswith((b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF"))


def check_whole(path: Path) -> None:
    if leading_bytes(path).startswith(b"CDF") and is_cut_short(path):
        raise InputError(f"{path} is truncated: it ends before its data do; fetch it again")


@contextmanager
def open_netcdf(path: Path) -> Iterator[xr.Dataset]:
    """The file as a lazy Dataset; load what is needed before the block ends."""
    check_whole(path)
    with library_lock():
        try:
            with _open(path) as dataset:
                yield dataset
        except (OSError, RuntimeError) as error:
            cause = getattr(error, "strerror", None) or error
            raise InputError(
                f"cannot read {path} ({cause}): it is truncated, damaged or not netCDF; "
                "fetch it again"
            ) from None


def _open(path: Path) -> xr.Dataset:
    with filtering(ignore=xr.SerializationWarning):
        try:
            return xr.open_dataset(path, engine="netcdf4", decode_timedelta=False)
        except (ValueError, OverflowError):  # such as "months since", which is no fixed time
            return xr.open_dataset(path, engine="netcdf4", decode_times=False)


def masked_values(array: xr.DataArray) -> np.ndarray:
    """A float64 copy, unpacked, with NaN for every kind of missing value.

    xarray masks neither `valid_range` nor the default fill.
    """
    if any(name in array.attrs for name in PACKING):  # opened without decoding
        raw = xr.Dataset({"raw": array.variable})
        with filtering(ignore=xr.SerializationWarning):
            array = xr.decode_cf(raw, decode_times=False, decode_timedelta=False)["raw"]
    values = np.array(array.values, dtype=np.float64)
    scale = float(array.encoding.get("scale_factor", 1))
    offset = float(array.encoding.get("add_offset", 0))
    stored = np.dtype(array.encoding.get("dtype", array.dtype))

    def as_stored() -> np.ndarray:
        unpacked = (values - offset) / scale
        return unpacked if stored.kind == "f" else unpacked.round()

    if stored.kind == "f":
        values[np.isfinite(values) & (as_stored() > _FLOAT_FILL)] = np.nan
    elif "_FillValue" not in array.encoding and stored.str[1:] in _DEFAULT_FILLS:
        values[as_stored() == _DEFAULT_FILLS[stored.str[1:]]] = np.nan
    if role_of(array) == "lon":  # files state −180 to 180 and hold 0 to 360
        return values
    low, high = array.attrs.get("valid_min"), array.attrs.get("valid_max")
    if np.size(array.attrs.get("valid_range", ())) == 2:
        low, high = array.attrs["valid_range"]
    for limit, beyond in ((low, np.less), (high, np.greater)):
        if limit is not None and not isinstance(limit, str):
            # A limit of the stored type is in stored numbers; a float on packed data is not.
            unpacked = stored.kind != "f" and np.asarray(limit).dtype.kind == "f"
            values[beyond(values if unpacked else as_stored(), limit)] = np.nan
    return values


def plainly_encoded(dataset: xr.Dataset) -> xr.Dataset:
    """To be written as floats, never with an input's packing."""
    dataset = dataset.copy()
    dataset.encoding = {}
    for name, variable in dataset.variables.items():
        kept = ("units", "calendar", "bounds", "grid_mapping")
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
