"""Timing on a machine whose speed drifts."""

import timeit
from collections.abc import Callable
from typing import Any

import numpy as np


def seconds_of(work: Callable[[], Any]) -> float:
    return timeit.timeit(work, number=1)


def in_turns(works: dict[Any, Callable[[], Any]], rounds: int) -> dict[Any, float]:
    """The best time of each. They take turns, so that a slow spell falls on all."""
    times = [[seconds_of(work) for work in works.values()] for _ in range(rounds)]
    return dict(zip(works, np.min(times, axis=0), strict=True))
