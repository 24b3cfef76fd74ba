"""Histories of stations or of a grid, as (time, point) arrays and back."""

from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from varoi.arrays import Floats
from varoi.errors import InputError, expect, listed
from varoi.grids import sphere

Record: TypeAlias = pd.DataFrame | xr.DataArray | Floats
Labelled: TypeAlias = pd.Series | pd.DataFrame | xr.DataArray
ByStation: TypeAlias = ArrayLike | dict[str, float] | dict[int, float]


@dataclass(frozen=True)
class Series:
    values: Floats
    times: pd.Index
    template: pd.Series | xr.DataArray  # one time
    positions: pd.DataFrame | None
    what: str

    @property
    def labels(self) -> pd.Index:
        if isinstance(self.template, pd.Series):
            return self.template.index
        return self.template.to_series().index

    def at_times_of(self, other: "Series") -> "Series":
        if self.times.equals(other.times):
            return self
        if len(strays := self.times.symmetric_difference(other.times)) or not self.times.is_unique:
            raise InputError(
                f"the two histories must cover the same times, once each, but differ at "
                f"{listed(strays, 3)}; reindex them, with NaN for gaps"
            )
        return replace(self, values=self.values[self.times.get_indexer(other.times)])

    def places(self) -> Floats:
        """(point, 3), in km."""
        if isinstance(self.template, xr.DataArray):
            known = self.template.rename("_").to_dataframe().reset_index()
        else:
            known = pd.DataFrame(self.positions).reindex(self.labels)
        known = known.rename(columns={"latitude": "lat", "longitude": "lon"})
        if "lat" not in known or "lon" not in known or known[["lat", "lon"]].isna().any(axis=None):
            raise InputError(
                f"support_km needs the lat and lon of each point of the {self.what}: as "
                "coordinates of a DataArray, or in positions="
            )
        return sphere.positions(known["lat"].to_numpy(float), known["lon"].to_numpy(float))

    def new_values(self, reports: ByStation) -> tuple[pd.Index | None, Floats]:
        """The days (None for a single one), and their values in this history's order."""
        if isinstance(reports, xr.DataArray):
            table = reports.transpose(*["time"][: "time" in reports.dims], ...).to_pandas()
        elif isinstance(reports, dict):
            table = pd.Series(reports)
        elif isinstance(reports, pd.Series | pd.DataFrame):
            table = reports
        elif np.shape(reports)[-1:] == (len(self.labels),):
            rows = np.atleast_2d(np.asanyarray(reports))
            table = pd.DataFrame(rows, columns=self.labels).squeeze(axis=0)
        else:
            raise InputError(f"a day needs a value or NaN for each of {len(self.labels)} stations")
        days = table.to_frame().T if isinstance(table, pd.Series) else table
        if len(unknown := days.columns.difference(self.labels)):
            raise InputError(f"the stations {listed(unknown, 5)} have no history; drop them")
        values = _numbers(days.reindex(columns=self.labels), "new reports")
        return (None if isinstance(table, pd.Series) else days.index), values

    def label(self, values: Floats, days: pd.Index | None = None) -> Labelled:
        if isinstance(self.template, pd.Series):
            if days is None:
                return pd.Series(values, self.labels)
            return pd.DataFrame(values, days, self.labels)
        template = (
            self.template if days is None else self.template.expand_dims(time=days.to_numpy())
        )
        return template.copy(data=values.reshape(template.shape))


def read_series(history: Record, what: str, positions: pd.DataFrame | None) -> Series:
    expect("positions", positions, pd.DataFrame | None, "a DataFrame, with a row for each name")
    if isinstance(history, np.ndarray) and history.ndim == 2:
        history = pd.DataFrame(history)
    if isinstance(history, pd.DataFrame) and len(history):
        if not history.columns.is_unique:
            raise InputError(f"the {what} history names a column twice; rename or drop one")
        return Series(_numbers(history, what), history.index, history.iloc[0], positions, what)
    if isinstance(history, xr.DataArray) and history.sizes.get("time"):
        values = _numbers(history.transpose("time", ...), what).reshape(history.sizes["time"], -1)
        template = history.isel(time=0, drop=True).drop_encoding()
        return Series(values, history["time"].to_index(), template, positions, what)
    raise InputError(
        f"the {what} history must be a DataFrame with a row for each time, or a DataArray with a "
        "'time' dimension"
    )


def _numbers(table: pd.DataFrame | xr.DataArray, what: str) -> Floats:
    try:
        values = np.array(table.astype(float), dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"the {what} must hold numbers alone ({error})") from None
    if np.isinf(values).any() or np.isin(values, (-9999, -999.9, -99999)).any():
        raise InputError(f"the {what} hold infinity or a code such as -9999; turn gaps into NaN")
    return values
