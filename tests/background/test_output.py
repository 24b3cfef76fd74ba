"""What an output keeps of the variables that attributes name."""

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from samples import analyze, model, region, reports
from test_layouts import cf_errors


def meshed():
    """Two times on a mesh of a triangle and a square, on one sigma level."""
    sigma = {"standard_name": "atmosphere_sigma_coordinate"}
    about = {"units": "K", "mesh": "mesh", "location": "node", "cell_measures": "area: area"}
    mesh = {"cf_role": "mesh_topology", "node_coordinates": "lon lat"}
    corners = {"cf_role": "face_node_connectivity", "start_index": 1, "_FillValue": np.int32(-9)}
    return xr.Dataset(
        {
            "t": (("time", "lev", "node"), np.full((2, 1, 5), 280.0), about),
            "mesh": ((), 0, mesh | {"face_node_connectivity": "faces"}),
            "faces": (("face", "corner"), np.int32([[1, 2, 5, -9], [2, 3, 4, 5]]), corners),
            "period": (("time", "two"), [[-0.5, 0.5], [0.5, 1.5]]),
            "ps": (("time", "node"), 1e5 + np.arange(10.0).reshape(2, 5), {"units": "Pa"}),
            "ptop": ((), 0.0, {"units": "Pa"}),
        },
        {
            "lat": ("node", [50.0, 50, 52, 52, 51]),
            "lon": ("node", [0.0, 2, 2, 0, 1]),
            "time": ("time", [0.0, 1], {"units": "days since 2000-01-01", "bounds": "period"}),
            "lev": ("lev", [0.995], sigma | {"formula_terms": "sigma: lev ps: ps ptop: ptop"}),
        },
    )


@pytest.mark.parametrize("streamed", [False, True])
def test_named_variables_are_carried_over_unchanged(tmp_path, streamed):
    meshed().to_netcdf(tmp_path / "in.nc")
    points, out = (
        reports([51, 51], 1, 281.0, time=["2000-01-01", "2000-01-02"]),
        tmp_path / "out.nc",
    )
    result = analyze(tmp_path / "in.nc", points, {"t": model()}, output=out if streamed else None)
    if not streamed:
        result.to_netcdf(out)
    with netCDF4.Dataset(tmp_path / "in.nc") as given, netCDF4.Dataset(out) as written:
        for name in ("faces", "period", "ps", "ptop"):
            assert written[name].dimensions == given[name].dimensions
            assert written[name].dtype == given[name].dtype
            assert written[name][...].tolist() == given[name][...].tolist()
        assert written["faces"].start_index == 1 and written["faces"].getncattr("_FillValue") == -9
        assert written["t_increment"].mesh == "mesh"
        assert "cell_measures" not in written["t"].ncattrs()


def test_a_measure_in_another_file_stays_external(tmp_path):
    background = region(cell_measures="area: areacella").to_dataset()
    background.attrs["external_variables"] = "areacella"
    analyze(background, reports(45, 5)).to_netcdf(tmp_path / "a.nc")
    written = xr.load_dataset(tmp_path / "a.nc")
    assert written["t"].cell_measures == "area: areacella"
    assert written.external_variables == "areacella"


@pytest.mark.filterwarnings("ignore:::compliance_checker")
def test_a_real_mesh_keeps_its_connectivity(data, tmp_path):
    given = xr.load_dataset(path := data / "layouts/data_C4.nc")
    point = reports(given["latitude"][:9], given["longitude"][:9], given["sample_data"][:9] + 0.1)
    analyze(path, point, {"sample_data": model()}).to_netcdf(tmp_path / "a.nc")
    written = xr.load_dataset(tmp_path / "a.nc")
    for name in ("face_nodes", "node_lat", "topology"):
        assert written[name].variable.identical(given[name].variable)
        assert written[name].dtype == given[name].dtype
    assert set(cf_errors(tmp_path / "a.nc")) <= set(cf_errors(path))


def test_a_parquet_table_is_read_again(tmp_path):
    first = analyze(region(), reports([45, 46], 5, [1.0, 2], station=["01001", None]))
    first.write_observations(path := tmp_path / "a.parquet")
    assert pd.read_parquet(path)["varoi_format_version"].tolist() == [1, 1]
    again = analyze(region(), path)
    assert again.observations["station"][0] == "01001"
    xr.testing.assert_allclose(again.analysis, first.analysis)
