"""The many ways in which a file marks a value as missing."""

import numpy as np
import xarray as xr

from varoi.background.coordinates import role_of
from varoi.runtime.locks import filtering

PACKING = ("scale_factor", "add_offset", "_FillValue", "missing_value", "_Unsigned")
RANGES = ("valid_range", "valid_min", "valid_max")
_DEFAULT_FILLS = {"i2": -32767, "u2": 65535, "i4": -2147483647, "u4": 4294967295}
_FLOAT_FILL = 9.96e36  # just under the default fill of both float types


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
