"""Levels, masks, times and kinds of file, in combination."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from samples import analyze, model, region, reports
from test_model_levels import AXES, FLAT, FULL, HILL, STRETCHED, hybrid
from test_model_levels import model as on_levels

import varoi
from varoi.cli.main import run

TIMES = pd.date_range("2021-01-01", periods=2)
Q = {"q": model()}


def beside(name, dims, values, **attrs):
    field = hybrid()["q"].values
    column = np.array(values)[:, None, None] + 10 * HILL
    return xr.Dataset({"q": (FULL, field), name: (dims, column, attrs)}, AXES)


def roms():
    names = {"v_C": "Cs_r", "v_eta": "zeta", "v_depth": "h", "v_depth_c": "hc", "lev": "s_rho"}
    dataset = on_levels("", STRETCHED).drop_vars("v_s").rename(names).assign(Vtransform=2)
    return dataset.assign_coords(s_rho=STRETCHED["s"][1])


LEVELS = {
    "hybrid": (hybrid(), {"pressure": 500.0}),
    "roms": (roms(), {"depth": 40.0}),
    "icon": (beside("pfull", FULL, [2e4, 5e4, 9e4], units="Pa"), {"pressure": 4e4}),
    "marked": (
        beside("pfull", FULL, [2e4, 5e4, 9e4], units="Pa", standard_name="air_pressure"),
        {"pressure": 4e4},
    ),
    "mpas": (beside("zgrid", ("levp1", *FLAT), [0, 1e2, 3e2, 9e2], units="m"), {"height": 333.0}),
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("kind", LEVELS)
@pytest.mark.parametrize("output", [None, "out.nc", "out.zarr"])
def test_an_analysis_on_model_levels_is_the_next_background(kind, output):
    dataset, level = LEVELS[kind]
    varying = [name for name, array in dataset.items() if array.ndim > 1 and name != "h"]
    for k, time in enumerate(TIMES):
        dataset.assign({n: dataset[n].expand_dims(time=[time]) for n in varying}).to_netcdf(
            f"{k}.nc"
        )
    points = reports([41, 41], 1, 5.0, time=TIMES, **level)
    first = analyze(["1.nc", "0.nc"], points, Q, mask=HILL < 1, error=True, output=output)
    assert (first.increment["q"][..., -1, -1] == 0).all()
    for again in (first.analysis, output) if output != "out.zarr" else (output,):
        if again is not None:
            second = analyze(again, points, Q).observations
            np.testing.assert_allclose(second["background"], first.observations["analysis"])
            assert (second["status"] == "used").all()


def test_a_streamed_choice_of_time_keeps_its_dimension():
    background = region().expand_dims(time=TIMES, member=[1, 2])
    given = background, reports(45, 5, 2.0)
    result = analyze(*given, time="2021-01-02", output="out.nc")
    analyze(*given, time="2021-01-02").to_netcdf("memory.nc")
    found, expected = (xr.load_dataset(name) for name in ("out.nc", "memory.nc"))
    xr.testing.assert_equal(found, expected)
    assert found["t"].dims == background.dims and "time" not in result.analysis.dims


def test_slices_whose_axis_is_zero_throughout_are_labelled_by_time():
    background = region().expand_dims(time_counter=[0.0, 0.0])
    background = background.assign_coords(time_centered=("time_counter", TIMES))
    result = analyze(background, reports([45, 45], 5, [2.0, 4.0], time=TIMES))
    assert list(result.slices) == list(TIMES.values)


def test_a_cycle_forgets_an_undecoded_time():
    background = region().expand_dims(time=[3.0])
    background["time"].attrs["units"] = "months since 2000-01-01"
    tables = [reports(45, 5, time="2021-01-01")] * 2
    *_, last = varoi.cycle(background, tables, model(), growth=0, observation_error=1)
    assert last.analysis["t"].max() == pytest.approx(2 / 3)


def test_zarr_stores_are_joined():
    for k, time in enumerate(TIMES):
        region(value=k).expand_dims(time=[time]).to_zarr(f"{k}.zarr", consolidated=False)
    found = analyze(["1.zarr", "0.zarr"], reports([45, 45], 5, time=TIMES)).observations
    assert found["background"].tolist() == [0, 1]


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
def test_a_mask_may_be_a_coordinate_or_a_geotiff():
    pytest.importorskip("rioxarray")
    east = (region() + region()["lon"] > 4).astype(float)
    analyze(east.rename("sea"), reports(45, 8, 1.0), output="sea.tif")
    with xr.open_dataarray("sea.tif", engine="rasterio") as bands:
        bands[0].assign_attrs(long_name="sea").rio.to_raster("mask.tif")
    for mask in ("sea", "mask.tif"):
        result = analyze(region().assign_coords(sea=east), reports(45, 6), mask=mask)
        np.testing.assert_array_equal(result.increment["t"] > 0, east)


def test_the_command_line_ignores_a_mask_and_writes_a_geotiff():
    rasterio = pytest.importorskip("rasterio")
    sea = region(name="sst").to_dataset().assign(mask_rho=(region() + region()["lon"] > 4) * 1)
    sea.to_netcdf("in.nc")
    reports(45, 2, 2.0, variable="sst").to_csv("in.csv", index=False)
    with open("case.toml", "w") as case:
        case.write('version = 1\nbackground = "in.nc"\nobservations = "in.csv"\nmask = false')
    flags = "--sigma 1 --length-km 200 --observation-error 1 -o a.tif"
    for words in ("in.nc in.csv --no-mask", "case.toml"):
        assert run(f"analyze {words} {flags}".split()) == 0
        with rasterio.open("a.tif") as raster:
            assert next(raster.sample([(2, 45)]))[0] == pytest.approx(1)


def test_a_comparison_spares_the_files_that_it_scores_with():
    region().to_netcdf("truth.nc")
    reports(44, 4).to_csv("held.csv", index=False)
    scoring = {"truth": "truth.nc", "withheld": "held.csv", "methods": "2a"}
    found = varoi.compare(region(), reports(45, 5), model(), observation_error=1, **scoring)
    with pytest.raises(varoi.InputError, match="an input"):
        found.exact.to_netcdf("truth.nc")
    with pytest.raises(varoi.InputError, match="an input"):
        found.exact.write_observations("held.csv")


def test_the_account_names_the_variables_that_an_unused_column_might_hold():
    background, table = region().to_dataset().assign(q=region()), reports(45, 5)
    table = table.rename(columns={"value": "t"})
    assert "no reports" not in varoi.describe(background, table).facts
    assert "of q;" in varoi.describe(background, table.assign(damp=1.0)).facts["no reports"]
