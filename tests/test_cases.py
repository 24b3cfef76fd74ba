"""The cases run, and show what the docs say that they show."""

import importlib
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from samples import model

import varoi
from varoi.cli.main import run

CASES = Path(__file__).parents[1] / "cases"


def test_surface_2018(data, tmp_path, capsys):
    assert run(["analyze", str(CASES / "surface_2018.toml"), "-o", str(tmp_path / "a.nc")]) == 0
    printed = capsys.readouterr().out
    assert "1,471 used" in printed and "O−B mean +0.204, RMS 2.42 K" in printed


@pytest.fixture
def case(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(CASES)
    return lambda name: importlib.import_module(name).main(tmp_path)


def test_bobs_grid_relative_winds_have_the_known_innovations(data):
    time, folder = "1991-08-19 12:00:00", data / "bob_1991"
    soundings = pd.read_csv(folder / "bob_raobs_mandatory.csv").query(
        "time == @time and level == 500"
    )
    forecast = xr.load_dataset(folder / "bob_forecast.nc").sel(time=time).drop_vars(["u", "v"])
    columns = {"u_grid": "u", "v_grid": "v"}
    table = varoi.analyze(
        forecast, soundings, model(), observation_error=1, columns=columns
    ).observations
    found = table.groupby("variable", sort=False)["innovation"].agg(
        lambda d: np.sqrt((d**2).mean())
    )
    np.testing.assert_allclose(found, [14.9, 1.04, 3.50, 2.52], rtol=0.005)


def test_bob_1991(data, case):
    height = case("bob_1991").loc["z"]
    assert height["coupled"] < 0.9 * height["uncoupled"] < 0.9 * height["background"]


@pytest.mark.slow
def test_global_2008(data, case):
    errors = case("global_2008")
    assert errors.loc[("z", 500), "climatology"] == pytest.approx(105, abs=1)
    assert (errors["analysis"] < 0.75 * errors["climatology"]).all()


@pytest.mark.slow
def test_storm(case):
    errors = case("storm").loc[["u", "v", "qr"]]
    assert (errors["Analysis"] < 0.2 * errors["Background"]).all()


def test_correlation_patterns(case):
    slope, cross = np.exp(-0.5), np.exp(-1)
    expected = [[1, slope, slope], [slope, 1, cross], [slope, cross, 1]]
    np.testing.assert_allclose(case("correlation_patterns"), expected, atol=1e-6)


@pytest.mark.slow
def test_oi_against_3dvar(data, case):
    differences = case("oi_against_3dvar")["max_difference"]
    assert differences[["observation-space", "model-space", "direct"]].max() < 1e-4
    assert differences["local(count=8)"] > differences["local"] > 0.1


def test_cluster_and_lone_station(case):
    share = case("cluster_and_lone_station")
    assert 0.4 < share["OI"] < 0.5 and share["Barnes"] < 0.15


def test_us_tmax(data, case):
    errors = case("us_tmax")
    assert errors["OI, stations with gaps"] < 0.4 * errors["climatology"]
    assert errors["OI, complete stations"] < 0.4 * errors["climatology"]


def test_cycle(case):
    last = case("cycle").iloc[-5:].mean()
    assert last["analysis error"] < last["background error"] < 0.75 * last["free run"]


def test_doppler_sweep(data, case):
    errors = case("doppler_sweep")
    assert errors["analysis"] < 0.2 * errors["calm"]


@pytest.mark.parametrize(
    ("name", "variable", "used", "mean", "rms"),
    [
        ("surface_2018_original", "t2m", 1471, 0.20, 2.42),
        ("global_2008_original", "z", 417, 20.7 * 9.80665, 105 * 9.80665),
        ("argo_2016", "TEMP", 32436, 0.36, 2.11),
    ],
)
@pytest.mark.slow
def test_original_files(data, tmp_path, name, variable, used, mean, rms):
    outputs = ["-o", str(tmp_path / "a.nc"), "--table", str(tmp_path / "a.csv")]
    assert run(["analyze", str(CASES / f"{name}.toml"), *outputs]) == 0
    table = pd.read_csv(tmp_path / "a.csv").query("variable == @variable and status == 'used'")
    assert len(table) == pytest.approx(used, abs=3)
    assert table["innovation"].mean() == pytest.approx(mean, abs=0.01 * rms)
    assert (table["innovation"] ** 2).mean() ** 0.5 == pytest.approx(rms, rel=0.015)


@pytest.mark.slow
def test_surface_2018_with_nothing_set_by_hand(data):
    stations = pd.read_csv(data / "surface_2018/synop_2018112012.csv").dropna(
        subset="airTemperatureAt2M"
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", varoi.InputWarning)  # a fold may leave a parameter loose
        table = varoi.cross_validate(
            data / "surface_2018/t2m_regular.nc", stations, folds=np.arange(1471) % 10
        )
    scores = varoi.scores(table).loc["t2m"]
    assert scores["count"] == 1471 and scores["rmse"] <= 1.60 and 0.93 < scores["coverage"] < 0.97


@pytest.mark.slow
def test_bob_1991_qc(data, case):
    outcome = case("bob_1991_qc")
    assert outcome["known gross errors rejected"] == 3 and outcome["other values rejected, %"] < 2
    assert outcome["twin: gross errors caught, %"] > 85 and outcome["twin: false alarms, %"] < 0.2


@pytest.mark.slow
def test_argo_2016_barrier(data, case):
    reach = case("argo_2016_barrier")["Caribbean increment"]
    assert reach["Diffusion"] < 1e-9 and reach["Matern"] > 0.05


def test_ensemble_hybrid(data, case):
    errors = case("ensemble_hybrid")
    assert (errors["hybrid"] < errors["background"]).all()


def test_a_chosen_model_leaves_the_far_side_of_the_world_alone(data):
    files = data / "surface_2018/t2m_regular.nc", data / "surface_2018/synop_2018112012.csv"
    with pytest.warns(varoi.InputWarning):
        increment = varoi.analyze(*files).increment["t2m"]
    assert 3 < abs(increment).max() < 15
    assert abs(increment.where(increment["lat"] <= 0)).max() < 0.5


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::varoi.InputWarning")
class TestWithNothingSet:
    def test_rain(self, data, case):
        scores = importlib.import_module("rain").germany(None)
        assert scores.loc["varoi", "RMSE"] <= 0.334 and scores.loc["varoi", "least"] >= 0

    def test_pm10_2005(self, data, case):
        errors = case("pm10_2005")["rmse"]
        assert errors["published"] == pytest.approx(6.05, abs=0.02)
        assert errors["fitted"] <= errors["published"]

    def test_sst_alboran_2017(self, data, case):
        assert case("sst_alboran_2017")["RMS error, °C"] <= 0.25

    def test_altimetry_med_2014(self, data, case):
        errors = case("altimetry_med_2014")
        assert errors.drop("time ignored").max() <= 3.05 < errors["time ignored"]
