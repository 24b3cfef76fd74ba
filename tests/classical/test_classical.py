"""Local OI and successive correction, and the peers that do the same."""

import gridpp
import gstools
import numpy as np
import pandas as pd
import pytest
import reference
from samples import analyze, atmosphere, cartesian, flat, latlon, model, network, region, reports

import varoi


def test_local_with_every_report_is_direct_oi():
    field, random = latlon(range(10, 51, 8), range(0, 41, 8)), np.random.default_rng(0)
    points = network(field, 60).assign(
        variable=random.choice(list("ztuv"), 60),
        pressure=random.uniform(300, 850, 60),
        station=np.arange(60) % 4,
    )
    covariance = varoi.Geostrophic(20, varoi.GaspariCohn(length_km=900), varoi.LogPressure(k=5))
    error = varoi.ObservationError(1, correlation=0.5, within="station")
    problem = varoi.Problem(
        atmosphere(field, pressure=[850, 500, 300]), points, covariance, observation_error=error
    )
    local, direct = (
        problem.solve(method, error=True) for method in (varoi.LocalOI(count=None), "direct")
    )
    np.testing.assert_allclose(flat(local.increment), flat(direct.increment), atol=1e-8)
    np.testing.assert_allclose(flat(local.error), flat(direct.error), atol=1e-8)


def on_nodes(count):
    field, random = (
        cartesian(y=np.arange(30) * 10.07, x=np.arange(40) * 9.13),
        np.random.default_rng(0),
    )
    field = field.assign_coords(
        {c: field[c].copy(data=field[c] + random.uniform(-2, 2, field.sizes[c])) for c in "yx"}
    )
    nodes = field.to_dataframe().reset_index().sample(count, random_state=0)
    return field, nodes.assign(t=random.normal(size=count))


def test_local_agrees_with_gridpp_to_single_precision():
    field, points = on_nodes(150)
    y, x = np.meshgrid(1000 * field.y, 1000 * field.x, indexing="ij")
    grid = gridpp.Grid(y, x, 0 * y, 0 * y, gridpp.Cartesian)
    none = np.zeros(150)
    places = gridpp.Points(
        1000 * points.y.values, 1000 * points.x.values, none, none, gridpp.Cartesian
    )
    structure = gridpp.BarnesStructure(20_000)
    theirs = gridpp.optimal_interpolation(
        grid, field.values, places, points.t.values, none + 0.25, none, structure, 4
    )
    ours = analyze(
        field, points, model(20), 0.5, method=varoi.LocalOI(count=4, radius_km=3.646 * 20)
    )
    # gridpp also cuts the correlation between two reports at 3.646 L, where it is 0.0013.
    gaps = abs(ours.analysis["t"].values - theirs)
    assert gaps.max() < 3e-3 and np.median(gaps) < 1e-6
    structure = gridpp.BarnesStructure(150_000)  # and nothing is cut with this length
    theirs = gridpp.optimal_interpolation(
        grid, field.values, places, points.t.values, none + 0.25, none, structure, 12
    )
    ours = analyze(field, points, model(150), 0.5, method=varoi.LocalOI(count=12))
    np.testing.assert_allclose(ours.analysis["t"], theirs, atol=2e-5)


def test_the_global_solve_is_gstools_simple_kriging():
    field, points = on_nodes(150)
    theirs = gstools.krige.Simple(
        gstools.Gaussian(dim=2, var=4, len_scale=30 * np.sqrt(np.pi / 2)),
        *((points.y, points.x), points.t),
        cond_err=0.25,
    )
    mean, variance = theirs.structured((field.y.values, field.x.values))
    ours = analyze(field, points, model(30, 2.0), 0.5, error=True)
    np.testing.assert_allclose(ours.analysis["t"], mean, atol=1e-8)
    np.testing.assert_allclose(ours.error["t"] ** 2, variance, atol=1e-8)


def test_selection_makes_a_seam():
    line, points = (
        cartesian(x=[-100, -1e-3, 0, 1e-3, 100]),
        pd.DataFrame({"x": [-100, 0, 100], "t": [2, 0, -2]}),
    )
    local = analyze(line, points, model(100), 0.5, method=varoi.LocalOI(count=2)).analysis["t"]
    np.testing.assert_allclose(local[[1, 3]], [0.25, -0.25], atol=0.005)
    assert abs(analyze(line, points, model(100), 0.5).analysis["t"][1:4]).max() < 1e-4


