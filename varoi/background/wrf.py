"""WRF output: staggered winds, terrain-following levels, and T as potential temperature − 300.

The analysis runs on the mass points, with T as the air temperature that reports measure.
Increments go back to WRF's own points and definitions.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from varoi.arrays import Floats
from varoi.background.gridded import Gridded, mask_keys
from varoi.errors import InputError
from varoi.units import GRAVITY

_WINDS = {"U": "x_wind", "V": "y_wind", "U10": "x_wind", "V10": "y_wind"}
_KAPPA = 2 / 7
NEEDED = ("XLAT", "XLONG", "P", "PB", "PH", "PHB")  # beside the variables to analyse


def is_wrf(dataset: xr.Dataset) -> bool:
    return "XLAT" in dataset.variables and dataset["XLAT"].dims[-2:] == ("south_north", "west_east")


def with_times(dataset: xr.Dataset) -> xr.Dataset:
    """WRF keeps its times as text."""
    if "Times" not in dataset or "Time" in dataset.coords:
        return dataset
    text = dataset["Times"]
    words = [t.decode() if isinstance(t, bytes) else str(t) for t in text.values.flat]
    times = pd.to_datetime(words, format="%Y-%m-%d_%H:%M:%S").to_numpy().reshape(text.shape)
    return dataset.assign_coords(Time=(text.dims, times, {"standard_name": "time"}))


def _midpoints(variable: xr.Variable, dim: str, new: str) -> xr.Variable:
    after, before = (variable.isel({dim: part}).values for part in (slice(1, None), slice(-1)))
    return xr.Variable([new if d == dim else d for d in variable.dims], (after + before) / 2)


def _staggered_dims(variable: xr.Variable) -> dict[str, str]:
    """Each with its twin on the mass points."""
    return {d: d.removesuffix("_stag") for d in map(str, variable.dims) if d.endswith("_stag")}


def _centred(variable: xr.Variable) -> xr.Variable:
    for dim, mass in _staggered_dims(variable).items():
        variable = _midpoints(variable, dim, mass)
    return variable


def _staggered(variable: xr.Variable, like: xr.Variable) -> xr.Variable:
    for dim, mass in _staggered_dims(like).items():
        variable = _midpoints(variable.pad({mass: 1}, mode="edge"), mass, dim)
    return variable


class WrfGridded(Gridded):
    def __init__(
        self, dataset: xr.Dataset, names: Sequence[str], shared: dict | None = None
    ) -> None:
        self._stored = dataset[list(names)].astype(np.float64).compute()
        self._stored = self._stored.assign_coords({n: dataset[n].compute() for n in NEEDED[:2]})
        coordinates = {name: dataset[name].variable for name in NEEDED[:2]}
        for kind, parts, factor, units in (
            ("pressure", ("P", "PB"), 1e-2, "hPa"),
            ("height", ("PH", "PHB"), 1 / GRAVITY, "m"),
        ):
            if all(part in dataset for part in parts):
                change, base = (dataset[part].variable.astype(float) for part in parts)
                total = _centred((change + base) * factor)
                coordinates[kind] = xr.Variable(total.dims, total.values, {"units": units})
        if "T" in names:
            if "pressure" not in coordinates:
                raise InputError("WRF's T is potential temperature; keep P and PB, to convert it")
            self._exner = (coordinates["pressure"] / 1000) ** _KAPPA
        masks = {k: dataset[k].variable for name in names for k in mask_keys(name) if k in dataset}
        centred = xr.Dataset(self._on_mass_points(self._stored) | masks, coordinates)
        super().__init__(centred, names, shared)

    def _on_mass_points(self, stored: xr.Dataset) -> dict[str, xr.Variable]:
        variables = {}
        for name, array in stored.items():
            variable = _centred(array.variable)
            variable = (variable + 300) * self._exner if name == "T" else variable
            marks = {"standard_name": _WINDS[str(name)]} if name in _WINDS else {}
            variables[str(name)] = xr.Variable(variable.dims, variable.values, array.attrs | marks)
        return variables

    def label(
        self,
        vector: Floats,
        names: Sequence[str],
        kind: str | None = None,
        leading: str | None = None,
    ) -> xr.Dataset:
        change = vector if kind else vector - self.state.background
        centred = super().label(change, names, kind or "increment", leading)
        labelled = self._stored[list(names)].copy(deep=True).drop_encoding()
        for name in names:
            stored = self._stored[name].variable
            variable = _staggered(centred[name].variable, stored)
            variable = variable / self._exner if name == "T" else variable
            variable = variable if kind else variable + stored
            attributes = centred[name].attrs if kind else stored.attrs
            labelled[name] = xr.Variable(variable.dims, variable.values, attributes)
        return labelled

    def flat(self, array: xr.DataArray) -> Floats:
        return super().flat(xr.DataArray(_centred(array.variable), name=array.name))

    def as_written(self, vector: Floats, names: Sequence[str]) -> Floats:
        written = self._stored.assign(self.label(vector, names).data_vars)
        vector = self._vector(xr.Dataset(self._on_mass_points(written)), list(self.state.fields))
        self.winds.turn(vector, self.state, to_earth=True)
        return vector
