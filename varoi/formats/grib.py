"""GRIB backgrounds, through cfgrib. Only the variables that are asked for are decoded."""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType

import numpy as np
import xarray as xr

from varoi.errors import InputError, optional_module, warn
from varoi.formats.files import leading_bytes
from varoi.formats.flat import FLAT
from varoi.formats.grib_grids import on_its_grid, stays_flat
from varoi.formats.grib_names import Header, Message, Place, header_of, named, period_word
from varoi.formats.origins import damaged
from varoi.notes import note
from varoi.runtime.locks import filtering

Variables = dict[str, list[Header]]
LEVEL_ALIASES = "varoi_aliases"  # in an encoding: the label for each level as it is coded
_GRID_WINDS = {"u": "x_wind", "v": "y_wind"}
_SHARED = ("latitude", "longitude", "y", "x", "crs", "time", "step", "valid_time")
# cfgrib refuses messages that differ in these, and keeps every grid that has a checksum.
_UNINDEXED = ("edition", "centre", "centreDescription", "subCentre", "md5GridSection")
_SURFACE_PRESSURES = ("sp", "sp_surface", "pres_surface", "lnsp")


def is_grib(path: Path) -> bool:
    return b"GRIB" in leading_bytes(path, 200)  # a bulletin's heading may come first


@contextmanager
def eccodes_errors(path: Path, extra: str) -> Iterator[ModuleType]:
    eccodes = optional_module("eccodes", extra, f"reading {path}")
    unsupported = (
        eccodes.FunctionNotImplementedError,
        eccodes.FunctionalityNotEnabledError,
        eccodes.GeocalculusError,
        eccodes.WrongGridError,
        eccodes.KeyValueNotFoundError,
    )
    try:
        yield eccodes
    except unsupported as error:
        raise InputError(
            f"eccodes cannot decode {path} ({error}); upgrade it, or convert the file to netCDF"
        ) from None
    except (eccodes.CodesInternalError, EOFError) as error:
        raise damaged([path], error) from None


@contextmanager
def _cfgrib_errors(path: Path, what: str) -> Iterator[ModuleType]:
    cfgrib = optional_module("cfgrib", "grib", f"reading {path}")
    try:
        with eccodes_errors(path, "grib"), filtering(ignore=FutureWarning):
            yield cfgrib
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, IndexError, OverflowError) as error:
        cause = str(error.args[0] if error.args else error).partition(", try re-open")[0]
        raise InputError(
            f"cfgrib cannot arrange {what} of {path} ({cause}); copy the messages that you need "
            "to a file of their own with grib_copy, or convert them to netCDF"
        ) from None


def inventory(path: Path) -> Variables:
    """Each variable's name, and its messages."""
    with _cfgrib_errors(path, "the messages") as cfgrib:
        messages = cfgrib.FileStream(str(path), errors="raise").items()
        return named([header_of(place, message) for place, message in messages])


class _Amended(Mapping[str, object]):
    """A message with some keys replaced."""

    def __init__(self, message: Message, changes: Message) -> None:
        self._message, self._changes = message, changes

    def __getitem__(self, key: str) -> object:
        plain = key.partition(":")[0]
        return self._changes[plain] if plain in self._changes else self._message[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._message)

    def __len__(self) -> int:
        return len(self._message)


class _Messages(Mapping[Place, Message]):
    """Those of one variable as cfgrib should see them, each read when it is needed."""

    def __init__(self, stream: Mapping[Place, Message], headers: Sequence[Header]) -> None:
        self._stream, self._headers = stream, {header.place: header for header in headers}
        self._data_type = min(header.marks.get("dataType", "unknown") for header in headers)

    def __getitem__(self, place: Place) -> Message:
        message, header = self._stream[place], self._headers[place]
        changes: dict[str, object] = {"dataType": self._data_type}  # an analysis, then forecasts
        if header.depths:
            changes["level"] = header.middle
        if message.get("endStep") is None:  # an image holds at its own time
            changes |= {"endStep": 0, "stepUnits": 1}
        return _Amended(message, changes)

    def __iter__(self) -> Iterator[Place]:
        return iter(self._headers)

    def __len__(self) -> int:
        return len(self._headers)


