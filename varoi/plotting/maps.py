"""Fields, vectors and reports on any grid, at true aspect, in a view that shows the reports."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.quiver import Quiver
from scipy.spatial import KDTree

from varoi.arrays import Floats
from varoi.grids.base import Grid, SphericalGrid
from varoi.grids.cartesian import CartesianGrid
from varoi.plotting.colours import Scale
from varoi.plotting.outlines import Outlines, Window
from varoi.plotting.pixels import Pixels, has_area
from varoi.plotting.projections import Pair, Projection, for_grid, from_cartopy

_ARROWS = 17  # along the side of a square map
_MOST_MARKERS = 40_000  # more reports are averaged over small squares
_NO_FIELD = "0.82"  # masked or beyond the grid; white would read as dry, or as no change
_MOST_ISOLINES = 80
_FLATTEST = 0.15  # height by width


class MapView:
    """`axes` matter if they are cartopy's, which bring a projection and perhaps an extent."""

    def __init__(
        self, grid: Grid, reports: pd.DataFrame, pixels: int = 170_000, axes: Axes | None = None
    ) -> None:
        self._grid, nodes, seen = grid, _covered(grid), self._places(grid, reports)
        close = _keep_to_a_corner(grid, nodes, seen)
        theirs = getattr(axes, "projection", None)
        if isinstance(grid, CartesianGrid):
            same = lambda y, x: (y, x)  # noqa: E731
            self._projection = Projection(same, same, grid.unit_km[0] / grid.unit_km[1])
        elif theirs is not None:
            self._projection = from_cartopy(theirs)
        else:
            assert isinstance(grid, SphericalGrid)
            pacific = len(seen[1]) and np.cos(np.radians(seen[1])).mean() < -0.1
            self._projection = for_grid(grid, *(seen if close else nodes), 180.0 * pacific)
        self._window = _roomy(self._framed(nodes, seen if close else None), self._projection.aspect)
        if axes is not None and theirs is not None:
            whole = (*theirs.x_limits, *theirs.y_limits)
            chosen = (*axes.get_xlim(), *axes.get_ylim())
            self._window = _overlap(self._window, whole) if axes.get_autoscale_on() else chosen
        left, right, bottom, top = self._window
        self.shape = (top - bottom) * self._projection.aspect / (right - left)  # height by width
        rows, columns = (int(np.clip((pixels * self.shape**k) ** 0.5, 16, 1600)) for k in (1, -1))
        self._y = bottom + (np.arange(rows) + 0.5) * (top - bottom) / rows
        self._x = left + (np.arange(columns) + 0.5) * (right - left) / columns
        y, x = np.meshgrid(self._y, self._x, indexing="ij")
        self._at, self._outlines = (y, x), None
        if isinstance(grid, SphericalGrid):
            self._at = self._projection.places(y, x, (right - left) / columns)
            self._outlines = Outlines(self._projection, self._window, *self._at)
        self._pixels = Pixels(grid, *self._at) if has_area(grid) else None

    @staticmethod
    def _places(grid: Grid, reports: pd.DataFrame) -> Pair:
        first, second = (reports[name].to_numpy(float) for name in grid.coordinates)
        return first, second

    def _framed(self, nodes: Pair, seen: Pair | None) -> Window:
        whole = _bounds(*self._projection.forward(*nodes))
        if self._projection.seam is not None and seen is None:
            lat = nodes[0]
            edges = np.full(len(lat), self._projection.seam) + np.array([[-1e-6], [1e-6]])
            rim = _bounds(*self._projection.forward(np.tile(lat, 2), edges.ravel()))
            whole = rim if whole[1] - whole[0] > 0.8 * (rim[1] - rim[0]) else whole
        if not has_area(self._grid):
            return _widened(whole, self._projection.aspect)
        if seen is None:
            return whole
        close = _bounds(*self._projection.forward(*seen))
        return _overlap(_widened(close, self._projection.aspect), whole)

    def follow(self, grid: Grid) -> None:
        """Keep the view for a grid that has moved."""
        if grid is not self._grid:
            self._grid, self._pixels = grid, self._pixels and Pixels(grid, *self._at)

    def visible(self, values: Floats) -> Floats:
        """The part of a field, given node by node, that the view shows."""
        return values if self._pixels is None else self._pixels.of(values)

    def dress(self, axes: Axes) -> None:
        if self._pixels is not None:
            axes.set_facecolor(_NO_FIELD)
        if self._outlines is None:
            assert isinstance(self._grid, CartesianGrid)
            for axis, name, km in zip(
                (axes.yaxis, axes.xaxis), "yx", self._grid.unit_km, strict=True
            ):
                axis.set_label_text(axis_name(name, km), fontsize=8)
        else:
            self._outlines.draw(axes)
        axes.set(xlim=self._window[:2], ylim=self._window[2:], aspect=self._projection.aspect)

    def ground(self, axes: Axes) -> None:
        """Shade what the grid covers."""
        if self._pixels is not None:
            covered = np.ma.masked_equal(self._pixels.inside.astype(np.uint8), 0)
            self._image(axes, np.asarray(ListedColormap(["0.93"])(covered, bytes=True)))

    def field(self, axes: Axes, shown: Floats, scale: Scale) -> None:
        """Of what `visible` gave."""
        if self._pixels is None:
            self._dots(axes, _some_nodes(self._grid, None), shown, scale)
            return
        self._image(axes, shown, scale)
        known = shown[np.isfinite(shown)]
        if scale.isolines and known.size and np.ptp(known) > np.ptp(scale.levels[:3]):
            roughness = np.nanmean(np.abs(np.diff(shown))) / np.ptp(scale.levels[:2])
            if roughness < 0.15:  # or else the lines would hide the field
                axes.contour(
                    *(self._x, self._y, shown, _isolines(scale.levels, known)),
                    colors="0.15",
                    linewidths=0.4,
                    linestyles="solid",
                )

    def _image(self, axes: Axes, picture: np.ndarray, scale: Scale | None = None) -> None:
        axes.imshow(
            picture,
            cmap=scale.cmap if scale else None,
            norm=scale.norm if scale else None,
            extent=self._window,
            origin="lower",
            interpolation="nearest",
            aspect=self._projection.aspect,
        )

    def points(self, axes: Axes, reports: pd.DataFrame, values: Floats, scale: Scale) -> None:
        self._dots(axes, self._places(self._grid, reports), values, scale)

    def _dots(self, axes: Axes, places: Pair, values: Floats, scale: Scale) -> None:
        y, x = self._projection.forward(*places)
        if len(values) > _MOST_MARKERS:
            bins, ends = (
                (len(self._y) // 2, len(self._x) // 2),
                (self._window[2:], self._window[:2]),
            )
            counts, sums = (np.histogram2d(y, x, bins, ends, weights=w)[0] for w in (None, values))
            self._image(axes, sums / np.where(counts, counts, np.nan), scale)
            return
        order = np.argsort(np.abs(values))  # the largest stay in sight
        order = order if len(values) < 3000 else np.arange(len(values))
        axes.scatter(
            *(x[order], y[order]),
            s=float(
                np.clip(len(self._x) * len(self._y) / 12 / max(len(values), 1), 4, len(self._x) / 9)
            ),
            c=values[order],
            cmap=scale.cmap,
            norm=scale.norm,
            edgecolors="0.3",
            linewidths=0.25 * (len(values) < 3000),
            rasterized=len(values) > 3000,
            zorder=3,
        )

    def marks(self, axes: Axes, reports: pd.DataFrame, rejected: bool = False) -> None:
        y, x = self._projection.forward(*self._places(self._grid, reports))
        if rejected:
            size = 5.5 if len(x) < 200 else 3
            axes.plot(x, y, "X", color="k", ms=size, mec="w", mew=0.4, zorder=5, label="rejected")
        elif self._pixels is not None and (size := min(100 * self._apart(y, x), 2.5)) > 0.5:
            axes.plot(x, y, "o", color="0.1", ms=size, mew=0, zorder=3)

    def _apart(self, y: Floats, x: Floats) -> float:
        """How far places lie from their neighbours, as a share of the map's side."""
        places = np.unique(np.c_[x, y * self._projection.aspect], axis=0)
        if len(places := places[np.isfinite(places).all(axis=1)]) < 50:  # too few to hide a field
            return 1.0
        side = (self._window[1] - self._window[0]) * self.shape**0.5
        return float(np.median(KDTree(places).query(places, [2])[0]) / side)

    def arrows(self, axes: Axes, east: Floats, north: Floats, speed: float) -> Quiver:
        """Of what `visible` gave. One of this `speed` reaches the next."""
        if self._pixels is None:
            return self._arrows(axes, _some_nodes(self._grid, None), east, north, speed)
        step = max(int(east.size**0.5 / _ARROWS), 1)
        some = (slice(step // 2, None, step),) * 2
        first, second, east, north = (each[some].ravel() for each in (*self._at, east, north))
        return self._arrows(axes, (first, second), east, north, speed)

    def report_arrows(self, axes: Axes, vectors: pd.DataFrame, speed: float) -> Quiver:
        """Where reports crowd, one stands for its neighbours."""
        y, x = self._projection.forward(*self._places(self._grid, vectors))
        side = 0.7 * (self._window[1] - self._window[0]) * self.shape**0.5 / _ARROWS
        boxes = np.floor(np.c_[x, y * self._projection.aspect] / side)
        vectors = vectors.iloc[np.unique(boxes, axis=0, return_index=True)[1]]
        east, north = (vectors[name].to_numpy() for name in ("east", "north"))
        return self._arrows(axes, self._places(self._grid, vectors), east, north, speed)

    def _arrows(self, axes: Axes, at: Pair, east: Floats, north: Floats, speed: float) -> Quiver:
        kept = np.hypot(east, north) > 0.03 * speed
        at, along = (at[0][kept], at[1][kept]), (east[kept], north[kept])
        if self._outlines is not None:
            along = self._projection.on_paper(*at, *along)
        y, x = self._projection.forward(*at)
        across = _ARROWS / self.shape**0.5
        return axes.quiver(
            *(x, y, *along),
            scale=speed * across / 1.4,
            width=0.055 / across,
            pivot="middle",
            color="0.1",
            zorder=4,
        )


def _isolines(levels: Floats, values: Floats) -> Floats:
    """They go on beyond the colours, into the eye of a storm."""
    step = levels[1] - levels[0]
    ends = (np.array([values.min(), values.max()]) - levels[0]) / step
    first, last = np.clip(ends, -_MOST_ISOLINES, _MOST_ISOLINES)
    return levels[0] + step * np.arange(np.floor(first), np.ceil(last) + 1)


def axis_name(name: str, unit_km: float) -> str:
    return f"{name} ({ {1.0: 'km', 0.001: 'm'}.get(round(unit_km, 9), f'{unit_km:g} km') })"


def _some_nodes(grid: Grid, most: int | None = 40_000) -> Pair:
    """Their coordinates. The outermost rows and columns are among them."""
    if isinstance(grid, CartesianGrid):
        places = [grid.axes[0].values[:, None], grid.axes[1].values]
    else:
        assert isinstance(grid, SphericalGrid)
        places = [grid.latitudes, grid.longitudes]
    count = grid.size if most is None else int(most ** (1 / min(len(grid.shape), 2)))
    some = np.ix_(*(np.linspace(0, n - 1, min(n, count)).round().astype(int) for n in grid.shape))
    placed = ... if grid.placed is None else grid.placed.reshape(grid.shape)[some]
    first, second = (np.broadcast_to(each, grid.shape)[some][placed].ravel() for each in places)
    return first, second


def _covered(grid: Grid) -> Pair:
    """Places that span the grid. A coarse mesh of the world reaches well beyond its nodes."""
    nodes = _some_nodes(grid)
    if len(grid.shape) == 2 or grid.spacing_km < 100 or not has_area(grid):
        return nodes
    lat, lon = np.mgrid[-90:91:5.0, -180:180:5.0].reshape(2, -1)
    inside = grid.locate(lat, lon).inside
    return np.r_[nodes[0], lat[inside]], np.r_[nodes[1], lon[inside]]


def _keep_to_a_corner(grid: Grid, nodes: Pair, seen: Pair) -> bool:
    if len(np.unique(seen[0] + 1j * seen[1])) < 20:  # one station may report many times
        return False
    whole, part = (np.linalg.norm(np.ptp(grid.place(*each), axis=0)) for each in (nodes, seen))
    return bool(6 * grid.spacing_km < part < 0.5 * whole)


def _bounds(y: Floats, x: Floats) -> Window:
    known = np.isfinite(y) & np.isfinite(x)
    if not known.any():
        return -np.inf, np.inf, -np.inf, np.inf
    return x[known].min(), x[known].max(), y[known].min(), y[known].max()


def _widened(window: Window, aspect: float) -> Window:
    left, right, bottom, top = window
    width, height = right - left, (top - bottom) * aspect
    longer = max(width, height) or 1.0
    across, up = (0.08 * longer + max(0.5 * longer - side, 0) / 2 for side in (width, height))
    return left - across, right + across, bottom - up / aspect, top + up / aspect


def _roomy(window: Window, aspect: float) -> Window:
    """A strip along a parallel would leave its colour bar no height."""
    left, right, bottom, top = window
    more = max(_FLATTEST * (right - left) / aspect - (top - bottom), 0) / 2
    return left, right, bottom - more, top + more


def _overlap(a: Window, b: Window) -> Window:
    return max(a[0], b[0]), min(a[1], b[1]), max(a[2], b[2]), min(a[3], b[3])
