"""Times that are one problem, against dense Kronecker algebra."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import reference
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import varoi
from varoi.cli.main import run
from varoi.covariance.products import tree

START = np.datetime64("2024-03-01T00", "s")
HOURS = np.array([0.0, 6, 12, 24, 30])
LAT, LON = np.linspace(50, 53, 4), np.linspace(4, 8, 5)
SIGMA_O = 0.4
SLOW = varoi.Covariance(1.5, varoi.SOAR(length_km=150), time=varoi.Gaussian(length_hours=20))
QUICK = varoi.Covariance(
    0.7, varoi.GaspariCohn(length_km=70), time=varoi.Exponential(length_days=0.25)
)
APART = varoi.Covariance(0.5, varoi.Gaussian(length_km=90))
MODEL = SLOW + QUICK + APART


def at(hours):
    return START + np.round(3600 * np.asarray(hours, float)).astype("m8[s]")


def background(hours=HOURS):
    values = np.random.default_rng(0).normal(size=(len(hours), len(LAT), len(LON)))
    return xr.DataArray(values, [("time", at(hours)), ("lat", LAT), ("lon", LON)], name="t")


def reports(count=40, hours=(0, 30), seed=1):
    random = np.random.default_rng(seed)
    columns = {"lat": (50, 53), "lon": (4, 8), "t": (-2, 2)}
    table = pd.DataFrame({name: random.uniform(*ends, count) for name, ends in columns.items()})
    return table.assign(time=at(random.uniform(*hours, count)))


def hours_of(table):
    return ((table["time"] - START) / pd.Timedelta("1h")).to_numpy()


def dense_B(hours=HOURS):
    r, lag = reference.distances(background()), np.abs(hours[:, None] - hours)
    return (
        1.5**2 * np.kron(reference.gaussian(lag, 20), reference.soar(r, 150))
        + 0.7**2 * np.kron(reference.exponential(lag, 6), reference.gaspari_cohn(r, 70))
        + 0.5**2 * np.kron(np.eye(len(hours)), reference.gaussian(r, 90))
    )


def dense_H(table, hours=HOURS):
    return reference.interpolation([hours, LAT, LON], [hours_of(table), table["lat"], table["lon"]])


def dense(field, table, B, H):
    """The analysis and σ_a, flat."""
    x, R = np.ravel(field), SIGMA_O**2 * np.eye(len(table))
    analysis = x + reference.gain(B, H, R) @ (table["t"].to_numpy() - H @ x)
    return analysis, np.sqrt(reference.analysis_covariance(B, H, R).diagonal())


def analyze(field, table, model=MODEL, **options):
    return varoi.analyze(
        field, table, model, observation_error=SIGMA_O, **{"rtol": 1e-11} | options
    )


def assert_matches(result, expected):
    np.testing.assert_allclose(result.analysis["t"].values.ravel(), expected[0], atol=1e-8)
    if result.error is not None:
        np.testing.assert_allclose(result.error["t"].values.ravel(), expected[1], atol=1e-8)


@pytest.mark.parametrize("method", ["2a", "2b", "direct", varoi.LocalOI(count=None)])
def test_each_method_gives_the_dense_analysis_and_error(method):
    field, table = background(), reports()
    result = analyze(field, table, method=method, error=True)
    assert_matches(result, dense(field, table, dense_B(), dense_H(table)))
    assert result.analysis["t"].coords.equals(field.coords)
    np.testing.assert_allclose(result.observations["background"], dense_H(table) @ np.ravel(field))
    np.testing.assert_allclose(result.background_error["t"], np.sqrt(dense_B()[0, 0]))


def test_dear_products_get_a_closer_preconditioner(monkeypatch):
    field, table, iterations = background(), reports(1500), []
    expected = dense(field, table, dense_B(), dense_H(table))
    for seconds in (0.0, 1.0):
        cost = tree.Cost(-1e9, seconds, 0)  # so that the tree is chosen either way
        monkeypatch.setattr(tree.TreeProduct, "cost", lambda self, layers, cost=cost: cost)
        assert_matches(result := analyze(field, table), expected)
        iterations.append(result.convergence.iterations)
    assert iterations[1] < 0.7 * iterations[0]


@pytest.mark.parametrize("product", ["assembled", "fft", "tiled", "tree"])
def test_each_product_is_the_kronecker_product(product):
    hours = np.arange(12.0)  # so close that fewer modes than times are needed
    model = varoi.Covariance(1.5, varoi.SOAR(length_km=150), time=varoi.Gaussian(length_hours=40))
    B = varoi.Problem(background(hours), reports(5, (0, 11)), model, observation_error=1).B
    lag, r = hours[:, None] - hours, reference.distances(background())
    expected = 1.5**2 * np.kron(reference.gaussian(lag, 40), reference.soar(r, 150))
    x = np.random.default_rng(0).normal(size=len(expected))
    np.testing.assert_allclose(B.using(product) @ x, expected @ x, atol=1e-10)


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.permutations(range(5)), st.permutations(["time", "lat", "lon"]), st.integers(0, 99))
def test_the_order_of_times_and_of_dimensions_does_not_matter(order, dims, seed):
    field, table = background(), reports(12, seed=seed)
    shuffled = field.isel(time=list(order)).transpose(*dims)
    found = analyze(shuffled, table).analysis["t"]
    assert found.dims == shuffled.dims and found.indexes["time"].equals(shuffled.indexes["time"])
    expected = dense(field, table, dense_B(), dense_H(table))[0]
    np.testing.assert_allclose(
        np.ravel(found.sortby("time").transpose(*field.dims)), expected, atol=1e-8
    )


def test_levels_and_times_are_both_factors():
    depth, table = np.array([0.0, 50, 200]), reports().assign(depth=np.linspace(0, 200, 40))
    field = background() + xr.DataArray(depth / 100, [("depth", depth, {"units": "m"})])
    field = field.transpose("time", "depth", ...).rename("t")
    sigma = np.array([1.0, 0.8, 0.3])
    model = varoi.Covariance(
        sigma,
        varoi.SOAR(length_km=150),
        varoi.Gaussian(length_m=80),
        time=varoi.SOAR(length_hours=9),
    )
    V = np.outer(sigma, sigma) * reference.gaussian(depth[:, None] - depth, 80)
    T = reference.soar(np.abs(HOURS[:, None] - HOURS), 9)
    B = np.kron(np.kron(T, V), reference.soar(reference.distances(field), 150))
    places = [hours_of(table), *(table[name] for name in ("depth", "lat", "lon"))]
    H = reference.interpolation([HOURS, depth, LAT, LON], places)
    assert_matches(analyze(field, table, model, error=True), dense(field, table, B, H))


def test_winds_and_heights_are_coupled_through_time():
    zero = 0 * background(HOURS[:3]).expand_dims(pressure=[850.0, 500], axis=1)
    zero["pressure"].attrs["units"] = "hPa"
    fields = xr.Dataset(dict.fromkeys("ztuv", zero))
    model = varoi.Geostrophic(
        10, varoi.Gaussian(length_km=200), varoi.LogPressure(k=5), time=varoi.SOAR(length_hours=8)
    )
    table = reports(3, (0, 12)).assign(pressure=700.0)
    B = varoi.Problem(fields, table, model, observation_error=1, units={"pressure": "hPa"}).B
    lat, lon = (axis.ravel() for axis in np.meshgrid(LAT, LON, indexing="ij"))
    once = reference.geostrophic(lat, lon, np.array([850.0, 500]), 10, 200, 5).reshape(4, 40, 4, 40)
    T = reference.soar(np.abs(HOURS[:3, None] - HOURS[:3]), 8)
    expected = np.einsum("aibj,st->asibtj", once, T).reshape(B.shape)
    x = np.random.default_rng(0).normal(size=len(expected))
    np.testing.assert_allclose(B.toarray(), expected, atol=1e-9)
    np.testing.assert_allclose(B @ x, expected @ x, atol=1e-8)


@pytest.mark.parametrize("method", ["2a", "2b"])
def test_diffusion_takes_a_correlation_in_time(method):
    field, table = background(), reports()
    field[:, 1, 1] = np.nan
    lone = varoi.Problem(
        field[0], table.drop(columns="time"), varoi.Diffusion(1, 90), observation_error=1
    )
    B = np.kron(reference.exponential(np.abs(HOURS[:, None] - HOURS), 10), lone.B.toarray())
    shares = reference.interpolation([HOURS], [hours_of(table)])
    H = (shares[:, :, None] * lone.H.toarray()[:, None]).reshape(len(table), -1)
    model = varoi.Diffusion(1, 90, time=varoi.Exponential(length_hours=10))
    expected = np.where(np.isnan(np.ravel(field)), np.nan, dense(field.fillna(0), table, B, H))
    assert_matches(analyze(field, table, model, method=method, error=True), expected)


@pytest.mark.parametrize("hours", [None, 15])
def test_members_with_times_give_4d_envar(hours):
    field, table = background(), reports()
    members = xr.concat(
        [field * 0 + each for each in np.random.default_rng(2).normal(size=(6, *field.shape))],
        "member",
    )
    time = hours and varoi.GaspariCohn(length_hours=hours)
    model = varoi.Ensemble(members[:, ::-1], varoi.GaspariCohn(length_km=120), time=time)
    T = reference.gaspari_cohn(HOURS[:, None] - HOURS, hours or np.inf)
    B = np.cov(members.values.reshape(6, -1).T)
    B *= np.kron(T, reference.gaspari_cohn(reference.distances(field), 120))
    assert_matches(analyze(field, table, model, error=True), dense(field, table, B, dense_H(table)))


def test_sigma_may_change_with_time_whether_times_are_together_or_apart():
    field, table = background(), reports().assign(time=at(np.tile(HOURS, 8)))
    sigma = xr.DataArray([1.0, 2, 0.5, 1, 3], {"time": field["time"]})
    K, lag = reference.soar(reference.distances(field), 150), np.abs(HOURS[:, None] - HOURS)
    for time, T in ((None, np.eye(5)), (varoi.SOAR(length_hours=9), reference.soar(lag, 9))):
        B = np.kron(np.outer(sigma, sigma) * T, K)
        model = varoi.Covariance(sigma, varoi.SOAR(length_km=150), time=time)
        assert_matches(analyze(field, table, model), dense(field, table, B, dense_H(table)))


def test_weights_and_withheld_predictions_are_the_dense_ones():
    field, table, B = background(), reports(), dense_B()
    H, R = dense_H(table), SIGMA_O**2 * np.eye(40)
    problem = varoi.Problem(field, table, MODEL, observation_error=SIGMA_O)
    point = pd.DataFrame({"lat": [51.3], "lon": [6.2], "time": at([15])})
    weights = problem.weights(lat=51.3, lon=6.2, time="2024-03-01 15:00")
    expected = dense_H(point) @ reference.gain(B, H, R)
    np.testing.assert_allclose(weights.reports["weight"], expected[0], atol=1e-8)
    with pytest.raises(varoi.InputError, match="time="):
        problem.weights(lat=51.3, lon=6.2)

    P = np.linalg.inv(H @ B @ H.T + R)
    held = varoi.cross_validate(field, table, MODEL, observation_error=SIGMA_O, rtol=1e-11)
    misses = P @ (table["t"] - H @ np.ravel(field)) / P.diagonal()
    np.testing.assert_allclose(held["value"] - held["held_out"], misses, atol=1e-8)
    np.testing.assert_allclose(held["held_out_error"], P.diagonal() ** -0.5, atol=1e-8)


def test_a_report_is_checked_against_its_neighbours_in_time():
    table = pd.DataFrame({"lat": 51, "lon": 6, "time": at(HOURS), "t": [1, 1, 3.5, 1, 1]})
    result = analyze(0 * background(), table, SLOW, qc=True)
    assert list(result.observations["status"] == "used") == [True, True, False, True, True]


def test_a_result_has_a_slice_for_each_time_with_the_reports_nearest_to_it():
    field, table = background(), reports()
    result = analyze(field, table)
    assert list(result.observations["row"]) == list(range(40))
    nearest = np.abs(hours_of(table)[:, None] - HOURS).argmin(axis=1)
    for k, one in enumerate(result.slices.values()):
        xr.testing.assert_identical(one.analysis, result.analysis.isel(time=k))
        assert list(one.observations["row"]) == list(np.flatnonzero(nearest == k))
    H, d = dense_H(table), table["t"] - dense_H(table) @ np.ravel(field)
    S = H @ dense_B() @ H.T + SIGMA_O**2 * np.eye(40)
    assert result.convergence.J[-1] == pytest.approx(d @ np.linalg.solve(S, d) / 2)


def test_members_of_a_background_are_problems_of_their_own():
    fields, table = xr.concat([background(), 2 * background()], "member"), reports()
    found = analyze(fields, table).analysis["t"]
    for k in range(2):
        expected = dense(fields[k], table, dense_B(), dense_H(table))[0]
        np.testing.assert_allclose(np.ravel(found[k]), expected, atol=1e-8)


def test_one_chosen_time_still_hears_the_reports_of_the_others():
    field, table = background(), reports()
    result = analyze(field, table, time=at(12), error=True)
    assert result.analysis["t"].dims == ("lat", "lon")
    assert_matches(
        result, np.reshape(dense(field, table, dense_B(), dense_H(table)), (2, 5, -1))[:, 2]
    )


@pytest.mark.parametrize(
    "times", [at([6, 12]), "2024-03-01T06/2024-03-01T12/6h", ["2024-03-01 06:00"]]
)
def test_reports_around_the_chosen_times_count_by_how_far_off_they_are(times):
    climate, hours = background()[0].drop_vars("time"), np.array([0.0, 6, 12, 24, 30])
    table = reports(21).assign(time=at([*hours] * 4 + [500]))
    result = analyze(climate, table, times=times, error=True)
    assert list(result.observations["status"]) == ["used"] * 20 + ["outside the window"]
    expected = dense(climate.expand_dims(time=5), table[:20], dense_B(), dense_H(table[:20]))
    shown = slice(1, 1 + result.analysis.sizes["time"])
    assert_matches(result, np.reshape(expected, (2, 5, -1))[:, shown].reshape(2, -1))


def test_chosen_times_take_their_month_from_a_climatology():
    months = pd.date_range("2000-01-15", periods=12, freq="30D")
    flat = 0 * background()[0].drop_vars("time")
    dated = (xr.DataArray(np.arange(1.0, 13), {"time": months}) + flat).rename("t")
    dated["time"].attrs["modulo"] = " "
    grouped = dated.groupby("time.month").mean()
    for climate in (dated, grouped):
        with pytest.warns(varoi.InputWarning, match="40 outside the window"):
            result = analyze(climate, reports(), SLOW, times=["2031-07-10", "2031-02-20"])
        np.testing.assert_array_equal(result.analysis["t"][:, 0, 0], [7, 2])


@pytest.mark.parametrize(
    ("field", "table", "options", "words"),
    [
        (background(), reports().drop(columns="time"), {}, "needs the reports' times"),
        (background()[0].drop_vars("time"), reports(), {}, "has none; give times="),
        (background(np.array([0, 6, 6])), reports(), {}, "has 2024-03-01T06:00:00 twice"),
        (background().assign_coords(time=range(5)), reports(), {}, "cannot be read as dates"),
        (background(), reports(), {"times": at([0])}, "has its own"),
        (background()[0], reports(), {"times": at([0, 0])}, "each date once"),
        (background()[0], reports(), {"times": [1, 2]}, "list of dates"),
        (background()[0], reports(), {"times": at([0]), "time": at(0)}, "one of them"),
    ],
)
def test_what_cannot_be_analysed_in_time_is_refused(field, table, options, words):
    with pytest.raises(varoi.InputError, match=words):
        analyze(field, table, **options)


def test_lengths_in_time_and_in_space_cannot_be_swapped():
    with pytest.raises(varoi.InputError, match="length_hours= or length_days="):
        varoi.Covariance(1, varoi.SOAR(length_km=9), time=varoi.SOAR(length_km=9))
    with pytest.raises(varoi.InputError, match="serves time= only"):
        varoi.Covariance(1, varoi.SOAR(length_days=9))


def test_reports_that_have_no_time_or_lie_outside_a_window_are_set_aside():
    table = reports(5).assign(time=[*at([-2, -4, 18, 25]), pd.NaT])
    statuses = [analyze(background(), table, window=w).observations["status"] for w in (None, "5h")]
    assert list(statuses[0]) == ["used", "outside the window", "used", "used", "missing time"]
    assert list(statuses[1]) == ["used", "used", "outside the window", "used", "missing time"]


def test_daily_values_against_a_background_at_noon_are_doubted():
    table = reports(4).assign(time=at([24, 24, 48, 48]))
    with pytest.warns(varoi.InputWarning, match="every report is at midnight"):
        analyze(background(np.array([12, 36, 60])), table)


def test_a_time_that_is_masked_leaves_its_share_to_the_nearer_one():
    field, table = background(), reports(2).assign(time=at([7, 11]))
    field[2] = np.nan
    found = analyze(field, table).observations
    assert list(found["status"]) == ["used", "masked background"]
    assert found["background"][0] == pytest.approx(
        field[1].interp(table.loc[0, ["lat", "lon"]].to_dict())
    )


def test_perfect_reports_of_one_place_at_two_times_are_both_met():
    table = pd.DataFrame({"lat": 51, "lon": 6, "time": at([0, 6]), "t": [1.0, 2]})
    result = varoi.analyze(background(), table, MODEL, observation_error=0)
    np.testing.assert_allclose(result.analysis["t"].sel(lat=51, lon=6)[:2], [1, 2], atol=1e-5)


def test_a_cycle_refuses_a_correlation_in_time():
    with pytest.raises(varoi.InputError, match="give all the reports to analyze"):
        varoi.cycle(background()[0], [reports()], MODEL, growth=0.1, observation_error=1)


def test_levels_that_move_are_met_where_they_are_at_each_time():
    depth = xr.DataArray([[0.0, 100], [0, 200]], dims=("time", "k")) + 0 * background(HOURS[:2])
    depth = depth.transpose("time", "k", ...).assign_attrs(standard_name="height", units="m")
    field = (0 * depth + xr.DataArray([0.0, 1], dims="k")).assign_coords(height=depth).rename("t")
    field.attrs = {}
    table = pd.DataFrame({"lat": [51], "lon": 6, "height": 50, "time": at([1.5]), "t": 0.4})
    found = analyze(field, table, SLOW).observations
    assert found["background"][0] == pytest.approx(0.75 * 50 / 100 + 0.25 * 50 / 200)


def test_flags_and_the_stored_settings_give_the_same_analysis(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    climate, table = background()[0].drop_vars("time"), reports(9, (0, 12))
    climate.to_netcdf("b.nc")
    table.to_csv("r.csv", index=False)
    flags = "--sigma 1.5 --correlation soar --length-km 150 --time-correlation gaussian "
    flags += "--length-hours 20 --times 2024-03-01/2024-03-01T12/6h --observation-error 0.4"
    assert run(f"analyze b.nc r.csv {flags} -o first.nc".split()) == 0
    Path("case.toml").write_text(xr.load_dataset("first.nc").attrs["varoi_settings"])
    assert run(["analyze", "case.toml", "-o", "second.nc"]) == 0
    hours, r = HOURS[:3], reference.distances(climate)
    B = 1.5**2 * np.kron(reference.gaussian(hours[:, None] - hours, 20), reference.soar(r, 150))
    expected = dense(climate.expand_dims(time=3), table, B, dense_H(table, hours))[0]
    for name in ("first.nc", "second.nc"):
        np.testing.assert_allclose(np.ravel(xr.load_dataset(name)["t"]), expected, atol=1e-5)
