import numpy as np
import pandas as pd
import pytest
import reference
from samples import analyze, cartesian, flat, model, network, region, reports
from scipy import linalg, optimize, special

import varoi


def test_each_check_leaves_its_mark():
    lat = [45, 45.1, 45.2, 45.1, 45, 45, 44.9, 40]
    lon = [5, 5.1, 5, 4.9, 5, 5.2, 5, 0]
    points = reports(lat, lon, [1, 1.1, 0.9, 1, 1, -2, 20, 3])
    table = analyze(region(), points, model(100), 0.3, qc=True).observations
    assert list(table["status"]) == [
        *["used"] * 4,
        "duplicate",
        "failed buddy check",
        "failed background check",
        "used",
    ]
    assert list(table["buddy_check"]) == [*["passed"] * 4, "", "failed", "", "untested"]
    assert table["background_score"][7] == pytest.approx(3 / 1.09**0.5)
    assert table["buddy_score"][5] < -4 and table["residual"].notna().all()
    clean = analyze(region(), points.drop([4, 5, 6]), model(100), 0.3).observations
    np.testing.assert_allclose(table["analysis"].drop([4, 5, 6]), clean["analysis"])
    assert (analyze(region(), points, model(100), 0.3).observations["status"] == "used").all()


def test_neighbours_that_agree_keep_a_true_extreme():
    points = reports([45, 45.1, 45.2, 45.1, 44.9], [5, 5.1, 5, 4.9, 5], 5.0)
    assert (
        analyze(region(), points, model(100), 0.3, qc=True).observations["status"] == "used"
    ).all()


def test_the_huber_norm_reaches_scipys_minimum():
    line = cartesian(x=np.arange(0, 200, 10))
    points = network(line, 30)
    points.loc[[3, 17], "value"] = 9, -12
    H, root = (
        reference.interpolation([line.x], [points.x]),
        linalg.cholesky(reference.soar(reference.distances(line), 30), lower=True),
    )

    def cost(v):
        z = (H @ root @ v - points["value"].to_numpy()) / 0.5
        return v @ v / 2 + special.huber(1.5, z).sum(), v + root.T @ H.T @ np.clip(
            z, -1.5, 1.5
        ) / 0.5

    expected = root @ optimize.minimize(cost, np.zeros(20), jac=True, tol=1e-12).x
    rules = varoi.QualityControl(background=None, buddy=None, huber=1.5)
    result = analyze(line, points, model(30, family=varoi.SOAR), 0.5, qc=rules)
    np.testing.assert_allclose(flat(result.analysis, "t"), expected, atol=1e-4)
    assert result.observations["huber_weight"][[3, 17]].max() < 0.1


PLANE = cartesian(y=np.arange(0, 301, 10), x=np.arange(0, 301, 10))


def sound_reports(count=170):
    """On nodes, from model(40) with σ_o = 0.5."""
    random = np.random.default_rng(1)
    y, x = 10.0 * np.array(np.divmod(random.choice(31 * 31, count, replace=False), 31))
    S = reference.gaussian(np.hypot(x - x[:, None], y - y[:, None]), 40) + np.eye(count) / 4
    value = linalg.cholesky(S, lower=True) @ random.normal(size=count)
    return pd.DataFrame({"x": x, "y": y, "value": value}), S


def checked(points, qc=True, **options):
    table = analyze(PLANE, points, model(40), 0.5, qc=qc, rtol=1e-6, **options).observations
    return table.assign(rejected=table["status"].str.startswith("failed"))


EVENTS = {
    "plume": lambda x, y: 60 * np.exp(-(x**2) / 2600 - y**2 / 400),
    "shower": lambda x, y: 15 * np.exp(-(x**2 + y**2) / 700),
    "pool": lambda x, y: -10.0 * (np.hypot(x, y) < 40),
    "front": lambda x, y: 12.0 * (x + y / 3 > 60),
}


@pytest.mark.parametrize("event", EVENTS)
@pytest.mark.parametrize("most", [0, 5000], ids=["large", "small"])
def test_an_event_stays_and_gross_errors_in_and_beside_it_go(event, most, monkeypatch):
    monkeypatch.setattr("varoi.solvers.leave_one_out.EXACT_REPORTS", most)
    points = sound_reports()[0]
    extra = EVENTS[event](points["x"] - 150, points["y"] - 150)
    gross = [extra.abs().idxmax(), np.hypot(points["x"] - 40, points["y"] - 60).idxmin()]
    points["value"] += extra
    points.loc[gross, "value"] += [400, 6]
    table, inside = checked(points), (extra.abs() > 4).drop(gross)
    assert table["rejected"][gross].all() and (table["buddy_check"] == "reprieved").any()
    assert inside.sum() >= 4 and table["rejected"].drop(gross).sum() <= 1 + inside.sum() // 10


