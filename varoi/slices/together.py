"""An analysis of several times at once, as a slice for each."""

# Cached properties stand in for attributes, which mypy takes for read-only.
# mypy: disable-error-code="override"

from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from varoi.arrays import Indices
from varoi.background.slicing import nearest_slices
from varoi.errors import collecting_warnings
from varoi.labelling import LabelledSlice, SolvedSlice
from varoi.observations.innovations import Innovations, place


def by_time(whole: LabelledSlice, owners: Indices | None = None) -> list[LabelledSlice]:
    """`owners` has, for each report, the slice that lists it, or −1; by default the nearest."""
    slices, times = whole.innovations.background.slices, whole.innovations.reports.times
    if not isinstance(whole, SolvedSlice) or times is None or not slices[0].index:
        return [whole]
    owners = nearest_slices(slices, times) if owners is None else owners
    order = np.argsort(owners, kind="stable")
    rows = np.split(order, np.searchsorted(owners[order], np.arange(len(slices))))[1:]
    return [_OneTime(whole, *each) for each in enumerate(rows)]


class _OneTime(LabelledSlice):
    def __init__(self, whole: SolvedSlice, number: int, rows: Indices) -> None:
        self._whole, self._rows = whole, rows
        self._piece = whole.innovations.background.slices[number]
        self.request, self.settings, self.fitted = whole.request, whole.settings, whole.fitted
        self.convergence, self.covariance = whole.convergence, whole.covariance
        self.coefficients, self.accuracy = whole.coefficients, whole.accuracy
        self.held = whole.held_at(
            np.flatnonzero(whole.innovations.state.times == self._piece.time).tolist()
        )
        self.analysis, self.increment = self._cut(whole.analysis), self._cut(whole.increment)
        self.error = None if whole.error is None else self._cut(whole.error)

    def _cut(self, dataset: xr.Dataset) -> xr.Dataset:
        return dataset.isel(self._piece.index)

    @cached_property
    def background_error(self) -> xr.Dataset:
        return self._cut(self._whole.background_error)

    @cached_property
    def observations(self) -> pd.DataFrame:
        return self._whole.observations.iloc[self._rows].reset_index(drop=True)

    @cached_property
    def innovations(self) -> Innovations:
        whole = self._whole.innovations
        background, reports = whole.background.only(self._piece), whole.reports.take(self._rows)
        with collecting_warnings():  # the analysis gave them
            placed = place(background, replace(reports, nodes=None), self.request)
        return replace(placed.with_options(whole.settings), unfitted=whole.unfitted)
