"""Reports in netCDF files and Datasets. Real files are checked against netCDF4 itself."""

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import varoi
from varoi.formats.netcdf import open_netcdf
from varoi.observations.datasets import tables_of

PROFILE = ("N_PROF", "N_LEVELS")
NORTH, EAST = {"units": "degrees_north"}, {"units": "degrees_east"}
DAYS = pd.date_range("2024-01-01", periods=3)


def table_of(source, name):
    if isinstance(source, xr.Dataset):
        return tables_of(source, lambda _: [name])[0]
    with open_netcdf(source) as dataset:
        return table_of(dataset, name)


def analysed(reports, name, value, **attrs):
    coords = {"lat": np.arange(-90.0, 91, 10), "lon": np.arange(0.0, 360, 10)}
    background = xr.DataArray(np.full((19, 36), value), coords, name=name, attrs=attrs)
    B = varoi.Covariance(1.0, varoi.GaspariCohn(length_km=100))
    return varoi.analyze(background, reports, B, observation_error=1.0).observations


def test_a_wider_variable_does_not_repeat_reports():
    track = xr.Dataset(
        {
            "lat": ("n", [43.0, 45, 47]),
            "lon": ("n", [2.0, 5, 8]),
            "h": ("n", [0.1, 0.2, -0.1]),
            "range_20hz": (("n", "fast"), np.ones((3, 20))),
        }
    )
    assert analysed(track, "h", 0.0)["value"].tolist() == [0.1, 0.2, -0.1]


def test_each_shape_gets_a_table():
    both = xr.Dataset({"lat": ("n", [1.0, 2]), "a": ("n", [3.0, 4]), "b": (("n", "z"), np.eye(2))})
    flat, deep = tables_of(both, lambda _: ["a", "b"])
    assert flat.frame.to_dict("list") == {"lat": [1, 2], "a": [3, 4]}
    assert deep.frame.to_dict("list") == {"lat": [1, 1, 2, 2], "b": [1, 0, 0, 1]}


def test_the_values_own_coordinates_win():
    mooring = xr.Dataset(
        {
            "deployed_lat": ((), 1.0, NORTH | {"standard_name": "latitude"}),
            "gps_lat": ("n", [2.0, 3, 4], NORTH),
            "sent": ("n", DAYS),
            "measured": ("n", DAYS),
            "t": ("n", [5.0, 6, 7], {"coordinates": "gps_lat measured"}),
        }
    )
    assert table_of(mooring, "t").roles == {"lat": "gps_lat", "time": "measured"}


def test_positions_on_parallel_dimensions():
    drifter = xr.Dataset(
        {"TEMP": (("TIME", "DEPTH"), np.eye(3)), "POSITION_QC": ("POSITION", [1, 4, 1])},
        {"TIME": DAYS, "LATITUDE": [5.0, 5, 7], "LONGITUDE": [1.0, 2, 3]},
    )
    frame = table_of(drifter, "TEMP").frame
    assert frame["LONGITUDE"].tolist() == [1, 1, 1, 2, 2, 2, 3, 3, 3]
    assert frame["POSITION_QC"].tolist() == [1, 1, 1, 4, 4, 4, 1, 1, 1]


def test_characters_are_joined_and_padding_is_left_out():
    casts = xr.Dataset(
        {
            "name": (("N_PROF", "letters"), np.array([[b"a", b" "], [b"b", b"c"]])),
            "z": (PROFILE, [[1, 2], [1, np.nan]], {"standard_name": "depth", "units": "m"}),
            "t": (PROFILE, [[5, np.nan], [7, np.nan]]),
        }
    )
    table = table_of(casts, "t")
    assert table.frame["name"].tolist() == ["a", "a", "bc"]
    assert table.where(2) == "the cell at N_PROF 1, N_LEVELS 0"


@settings(derandomize=True, max_examples=25, deadline=None)
@given(st.lists(st.tuples(st.integers(0, 3), st.booleans()), max_size=5))
def test_ragged_variables_with_samples_of_their_own(casts):
    casts = [(2, True), *casts]
    depths = [(k, 10.0 * k + level, has) for k, (n, has) in enumerate(casts) for level in range(n)]
    expected = [(k, z) for k, z, has in depths if has]
    ragged = xr.Dataset(
        {
            "lat": ("cast", np.arange(len(casts))),
            "z_count": ("cast", [n for n, _ in casts], {"sample_dimension": "z_obs"}),
            "s_count": ("cast", [n * has for n, has in casts], {"sample_dimension": "s_obs"}),
            "z": ("z_obs", [z for _, z, _ in depths]),
            "s": ("s_obs", np.ones(len(expected))),
        }
    )
    frame = table_of(ragged, "s").frame
    assert list(zip(frame["lat"], frame["z"], strict=True)) == expected


@pytest.mark.parametrize("by_parameter", [False, True])
def test_adjusted_values_follow_each_profiles_mode(by_parameter):
    modes = {"DATA_MODE": ("N_PROF", [b"D", b"R"])}
    if by_parameter:
        modes = {
            "DATA_MODE": ("N_PROF", [b"D", b"D"]),
            "STATION_PARAMETERS": (("N_PROF", "N_PARAM"), [[b"PRES", b"PSAL"], [b"PSAL", b"PRES"]]),
            "PARAMETER_DATA_MODE": (("N_PROF", "N_PARAM"), [[b"R", b"A"], [b"R", b"D"]]),
        }
    argo = xr.Dataset(
        modes
        | {
            "PSAL": (PROFILE, [[1.0, 2], [3, 4]]),
            "PSAL_QC": (PROFILE, [[b"3", b"3"], [b"1", b"4"]]),
            "PSAL_ADJUSTED": (PROFILE, [[5, np.nan], [7, 8]]),
            "PSAL_ADJUSTED_QC": (PROFILE, [[b"1", b"4"], [b"2", b"2"]]),
        }
    )
    frame = table_of(argo, "PSAL").frame
    np.testing.assert_array_equal(frame["PSAL"], [5, np.nan, 3, 4])
    assert frame["PSAL_QC"].tolist() == list("1414")
    assert frame["PSAL_RAW"].tolist() == [1, 2, 3, 4]
    assert argo["PSAL"][0, 0] == 1


