import numpy as np
import pytest
from samples import atmosphere, model, region, reports

import varoi


@pytest.mark.parametrize("forecast", [None, lambda analysis: analysis + 1])
def test_one_station_follows_the_scalar_recursion(forecast):
    values, mean, sigma = [2.0, 3.0, 1.0], 0.0, 2.0
    tables = [reports(45, 5, value) for value in values]
    results = varoi.cycle(
        region(), tables, model(10, sigma), growth=0.3, forecast=forecast, observation_error=1
    )
    for step, (value, result) in enumerate(zip(values, results, strict=True)):
        gain = sigma**2 / (sigma**2 + 1)
        mean, sigma = mean + gain * (value - mean), gain**0.5
        assert result.analysis["t"].sel(lat=45, lon=5) == pytest.approx(mean)
        assert result.error["t"].sel(lat=45, lon=5) == pytest.approx(sigma)
        assert result.error["t"][0, 0] == pytest.approx(2 + 0.3 * step)
        mean, sigma = mean + bool(forecast), sigma + 0.3


def test_growth_by_variable_and_level_and_coupled_followers():
    covariance = varoi.Geostrophic(10, varoi.Gaussian(length_km=300), varoi.LogPressure(k=5))
    tables = [reports(45, 5, variable="z", pressure=500)] * 2
    growth = {"z": {500: 2, 300: 4}, "t": 0.1}
    first, second = varoi.cycle(
        atmosphere(region(), pressure=[500, 300]),
        tables,
        covariance,
        growth=growth,
        observation_error=5,
    )
    after = second.background_error
    np.testing.assert_allclose(after["z"], first.error["z"] + np.array([2, 4])[:, None, None])
    np.testing.assert_allclose(after["t"], first.error["t"] + 0.1)
    np.testing.assert_allclose(after["u"] / after["z"], first.background_error["u"] / 10)


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ({"growth": {"q": 1}}, "not analysed"),
        ({"growth": -1}, "growth must be"),
        ({"forecast": lambda analysis: None}, "must return a Dataset"),
        ({"observations": reports(45, 5)}, "a list of observation tables"),
    ],
)
def test_bad_cycles(more, message):
    arguments = {"observations": [reports(45, 5)] * 2, "covariance": model(), "growth": 1} | more
    with pytest.raises(varoi.InputError, match=message):
        list(varoi.cycle(region(), observation_error=1, **arguments))


@pytest.mark.parametrize(("growth", "sigma"), [(0.3, 2.0), (3.0, 3.0)])
def test_cells_that_the_forecast_unmasks_start_afresh(growth, sigma):
    ice = region().where(lambda field: field.lat < 48)
    _, thawed = varoi.cycle(
        ice,
        [reports(42, 5), reports(49, 5)],
        model(10, 2.0),
        growth=growth,
        forecast=lambda analysis: analysis.fillna(0),
        observation_error=1,
    )
    np.testing.assert_allclose(thawed.background_error["t"].sel(lat=[48, 49, 50]), sigma)
    assert thawed.increment["t"].sel(lat=49, lon=5) == pytest.approx(sigma**2 / (sigma**2 + 1))
