"""The cases' files are fetched whole or not at all, here from a server on loopback."""

import hashlib
import importlib
import re
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

CASES = Path(__file__).parents[1] / "cases"
TRACKS, TMAX = "altimetry_med_2014/tracks.csv", "us_tmax/Tmax_1990.dat"
ORIGINALS = {
    "Tmax_1990.dat": b"61 -9999 58\n" * 500,
    # Days since 1950: the third row comes 6 hours later, and the fourth starts again.
    "ADT_20140515_20140604.dat": b"5 38 23510.5 .1\n5 39 23510.501 .2\n"
    b"6 38 23510.75 .3\n7 37 23510.25 .4\n",
}


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        name = self.path[1:]
        self.server.asked.append(name)
        fault, body = self.server.faults.get(name), ORIGINALS[name]
        self.send_response(404 if fault == "gone" else 200)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write({"cut": body[:100], "changed": body[::-1]}.get(fault, body))

    def log_message(self, *_):
        pass


@pytest.fixture
def fetch(monkeypatch):
    monkeypatch.syspath_prepend(CASES)
    return importlib.import_module("fetch")


@pytest.fixture
def server(fetch, tmp_path, monkeypatch):
    """Stands in for every address, and `tmp_path/data` for the clone's folder."""
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.asked, server.faults = [], {}
        registry = [
            f"{name} {hashlib.sha256(body).hexdigest()} http://127.0.0.1:{server.server_port}/{name}"
            for name, body in ORIGINALS.items()
        ]
        (tmp_path / "registry").write_text("\n".join(registry))
        monkeypatch.setattr(fetch, "REGISTRY", tmp_path / "registry")
        monkeypatch.setattr(fetch, "FILES", {name: fetch.FILES[name] for name in (TMAX, TRACKS)})
        monkeypatch.setattr(fetch, "DEFAULT_FOLDER", tmp_path / "data")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.delenv("VAROI_DATA", raising=False)
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        yield server
        server.shutdown()


def ask(name):
    return importlib.import_module("common").data(name)


def files(folder):
    return {path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file()}


def test_a_case_fetches_and_converts_only_its_own_file_and_only_once(server):
    tracks = pd.read_csv(ask(TRACKS))
    assert tracks["time"][:2].tolist() == ["2014-05-15 12:00:00", "2014-05-15 12:01:26"]
    assert "".join(tracks["satellite"]) == "AAAB" and tracks["pass"].tolist() == [0, 0, 1, 2]
    assert tracks.loc[3, ["lat", "lon", "adt"]].tolist() == [37, 7, 0.4]
    ask(TRACKS)
    assert server.asked == ["ADT_20140515_20140604.dat"]


def test_a_local_copy_is_served_as_it_is_and_only_the_command_adds_to_it(
    server, fetch, tmp_path, monkeypatch
):
    monkeypatch.setenv("VAROI_DATA", str(mine := tmp_path / "mine"))
    (mine / TRACKS).parent.mkdir(parents=True)
    (mine / TRACKS).write_text("my own")
    assert ask(TRACKS) == mine / TRACKS
    with pytest.raises(SystemExit, match=f"python cases/fetch.py {TMAX}"):
        ask(TMAX)
    assert not server.asked
    fetch.main([])
    assert server.asked == ["Tmax_1990.dat"] and ask(TRACKS).read_text() == "my own"
    assert ask(TMAX).read_bytes() == ORIGINALS["Tmax_1990.dat"]


@pytest.mark.parametrize(
    ("fault", "cause"), [("changed", "SHA256"), ("cut", "IncompleteRead|SHA256"), ("gone", "404")]
)
def test_a_bad_download_leaves_nothing_and_spares_the_rest(server, fetch, tmp_path, fault, cause):
    server.faults["Tmax_1990.dat"] = fault
    with pytest.raises(SystemExit, match=f"{TMAX}: http://127.0.0.1.*({cause})"):
        fetch.main([])
    assert files(tmp_path / "data") == {TRACKS, "originals/ADT_20140515_20140604.dat"}
    server.faults.clear()
    assert ask(TMAX).read_bytes() == ORIGINALS["Tmax_1990.dat"]


