import numpy as np
import pytest
import reference
from hypothesis import given
from hypothesis import strategies as st
from samples import cartesian, network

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
