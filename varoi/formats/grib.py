"""GRIB backgrounds, through cfgrib. Only the variables that are asked for are decoded."""

import tempfile
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType

import numpy as np
import xarray as xr

from varoi.errors import InputError, optional_module
from varoi.formats.files import leading_bytes
from varoi.runtime.locks import filtering

Keys = dict[str, int | str]  # that pick a variable's messages
_KEYS = ("paramId", "typeOfLevel", "stepType")
_GRID_WINDS = {"u": "x_wind", "v": "y_wind"}


def is_grib(path: Path) -> bool:
    return b"GRIB" in leading_bytes(path, 200)  # a bulletin's heading may come first


@contextmanager
def eccodes_errors(path: Path, extra: str) -> Iterator[ModuleType]:
    eccodes = optional_module("eccodes", extra, f"reading {path}")
    try:
        yield eccodes
    except (eccodes.CodesInternalError, EOFError) as error:
        raise InputError(
            f"cannot read {path} ({error}): it is truncated or damaged; fetch it again"
        ) from None


def inventory(path: Path) -> dict[str, Keys]:
    """Each variable's name, and the keys that pick its messages.

    A quantity on several kinds of level keeps its plain name on pressure levels, and elsewhere
    gets the kind added, as in `t_tropopause`.
    """
    found: dict[str, dict[tuple, None]] = defaultdict(dict)
    with eccodes_errors(path, "grib") as eccodes, path.open("rb") as file:
        eccodes.codes_grib_multi_support_on()  # u and v may share a message
        try:
            while message := eccodes.codes_grib_new_from_file(file):
                keys = tuple(eccodes.codes_get(message, key) for key in _KEYS)
                found[eccodes.codes_get(message, "cfVarName")][keys] = None
                eccodes.codes_release(message)
        finally:
            eccodes.codes_grib_multi_support_reset_file(file)
            eccodes.codes_grib_multi_support_off()
    variables = {}
    for name, kinds in found.items():
        for keys in kinds:
            level = "" if len(kinds) == 1 or keys[1] == "isobaricInhPa" else f"_{keys[1]}"
            step = f"_{keys[2]}" if sum(other[1] == keys[1] for other in kinds) > 1 else ""
            variables[name + level + step] = dict(zip(_KEYS, keys, strict=True))
    return variables


def read_grib(path: Path, variables: dict[str, Keys], names: Sequence[str]) -> xr.Dataset:
    optional_module("cfgrib", "grib", f"reading {path}")
    merged = xr.Dataset()
    with (
        eccodes_errors(path, "grib"),
        tempfile.TemporaryDirectory() as folder,
        filtering(ignore=FutureWarning),
    ):
        for name in names:
            with xr.open_dataset(
                path,
                engine="cfgrib",
                decode_timedelta=True,
                filter_by_keys=variables[name],
                indexpath=f"{folder}/{{short_hash}}.idx",  # never beside the user's file
                errors="raise",
            ) as dataset:
                array = _tidy(next(iter(dataset.load().values())))
            for key in array.coords:  # levels may differ from one variable to the next
                if key in merged.coords and not merged[key].variable.equals(array[key].variable):
                    if key in ("latitude", "longitude", "time", "step", "valid_time"):
                        raise InputError(
                            f"{name} and {names[0]} differ in {key}; analyse them one at a time"
                        )
                    array = array.rename({key: f"{key}_{name}"})
            merged[name] = array
    return merged


def _tidy(array: xr.DataArray) -> xr.DataArray:
    attributes = {k: v for k, v in array.attrs.items() if np.ndim(v) == 0 and v != "unknown"}
    letter = str(attributes.get("GRIB_cfVarName", ""))[:1]
    is_wind = "wind" in str(attributes.get("long_name", "")).lower() and letter in _GRID_WINDS
    if is_wind and array["latitude"].ndim == 2:
        along_grid = attributes.get("GRIB_uvRelativeToGrid") == 1
        on_earth = "eastward_wind" if letter == "u" else "northward_wind"
        attributes["standard_name"] = _GRID_WINDS[letter] if along_grid else on_earth
    array.attrs = attributes
    return array.drop_encoding()
