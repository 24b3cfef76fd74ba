"""A background in many files."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import varoi
from varoi.background import combining
from varoi.background.opening import source_files

B = varoi.Covariance(1, varoi.GaspariCohn(length_km=100))
TIMES = pd.date_range("2021-01-01", periods=3)
REPORTS = pd.DataFrame({"lat": 50.0, "lon": 4.0, "time": TIMES, "t": 5.0, "q": 2.0})


@pytest.fixture
def whole():
    values = np.arange(12.0).reshape(3, 2, 2)
    dims, axes = ("time", "lat", "lon"), {"time": TIMES, "lat": [50.0, 51], "lon": [4.0, 5]}
    return xr.Dataset({"t": (dims, values), "q": (dims, -values)}, axes)


def analysed(background):
    return varoi.analyze(background, REPORTS, B, observation_error=1)


@pytest.mark.parametrize("lazy", [True, False])
@pytest.mark.parametrize("scalar", [True, False])
def test_a_file_for_each_variable_and_time(whole, tmp_path, monkeypatch, lazy, scalar):
    monkeypatch.setattr(combining, "find_spec", lambda _: lazy)
    for name, height in (("t", 2), ("q", 10)):
        for k in range(3):
            part = whole[[name]].isel(time=k if scalar else [k]).assign_coords(height=height)
            packing = {"dtype": "i2", "scale_factor": 0.5**k, "_FillValue": -999}
            part.to_netcdf(tmp_path / f"{name}{-k % 3}.nc", encoding={name: packing})
    result = analysed(str(tmp_path / "*.nc"))
    xr.testing.assert_allclose(result.analysis, analysed(whole).analysis)
    with pytest.raises(varoi.InputError, match="is an input"):
        result.to_netcdf(tmp_path / "q2.nc")


def test_members_and_times_each_counted_from_their_own_start(whole, tmp_path):
    for member in (1, 2):
        for k in range(3):
            time = ("time", [0.0], {"units": f"months since 2021-01-0{k + 1}"})
            part = whole.isel(time=[k]).assign_coords(time=time, member=member)
            part.to_netcdf(tmp_path / f"{member}{k}.nc")
    result = analysed(sorted(tmp_path.iterdir()))
    np.testing.assert_allclose(result.analysis["t"].sel(member=2), analysed(whole).analysis["t"])


@pytest.mark.parametrize(
    ("other", "words"),
    [
        (lambda d: d[["t"]].isel(time=[1, 2]), "overlap"),
        (lambda d: d[["t"]].isel(time=[0, 1]), "overlap"),
        (lambda d: d[["t"]].isel(time=[2]).assign_coords(lon=[4.0, 5.01]), "different grids"),
        (lambda d: d[["q"]].isel(time=[0, 1], lon=[0]), "different grids"),
        (lambda d: d[["q"]].isel(time=[1, 2]), "differ in time"),
        (lambda d: d["t"].isel(time=[2]).assign_attrs(units="K"), "convert one"),
    ],
)
def test_files_that_do_not_fit_are_refused(whole, tmp_path, other, words):
    whole[["t"]].isel(time=[0, 1]).to_netcdf(tmp_path / "a.nc")
    other(whole).to_netcdf(tmp_path / "b.nc")
    with pytest.raises(varoi.InputError, match=words):
        analysed(tmp_path / "?.nc")


def test_every_file_of_open_mfdataset_is_an_input(whole, tmp_path):
    paths = [tmp_path / f"{k}.nc" for k in range(3)]
    for k, path in enumerate(paths):
        whole.isel(time=[k]).to_netcdf(path)
    with xr.open_mfdataset(paths) as dataset:
        assert source_files(dataset["t"] + 1) == source_files(dataset) == paths
