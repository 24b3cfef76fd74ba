"""`help()` starts with the signature, which must not bury the text under spelt-out aliases."""

import inspect

import pytest

import varoi

NAMES = "analyze compare cross_validate cycle describe diagnose fit solve superob Problem SeriesOI"
NAMES += " Covariance"


@pytest.mark.parametrize("name", NAMES.split())
def test_a_signature_fits_in_a_few_lines(name):
    assert len(str(inspect.signature(getattr(varoi, name)))) < 600
