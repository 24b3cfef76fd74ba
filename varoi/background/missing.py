"""The many ways in which a file marks a value as missing."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from varoi.arrays import Flags, Floats
from varoi.background.coordinates import role_of
from varoi.errors import warn
from varoi.formats.netcdf import PACKING, attribute_numbers, with_numeric_packing
from varoi.notes import note
from varoi.runtime.locks import filtering

RANGES = ("valid_range", "valid_min", "valid_max")
# Bytes have none: they have too few values to spare one.
_DEFAULT_FILLS = {"i2": -32767, "u2": 65535, "i4": 1 - 2**31, "u4": 2**32 - 1}
_DEFAULT_FILLS |= {"i8": 2 - 2**63, "u8": 2**64 - 2}
_FLOAT_FILL = 9.96e36  # just under the default fill of both float types
_NEARLY_ALL = 0.95
_FEW = 8  # codes such as "land" and "cloud" are few; values beyond a stale range are many


class _Storage(NamedTuple):
    """How the file held the numbers, as far as the array remembers."""

    dtype: np.dtype
    scale: float
    offset: float
    resigned: bool  # by _Unsigned

    @classmethod
    def of(cls, array: xr.DataArray) -> "_Storage":
        encoding = array.attrs | array.encoding  # the former, if it was not decoded
        dtype = np.dtype(encoding.get("dtype", array.dtype))
        kind = {"true": "u", "false": "i"}.get(str(encoding.get("_Unsigned")).lower(), dtype.kind)
        resigned = dtype.kind in "iu" and kind != dtype.kind
        return cls(
            np.dtype(f"{kind}{dtype.itemsize}") if resigned else dtype,
            float(np.ravel(encoding.get("scale_factor", 1))[0]) or 1.0,
            float(np.ravel(encoding.get("add_offset", 0))[0]),
            resigned,
        )

    @property
    def is_packed(self) -> bool:
        return (self.scale, self.offset) != (1, 0)

    def packed(self, values: Floats) -> Floats:
        if not self.is_packed:
            return values
        stored = (values - self.offset) / self.scale
        return stored if self.dtype.kind == "f" else stored.round()

    def meant(self, numbers: np.ndarray) -> Floats:
        """An attribute's numbers, as the stored type holds them."""
        if self.dtype.kind == "f":
            with np.errstate(over="ignore"):
                return numbers.astype(self.dtype).astype(float)
        if self.resigned and numbers.dtype.kind in "iu":
            half = 2.0 ** (8 * self.dtype.itemsize - 1)
            if (np.abs(numbers.astype(float)) <= half).all() or self.dtype.kind == "i":
                return numbers.astype(self.dtype).astype(float)
        return numbers.astype(float)


def masked_values(array: xr.DataArray) -> np.ndarray:
    """A float64 copy, unpacked, with NaN for every kind of missing value.

    xarray masks neither a valid range, nor the default fill, nor a fill of another type.
    """
    name = array.name
    if any(key in array.attrs for key in PACKING):  # opened without decoding
        raw = with_numeric_packing(xr.Dataset({"raw": array.variable}))
        with filtering(ignore=xr.SerializationWarning):
            array = xr.decode_cf(raw, decode_times=False, decode_timedelta=False)["raw"]
        array.name = name
    values, storage = np.array(array.values, dtype=np.float64), _Storage.of(array)
    stored, kind = storage.packed(values), storage.dtype.str[1:]
    for key in ("_FillValue", "missing_value"):
        for fill in storage.meant(attribute_numbers(array.encoding.get(key))):
            if not np.isnan(fill):
                values[stored == fill] = np.nan
    if storage.dtype.kind == "f":
        values[np.isfinite(values) & (stored > _FLOAT_FILL)] = np.nan
    elif "_FillValue" not in array.encoding and kind in _DEFAULT_FILLS and not storage.resigned:
        values[stored == float(_DEFAULT_FILLS[kind])] = np.nan
    # Files state longitudes of −180 to 180 and hold 0 to 360.
    if any(key in array.attrs for key in RANGES) and role_of(array) != "lon":
        values[_out_of_range(array, values, storage)] = np.nan
    return values


def _limits(array: xr.DataArray) -> dict[str, np.ndarray]:
    limits = {key: attribute_numbers(array.attrs.get(key)) for key in RANGES}
    limits = {key: n for key, n in limits.items() if n.size == 1 + (key == "valid_range")}
    return {"valid_range": limits["valid_range"]} if "valid_range" in limits else limits


def valid_range(array: xr.DataArray) -> tuple[float, float]:
    """In unpacked numbers. A range that only spans the packed type says nothing."""
    limits, storage = _limits(array), _Storage.of(array)
    floats = storage.dtype.kind != "f" and any(n.dtype.kind == "f" for n in limits.values())
    ends = {key: n.astype(float) if floats else storage.meant(n) for key, n in limits.items()}
    pair = np.r_[ends.get("valid_min", -np.inf), ends.get("valid_max", np.inf)]
    pair = np.sort(np.asarray(ends.get("valid_range", pair)))
    if storage.is_packed and not floats:
        if storage.dtype.kind != "f" and 0.999 < np.ptp(pair) / 256**storage.dtype.itemsize <= 1:
            pair = np.array([-np.inf, np.inf])
        pair = np.sort(pair * storage.scale + storage.offset)
    return float(pair[0]), float(pair[1])


def _out_of_range(array: xr.DataArray, values: Floats, storage: _Storage) -> Flags:
    limits = _limits(array)

    def beyond(as_stored: bool) -> Flags:
        ends = {k: storage.meant(n) if as_stored else n.astype(float) for k, n in limits.items()}
        pair = np.r_[ends.get("valid_min", -np.inf), ends.get("valid_max", np.inf)]
        # A negative scale may have turned it round.
        pair = np.sort(np.asarray(ends.get("valid_range", pair)))
        exact = not storage.is_packed or (as_stored and storage.dtype.kind != "f")
        slack = 0.0 if exact else 3e-7 * (np.abs(pair) + abs(storage.offset))
        low, high = pair + np.array([-1, 1]) * slack
        numbers = storage.packed(values) if as_stored else values
        return (numbers < low) | (numbers > high)

    # A limit is in stored numbers, unless it is a float on packed integers.
    floats = storage.dtype.kind != "f" and any(n.dtype.kind == "f" for n in limits.values())
    outside, most = beyond(not floats), _NEARLY_ALL * (count := (~np.isnan(values)).sum())
    if outside.sum() > most and storage.is_packed and (other := beyond(floats)).sum() <= most:
        words = "packed" if floats else "unpacked"
        note("missing", f"the valid range of {array.name} is taken to be in {words} numbers")
        outside = other
    if not (lost := int(outside.sum())):
        return outside
    stated = " and ".join(f"{k} ({', '.join(f'{x:g}' for x in n)})" for k, n in limits.items())
    fact = f"{lost:,} of {count:,} values of {array.name} lie outside its {stated}"
    if "dtype" not in array.encoding and _is_stale(values, outside, lost / count):
        warn(
            f"{fact}, which is ignored, since it seems to date from before the values were "
            "unpacked or changed; correct that attribute, or delete it"
        )
        return np.zeros_like(outside)
    note("missing", f"{fact}, and are masked")
    if lost > most and count > _FEW:
        warn(f"{fact}, and are masked; if that attribute is wrong, delete it")
    return outside


def _is_stale(values: Floats, outside: Flags, share: float) -> bool:
    """Changing an array in xarray drops its encoding, but may keep its attributes."""
    if share == 1:
        return values.size > 1
    return share > 0.02 and len(np.unique(values[outside])) > _FEW
