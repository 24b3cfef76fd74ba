"""Covariances that know the ground, anisotropy, ensembles, trends and transforms."""

import numpy as np
import pandas as pd
import pytest
import reference
import xarray as xr
from samples import (
    EXACT_METHODS,
    GRIDS,
    analyze,
    atmosphere,
    cartesian,
    flat,
    globe,
    latlon,
    model,
    network,
    region,
    reports,
)

import varoi

PLANE = cartesian(y=np.arange(0, 80, 10), x=np.arange(0, 100, 10))
NODES = np.stack([c.ravel() for c in np.meshgrid(PLANE.x, PLANE.y)], axis=1)
HORIZONTAL = varoi.Gaussian(length_km=25)


def B_of(field, covariance, **more):
    return varoi.Problem(field, network(field, 1), covariance, observation_error=1, **more).B


@pytest.mark.parametrize("method", [*EXACT_METHODS, varoi.LocalOI(count=None)])
def test_stations_keep_their_own_elevation_and_land(method):
    random = np.random.default_rng(0)
    hills, land = random.uniform(0, 900, PLANE.shape), random.uniform(0, 1, PLANE.shape)
    points = network(PLANE, 25).assign(elevation=random.uniform(0, 900, 25))
    points.loc[3, "elevation"] = np.nan  # takes the orography's
    H = reference.interpolation([PLANE.y, PLANE.x], [points.y, points.x])
    places = np.vstack([NODES, points[["x", "y"]]])
    height = np.append(hills, points["elevation"].fillna(pd.Series(H @ hills.ravel())))
    fraction = np.append(land, H @ land.ravel())
    r = np.linalg.norm(places[:, None] - places, axis=2)
    B = reference.gaussian(r, 25) * reference.soar(abs(height[:, None] - height), 300)
    B = B * 0.6 ** ((fraction[:, None] - fraction) ** 2) + 0.25 * reference.soar(r, 60)
    select = np.eye(105)[80:]

    covariance = varoi.Covariance(
        1, HORIZONTAL, elevation=varoi.SOAR(length_m=300), land_contrast=0.4
    )
    covariance += model(60, 0.5, varoi.SOAR)
    result = analyze(
        PLANE, points, covariance, orography=hills, land_fraction=land, method=method, error=True
    )
    expected = reference.gain(B, select, np.eye(25)) @ points["value"].to_numpy()
    np.testing.assert_allclose(flat(result.analysis, "t"), expected[:80], atol=1e-8)
    np.testing.assert_allclose(result.observations["analysis"], expected[80:], atol=1e-8)
    variance = reference.analysis_covariance(B, select, np.eye(25)).diagonal()
    np.testing.assert_allclose(flat(result.error, "t") ** 2, variance[:80], atol=1e-8)


def test_elevation_without_an_orography():
    covariance = varoi.Covariance(
        1, varoi.Gaussian(length_km=200), elevation=varoi.Gaussian(length_m=300)
    )
    with pytest.warns(varoi.InputWarning, match="nearest stations"):
        assert analyze(region(), reports(45, 5, elevation=800), covariance).analysis[
            "t"
        ].max() == pytest.approx(0.5)
    with pytest.raises(varoi.InputError, match="give orography="):
        analyze(region(), reports(45, 5), covariance)
    with pytest.raises(varoi.InputError, match=r"missing_values=\[-999\]"):
        analyze(region(), reports(45, 5, elevation=-999), covariance)


@pytest.mark.parametrize("product", ["assembled", "fft", "tiled"])
def test_anisotropy_on_a_plane(product):
    gaps = NODES[:, None] - NODES
    along, across = gaps @ [0.5, 0.75**0.5], gaps @ [0.75**0.5, -0.5]
    expected = reference.gaspari_cohn(np.hypot(along / 2, across * 2), 12)
    B = B_of(PLANE, varoi.Covariance(1, varoi.GaspariCohn(length_km=12), aspect=4, bearing=30))
    reference.check_covariance(B.using(product), expected)


@pytest.mark.parametrize("bearing", [0, 60, 90])
@pytest.mark.filterwarnings("ignore:on a grid")  # the globe has no room for every aspect
def test_anisotropy_on_the_sphere_keeps_its_bearing_and_every_product_agrees(bearing):
    field = latlon(60 + np.arange(-3, 4) * 0.02, 179.9 + np.arange(-4, 5) * 0.04)
    north, east = (
        c.ravel() * 111.195
        for c in np.meshgrid(field.lat - 60, (field.lon - 179.9) / 2, indexing="ij")
    )
    angle = np.radians(bearing)
    along, across = (
        east * np.sin(angle) + north * np.cos(angle),
        east * np.cos(angle) - north * np.sin(angle),
    )
    B = B_of(field, varoi.Covariance(1, varoi.Gaussian(length_km=5), aspect=2.25, bearing=bearing))
    np.testing.assert_allclose(
        B.toarray()[31], reference.gaussian(np.hypot(along / 1.5, across * 1.5), 5), atol=3e-3
    )
    wide = B_of(
        globe(30),
        varoi.Covariance(1, varoi.GaspariCohn(length_km=2000), aspect=2.25, bearing=bearing),
    )
    for each in (B, wide):
        for product in ("fft", "tiled"):
            reference.check_covariance(each.using(product), each.toarray(), 1e-10)


