"""The variables to analyse, as one slice or as many."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from varoi.arrays import Floats
from varoi.background import wrf
from varoi.background.chosen_times import at_chosen_times
from varoi.background.coordinates import text_attribute
from varoi.background.gridded import Gridded, extra_dimensions, require_room
from varoi.background.layout import stack_like
from varoi.background.masks import with_masks
from varoi.background.opening import BackgroundLike, open_background
from varoi.background.positions import positioned
from varoi.background.record import Reach, Record
from varoi.background.slicing import Slice, chosen_time, selected, slices_of, times_of
from varoi.background.spacetime import SpaceTime
from varoi.background.terrain import on_nodes
from varoi.background.time_axis import valid_time
from varoi.errors import InputError, choices, collecting_warnings
from varoi.options import Options
from varoi.quantities import Quantity, change

GroundOption = Literal["orography", "land_fraction"]


@dataclass(frozen=True, eq=False)
class Background:
    dataset: xr.Dataset
    analysed: list[str]
    loaded: list[str]  # those, and what operators read but the covariance leaves fixed
    slices: list[Slice]
    shared: dict = field(default_factory=dict)  # what all slices can use: the grid, B's products
    # The dimensions of time that a choice took away, and each variable's own before that.
    picked: tuple[Hashable, ...] = ()
    layout: dict[str, tuple[Hashable, ...]] = field(default_factory=dict)
    record: Record | None = None  # if times are analysed together

    @classmethod
    def of(
        cls,
        dataset: xr.Dataset,
        analysed: list[str],
        loaded: list[str],
        options: Options,
        lazy: bool,
        reach: Reach | None = None,
    ) -> "Background":
        """Cut to the chosen time and labels. Many slices stay on disk if `lazy`.

        With a `reach`, its times are one problem.
        """
        whole = with_masks(positioned(dataset, loaded, options), loaded, options["mask"])
        dataset = selected(whole, options["select"])
        if options["times"] is not None:
            whole = dataset = at_chosen_times(dataset, loaded, options)
        chosen = chosen_time(dataset, options["time"])
        slices = slices_of(
            dataset, chosen, _slice_dimensions(dataset.isel(chosen), loaded), options
        )
        record = None if reach is None else Record.of(dataset, slices, options, reach)
        if record is not None:
            opens, closes = record.opens[0], record.closes[-1]
            slices = [replace(one, opens=opens, closes=closes, expected=None) for one in slices]
        dataset, valid = dataset.isel(chosen), valid_time(whole)
        picked = tuple(d for d in (() if valid is None else valid.dims) if d not in dataset.dims)
        layout = {name: whole[name].dims for name in analysed}
        size = sum(dataset[name].size for name in loaded)
        if lazy and len(slices) > 1:
            require_room(size // len(slices), 1)
            return cls(dataset, analysed, loaded, slices, {}, picked, layout, record)
        require_room(size, len(slices))
        dataset = dataset.compute()
        if record is not None:
            record = replace(record, dataset=record.dataset.compute() if chosen else dataset)
        return cls(dataset, analysed, loaded, slices, {}, picked, layout, record)

    def with_time_dimension(self, written: xr.Dataset) -> xr.Dataset:
        """In a file, time stays a dimension if it was one, so that files can be joined."""
        if not (picked := [dim for dim in self.picked if dim not in written.dims]):
            return written
        written, valid = written.copy(), valid_time(written)
        layouts = {
            f"{name}{end}": dims
            for name, dims in self.layout.items()
            for end in ("", "_increment", "_error")
        }
        if valid is not None:
            for name in (
                valid.name,
                *(text_attribute(valid, k) for k in ("bounds", "climatology")),
            ):
                if name in written.variables and name not in picked:
                    layouts[str(name)] = (*picked, *written[name].dims)
        for dim in picked:
            if dim in written.coords:
                written = written.assign_coords({dim: written.variables[dim].set_dims([dim])})
        for name, dims in layouts.items():
            if name in written.variables:
                variable = written.variables[name]
                kept = [dim for dim in dims if dim in picked or dim in variable.dims]
                written[name] = variable.set_dims(
                    [*(d for d in variable.dims if d not in kept), *kept]
                )
        return written

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"shared": {}}  # another process builds its own

    def only(self, piece: Slice) -> "Background":
        alone = replace(piece, index={}, labels={})
        return replace(self, dataset=self.dataset.isel(piece.index), slices=[alone], record=None)

    def with_datasets(self, change: Callable[[xr.Dataset], xr.Dataset]) -> "Background":
        record = self.record and replace(self.record, dataset=change(self.record.dataset))
        return replace(self, dataset=change(self.dataset), record=record)

    @property
    def is_one_problem(self) -> bool:
        """Whether all its slices are times that are analysed together."""
        return self.record is not None and list(self.slices[0].index) == [self.record.dim]

    def stacked(self, one: xr.Dataset, values: Callable[[Hashable], ArrayLike]) -> xr.Dataset:
        """A slice's variables in our layout; `values` gives each as (slice, ...)."""
        return stack_like(self.dataset, list(self.slices[0].index), one, values)

    def together(self, pieces: Sequence[Slice], halo: np.timedelta64 | None = None) -> "Background":
        """These slices, which differ in time alone, and the record within `halo` of them."""
        record = self.record
        assert record is not None
        fixed = {dim: k for dim, k in pieces[0].index.items() if dim != record.dim}
        dataset, record = (
            self.dataset.isel(fixed),
            replace(record, dataset=record.dataset.isel(fixed)),
        )
        if halo is not None:
            times = times_of(pieces)
            record = record.around(times.min() - halo, times.max() + halo)
        if (dim := record.dim) not in pieces[0].index:
            slices = [replace(pieces[0], index={}, labels={})]
            return replace(self, dataset=dataset, slices=slices, record=record)
        slices = [
            replace(piece, index={dim: k}, labels={dim: piece.labels[dim]})
            for k, piece in enumerate(pieces)
        ]
        dataset = dataset.isel({dim: [piece.index[dim] for piece in pieces]})
        return replace(self, dataset=dataset, slices=slices, record=record)

    @cached_property
    def gridded(self) -> Gridded | SpaceTime:
        """The one slice, or the times that are one problem, as a state vector."""
        for dim in self.slices[0].index:
            if self.record is not None and dim == self.record.dim:
                continue
            raise InputError(
                f"the background has {self.dataset.sizes[dim]} slices along {dim!r}, and this "
                f"takes one; choose one with time= or select={{{dim!r}: ...}}"
            )
        if self.record is None:
            return self._gridded(self.dataset.compute())
        size = sum(self.dataset[name].size for name in self.loaded) // len(self.slices)
        require_room(size * len(self.record.times), 1)
        return SpaceTime(self.record, self.dataset, self.slices, self._gridded)

    @property
    def first(self) -> Gridded:
        """The first slice alone, for what all have in common."""
        if len(self.slices) == 1 and isinstance(gridded := self.record or self.gridded, Gridded):
            return gridded
        with collecting_warnings():  # they come again in that slice's turn
            return self._gridded(self.dataset.isel(self.slices[0].index).compute(), {})

    def _gridded(self, dataset: xr.Dataset, shared: dict | None = None) -> Gridded:
        kind = wrf.WrfGridded if wrf.is_wrf(dataset) else Gridded
        return kind(dataset, self.loaded, self.shared if shared is None else shared)

    def ground(self, what: GroundOption, options: Options) -> Floats | None:
        """The orography in m, or the land fraction, at each node, if the user gave it."""
        if (source := options[what]) is None:
            return None
        self.gridded  # noqa: B018  (first, since a new grid clears what is shared)
        if what not in self.shared:
            if isinstance(source, str) and source in self.dataset:
                source = self.dataset[source].isel(self.slices[0].index, missing_dims="ignore")
            unit = "m" if what == "orography" else "1"
            self.shared[what] = on_nodes(source, what, unit, self.first)
        return self.shared[what]

    def read_like(self, source: BackgroundLike, what: str) -> xr.Dataset:
        """Other fields of the analysed variables, such as a truth, under their names."""
        with open_background(source) as opened:
            lone = len(opened.variables) == len(self.analysed) == 1
            names = opened.variables if lone else self.analysed
            if lacking := [name for name in names if name not in opened.variables]:
                raise InputError(
                    f"the {what} lacks {lacking[0]!r}; {choices(lacking[0], opened.variables)}"
                )
            return opened.read(names).rename(dict(zip(names, self.analysed, strict=True)))

    def as_state(self, dataset: xr.Dataset, what: str) -> Floats:
        """What `read_like` gave, as a state vector."""
        state = self.gridded.state
        vector = np.full(state.size, np.nan)
        for name in self.analysed:
            field = state.fields[name]
            values = self.gridded.align(dataset[name], field, f"the {what}")
            if field.units and (units := dataset[name].attrs.get("units")):
                given = Quantity(name, units, dataset[name].attrs)
                own = Quantity(name, field.units, self.dataset[name].attrs)
                scale, offset, _, bend = change(given, own, f"the {what}")
                values = scale * values / (1 + bend * values) + offset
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
