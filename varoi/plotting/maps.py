"""Fields and reports on any grid, drawn in a view that shows where the reports are."""

from typing import TypedDict, Unpack

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.ticker import FuncFormatter
from scipy.spatial import KDTree

from varoi.arrays import Floats
from varoi.grids import sphere
from varoi.grids.base import Grid, SphericalGrid
from varoi.grids.cartesian import CartesianGrid
from varoi.grids.latlon import LatLonGrid
from varoi.grids.projected import ProjectedGrid
from varoi.grids.rotated import RotatedGrid


class Colours(TypedDict, total=False):
    cmap: str
    vmin: float
    vmax: float


class MapView:
    def __init__(self, grid: Grid, reports: pd.DataFrame) -> None:
        places = [reports[name].to_numpy() for name in grid.coordinates]
        if isinstance(grid, RotatedGrid):
            places = list(grid.project(*places))
            grid = grid.own
        self._grid, self._centre, self._scattered = grid, 0.0, None
        if isinstance(grid, ProjectedGrid):
            axes = [axis.values / 1000 for axis in grid.axes]
            places = [values / 1000 for values in grid.project(*places)]
        elif isinstance(grid, CartesianGrid):
            axes = [axis.values for axis in grid.axes]
        else:
            assert isinstance(grid, SphericalGrid)
            lat, lon = grid.latitudes.ravel(), grid.longitudes.ravel()
            mean = np.exp(1j * np.radians(lon)).mean()
            if not abs(mean) > 0.05 and len(places[1]):
                mean = np.exp(1j * np.radians(places[1])).mean()
            if abs(mean) > 0.4 or np.ptp(lon) < 340:
                self._centre = float(np.degrees(np.angle(mean)))
            axes, places = [lat, self._wrapped(lon)], [places[0], self._wrapped(places[1])]
            if not isinstance(grid, LatLonGrid):
                axes, self._scattered = _raster(axes[0], axes[1], grid)
        self._places = places
        self._kept = [_window(axis, points) for axis, points in zip(axes, places, strict=True)]
        self._axes = [axis[kept] for axis, kept in zip(axes, self._kept, strict=True)]

    @property
    def is_line(self) -> bool:
        return len(self._axes) == 1

    def visible(self, values: Floats) -> Floats:
        """The part of a field, given node by node, that the view shows."""
        if self._scattered is not None:
            return np.append(values, np.nan)[self._scattered[np.ix_(*self._kept)]]
        return values.reshape(self._grid.shape)[np.ix_(*self._kept)]

    def field(self, axes: Axes, values: Floats, title: str, **colours: Unpack[Colours]) -> None:
        shown = self.visible(values)
        if self.is_line:
            axes.plot(self._axes[0], shown)
            drawn = None
        else:
            drawn = axes.pcolormesh(
                *self._axes[::-1], shown, shading="nearest", rasterized=True, **colours
            )
            if "cmap" not in colours and 1 < min(shown.shape) <= 100 and colours:
                levels = np.linspace(colours["vmin"], colours["vmax"], 16)
                if levels[0] < levels[-1]:  # contours help the eye on a coarse grid
                    axes.contour(*self._axes[::-1], shown, levels, colors="w", linewidths=0.5)
        self._dress(axes, drawn, title)

    def points(self, axes: Axes, values: Floats, title: str, **colours: Unpack[Colours]) -> None:
        size = float(np.clip(12_000 / max(len(values), 1), 1, 40))
        if self.is_line:
            axes.scatter(self._places[0], values, s=size)
            drawn = None
        else:
            y, x = self._places
            drawn = axes.scatter(x, y, c=values, s=size, linewidths=0, rasterized=True, **colours)
        self._dress(axes, drawn, title)

    def _dress(self, axes: Axes, drawn: ScalarMappable | None, title: str) -> None:
        axes.set_title(title, fontsize=11)
        for limit, values in zip(("xlim", "ylim"), self._axes[::-1], strict=False):
            if len(values) > 1:
                axes.update({limit: (values[0], values[-1])})
        if drawn is None:
            axes.set_xlabel(self._grid.coordinates[0])
            return
        axes.set_facecolor("0.8")
        axes.figure.colorbar(drawn, ax=axes, shrink=0.9, pad=0.02)
        if isinstance(self._grid, ProjectedGrid):
            axes.set_ylabel("km")
        elif not isinstance(self._grid, CartesianGrid):
            axes.xaxis.set_major_formatter(FuncFormatter(lambda x, _: _degrees(x, "EW")))
            axes.yaxis.set_major_formatter(FuncFormatter(lambda y, _: _degrees(y, "NS")))

    def _wrapped(self, lon: Floats) -> Floats:
        return (lon - self._centre + 180) % 360 - 180 + self._centre


def symmetric(*fields: Floats) -> Colours:
    """A diverging colour scale around zero that a few outliers do not wash out."""
    sizes = [np.abs(values[np.isfinite(values)]) for values in fields]
    limit = max((float(np.percentile(size, 99.5)) for size in sizes if size.size), default=0)
    limit = limit or max((float(size.max()) for size in sizes if size.size), default=0) or 1.0
    return {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit}


def shared(*fields: Floats) -> Colours:
    """One sequential colour scale for several fields."""
    values = np.concatenate([field[np.isfinite(field)] for field in fields])
    return {"vmin": values.min(), "vmax": values.max()} if values.size else {}


def _raster(lat: Floats, lon: Floats, grid: Grid) -> tuple[list[Floats], np.ndarray]:
    """For a grid with no axes: pixels, and the nearest node of each (or one past the last)."""
    axes = [np.linspace(lat.min(), lat.max(), 450), np.linspace(lon.min(), lon.max(), 900)]
    pixels = sphere.positions(axes[0][:, None], axes[1])
    return axes, KDTree(grid.positions).query(pixels, distance_upper_bound=1.5 * grid.spacing_km)[1]


def _window(axis: Floats, points: Floats) -> np.ndarray:
    """The nodes to show, in rising order: those around the reports if they keep to a corner."""
    order = np.unique(axis, return_index=True)[1]
    if len(points) < 20 or np.ptp(points) > 0.5 * np.ptp(axis):
        return order
    margin = 0.15 * np.ptp(points) + 0.02 * np.ptp(axis)
    near = (axis[order] >= points.min() - margin) & (axis[order] <= points.max() + margin)
    return order[near] if near.sum() > 8 else order


def _degrees(angle: float, letters: str) -> str:
    angle = round((angle + 180) % 360 - 180, 6)
    return f"{abs(angle):g}°{'' if angle in (0, -180) else letters[int(angle < 0)]}"
