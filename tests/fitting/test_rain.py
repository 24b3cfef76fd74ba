"""With no covariance: what varoi chooses for rain, and hours with nothing to fit."""

import importlib
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from samples import analyze, latlon, model, network, reports

import varoi
from varoi.cli.main import run
from varoi.fitting.rain import rain_options
from varoi.observations.innovations import place
from varoi.reading import read
from varoi.request import checked

pytestmark = pytest.mark.filterwarnings("ignore:.*(was fitted|cannot fix)")
DRY = latlon(np.arange(40, 50.1, 0.5), np.arange(0, 10.1, 0.5), name="rain", units="mm")
RADAR = DRY.copy(data=np.maximum(np.random.default_rng(0).gamma(1, 2, DRY.shape) - 1.5, 0))


def gauges(field, count=50, noise=0.1):
    points = network(field, count)
    at = {axis: xr.DataArray(points[axis].to_numpy()) for axis in ("lat", "lon")}
    points[["lat", "lon"]] = np.transpose([field.sel(at, method="nearest")[axis] for axis in at])
    points["value"] = field.sel(at, method="nearest").values * np.exp(noise * points["value"])
    return points


def chosen(background, table, observation_error=None, **options):
    plain = place(*read(background, table, None, checked(options)))
    return rain_options(plain, observation_error)


def test_a_radar_that_reads_half_becomes_a_drift_and_the_settings_repeat_it(tmp_path):
    RADAR.to_netcdf(background := tmp_path / "b.nc")
    gauges(2 * RADAR).to_csv(table := tmp_path / "o.csv", index=False)
    with pytest.warns(varoi.InputWarning, match=r"chose bounds=\(0, None\).*trend='background'"):
        result = varoi.analyze(background, table, output=tmp_path / "a.nc")
    rain = result.analysis["rain"]
    assert rain.min() >= 0 and abs(rain - 2 * RADAR).mean() < 0.15 * RADAR.mean()

    (tmp_path / "stored.toml").write_text(xr.load_dataset(tmp_path / "a.nc").varoi_settings)
    with pytest.warns(varoi.InputWarning, match="fit.options"):
        fit = varoi.fit(background, table)
    fit.to_toml(tmp_path / "fitted.toml")
    for case in ("stored", "fitted"):
        assert run(["analyze", str(tmp_path / f"{case}.toml"), "-o", str(tmp_path / "c.nc")]) == 0
        np.testing.assert_allclose(xr.load_dataset(tmp_path / "c.nc")["rain"], rain, atol=1e-6)
    again = analyze(background, table, fit.covariance, fit.observation_error, **fit.options)
    np.testing.assert_allclose(again.analysis["rain"], rain, atol=1e-4)


def test_the_drift_is_a_regression_on_the_background():
    table, still = gauges(2 * RADAR + 1, noise=0.2), model(sigma=0)
    result = analyze(RADAR, table, still, trend="background", bounds=(0, None))
    line = np.polyfit(result.observations["background"], table["value"], 1)
    np.testing.assert_allclose(result.analysis["rain"], np.polyval(line, RADAR), atol=1e-8)
    flat = analyze(DRY, table, still, trend="background").analysis["rain"]
    np.testing.assert_allclose(flat, table["value"].mean())


def test_rain_is_known_by_its_name_or_by_its_zeros():
    few = {"count": 8}
    assert chosen(RADAR + 1, gauges(RADAR + 1, **few)) == {"bounds": (0, np.inf)}
    assert chosen(RADAR.rename("c"), gauges(RADAR, **few)) == {"bounds": (0, np.inf)}
    assert chosen(RADAR.rename("c") + 1, gauges(RADAR + 1, **few)) == {}
    assert chosen(RADAR - 1, gauges(RADAR, **few)) == {}
    ice = RADAR.clip(max=1).rename("siconc").assign_attrs(units="1")
    assert chosen(ice, gauges(ice, noise=0, **few)) == {"bounds": (0, 1)}


def test_what_the_user_set_stays():
    table = gauges(2 * RADAR)
    assert chosen(RADAR, table, bounds=(None, 50), transform="log", trend="constant") == {}
    assert chosen(RADAR, table, transform=False, trend=False) == {"bounds": (0, np.inf)}
    assert "transform" not in chosen(RADAR, table, 0.2)
    assert "transform" not in chosen(RADAR, table.assign(error=0.2))


