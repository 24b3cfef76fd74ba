"""Threads, forks, kills, full disks and read-only installs."""

import copy
import multiprocessing
import os
import pickle
import signal
import subprocess
import sys
import textwrap
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from samples import analyze, globe, model, network, region, reports

import varoi

posix = pytest.mark.skipif(os.name != "posix", reason="needs fork and signals")


def job(folder, seed):
    points = network(globe(3), 3000, seed)
    points.to_csv(table := folder / f"{seed}.csv", index=False)
    analyze(folder / "in.nc", table, model(500), rtol=1e-9).to_netcdf(folder / f"{seed}.nc")
    return (
        xr.load_dataset(folder / f"{seed}.nc")["t"].values
        if multiprocessing.parent_process()
        else None
    )


@pytest.fixture
def expected(tmp_path):
    globe(3).to_netcdf(tmp_path / "in.nc")
    return [
        analyze(globe(3), network(globe(3), 3000, seed), model(500)).analysis["t"]
        for seed in range(4)
    ]


def test_from_several_threads_at_once(tmp_path, expected):
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(job, [tmp_path] * 4, range(4)))
    for seed in range(4):
        np.testing.assert_allclose(
            xr.load_dataset(tmp_path / f"{seed}.nc")["t"], expected[seed], atol=1e-6
        )


@posix
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_in_a_child_forked_after_the_pool_has_run(tmp_path, expected):
    with multiprocessing.get_context("fork").Pool(1) as pool:
        np.testing.assert_allclose(
            pool.apply_async(job, (tmp_path, 2)).get(120), expected[2], atol=1e-6
        )


@pytest.mark.parametrize("table", ["in.csv", "in.xlsx"])
def test_a_result_can_pass_between_processes(tmp_path, table):
    reports(45, 5).to_csv(tmp_path / "in.csv", index=False)
    reports(45, 5).to_excel(tmp_path / "in.xlsx", index=False)
    result = analyze(region().expand_dims(member=[1, 2]), tmp_path / table, error=True)
    received = pickle.loads(pickle.dumps(result))
    received.to_netcdf(tmp_path / "out.nc")
    there = xr.load_dataset(tmp_path / "out.nc").sel(lat=45, lon=5)
    np.testing.assert_allclose([there["t"], there["t_error"] ** 2], 0.5)
    np.testing.assert_allclose(received.background_error["t"], 1)


@pytest.mark.parametrize("error", ["sd", [1.0], np.ones(1), pd.Series([1.0])])
def test_errors_for_each_report_are_sent_to_their_column(error):
    with pytest.raises(varoi.InputError, match="add an 'error' column"):
        analyze(region(), reports(45, 5), observation_error=error)


def test_a_dataset_is_no_sigma():
    with pytest.raises(varoi.InputError, match="pick one of its variables: t"):
        model(sigma=region().to_dataset())


def python(script, *arguments):
    command = [sys.executable, "-c", textwrap.dedent(script), *map(str, arguments)]
    return subprocess.run(command, cwd=Path(__file__).parents[1], capture_output=True, text=True)


@pytest.mark.slow
def test_where_no_folder_can_hold_compiled_kernels():
    done = python("""
        import tempfile
        def refuse(*_, **__):
            raise PermissionError("read-only")
        tempfile.TemporaryFile = refuse  # how numba tests a folder
        from samples import analyze, region, reports
        from varoi.covariance.tabulated import look_up
        result = analyze(region(), reports(45, 5), method="direct")
        print(look_up.stats.cache_path, float(result.analysis["t"].max()))
    """)
    assert done.stdout.split()[0] == "None" and float(done.stdout.split()[1]) == pytest.approx(
        0.5
    ), done.stderr


@posix
@pytest.mark.parametrize("fault", ["full disk", "kill"])
def test_the_earlier_output_survives(tmp_path, fault):
    (output := tmp_path / "out.nc").write_bytes(b"earlier")
    done = python(
        """
        import os, resource, signal, sys
        from samples import analyze, globe, reports
        result = analyze(globe(1), reports(45, 5), method="direct")
        if sys.argv[2] == "kill":
            os.fsync = lambda _: os.kill(os.getpid(), signal.SIGKILL)
        else:
            signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
            resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))
        result.to_netcdf(sys.argv[1])
        """,
        *(output, fault),
    )
    assert output.read_bytes() == b"earlier"
    if fault == "kill":
        assert done.returncode == -signal.SIGKILL
    else:
        assert "left as it was" in done.stderr and list(tmp_path.iterdir()) == [output]


def test_inputs_are_never_altered():
    background = xr.merge([region(name=name, value=3, units="m/s") for name in "uv"])
    points = pd.DataFrame(
        {"lat": [45.0], "lon": 365.0, "wspd (kt)": 4.0, "wdir": 90.0, "error": -999.0}
    )
    options = {"missing_values": [-999], "observation_error": {"u": 1, "v": 1}}
    before = copy.deepcopy((background, points, options))
    result = analyze(background, points, **options)
    result.analysis["u"][:] = 0
    xr.testing.assert_identical(background, before[0])
    pd.testing.assert_frame_equal(points, before[1])
    assert options == before[2]


@pytest.mark.parametrize(
    ("side", "message"), [(60_000, r"needs about [\d,.]+ GB"), (70_000, "pass the limit")]
)
def test_a_vast_background_is_refused_before_it_is_read(side, message):
    coords = {"lat": np.linspace(0, 80, side), "lon": np.linspace(0, 80, side)}
    vast = xr.DataArray(np.broadcast_to(np.float32(0), (side, side)), coords, name="t")
    with pytest.raises(varoi.InputError, match=message):
        analyze(vast, reports(45, 5))


def test_an_attribute_that_netcdf_cannot_hold_is_named(tmp_path):
    result = analyze(region(source=None), reports(45, 5))
    with pytest.raises(varoi.InputError, match="source"):
        result.to_netcdf(tmp_path / "out.nc")
    assert not list(tmp_path.iterdir())
