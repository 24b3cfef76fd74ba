"""Several times of a background as one state vector. Each is read as a lone slice would be."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from varoi.arrays import Floats
from varoi.background.gridded import Gridded
from varoi.background.layout import stack_like
from varoi.background.record import Record
from varoi.background.slicing import Slice, times_of
from varoi.errors import InputError, collecting_warnings, warn
from varoi.grids.levels import TerrainLevels
from varoi.grids.state import Field, State


class SpaceTime:
    """It stands in for a `Gridded`. Only the `slices`, of `dataset`, are ever labelled."""

    def __init__(
        self,
        record: Record,
        dataset: xr.Dataset,
        slices: Sequence[Slice],
        gridded: Callable[[xr.Dataset], Gridded],
    ) -> None:
        whole, dim = record.dataset.compute(), record.dim
        with collecting_warnings() as remarks:
            own = {k: gridded(whole.isel({dim: k} if dim else {})) for k in set(record.places)}
        for remark in dict.fromkeys(remarks):
            warn(remark)
        self._moments, self._dataset = [own[k] for k in record.places], dataset
        self._dims = list(slices[0].index)
        self._along = None if dim is None else whole[dim]
        self._shown = np.searchsorted(record.times, times_of(slices)).tolist()
        first = self._moments[self._shown[0]]
        if any(each.state.grid is not first.state.grid for each in self._moments):
            raise InputError("the grid moves, so its times cannot be analysed together")
        self._first, self.winds = first, first.winds
        self.with_true_positions = first.with_true_positions

        fields, count = {}, len(record.times)
        shown = range(min(self._shown), max(self._shown) + 1)
        for name, field in first.state.fields.items():
            span = slice(count * field.span.start, count * field.span.stop)
            moving = isinstance(field.levels, TerrainLevels)
            levels = tuple(each.state.fields[name].levels for each in self._moments if moving)
            fields[name] = replace(
                field, span=span, times=record.times, shown=shown, moving_levels=levels
            )
        background = self._joined([each.state.background for each in self._moments])
        self.state = State(first.state.grid, fields, background)

    def _joined(self, vectors: Sequence[Floats]) -> Floats:
        fields = self._first.state.fields.values()
        return np.concatenate([vector[field.span] for field in fields for vector in vectors])

    def _at(self, vector: Floats, moment: int) -> Floats:
        shape = (*vector.shape[:-1], len(self._moments), -1)
        fields = self.state.fields.values()
        return np.concatenate(
            [vector[..., f.span].reshape(shape)[..., moment, :] for f in fields], -1
        )

    def label(
        self,
        vector: Floats,
        names: Sequence[str],
        kind: str | None = None,
        leading: str | None = None,
    ) -> xr.Dataset:
        each = [
            self._moments[k].label(self._at(vector, k), names, kind, leading) for k in self._shown
        ]
        if not self._dims:
            return each[0]

        def values(name: Hashable) -> Floats:
            return np.stack([one.variables[name].values for one in each])

        return stack_like(self._dataset, self._dims, each[0], values)

    def as_written(self, vector: Floats, names: Sequence[str]) -> Floats:
        if type(self._first).as_written is Gridded.as_written:
            return vector
        moments = enumerate(self._moments)
        return self._joined([each.as_written(self._at(vector, k), names) for k, each in moments])

    def flat(self, array: xr.DataArray) -> Floats:
        """One variable at one time, as (level, node)."""
        return self._first.flat(array)

    def align(self, value: ArrayLike | Mapping, field: Field, what: str) -> Floats:
        """As `Gridded.align`, to (time and level, node). A value may have the times or not."""
        own, value = self._first.state.fields[field.name], self._with_times(value, field)
        if self._along is None or self._along.name not in getattr(value, "dims", ()):
            values = self._first.align(value, own, what)
            return values if len(values) == 1 else np.tile(values, (len(self._moments), 1))
        each = [moment.align(value, own, what) for moment in self._moments]
        return np.vstack([np.broadcast_to(one, (own.level_count, one.shape[1])) for one in each])

    def _with_times(self, value: ArrayLike | Mapping, field: Field) -> ArrayLike | Mapping:
        """A bare array of the background's own shape is laid out like it."""
        like = self._dataset[field.name]
        if self._dims and isinstance(value, np.ndarray) and value.shape == like.shape:
            value = xr.DataArray(np.ma.filled(value, np.nan), dims=like.dims)
        if isinstance(value, xr.DataArray):
            bare = [
                d
                for d in self._dims
                if value.sizes.get(d) == like.sizes[d] and d not in value.coords
            ]
            return value.assign_coords({dim: self._dataset[dim].variable for dim in bare})
        return value
