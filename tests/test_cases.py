"""The cases run, and show what the docs say that they show."""

import importlib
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


def test_global_2008(data, case):
    errors = case("global_2008")
    assert errors.loc[("z", 500), "climatology"] == pytest.approx(105, abs=1)
    assert (errors["analysis"] < 0.75 * errors["climatology"]).all()


def test_storm(case):
    errors = case("storm").loc[["u", "v", "qr"]]
    assert (errors["Analysis"] < 0.2 * errors["Background"]).all()


def test_correlation_patterns(case):
    slope, cross = np.exp(-0.5), np.exp(-1)
    expected = [[1, slope, slope], [slope, 1, cross], [slope, cross, 1]]
    np.testing.assert_allclose(case("correlation_patterns"), expected, atol=1e-6)
