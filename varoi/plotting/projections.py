"""Which map a grid is drawn on."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from pyproj import Proj

from varoi.arrays import Floats
from varoi.grids import sphere
from varoi.grids.base import SphericalGrid
from varoi.grids.projected import ProjectedGrid
from varoi.grids.rotated import RotatedGrid

Pair = tuple[Floats, Floats]
_MOST_STRETCH = 1.2  # from row to row, of a map that is a rectangle in degrees
_WIDEST_CAP = 70  # degrees from the centre of a stereographic map


@dataclass(frozen=True)
class Projection:
    """Between latitude and longitude, and y and x. What it cannot show is not finite."""

    forward: Callable[[Floats, Floats], Pair]
    inverse: Callable[[Floats, Floats], Pair]
    aspect: float = 1.0  # the length of a unit of y over that of x
    seam: float | None = None  # the longitude at which a map of the world is cut open

    def places(self, y: Floats, x: Floats, slack: float) -> Pair:
        """NaN beyond the map's edge, where an inverse may still give an answer."""
        with np.errstate(invalid="ignore"):
            lat, lon = self.inverse(y, x)
            back_y, back_x = self.forward(lat, lon)
            held = (np.hypot(back_y - y, back_x - x) < slack) & (np.abs(lat) <= 90)
        return np.where(held, lat, np.nan), np.where(held, lon, np.nan)

    def on_paper(self, lat: Floats, lon: Floats, east: Floats, north: Floats) -> Pair:
        """Vectors as rightward and upward components, with their lengths kept."""
        frames, speed = sphere.frames(lat, lon), np.hypot(east, north)
        with np.errstate(invalid="ignore", divide="ignore"):
            step = (east[:, None] * frames[:, 0] + north[:, None] * frames[:, 1]) / speed[:, None]
            ahead = self.forward(*sphere.coordinates(sphere.positions(lat, lon) + 0.1 * step))
            up, right = np.subtract(ahead, self.forward(lat, lon))
        angle = np.arctan2(up * self.aspect, right)
        return speed * np.cos(angle), speed * np.sin(angle)


class CartopyProjection(Protocol):
    x_limits: tuple[float, float]
    y_limits: tuple[float, float]

    def as_geodetic(self) -> "CartopyProjection": ...

    def transform_points(self, source: "CartopyProjection", x: Floats, y: Floats) -> Floats: ...


def from_cartopy(own: CartopyProjection) -> Projection:
    degrees = own.as_geodetic()

    def inverse(y: Floats, x: Floats) -> Pair:
        points = degrees.transform_points(own, x, y)
        return points[..., 1], points[..., 0]

    middle = np.nan_to_num(inverse(*np.mean([own.y_limits, own.x_limits], axis=1)[:, None])[1][0])

    def forward(lat: Floats, lon: Floats) -> Pair:
        # PlateCarree does not bring a longitude round to its own range.
        points = own.transform_points(degrees, (lon - middle + 180) % 360 - 180 + middle, lat)
        return points[..., 1], points[..., 0]

    return Projection(forward, inverse)


def for_grid(grid: SphericalGrid, lat: Floats, lon: Floats, centre: float) -> Projection:
    """The grid's own, or one that fits these places. A whole world is shown around `centre`."""
    if isinstance(grid, ProjectedGrid):
        return Projection(
            lambda lat, lon: _scaled(grid.project(lat, lon), 1e-3),
            lambda y, x: grid.unproject(1e3 * y, 1e3 * x),
        )
    if isinstance(grid, RotatedGrid) and (own := _rectangle(*grid.project(lat, lon), 0.0)):
        return Projection(
            lambda lat, lon: own.forward(*grid.project(lat, lon)), grid.unproject, own.aspect
        )
    return _rectangle(lat, lon, centre) or _cap(lat, lon) or _world(_span(lon, centre)[0])


def _scaled(pair: Pair, factor: float) -> Pair:
    return pair[0] * factor, pair[1] * factor


def _span(lon: Floats, centre: float) -> tuple[float, float]:
    """The middle and the width of the shortest arc that holds the longitudes."""
    east = np.unique(lon.round(4) % 360)
    gaps = np.diff(east, append=east[0] + 360)
    if len(gaps) > 3 and gaps.max() < max(20, 1.01 * np.median(gaps)):
        return centre, 360.0
    width = 360 - gaps.max()
    return float((east[gaps.argmax()] - width / 2 + 180) % 360 - 180), float(width)


def _rectangle(lat: Floats, lon: Floats, centre: float) -> Projection | None:
    """Degrees as they are, where a degree of longitude has nearly one length."""
    lengths = np.cos(np.radians(np.clip([lat.min(), lat.max(), 0], lat.min(), lat.max())))
    if lengths.max() > _MOST_STRETCH * lengths.min() or lengths.min() < 0.1:
        return None
    middle = _span(lon, centre)[0]
    return Projection(
        lambda lat, lon: (lat, (lon - middle + 180) % 360 - 180 + middle),
        lambda y, x: (y, x),
        2 / (lengths.max() + lengths.min()),
    )


def _cap(lat: Floats, lon: Floats) -> Projection | None:
    """Stereographic, which keeps round things round."""
    middle, width = _span(lon, 0.0)
    if width > 180 and (lat.min() > -5 or lat.max() < 5):
        return _named("stere", lat_0=90 if lat.mean() > 0 else -90, lon_0=middle)
    centre = np.array((lat.min() + lat.max()) / 2)
    cosines = sphere.positions(lat, lon) @ sphere.positions(centre, np.array(middle))
    if cosines.min() / sphere.EARTH_RADIUS_KM**2 < np.cos(np.radians(_WIDEST_CAP)):
        return None
    return _named("stere", lat_0=float(centre), lon_0=middle)


def _world(middle: float) -> Projection:
    robinson = _named("robin", lon_0=middle)
    return Projection(robinson.forward, robinson.inverse, seam=middle + 180)


def _named(name: str, **angles: float) -> Projection:
    proj = Proj({"proj": name, "R": 1e3 * sphere.EARTH_RADIUS_KM, "units": "km", **angles})

    def transform(y: Floats, x: Floats, inverse: bool = False) -> Pair:
        x = x if inverse else (x + 180) % 360 - 180  # PROJ refuses a second turn
        # pyproj takes an array of one element for a scalar, so lend it two more.
        xx, yy = proj(np.append(x, [0, 0]), np.append(y, [0, 0]), inverse=inverse)
        return yy[:-2].reshape(y.shape), xx[:-2].reshape(x.shape)

    return Projection(transform, lambda y, x: transform(y, x, inverse=True))
