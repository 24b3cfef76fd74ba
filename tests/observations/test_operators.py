import numpy as np
import pandas as pd
import pyproj
import pytest
import reference
from samples import (
    EXACT_METHODS,
    analyze,
    atmosphere,
    cartesian,
    flat,
    model,
    network,
    region,
    reports,
)
from scipy import linalg, optimize
from scipy.sparse.linalg import LinearOperator

import varoi

AIR = {"u": 3, "v": -4, "w": 1, "t": 280, "q": 0.005, "qr": 1, "qs": 0.5, "qh": 0.3}
ALL_SPECIES = {"air_density": 0.9, "snow": "qs", "hail": "qh"}


def air(**levels):
    background = atmosphere(region(), AIR, **levels)
    for name, value in AIR.items():
        background[name].values[:] = value
    return background


def read(operator, background=None, **columns):
    """What the operator makes of the background at one report."""
    points = pd.DataFrame(
        {"lat": [45], "lon": [5], "y_obs": [0.0], "height": 500, "pressure": 800} | columns
    )
    background = air(height=[0, 9000]) if background is None else background
    problem = varoi.Problem(
        background, points, model(), observation_error=1, operators={"y_obs": operator}
    )
    return -problem.d[0]


def test_one_gram_of_rain():
    assert read(varoi.Reflectivity(air_density=1)) == pytest.approx(42.38, abs=0.005)
    assert read(varoi.TongXueReflectivity(air_density=1)) == pytest.approx(43.10, abs=0.005)


def test_snow_and_hail():
    simple = 10 * (3 + np.log10(17.3 * 0.9**1.75 + 38 * (0.9 * 0.8) ** 2.2))
    assert read(varoi.Reflectivity(**ALL_SPECIES, floor_dbz=-99)) == pytest.approx(simple)
    top = 1e18 * 720 / np.pi**1.75
    dry = top * 0.176 * 100**0.25 * 0.45e-3**1.75 / (0.93 * 3e6**0.75 * 917**2)
    wet = top * 0.45e-3**1.75 / (3e6**0.75 * 100**1.75)
    hail = (top / (4e4**0.75 * 913**1.75)) ** 0.95 * 0.27e-3**1.6625
    for temperature, snow in ((None, dry), ("t", wet)):
        operator = varoi.TongXueReflectivity(**ALL_SPECIES, rain=None, temperature=temperature)
        assert read(operator) == pytest.approx(10 * np.log10(snow + hail + 1))


@pytest.mark.parametrize("kind", [varoi.Reflectivity, varoi.TongXueReflectivity])
@pytest.mark.parametrize("rain", [0, -0.1])
def test_dry_air_reads_the_floor(kind, rain):
    background = air(height=[0, 9000])
    background["qr"].values[:] = rain
    assert read(kind(air_density=1, floor_dbz=5), background) == pytest.approx(5)


def test_speed_refractivity_and_layers():
    assert read(varoi.WindSpeed()) == pytest.approx(5)
    background = air(pressure=[1000, 700, 500])
    vapour = 0.005 * 800 / (0.622 + 0.378 * 0.005)
    assert read(varoi.Refractivity(), background) == pytest.approx(
        77.6 * 800 / 280 + 3.73e5 * vapour / 280**2
    )
    background["t"].values[:] = np.array([np.nan, 270, 250])[:, None, None]
    for weights in ([0, 0.25, 0.75], {500: 0.75, 700: 0.25}):
        assert read(varoi.LayerWeighted("t", weights), background) == pytest.approx(255)


def test_radial_velocity_follows_the_bent_beam():
    """Doviak and Zrnić's equations 2.28, forward from range and elevation."""
    radius, slant, tilt = 4 / 3 * 6371e3, 200e3, np.radians(1.5)
    height = np.sqrt(slant**2 + radius**2 + 2 * slant * radius * np.sin(tilt)) - radius
    angle = np.arcsin(slant * np.cos(tilt) / (radius + height))
    lon, lat, back = pyproj.Geod(a=6371e3, b=6371e3).fwd(5, 45, 70, radius * angle)
    heading, rise = np.radians(back + 180), tilt + angle
    expected = (3 * np.sin(heading) - 4 * np.cos(heading)) * np.cos(rise) + np.sin(rise)
    operator = varoi.RadialVelocity(lat=45, lon=5, w="w")
    assert read(operator, lat=[lat], lon=[lon], height=height) == pytest.approx(expected, abs=1e-9)


def test_radial_velocity_on_a_plane_and_at_the_radar_itself():
    background = atmosphere(cartesian(y=[0, 9], x=[0, 9]), "uvw", height=[0, 15_000]) + 1
    for name in "uvw":
        background[name].attrs["units"] = "m/s"
    points = pd.DataFrame({"x": [3, 0], "y": [4, 0], "height": [12_000, 0], "vr": 0})
    operators = {"vr": varoi.RadialVelocity(x_km=0, y_km=0, w="w")}
    table = analyze(background, points, operators=operators).observations
    assert table["background"][0] == pytest.approx((3 + 4 + 12) / 13)
    assert list(table["status"]) == ["used", "operator gave no value"]


class Square(varoi.Operator):
    variables = ("u",)

    def __init__(self, slope=2):
        self.slope = slope

    def __call__(self, fields, reports):
        return reports["gain"] * fields["u"] ** 2

    def derivatives(self, fields, reports):
        return {"u": self.slope * reports["gain"] * fields["u"]}


