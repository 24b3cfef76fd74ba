"""Choosing for itself, `fit` prefers the plain model wherever the reports leave it open."""

import numpy as np
import pytest
from twins import FIELD, soar, twin

import varoi

pytestmark = pytest.mark.filterwarnings("ignore:the reports cannot fix")
AS_THEY_ARE = {"transform": False, "trend": False}


def terms(fitted):
    return [model for _, model in fitted.covariance.weighted]


@pytest.mark.parametrize("seed", range(4))
def test_a_sparse_network_keeps_some_noise(seed):
    """Its reports are too far apart to tell noise from a short scale."""
    points = twin(40, seed, soar, 0.8)[0].drop(columns="elevation")
    assert 0.3 < varoi.fit(FIELD, points).observation_error < 2


def test_precise_reports_outweigh_the_prior():
    points = twin(350, 0, lambda dx, dy, dz: soar(dx / 2, dy / 2, dz), 0.05)[0]
    assert varoi.fit(FIELD, points.drop(columns="elevation")).observation_error < 0.12


@pytest.mark.parametrize("seed", range(3))
def test_a_few_showers_buy_no_aspect(seed):
    points = twin(300, seed, soar, 0.5)[0].drop(columns="elevation")
    showers = points.assign(t=np.maximum(points["t"] - 2, 0) ** 2)
    assert all(term.aspect == 1 for term in terms(varoi.fit(FIELD, showers, **AS_THEY_ARE)))


def test_an_offset_does_not_reach_far_beyond_the_network():
    points = twin(2000, 0, soar, 0.5)[0].query("x < 120 and y < 120").drop(columns="elevation")
    fitted = varoi.fit(FIELD, offset := points.assign(t=points["t"] + 10))
    errors = fitted.observation_error
    increment = varoi.analyze(FIELD, offset, fitted.covariance, observation_error=errors).increment
    assert increment["t"].sel(x=60, y=60) > 5 and abs(increment["t"].sel(x=300)).max() < 0.1
