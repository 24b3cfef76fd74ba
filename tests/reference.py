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


G, GAS, OMEGA = 9.80665, 287.05, 7.292115e-5


def geostrophic(lat, lon, pressure, sigma, length, k):
    """B of (z, t, u, v), each by (level, node), for a Gaussian times McPherson's correlation."""
    phi, lam = np.radians(lat), np.radians(lon)
    up = np.stack([np.cos(phi) * np.cos(lam), np.cos(phi) * np.sin(lam), np.sin(phi)], 1)
    east = np.stack([-np.sin(lam), np.cos(lam), 0 * lam], 1)
    delta = RADIUS * (up[:, None] - up) / length
    mu = np.exp(-0.5 * (delta**2).sum(-1))

    def horizontal(a, b):
        """Between derivatives along a (at the row's node) and b; None is the value itself."""
        along_a = 1 if a is None else -np.einsum("ijc,ic->ij", delta, a)
        along_b = 1 if b is None else np.einsum("ijc,jc->ij", delta, b)
        return mu * (along_a * along_b + (0 if a is None or b is None else a @ b.T))

    s = np.log(pressure)[:, None] - np.log(pressure)
    q = 1 + k * s**2
    vertical = [
        [1 / q, 2 * k * s / q**2],
        [-2 * k * s / q**2, 2 * k / q**2 - 8 * k**2 * s**2 / q**3],
    ]

    x = np.clip(lat / 30, -1, 1)
    angle = np.pi / 2 * (x + (x**3 - x**5) / 2)
    sine = np.where(abs(lat) < 30, 0.25 + np.sin(phi) ** 2, abs(np.sin(phi)))
    wind, one = G / (2 * OMEGA * sine * 1000 * length), np.ones(len(lat))
    # direction, order of the vertical derivative, weight on ψ, weight on the free stream function
    variables = [
        (None, 0, one, 0 * one),
        (None, 1, -G / GAS * one, 0 * one),
        (np.cross(up, east), 0, -wind * np.sin(angle), -wind * np.cos(angle)),
        (east, 0, wind * np.sin(angle), wind * np.cos(angle)),
    ]
    by_level = np.outer(sigma * np.ones(len(s)), sigma * np.ones(len(s)))
    return np.block(
        [
            [
                np.kron(
                    by_level * vertical[m][n], (np.outer(c, d) + np.outer(e, f)) * horizontal(a, b)
                )
                for b, n, d, f in variables
            ]
            for a, m, c, e in variables
        ]
    )


def check_covariance(B, expected, tolerance=1e-12):
    """An operator is the expected matrix, symmetric and semidefinite."""
    dense = B @ np.eye(B.shape[0])
    scale = np.sqrt(np.where(expected.diagonal() > 0, expected.diagonal(), 1))
    dense, expected = (matrix / scale / scale[:, None] for matrix in (dense, expected))
    np.testing.assert_allclose(dense, expected, atol=tolerance, rtol=0)
    np.testing.assert_allclose(dense, dense.T, atol=1e-12, rtol=0)
    assert np.linalg.eigvalsh(dense).min() > -1e-11
