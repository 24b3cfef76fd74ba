import numpy as np
import pytest
import reference
import xarray as xr
from samples import analyze, cartesian, model, network

import varoi
from varoi.uncertainty import analysis_error, tiled

FIELD = cartesian(y=np.arange(20) * 50, x=np.arange(20) * 50)
DISTANCES = reference.distances(FIELD)
SMOOTH = model(200), reference.gaussian(DISTANCES, 200)
TWO_SCALES = (
    model(40, 0.3, varoi.Exponential) + model(600, 3),
    0.09 * reference.exponential(DISTANCES, 40) + 9 * reference.gaussian(DISTANCES, 600),
)


def dense_error(problem, B):
    P_a = reference.analysis_covariance(B, problem.H.toarray(), problem.R.toarray())
    return np.sqrt(P_a.diagonal()).reshape(FIELD.shape)


@pytest.mark.parametrize(
    ("models", "side", "error"),
    [
        (SMOOTH, 7, 0.1),
        (TWO_SCALES, 20, 0.1),
        (TWO_SCALES, 7, 0.1),
        (SMOOTH, 20, varoi.ObservationError(0.5, correlation=0.7, within="ship")),
    ],
    ids=["corner", "two scales", "both", "correlated"],
)
def test_tiles_on_hard_networks(models, side, error, monkeypatch):
    monkeypatch.setattr(analysis_error, "EXACT_REPORTS", 0)
    points = network(FIELD[:side, :side], 1100).assign(value=0.0, ship=np.arange(1100) % 30)
    problem = varoi.Problem(FIELD, points, models[0], observation_error=error)
    found, exact = problem.solve(error=True).error["t"], dense_error(problem, models[1])
    gap = abs(found - exact).max() / models[1][0, 0] ** 0.5
    assert found.attrs["comment"] == "approximate, by tiles"
    assert gap < 0.04 and abs(found / exact - 1).max() < 0.2
    assert found.attrs["gap_to_exact"] < gap + 0.002


def test_a_rough_map_is_made_exact_or_says_how_rough_it_is(monkeypatch, tmp_path):
    monkeypatch.setattr(tiled, "_FEWEST", 8)
    monkeypatch.setattr(tiled, "_MOST", 8)
    problem = varoi.Problem(FIELD, network(FIELD, 300), SMOOTH[0], observation_error=0.5)
    exact = dense_error(problem, SMOOTH[1])

    monkeypatch.setattr(analysis_error, "EXACT_REPORTS", 200)
    found = problem.solve(error=True).error["t"]
    assert (found.attrs["comment"], found.attrs["gap_to_exact"]) == ("exact", 0)
    np.testing.assert_allclose(found, exact, atol=1e-8)

    monkeypatch.setattr(analysis_error, "EXACT_REPORTS", 0)
    with pytest.warns(varoi.InputWarning, match="by tiles.* is rough"):
        result = problem.solve(error=True)
    result.to_netcdf(tmp_path / "out.nc")
    found = xr.load_dataset(tmp_path / "out.nc")["t_error"]
    gaps, ratios = abs(found - exact), found / exact
    assert gaps.max() / 2 < found.attrs["gap_to_exact"] < gaps.max() + 0.002
    assert ratios.max() / 2 < found.attrs["ratio_to_exact"] < 1.01 * ratios.max()
    assert f"{found.attrs['gap_to_exact']:.3f} σ_b" in str(result)


@pytest.mark.parametrize("output", [None, "out.nc", "out.zarr"])
def test_local_oi_is_checked_and_many_slices_record_their_worst(output, tmp_path):
    times = np.array(["2020-01-01", "2020-01-02"], "M8[ns]")
    points = network(FIELD, 203).assign(time=np.repeat(times, [3, 200]))
    more = {"output": tmp_path / output} if output else {}
    local = varoi.LocalOI(count=3)
    with pytest.warns(varoi.InputWarning, match="local OI.* is rough"):
        result = analyze(FIELD.expand_dims(time=times), points, method=local, error=True, **more)
    few, many = (each.error["t"] for each in result.slices.values())
    problem = varoi.Problem(FIELD, points[3:].drop(columns="time"), SMOOTH[0], observation_error=1)
    gap = abs(many - dense_error(problem, SMOOTH[1])).max()
    assert few.attrs["gap_to_exact"] < 0.002 and gap / 2 < many.attrs["gap_to_exact"] < gap + 0.002
    whole = xr.open_dataset(more["output"]).t_error if output == "out.nc" else result.error["t"]
    assert whole.attrs["gap_to_exact"] == many.attrs["gap_to_exact"]
