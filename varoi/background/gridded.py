"""Between the user's labelled arrays and the state vector."""

from collections.abc import Hashable, Mapping, Sequence

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from varoi.arrays import Flags, Floats
from varoi.background.coordinates import Dimensions, horizontal_coordinates, role_of, text_attribute
from varoi.background.grid import find_grid, horizontal_dimensions
from varoi.background.layout import derived_attributes, own_attributes, skeleton
from varoi.background.levels import find_levels, vertical_dimension
from varoi.background.missing import masked_values
from varoi.background.winds import WindFrame
from varoi.errors import InputError, listed
from varoi.formats.flat import in_rows, is_flat
from varoi.grids.base import SphericalGrid
from varoi.grids.projected import ProjectedGrid
from varoi.grids.state import Field, State
from varoi.runtime.memory import require_memory

_MOST_VALUES = 4_000_000_000  # in one slice; assembled matrices hold 32-bit indices


def mask_keys(name: str) -> tuple[str, str]:
    """What a variable's masks are called in the Dataset: the user's, and the model's."""
    return f"given mask of {name}", f"model's mask of {name}"


def require_room(values: int, slices: int, error: bool = False, searched_nodes: int = 0) -> None:
    """For the work on one slice, and the background and results of all.

    A curvilinear grid's `searched_nodes` need an index of their cells. `tools/benchmark_memory.py`
    measures these figures.
    """
    way_out = "take fewer variables, levels or nodes; or stream many times to a .zarr output"
    if values / slices > _MOST_VALUES:
        raise InputError(
            f"{values // slices:,} grid values pass the limit of {_MOST_VALUES:,}; {way_out}"
        )
    work, kept = (110.0 + 60 * error) * values / slices, (60.0 + 20 * error) * values
    require_memory(
        work + kept + 320.0 * searched_nodes, f"an analysis of {values:,} grid values", way_out
    )


def extra_dimensions(array: xr.DataArray, dataset: xr.Dataset) -> list[Hashable]:
    """Those beyond the grid and the levels, if longer than one."""
    horizontal = horizontal_dimensions(array, dataset)
    spanned = (vertical_dimension(array, dataset, horizontal), *horizontal)
    return [dim for dim in array.dims if dim not in spanned and array.sizes[dim] != 1]


