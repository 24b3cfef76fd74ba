"""Super-observations: close reports merged into one, weighted by their errors."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Unpack

import numpy as np
import pandas as pd

from varoi.arrays import Floats, Indices
from varoi.background.opening import UNNAMED
from varoi.errors import InputError, choices, listed, name_list, positive, share
from varoi.formats.table import Table
from varoi.grids import sphere
from varoi.notes import Notes, noting
from varoi.observations.classes import check_classes, classes_of
from varoi.observations.columns import Columns, variables_named
from varoi.observations.conversion import free_standing_reports
from varoi.observations.errors import ErrorLike, deviations_of
from varoi.observations.gathering import check_file_options, gathered, open_tables
from varoi.observations.names import LEVELS, looks_like, role_named
from varoi.observations.opening import ObservationsLike
from varoi.observations.reports import Reports
from varoi.observations.times import report_times
from varoi.observations.wind import degrees_in
from varoi.options import TableOptions, explains
from varoi.quantities import Quantity
from varoi.reading import own_columns
from varoi.request import checked

_KEPT_APART = ("variable", "type", "units", "time")


@explains(TableOptions)
def superob(
    observations: ObservationsLike,
    *,
    size_km: float,
    observation_error: ErrorLike | None = None,
    variables: Sequence[str] | None = None,
    thickness: float | None = None,
    by: str | Sequence[str] = (),
    correlation: float = 0.0,
    **options: Unpack[TableOptions],
) -> pd.DataFrame:
    """Merge close reports into super-observations.

    Value and position are means weighted by 1/σ², a direction's on the circle.
    The `error` is that of the mean: (Σ 1/σ²)^−½ for independent errors.
    It does not hold what the field varies within a cell.
    Reports merge only if they agree in variable, type, units, time and level. One with no value
    or place stays, alone; so does one that is flagged or not selected, without its value.
    x and y are in km unless their header has a unit.

    Parameters
    ----------
    observations, observation_error
        As for `analyze`.
    size_km : float
        The width of the cells, roughly.
    variables : list, optional
        The columns of a wide table that hold values, if there is more than one.
    thickness : float, optional
        Merge levels within layers this thick, in the level column's unit.
    by : str or list
        More columns that the reports must agree in.
    correlation : float
        Of the members' errors, which then average out less.

    Returns
    -------
    DataFrame
        A long table for `analyze`, with each row's `count`, and its `members` as input rows.

    Examples
    --------
    >>> import pandas as pd, varoi
    >>> reports = pd.DataFrame({"lat": [50.1, 50.2, 55], "lon": 4.1, "value": [1, 3, 7]})
    >>> varoi.superob(reports, size_km=100, observation_error=1).round(2)
         lat  lon  value  error  count members
    0  50.15  4.1    2.0   0.71      2  [0, 1]
    1  55.00  4.1    7.0   1.00      1     [2]
    """
    size_km, correlation = positive("size_km", size_km), share("correlation", correlation)
    reading = checked(options, TableOptions)
    named = name_list("variables", variables)

    def find(table: Table) -> Columns:
        known = named or variables_named(table, [], reading)
        long = any(role_named(header) == "value" for header in table.frame.columns)
        if not named and not reading["columns"] and not long and len(known) > 1:
            raise InputError(f"the values could be in {listed(known)}; name them in variables=")
        return own_columns(known, reading, table)

    km: dict[str, float] = {}
    described: dict[str, Quantity] = {}

    def convert(columns: Columns) -> Reports:
        reports, units = free_standing_reports(columns, _times(columns))
        km.update(units)
        for name in columns.observed:
            header = columns.values.get(name, columns.roles.get("value"))
            described[name] = Quantity(f"{name} {header}", "", columns.table.attrs.get(header, {}))
        return reports

    with noting(Notes()):
        reports = gathered(list(map(find, open_tables(observations, reading, find))), convert)
    check_file_options(observations, reading)
    reports = replace(reports, values=np.where(reports.status, np.nan, reports.values))
    frame = reports.frame
    places = [name for name in ("lat", "lon", "y", "x", *LEVELS) if name in frame]
    usable = np.isfinite(reports.values) & frame[places].notna().all(axis=1).to_numpy()
    sigma = np.full(len(frame), np.nan)
    check_classes(classes_of(reports, reading), reading, observation_error)
    sigma[usable], _, errors = deviations_of(observation_error, reports, np.flatnonzero(usable))
    if not correlation and any(error.correlation for error in errors):
        raise InputError(
            "superob does not read the correlation of an ObservationError; give the members' as "
            "correlation="
        )

    by = name_list("by", by)
    labels = {name: frame[name] for name in _KEPT_APART if name in frame}
    labels |= {name: reports.column(name, "by=") for name in by}
    keys = pd.DataFrame(labels | _cells(frame, size_km, km, thickness))
    keys["_alone"] = np.where(usable, -1, np.arange(len(frame)))
    groups = keys.groupby(list(keys), sort=False, dropna=False, observed=True).ngroup().to_numpy()

    def total(values: np.ndarray) -> Floats:
        return np.bincount(groups, values, groups.max(initial=-1) + 1)

    has_perfect = total(sigma == 0)[groups] > 0  # then only those count
    weights = np.where(has_perfect, sigma == 0, 1 / np.where(sigma > 0, sigma, 1.0) ** 2)
    weights = weights / total(weights)[groups]
    first = np.unique(groups, return_index=True)[1]
    merged = pd.DataFrame({name: np.asarray(column)[first] for name, column in labels.items()})
    for name in [*places, *(["elevation"] if "elevation" in frame else [])]:
        start = frame[name].to_numpy()[first]  # so that equal members give exactly their own value
        offsets = frame[name].to_numpy() - start[groups]
        offsets = (offsets + 180) % 360 - 180 if name == "lon" else offsets
        merged[name] = start + total(weights * offsets)
    merged["value"] = total(weights * reports.values)
    if np.isfinite(turn := _full_turns(reports, described)).any():
        start = reports.values[first]
        mean = weights * np.exp(2j * np.pi * (reports.values - start[groups]) / turn)
        along, across = total(mean.real), total(mean.imag)
        angle = (start + np.arctan2(across, along) * turn[first] / (2 * np.pi)) % turn[first]
        angle[np.hypot(along, across) < 1e-9] = np.nan  # opposite directions have no mean
        merged["value"] = np.where(np.isfinite(turn[first]), angle, merged["value"])
    parts = weights * sigma
    merged["error"] = np.sqrt((1 - correlation) * total(parts**2) + correlation * total(parts) ** 2)
    merged["count"] = np.bincount(groups)
    merged["members"] = _members(frame["row"].to_numpy(), groups)
    merged.attrs["units"] = reports.frame.attrs["units"]
    return (
        merged.drop(columns="variable")
        if list(frame["variable"].cat.categories) == [UNNAMED]
        else merged
    )


def _full_turns(reports: Reports, described: dict[str, Quantity]) -> Floats:
    """360 or 2π for each report that is a direction, and NaN for the others."""
    turns = np.full(len(reports), np.nan)
    for name, quantity in described.items():
        if quantity.is_direction:
            mine = reports.of_variable(name)
            units = reports.frame.get("units", pd.Series("", reports.frame.index)).fillna("")
            for unit in units[mine].unique():
                if replace(quantity, unit=unit).is_direction:
                    turns[mine & (units == unit)] = 360 / degrees_in(unit)
    return turns


def _times(columns: Columns) -> np.ndarray | None:
    """One column stays as it is written; a time in several must be read, or it would be lost."""
    headers = columns.table.frame.columns
    if sum(looks_like(header) == "time" for header in headers) < 1 + ("time" in columns.roles):
        return None
    return report_times(columns.table, columns.roles.get("time"), columns.options)


def _cells(
    frame: pd.DataFrame, size_km: float, km: dict[str, float], thickness: float | None
) -> dict[str, pd.Series]:
    if "lat" in frame:
        step = np.degrees(size_km / sphere.EARTH_RADIUS_KM)
        band = np.floor(frame["lat"] / step)
        around = np.maximum(np.round(360 * np.cos(np.radians((band + 0.5) * step)) / step), 1)
        cells = {"_band": band, "_sector": np.floor(frame["lon"] % 360 / 360 * around)}
    else:
        cells = {f"_{axis}": np.floor(frame[axis] * unit / size_km) for axis, unit in km.items()}
    levels = [name for name in LEVELS if name in frame]
    if thickness is None:
        return cells | {f"_{name}": frame[name] for name in levels}
    if not levels:
        raise InputError(f"thickness needs a column of levels; {choices('', LEVELS)}")
    return cells | {"_layer": np.floor(frame[levels[0]] / positive("thickness", thickness))}


def _members(rows: Indices, groups: Indices) -> list[list[int]]:
    ordered = rows[np.argsort(groups, kind="stable")].tolist()
    ends = np.cumsum(np.bincount(groups)).tolist()
    return [ordered[start:stop] for start, stop in zip([0, *ends], ends, strict=False)]