def test_the_name_adjusted_alone_changes_nothing():
    series = xr.Dataset({"t": ("n", [1.0, 2]), "t_adjusted": ("n", [3.0, 4])})
    assert table_of(series, "t").frame["t"].tolist() == [1, 2]


def test_groups_that_repeat_a_name(tmp_path):
    cells = {"MetaData/latitude": 45, "MetaData/longitude": 5, "ObsError/t": 2, "ObsValue/t": 6}
    with netCDF4.Dataset(path := tmp_path / "ioda.nc", "w") as file:
        file.createDimension("Location", 2)
        file.createVariable("Location", "i4", ("Location",))[:] = 0
        for name, value in cells.items():
            file.createVariable(name, "f4", ("Location",))[:] = value
    assert analysed(path, "t", 5.0)["value"].tolist() == [6, 6]
    with xr.open_dataset(path) as root, pytest.raises(varoi.InputError, match="groups MetaData"):
        analysed(root, "t", 5.0)


def test_groups_with_dimensions_of_their_own(tmp_path):
    with netCDF4.Dataset(path := tmp_path / "altimeter.nc", "w") as file:
        for name, size in (("fast", 4), ("slow", 2)):
            group = file.createGroup(name)
            group.createDimension("time", size)
            time = group.createVariable("time", "f8", ("time",))
            time[:], time.units = np.arange(size), "days since 2024-01-01"
            lat = group.createVariable("lat", "f8", ("time",))
            lat[:], lat.units = size, "degrees_north"
        height = file.createVariable("slow/ku/h", "f8", ("time",))
        height[:], height.coordinates = [7, 8], "lat"
    table = table_of(path, "h")
    assert table.roles == {"time": "slow/time", "lat": "slow/lat"}
    assert table.frame[["slow/lat", "h"]].to_numpy().tolist() == [[2, 7], [2, 8]]


def test_a_cut_file_is_refused_though_the_user_opened_it(tmp_path):
    path = tmp_path / "cut.nc"
    xr.Dataset({n: ("n", np.ones(99)) for n in ("lat", "lon", "t")}).to_netcdf(
        path, format="NETCDF3_CLASSIC"
    )
    path.write_bytes(path.read_bytes()[:-400])
    with xr.open_dataset(path) as cut, pytest.raises(varoi.InputError, match="truncated"):
        analysed(cut, "t", 1.0)


@pytest.mark.parametrize(
    ("file", "name", "stored", "others"),
    [
        ("argo_D5900446_001", "PSAL", "PSAL_ADJUSTED", "LATITUDE LONGITUDE JULD PRES_ADJUSTED"),
        ("argo_5900446_cut", "PSAL", "PSAL_ADJUSTED", "LATITUDE LONGITUDE JULD PRES_ADJUSTED"),
        ("jason1_gdr_cut", "ssha", None, "lat lon time"),
        ("amsr2_l2p_cut", "sea_surface_temperature", None, "lat lon time"),
        ("ascat_cut", "wind_speed", None, "lat lon time"),
        ("seadatanet_tsg", "TEMPPR01", None, "LATITUDE LONGITUDE TIME DEPTH"),
    ],
)
def test_real_files(data, file, name, stored, others):
    path = data / "point_files" / f"{file}.nc"
    table = table_of(path, name)
    frame = table.frame.dropna(subset=[name])
    lat, lon, time, *level = others.split()
    assert table.roles["time"] == time
    roles = ["lat", "lon", *(kind for kind in ("pressure", "depth") if kind in table.roles)]
    with netCDF4.Dataset(path) as raw:
        values = np.ma.masked_invalid(raw[stored or name][:])
        np.testing.assert_allclose(frame[name], values.compressed(), rtol=1e-6)
        for role, variable in zip(roles, [lat, lon, *level], strict=True):
            raw[variable].set_auto_mask(False)
            cells = raw[variable][:]
            cells = cells[:, None] if cells.ndim == 1 < values.ndim else cells
            expected = np.broadcast_to(cells, values.shape)[~np.ma.getmaskarray(values)]
            np.testing.assert_allclose(frame[table.roles[role]], expected, rtol=1e-6)


@pytest.mark.parametrize(
    ("file", "name", "value", "units", "count"),
    [
        ("amsr2_l2p_cut", "sea_surface_temperature", 275.0, "K", 677),
        ("jason1_gdr_cut", "ssha", 0.0, "m", 60),
    ],
)
def test_untouched_files_are_analysed_quietly(data, file, name, value, units, count):
    reports = analysed(data / "point_files" / f"{file}.nc", name, value, units=units)
    assert (reports["status"] == "used").sum() == count


def test_an_unreadable_time_matters_only_if_it_is_the_reports(tmp_path):
    since = {"units": "seconds since 1970-01-01"}
    xr.Dataset(
        {
            "changed": ("n", [0, 9.97e36, 0], since),
            "observed": ("n", [0, 60, 120], since),
            "t": ("n", np.ones(3)),
        }
    ).to_netcdf(path := tmp_path / "mesonet.nc")
    assert list(table_of(path, "t").frame) == ["observed", "t"]
