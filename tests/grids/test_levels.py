import numpy as np
import pytest
import reference
import xarray as xr
from samples import analyze, atmosphere, network, region, reports

import varoi

PRESSURES = np.array([1000.0, 850, 500, 200])
HORIZONTAL = varoi.Gaussian(length_km=200)


def column(result):
    return result.analysis["t"].sel(lat=45, lon=5).values


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    ("vertical", "formula"),
    [
        (varoi.LogPressure(k=5), lambda s: 1 / (1 + 5 * s**2)),
        (varoi.Gaussian(length_lnp=0.4), lambda s: np.exp(-0.5 * (s / 0.4) ** 2)),
        (varoi.Gaussian(length_m=2800), lambda s: np.exp(-0.5 * (s / 0.4) ** 2)),
        (None, lambda s: 1.0 * (s == 0)),
    ],
)
def test_vertical_correlation_on_pressure_levels(order, vertical, formula):
    levels = PRESSURES[::order]
    covariance = varoi.Covariance(1, HORIZONTAL, vertical)
    result = analyze(atmosphere(region(), "t", levels), reports(45, 5, pressure=500), covariance)
    np.testing.assert_allclose(column(result), 0.5 * formula(np.log(levels / 500)), atol=1e-12)
    np.testing.assert_array_equal(result.analysis["pressure"], levels)


@pytest.mark.parametrize("kind", ["pressure", "height", "depth"])
def test_H_is_linear_in_ln_p_or_in_height(kind):
    transform = np.log if kind == "pressure" else np.asarray
    background = atmosphere(region(), "t", PRESSURES).rename(pressure=kind)
    background[kind].attrs["units"] = "hPa" if kind == "pressure" else "m"
    points = network(region(), 30).assign(**{kind: np.linspace(200, 1000, 30)})
    H = varoi.Problem(background, points, varoi.Covariance(1, HORIZONTAL), observation_error=1).H
    axes = [transform(PRESSURES), background.lat, background.lon]
    expected = reference.interpolation(axes, [transform(points[kind]), points.lat, points.lon])
    np.testing.assert_allclose(H.toarray(), expected, atol=1e-13)

    beyond = reports([45] * 4, 5, **{kind: [500, 100, 1050, np.nan]})
    low, high = ("below", "above") if kind == "height" else ("above", "below")
    assert list(analyze(background, beyond).observations["status"]) == [
        *("used", f"{low} the levels", f"{high} the levels", "missing level")
    ]


def test_sigma_by_level_in_every_form():
    sigma = np.array([1.0, 2, 3, 4])
    labelled = xr.DataArray(sigma, {"pressure": PRESSURES}).sortby("pressure")
    points = reports([45] * 4, 5, pressure=PRESSURES)
    for form in (sigma, list(sigma), dict(zip(PRESSURES, sigma, strict=True)), labelled):
        result = analyze(
            atmosphere(region(), "t", PRESSURES), points, varoi.Covariance(form, HORIZONTAL)
        )
        np.testing.assert_allclose(column(result), sigma**2 / (1 + sigma**2))


def test_pressure_units():
    background = atmosphere(region(), "t", PRESSURES)
    pascals = background.assign_coords(pressure=("pressure", 100 * PRESSURES, {"units": "Pa"}))
    for points, units in (
        (reports(45, 5, level=50_000), {}),
        (reports(45, 5, pressure_hPa=500), {}),
        (reports(45, 5, pressure=500), {"pressure": "mb"}),
    ):
        np.testing.assert_allclose(column(analyze(pascals, points, units=units)), [0, 0, 0.5, 0])
    for grid, pressure in ((pascals, 500), (background, 50_000)):
        with pytest.raises(varoi.InputError, match="Pa against hPa"):
            analyze(grid, reports(45, 5, pressure=pressure))


def test_one_chosen_level_takes_only_its_own_reports():
    points = reports([45, 45], 5, [1, 9], pressure=[500, 850])
    result = analyze(atmosphere(region(), "t", PRESSURES), points, select={"pressure": 500})
    assert column(result) == pytest.approx(0.5)


def test_a_report_over_a_masked_level_is_set_aside():
    background = atmosphere(region(), "t", PRESSURES)
    background["t"][0] = np.nan
    table = analyze(background, reports([45, 45], 5, pressure=[900, 850])).observations
    assert list(table["status"]) == ["masked background", "used"]


@pytest.mark.parametrize("units", ["", "sigma", "furlongs per fortnight"])
def test_unknown_level_units(units):
    background = atmosphere(region(), "t", PRESSURES)
    background["pressure"].attrs["units"] = units
    with pytest.raises(varoi.InputError, match="neither a pressure nor a length"):
        analyze(background, reports(45, 5, pressure=500))


def test_levels_that_do_not_fit_the_model_or_the_reports():
    background = atmosphere(region(), "t", height=[0, 1000])
    with pytest.raises(varoi.InputError, match="no 'height' column"):
        analyze(background, reports(45, 5, pressure=500))
    with pytest.raises(varoi.InputError, match="needs pressure levels"):
        analyze(
            background,
            reports(45, 5, height=5),
            varoi.Covariance(1, HORIZONTAL, varoi.LogPressure(k=1)),
        )