@pytest.mark.parametrize(
    ("rules", "chosen"),
    [
        ({"count": 2}, [0, 1]),
        ({"count": None, "radius_km": 35}, [0, 1, 2]),
        ({"count": 2, "by_accuracy": True}, [1, 2]),
        ({"count": 2, "sectors": 4}, [0, 3]),
        ({"count": 3, "sectors": 4, "radius_km": 35}, [0, 1, 2]),
        ({"count": 2, "radius_km": 5}, []),
    ],
)
def test_selection_rules(rules, chosen):
    field = cartesian(y=[0, 1], x=np.arange(-50, 51, 10))
    points = pd.DataFrame(
        {"x": [10, 20, 30, -40], "y": 0, "t": [1, 2, 4, 8], "error": [3, 1, 1, 1]}
    )
    x, d, error = (points[name].to_numpy(float)[chosen] for name in ("x", "t", "error"))
    S = reference.gaussian(x[:, None] - x, 60) + np.diag(error**2)
    expected = reference.gaussian(x, 60) @ np.linalg.solve(S, d)
    found = analyze(field, points, model(60), method=varoi.LocalOI(**rules)).analysis["t"]
    assert found.sel(x=0, y=0) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("method", "weight"),
    [
        (
            varoi.Cressman(radii_km=[300, 150]),
            lambda r, R: np.maximum(R**2 - r**2, 0) / (R**2 + r**2),
        ),
        (varoi.Barnes(lengths_km=[300, 150]), lambda r, L: reference.gaussian(r, L) * (r < 5 * L)),
    ],
)
def test_successive_correction_by_the_textbook(method, weight):
    field = region()
    points = network(field, 40).assign(error=np.linspace(0.5, 2, 40))
    H = reference.interpolation([field.lat, field.lon], [points.lat, points.lon])
    lat, lon = (c.ravel()[:, None] for c in np.meshgrid(field.lat, field.lon, indexing="ij"))
    r = reference.chord(lat, lon, points.lat.values, points.lon.values)
    votes = (
        H @ reference.gaussian(reference.distances(field), 200) @ H.T
    ).diagonal() / points.error.values**2
    expected = np.zeros(121)
    for scale in (300, 150):
        w = weight(r, scale) * votes
        expected += w @ (points["value"].values - H @ expected) / (1 + w.sum(axis=1))
    result = analyze(field, points, method=method)
    np.testing.assert_allclose(flat(result.analysis, "t"), expected, atol=1e-10)
    assert result.convergence.iterations == 2


def test_successive_correction_keeps_levels_and_variables_apart():
    background = atmosphere(region(), "tq", [850, 500])
    points = reports([45, 45], 5, [2, 4], variable=["t", "q"], pressure=[850, 500])
    result = analyze(background, points, method=varoi.Barnes(lengths_km=[100]))
    np.testing.assert_allclose(flat(result.analysis.sel(lat=45, lon=5), "tq"), [1, 0, 0, 2])
    with pytest.raises(varoi.InputError, match="no error estimate"):
        analyze(background, points, method="cressman", error=True)


def test_compare_ranks_the_methods_on_a_twin():
    field, random = (
        cartesian(y=np.arange(0, 300, 10), x=np.arange(0, 300, 10)),
        np.random.default_rng(0),
    )
    B = reference.soar(reference.distances(field), 40)
    truth = field.copy(data=random.multivariate_normal(np.zeros(900), B).reshape(30, 30))
    points = network(field, 200)
    H = reference.interpolation([field.y, field.x], [points.y, points.x])
    points["value"] = H @ truth.values.ravel() + random.normal(0, 0.3, 200)
    comparison = varoi.compare(
        *(field, points[:150], model(40, family=varoi.SOAR)),
        observation_error=0.3,
        truth=truth,
        withheld=points[150:],
    )
    table, exact = comparison.table, ["observation-space", "model-space", "direct"]
    assert list(table.index) == ["background", *exact, "local", "cressman", "barnes"]
    assert table.loc[exact, "max_difference"].max() < 1e-5
    assert table.loc["direct", "truth_rmse"] < table.loc[["cressman", "barnes"], "truth_rmse"].min()
    assert (
        table.loc[["local", "cressman", "barnes"], "truth_rmse"].max()
        < 1.3 * table.loc["direct", "truth_rmse"]
    )
    for method, result in comparison.results.items():
        x = flat(result.analysis, "t")
        misfit = points["value"].values - H @ x
        J = 0.5 * x @ np.linalg.solve(B, x) + 0.5 * np.sum(misfit[:150] ** 2) / 0.09
        assert table.loc["direct", "J"] - 1e-6 <= table.loc[method, "J"] <= J + 1e-6
        assert table.loc[method, "withheld_rmse"] == pytest.approx(
            np.sqrt(np.mean(misfit[150:] ** 2))
        )
        assert table.loc[method, "truth_rmse"] == pytest.approx(
            np.sqrt(np.mean((x - truth.values.ravel()) ** 2))
        )