def read_grib(path: Path, variables: Variables, names: Sequence[str]) -> xr.Dataset:
    merged = xr.Dataset()
    for name in names:
        array, first = _read(path, name, variables[name])
        level = variables[name][0].level_type
        for key in array.coords:  # levels may differ from one variable to the next
            if key in merged.coords and not merged[key].variable.equals(array[key].variable):
                if key in _SHARED:
                    raise InputError(
                        f"{name} and {names[0]} differ in {key}; analyse them one at a time"
                    )
                array = array.rename({key: f"{key}_{name}"})
                level = f"{key}_{name}" if key == level else level
        earlier = {key: c.variable for key, c in merged.coords.items()}
        merged[name] = array
        merged = merged.assign_coords(earlier)  # with the attributes that they have gained
        if level not in earlier:
            merged = _with_layers(merged, level, variables[name])
            if variables[name][0].level_type == "hybrid" and level in merged.dims:
                merged = _with_hybrid_terms(merged, name, level, first, path, variables)
    return _with_period(merged, {header.seconds for name in names for header in variables[name]})


def _read(path: Path, name: str, headers: list[Header]) -> tuple[xr.DataArray, Message]:
    """The variable, and the first of its messages."""
    with _cfgrib_errors(path, name) as cfgrib:
        messages = _Messages(cfgrib.FileStream(str(path), errors="raise"), headers)
        first = messages[headers[0].place]
        if first.get("gridType") == "sh":
            raise InputError(
                f"{name} in {path} is spectral; put it on a grid first, as `cdo sp2gp` does"
            )
        _check_repeats(name, messages, headers)
        with xr.open_dataset(
            messages,  # type: ignore[arg-type]
            engine="cfgrib",
            decode_timedelta=True,
            encode_cf=("parameter", "time", "vertical"),  # its rows know few scanning modes
            ignore_keys=_UNINDEXED,
            errors="ignore",  # that a mesh keeps its positions elsewhere
        ) as dataset:
            array = next(iter(dataset.load().values()))
        if name != headers[0].name:
            note("GRIB", f"{name} is one of several fields that eccodes calls {headers[0].name}")
        if any(lengths := sorted({header.seconds for header in headers})):
            spans = " to ".join(dict.fromkeys(map(period_word, (lengths[0], lengths[-1]))))
            note("GRIB", f"{name} covers the {spans} before its time ({headers[0].step_type})")
        placed = _tidy(on_its_grid(array, first))
        if stays_flat(placed, array, first):
            placed["latitude"].encoding[FLAT] = True
        return placed, first


def _check_repeats(name: str, messages: _Messages, headers: list[Header]) -> None:
    places = defaultdict(list)
    for header in headers:
        places[header.slot].append(header.place)
    for first, *others in places.values():
        for other in others:
            ours, theirs = (np.asarray(messages[place]["values"]) for place in (first, other))
            if not np.array_equal(ours, theirs):
                return warn(
                    f"{name} has different messages for one time and level, and the first is "
                    "used; keep the right ones with grib_copy"
                )


def _with_layers(dataset: xr.Dataset, level: str, headers: list[Header]) -> xr.Dataset:
    if not all(header.depths for header in headers):
        return dataset
    dataset[level].attrs |= {"units": "m", "positive": "down", "standard_name": "depth"}
    middles = {header.level: header.middle for header in headers}
    dataset[level].encoding[LEVEL_ALIASES] = middles | {m: m for m in middles.values()}
    layers = sorted({header.depths for header in headers}, key=sum)
    if any(len(layer) < 2 for layer in layers) or len(layers) != dataset[level].size:
        return dataset
    note("GRIB", f"{level} is the middle of each layer, in m")
    dataset[level].attrs["bounds"] = f"{level}_bounds"
    edges = np.reshape(layers, (*dataset[level].shape, 2))
    return dataset.assign_coords({f"{level}_bounds": ((*dataset[level].dims, "bounds"), edges)})


