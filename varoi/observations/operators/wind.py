"""Wind speed, and the wind along a radar's beam."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from varoi.arrays import Floats
from varoi.errors import InputError, number, variable_names
from varoi.grids import sphere
from varoi.observations.operators.base import Fields, Operator, column

BEAM_RADIUS_KM = 4 / 3 * sphere.EARTH_RADIUS_KM  # over an Earth this size, a beam runs straight


@dataclass(frozen=True)
class WindSpeed(Operator):
    """√(u² + v²), in m/s. In a dead calm it has no slope, so a report there changes nothing.

    Parameters
    ----------
    u, v : str
        The names of the wind's components.

    Examples
    --------
    >>> import numpy as np, pandas as pd, varoi
    >>> varoi.WindSpeed()({"u": np.array([3.0]), "v": np.array([-4.0])}, pd.DataFrame())
    array([5.])
    """

    u: str = "u"
    v: str = "v"
    units = "m/s"

    def __post_init__(self) -> None:
        variable_names(self, "u", "v")

    @property
    def variables(self) -> Mapping[str, str]:
        return {self.u: "m/s", self.v: "m/s"}

    def __call__(self, fields: Fields, reports: pd.DataFrame) -> Floats:
        return np.hypot(fields[self.u], fields[self.v])

    def derivatives(self, fields: Fields, reports: pd.DataFrame) -> Fields:
        speed = np.maximum(self(fields, reports), 1e-300)
        return {name: fields[name] / speed for name in self.variables}


@dataclass(frozen=True, kw_only=True)
class RadialVelocity(Operator):
    """The wind away from a radar, in m/s: (u, v, w) · the beam's direction.

    Reports need a `height`. On the sphere the beam bends as in the 4/3-Earth model, and its
    direction is taken at the gate; on a Cartesian grid it is straight. Remove the fall speed of
    precipitation from the reports first. One radar says nothing of the wind across its beam.

    Parameters
    ----------
    lat, lon, x_km, y_km : float
        The radar's place: `lat` and `lon`, or `x_km` and `y_km`.
    altitude_m : float
        The radar's.
    u, v, w : str
        The names of the wind's components; `w` is optional.

    Examples
    --------
    A westerly wind, at a gate to the east and one to the north.

    >>> import numpy as np, pandas as pd, varoi
    >>> gates = pd.DataFrame({"x": [20, 0], "y": [0, 20], "height": 0})
    >>> varoi.RadialVelocity(x_km=0, y_km=0)({"u": np.full(2, 10.0), "v": np.zeros(2)}, gates)
    array([10.,  0.])
    """

    lat: float | None = None
    lon: float | None = None
    x_km: float | None = None
    y_km: float | None = None
    altitude_m: float = 0.0
    u: str = "u"
    v: str = "v"
    w: str | None = None
    units = "m/s"
    linear = True

    def __post_init__(self) -> None:
        variable_names(self, optional=("u", "v", "w"))
        given = [name for name in ("lat", "lon", "x_km", "y_km") if getattr(self, name) is not None]
        if given not in (["lat", "lon"], ["x_km", "y_km"]):
            raise InputError("RadialVelocity needs the radar's lat and lon, or its x_km and y_km")
        for name in (*given, "altitude_m"):
            number(name, getattr(self, name))

    @property
    def variables(self) -> Mapping[str, str]:
        return {name: "m/s" for name in (self.u, self.v, self.w) if name}

    def __call__(self, fields: Fields, reports: pd.DataFrame) -> Floats:
        beam = self.derivatives(fields, reports)
        return np.sum([beam[name] * fields[name] for name in beam], axis=0)

    def derivatives(self, fields: Fields, reports: pd.DataFrame) -> Fields:
        beam = self._on_the_plane(reports) if self.lat is None else self._on_the_sphere(reports)
        length = np.linalg.norm(beam, axis=0)
        beam = beam / np.where(length > 1e-9, length, np.nan)  # no direction at the radar itself
        return dict(zip(self.variables, beam, strict=False))

    def _on_the_plane(self, reports: pd.DataFrame) -> Floats:
        x, y, height = (column(reports, name, self) for name in ("x", "y", "height"))
        return np.stack([x - self.x_km, y - self.y_km, (height - self.altitude_m) / 1000])

    def _on_the_sphere(self, reports: pd.DataFrame) -> Floats:
        lat, lon, height = (column(reports, name, self) for name in ("lat", "lon", "height"))
        place = sphere.positions(np.array(self.lat), np.array(self.lon))
        chord = sphere.positions(lat, lon) - place
        away = np.einsum("pij,pj->ip", sphere.frames(lat, lon), chord)
        away /= np.maximum(np.linalg.norm(away, axis=0), 1e-300)
        half_angle = np.arcsin(np.linalg.norm(chord, axis=1) / (2 * sphere.EARTH_RADIUS_KM))
        angle = 2 * half_angle * sphere.EARTH_RADIUS_KM / BEAM_RADIUS_KM
        radar, gate = BEAM_RADIUS_KM + self.altitude_m / 1000, BEAM_RADIUS_KM + height / 1000
        return np.vstack([away * radar * np.sin(angle), gate - radar * np.cos(angle)])
