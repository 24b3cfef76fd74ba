"""A file's own quality flags."""

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import varoi
from varoi.formats.netcdf import open_netcdf
from varoi.formats.table import Table
from varoi.observations.columns import Columns
from varoi.observations.datasets import tables_of
from varoi.observations.flags import flagged
from varoi.request import checked


def bad_rows(table, name, **options):
    columns = Columns(table, checked(options), table.roles, {"q": name})
    return np.flatnonzero(flagged(columns, name)).tolist()


def beside(flag, cells, attrs=None, name="t", linked=None, about=None):
    frame = pd.DataFrame({name: 1.0, flag: cells})
    return Table(frame, attrs={flag: attrs or {}, name: linked or {}}, about=about or {})


@pytest.mark.parametrize(
    ("meaning", "is_bad"),
    [
        *((word, False) for word in ["probably_good", "not_bad", "no_qc_performed", "suspect"]),
        *((word, True) for word in ["probably_bad", "0_no_data", "worst_quality", "FAIL"]),
    ],
)
def test_meanings(meaning, is_bad):
    attrs = {"flag_values": np.arange(3), "flag_meanings": f"good bad {meaning}"}
    table = beside("verdict", [0, 1, 2], attrs, linked={"ancillary_variables": "absent verdict"})
    assert bad_rows(table, "t") == [1, 2][: 1 + is_bad]


@pytest.mark.parametrize(
    ("flag", "attrs", "about", "expected"),
    [
        ("t_flag", {"flag_masks": [1, 2], "flag_meanings": "daytime test_failed"}, {}, [2, 3]),
        (
            "t_flag",
            {"flag_masks": [3, 3], "flag_values": [0, 2], "flag_meanings": "ok bad"},
            {},
            [2],
        ),
        ("t_flag", {"flag_values": "0b, 1b", "flag_meanings": "good bad"}, {}, [1]),
        ("t_flag", {"flag_values": [0, 1, 2], "flag_meanings": "accepted range spike"}, {}, [1, 2]),
        ("qc_t", {"bit_1_assessment": "Indeterminate", "bit_3_assessment": "Bad"}, {}, [4]),
        ("qc_t", {}, {"qc_bit_2_assessment": "Bad"}, [2, 3]),
        ("qc_t", {"flag_masks": [1, 4], "flag_assessments": "Indeterminate Bad"}, {}, [4]),
        ("T_QC", {"conventions": "Argo reference table 2"}, {}, [3, 4]),
        ("T_QC", {}, {"Conventions": "OceanSITES 1.3"}, [3, 4]),
        ("t_qc_agg", {}, {}, [4]),
        ("QV:SEADATANET", {}, {}, [3, 4]),
    ],
)
def test_conventions(flag, attrs, about, expected):
    assert bad_rows(beside(flag, range(5), attrs, about=about), "t") == expected


def test_an_unexplained_flag_warns_only_if_it_varies():
    assert bad_rows(beside("t_qc", [1, 1]), "t") == []
    assert bad_rows(beside("rain_qc", [1, 4]), "t") == []
    with pytest.warns(varoi.InputWarning, match="where={'t_qc'"):
        assert bad_rows(beside("t_qc", [1, 4]), "t") == []


def test_where_replaces_the_files_verdict():
    table = beside("quality_level", [1, 2, 5], name="sst")
    assert bad_rows(table, "sst") == [0, 1]
    assert bad_rows(table, "sst", where={"quality_level": [2, 5]}) == []


def test_bad_values_positions_and_times_get_a_status():
    background = xr.DataArray(np.ones((5, 5)), {"lat": np.arange(5.0), "lon": np.arange(5.0)})
    reports = pd.DataFrame(
        {"lat": 2, "lon": 2, "temp": 1.0, "temp_qc": [1, 4, 1], "position_qc": [1, 1, 4]}
    )
    B = varoi.Covariance(1.0, varoi.GaspariCohn(length_km=100))
    result = varoi.analyze(background.rename("temp"), reports, B, observation_error=1.0)
    assert result.observations["status"].tolist() == ["used", "flagged bad", "flagged bad"]


@pytest.mark.parametrize(
    ("file", "name", "flag", "is_bad"),
    [
        ("amsr2_l2p_cut", "sea_surface_temperature", "quality_level", lambda level: level < 3),
        ("ascat_cut", "wind_speed", "wvc_quality_flag", lambda bits: bits & (3 << 16) > 0),
    ],
)
def test_real_files(data, file, name, flag, is_bad):
    path = data / "point_files" / f"{file}.nc"
    with netCDF4.Dataset(path) as raw:
        expected = is_bad(raw[flag][:].data) & ~raw[name][:].mask
    with open_netcdf(path) as dataset:
        (table,) = tables_of(dataset, lambda _: [name])
    assert bad_rows(table, name) == np.flatnonzero(expected).tolist() != []
