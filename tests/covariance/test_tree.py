"""The tree product, on grids large enough for boxes to stand in for their nodes."""

import numpy as np
import pytest
import reference
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from samples import LAMBERT, atmosphere, cartesian, latlon, model, network, projected, reports

import varoi
from varoi.arrays import selection
from varoi.covariance.products import meetings, tree

AXIS = 4000.0 * np.arange(130)
GRIDS = {
    "projected": (projected(LAMBERT, AXIS, AXIS), 60),
    "sphere": (latlon(np.linspace(-90, 90, 121), np.arange(0, 360, 2)), 1500),
    "plane": (cartesian(y=np.arange(100) ** 1.2, x=np.arange(150)), 25),
    "line": (cartesian(x=np.arange(9000) ** 1.1), 900),
}


def distances_to(field, some):
    if "lat" not in field.coords:
        axes = np.meshgrid(*(field[dim] for dim in field.dims), indexing="ij")
        return np.sqrt(sum((a.ravel()[some, None] - a.ravel()) ** 2 for a in axes))
    lat, lon = (c.transpose(*field.dims).values.ravel() for c in xr.broadcast(field.lat, field.lon))
    return reference.chord(lat[some, None], lon[some, None], lat, lon)


def B_of(field, covariance, **options):
    first = {
        n: float(field[n].values.flat[0]) for n in ("lat", "lon", "y", "x") if n in field.coords
    }
    points = reports(0, 0).drop(columns=["lat", "lon"]).assign(**first)
    return varoi.Problem(field, points, covariance, observation_error=1, **options).B


@pytest.fixture
def share(monkeypatch):
    """Of all pairs of nodes, the share of kernel values that the last tree takes."""
    found = []

    def counted(*arguments, **options):
        met = meetings.Meetings(*arguments, **options)
        found.append(met.entries / len(met.targets.nodes) / len(met.sources.nodes))
        return met

    monkeypatch.setattr(tree, "Meetings", counted)
    return lambda: found[-1]


@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.parametrize("family", ["Exponential", "SOAR", "Gaussian"])
def test_the_error_follows_the_tolerance(grid, family, share):
    field, length = GRIDS[grid]
    B = B_of(field, model(length, family=getattr(varoi, family))).using("tree")
    x, y = np.random.default_rng(0).normal(size=(2, field.size))
    some = np.arange(0, field.size, 97)
    expected = getattr(reference, family.lower())(distances_to(field, some), length) @ x
    for tolerance in (1e-12, 1e-6):
        product = B.between(None, None, tolerance=tolerance)
        found = product(x)
        np.testing.assert_allclose(found[some], expected, rtol=0, atol=300 * tolerance)
    assert y @ found == pytest.approx(x @ product(y), abs=1e-13 * field.size**1.5)
    assert share() < 0.15


@pytest.mark.filterwarnings("ignore:on a grid", "ignore:bearing=")  # poles have no room for them
@settings(max_examples=6)
@given(
    st.floats(0.3, 4),
    st.floats(1.2, 6),
    st.floats(0, 180),
    st.sampled_from(["projected", "sphere"]),
)
def test_any_matern_with_any_anisotropy_is_the_direct_sum(smoothness, aspect, bearing, grid):
    field, length = GRIDS[grid]
    correlation = varoi.Matern(length_km=length, smoothness=smoothness)
    B = B_of(field, varoi.Covariance(1, correlation, aspect=aspect, bearing=bearing))
    H = B.identity()[np.random.default_rng(0).permutation(field.size)[:1500]]
    w = np.random.default_rng(1).normal(size=1500)
    found, direct = (B.using(p).between(None, H, tolerance=1e-9)(w) for p in ("tree", "tiled"))
    np.testing.assert_allclose(found, direct, rtol=0, atol=2e-7)


@pytest.mark.parametrize("grid", GRIDS)
def test_targets_in_many_patches_get_the_dense_sums(grid, monkeypatch):
    monkeypatch.setattr(tree, "_PATCH", 2500)
    (field, length), random = GRIDS[grid], np.random.default_rng(0)
    B = B_of(field, model(length, family=varoi.Exponential)).using("tree")
    some, w = random.permutation(field.size)[:300], random.normal(size=300)
    found = B.between(None, B.identity()[some], tolerance=1e-9)(w)
    expected = w @ reference.exponential(distances_to(field, some), length)
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-7)


def test_anisotropy_does_not_spoil_the_saving(share):
    field, length = GRIDS["projected"]
    B = B_of(field, varoi.Covariance(1, varoi.SOAR(length_km=length), aspect=3, bearing=30))
    B.using("tree").between(None, None, tolerance=1e-8)(np.ones(field.size))
    assert share() < 0.2


