"""A result of many times: one of them, or all as a GIF."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure
from PIL import Image, ImageSequence
from samples import analyze, cartesian, latlon

import varoi
from varoi.cli.main import run

TIMES = pd.to_datetime(["2024-05-02", "2024-05-03", "2024-05-01"])
LEVELS = xr.DataArray([15.0, 20, 10], {"time": TIMES})
FIELD = (LEVELS + latlon(np.arange(-30, -26), np.arange(-130, -125))).rename("t")
REPORTS = pd.DataFrame({"time": TIMES, "lat": -30, "lon": -130, "t": LEVELS.values + 1})


@pytest.mark.parametrize("together", [False, True])
@pytest.mark.parametrize("output", [None, "a.zarr"])
def test_a_chosen_time_is_the_one_drawn(together, output, tmp_path):
    line = (LEVELS + cartesian(x=range(0, 500, 50))).rename("t")
    lags = varoi.Exponential(length_days=2) if together else None
    B = varoi.Covariance(1, varoi.Gaussian(length_km=100), time=lags)
    table = REPORTS.drop(columns=["lat", "lon"]).assign(x=100)
    result = analyze(line, table, B, output=output and tmp_path / output)
    result.plot(time="2024-05-03", ax=(axes := Figure().subplots()))
    assert axes.get_title() == "Analysis: t, 2024-05-03 00:00 UTC"
    np.testing.assert_allclose(
        axes.lines[0].get_ydata(), result.analysis["t"].sel(time="2024-05-03")
    )
    with pytest.raises(varoi.InputError, match="no time 2024-06-01; it has 2024-05-02"):
        result.plot(time="2024-06-01")
    with pytest.raises(varoi.InputError, match="leave time="):
        result.plot(time="2024-05-03", path=tmp_path / "a.gif")


@pytest.mark.filterwarnings("ignore:at member 2")
def test_frames_run_in_order_on_one_scale_and_follow_one_member(tmp_path):
    members = xr.concat([FIELD, FIELD + 100], pd.Index([1, 2], name="member"))
    result = analyze(
        members, REPORTS.assign(member=1), varoi.Covariance(1, varoi.Gaussian(length_km=9))
    )
    figure = result.plot(path=tmp_path / "a.gif")
    assert figure.get_suptitle() == "Analysis: t, member 1, 2024-05-03 00:00 UTC"
    with Image.open(tmp_path / "a.gif") as gif:
        frames = np.array([frame.convert("RGB") for frame in ImageSequence.Iterator(gif)], float)
    axes, image = figure.axes[0], figure.axes[0].images[-1]
    assert len(frames) == 3 and image.norm.vmin < 10 and 20 < image.norm.vmax < 25
    x, y = axes.transData.transform((-127.3, -28.3)).astype(int)
    np.testing.assert_allclose(frames[:, -y, x], 255 * image.to_rgba([10, 15, 20])[:, :3], atol=9)
    beside = frames[:, 60:, int(axes.bbox.x1) + 3 :]
    assert (beside == beside[0]).all() and (frames[:, 0, 0] == 255).all()


def test_flags_and_case_files_choose_what_is_shown(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (LEVELS + cartesian(x=range(0, 500, 50))).rename("t").to_netcdf("in.nc")
    REPORTS.drop(columns=["lat", "lon"]).assign(x=100).to_csv("in.csv", index=False)
    (tmp_path / "case.toml").write_text(
        'version = 1\nbackground = "in.nc"\nobservations = "in.csv"\nobservation_error = 1\n'
        'figure = "a.gif"\nplot = { panel = "increment" }\n'
        "[covariance]\nsigma = 1\nhorizontal = { length_km = 100 }\n"
    )
    for wrong, words in (
        ("day=3", "no choice 'day'"),
        ("panel=error", "error=True"),
        ("3", "NAME="),
    ):
        assert run(["analyze", "case.toml", "--plot", wrong]) == 2
        assert words in capsys.readouterr().err and not (tmp_path / "analysis.nc").exists()
    assert run(["analyze", "case.toml"]) == 0
    with Image.open("a.gif") as gif:
        assert gif.n_frames == 3
    assert run(["analyze", "case.toml", "--figure", "a.svg", "--plot", "time=2024-05-01"]) == 0
    assert "Increment: t, 2024-05-01 00:00 UTC" in (tmp_path / "a.svg").read_text("utf-8")
