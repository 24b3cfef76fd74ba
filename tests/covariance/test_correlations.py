import numpy as np
import pytest
import reference
from hypothesis import given
from hypothesis import strategies as st
from samples import analyze, cartesian, network
from scipy import special

import varoi

FAMILIES = [
    (varoi.Gaussian(length_km=70), reference.gaussian),
    (varoi.GaspariCohn(length_km=70), reference.gaspari_cohn),
    (varoi.Wendland(length_km=70), reference.wendland),
    (varoi.SOAR(length_km=70), reference.soar),
    (varoi.Exponential(length_m=70_000), reference.exponential),
    (varoi.Matern(length_km=70, smoothness=0.5), reference.exponential),
    (varoi.Matern(length_km=70, smoothness=1), reference.whittle),
    (varoi.Matern(length_km=70, smoothness=1.5), reference.soar),
    (varoi.Matern(length_km=70), reference.matern_five_halves),
    (
        varoi.SOAR(length_km=70).localized(support_km=300),
        lambda r, L: reference.soar(r, L) * reference.gaspari_cohn(r, 300 / np.sqrt(40 / 3)),
    ),
]


@pytest.mark.parametrize(("correlation", "formula"), FAMILIES)
def test_formula_and_its_table_in_B(correlation, formula):
    r = np.concatenate([[0], np.geomspace(1e-6, 4000, 500)])
    np.testing.assert_allclose(correlation(r), formula(r, 70), atol=1e-14, rtol=0)
    line = cartesian(x=r)
    B = varoi.Problem(
        line, network(line, 1), varoi.Covariance(1, correlation), observation_error=1
    ).B
    np.testing.assert_allclose(B.toarray(), formula(abs(r - r[:, None]), 70), atol=3e-14, rtol=0)


@given(
    st.sampled_from([varoi.Gaussian, varoi.GaspariCohn, varoi.Wendland, varoi.SOAR, varoi.Matern]),
    st.floats(0.01, 1e4),
)
def test_length_is_the_curvature_length(family, length):
    assert (1 - family(length_km=length)(1e-4 * length)) / 0.5e-8 == pytest.approx(1, abs=1e-3)


@given(st.floats(0.25, 30) | st.floats(-12, -1).map(lambda power: 1 + 10**power))
def test_a_matern_of_any_smoothness_keeps_its_tail(nu):
    x = np.geomspace(1e-3, 200, 30)
    r = 70 * x / (np.sqrt(2 * nu - 2) if nu > 1 else 1)
    line = cartesian(x=np.append(0, r))
    covariance = varoi.Covariance(1, varoi.Matern(length_km=70, smoothness=nu))
    B = varoi.Problem(line, network(line, 1), covariance, observation_error=1).B.toarray()
    expected = 2 ** (1 - nu) / special.gamma(nu) * x**nu * special.kv(nu, x)
    np.testing.assert_allclose(B[0, 1:], expected, atol=1e-12, rtol=0)


@pytest.mark.parametrize("nu", [1.001, 1.05, 2.5, 30])
def test_a_matern_has_unit_curvature_and_ends_at_zero(nu):
    """The curvature is the variance of the winds."""
    matern = varoi.Matern(length_km=1, smoothness=nu)
    assert matern.at(np.zeros(1))[1] == pytest.approx(-1)
    assert (matern([1e15, np.inf]) == 0).all()


def test_diffusion_keeps_its_variance_when_the_length_is_many_cells():
    field = cartesian(y=np.arange(12), x=np.arange(12))
    report = network(field, 1).round()
    result = analyze(field, report.assign(value=2), varoi.Diffusion(1, 3e4), rtol=1e-6)
    np.testing.assert_allclose(result.analysis["t"], 1, atol=1e-4)
    with pytest.raises(varoi.InputError, match="100,000 cells"):
        analyze(field, report, varoi.Diffusion(1, 1e6))


def test_a_smooth_matern_nears_the_gaussian():
    r = np.array([0, 1e-12, 1, 50, 100, 200])
    smooth = varoi.Matern(length_km=100, smoothness=30)
    np.testing.assert_allclose(smooth(r), reference.gaussian(r, 100), atol=0.01)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: varoi.Gaussian(), "one length"),
        (lambda: varoi.Gaussian(length_km=1, length_m=1), "one length"),
        (lambda: varoi.Gaussian(length_km=0), "length_km must be positive"),
        (lambda: varoi.Gaussian(length_km=np.nan), "finite"),
        (lambda: varoi.Matern(length_km=1, smoothness=99), "use Gaussian"),
        (lambda: varoi.SOAR(length_km=1).localized(support_km=-1), "support_km"),
        (lambda: varoi.Covariance(-1, varoi.SOAR(length_km=1)), "sigma must be zero or positive"),
        (lambda: varoi.Covariance(np.array([1, -2]), varoi.SOAR(length_km=1)), "holds -2"),
        (lambda: varoi.Covariance(1, 150), "horizontal must be a correlation"),
        (lambda: -2 * varoi.Covariance(1, varoi.SOAR(length_km=1)), "factor must be positive"),
    ],
)
def test_bad_models(make, message):
    with pytest.raises(varoi.InputError, match=message):
        make()
