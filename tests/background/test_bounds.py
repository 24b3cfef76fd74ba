"""Bounds and transforms: what they hold, what they tell, and what errors mean under them."""

import tomllib

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from samples import analyze, cartesian, model, region, reports
from scipy import special

import varoi
from varoi.background import transforms
from varoi.cli.main import run

LINE = cartesian(x=np.arange(0, 600, 10)) + 0.5
STEP = pd.DataFrame({"x": [250, 300], "t": [1.0, 0.0]})


def unbounded():
    x, at = LINE["x"].values[:, None], STEP["x"].values
    rho = [np.exp(-((a - at) ** 2) / 2e4) for a in (x, at[:, None])]
    return 0.5 + rho[0] @ np.linalg.solve(rho[1] + 0.01 * np.eye(2), STEP["t"] - 0.5)


@pytest.mark.parametrize("bounds", [(0, 1), (None, 1), [0, np.inf], {"t": (0.2, 0.9)}])
def test_the_analysis_is_held_and_counted(bounds):
    result, free = analyze(LINE, STEP, model(100), 0.1, bounds=bounds, error=True), unbounded()
    held = np.clip(free, *(bounds["t"] if isinstance(bounds, dict) else bounds))
    np.testing.assert_allclose(result.analysis["t"], held, atol=1e-9)
    np.testing.assert_allclose(result.increment["t"], held - 0.5, atol=1e-9)
    np.testing.assert_allclose(result.observations["analysis"], held[[25, 30]], atol=1e-9)
    assert result.held_at_bounds == {"t": (count := (held != free).sum())} and count > 5
    assert f"t: {count} values held at a bound" in repr(result)
    xr.testing.assert_allclose(result.error, analyze(LINE, STEP, model(100), 0.1, error=True).error)


@pytest.mark.parametrize("transform", [None, "logit"])
def test_every_entry_point_keeps_the_bounds(transform):
    points = pd.concat([STEP, pd.DataFrame({"x": [200, 350], "t": [1.0, 0.0]})])
    given = {"observation_error": 0.01, "bounds": (0, 1), "transform": transform}
    draws = varoi.Problem(LINE, points, model(100), **given).draw(5, seed=0)["t"]
    *_, last = varoi.cycle(LINE, [points, points], model(100), growth=0.1, **given)
    held_out = varoi.cross_validate(LINE, points, model(100), **given)["held_out"]
    for values in (draws, last.analysis["t"], held_out):
        assert values.min() == 0 and values.max() == 1


@pytest.mark.parametrize("output", ["a.nc", "a.zarr"])
def test_flags_and_stored_settings_give_the_same_series(tmp_path, output):
    times = pd.date_range("2024-01-01", periods=2, name="time")
    xr.concat([LINE, LINE], times).to_netcdf(tmp_path / "b.nc")
    pd.concat(STEP.assign(time=t) for t in times).to_csv(tmp_path / "o.csv", index=False)
    inputs = [str(tmp_path / name) for name in ("b.nc", "o.csv")]
    flags = (
        "--sigma 1 --length-km 100 --correlation gaussian --observation-error 0.1 --bounds t=0.."
    )
    assert run(["analyze", *inputs, *flags.split(), "-o", str(tmp_path / output)]) == 0
    with xr.open_dataset(
        tmp_path / output, **{"consolidated": False} if "z" in output else {}
    ) as a:
        np.testing.assert_allclose(a["t"], [np.maximum(unbounded(), 0)] * 2, atol=1e-5)
        assert f"{2 * (unbounded() < 0).sum()} values held at a bound" in a.attrs["varoi_summary"]
        assert tomllib.loads(a.attrs["varoi_settings"])["bounds"] == {"t": [0, np.inf]}
        (tmp_path / "c.toml").write_text(a.attrs["varoi_settings"])
        assert run(["analyze", str(tmp_path / "c.toml"), "-o", str(tmp_path / "again.nc")]) == 0
        np.testing.assert_allclose(xr.load_dataset(tmp_path / "again.nc")["t"], a["t"])


def test_the_logit_averages_the_odds():
    given = {"bounds": (0, 100), "transform": "logit", "error": True}
    result = analyze(region(value=50), reports(45, 5, 90), **given)
    assert result.analysis["t"].max() == pytest.approx(75)  # odds of 1 and 9 give 3
    low, high = 100 * special.expit(np.log(3) + np.array([-1, 1]) * 0.5**0.5)
    assert result.error["t"].sel(lat=45, lon=5) == pytest.approx((high - low) / 2)
    del given["error"]
    problem = varoi.Problem(
        region(value=50), reports(45, 5, 90), model(), observation_error=1, **given
    )
    point = problem.weights(lat=45, lon=5)
    assert (point.error, point.normalized_error) == pytest.approx(((high - low) / 2, 0.5**0.5))
    assert point.background_error == pytest.approx(100 * special.expit(1) - 50)


