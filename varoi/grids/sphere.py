"""Points and directions on the Earth, as vectors in three dimensions."""

import numpy as np
from scipy.special import cosdg, sindg  # exact at 90°, so that a pole row is one point

from varoi.arrays import Floats
from varoi.errors import InputError

EARTH_RADIUS_KM = 6371.0


def _vectors(*components: Floats | float) -> Floats:
    return np.stack(np.broadcast_arrays(*components), axis=-1)


def positions(lat: Floats, lon: Floats) -> Floats:
    """(..., 3), in km from the Earth's centre."""
    ring = EARTH_RADIUS_KM * cosdg(lat)
    return _vectors(ring * cosdg(lon), ring * sindg(lon), EARTH_RADIUS_KM * sindg(lat))


def frames(lat: Floats, lon: Floats) -> Floats:
    """(..., 2, 3): east and north. At a pole they follow the point's own meridian."""
    east = _vectors(-sindg(lon), cosdg(lon), np.zeros_like(lat))
    north = _vectors(-sindg(lat) * cosdg(lon), -sindg(lat) * sindg(lon), cosdg(lat))
    return np.stack([east, north], axis=-2)


def coordinates(points: Floats) -> tuple[Floats, Floats]:
    """The latitudes and longitudes of (..., 3) vectors."""
    x, y, z = np.moveaxis(points, -1, 0)
    return np.degrees(np.arctan2(z, np.hypot(x, y))), np.degrees(np.arctan2(y, x))


def unwrapped(points: Floats) -> tuple[Floats, Floats, float]:
    """`coordinates` with longitudes within 180° of their mean, which a pole takes; and that."""
    lat, lon = coordinates(points)
    apart = np.abs(lat) < 90
    middle = float(np.degrees(np.angle(np.exp(1j * np.radians(lon[apart])).sum())))
    return lat, np.where(apart, (lon - middle + 180) % 360 - 180 + middle, middle), middle


def checked_latitudes(latitudes: Floats) -> Floats:
    if (beyond := latitudes[np.abs(latitudes) > 90.001]).size:
        raise InputError(
            f"the background has a latitude of {beyond[0]:g}; latitudes run from -90 to 90. "
            "Are its latitude and longitude swapped?"
        )
    return np.clip(latitudes, -90, 90)
