"""Lists, patterns and frames of other libraries; and tables that hold no position."""

import pandas as pd
import pyarrow
import pytest

import varoi
from varoi.observations.opening import files_of, read_tables

OPTIONS = {"columns": {}, "encoding": None, "decimal": None, "sheet": None, "crs": None}


def observed(table):
    if "t" not in table.frame:
        raise varoi.InputError("no column holds t")
    return ["t"]


def test_patterns_and_lists_give_each_file_once_in_order(tmp_path):
    (folder := tmp_path / "run [1]").mkdir()
    for name, value in (("b", 2), ("a", 1), ("c[1]", 3)):
        (folder / f"{name}.csv").write_text(f"lat,lon,t\n45,5,{value}\n")
    frame = pd.DataFrame({"lat": [45], "lon": [5], "t": [4]})
    source = [folder / "*.csv", str(folder / "c[1].csv"), frame, pyarrow.table(frame)]
    tables = read_tables(source, OPTIONS, observed)
    assert [table.frame["t"].item() for table in tables] == [1, 2, 3, 4, 4]
    assert [t.where(0) for t in tables[::3]] == ["line 2 of a.csv", "row 0 of table 4"]
    assert set(files_of(source)) == {table.path for table in tables[:3]}
    with pytest.raises(varoi.InputError, match="no observations file matches"):
        read_tables(folder / "*.nc", OPTIONS, observed)


def test_a_file_without_the_variable_is_skipped_aloud(tmp_path):
    for name in "tuv":
        (tmp_path / f"{name}.csv").write_text(f"lat,lon,{name}\n45,5,1\n")
    with pytest.warns(varoi.InputWarning, match=r"skipped .*u\.csv.*no column holds t"):
        assert len(read_tables(tmp_path / "*.csv", OPTIONS, observed)) == 1
    with pytest.raises(varoi.InputError, match=r"u\.csv: no column"):
        read_tables(tmp_path / "[uv].csv", OPTIONS, observed)


@pytest.mark.parametrize(
    "text",
    [
        "time,01001,01002\n2024-01-01,1,1\n2024-01-02,2.5,\n",
        ",01001,01002\n2024-01-01,1,1\n2024-01-02,2.5,\n",
        "Rain, daily\n\ntime;01001;01002\n;mm;mm\n2024-01-01;1;1\n2024-01-02;2,5;\n",
        "Rain,,\ntime,01001,01002\n2024-01-01,1,1\n2024-01-02,2.5,\n",
    ],
)
def test_a_column_for_each_station(tmp_path, text):
    (path := tmp_path / "values.csv").write_text(text)
    (table,) = read_tables(path, OPTIONS, observed, placed=False)
    assert list(table.frame) == ["time", "01001", "01002"]
    assert list(table.numbers("01001")) == [1, 2.5]