def _with_hybrid_terms(
    dataset: xr.Dataset, name: str, level: str, message: Message, path: Path, variables: Variables
) -> xr.Dataset:
    """A message holds the coefficients of the half levels, between which the levels lie."""
    numbers, both = dataset[level].values.astype(int), np.ravel(np.asarray(message.get("pv", [])))
    a, b = both[: len(both) // 2], both[len(both) // 2 :]
    if len(a) != len(b) or numbers.min() < 1 or numbers.max() >= len(b) or b.max() > 1:
        note("GRIB", f"the file lacks the coefficients of the hybrid levels of {name}")
        return dataset
    if (pressure := _surface_pressure(dataset[name], variables[name][0], path, variables)) is None:
        note("GRIB", f"the file lacks sp or lnsp on the grid and at the times of {name}")
        return dataset
    terms = {
        f"{level}_{term}": (level, (half[numbers - 1] + half[numbers]) / 2, {"units": units})
        for term, half, units in (("ap", a, "Pa"), ("b", b, "1"))
    }
    dataset[level].attrs["formula_terms"] = f"ap: {level}_ap b: {level}_b ps: sp"
    return dataset.assign(terms if "sp" in dataset else {**terms, "sp": pressure})


def _surface_pressure(
    field: xr.DataArray, like: Header, path: Path, variables: Variables
) -> xr.Variable | None:
    for name, headers in sorted(variables.items(), key=lambda entry: entry[0].startswith("ln")):
        known = name in _SURFACE_PRESSURES or headers[0].name in _SURFACE_PRESSURES
        if not known or headers[0].grid != like.grid:
            continue
        array = _read(path, name, headers)[0]
        labels: dict[Hashable, xr.DataArray] = {
            key: field[key].reset_coords(drop=True)
            for key in ("number", "time", "step")
            if key in field.coords and key in array.coords
        }
        if all(np.isin(wanted, array[key]).all() for key, wanted in labels.items()):
            array = array.sel({key: v.values for key, v in labels.items() if key in array.dims})
            note("GRIB", f"the pressure of hybrid levels comes from {name}")
            values = array.values.astype(np.float64)
            attributes = {"standard_name": "surface_air_pressure", "units": "Pa"}
            logged = headers[0].name == "lnsp"
            return xr.Variable(array.dims, np.exp(values) if logged else values, attributes)
    return None


def _with_period(dataset: xr.Dataset, lengths: set[int]) -> xr.Dataset:
    """Only for a lone time: the periods of a forecast's steps may overlap."""
    if len(lengths) != 1 or min(lengths) <= 0 or dataset.get("valid_time", np.empty(0)).ndim:
        return dataset
    end = dataset.variables["valid_time"]
    end.attrs["bounds"] = "valid_time_bounds"
    end.encoding["units"] = "seconds since 1970-01-01"  # which the bounds must share
    period = end.values - np.array([min(lengths), 0], "timedelta64[s]")
    return dataset.assign_coords(valid_time_bounds=("bounds", period))


def _tidy(array: xr.DataArray) -> xr.DataArray:
    attributes = {k: v for k, v in array.attrs.items() if np.ndim(v) == 0 and v != "unknown"}
    letter = str(attributes.get("GRIB_cfVarName", ""))[:1]
    is_wind = "wind" in str(attributes.get("long_name", "")).lower() and letter in _GRID_WINDS
    if is_wind and "x" in array.dims:
        along_grid = attributes.get("GRIB_uvRelativeToGrid") == 1
        on_earth = "eastward_wind" if letter == "u" else "northward_wind"
        attributes["standard_name"] = _GRID_WINDS[letter] if along_grid else on_earth
    array.attrs = attributes
    return array.drop_encoding()
