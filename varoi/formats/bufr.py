"""SYNOP and TEMP reports in BUFR, through pdbufr. Columns keep ecCodes' names."""

from functools import partial
from pathlib import Path
from types import ModuleType

import pandas as pd

from varoi.errors import InputError, optional_module
from varoi.formats.files import leading_bytes
from varoi.formats.grib import eccodes_errors
from varoi.formats.table import Table, place_in
from varoi.runtime.locks import filtering
from varoi.units import GRAVITY

_PLACE = ("latitude", "longitude")
_NUMBER, _TIME = "WMO_station_id", "data_datetime"
_HEIGHT, _GROUND = "heightOfStation", "heightOfStationGroundAboveMeanSeaLevel"
_STATION = (_NUMBER, _TIME, _HEIGHT, _GROUND)
# Each column, its unit, and what newer templates call it.
_SYNOP = {
    "airTemperatureAt2M": ("K", "airTemperature"),
    "dewpointTemperatureAt2M": ("K", "dewpointTemperature"),
    "windSpeedAt10M": ("m/s", "windSpeed"),
    "windDirectionAt10M": ("degree", "windDirection"),
    "pressureReducedToMeanSeaLevel": ("Pa", None),
}
_TEMP = {
    "pressure": ("Pa", None),
    "nonCoordinateGeopotentialHeight": ("m", "geopotentialHeight"),
    "nonCoordinateGeopotential": ("m2 s-2", None),
    "airTemperature": ("K", None),
    "dewpointTemperature": ("K", None),
    "windSpeed": ("m/s", None),
    "windDirection": ("degree", None),
}
_SURFACE_CATEGORIES, _SOUNDING_CATEGORY = {0, 1}, 2


def is_bufr(path: Path) -> bool:
    start = leading_bytes(path, 200)
    return b"BUFR" in start and b"\0" in start[start.index(b"BUFR") :][:12]


def read_bufr(path: Path) -> Table:
    pdbufr = optional_module("pdbufr", "bufr", f"reading {path}")
    with eccodes_errors(path, "bufr") as eccodes:
        categories = set()
        with path.open("rb") as file:
            while message := eccodes.codes_bufr_new_from_file(file):
                categories.add(eccodes.codes_get(message, "dataCategory"))
                eccodes.codes_release(message)
        if not (categories <= _SURFACE_CATEGORIES or categories == {_SOUNDING_CATEGORY}):
            raise InputError(
                f"{path} holds BUFR of the data categories {sorted(categories)}; varoi reads SYNOP "
                "(0, 1) or TEMP (2), one kind to a file. Split it, or decode it to a DataFrame"
            )
        if categories == {_SOUNDING_CATEGORY}:
            frame, wanted = _soundings(pdbufr, path), _TEMP
        else:
            frame, wanted = _surface(pdbufr, path), _SYNOP
    units: dict = {name: unit for name, (unit, _) in wanted.items()} | {"geopotentialHeight": "m"}
    return Table(frame, units, partial(place_in, path, "report", range(len(frame))))


def _stations(frame: pd.DataFrame) -> pd.DataFrame:
    frame = frame.reindex(columns=list(dict.fromkeys([*_PLACE, *_STATION, *frame.columns])))
    frame[_HEIGHT] = frame[_HEIGHT].astype(float).fillna(frame.pop(_GROUND).astype(float))
    numbers = frame[_NUMBER].astype(float)
    frame[_NUMBER] = numbers.map("{:05.0f}".format).where(numbers.notna())
    return frame


def _surface(pdbufr: ModuleType, path: Path) -> pd.DataFrame:
    """One row for each report. A key that recurs gives its first value, the standard sensor's."""
    keys = [*_SYNOP, *(other for _, other in _SYNOP.values() if other)]
    times = ("year", "month", "day", "hour", "minute")
    plain = [*_PLACE, _HEIGHT, _GROUND, "blockNumber", "stationNumber", *times, *keys]
    with filtering(ignore=UserWarning):  # that messages differ in their other keys
        flat = pdbufr.read_bufr(path, columns="data", flat=True)
    frame = flat.reindex(columns=[f"#1#{k}" for k in plain]).set_axis(plain, axis=1).astype(float)
    frame[_NUMBER] = 1000 * frame.pop("blockNumber") + frame.pop("stationNumber")
    frame[_TIME] = pd.to_datetime(frame[list(times)].fillna({"minute": 0}), errors="coerce")
    for name, (_, other) in _SYNOP.items():
        if other:
            frame[name] = frame[name].fillna(frame.pop(other))
    return _stations(frame.drop(columns=list(times)))


def _soundings(pdbufr: ModuleType, path: Path) -> pd.DataFrame:
    """One row for each level."""
    keys = [*_TEMP, "geopotentialHeight"]
    frame = pdbufr.read_bufr(
        path, columns=[*_PLACE, *_STATION, *keys], required_columns=[*_PLACE, "pressure"]
    )
    frame = _stations(frame.reindex(columns=list(dict.fromkeys([*frame.columns, *keys]))))
    frame[keys] = frame[keys].astype(float)
    height = frame["geopotentialHeight"].fillna(frame.pop("nonCoordinateGeopotentialHeight"))
    frame["geopotentialHeight"] = height.fillna(frame.pop("nonCoordinateGeopotential") / GRAVITY)
    return frame
