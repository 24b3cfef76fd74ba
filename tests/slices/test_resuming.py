"""A streamed run survives an interruption, mixes no inputs and destroys none."""

import itertools
import os
import shutil
import threading
from pathlib import Path

import dask.array
import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr
from samples import analyze, model, region, reports

import varoi
from varoi.cli.main import run
from varoi.formats.store import Store
from varoi.runtime import progress

TIMES = pd.date_range("2021-01-01", periods=2)
REPORTS = reports([45, 45], 5, [2.0, 4.0], time=TIMES)
HALFWAY = [1, 2]
WORDS = "analyze in.nc in.csv --sigma 1 --length-km 200 --observation-error 1 -o out.nc"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def series():
    return region().expand_dims(time=TIMES).copy(deep=True)


def at_the_report(dataset):
    return dataset["t"].sel(lat=45, lon=5).values.round(5).tolist()


def stopping(stage, _):
    if stage == "analysing slices":
        raise KeyboardInterrupt


def interrupted(*arguments, **options):
    with progress.listening(stopping), pytest.raises(KeyboardInterrupt):
        analyze(*arguments, output="out.zarr", **options)


@pytest.mark.parametrize("name", ["out.zarr", "out.nc"])
def test_an_interruption_at_each_step_of_the_finish(monkeypatch, name):
    analyze(series() + 7, REPORTS, output=name)  # an older output, to be replaced
    with monkeypatch.context() as patch, pytest.raises(TypeError):
        patch.setattr(Store, "seal", None)
        analyze(series(), REPORTS, output=name)
    shutil.copytree(".", saved := Path("..") / f"saved-{name}")
    monkeypatch.setattr("varoi.analysis.solve", None)  # no slice may be solved again

    def cut_short(function):
        def step(*arguments, **options):
            main = threading.current_thread() is threading.main_thread()  # where signals arrive
            if main and name in str(arguments[0]) and next(steps) == 0:
                raise KeyboardInterrupt
            return function(*arguments, **options)

        return step

    for last in itertools.count():
        for path in Path().iterdir():
            shutil.rmtree(path) if path.is_dir() else path.unlink()
        shutil.copytree(saved, ".", dirs_exist_ok=True)
        steps = itertools.count(-last)
        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            for owner, function in [(Path, f) for f in ("rename", "replace", "touch", "unlink")]:
                patch.setattr(owner, function, cut_short(getattr(owner, function)))
            patch.setattr(shutil, "rmtree", cut_short(shutil.rmtree))
            analyze(series(), REPORTS, output=name)
        if not Path(f"{name}.partial/fingerprint").exists():
            break
        result = analyze(series(), REPORTS, output=name)
        assert at_the_report(result.analysis) == HALFWAY
        assert result.observations["analysis"].tolist() == pytest.approx(HALFWAY)
        assert sorted(os.listdir()) == [name, f"{name}.observations"]
    assert last > 6
    monkeypatch.setattr("varoi.analysis.solve", varoi.methods.solve)
    assert at_the_report(analyze(series(), REPORTS, output=name).analysis) == HALFWAY


def test_the_command_line_resumes_and_writes_what_memory_would(monkeypatch, capsys):
    edges = ("time", "ends"), np.stack([TIMES - pd.Timedelta("3h"), TIMES + pd.Timedelta("3h")], 1)
    background = series().to_dataset().assign(spans=edges).assign_coords(run=("time", [3, 4]))
    background["time"].attrs["bounds"] = "spans"
    background["time"].encoding["units"] = "hours since 2021-01-01"
    background.to_netcdf("in.nc")
    REPORTS.to_csv("in.csv", index=False)
    with monkeypatch.context() as patch:
        patch.setattr(progress, "report", lambda stage, done=0: stopping(stage, done))
        assert run(WORDS.split()) == 130
    assert run(WORDS.split()) == 0
    assert "1 of them from an earlier run" in capsys.readouterr().out
    assert sorted(os.listdir()) == ["in.csv", "in.nc", "out.nc"]
    monkeypatch.setattr("varoi.analysis.can_stream", lambda: False)
    assert run([*WORDS.split(), "-o", "memory.nc"]) == 0
    found, expected = (xr.load_dataset(n).assign_attrs(history="") for n in ("out.nc", "memory.nc"))
    xr.testing.assert_identical(found, expected)