def test_an_interrupted_conversion_leaves_only_the_original(server, tmp_path, monkeypatch):
    def half(_, path, **__):
        path.write_text("time,lat")
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(pd.DataFrame, "to_csv", half)
        ask(TRACKS)
    assert files(tmp_path / "data") == {"originals/ADT_20140515_20140604.dat"}
    assert len(pd.read_csv(ask(TRACKS))) == 4 and len(server.asked) == 1


@pytest.mark.parametrize("whole", [True, False])
def test_an_original_saved_by_hand_is_checked(server, tmp_path, whole):
    body = ORIGINALS["Tmax_1990.dat"]
    (tmp_path / "data/originals").mkdir(parents=True)
    (tmp_path / "data/originals/Tmax_1990.dat").write_bytes(body if whole else body[:-1])
    assert ask(TMAX).read_bytes() == body and len(server.asked) == (not whole)


def test_a_folder_can_be_named_and_an_unknown_name_is_refused(server, fetch, tmp_path):
    with pytest.raises(SystemExit, match=r"us_t\. The data sets are altimetry_med_2014, us_tmax"):
        fetch.main(["altimetry_med_2014", "us_t"])
    fetch.main(["us_tmax/"])
    assert files(tmp_path / "data") == {TMAX, "originals/Tmax_1990.dat"}


def test_every_file_of_every_case_is_pinned_and_credited(fetch):
    pinned = (
        r"^(\S+) [0-9a-f]{64} https://raw.githubusercontent.com/([^/]+/[^/]+)/[0-9a-f]{40}/\S+$"
    )
    repositories = dict(re.findall(pinned, fetch.REGISTRY.read_text(), re.M))
    assert set(repositories) == {one for _, originals in fetch.FILES.values() for one in originals}
    credits = (CASES.parent / "docs/cases.md").read_text(encoding="utf-8")
    assert all(repository in credits for repository in repositories.values())
    text = "".join(path.read_text("utf-8") for path in [*CASES.glob("*.py"), *CASES.glob("*.toml")])
    named = re.findall(r'(?:\bdata\("|\$\{VAROI_DATA\}/)([^"]+)"', text)
    assert len(named) > 15
    for name in named:
        assert any(Path(file).is_relative_to(name) for file in fetch.FILES), name


def test_rain_is_summed_over_the_hour_that_ends_at_its_stamp(fetch, tmp_path):
    time = pd.date_range("2015-07-22", "2015-07-22 02:55", freq="5min")
    rate = np.zeros((36, 2, 2))
    rate[[0, 1, 12, 13], 0, 1] = 120, 12, 24, 48  # mm/h, at 00:00, 00:05, 01:00 and 01:05
    rate[20, 1, 0] = np.nan
    xr.Dataset(
        {"R": (("time", "y", "x"), rate, {"comment": ""})},
        {"time": time, "y": [0.0, 2000], "x": [0.0, 2000]},
        {"proj_string": "+proj=aeqd +lat_0=57 +lon_0=12", "title": "", "license": "", "doi": ""},
    ).to_netcdf(radar := tmp_path / "radar.nc")
    for name, lat, lon in [("east", 57, 12.03), ("north", 57.02, 12)]:
        xr.Dataset(
            {"rainfall_amount": (("id", "time"), np.full((1, 36), 0.5))},
            {"id": [name], "time": time, "lat": ("id", [lat]), "lon": ("id", [lon])},
        ).to_netcdf(tmp_path / name)
    gauges = fetch.conversions.openmrg_gauges(tmp_path / "east", tmp_path / "north", radar)
    assert gauges["time"].dt.hour.tolist() == [1, 2, 1, 2] and (gauges["rain"] == 6).all()
    np.testing.assert_array_equal(gauges["radar_nearest"], [3, 4, 0, np.nan])
