"""The variables to analyse, as one slice or as many."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

import numpy as np
import xarray as xr

from varoi.arrays import Floats
from varoi.background import wrf
from varoi.background.gridded import Gridded, extra_dimensions, require_room
from varoi.background.opening import BackgroundLike, open_background
from varoi.background.positions import positioned
from varoi.background.slicing import Slice, at_time, selected, slices_of, valid_time
from varoi.background.terrain import on_nodes
from varoi.errors import InputError, choices
from varoi.formats.dates import as_seconds
from varoi.options import Options
from varoi.units import conversion

GroundOption = Literal["orography", "land_fraction"]


@dataclass(frozen=True, eq=False)
class Background:
    dataset: xr.Dataset
    analysed: list[str]
    loaded: list[str]  # those, and what operators read but the covariance leaves fixed
    slices: list[Slice]
    shared: dict = field(default_factory=dict)  # what all slices can use: the grid, B's products

    @classmethod
    def of(
        cls,
        dataset: xr.Dataset,
        analysed: list[str],
        loaded: list[str],
        options: Options,
        lazy: bool,
    ) -> "Background":
        """Cut to the chosen time and labels. Many slices stay on disk if `lazy`."""
        dataset = selected(positioned(dataset, loaded, options), options["select"])
        valid = valid_time(dataset)
        all_times = np.unique(as_seconds([] if valid is None else valid.values))
        dataset = at_time(dataset, options["time"])
        slices = slices_of(dataset, _slice_dimensions(dataset, loaded), all_times, options)
        size = sum(dataset[name].size for name in loaded)
        if lazy and len(slices) > 1:
            require_room(size // len(slices), 1)
            return cls(dataset, analysed, loaded, slices)
        require_room(size, len(slices))
        return cls(dataset.compute(), analysed, loaded, slices)

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"shared": {}}  # another process builds its own

    def only(self, piece: Slice) -> "Background":
        alone = replace(piece, index={}, labels={})
        return replace(self, dataset=self.dataset.isel(piece.index), slices=[alone])

    @cached_property
    def gridded(self) -> Gridded:
        """The one slice as a state vector."""
        if len(self.slices) > 1:
            dim = next(iter(self.slices[0].index))
            raise InputError(
                f"the background has {self.dataset.sizes[dim]} slices along {dim!r}, and only "
                f"`analyze` takes them all; choose one with time= or select={{{dim!r}: ...}}"
            )
        kind = wrf.WrfGridded if wrf.is_wrf(self.dataset) else Gridded
        return kind(self.dataset.compute(), self.loaded, self.shared)

    def ground(self, what: GroundOption, options: Options) -> Floats | None:
        """The orography in m, or the land fraction, at each node, if the user gave it."""
        if (source := options[what]) is None:
            return None
        gridded = self.gridded  # first, since a new grid clears what is shared
        if what not in self.shared:
            if isinstance(source, str) and source in self.dataset:
                source = self.dataset[source]
            self.shared[what] = on_nodes(source, what, "m" if what == "orography" else "1", gridded)
        return self.shared[what]

    def as_state(self, source: BackgroundLike, what: str) -> Floats:
        """Other fields on this grid, such as a truth, as a state vector."""
        state = self.gridded.state
        vector = np.full(state.size, np.nan)
        with open_background(source) as opened:
            lone = len(opened.variables) == len(self.analysed) == 1
            names = opened.variables if lone else self.analysed
            if lacking := [name for name in names if name not in opened.variables]:
                raise InputError(
                    f"the {what} lacks {lacking[0]!r}; {choices(lacking[0], opened.variables)}"
                )
            dataset = opened.read(names)
            for name, theirs in zip(self.analysed, names, strict=True):
                field = state.fields[name]
                values = self.gridded.align(dataset[theirs], field, f"the {what}")
                if field.units and (units := dataset[theirs].attrs.get("units")):
                    scale, offset = conversion(units, field.units, f"the {what}")
                    values = scale * values + offset
                field.of(vector)[:] = values
        self.gridded.winds.turn(vector, state, to_earth=True)
        return vector


def _slice_dimensions(dataset: xr.Dataset, names: Sequence[str]) -> list[Hashable]:
    if wrf.is_wrf(dataset):
        spatial = ("south_north", "west_east", "bottom_top")
        found = [
            [d for d, n in dataset[v].sizes.items() if n > 1 and not str(d).startswith(spatial)]
            for v in names
        ]
    else:
        found = [extra_dimensions(dataset[name], dataset) for name in names]
    return list(dict.fromkeys(dim for dims in found for dim in dims))