def test_a_refused_command_does_not_block_the_mended_one():
    REPORTS.to_csv("in.csv", index=False)
    for second, status in ((np.inf, 2), (0, 0)):
        (series() + xr.DataArray([0, second], dims="time")).rename("t").to_netcdf("in.nc")
        assert run(WORDS.split()) == status


@pytest.mark.parametrize("changed", ["store", "array", "sigma", "version"])
def test_changed_inputs_are_never_mixed(changed):
    background, sigma = series(), region(value=1.0)
    values, B = background.values, model(sigma=sigma)
    if changed == "store":
        background.to_zarr(background := "in.zarr", consolidated=False)
    else:  # with a name, Dask's token does not follow the values
        lazy = dask.array.map_blocks(lambda: values, chunks=values.shape, dtype=float, name="same")
        background = background.copy(data=lazy)
    interrupted(background, REPORTS, B)
    if changed == "store":
        zarr.open_group("in.zarr", mode="r+")["t"][0] = 5
    elif changed == "version":
        Path("out.zarr.partial/fingerprint").write_text("0123abcd")
    else:
        (values if changed == "array" else sigma.values)[0, 0] += 1
    words = "another version" if changed == "version" else "other inputs"
    with pytest.raises(varoi.InputError, match=words):
        analyze(background, REPORTS, B, output="out.zarr")


def test_empty_leftovers_block_nothing():
    for name in ("out.zarr", "out.zarr.observations", "out.zarr.partial/observations"):
        Path(name).mkdir(parents=True)
    Path("out.zarr.partial/fingerprint").write_text("another run's")
    assert at_the_report(analyze(series(), REPORTS, output="out.zarr").analysis) == HALFWAY


def test_no_output_replaces_a_file_behind_an_array():
    region(value=1.0).to_netcdf("sigma.nc")
    for day in range(2):
        series()[day : day + 1].to_netcdf(f"{day}.nc")
    with xr.open_mfdataset(["0.nc", "1.nc"]) as both, xr.open_dataarray("sigma.nc") as sigma:
        cases = [
            ("1.nc", both + 1, model(), {}),
            ("sigma.nc", series(), {"t": model() + 2 * model(sigma=sigma)}, {}),
            ("sigma.nc", series(), model(), {"trend": {"height": sigma}}),
        ]
        for output, background, B, options in cases:
            with pytest.raises(varoi.InputError, match="is an input"):
                analyze(background, REPORTS, B, output=output, **options)
    mentioned = region().assign_attrs(source=str(Path("sigma.nc").resolve()))
    analyze(mentioned, reports(45, 5), output="sigma.nc")


def test_nor_a_part_of_a_store_or_a_table_beside_the_output():
    series().to_zarr("in.zarr", consolidated=False)
    with pytest.raises(varoi.InputError, match="an input"):
        analyze("in.zarr", REPORTS, output="in.zarr/t/zarr.json")
    Path("out.zarr.observations").mkdir()
    REPORTS.to_parquet(table := "out.zarr.observations/00000000.parquet")
    with pytest.raises(varoi.InputError, match="an input"):
        analyze("in.zarr", table, output="out.zarr")


@pytest.mark.parametrize("part", ["t/c/1/0/0", "t/zarr.json", "lat/c/0", "zarr.json"])
def test_a_damaged_store_is_named(part):
    (series() + 1).chunk(time=1).to_zarr("in.zarr", consolidated=False)
    sources = ["in.zarr", xr.open_zarr("in.zarr", consolidated=False)][: 1 + ("t/c/1" in part)]
    Path("in.zarr", part).write_bytes(Path("in.zarr", part).read_bytes()[:14])
    for source, output in itertools.product(sources, [None, "out.zarr"]):
        with pytest.raises(varoi.InputError, match=r"in\.zarr .*damaged"):
            analyze(source, REPORTS, output=output)
        shutil.rmtree("out.zarr.partial", ignore_errors=True)


@pytest.mark.parametrize(("count", "name"), [(1, "out.nc"), (2, "out.nc"), (2, "out.zarr")])
def test_a_full_disk_is_found_before_the_solve(monkeypatch, count, name):
    usage = shutil.disk_usage(".")._replace(free=1000)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    monkeypatch.setattr("varoi.analysis.solve", None)
    with pytest.raises(varoi.InputError, match="disk space"):
        analyze(series()[:count], REPORTS[:count], output=name)
    assert not os.listdir()