@pytest.mark.parametrize(
    ("method", "error"), [("2a", 0.5), ("2b", 0.5), ("2a", 0.02), ("direct", 0.02)]
)
def test_an_analysis_in_mountains_agrees_with_dense_algebra(monkeypatch, method, error):
    monkeypatch.setattr(tree.TreeProduct, "cost", lambda self, layers: tree.Cost(0, 0, 0))
    field, random = cartesian(y=np.arange(90), x=np.arange(90)), np.random.default_rng(0)
    ground, land = random.uniform(0, 2000, field.shape), random.uniform(0, 1, field.shape)
    points = network(field, 900).assign(elevation=random.uniform(0, 2000, 900), land_fraction=1.0)
    narrow = varoi.Covariance(
        0.7,
        varoi.Exponential(length_km=15),
        elevation=varoi.Gaussian(length_m=400),
        land_contrast=0.3,
    )
    options = {"orography": ground, "land_fraction": land, "method": method, "rtol": 1e-11}
    covariance = model(40, family=varoi.SOAR) + narrow
    result = varoi.analyze(field, points, covariance, observation_error=error, **options)

    def between(a, b):
        r = np.hypot(a[0][:, None] - b[0], a[1][:, None] - b[1])
        near = reference.exponential(r, 15) * reference.gaussian(a[2][:, None] - b[2], 400)
        return reference.soar(r, 40) + 0.49 * near * 0.7 ** ((a[3][:, None] - b[3]) ** 2)

    stations = points[["y", "x", "elevation", "land_fraction"]].to_numpy().T
    nodes = np.reshape([*np.indices(field.shape), ground, land], (4, -1))[:, ::7]
    weights = np.linalg.solve(between(stations, stations) + error**2 * np.eye(900), points["value"])
    found = result.analysis["t"].values.ravel()[::7]
    np.testing.assert_allclose(found, between(nodes, stations) @ weights, rtol=0, atol=1e-8)


@pytest.mark.parametrize(
    ("tolerance", "free_bytes", "unit"), [(1e-5, 1e10, 1e-50), (1e-5, 2e7, 1), (1e-8, 1e10, 1)]
)
def test_a_rough_product_is_the_same_from_kept_entries(monkeypatch, tolerance, free_bytes, unit):
    monkeypatch.setattr(meetings, "available_bytes", lambda: free_bytes)
    field = cartesian(y=np.arange(70), x=np.arange(80))
    B = B_of(field, model(40, family=varoi.SOAR) + model(4, family=varoi.Exponential))
    rough = B.using("tree").sum_between(None, None).loosened(tolerance)
    x, some = unit * np.random.default_rng(0).normal(size=field.size), np.arange(0, field.size, 13)
    r, variance = distances_to(field, some), B.diagonal()[0] / 2
    expected = variance * (reference.soar(r, 40) + reference.exponential(r, 4)) @ x
    first = rough(x)
    np.testing.assert_allclose(
        first[some], expected, rtol=0, atol=100 * tolerance * variance * unit
    )
    np.testing.assert_array_equal(rough(x), first)


@pytest.mark.parametrize("product", ["tree", "tiled", "fft", "assembled"])
def test_an_ensemble_of_a_surface_field_and_levels(product):
    plane, random = cartesian(y=np.arange(9), x=np.arange(11)), np.random.default_rng(0)
    background = atmosphere(plane, "t", pressure=[850, 500, 300]).assign(q=plane)
    members = xr.concat(
        [background.map(lambda a: a + random.normal(size=a.shape)) for _ in range(25)], "member"
    )
    covariance = varoi.Ensemble(members, varoi.SOAR(length_km=3))
    points = network(plane, 3).rename(columns={"value": "q"})
    B = varoi.Problem(background, points, covariance, observation_error=1).B
    sample = np.cov(np.hstack([members[name].values.reshape(25, -1) for name in "tq"]).T)
    localised = np.tile(reference.soar(reference.distances(plane), 3), (4, 4))
    reference.check_covariance(B.using(product), sample * localised)


@pytest.mark.parametrize(
    "covariance",
    [
        model(50, family=varoi.GaspariCohn),
        varoi.Covariance(1, varoi.SOAR(length_km=50), elevation=varoi.SOAR(length_m=400)),
    ],
)
def test_what_it_cannot_serve_is_refused_by_name(covariance):
    field = cartesian(y=np.arange(5), x=np.arange(5))
    B = B_of(field, covariance, orography=100.0 * np.arange(25).reshape(5, 5))
    with pytest.raises(varoi.InputError, match="the tree product needs"):
        B.using("tree") @ np.ones(B.shape[0])


@pytest.mark.parametrize(("aspect", "bearing"), [(1, 0), (3.3, 71), (3, 90)])
@pytest.mark.filterwarnings("ignore:on a grid", "ignore:bearing=")  # poles have no room for them
def test_boxes_that_lie_askew_in_their_parents(aspect, bearing):
    """The axes of a box turn over the sphere; only a grid this fine has many levels of them."""
    field = latlon(np.linspace(-90, 90, 361), np.arange(720) / 2)
    random, length = np.random.default_rng(1), varoi.Exponential(length_km=600)
    B = B_of(field, varoi.Covariance(1, length, aspect=aspect, bearing=bearing))
    sources = selection(np.sort(random.choice(field.size, 3000, replace=False)), field.size)
    some, x = np.arange(0, field.size, 23), random.normal(size=3000)
    expected = B.using("tiled").between(selection(some, field.size), sources)(x)
    found = B.using("tree").between(None, sources, tolerance=1e-8)(x)[some]
    np.testing.assert_allclose(found, expected, rtol=0, atol=2e-8 * np.linalg.norm(x))