def test_a_slope_from_drizzle_is_not_carried_to_a_storm():
    table, storm = gauges(20 * RADAR), RADAR.copy()
    storm[0, 0] = 100
    assert chosen(RADAR, table)["trend"] == "background" and "trend" not in chosen(storm, table)


@pytest.mark.parametrize("output", [None, "a.zarr"])
def test_dry_and_empty_hours_keep_their_background(tmp_path, output):
    times = pd.date_range("2024-06-01", periods=4, freq="h", name="time")
    series = xr.concat([RADAR, DRY, RADAR, RADAR], times)
    tables = [gauges(2 * RADAR), gauges(DRY), gauges(2 * RADAR, 4)]
    table = pd.concat(each.assign(time=time) for each, time in zip(tables, times, strict=False))
    with pytest.warns(varoi.InputWarning, match="03:00:00: no report can be used|fit|fix"):
        result = varoi.analyze(series, table, error=True, output=output and tmp_path / output)
    rain = result.analysis["rain"]
    np.testing.assert_allclose(rain[1::2], series[1::2], atol=1e-12)
    assert rain[0].sum() > 1.7 * RADAR.sum()
    assert RADAR.sum() < rain[2].sum() < 1.2 * RADAR.sum()  # four gauges bear no drift
    result.to_netcdf(tmp_path / "b.nc")
    stored = tomllib.loads(xr.load_dataset(tmp_path / "b.nc").varoi_settings)
    assert not {"covariance", "bounds", "transform", "trend"} & set(stored)  # the hours differ


def test_a_dry_series_has_no_model_and_no_error_estimate():
    series = DRY.expand_dims(time=pd.date_range("2024-06-01", periods=2, freq="h"))
    table = pd.concat(gauges(DRY).assign(time=time) for time in series["time"].values)
    with pytest.warns(varoi.InputWarning, match="is its background"):
        result = varoi.analyze(series, table, error=True)
    assert not result.analysis["rain"].any() and result.error["rain"].isnull().all()
    assert set(result.observations["status"]) == {"nothing to fit"} and "fitted" not in str(result)


def test_one_wet_gauge_that_fails_the_checks_leaves_the_background(tmp_path):
    table = gauges(DRY, 120).drop_duplicates()
    table.loc[0, "value"] = 2
    with pytest.warns(varoi.InputWarning, match="that pass the checks equal the background"):
        result = varoi.analyze(DRY, table, qc=True, output=tmp_path / "a.nc")
    assert result.analysis["rain"].max() == 0
    assert "covariance" not in xr.load_dataset(tmp_path / "a.nc").varoi_settings


def test_a_dry_variable_does_not_stop_another_and_a_cycle_waits_for_its_fit():
    both = xr.Dataset({"rain": DRY, "t": DRY.drop_attrs() + 280})
    table = gauges(DRY).rename(columns={"value": "rain"}).assign(t=lambda t: 281 + np.sin(t["lat"]))
    with pytest.warns(varoi.InputWarning, match="analysis of rain is its background"):
        together = varoi.analyze(both, table).analysis
        first, second = varoi.cycle(DRY, [gauges(DRY), gauges(DRY + 2)], None, growth=0.1)
    xr.testing.assert_allclose(together["t"], varoi.analyze(both[["t"]], table).analysis["t"])
    assert together["rain"].max() == first.analysis["rain"].max() == 0
    assert second.analysis["rain"].mean() == pytest.approx(2, abs=0.2)
    with pytest.raises(varoi.InputError, match="a fit needs 10"):
        varoi.analyze(both[["t"]], reports(45, 5, 281))


def test_the_case_beats_the_radar_in_gothenburgs_wettest_hour(data, monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "cases")
    hour = str(pd.read_csv(data / "rain/openmrg_gauges.csv").groupby("time")["rain"].sum().idxmax())
    found = importlib.import_module("rain").gothenburg(hour, hour)
    assert found.loc["varoi", "RMSE"] < found.loc["radar", "RMSE"] and found["least"].min() >= 0
