"""A real local cluster of two processes, on loopback."""

import os
import signal
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from distributed import Client, LocalCluster
from samples import analyze, globe, model, network

import varoi
from varoi.cli.main import run
from varoi.covariance.products.zonal import ZonalProduct
from varoi.runtime import progress
from varoi.uncertainty import analysis_error

pytestmark = pytest.mark.xdist_group("cluster")
COVARIANCE = model(900)


@pytest.fixture(scope="module")
def client():
    settings = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with (
        LocalCluster(n_workers=2, **settings) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def archive(folder, count, step=4, reports=1500):
    times = pd.date_range("2020-01-01", periods=count, freq="6h")
    background = (
        globe(step).expand_dims(time=times) + xr.DataArray(np.arange(count) / 10, dims="time")
    ).rename("t")
    background.transpose("lat", "time", "lon").to_netcdf(folder / "in.nc")
    return folder / "in.nc", pd.concat(
        [network(background, reports, k).assign(time=t) for k, t in enumerate(times)]
    )


@pytest.mark.parametrize(
    "name", ["out.zarr", *(pytest.param(name, marks=pytest.mark.slow) for name in ("out.nc", None))]
)
def test_the_result_equals_the_serial_one(client, tmp_path, name):
    path, reports = archive(tmp_path, 5)
    serial = analyze(path, reports, COVARIANCE, error=True)
    lazy, output = xr.open_dataset(path, chunks={"time": 1}), name and tmp_path / name
    found = analyze(
        lazy, reports, COVARIANCE, error=True, cluster=client.scheduler.address, output=output
    )
    for part in ("analysis", "increment", "error"):
        xr.testing.assert_allclose(getattr(found, part), getattr(serial, part), atol=1e-9)
    pd.testing.assert_frame_equal(
        found.observations, serial.observations, check_dtype=False, atol=1e-9
    )
    assert found.convergence.J[-1] == pytest.approx(serial.convergence.J[-1])
    assert found.analysis.attrs["varoi_format_version"] == 1 and not list(
        tmp_path.glob("*.partial")
    )


def test_each_worker_builds_B_once(client, tmp_path):
    def count_builds():
        build = ZonalProduct._build

        def counted(self):
            os.environ["BUILDS"] += "x"
            build(self)

        os.environ["BUILDS"], ZonalProduct._build = "", counted

    client.run(count_builds)
    analyze(*archive(tmp_path, 8), COVARIANCE, cluster=client, output=tmp_path / "out.zarr")
    assert sorted(client.run(lambda: os.environ["BUILDS"]).values()) in (["x", "x"], ["", "x"])


def test_one_analysis_spreads_and_maps_its_error_there(client, monkeypatch):
    field = globe(2)
    points = network(field, 4500)
    serial = analyze(field, points, model(300), error=True)
    monkeypatch.setattr(analysis_error, "TiledVariances", None)  # neither may run in this process
    monkeypatch.setattr("varoi.covariance.system.KernelSystem._spread", None)
    found = analyze(field, points, model(300), error=True, cluster=client)
    xr.testing.assert_allclose(found.analysis, serial.analysis, atol=1e-9)
    xr.testing.assert_allclose(found.error, serial.error, atol=1e-9)


def after_slices(count, action):
    seen = []

    def listener(stage, _):
        if stage == "analysing slices":
            seen.append(stage)
            if len(seen) == count:
                action()

    return progress.listening(listener), seen


def test_a_worker_killed_in_the_middle_loses_nothing(client, tmp_path):
    path, reports = archive(tmp_path, 10)
    victim = next(iter(client.run(os.getpid).values()))
    with after_slices(3, lambda: os.kill(victim, signal.SIGKILL))[0]:
        found = analyze(path, reports, COVARIANCE, cluster=client, output=tmp_path / "out.zarr")
    xr.testing.assert_allclose(
        found.analysis, analyze(path, reports, COVARIANCE).analysis, atol=1e-9
    )
    client.wait_for_workers(2)
    assert victim not in client.run(os.getpid).values()


def test_an_interrupted_run_resumes_without_redoing_finished_times(client, tmp_path):
    def interrupt():
        raise KeyboardInterrupt

    (path, reports), output = archive(tmp_path, 7), tmp_path / "out.nc"
    with after_slices(4, interrupt)[0], pytest.raises(KeyboardInterrupt):
        analyze(path, reports, COVARIANCE, cluster=client, output=output)
    assert not output.exists()
    with pytest.raises(varoi.InputError, match="other inputs or settings"):
        analyze(path, reports, model(901), cluster=client, output=output)
    listening, seen = after_slices(0, None)
    with listening:
        found = analyze(path, reports.copy(), model(900), cluster=client, output=output)
    assert len(seen) == 3 and "4 of them from an earlier run" in repr(found)
    xr.testing.assert_allclose(
        found.analysis, analyze(path, reports, COVARIANCE).analysis, atol=1e-9
    )


@pytest.mark.parametrize("on_cluster", [False, True])
@pytest.mark.slow
def test_memory_does_not_grow_with_the_number_of_times(client, tmp_path, on_cluster):
    peaks = []
    for count in (6, 6, 30):
        (folder := tmp_path / str(len(peaks))).mkdir()
        path, reports = archive(folder, count, step=1, reports=5)
        tracemalloc.start()
        analyze(
            path,
            reports,
            model(200),
            cluster=client if on_cluster else None,
            output=folder / "out.nc",
        )
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < peaks[1] + 8 * 8 * globe(1).size  # 24 more times would be 72 more fields


def test_errors_name_their_slice(client, tmp_path):
    inputs = archive(tmp_path, 2)
    with pytest.raises(varoi.ConvergenceError, match="at time 2020-01-01T"):
        analyze(*inputs, COVARIANCE, cluster=client, max_iterations=1)
    with pytest.raises(varoi.InputError, match="cluster must be"):
        analyze(*inputs, COVARIANCE, cluster="big")


@pytest.mark.slow
def test_the_command_line_starts_a_local_cluster(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    path, reports = archive(tmp_path, 3)
    reports.to_csv("in.csv", index=False)
    words = "analyze in.nc in.csv --sigma 1 --length-km 900 --correlation gaussian"
    assert run(f"{words} --observation-error 1 --cluster local -o out.zarr".split()) == 0
    found = xr.open_zarr("out.zarr", consolidated=False)[["t"]]
    xr.testing.assert_allclose(found, analyze(path, reports, COVARIANCE).analysis, atol=1e-4)
