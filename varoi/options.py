"""The keywords that `analyze` and its kin share: their types and their help."""

import datetime
import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Literal, Protocol, TypeAlias, TypedDict, TypeVar, runtime_checkable

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

import varoi  # for annotations alone
from varoi.formats.files import PathLike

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


def listed_terms(option: str | Iterable[str] | Literal[False] | None) -> list[str]:
    """The names in `trend`, `bias` or `shared_errors`."""
    if option is None or option is False or isinstance(option, str):
        return [option] if option else []
    return list(option)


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
