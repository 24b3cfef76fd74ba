"""The order of the rows, repeats and gross errors leave a fit alone."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from samples import model
from twins import FIELD, soar, twin

import varoi

pytestmark = pytest.mark.filterwarnings("ignore:the reports cannot fix")
START = model(60, 1.0, varoi.SOAR)
POINTS = twin(450, 0, soar, 0.5)[0].drop(columns="elevation").reset_index(drop=True)


def assert_same(fitted, expected):
    pd.testing.assert_series_equal(
        fitted.parameters["value"], expected.parameters["value"], rtol=1e-9
    )
    assert fitted.log_likelihood == pytest.approx(expected.log_likelihood, rel=1e-9)


@settings(max_examples=3, deadline=None, derandomize=True)
@given(st.integers(0, 1000), st.integers(0, 200), st.sampled_from([START, None]))
def test_order_and_repeats_do_not_matter(seed, repeats, start):
    mixed = pd.concat([POINTS, POINTS[:repeats]]).sample(frac=1, random_state=seed)
    fitted = varoi.fit(FIELD, mixed, start)
    assert_same(fitted, varoi.fit(FIELD, POINTS, start))
    assert "of 450 reports" in repr(fitted)
    assert (f"; {repeats} more are repeats" in repr(fitted)) == (repeats > 0)


def test_repeats_count_where_the_checks_say_so():
    rules = varoi.QualityControl(background=None, buddy=None, duplicates=False)
    fitted = varoi.fit(FIELD, pd.concat([POINTS, POINTS[:200]]), START, qc=rules)
    assert "of 650 reports" in repr(fitted) and fitted.observation_error < 0.1


@pytest.mark.parametrize(
    ("start", "rules"),
    [
        (None, {}),
        (START, {}),
        (START, {"buddy": None}),
        (START, {"background": None}),
        (START, {"background": None, "buddy": None, "huber": 1.5}),
    ],
)
def test_gross_errors_do_not_hide_each_other(start, rules):
    """So many that, under a fit to all the reports, none is four standard deviations out."""
    bad = np.arange(450) % 8 == 0
    spoilt = POINTS.assign(t=POINTS["t"] + bad * np.random.default_rng(0).choice([-30, 30], 450))
    fitted = varoi.fit(FIELD, spoilt, start, qc=varoi.QualityControl(**rules))
    clean = varoi.fit(FIELD, POINTS[~bad], start).parameters["value"]
    assert fitted.parameters["value"].to_dict() == pytest.approx(clean.to_dict(), rel=0.02)


def test_wide_limits_reject_nothing():
    spoilt = POINTS.assign(t=POINTS["t"] + 30 * (np.arange(450) == 7))
    rules = varoi.QualityControl(background=100, buddy=100, huber=100)
    assert_same(varoi.fit(FIELD, spoilt, START, qc=rules), varoi.fit(FIELD, spoilt, START))
