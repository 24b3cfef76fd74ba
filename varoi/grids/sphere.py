"""Points and directions on the Earth, as vectors in three dimensions."""

import numpy as np
from scipy.special import cosdg, sindg  # exact at 90°, so that a pole row is one point

from varoi.arrays import Floats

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
