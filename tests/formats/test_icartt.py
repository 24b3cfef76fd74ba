"""ICARTT is a table under titles, one of which may scale the columns."""

import pytest
from samples import model, region

import varoi

TEXT = """17, 1001
Someone
Somewhere
Aircraft
Mission
1, 1
2020, 01, 01, 2020, 01, 02
0
Start_UTC, seconds
3
{factors}
-9999, -9999, -9999
lat, degN
lon, degE
t, K
0
1
Start_UTC, lat, lon, t
0, 45, 5, 2
1, 46, 6, 3
"""


def values_of(tmp_path, factors):
    (path := tmp_path / "flight.ict").write_text(TEXT.format(factors=factors))
    result = varoi.analyze(region(), path, model(100), observation_error=1)
    return result.observations["value"].tolist()


@pytest.mark.parametrize("factors", ["1, 1, 1", "1., 1.0, 1.E+00"])
def test_plain_columns_are_read(tmp_path, factors):
    assert values_of(tmp_path, factors) == [2, 3]


@pytest.mark.parametrize("factors", ["1, 1, 0.1", "1 1 1e-3", "1, -1, 1"])
def test_scaled_columns_are_refused(tmp_path, factors):
    with pytest.raises(varoi.InputError, match="scale factors"):
        values_of(tmp_path, factors)
