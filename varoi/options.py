"""The keywords that `analyze` and its kin share: their types, their help and their checks."""

import datetime
import inspect
import os
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Integral, Number
from pathlib import Path
from types import UnionType
from typing import Literal, Protocol, TypeAlias, TypedDict, TypeVar, cast, runtime_checkable

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

import varoi  # for annotations alone
from varoi.errors import InputError, choices, expect, name_list, number, switch
from varoi.formats.dates import several_times
from varoi.formats.environment import Spellings, spellings
from varoi.formats.files import PathLike
from varoi.notes import Notes

Moment: TypeAlias = str | datetime.date | np.datetime64 | xr.DataArray
Duration: TypeAlias = str | datetime.timedelta | np.timedelta64
GridField: TypeAlias = PathLike | xr.DataArray | xr.Dataset | ArrayLike
Ends: TypeAlias = Sequence[float | None]
Names: TypeAlias = str | Sequence[str]
Function = TypeVar("Function", bound=Callable[..., object])


@runtime_checkable
class Dated(Protocol):
    """A date of a model's calendar."""

    def isoformat(self) -> str: ...


@runtime_checkable
class HasWkt(Protocol):
    """A coordinate system, such as pyproj's or rasterio's."""

    def to_wkt(self) -> str: ...


class TableOptions(TypedDict, total=False):
    """
    columns : dict
        Our names to yours, such as `{"t2m": "airTemperatureAt2M", "lat": "phi"}`.
    units : dict
        The units of columns, such as `{"t2m": "degC", "pressure": "hPa"}`.
    missing_values : list
        Codes for a missing value, such as `[-999, "M"]`. `[]` says that there are none.
    word_values : dict
        Words that stand for a value, such as `{"T": 0}` for a trace of rain.
    where : dict
        Keep only the reports whose columns hold these values or lie in these ranges, such as
        `{"quality_level": [4, 5], "depth": {"max": 10}}`. The others get a status.
    stations : path or table
        A second table with each station's position and elevation. The observations then name
        stations, in a column or as their headers.
    crs : str, int or pyproj.CRS
        The system of the reports' x and y, or of a background that states none.
    encoding : str
        The code page of a text file.
    decimal : {".", ","}
        The decimal mark, where the numbers leave it open.
    day_first : bool
        Whether 01/02/2024 is the first of February.
    sheet : str
        The sheet of a workbook.
    """

    columns: Mapping[str, str]
    units: Mapping[str, str]
    missing_values: Sequence[float | str] | None
    word_values: Mapping[str, float]
    where: Mapping[str, object]
    stations: PathLike | pd.DataFrame | xr.Dataset | None
    crs: str | int | HasWkt | None
    encoding: str | None
    decimal: str | None
    day_first: bool | None
    sheet: str | None