class Gridded:
    """Some variables of a background, loaded, with what it takes to label a vector like them."""

    def __init__(
        self, dataset: xr.Dataset, names: Sequence[str], shared: dict | None = None
    ) -> None:
        """`shared` keeps the grid for other slices that have the same coordinates."""
        first, shared = dataset[names[0]], {} if shared is None else shared
        self._horizontal = horizontal_dimensions(first, dataset)
        places = [c.values for c in horizontal_coordinates(first, dataset).values()]
        if "grid" not in shared or not all(map(_same, places, shared["places"])):
            shared.clear()
            shared.update(grid=find_grid(first, dataset), places=places)
        grid = shared["grid"]
        self._dims: dict[str, Dimensions] = {}  # in the state's order
        fields, start = {}, 0
        for name in names:
            array = dataset[name]
            if not set(self._horizontal) <= set(array.dims):
                raise InputError(
                    f"{name} and {names[0]} lie on different grids; analyse them one at a time or, "
                    "if they are the staggered components of a vector, average both to the cells' "
                    "centres first"
                )
            level_dim, levels = find_levels(array, dataset, self._horizontal)
            spanned = (*([level_dim] if level_dim else []), *self._horizontal)
            extra = tuple(dim for dim in array.dims if dim not in spanned)
            if long := [dim for dim in extra if array.sizes[dim] != 1]:
                raise InputError(
                    f"{name} has {array.sizes[long[0]]} values along {long[0]!r}; "
                    f"choose one with select={{{long[0]!r}: ...}}"
                )
            self._dims[name] = extra + spanned
            units = text_attribute(array, "units") or None
            fields[name] = Field(name, slice(start, start + array.size), levels, units, array.attrs)
            start += array.size

        self._skeleton = skeleton(dataset, names)
        self._templates = {
            name: (dataset[name].dims, own_attributes(dataset[name])) for name in names
        }
        self._sizes = dict(dataset.sizes)
        self.state = State(grid, fields, self._vector(dataset, names))
        # Left out of the analysis, these elements return to it with the values that they had.
        self._spared = np.flatnonzero(self._left_out(dataset))
        self._spared_values = self.state.background[self._spared]
        self.state.background[self._spared] = np.nan
        nowhere = slice(0) if grid.placed is None else ~grid.placed
        if np.isfinite(self.state.background.reshape(-1, grid.size)[:, nowhere]).any():
            raise InputError("the background has values at nodes without a lat and lon; mask them")
        self.winds = WindFrame(dataset, names, grid)
        self.winds.turn(self.state.background, self.state, to_earth=True)

    @property
    def level_names(self) -> list[str]:
        """What the background calls its vertical dimensions."""
        depth = len(self._horizontal) + 1
        fields = self.state.fields.values()
        return [str(self._dims[field.name][-depth]) for field in fields if field.level_count > 1]

    def _left_out(self, dataset: xr.Dataset) -> Flags:
        """The elements under a mask, or in space beside a satellite's view of the Earth."""
        grid, out = self.state.grid, np.zeros(self.state.size, bool)
        if isinstance(grid, ProjectedGrid) and grid.placed is not None:
            out.reshape(-1, grid.size)[:] = ~grid.placed
        for name, field in self.state.fields.items():
            for key in mask_keys(name):
                if key in dataset:
                    mask = self.align(dataset[key].reset_coords(drop=True), field, "the mask")
                    field.of(out)[:] |= np.nan_to_num(mask) == 0
        return out

    def _vector(self, dataset: xr.Dataset, names: Sequence[str]) -> Floats:
        pieces = [masked_values(dataset[n].transpose(*self._dims[n])).ravel() for n in names]
        for name, values in zip(names, pieces, strict=True):
            if np.isinf(values).any():
                raise InputError(f"the background's {name} holds infinity; mask it with NaN")
        return pieces[0] if len(pieces) == 1 else np.concatenate(pieces)

    def label(
        self,
        vector: Floats,
        names: Sequence[str],
        kind: str | None = None,
        leading: str | None = None,
    ) -> xr.Dataset:
        """A state vector in the background's layout, or a stack of them along `leading`.

        `kind` is "increment", or an "error", which is in the stored frame already.
        """
        if self.winds.pairs and not (kind or "").endswith("error"):
            for each in np.atleast_2d(vector := vector.copy()):
                self.winds.turn(each, self.state, to_earth=False)
        if self._spared.size and not (kind or "").endswith("error"):
            vector = vector.copy()
            vector[..., self._spared] = 0 * self._spared_values if kind else self._spared_values
        labelled, first = self._skeleton.copy(deep=True), (leading,) if leading else ()
        for name in names:
            dims, attributes = self._templates[name]
            shape = [*vector.shape[:-1], *(self._sizes[dim] for dim in self._dims[name])]
            values = vector[..., self.state.fields[name].span].reshape(shape)
            attributes = derived_attributes(name, attributes, kind) if kind else dict(attributes)
            variable = xr.Variable(first + self._dims[name], values, attributes)
            labelled[name] = variable.transpose(*first, *dims)
        return labelled

    def as_written(self, vector: Floats, names: Sequence[str]) -> Floats:
        """The state that `label(vector)` would give if it were read again."""
        return vector

    def with_true_positions(self, dataset: xr.Dataset) -> xr.Dataset:
        """CF wants lat and lon beside a projection's own axes."""
        grid = self.state.grid
        roles = {role_of(dataset[name]) for name in dataset.variables}
        if "lat" in roles or not isinstance(grid, SphericalGrid) or not grid.is_turned:
            return dataset
        lat, lon = grid.latitudes, grid.longitudes
        if grid.placed is not None:
            lat, lon = (np.where(grid.placed.reshape(grid.shape), c, np.nan) for c in (lat, lon))
        return dataset.assign_coords(lat=(self._horizontal, lat), lon=(self._horizontal, lon))

    def shares_grid(self, array: xr.DataArray) -> bool:
        own = self._skeleton.coords
        return all(
            array.sizes.get(dim) == self._sizes[dim]
            and (dim not in own or dim not in array.coords or np.allclose(own[dim], array[dim]))
            for dim in self._horizontal
        )

    def flat(self, array: xr.DataArray) -> Floats:
        """One variable of a labelled vector, as (level, node)."""
        values = array.transpose(*self._dims[str(array.name)]).values
        return values.reshape(-1, self.state.grid.size)

    def align(self, value: ArrayLike | Mapping, field: Field, what: str) -> Floats:
        """A number, a value for each level or a field, so that it broadcasts to (level, node)."""
        if isinstance(value, Mapping):
            if field.levels is None or not value:
                raise InputError(f"{what} is given by level, but {field.name} has no levels")
            return field.levels.profile(value, what)[:, None]
        if np.ndim(value) == 0:
            return np.array([[value]], dtype=np.float64)
        if is_flat(self._skeleton) and np.shape(value)[-1:] == (self.state.grid.size,):
            value = self._in_rows(value)
        array = value if isinstance(value, xr.DataArray) else self._named(value, field, what)
        dims = self._dims[field.name]
        array = array.squeeze([dim for dim in array.dims if array.sizes[dim] == 1], drop=True)
        array = self._of_our_slice(array, what)
        for dim in array.dims:
            if dim not in dims or array.sizes[dim] != self._sizes[dim]:
                raise InputError(
                    f"{what} has {array.sizes[dim]} values along {dim!r}, which does not match "
                    f"{field.name} ({self._shape_text(field)}); put it on the background's grid"
                )
            array = self._in_our_order(array, dim, what)
        values = xr.Variable(array.dims, masked_values(array))
        by_level = any(dim not in self._horizontal for dim in array.dims)
        by_node = any(dim in self._horizontal for dim in array.dims)
        kept = [dim for dim in dims if (by_node if dim in self._horizontal else by_level)]
        values = values.set_dims({dim: self._sizes[dim] for dim in kept})
        return np.ascontiguousarray(values.values).reshape(field.level_count if by_level else 1, -1)

    def _of_our_slice(self, array: xr.DataArray, what: str) -> xr.DataArray:
        """Of an array with many times, members or the like, the one that we are."""
        for dim in [
            dim for dim in array.indexes if dim in array.dims and dim in self._skeleton.coords
        ]:
            if (own := self._skeleton.variables[dim]).size == 1:
                if len(found := np.flatnonzero(array[dim].values == own.values)) != 1:
                    raise InputError(
                        f"{what} must have the background's {dim} {own.values.flat[0]} once, but "
                        f"has it {len(found)} times; put it on the background's {dim}"
                    )
                array = array.isel({dim: found[0]}, drop=True)
        return array

    def _in_rows(self, value: ArrayLike) -> ArrayLike:
        if not isinstance(value, xr.DataArray):
            return np.reshape(value, (*np.shape(value)[:-1], *self.state.grid.shape))
        levels = {dim: value[dim].variable for dim in value.indexes if dim != "values"}
        return xr.DataArray(in_rows(value.variable, self._sizes), levels)

    def _named(self, value: ArrayLike, field: Field, what: str) -> xr.DataArray:
        values = np.ma.filled(np.ma.asarray(value, dtype=np.float64), np.nan)
        own = self._templates[field.name][0]
        long = [dim for dim in own if self._sizes[dim] > 1]
        flat = [dim for dim in own if dim in self._horizontal]
        for dims in (own, long, flat, [dim for dim in long if dim not in flat]):
            if values.shape == tuple(self._sizes[dim] for dim in dims):
                return xr.DataArray(values, dims=dims)
        raise InputError(
            f"{what} has the shape {values.shape}, which fits neither {field.name} "
            f"({self._shape_text(field)}) nor its levels"
        )

    def _in_our_order(self, array: xr.DataArray, dim: Hashable, what: str) -> xr.DataArray:
        if dim not in array.coords or dim not in self._skeleton.coords:
            return array
        ours, theirs = self._skeleton[dim].values, array[dim].values
        order = np.argsort(theirs, kind="stable")[np.argsort(np.argsort(ours, kind="stable"))]
        if not np.allclose(theirs[order], ours, rtol=1e-6, atol=1e-6):
            raise InputError(f"{what} and the background differ in {dim}; put it on the same grid")
        return array.isel({dim: order})

    def _shape_text(self, field: Field) -> str:
        return listed(f"{dim}: {self._sizes[dim]}" for dim in self._templates[field.name][0])


def _same(first: Floats, second: Floats) -> bool:
    return np.array_equal(first, second, equal_nan=True)
