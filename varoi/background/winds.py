"""Vectors stored along the grid's axes. The state holds them as east and north."""

import re
from collections.abc import Sequence

import numpy as np
import xarray as xr
from scipy import sparse

from varoi.arrays import Floats, Indices, Sparse, selection
from varoi.background.coordinates import text_attribute
from varoi.errors import InputError, warn
from varoi.grids.base import Grid
from varoi.grids.state import State

_VECTOR = re.compile("wind|velocity|stress|transport|flux|displacement|current|drift|force")
_NO_COMPONENT = re.compile("^(square|product|magnitude)_of|derivative|variance|_error")
_AXES = {"x": "(^|_)(x|grid_eastward)(_|$)", "y": "(^|_)(y|grid_northward)(_|$)"}
_WIND_NAME = re.compile(
    r"(10|100)?([uv])(10m?|100m?|a|as|o|wnd|grd|_wind|_grid|bar|vel|ice)?", re.IGNORECASE
)


def declared_axis(array: xr.DataArray) -> str | None:
    """The axis, "x" or "y", of what its standard name marks as a component along the grid."""
    name = text_attribute(array, "standard_name")
    if not _VECTOR.search(name) or _NO_COMPONENT.search(name):
        return None
    return next((axis for axis, pattern in _AXES.items() if re.search(pattern, name)), None)


def _quantity(array: xr.DataArray) -> set[str]:
    """The words that both components' standard names have, in any order."""
    words = set(text_attribute(array, "standard_name").split("_"))
    return words - {"x", "y", "u", "v", "grid", "eastward", "northward"}


def _grid_axis(array: xr.DataArray) -> str | None:
    if axis := declared_axis(array):
        return axis
    standard_name = text_attribute(array, "standard_name")
    if _WIND_NAME.fullmatch(str(array.name)) and not re.search("(east|north)ward", standard_name):
        warn(
            f"{array.name} is taken as relative to true north; if it lies along the grid, give it "
            "the standard_name x_wind or y_wind, else eastward_wind or northward_wind"
        )
    return None


class WindFrame:
    """Turns each pair of components between the stored frame and the state's."""

    def __init__(self, dataset: xr.Dataset, names: Sequence[str], grid: Grid) -> None:
        self.pairs: list[tuple[str, str]] = []
        if not grid.is_turned:
            return
        axes = {name: _grid_axis(dataset[name]) for name in names}
        xs, ys = ([name for name in names if axes[name] == axis] for axis in "xy")
        for x in xs:
            alike = [y for y in ys if dataset[y].size == dataset[x].size]
            alike = [y for y in alike if _quantity(dataset[y]) == _quantity(dataset[x])]
            named = [
                y for y in alike if y.lower() == re.sub("[ux]", _next_letter, x.lower(), count=1)
            ]
            if len(partners := named or alike) == 1:
                self.pairs.append((x, partners[0]))
                ys.remove(partners[0])
        if lone := ys + [x for x in xs if x not in dict(self.pairs)]:
            raise InputError(
                f"{lone[0]} lies along the grid, so turning it to true north takes the other "
                "component too, on the same nodes; analyse both, and if they are staggered, as in "
                "ROMS or NEMO, first average them to the cells' centres"
            )
        if self.pairs:
            self.cos, self.sin = grid.turning

    def turn(self, vector: Floats, state: State, *, to_earth: bool) -> None:
        """In place."""
        for pair in self.pairs:
            sin = self.sin if to_earth else -self.sin
            u, v = (state.fields[name].of(vector) for name in pair)
            u[:], v[:] = u * self.cos - v * sin, u * sin + v * self.cos

    def turned_errors(self, sigma: Floats, state: State) -> Floats:
        """Standard deviations in the stored frame, if east and north are uncorrelated."""
        sigma = sigma.copy()
        for pair in self.pairs:
            u, v = (state.fields[name].of(sigma) for name in pair)
            u[:], v[:] = np.hypot(u * self.cos, v * self.sin), np.hypot(u * self.sin, v * self.cos)
        return sigma

    def stored_rows(self, elements: Indices, state: State) -> Sparse:
        """The rows that give these elements in the stored frame."""
        if not self.pairs:
            return selection(elements, state.size)
        rows, size = np.arange(len(elements)), (len(elements), state.size)
        own, other, partners = np.ones(len(rows)), np.zeros(len(rows)), elements.copy()
        for pair in self.pairs:
            u, v = (state.fields[name].span for name in pair)
            for span, partner, sign in ((u, v, 1), (v, u, -1)):
                mine = (elements >= span.start) & (elements < span.stop)
                nodes = elements[mine] % state.grid.size
                own[mine], other[mine] = self.cos[nodes], sign * self.sin[nodes]
                partners[mine] += partner.start - span.start
        place = np.tile(rows, 2), np.concatenate([elements, partners])
        return sparse.csr_array((np.concatenate([own, other]), place), size)


def _next_letter(found: re.Match[str]) -> str:
    return chr(ord(found[0]) + 1)
