"""With a form given, `fit` is the restricted maximum likelihood, by dense algebra."""

import numpy as np
import pytest
import reference
from samples import model
from scipy import optimize, stats
from twins import FIELD, soar, twin

import varoi

pytestmark = pytest.mark.filterwarnings("ignore:the reports cannot fix")
START = model(60, 1.0, varoi.SOAR)


def covariances(points, sigma, length, error):
    r = np.hypot(*(points[c].values[:, None] - points[c].values for c in "xy"))
    return sigma**2 * reference.soar(r, length) + error**2 * np.eye(len(r))


def test_with_a_trend_the_fit_is_that_of_the_contrasts():
    points = twin(100, 3, lambda dx, dy, dz: soar(dx / 3, dy / 3, dz), 0.5)[0]
    points["t"] += 0.02 * points["x"]
    X, d = np.column_stack([np.ones(100), points[["x", "y"]]]), points["t"].values
    contrasts = np.linalg.qr(X, "complete")[0][:, 3:]

    def cost(logs):
        S = contrasts.T @ covariances(points, *np.exp(logs)) @ contrasts
        return (np.linalg.slogdet(S)[1] + d @ contrasts @ np.linalg.solve(S, d @ contrasts)) / 2

    fitted = varoi.fit(FIELD, points, START, trend="linear")
    found = fitted.parameters["value"].to_numpy()
    assert found == pytest.approx(np.exp(optimize.minimize(cost, np.log([2, 60, 0.5])).x), rel=0.02)
    S = covariances(points, *found)
    trend = X @ np.linalg.solve(X.T @ np.linalg.solve(S, X), X.T @ np.linalg.solve(S, d))
    assert fitted.log_likelihood == pytest.approx(stats.multivariate_normal(trend, S).logpdf(d))


@pytest.mark.parametrize(("transform", "power"), [("log", 0), ("sqrt", 0.5)])
def test_the_log_likelihood_is_a_density_of_the_reports_themselves(transform, power):
    points = twin(80, 0, soar, 1.0)[0]
    points["t"] += 20
    fitted = varoi.fit(FIELD + 20, points, START, transform=transform)
    above, at, below = (stats.boxcox(points["t"].values + h, power) for h in (1e-4, 0, -1e-4))
    S = covariances(points, *fitted.parameters["value"])
    density = stats.multivariate_normal(cov=S).logpdf(at - stats.boxcox([20.0], power))
    assert fitted.log_likelihood == pytest.approx(density + np.log((above - below) / 2e-4).sum())
