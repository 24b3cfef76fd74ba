"""A run that was written slice by slice, read back as it is needed."""

# Cached properties stand in for attributes, which mypy takes for read-only.
# mypy: disable-error-code="override"

import tomllib
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import cast

import numpy as np
import pandas as pd
import xarray as xr

from varoi.background.levels import level_variables
from varoi.background.slicing import Slice
from varoi.covariance.models import CovarianceLike
from varoi.division import Division, labelled_table
from varoi.equations import ErrorModel
from varoi.errors import collecting_warnings
from varoi.formats.zarr_input import open_zarr
from varoi.labelling import LabelledSlice, Parts, background_error
from varoi.observations.errors import ErrorLike
from varoi.observations.innovations import Innovations, place
from varoi.options import Options
from varoi.request import Request
from varoi.runtime.locks import filtering
from varoi.settings import Reader, case_text
from varoi.slices.stack import ModelOrFit, Stack
from varoi.solvers.convergence import Convergence
from varoi.uncertainty.accuracy import Accuracy

_SETTLED = ("bounds", "transform")  # of the chosen options, those on which σ_b depends
_HISTORY = ("residuals", "J_b", "J_o")


def stored_table(found: LabelledSlice, piece: Slice) -> pd.DataFrame:
    """The slice's table, with whatever else is no field in its attributes."""
    table, history = labelled_table(found.observations, piece), found.convergence
    table.attrs = {"method": history.method} | {k: getattr(history, k).tolist() for k in _HISTORY}
    table.attrs["held"], table.attrs["unfitted"] = found.held, list(found.innovations.unfitted)
    if settled := found.innovations.settings:
        table.attrs["settled"] = case_text(settled)
    table.attrs["accuracy"] = list(found.accuracy)
    if found.fitted:
        table.attrs["fitted"] = case_text({"covariance": found.covariance})
    if found.coefficients is not None:
        table.attrs["coefficients"] = found.coefficients.to_dict("tight")
    return table


class Stored(Stack):
    def __init__(
        self,
        contents: tuple[Path, Path],
        shares: Division,
        request: Request,
        settings: dict[str, object],
        model: ModelOrFit,
        resumed: int,
        load: bool,
    ) -> None:
        """Of the fields and the tables. If they are about to go, `load` keeps all in memory."""
        fields, folder = contents
        if fields.suffix == ".zarr":
            dataset = open_zarr(fields)
        else:
            with filtering(ignore=xr.SerializationWarning):  # of dates that only cftime holds
                dataset = xr.open_dataset(fields, chunks={}, decode_timedelta=False)
        self._dataset, self._resumed = dataset.load() if load else dataset, resumed
        self.shares, self._background = shares, shares.background
        self.request = replace(request, files=[*request.files, *contents])
        self.settings = settings
        paths = sorted(folder.glob("*.parquet"))
        tables = map(pd.read_parquet, paths) if load else paths
        self._stored = [_Slice(self, *each) for each in enumerate(tables)]
        errors = cast(ErrorLike | None, settings["observation_error"])
        super().__init__(shares.background, self._stored, model, errors)

    def part(self, suffix: str) -> xr.Dataset:
        names = {f"{name}{suffix}": name for name in self._background.analysed}
        # A file holds a grid mapping as a scalar variable; it must stay with the fields.
        scalars = [name for name, array in self._dataset.items() if array.ndim == 0]
        kept = [*scalars, *level_variables(self._dataset, list(names))]
        fields = self._dataset.set_coords(kept)[[*names, *kept]].rename(names)
        return fields.isel(dict.fromkeys(self._background.picked, 0), missing_dims="ignore")

    def _stacked(self, part: str) -> xr.Dataset:
        if part != "background_error":
            return self.part("" if part == "analysis" else f"_{part}")
        import dask.array

        first = self._parts[0].background_error
        each = [dask.delayed(one.new_background_error)() for one in self._stored]
        return self._background.stacked(
            first,
            lambda name: dask.array.stack(
                [dask.array.from_delayed(one[name].data, first[name].shape, float) for one in each]
            ),
        )

    def file_dataset(self, parts: Parts | None = None) -> xr.Dataset:
        return self._dataset

    def summary(self) -> tuple[str, list[str]]:
        title, lines = super().summary()
        resumed = f", {self._resumed:,} of them from an earlier run" if self._resumed else ""
        return title + resumed, lines