class InputOptions(TableOptions, total=False):
    """
    time : str or datetime
        The one time to analyse.
    times : list of dates, or str
        The times to analyse, for a background that has none, such as a climatology. Text such as
        "2024-01-01/2024-01-31/1D" gives the first, the last and the step.
    window : str or timedelta
        Use the reports within this of the analysis time, such as "3h".
    select : dict
        Labels along the background's other dimensions, such as `{"level": 500}`.
    orography, land_fraction : str, path, array or DataArray
        The ground: a variable of the background, an array on its grid, or a file or DataArray on
        any grid.
    grid : path or Dataset
        The nodes' positions, where another file keeps them.
    mask : str, path, array, DataArray or False
        Which cells are analysed: those where it is not zero. It is given like `orography`. False
        ignores the mask that an ocean model's file holds.
    lapse_rate : float or dict
        In K per km, with `orography`: 6.5 by default for surface air temperatures, or a dict by
        variable. 0 turns off every height correction, that of surface pressure too.
    operators : dict
        An `Operator` for each observed quantity that is no variable of the background.
    trend : str, list or dict
        Solved with the analysis: "constant", "linear", a list with "lat", "lon", "x", "y",
        "elevation", "land_fraction" and "background" (a drift), or a dict of fields.
    bias : str, list or dict
        Columns of the reports: an offset for each class of text, a slope for numbers. A dict such
        as `{"type": ["satellite"]}` names the classes.
    bounds : (low, high) or dict
        Hold the analysis within these; either may be None. A dict by variable.
    transform : str, BoxCox or dict
        Analyse the "log" or "sqrt" of a field, or its "logit" between the `bounds`; a dict by
        variable. The errors that you give are then in transformed units. With no covariance,
        `bounds`, `transform` and `trend` are chosen for a quantity like rain; False forbids either
        of the last two.
    """

    time: Moment | None
    times: Moment | Iterable[Moment] | None
    window: Duration | None
    select: Mapping[str, object]
    orography: GridField | None
    land_fraction: GridField | None
    grid: PathLike | xr.Dataset | xr.DataArray | None
    mask: GridField | None
    lapse_rate: float | Mapping[str, float] | None
    operators: "Mapping[str, varoi.Operator]"
    trend: Names | Mapping[str, ArrayLike] | Literal[False] | None
    bias: Names | Mapping[str, ArrayLike] | None
    bounds: Ends | Mapping[str, Ends | None] | None
    transform: (
        "str | varoi.BoxCox | Mapping[str, str | varoi.BoxCox | None] | Literal[False] | None"
    )


class FittingOptions(InputOptions, total=False):
    """
    space_time : bool
        Where errors are fitted, fit a time scale for each term too. The times are then one problem.
    shared_errors : str or list
        Where errors are fitted, the columns that name a group of reports whose errors are
        correlated, such as "pass" or "station". How strongly, and how far, is fitted too.
    """

    space_time: bool | None
    shared_errors: Names | None


FOR_FITTING = ("space_time", "shared_errors")  # a fitted model holds what these ask for


class Options(FittingOptions, total=False):
    """
    qc : bool or QualityControl
        Set aside the reports that fail its checks. By default no value is judged.
    """

    qc: "bool | varoi.QualityControl | None"


@dataclass(frozen=True)
class Request:
    """What the user asked for."""

    options: Options
    paths: dict[str, Path | list[Path]]  # of the inputs that are files
    files: list[Path]  # all that is read, which no output may replace
    notes: Notes
    flat: bool = False  # whether results show the grid as one run of values
    classes: dict[str, set] = field(default_factory=dict)  # among all the reports, by column
    spellings: Spellings = field(default_factory=spellings)  # of paths with ${VARIABLES}

    @property
    def settings(self) -> dict[str, object]:
        return {**self.paths, **self.options, **self.paths}  # the paths come first, and stay whole


_DICTS = ("columns", "word_values", "where", "units", "select", "operators")


_FIELD = (str | os.PathLike | Collection | Number, "a variable's name, a path or a field")
_KINDS: dict[str, tuple[type | UnionType, str]] = {
    "encoding": (str, "the name of a code page, such as 'cp1252'"),
    "decimal": (str, "'.' or ','"),
    "sheet": (str, "the name of a sheet"),
    "crs": (str | Integral | HasWkt | Mapping, "a coordinate system, such as 'EPSG:32632'"),
    "time": (Moment | np.ndarray | Dated, "one date, such as '2024-01-31 12:00'"),
    "orography": _FIELD,
    "land_fraction": _FIELD,
    "lapse_rate": (Number | Mapping, "a number, or a dict by variable"),
}


