import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from samples import analyze, network, region, reports

import varoi


def test_weights_combined_error_and_members():
    points = reports([45, 10, 45, 45], [5, 5, 5.01, 5], [1, 7, 4, np.nan], error=[1, 1, 2, 1])
    merged = varoi.superob(points, size_km=100)
    assert merged["members"].tolist() == [[0, 2], [1], [3]]
    np.testing.assert_allclose(
        merged.loc[0, ["value", "error", "lon"]].astype(float), [1.6, 0.8**0.5, 5.002]
    )
    weights, R = np.array([0.8, 0.2]), np.array([[1, 1], [1, 4]])
    assert varoi.superob(points, size_km=100, correlation=0.5)["error"][0] ** 2 == pytest.approx(
        weights @ R @ weights
    )


def test_reports_at_one_place_give_the_same_analysis_merged():
    points = pd.concat([network(region(), 10)] * 3, ignore_index=True)
    points = points.assign(value=np.sin(np.arange(30)), error=np.linspace(0.5, 2, 30))
    merged = varoi.superob(points, size_km=0.01)
    assert len(merged) == 10
    np.testing.assert_allclose(
        analyze(region(), merged).analysis["t"], analyze(region(), points).analysis["t"], atol=1e-10
    )


@given(st.floats(10, 2000), st.integers(0, 99))
def test_every_report_is_in_one_superob_and_precision_is_kept(size_km, seed):
    points = network(region(), 50, seed).assign(
        error=np.linspace(0.5, 2, 50), type=["ship", "buoy"] * 25
    )
    merged = varoi.superob(points, size_km=size_km)
    assert sorted(merged["members"].sum()) == list(range(50))
    assert (merged["error"] ** -2).sum() == pytest.approx((points["error"] ** -2).sum())
    assert all(points["type"][members].nunique() == 1 for members in merged["members"])


def test_wide_tables_levels_units_and_perfect_members():
    points = pd.DataFrame(
        {"x": [1, 2, 3], "pressure": [500, 510, 850], "t (degC)": [1, 3, 9], "q": [2, 4, 6]}
    )
    merged = varoi.superob(
        points, size_km=10, variables=["t", "q"], observation_error={"t": 1, "q": 0}, thickness=100
    )
    assert merged["value"].tolist() == [2, 3, 9, 6] and merged["error"][1] == 0
    assert merged["units"][0] == "degC" and merged["pressure"][0] == 505
    assert len(varoi.superob(points, size_km=10, variables=["q"], observation_error=1)) == 3
    with pytest.raises(varoi.InputError, match="no observation_error"):
        varoi.superob(points, size_km=10, variables=["q"])


@pytest.mark.parametrize(("unit", "turn"), [("degree", 360), ("rad", 2 * np.pi)])
def test_directions_are_averaged_on_the_circle(unit, turn):
    angles = np.array([350, 30]) * turn / 360
    points = pd.DataFrame({"lat": 50.1, "lon": 4.1, f"wind_dir ({unit})": angles})
    merged = varoi.superob(points, size_km=100, observation_error=1, variables=["wind_dir"])
    assert list(merged["value"]) == pytest.approx([turn / 36])


def test_stated_units_beat_a_column_of_units():
    points = pd.DataFrame({"lat": [50.1], "lon": 4.1, "t": 3.0, "units": "K"})
    merged = varoi.superob(points, size_km=100, observation_error=1, units={"t": "degC"})
    assert list(merged["units"]) == ["degC"]
