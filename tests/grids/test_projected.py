import numpy as np
import pyproj
import pytest
import reference
import xarray as xr
from samples import EXACT_METHODS, LAMBERT, analyze, atmosphere, model, projected, reports

import varoi

X, Y = np.arange(1e6, 2.01e6, 1e5), np.arange(4e5, -4.01e5, -1e5)
ONE_PARALLEL = {
    "proj": "+proj=lcc +lat_1=25 +lat_2=25 +lat_0=40 +lon_0=-95 +R=6371229",
    "grid_mapping_name": "lambert_conformal_conic",
    "standard_parallel": 25.0,
    "latitude_of_projection_origin": 40.0,
    "longitude_of_central_meridian": -95.0,
    "semi_major_axis": 6371229.0,
}
MERCATOR = {
    "proj": "+proj=merc +lat_ts=20 +lon_0=166 +R=6371000",
    "grid_mapping_name": "mercator",
    "standard_parallel": 20.0,
    "longitude_of_projection_origin": 166.0,
    "earth_radius": 6371000.0,
}


@pytest.mark.parametrize("method", EXACT_METHODS)
@pytest.mark.parametrize(
    "mapping", [LAMBERT, ONE_PARALLEL, MERCATOR], ids=lambda m: m["proj"][6:20]
)
def test_agrees_with_dense_from_the_mapping_alone(mapping, method):
    random = np.random.default_rng(0)
    y, x, d = (
        random.uniform(Y[-1], Y[0], 30),
        random.uniform(X[0], X[-1], 30),
        random.normal(size=30),
    )
    lon, lat = pyproj.Proj(mapping["proj"])(x, y, inverse=True)
    B = reference.gaussian(reference.distances(projected(mapping, X, Y)), 200)
    expected = reference.gain(B, reference.interpolation([Y, X], [y, x]), np.eye(30)) @ d
    result = analyze(
        projected(mapping, X, Y, with_latlon=False), reports(lat, lon % 360, d), method=method
    )
    np.testing.assert_allclose(result.increment["t"].values.ravel(), expected, atol=1e-8)


def test_points_that_the_projection_cannot_show_are_outside():
    field = projected(LAMBERT, X, Y)
    table = analyze(
        field, reports([float(field.lat[2, 2]), -90], float(field.lon[2, 2]))
    ).observations
    assert list(table["status"]) == ["used", "outside the grid"]


def test_the_mapping_is_written_with_the_analysis(tmp_path):
    field = projected(LAMBERT, X, Y)
    analyze(field, reports(float(field.lat[2, 2]), float(field.lon[2, 2]))).to_netcdf(
        tmp_path / "a.nc"
    )
    written = xr.load_dataset(tmp_path / "a.nc")
    assert written["t_increment"].attrs["grid_mapping"] == "crs"
    assert written["crs"].attrs["latitude_of_projection_origin"] == 45


def westerly():
    """10 m/s from the west, stored along the grid, and the meridians' convergence."""
    background = atmosphere(projected(LAMBERT, X, Y), "zuv")
    factors = pyproj.Proj(LAMBERT["proj"]).get_factors(background.lon.values, background.lat.values)
    gamma = np.radians(factors.meridian_convergence)
    background["u"].values[:], background["v"].values[:] = 10 * np.cos(gamma), 10 * np.sin(gamma)
    background["u"].attrs["standard_name"], background["v"].attrs["standard_name"] = (
        "x_wind",
        "y_wind",
    )
    return background, gamma


def test_winds_are_turned_in_and_out():
    background, gamma = westerly()
    points = reports(
        [float(background.lat[3, 5])] * 2, float(background.lon[3, 5]), [12, 0], variable=["u", "v"]
    )
    result = analyze(background, points)
    np.testing.assert_allclose(result.observations["innovation"], [2, 0], atol=1e-7)
    assert gamma[3, 5] > 0.2
    for name, along in (("u", np.cos), ("v", np.sin)):
        assert result.analysis[name][3, 5] == pytest.approx(11 * along(gamma[3, 5]))
        np.testing.assert_allclose(result.analysis[name] - result.increment[name], background[name])


@pytest.mark.parametrize("product", ["assembled", "tiled"])
def test_coupled_B_on_a_projection(product):
    field = projected(LAMBERT, X[::3], Y[::3])
    background = atmosphere(field, pressure=[500, 300])
    background["u"].attrs["standard_name"] = "eastward_wind"
    background["v"].attrs["standard_name"] = "northward_wind"
    lat, lon = field.lat.values.ravel(), field.lon.values.ravel()
    covariance = varoi.Geostrophic(10, varoi.Gaussian(length_km=400), varoi.LogPressure(k=5))
    report = reports(lat[5], lon[5], variable="z", pressure=500)
    B = varoi.Problem(background, report, covariance, observation_error=1).B
    reference.check_covariance(
        B.using(product), reference.geostrophic(lat, lon, [500, 300], 10, 400, 5)
    )


def test_doubtful_winds():
    background, _ = westerly()
    report = reports(float(background.lat[3, 5]), float(background.lon[3, 5]), 10, variable="u")
    with pytest.raises(varoi.InputError, match="analyse both"):
        analyze(background, report, {"u": model()})
    del background["u"].attrs["standard_name"]
    with pytest.warns(varoi.InputWarning, match="taken as relative to true north"):
        analyze(background, report)
