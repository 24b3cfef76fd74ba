import io
import os
import re
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pytest
import reference
import xarray as xr
from samples import analyze, atmosphere, cartesian, model, network, region, reports

import varoi
from varoi.cli import demo
from varoi.cli.main import run
from varoi.covariance.operator import BackgroundCovariance

FLAGS = "in.nc in.csv --sigma 1 --length-km 200 --observation-error 1"
CASE = """version = 1
background = "in.nc"
observations = "in.csv"
output = "from-case.nc"
observation_error = 2

[[covariance]]
sigma = { file = "sigma.nc", variable = "s" }
horizontal = { family = "soar", length_km = 200, support_km = 900 }

[[covariance]]
factor = 3
sigma = 1
horizontal = { family = "gaussian", length_km = 50 }
"""


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    region().to_netcdf("in.nc")
    region(value=1, name="s").to_netcdf("sigma.nc")
    reports(45, 5).to_csv("in.csv", index=False)
    Path("case.toml").write_text(CASE)


def test_flags(capsys):
    assert run(f"analyze {FLAGS} --correlation gaussian -o out.nc --figure out.png".split()) == 0
    expected = 0.5 * reference.gaussian(reference.chord(45, 5, 46, 5), 200)
    assert xr.load_dataset("out.nc")["t"].sel(lat=46, lon=5) == pytest.approx(expected)
    assert Path("out.png").read_bytes().startswith(b"\x89PNG")
    assert "1 used of 1" in capsys.readouterr().out


def test_case_file_paths_start_beside_it_and_flags_override(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path.parent)
    for extra, expected in (([], 0.5), (["--observation-error", "1"], 0.8)):
        assert run(["analyze", str(tmp_path / "case.toml"), *extra]) == 0
        assert xr.load_dataset(tmp_path / "from-case.nc")["t"].max() == pytest.approx(expected)


def test_the_stored_settings_are_a_case_that_reproduces_the_analysis():
    assert run(f"analyze {FLAGS} --variable t --support-km 400 --method 2b -o a.nc".split()) == 0
    first = xr.load_dataset("a.nc")
    Path("again.toml").write_text(first.attrs["varoi_settings"])
    assert run(["analyze", "again.toml", "-o", "b.nc"]) == 0
    xr.testing.assert_allclose(xr.load_dataset("b.nc"), first)


def refused(capsys, words, status=2):
    before = set(Path().iterdir())
    assert run(words.split()) == status
    assert set(Path().iterdir()) == before
    (line,) = capsys.readouterr().err.splitlines()
    return line


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (f"analyze {FLAGS} --sigma -1", "sigma must be"),
        (f"analyze {FLAGS} --sigma big", "--sigma"),
        (f"analyze {FLAGS} --variable rain", "'rain'"),
        (f"analyze {FLAGS} --correlation gauss", "did you mean 'gaussian'"),
        (f"analyze {FLAGS} --column t", "NAME=VALUE"),
        (f"analyze {FLAGS} -o in.nc", "is an input"),
        (f"analyze {FLAGS} -o nowhere/a.nc", "no folder"),
        (f"analyze {FLAGS} --figure a.doc", "format of the figure"),
        (f"analyze {FLAGS} --no-such-flag", "--no-such-flag"),
        ("analyze in.nc in.csv --sigma 1", "--length-km"),
        ("analyze case.toml -o sigma.nc", "is an input"),
        (f"analyze {FLAGS} --mask sigma.nc --table sigma.nc", "is an input"),
        ("analyze in.nc", "not a TOML case file"),
        ("analyze", "no background"),
    ],
)
def test_bad_input_is_one_line(capsys, words, message):
    assert message in refused(capsys, words)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("version = 1", "", "no format version"),
        ("version = 1", "version = 2", "upgrade varoi"),
        ("output =", "outptu =", "no key 'outptu'; did you mean 'output'"),
        ("sigma = 1", "sgima = 1", "no key 'sgima'"),
        ("sigma = 1", "", "needs the key 'sigma'"),
        ("length_km = 50", "length = 50", "no key 'length'"),
        ('variable = "s"', 'variable = "z"', "has no 'z'"),
        ("factor = 3", 'variable = "t"', "give all of them one"),
    ],
)
def test_bad_case_files(capsys, old, new, message):
    Path("case.toml").write_text(CASE.replace(old, new))
    assert message in refused(capsys, "analyze case.toml")


def test_no_convergence_writes_nothing(capsys):
    network(region(), 300).to_csv("in.csv", index=False)
    assert "did not converge" in refused(capsys, f"analyze {FLAGS} --max-iterations 1", status=1)


