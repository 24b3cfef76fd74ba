"""The paths in case files and in stored settings."""

import tomllib

import pytest
import xarray as xr
from samples import model, network, region

import varoi
from varoi.cli.main import run

pytestmark = pytest.mark.filterwarnings("ignore::varoi.InputWarning")  # of fits to noise
CASE = """version = 1
background = "${INPUTS}/field.nc"
observations = ["$INPUTS/reports*.csv"]
land_fraction = "${INPUTS}/land.nc"
trend = { slope = { file = "${INPUTS}/land.nc", variable = "land" } }
observation_error = 1
covariance = { sigma = 1, horizontal = { length_km = 100 } }
"""


@pytest.fixture
def inputs(tmp_path):
    (folder := tmp_path / "project/hidden").mkdir(parents=True)
    region().to_netcdf(folder / "field.nc")
    (region(name="land") + region().lon / 10).rename("land").to_netcdf(folder / "land.nc")
    network(region(), 30).to_csv(folder / "reports1.csv", index=False)
    return folder


def test_a_fitted_case_moves_with_its_folder(inputs, tmp_path, monkeypatch):
    monkeypatch.chdir(inputs)
    fitted = varoi.fit("field.nc", ["reports*.csv"], model(), land_fraction="land.nc")
    fitted.to_toml("../fit.toml")
    monkeypatch.chdir(tmp_path)
    case = inputs.parent.rename(tmp_path / "moved") / "fit.toml"
    assert tomllib.loads(case.read_text())["land_fraction"] == "hidden/land.nc"
    assert run(["analyze", str(case), "-o", "a.nc"]) == 0


@pytest.mark.parametrize("absolute", [True, False])
def test_variables_are_stored_as_written(inputs, tmp_path, monkeypatch, absolute):
    monkeypatch.setenv("INPUTS", str(inputs) if absolute else inputs.name)
    monkeypatch.chdir(tmp_path)
    (case := inputs.parent / "case.toml").write_text(CASE)
    assert run(["fit", str(case), "-o", "fit.toml"]) == 0
    assert run(["analyze", "fit.toml", "-o", "a.nc"]) == 0
    for text in ((tmp_path / "fit.toml").read_text(), xr.load_dataset("a.nc").varoi_settings):
        assert text.count("INPUTS") == 4 and "hidden" not in text


def test_an_unset_variable_is_named(inputs, monkeypatch, capsys):
    monkeypatch.delenv("INPUTS", raising=False)
    (case := inputs / "case.toml").write_text(CASE)
    assert run(["analyze", str(case)]) == 2
    assert "variable INPUTS" in capsys.readouterr().err
