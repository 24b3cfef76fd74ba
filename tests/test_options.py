"""No option is ignored: what it names must exist, and its value must be of the right kind."""

import inspect

import numpy as np
import pandas as pd
import pytest
from samples import analyze, latlon, model, network, reports

import varoi
from varoi.options import InputOptions, Options

FIELD = latlon(range(40, 45), range(5))
TABLE = network(FIELD, 12).assign(type=["buoy", "satellite"] * 6)
SHAPE = varoi.Gaussian(length_km=100)
INPUTS = {"background": FIELD, "observations": TABLE, "covariance": model()}
GIVEN = INPUTS | {"observation_error": 1.0}
HISTORY = pd.DataFrame(np.random.default_rng(0).normal(size=(30, 3)))

# The least that each public name needs.
CALLS = {
    **dict.fromkeys(["analyze", "Problem", "compare", "cross_validate", "diagnose", "fit"], GIVEN),
    **{
        name: {"length_km": 1}
        for name in varoi.__all__
        if hasattr(getattr(varoi, name), "localized")
    },
    "describe": INPUTS,
    "cycle": GIVEN | {"observations": [TABLE], "growth": 0},
    "superob": {"observations": TABLE, "size_km": 100, "observation_error": 1},
    "solve": {"B": [[1]], "H": [[1]], "R": 1, "d": [1]},
    "check_adjoint": {"H": np.eye(2)},
    "check_tangent": {"problem": varoi.Problem(**GIVEN)},
    "SeriesOI": {"stations": HISTORY, "grid": HISTORY},
    "Covariance": {"sigma": 1, "horizontal": SHAPE},
    "Diffusion": {"sigma": 1, "length_km": 1},
    "Ensemble": {"members": FIELD.expand_dims(member=2), "localization": SHAPE},
    "Geostrophic": {"sigma_height": 1, "horizontal": SHAPE, "temperature": None},
    "LayerWeighted": {"variable": "t", "weights": [1]},
    "LogPressure": {"k": 1},
    "ObservationError": {"instrument": 1, "correlation": 0.5, "within": "type"},
    "RadialVelocity": {"lat": 1, "lon": 1},
    **dict.fromkeys(["Reflectivity", "TongXueReflectivity"], {"air_density": 1}),  # noqa: RUF024
}
NO_OPTIONS = {"ConvergenceError", "InputError", "InputWarning", "Result"}


def call(name, **changes):
    result = getattr(varoi, name)(**CALLS.get(name, {}) | changes)
    return list(result) if name == "cycle" else result


@pytest.mark.parametrize("name", sorted(set(varoi.__all__) - NO_OPTIONS))
def test_every_parameter_refuses_what_is_of_no_kind(name):
    parameters = set(inspect.signature(getattr(varoi, name)).parameters) - {"options", "cluster"}
    if name in ("analyze", "superob"):
        parameters |= set(Options.__annotations__)
    for parameter in sorted(parameters):
        for wrong in (object(), [object()]):
            with pytest.raises(varoi.InputError):
                call(name, **{parameter: wrong})
                print(parameter, "took", wrong)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("analyze", {"error": "no"}, "error must be True or False"),
        ("analyze", {"trend": True}, "trend must be a name"),
        ("analyze", {"trend": {"slope": "steep"}}, "a field of numbers"),
        ("analyze", {"method": "barnes", "max_iterations": 3}, "for the exact methods"),
        ("analyze", {"sheet": "March"}, "the reports are in none"),
        ("analyze", {"encoding": "cp1252"}, "read already"),
        ("analyze", {"crs": "UTM zone thirty"}, "no coordinate system"),
        ("analyze", {"time": np.ones(3)}, "time must be one date"),
        ("analyze", {"times": "2024-01-01/2024-01-03"}, "is a range"),
        ("analyze", {"time": "2024-01/2024-03"}, "is a range"),
        ("describe", {"bounds": {"q": (0, 1)}}, "bounds names 'q'"),
        ("describe", {"transform": "lug"}, "a transform is 'log'"),
        ("describe", {"trend": "lineal"}, "did you mean 'linear'"),
        ("Covariance", {"vertical": varoi.SOAR(length_days=1)}, "serves time= only"),
        ("describe", {"qc": True}, "qc= would have no effect"),
        ("superob", {"window": "1h"}, "window= would have no effect"),
        ("superob", {"observation_error": call("ObservationError")}, "correlation="),
        ("QualityControl", {"duplicates": "no"}, "True or False"),
        ("ObservationError", {"horizontal": varoi.Gaussian}, "must be a correlation"),
    ],
)
def test_an_option_that_would_mislead_is_refused(name, options, message):
    with pytest.raises(varoi.InputError, match=message):
        call(name, **options)


