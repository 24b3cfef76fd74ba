"""The cases run, and show what the docs say that they show."""

from pathlib import Path

from varoi.cli.main import run

CASES = Path(__file__).parents[1] / "cases"


def test_surface_2018(data, tmp_path, capsys):
    assert run(["analyze", str(CASES / "surface_2018.toml"), "-o", str(tmp_path / "a.nc")]) == 0
    printed = capsys.readouterr().out
    assert "1,471 used" in printed and "O−B mean +0.204, RMS 2.42 K" in printed
