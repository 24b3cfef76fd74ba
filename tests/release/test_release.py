"""The two promises: a release's calls keep working, and its files open and reproduce."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import record
import xarray as xr

import varoi
from varoi.cli.main import run

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/interface.json"))
BY_POSITION = "POSITIONAL_OR_KEYWORD"


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def release(request, tmp_path, monkeypatch):
    folder = shutil.copytree(request.param, tmp_path / "release")
    monkeypatch.chdir(folder)
    return folder


def breaks(then, now):
    """How a call that was right for the parameters `then` could fail `now`."""
    found = [
        f"{name} was {was}" for name, was in then.items() if not now.get(name, "").startswith(was)
    ]
    found += [
        f"{name} is new and has no default"
        for name, kind in now.items()
        if name not in then and kind in (BY_POSITION, "KEYWORD_ONLY")
    ]
    old, new = (
        [n for n, kind in each.items() if kind.startswith(BY_POSITION)] for each in (then, now)
    )
    return found + ["the order changed"] * (new[: len(old)] != old)


@pytest.mark.parametrize(
    "now",
    [
        {"a": BY_POSITION},
        {"b": f"{BY_POSITION} = 1", "a": BY_POSITION},
        {"a": BY_POSITION, "b": f"{BY_POSITION} = 2"},
        {"a": BY_POSITION, "b": "KEYWORD_ONLY = 1"},
        {"a": BY_POSITION, "b": f"{BY_POSITION} = 1", "c": "KEYWORD_ONLY"},
    ],
)
def test_a_break_is_seen(now):
    assert breaks({"a": BY_POSITION, "b": f"{BY_POSITION} = 1"}, now)


@pytest.mark.filterwarnings("ignore::varoi.InputWarning")
def test_names_parameters_attributes_and_flags_stay(release):
    now = record.interface(*record.inputs(release))
    for owner, names in json.loads((release / "interface.json").read_text()).items():
        assert not set(names) - set(now[owner]), owner
        for name, then in names.items():
            assert not breaks(then, now[owner][name]), (owner, name)


def test_every_option_of_the_first_release_is_taken(release):
    names = """columns units missing_values encoding decimal day_first sheet time window orography
        land_fraction lapse_rate trend bias transform qc select operators"""
    given = "background.nc", "reports.csv", record.COVARIANCE
    unset = dict.fromkeys(names.split()) | {"observation_error": 1}
    plain = varoi.analyze(*given, observation_error=1)
    xr.testing.assert_equal(varoi.analyze(*given, **unset).analysis, plain.analysis)
    np.testing.assert_array_equal(
        varoi.Problem(*given, **unset).d, plain.observations["innovation"].dropna()
    )


def run_case(text, output):
    Path("case.toml").write_text(
        f'background = "background.nc"\nobservations = "reports.csv"\n{text}', encoding="utf-8"
    )
    assert run(["analyze", "case.toml", "-o", output, "--rtol", "1e-10", "--table", "new.csv"]) == 0
    return xr.load_dataset(output)


def test_an_analysis_and_its_table_reproduce_from_the_stored_settings(release):
    stored = xr.load_dataset("analysis.nc")
    again = run_case(stored.attrs["varoi_settings"], "new.nc")
    xr.testing.assert_allclose(again[list(stored)], stored, rtol=0, atol=1e-7)
    table, new = (pd.read_csv(name, dtype={"station": str}) for name in ("table.csv", "new.csv"))
    shared = table.columns.drop("varoi_format_version")
    pd.testing.assert_frame_equal(new[shared], table[shared], rtol=0, atol=1e-6)


def test_a_fitted_case_file_reproduces(release):
    again = run_case(Path("fitted.toml").read_text(encoding="utf-8"), "new.nc")
    stored = xr.load_dataset("from_fitted.nc")
    xr.testing.assert_allclose(again[list(stored)], stored, rtol=0, atol=1e-7)


@pytest.mark.parametrize("table", ["table.csv", "table.nc"])
def test_stored_files_serve_as_inputs(release, table):
    result = varoi.analyze("analysis.nc", table, {"t": record.COVARIANCE}, observation_error=0.5)
    stored, read = pd.read_csv("table.csv", dtype={"station": str}), result.observations
    assert list(read["station"]) == list(stored["station"])
    np.testing.assert_allclose(read["value"], stored["value"])
    np.testing.assert_allclose(read["background"], stored["analysis"])


def test_a_store_opens_and_reproduces(release):
    series = record.inputs(release)[2]
    settings = {"observation_error": 0.5, "error": True, "qc": True, "rtol": 1e-10}
    again = varoi.analyze(*series, record.COVARIANCE, **settings)
    stored = xr.open_zarr("series.zarr", consolidated=False)
    xr.testing.assert_allclose(stored["t"], again.analysis["t"], rtol=0, atol=1e-7)
    xr.testing.assert_allclose(stored["t_error"], again.error["t"], rtol=0, atol=1e-7)
    for k, table in enumerate(sorted(Path("series.zarr.observations").iterdir())):
        read = varoi.analyze(
            "series.zarr",
            table,
            {"t": record.COVARIANCE},
            time=stored["time"][k],
            observation_error=1,
        )
        np.testing.assert_allclose(
            read.observations["background"], pd.read_parquet(table)["analysis"]
        )