def test_compare_limits_the_iterations_of_the_exact_methods_alone():
    table = call("compare", methods=["2a", "barnes"], max_iterations=50).table
    assert list(table.index) == ["background", "observation-space", "barnes"]


MISSPELT = [
    {"bias": {"type": ["satelite"]}},
    {"observation_error": {"t": 1, "satelite": 5}},
    {"observation_error": {"t": 1, ("satelite", "t"): 5}},
    {"observation_error": {"t": {"buoy": 1, "satelite": 5}}},
]


@pytest.mark.parametrize("options", MISSPELT)
@pytest.mark.parametrize(
    "name", ["analyze", "Problem", "compare", "cross_validate", "diagnose", "fit", "describe"]
)
def test_a_misspelt_class_is_refused(name, options):
    if name == "describe" and not set(options) <= set(InputOptions.__annotations__):
        name, options = "superob", options | {"observations": TABLE.rename(columns={"value": "t"})}
    with pytest.raises(varoi.InputError, match=r"'satelite'.*did you mean 'satellite'"):
        call(name, **options)


def test_classes_in_a_column_that_is_not_the_type():
    table = TABLE.rename(columns={"type": "maker"})
    with pytest.raises(varoi.InputError, match=r"columns=\{'type'"):
        call("analyze", observations=table, observation_error={"t": 1, "buoy": 2})


def test_numbered_classes_get_their_bias():
    found = call("analyze", observations=TABLE.assign(type=[1, 2] * 6), bias={"type": [2]})
    named = call("analyze", bias={"type": ["satellite"]})
    np.testing.assert_allclose(found.analysis["t"], named.analysis["t"])


def test_a_class_may_be_absent_from_a_slice_a_fold_or_a_step():
    options = {"observation_error": {"t": 1, "satellite": 5}, "bias": {"type": ["satellite"]}}
    days = pd.date_range("2024-01-01", periods=2)
    table = TABLE.assign(time=np.where(TABLE["type"] == "buoy", days[0], days[1]))
    series = call("analyze", background=FIELD.expand_dims(time=days), observations=table, **options)
    steps = call("cycle", observations=[TABLE[::2], TABLE], **options)
    alone = analyze(FIELD, TABLE[::2]).analysis["t"]
    for first in (series.analysis["t"][0], steps[0].analysis["t"]):
        np.testing.assert_allclose(first, alone, atol=1e-5)
    folds = call("cross_validate", folds="type", observation_error=options["observation_error"])
    assert folds["held_out"].notna().all()
    with pytest.raises(varoi.InputError, match="'satellite', which no report has"):
        call("cycle", observations=[TABLE[::2]] * 2, **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"observation_error": {"buoy": 1, "satellite": 1, "ship": 2}}, "names ship"),
        ({"where": {"type": ["buoy", "satellite", "ship"]}}, "where names the type ship"),
        ({"operators": {"mean": varoi.WindSpeed("t", "t")}}, "names the variable mean"),
        ({"units": {"pressure": "hPa"}}, "units names pressure"),
        ({"land_fraction": FIELD}, "land_fraction= has no effect"),
        ({"covariance": varoi.Covariance(1, model().horizontal, SHAPE)}, "vertical= has no"),
    ],
)
def test_what_the_inputs_do_not_need_warns_and_changes_nothing(options, message):
    with pytest.warns(varoi.InputWarning) as caught:
        found = call("analyze", observations=TABLE.assign(variable="t"), **options).analysis["t"]
    assert any(message in str(each.message) for each in caught)
    np.testing.assert_allclose(found, call("analyze").analysis["t"], atol=1e-12)