def rough_problem(operator):
    random, background = np.random.default_rng(0), air(pressure=[1000, 700, 500])
    background["rho"] = background["w"].copy().assign_attrs(units="kg m-3")
    background["p"] = background["t"].copy().assign_attrs(units="kPa")
    for array in background.values():
        array.values *= random.uniform(0.9, 1.1, array.shape)
    points = network(region(), 25).rename(columns={"value": "y_obs"})
    points = points.assign(pressure=random.uniform(500, 1000, 25), height=2000, gain=1.5)
    return varoi.Problem(
        background, points, model(), observation_error=1, operators={"y_obs": operator}
    )


@pytest.mark.parametrize(
    "operator",
    [
        varoi.Reflectivity(**ALL_SPECIES | {"air_density": "rho"}),
        varoi.TongXueReflectivity(**ALL_SPECIES, temperature="t"),
        varoi.RadialVelocity(lat=44, lon=3, w="w"),
        varoi.WindSpeed(),
        varoi.Refractivity(),
        varoi.Refractivity(pressure="p"),
        varoi.LayerWeighted("t", [0.2, 0.5, 0.3]),
        Square(),
    ],
    ids=lambda operator: type(operator).__name__,
)
def test_every_operator_passes_both_checks(operator):
    problem = rough_problem(operator)
    assert problem.H.shape[0] == 25 and np.diff(problem.H.indptr).max() <= 32
    assert varoi.check_adjoint(problem) < 1e-12 and varoi.check_tangent(problem) < 1e-7


def test_the_checks_catch_mistakes():
    with pytest.raises(varoi.InputError, match="derivative of 'y_obs' with respect to u"):
        varoi.check_tangent(rough_problem(Square(slope=2.01)))
    with pytest.raises(varoi.InputError, match="not the adjoint"):
        varoi.check_adjoint(LinearOperator((4, 4), np.cumsum, np.cumsum, dtype=float))


@pytest.mark.parametrize("method", EXACT_METHODS)
def test_the_nonlinear_minimum_is_scipys(method):
    line = cartesian(x=np.arange(0, 100, 10))
    background = atmosphere(line, ["u", "v", "qr"])
    for name in background:
        background[name].values[:] = AIR[name]
    x, random = np.linspace(3, 88, 7), np.random.default_rng(0)
    points = pd.DataFrame(
        {"x": x, "speed": random.uniform(3, 9, 7), "dbz": random.uniform(25, 50, 7), "u": 2}
    )
    one = reference.interpolation([line.x], [x])
    root = linalg.cholesky(reference.soar(reference.distances(line), 15), lower=True)

    def increments(whitened):
        return whitened.reshape(3, 10) @ root.T

    def residuals(whitened):
        u, v, rain = (increments(whitened) + np.array([[3], [-4], [1]])) @ one.T
        dbz = 10 * np.log10(17.3e3 * np.maximum(rain, 0) ** 1.75 + 1)
        misfits = [np.hypot(u, v) - points["speed"], dbz - points["dbz"], u - points["u"]]
        return np.concatenate([whitened, *misfits])

    best = optimize.least_squares(
        residuals, np.zeros(30), "3-point", xtol=1e-15, ftol=1e-15, gtol=1e-15
    )
    operators = {"speed": varoi.WindSpeed(), "dbz": varoi.Reflectivity(air_density=1)}
    result = analyze(
        background, points, model(15, family=varoi.SOAR), operators=operators, method=method
    )
    history = result.convergence
    assert history.J[-1] == pytest.approx(best.cost, rel=1e-10)
    np.testing.assert_allclose(
        flat(result.increment, ["u", "v", "qr"]), increments(best.x).ravel(), atol=1e-5
    )
    assert (np.diff(history.J) <= 0).all() and len(history.inner) == history.iterations > 2
    assert 0.5 * (result.observations["residual"] ** 2).sum() == pytest.approx(history.J_o[-1])


def test_a_wrong_derivative_stops_the_outer_loops():
    with pytest.raises(varoi.ConvergenceError, match="check_tangent"):
        rough_problem(Square(slope=-2)).solve()


def test_what_the_covariance_leaves_out_is_held_fixed():
    points = reports(45, 5, 1e6, variable="speed", error=1e6, pressure=700)
    result = analyze(
        air(pressure=[1000, 700]), points, {"u": model()}, operators={"speed": varoi.WindSpeed()}
    )
    assert list(result.analysis) == ["u"]
    assert result.increment["u"].max() == pytest.approx(0.6e-6, rel=1e-4)


@pytest.mark.parametrize(
    ("operator", "message"),
    [
        (varoi.WindSpeed(u="u10"), "reads the variable 'u10', which the background lacks"),
        (varoi.WindSpeed(u="t"), "measure different things"),
        (varoi.LayerWeighted("t", [1]), "1 weights for the 2 levels"),
        (varoi.LayerWeighted("t", {7: 1}), "the level 7"),
        (varoi.Refractivity(), "needs pressure="),
        (np.hypot, "must be a varoi.Operator"),
    ],
)
def test_bad_operators(operator, message):
    with pytest.raises(varoi.InputError, match=message):
        read(operator)