@pytest.mark.parametrize("size", [5, 20])
@pytest.mark.parametrize(("count", "apart"), [(2, 0), (2, 12), (3, 0.1), (15, 0)])
def test_one_site_or_two_are_no_event(size, count, apart):
    points = sound_reports()[0]
    bad = points.loc[[np.hypot(points["x"] - 150, points["y"] - 150).idxmin()] * count]
    steps = np.arange(count)
    bad = bad.assign(x=bad["x"] + 2 + apart * steps, value=bad["value"] + size + steps / 50)
    assert list(checked(pd.concat([points, bad]))["rejected"]) == [False] * 170 + [True] * count


@pytest.mark.parametrize(("value", "names"), [(20, "aaaaa"), (700, "abcde")], ids=["ship", "code"])
def test_neither_a_ship_nor_a_wild_value_vouches_for_itself(value, names):
    points = sound_reports()[0].assign(station=[f"s{k}" for k in range(170)])
    bad = pd.DataFrame({"x": 141 + 4 * np.arange(5), "y": 155, "value": value, "station": [*names]})
    assert list(checked(pd.concat([points, bad]))["rejected"]) == [False] * 170 + [True] * 5


@pytest.mark.parametrize("members", [2, 6])
@pytest.mark.parametrize("size", [30, 3000])
@pytest.mark.parametrize("background", [8, None])
def test_one_bad_member_does_not_condemn_its_class(members, size, background):
    points = sound_reports()[0].assign(make=["b"] * members + ["a"] * (170 - members))
    points.loc[: members - 1, "value"] += 3
    points.loc[1, "value"] += size
    rules = varoi.QualityControl(background=background)
    table = checked(points, rules, bias={"make": ["b"]}, trend="linear")
    assert list(np.flatnonzero(table["rejected"])) == [1]


def test_the_last_scores_are_those_of_kriging_from_the_reports_that_stay():
    points, S = sound_reports(60)
    points.loc[[4, 9], "value"] += [30, -7]
    table = checked(points, trend="constant")
    kept = np.flatnonzero(~table["rejected"])
    assert len(kept) == 58
    bordered = np.block([[S[np.ix_(kept, kept)], np.ones((58, 1))], [np.ones(58), 0]])
    P = np.linalg.inv(bordered)[:58, :58]
    expected = P @ points["value"][kept] / np.sqrt(P.diagonal())
    tested = table["buddy_check"][kept] == "passed"
    assert tested.sum() > 50
    np.testing.assert_allclose(table["buddy_score"][kept][tested], expected[tested], atol=1e-6)


class Growth(varoi.Operator):
    variables, units = {"t": None}, None

    def __call__(self, fields, reports):
        return np.exp(fields["t"])

    def derivatives(self, fields, reports):
        return {"t": np.exp(fields["t"])}


def test_a_nonlinear_report_is_judged_where_the_state_is():
    points = network(PLANE, 80).drop(columns="value")
    truth = np.exp(2.8 * np.sin(points["x"] / 70) * np.cos(points["y"] / 90))
    gross = truth.sub(1).abs().idxmin()
    points["e"] = truth + 6 * (points.index == gross)
    table = analyze(
        PLANE, points, {"t": model(60)}, 0.1, qc=True, operators={"e": Growth()}, rtol=1e-6
    ).observations
    assert truth.max() > 12 and list(np.flatnonzero(table["status"] != "used")) == [gross]
    assert (table["buddy_check"] != "reprieved").all()


def test_witnesses_are_of_the_same_time():
    times = pd.date_range("2020", periods=3)
    days = PLANE[::2, ::2].expand_dims(time=times)
    B = varoi.Covariance(1, varoi.Gaussian(length_km=40), time=varoi.Exponential(length_hours=6))
    points = pd.concat([network(PLANE, 100).assign(value=0.0, time=time) for time in times])
    inside = (np.hypot(points["x"] - 150, points["y"] - 150) < 45).to_numpy()
    points.loc[inside & (points["time"] == times[1]), "value"] = 12.0
    points.iloc[(gross := inside.argmax()), points.columns.get_loc("value")] = 12.0
    table = analyze(days, points, B, 0.5, qc=True, rtol=1e-6).observations
    assert list(table["row"][table["status"] != "used"]) == [gross] and inside.sum() > 12


def test_the_order_of_the_rows_moves_no_verdict():
    points = sound_reports()[0]
    points["value"] += EVENTS["plume"](points["x"] - 150, points["y"] - 150)
    points.loc[::17, "value"] -= 4
    forward, backward = checked(points), checked(points[::-1])
    assert list(forward["status"]) == list(backward["status"][::-1]) and forward["rejected"].any()