@settings(derandomize=True, max_examples=60, deadline=None)
@given(
    st.sampled_from([transforms.Logit(0, 3), varoi.BoxCox(shift=0.1), varoi.BoxCox(0.3, shift=0)]),
    st.floats(1e-3, 2.999),
)
def test_a_transform_has_its_inverse_and_its_slope(transform, value):
    values = np.array([0, value - 1e-7, value, value + 1e-7, 3])
    changed = transforms.forward(transform, values)
    np.testing.assert_allclose(transforms.backward(transform, changed), values, rtol=1e-9)
    slope = np.exp(transforms.log_slope(transform, values))
    assert slope[2] == pytest.approx((changed[3] - changed[1]) / 2e-7, rel=1e-4)
    assert np.isfinite(slope).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bounds": 1}, "a pair"),
        ({"bounds": "01"}, "a pair"),
        ({"bounds": (1, 0)}, "from low to high"),
        ({"bounds": (0, np.nan)}, "finite number"),
        ({"bounds": {"T": (0, 1)}}, "did you mean 't'"),
        ({"bounds": (0, None), "transform": "logit"}, "both its bounds"),
        ({"bounds": (0, 0.6), "transform": "logit"}, "up to 1"),
    ],
)
def test_bad_bounds_are_refused(options, message):
    with pytest.raises(varoi.InputError, match=message):
        analyze(LINE, STEP, **options)


@pytest.mark.parametrize(
    ("name", "attrs", "mend"),
    [
        ("c", {"valid_range": [0.0, 1.0]}, r"\(0, 1\)"),
        ("c", {"valid_max": 1.0}, r"\(None, 1\)"),
        ("c", {"standard_name": "sea_ice_area_fraction", "units": "1"}, r"\(0, 1\)"),
        ("c", {"long_name": "Relative humidity", "units": "%"}, r"\(0, 100\)"),
        ("tp", {"units": "m"}, r"\(0, None\)"),
        ("rain_anomaly", {"units": "mm"}, None),
        ("pr", {"units": "hPa"}, None),
    ],
)
def test_an_impossible_analysis_warns(name, attrs, mend):
    inputs = LINE.rename(name).assign_attrs(attrs), STEP.rename(columns={"t": name})
    if mend:
        with pytest.warns(varoi.InputWarning, match=f"cannot have; give bounds={mend}"):
            analyze(*inputs, model(100), 0.1)
    assert analyze(*inputs, model(100), 0.1, bounds=mend and (0, 1)).analysis[name].min() <= 0


def test_a_packed_valid_range_is_unpacked(tmp_path):
    packing = {"dtype": "u1", "scale_factor": 0.01, "_FillValue": 255}
    packed = LINE.assign_attrs(valid_range=np.array([0, 100], "u1"))
    packed.to_netcdf(tmp_path / "b.nc", encoding={"t": packing})
    with pytest.warns(varoi.InputWarning, match=r"bounds=\(0, 1\)"):
        analyze(tmp_path / "b.nc", STEP, model(100), 0.1)


def test_round_off_counts_as_zero_and_bounds_clip_the_rest():
    rain = region(value=0.004).where(region().lon > 2, 0.0)
    clean = analyze(rain, reports(45, 5, 0.005), transform="log").analysis
    noisy = analyze(rain.where(rain > 0, -2e-8), reports(45, 5, 0.005), transform="log").analysis
    xr.testing.assert_allclose(noisy, clean)
    with pytest.warns(varoi.InputWarning, match="33 values of the background's t lie below 0"):
        wrong = rain.where(rain > 0, -0.001)
        clipped = analyze(wrong, reports(45, 5, 0.005), transform="log", bounds=(0, None))
    xr.testing.assert_allclose(clipped.analysis, clean)


@pytest.mark.parametrize("floor", [0, 1e-12, 1e-3, -1e-9])
def test_the_logarithm_makes_no_extreme_of_a_misplaced_shower(floor):
    shower = LINE.copy(data=np.where(abs(LINE["x"] - 300) < 40, 8.0, floor))
    gauges = pd.DataFrame({"x": [100, 240, 500], "t": [max(floor, 0), 6, max(floor, 0)]})
    result = analyze(shower, gauges, model(60), 0.1, transform="log")
    assert 8 < result.analysis["t"].max() < 3 * 8
    assert result.analysis["t"].sel(x=240) == pytest.approx(6, rel=0.05)
    with pytest.warns(varoi.InputWarning, match="no input above 8"):
        analyze(shower, gauges, model(60), 0.1, transform=varoi.BoxCox(shift=0.01))


@pytest.mark.parametrize("transform", ["log", "sqrt", "logit"])
def test_an_error_is_in_transformed_units_wherever_it_is_given(transform):
    rain, given = region(value=0.002, units="m"), {"transform": transform, "bounds": (0, 0.1)}
    expected = analyze(rain, reports(45, 5, 0.008), observation_error=0.3, **given)
    found = analyze(rain, reports(45, 5, 8, error=0.3), units={"t": "mm"}, **given)
    xr.testing.assert_allclose(found.analysis, expected.analysis)
    assert found.observations["error"][0] == expected.observations["error"][0] == 0.3


@pytest.mark.parametrize(("header", "error"), [("error (mm)", 0.8), ("error (%)", 10)])
def test_an_error_that_names_its_unit_is_transformed(header, error):
    gauge = reports(45, 5, 0.008, **{header: error})
    result = analyze(region(value=0.002, units="m"), gauge, transform="log")
    assert result.observations["error"][0] == pytest.approx(0.1)