@pytest.mark.parametrize(
    ("real", "words"), [(True, "Simulated: the"), (False, "Nothing here is real")]
)
def test_demo(capsys, monkeypatch, real, words):
    monkeypatch.setattr(demo, "has_real_data", lambda: real)
    assert run(["demo"]) == 0
    printed = capsys.readouterr().out
    before, after = map(float, re.search(r"([\d.]+) m before, ([\d.]+) m after", printed).groups())
    assert words in printed and after < before / 4
    assert Path("varoi-demo.png").exists() and Path("varoi-demo.nc").exists()


def test_a_line_plots_as_curves():
    line = cartesian(x=range(0, 1000, 20))
    result = analyze(line, network(line, 5))
    panels = {axes.get_title(): axes for axes in result.plot(path="line.svg").axes}
    assert list(panels["Analysis"].lines[0].get_ydata()) == list(result.analysis["t"].values)


def test_coupled_models_operators_and_error_classes_survive_a_case_file():
    background = atmosphere(region(), "zuv", pressure=[700, 500])
    background["u"].values[:] = 5
    background.to_netcdf("in.nc")
    points = network(region(), 20).assign(pressure=600, variable=["z", "speed"] * 10, type="sonde")
    points.assign(value=points["value"] + 4).to_csv("in.csv", index=False)
    horizontal, vertical = varoi.SOAR(length_km=300), varoi.LogPressure(k=3)
    coupled = varoi.Geostrophic({700: 10, 500: 20}, horizontal, vertical, temperature=None)
    linked = varoi.ObservationError(3, 4, correlation=0.5, horizontal=horizontal, vertical=vertical)
    first = varoi.analyze(
        *("in.nc", "in.csv", {"z": 2 * coupled, "u": model()}),
        observation_error={("sonde", "z"): linked, "speed": 1},
        operators={"speed": varoi.WindSpeed()},
    )
    first.to_netcdf("a.nc")
    Path("again.toml").write_text(xr.load_dataset("a.nc").attrs["varoi_settings"])
    assert run(["analyze", "again.toml", "-o", "b.nc"]) == 0
    xr.testing.assert_allclose(xr.load_dataset("b.nc")[["z", "u", "v"]], first.analysis)


def test_error_and_classical_methods_from_a_case():
    Path("case.toml").write_text(
        CASE.replace("output", 'method = { name = "local", count = false }\noutput')
    )
    assert run(["analyze", "case.toml", "--error", "--figure", "a.png"]) == 0
    written = xr.load_dataset("from-case.nc")
    assert written["t_error"].min() == pytest.approx(2**0.5)
    assert "count = false" in written.attrs["varoi_settings"]


def test_compare(capsys):
    words = f"compare {FLAGS} --methods 2b,barnes --truth sigma.nc --withheld in.csv --figure c.png"
    assert run(words.split()) == 0
    header, _, *rows, _ = capsys.readouterr().out.splitlines()
    assert {"truth_rmse", "withheld_rmse", "seconds"} <= set(header.split())
    assert [row.split()[0] for row in rows] == ["background", "model-space", "barnes"]


@pytest.mark.parametrize("words", ["verify", "verify case.toml"])
def test_verify_passes_and_catches_a_wrong_product(capsys, monkeypatch, words):
    assert run(words.split()) == 0
    assert "MISS" not in capsys.readouterr().out
    right = BackgroundCovariance.toarray
    monkeypatch.setattr(BackgroundCovariance, "toarray", lambda self: 1.001 * right(self))
    monkeypatch.setattr(BackgroundCovariance, "_matvec", lambda self, x: np.cumsum(x))
    assert run(words.split()) == 1
    assert "MISS" in capsys.readouterr().out


@pytest.mark.parametrize("words", [f"analyze {FLAGS}", f"describe {FLAGS}", "analyze --help"])
@pytest.mark.parametrize("encoding", ["ascii", "cp1252", None])
def test_a_narrow_encoding_or_a_closed_pipe_loses_nothing(monkeypatch, words, encoding):
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "w") as closed:
        narrow = io.TextIOWrapper(io.BytesIO(), encoding)
        monkeypatch.setattr("sys.stdout", narrow if encoding else closed)
        assert run(words.split()) == 0
    if words == f"analyze {FLAGS}":
        assert Path("analysis.nc").exists()
        assert not encoding or b"O-B mean" in narrow.buffer.getvalue()


def test_a_case_files_scheduler_is_shown_first_and_not_stored(capsys, monkeypatch):
    def connected(address):
        assert address in capsys.readouterr().err
        return nullcontext()

    monkeypatch.setattr("varoi.runtime.remote.connected", connected)
    Path("case.toml").write_text(f'cluster = "tcp://scheduler.invalid:8786"\n{CASE}')
    assert run(["analyze", "case.toml"]) == 0
    assert "scheduler.invalid" not in str(xr.load_dataset("from-case.nc").attrs)
