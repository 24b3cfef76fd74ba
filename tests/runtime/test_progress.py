"""Compiling is a stage like any other, on whichever thread it happens."""

import gc

import numba
import pytest

from varoi.runtime import progress
from varoi.runtime.compiled import compiled
from varoi.runtime.threads import in_chunks


def fresh(body="stop - start", decorator=compiled):
    """A kernel with no source file, so that no cache can hold it."""
    return decorator(eval(f"lambda start, stop: {body}"))


def heard_during(work):
    heard = []
    with progress.listening(lambda *report: heard.append(report)):
        progress.report("solving", 0.25)
        work()
    return heard


@pytest.mark.parametrize("threads", ["1", "2"])
def test_compiling_is_shown_once_and_then_the_stage_again(threads, monkeypatch):
    monkeypatch.setenv("VAROI_THREADS", threads)
    kernel = fresh("max(start, stop)")  # numba compiles `max` on the way
    first, later = (heard_during(lambda: in_chunks(kernel, 8)) for _ in range(2))
    assert first == [("solving", 0.25), ("compiling", 0.25), ("solving", 0.25)]
    assert later == [("solving", 0.25)]


def test_the_stages_of_helping_threads_are_not_heard(monkeypatch):
    monkeypatch.setenv("VAROI_THREADS", "2")
    heard = heard_during(lambda: in_chunks(lambda *_: progress.report("a detail"), 8))
    assert heard == [("solving", 0.25)]


def test_the_kernels_of_other_packages_are_left_alone():
    assert heard_during(lambda: fresh(decorator=numba.njit)(0, 1)) == [("solving", 0.25)]


def test_a_failure_to_compile_leaves_nothing_behind():
    with pytest.raises(numba.TypingError):
        fresh("start.missing")(0, 1)
    assert gc.isenabled()
    assert ("compiling", 0.25) in heard_during(lambda: fresh()(0, 1))