class _Slice(LabelledSlice):
    """What the store does not hold, σ_b for one, is made again from the inputs, with no solve."""

    def __init__(self, run: Stored, number: int, table: Path | pd.DataFrame) -> None:
        self._run, self._number, self._table = run, number, table
        self._piece = run.shares.background.slices[number]
        self.request, self.settings = run.request, run.settings
        self.fitted = run.settings["covariance"] is None

    def _read(self, columns: list[str] | None = None) -> pd.DataFrame:
        on_disk = isinstance(self._table, Path)
        return pd.read_parquet(self._table, columns=columns) if on_disk else self._table

    @cached_property
    def analysis(self) -> xr.Dataset:
        return self._run.part("").isel(self._piece.index)

    @cached_property
    def increment(self) -> xr.Dataset:
        return self._run.part("_increment").isel(self._piece.index)

    @cached_property
    def error(self) -> xr.Dataset | None:
        if not self.settings["error"]:
            return None
        error = self._run.part("_error").isel(self._piece.index)
        return error.assign({n: a.assign_attrs(self.accuracy.attributes) for n, a in error.items()})

    @cached_property
    def accuracy(self) -> Accuracy:
        if not self.settings["error"]:
            return Accuracy()
        return Accuracy(*self._read([]).attrs.get("accuracy", ("unknown", np.nan, np.nan)))

    @property
    def observations(self) -> pd.DataFrame:
        table = self._read().drop(columns="varoi_format_version")
        table.attrs = {}
        return table.iloc[:, : table.shape[1] - len(self._piece.labels)]

    @cached_property
    def convergence(self) -> Convergence:
        record = self._read([]).attrs
        residuals, J_b, J_o = (np.array(record[key], float) for key in _HISTORY)
        return Convergence(record["method"], True, residuals, J_b, J_o)

    @cached_property
    def held(self) -> dict[str, int]:
        options = self.request.options
        bounded = self.fitted or options["bounds"] or options["transform"]
        return self._read([]).attrs.get("held", {}) if bounded else {}

    @cached_property
    def coefficients(self) -> pd.DataFrame | None:
        record = self._read([]).attrs.get("coefficients")
        if record is None:
            return None
        return pd.DataFrame.from_dict(
            record | {"index": list(map(tuple, record["index"]))}, "tight"
        )

    @cached_property
    def covariance(self) -> CovarianceLike:
        if not self.fitted:
            return cast(CovarianceLike, self.settings["covariance"])
        return Reader(Path()).covariance(
            tomllib.loads(self._read([]).attrs["fitted"])["covariance"]
        )

    def _placed(self) -> Innovations:
        background, reports, _ = self._run.shares[self._number]
        with collecting_warnings():  # the run gave them
            return place(background, reports, self.request)

    @cached_property
    def innovations(self) -> Innovations:
        return self._placed()

    def new_background_error(self) -> xr.Dataset:
        record = self._read([]).attrs
        settled = tomllib.loads(record.get("settled", ""))
        settled = {
            key: Reader(Path()).transform(settled[key]) for key in _SETTLED if key in settled
        }
        plain = self._placed().with_options(cast(Options, settled))
        plain = replace(plain, unfitted=tuple(record.get("unfitted", ())))
        with collecting_warnings():
            errors = ErrorModel.of(plain.transformed(), self.covariance, None)
        return background_error(errors.domain.innovations, errors.B)

    background_error = cached_property(new_background_error)
