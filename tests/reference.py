"""Dense textbook calculations. Nothing here calls varoi."""

import numpy as np
from scipy import special
from scipy.interpolate import RegularGridInterpolator

RADIUS = 6371.0


def gaussian(r, length):
    return np.exp(-0.5 * (r / length) ** 2)


def gaspari_cohn(r, length):
    """Equation 4.10 of Gaspari and Cohn (1999)."""
    z = np.maximum(np.abs(r) / (length * np.sqrt(10 / 3)), 1e-100)
    near = -(z**5) / 4 + z**4 / 2 + 5 * z**3 / 8 - 5 * z**2 / 3 + 1
    far = z**5 / 12 - z**4 / 2 + 5 * z**3 / 8 + 5 * z**2 / 3 - 5 * z + 4 - 2 / (3 * z)
    return np.where(z <= 1, near, np.where(z < 2, far, 0.0))


def wendland(r, length):
    x = r / (length * np.sqrt(20))
    return np.where(x < 1, (1 - x) ** 4 * (4 * x + 1), 0.0)


def soar(r, length):
    return (1 + r / length) * np.exp(-r / length)


def exponential(r, length):
    return np.exp(-r / length)


def whittle(r, length):
    x = np.maximum(r / length, 1e-200)
    return x * special.k1(x)


def matern_five_halves(r, length):
    x = np.sqrt(3) * r / length
    return (1 + x + x**2 / 3) * np.exp(-x)


def chord(lat1, lon1, lat2, lon2):
    """By the haversine."""
    rings = special.cosdg(lat1) * special.cosdg(lat2)
    half = special.sindg((lat1 - lat2) / 2) ** 2 + rings * special.sindg((lon1 - lon2) / 2) ** 2
    return 2 * RADIUS * np.sqrt(half)


def distances(field):
    """Between all horizontal nodes of a DataArray, in its own order."""
    if "lat" in field.coords:
        if field["lat"].dims == ("lat",):
            lat, lon = np.meshgrid(field["lat"], field["lon"], indexing="ij")
        else:
            lat, lon = field["lat"].values, field["lon"].values
        lat, lon = lat.ravel(), lon.ravel()
        return chord(lat[:, None], lon[:, None], lat, lon)
    axes = np.meshgrid(*(field[name] for name in "yx" if name in field.dims), indexing="ij")
    return np.sqrt(sum((axis.ravel()[:, None] - axis.ravel()) ** 2 for axis in axes))


def interpolation(axes, points, periodic=False):
    """H by scipy's interpolation of each unit field. With `periodic` the last axis closes."""
    shape = [len(axis) for axis in axes]
    units = np.eye(np.prod(shape)).reshape(*shape, -1)
    axes, points = [np.asarray(axis, float) for axis in axes], list(points)
    if periodic:
        units = np.concatenate([units, units[..., :1, :]], axis=-2)
        axes[-1] = np.append(axes[-1], axes[-1][0] + 360)
        points[-1] = (points[-1] - axes[-1][0]) % 360 + axes[-1][0]
    return RegularGridInterpolator(axes, units)(np.column_stack(points))


def gain(B, H, R):
    return np.linalg.solve(H @ B @ H.T + R, H @ B).T


def analysis_covariance(B, H, R):
    return B - gain(B, H, R) @ H @ B