def checked(given: Mapping[str, object], taken: type = Options) -> Options:
    """With every key: an option that was not given is None, or an empty dict.

    An entry point that would ignore some of them names those that are `taken`.
    """
    for name, value in given.items():
        if name not in (known := taken.__annotations__):
            if name not in Options.__annotations__:
                raise InputError(f"there is no option {name!r}; {choices(name, known)}")
            if value is not None:
                raise InputError(f"{name}= would have no effect here; drop it")
        if name in _KINDS and value is not None:
            expect(name, value, *_KINDS[name])
    options = {name: given.get(name) for name in Options.__annotations__}
    for name in ("orography", "land_fraction"):
        if isinstance(rows := options[name], list | tuple):
            expect(name, rows[0] if rows else None, Number | list | tuple | np.ndarray, _FIELD[1])
    if getattr(options["time"], "size", 1) > 1 or isinstance(options["times"], Mapping):
        raise InputError("time must be one date, and times a list of dates or a range")
    if isinstance(options["transform"], np.ndarray):
        raise InputError("transform must be a name, a varoi.BoxCox or a dict, not an array")
    for name in options["columns"] if isinstance(options["columns"], Mapping) else ():
        expect("each key of columns", name, str, "one of varoi's names")
    for name in ("trend", "bias"):
        if not (isinstance(options[name], Mapping) or (name == "trend" and options[name] is False)):
            name_list(name, options[name])
    for name in _DICTS:
        if not isinstance(options[name], Mapping | None):
            raise InputError(f"{name} must be a dict, not {options[name]!r}")
        options[name] = options[name] or {}
    switch("day_first", options["day_first"])
    switch("space_time", options["space_time"])
    name_list("shared_errors", options["shared_errors"])
    if options["decimal"] not in (None, ".", ","):
        raise InputError(f"decimal must be '.' or ',', not {options['decimal']!r}")
    if (codes := options["missing_values"]) is not None:
        several = (
            codes
            if isinstance(codes, Iterable) and not isinstance(codes, str | Mapping)
            else [codes]
        )
        options["missing_values"] = [_code(code) for code in several]
    if to_wkt := getattr(options["crs"], "to_wkt", None):
        options["crs"] = to_wkt()  # which a case file can hold
    words = cast(Mapping, options["word_values"]).items()
    options["word_values"] = {str(k).strip(): number(f"the value of {k!r}", v) for k, v in words}
    if (times := options["times"]) is not None:
        if options["time"] is not None:
            raise InputError("time= chooses one time and times= several; give one of them")
        dates = several_times(times, "times")
        even = len(dates) > 2 and len(steps := np.unique(np.diff(dates))) == 1 and steps[0] > 0
        options["times"] = (
            f"{dates[0]}/{dates[-1]}/{steps[0].astype(int)}s" if even else list(dates)
        )
    if isinstance(bounds := options["bounds"], Mapping):
        options["bounds"] = {name: _ends(each) for name, each in bounds.items()}
    else:
        options["bounds"] = _ends(bounds)
    return cast(Options, options)


def _ends(given: object) -> tuple[float, float] | None:
    """With infinity for an open end, which a case file spells as false or inf."""
    if given is None:
        return None
    if not isinstance(given, list | tuple | np.ndarray) or np.shape(np.array(given, object)) != (
        2,
    ):
        raise InputError(f"bounds are a pair, such as (0, 1) or (0, None), not {given!r}")
    low, high = (
        far if end is None or end is False or np.array_equal(end, far) else number("a bound", end)
        for end, far in zip(given, (-np.inf, np.inf), strict=True)
    )
    if low >= high:
        raise InputError(f"bounds go from low to high, not from {low:g} to {high:g}")
    return low, high


def _code(code: object) -> float | str:
    """A number, even if given as text, or a word such as "M"."""
    if isinstance(code, str):
        try:
            code = float(code)
        except ValueError:
            return str(code).strip()
    return number("each of missing_values", code)


def explains(options: type) -> Callable[[Function], Function]:
    """Put these options, with those that they extend, into a docstring before its examples."""
    kinds: list[type] = [TableOptions, InputOptions, FittingOptions, Options]
    entries = (inspect.cleandoc(kind.__doc__ or "") for kind in kinds[: kinds.index(options) + 1])
    section = "\n".join(["Other Parameters", "-" * 16, *entries])

    def explained(function: Function) -> Function:
        before, title, after = inspect.cleandoc(function.__doc__ or "").partition("Examples\n--")
        function.__doc__ = f"{before.rstrip()}\n\n{section}\n\n{title}{after}"
        return function

    return explained
