"""One slice, many, and a streamed run all give the same kind of result."""

import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from samples import LAMBERT, analyze, model, network, projected, region, reports

import varoi

TIMES = pd.date_range("2020-01-01", periods=3, freq="6h")
BACKGROUND = region(units="K").expand_dims(time=TIMES)
POINTS = pd.concat([network(region(), 20 + k, k).assign(time=t) for k, t in enumerate(TIMES)])


@pytest.mark.parametrize("name", ["out.zarr", "out.nc"])
def test_a_streamed_run_has_all_that_one_in_memory_has(tmp_path, name):
    given = BACKGROUND, POINTS, model(sigma=3.0)
    kept = analyze(*given, trend="constant", error=True)
    streamed = analyze(*given, trend="constant", error=True, output=tmp_path / name)
    single = analyze(*given, trend="constant", error=True, time=TIMES[1], window="1h")
    assert type(kept) is type(streamed) is type(single) is varoi.Result and single.slices == {}
    assert streamed.background_error["t"].chunks and list(streamed.slices) == list(kept.slices)
    np.testing.assert_allclose(streamed.background_error["t"], np.full(BACKGROUND.shape, 3))
    middle = TIMES.to_numpy()[1]
    for ours, theirs in ((streamed, kept), (streamed.slices[middle], kept.slices[middle])):
        for part in ("analysis", "increment", "error", "background_error"):
            xr.testing.assert_allclose(getattr(ours, part), getattr(theirs, part))
        pd.testing.assert_frame_equal(ours.coefficients, theirs.coefficients)
        pd.testing.assert_frame_equal(ours.observations, theirs.observations, check_dtype=False)
        assert ours.covariance is theirs.covariance and repr(ours) == repr(theirs)
    xr.testing.assert_allclose(streamed.slices[middle].analysis, single.analysis)
    streamed.write_observations(tmp_path / "table.csv")
    assert len(pd.read_csv(tmp_path / "table.csv")) == len(POINTS)
    titles = [axes.get_title() for axes in streamed.plot(path=tmp_path / "a.png").axes]
    assert "Innovations at 22 reports" in titles
    streamed.slices[middle].to_netcdf(tmp_path / "one.nc")
    np.testing.assert_allclose(xr.load_dataset(tmp_path / "one.nc")["t"], single.analysis["t"])
    with pytest.raises(varoi.InputError):
        streamed.to_netcdf(tmp_path / name)


@pytest.mark.filterwarnings("ignore::varoi.InputWarning")
def test_a_streamed_run_keeps_each_slices_fitted_model(tmp_path):
    kept = varoi.analyze(BACKGROUND, POINTS)
    streamed = varoi.analyze(BACKGROUND, POINTS, output=tmp_path / "a.zarr")
    for label, one in kept.slices.items():
        assert repr(streamed.slices[label].covariance) == repr(one.covariance)
    xr.testing.assert_allclose(streamed.background_error, kept.background_error)


def test_many_slices_pass_between_processes():
    result = analyze(BACKGROUND, POINTS, error=True)
    copy = pickle.loads(pickle.dumps(result))
    xr.testing.assert_identical(copy.background_error, result.background_error)
    assert repr(copy) == repr(result)


def test_a_changed_analysis_is_what_is_written(tmp_path):
    result = analyze(region(), reports(45, 5))
    result.analysis = result.analysis.clip(max=0.25)
    result.to_netcdf(tmp_path / "a.nc")
    assert xr.load_dataset(tmp_path / "a.nc")["t"].max() == 0.25


def test_the_summary_for_notebooks_keeps_names_as_text():
    page = analyze(region(name="<b>"), reports([45, 80], 5))._repr_html_()
    assert "1 used of 2 (set aside: 1 outside the grid)" in page
    assert "&lt;b&gt;" in page and "<b>" not in page


@pytest.mark.parametrize("name", ["out.zarr", "out.nc"])
def test_a_streamed_run_keeps_the_grid_mapping(tmp_path, name):
    field = projected(LAMBERT, np.arange(-3, 4) * 5e4, np.arange(-2, 3) * 5e4)
    members = field.expand_dims(member=[0, 1])
    result = analyze(members, reports(45, -100), error=True, output=tmp_path / name)
    result.slices[1].to_netcdf(tmp_path / "one.nc")
    parts = result.analysis, result.increment, result.error, result.slices[1].analysis
    for dataset in (*parts, xr.load_dataset(tmp_path / "one.nc")):
        mapping = dataset[dataset["t"].attrs["grid_mapping"]]
        assert mapping.attrs["grid_mapping_name"] == "lambert_conformal_conic"


def test_a_streamed_file_describes_its_coordinates(tmp_path):
    analyze(BACKGROUND, POINTS, output=tmp_path / "out.nc")
    written = xr.load_dataset(tmp_path / "out.nc")
    assert written["lat"].attrs["units"] == "degrees_north" and not BACKGROUND["lat"].attrs