def test_a_cycle_owns_to_a_time_that_picks_nothing():
    with pytest.warns(varoi.InputWarning, match="the background has no times"):
        call("cycle", time="2024-01-01")


def test_anisotropy_on_a_sector_that_reaches_the_pole():
    field, shape = latlon(np.arange(70, 91), np.arange(-20, 21, 5)), varoi.Gaussian(length_km=60)
    t = analyze(field, reports(84, 0), varoi.Covariance(1, shape, aspect=3, bearing=0), 0)
    expected = np.exp(-0.5 * (111.19 / 60) ** 2 / 3)
    assert t.analysis["t"].sel(lat=83, lon=0) == pytest.approx(expected, rel=1e-3)
    with pytest.warns(varoi.InputWarning, match="bearing=120 holds only up to latitude 87°"):
        analyze(field, reports(89, 0), varoi.Covariance(1, shape, aspect=2, bearing=120))


def test_a_slope_in_longitude_on_a_sector_that_reaches_the_pole():
    field = latlon(np.arange(70, 91, 2), np.arange(-20, 21, 5))
    table = network(field[:-1], 20).assign(value=lambda t: t["lon"] / 2)
    found = analyze(field, table, trend="linear").analysis["t"][:-1]
    np.testing.assert_allclose(found - field["lon"] / 2, 0, atol=1e-6)


def test_north_south_elongation_is_there_or_is_owned_to():
    covariance = varoi.Covariance(1, varoi.Gaussian(length_km=200), aspect=3, bearing=0)

    def length_km(lon, lat):
        field = latlon(np.arange(0, 71), lon)
        t = analyze(field, reports(lat, 0), covariance, 0).analysis["t"]
        return 111.19 / np.sqrt(-2 * np.log(t.sel(lat=lat + 1, lon=0).item()))

    narrow, wide = np.arange(-20, 21, 5), np.arange(-60, 61, 5)
    assert length_km(narrow, 60) == pytest.approx(200 * 3**0.5, rel=1e-3)
    assert length_km(wide, 15) == pytest.approx(200 * 3**0.5, rel=1e-3)
    with pytest.raises(varoi.InputError, match=r"up to latitude 30°.*at most 64° wide"):
        length_km(wide, 60)
    with pytest.warns(varoi.InputWarning, match="up to latitude 19°"):
        length_km(np.arange(0, 360, 10), 60)


@pytest.mark.filterwarnings("ignore::varoi.InputWarning")
def test_fit_chooses_no_aspect_that_the_grid_would_refuse():
    """A network from 20° to 70° north, on a grid with room for the truth's aspect only to 16°."""
    random, field = (
        np.random.default_rng(0),
        latlon(np.arange(19, 72, 0.5), np.arange(-80, 81, 0.5)),
    )
    lat = np.append(random.uniform(20, 30, 299), 70)
    lon = random.uniform(-3, 3, 300)
    r = np.hypot(lat[:, None] - lat, 4 * (lon[:, None] - lon)) / 3
    values = np.linalg.cholesky((1 + r) * np.exp(-r) + 0.04 * np.eye(300)) @ random.normal(size=300)
    chosen = varoi.fit(field, reports(lat, lon, values))
    given = field, reports(lat, lon, values), chosen.covariance
    assert len(varoi.Problem(*given, observation_error=chosen.observation_error).d) == 300