@pytest.mark.parametrize("product", ["assembled", "tiled"])
def test_a_length_that_varies(product):
    factor = np.random.default_rng(0).uniform(0.3, 3, PLANE.shape)
    L = 15 * factor.ravel()
    mean = (L[:, None] ** 2 + L**2) / 2
    expected = (np.outer(L, L) / mean) ** 1.5 * reference.soar(
        reference.distances(PLANE), np.sqrt(mean)
    )
    B = B_of(PLANE, varoi.Covariance(1, varoi.SOAR(length_km=15), length_factor=factor))
    reference.check_covariance(B.using(product), expected)
    with pytest.raises(varoi.InputError, match="positive definite"):
        varoi.Covariance(1, varoi.GaspariCohn(length_km=15), length_factor=factor)


@pytest.mark.parametrize("product", ["assembled", "fft", "tiled"])
def test_a_hybrid_is_the_localised_sample_covariance_plus_the_static_one(product):
    field, length = GRIDS["regional"]
    background = atmosphere(field[:4, :5], "tq", [850, 500])
    members = background.expand_dims(member=6).map(
        lambda a: a + np.random.default_rng(len(a.attrs["units"])).normal(size=a.shape)
    )
    sample = np.cov(np.stack([flat(members.isel(member=k), "tq") for k in range(6)], axis=1))
    r, levels = (
        reference.distances(background["t"]),
        1 / (1 + 2 * np.log([[1, 1.7], [1.7, 1]]) ** 2),
    )
    expected = (
        0.7 * sample * np.kron(np.ones((2, 2)), np.kron(levels, reference.gaspari_cohn(r, length)))
    )
    expected += 0.3 * np.kron(np.eye(4), reference.gaussian(r, 200))
    hybrid = (
        0.7 * varoi.Ensemble(members, varoi.GaspariCohn(length_km=length), varoi.LogPressure(k=2))
        + 0.3 * model()
    )
    B = varoi.Problem(
        background, reports(41, 1, variable="t", pressure=500), hybrid, observation_error=1
    ).B
    reference.check_covariance(B.using(product), expected)


@pytest.mark.parametrize("method", [*EXACT_METHODS, varoi.LocalOI(count=None)])
def test_trend_and_bias_are_universal_kriging(method):
    points = network(PLANE, 40).assign(type=["land"] * 25 + ["ship"] * 15)
    points["value"] += 280 + 0.1 * points["x"] + 2 * (points["type"] == "ship")
    B, H = (
        reference.gaussian(reference.distances(PLANE), 25),
        reference.interpolation([PLANE.y, PLANE.x], [points.y, points.x]),
    )
    F = np.column_stack([np.ones(80), NODES[:, 0], np.zeros(80)])
    X = H @ F + np.outer(points["type"] == "ship", [0, 0, 1])
    bordered = np.block([[H @ B @ H.T + np.eye(40), X], [X.T, np.zeros((3, 3))]])
    solution, right = (
        np.linalg.solve(bordered, np.append(points["value"], [0, 0, 0])),
        np.hstack([B @ H.T, F]),
    )

    grid = xr.Dataset(coords=PLANE.coords)
    result = analyze(
        grid, points, {"t": model(25)}, trend="x", bias="type", method=method, error=True
    )
    np.testing.assert_allclose(flat(result.analysis, "t"), right @ solution, atol=1e-7)
    np.testing.assert_allclose(result.coefficients["value"], solution[40:], atol=1e-7)
    np.testing.assert_allclose(
        result.coefficients["error"] ** 2, -np.linalg.inv(bordered).diagonal()[40:], rtol=1e-7
    )
    variance = 1 - np.einsum("ij,ji->i", right, np.linalg.solve(bordered, right.T))
    np.testing.assert_allclose(flat(result.error, "t") ** 2, variance, atol=1e-7)
    assert result.observations["bias"].iloc[-1] == pytest.approx(solution[-1])


def test_a_constant_stands_in_and_a_redundant_term_is_named():
    grid = xr.Dataset(coords=region().coords)
    result = analyze(grid, pd.DataFrame({"lat": [41, 49], "lon": 5, "snow": [3.0, 7]}), model(10))
    assert result.analysis["snow"][5, 0] == pytest.approx(5)
    with pytest.raises(varoi.InputError, match="cannot tell the lon of t"):
        analyze(region(), reports([41, 44, 49], 5), trend="linear")


@pytest.mark.parametrize("transform", ["log", "sqrt", varoi.BoxCox(0.25, shift=0.5)])
def test_rain_stays_above_zero(transform):
    line, points = cartesian(x=np.arange(0, 600, 10)), pd.DataFrame({"x": [250, 300], "t": [10, 0]})
    assert analyze(line, points, model(100), 0.1).analysis["t"].min() < -1
    result = analyze(line, points, model(100), 0.1, transform=transform, error=True)
    assert (
        result.analysis["t"].min() == pytest.approx(0, abs=1e-12)
        and result.analysis["t"].min() >= 0
    )
    assert result.analysis["t"].max() < 30
    np.testing.assert_allclose(result.observations["value"], [10, 0])
    np.testing.assert_allclose(
        result.observations["analysis"], result.analysis["t"].sel(x=[250, 300])
    )
    np.testing.assert_allclose(result.increment["t"], result.analysis["t"], atol=1e-12)


def test_the_logarithm_gives_a_geometric_mean():
    result = analyze(region(value=2), reports(45, 5, 8), transform="log", error=True)
    assert result.analysis["t"].max() == pytest.approx(4)
    assert result.error["t"].sel(lat=45, lon=5) == pytest.approx(4 * np.sinh(0.5**0.5))
    with pytest.raises(varoi.InputError, match="goes down to -1"):
        analyze(region(value=2), reports(45, 5, -1), transform="log")
