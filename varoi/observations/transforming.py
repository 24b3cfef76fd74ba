"""Suit a transform to the values: check that it can take them, and settle a logarithm's shift."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from varoi.arrays import Floats
from varoi.background.bounds import Bounds, beyond, extent, in_words, round_off
from varoi.background.transforms import BoxCox, Transform, forward, range_of
from varoi.errors import InputError

INVENTED = 3.0  # an analysis of this many times the largest input is not to be believed
_MOST_GROWTH = 2.0  # times the largest input, that a ratio may make of a cell
_MISSED = 10.0  # a ratio beyond this is no bias: the background missed the event
_LEAST_SHIFT = 0.01  # of the mean positive report
_FLOOR = 100.0  # a value this many times below the one that it meets stands for zero
_NEAREST = 4  # the reports whose ratio to the background is taken to reach a node
_OVERSHOOT = 0.1  # of the span of the values, by which an instrument may pass a given bound


def require_in_range(
    transform: Transform, name: str, bounds: Bounds | None, background: Floats, reports: Floats
) -> None:
    """Round-off is forgiven, and more where the user's `bounds` say that it is to be clipped."""
    low, high = range_of(transform)
    slack = round_off(background, reports)
    checked, mend = [(background, slack), (reports, slack)], "give bounds=(0, None) to clip it"
    if bounds and bounds[0] >= low:
        least, most = np.clip(extent(background, reports), low, high)
        span = high - low if np.isfinite(high) else most - least
        checked = [(reports, max(slack, _OVERSHOOT * span))]
        mend = "check the reports' unit and missing_values=, or drop such reports with where="
    for values, allowed in checked:
        if (wrong := values[beyond(values, (low, high), allowed)]).size:
            worst = f"down to {wrong.min():g}" if wrong.min() < low else f"up to {wrong.max():g}"
            raise InputError(
                f"{name} goes {worst}, but its transform takes nothing {in_words((low, high))}; "
                f"{mend}"
            )


def with_shift(
    transform: BoxCox,
    name: str,
    background: Floats,
    reports: Floats,
    at_reports: Callable[[Floats], Floats],
    places: Callable[[], tuple[Floats, Floats]],
) -> BoxCox:
    """`background` is (level, node); `places` gives the nodes' and the reports'.

    A logarithm carries the ratio of a report to its background over to the cells around. Where one
    of the two is zero, that ratio is the shift's doing, so the shift doubles until it is harmless.
    """
    if transform.power:
        return replace(transform, shift=transform.shift or 0.0)
    least, most = extent(background, reports)
    if transform.shift is not None:
        if max(least, 0) + transform.shift == 0:
            raise InputError(f"{name} holds zeros, whose logarithm is infinite; give a shift")
        return transform
    wet = reports[reports > round_off(background, reports)] if least < 0 else reports[reports > 0]
    wet = wet if len(wet) else np.append(background[background > 0], 1)
    shift = _LEAST_SHIFT * float(wet.mean())

    def log_ratios(shift: float) -> Floats:
        trial = BoxCox(shift=shift)
        return forward(trial, reports) - at_reports(forward(trial, background))

    if least > 0:
        ratios = log_ratios(0.0)
        lesser = reports * np.exp(-np.maximum(ratios, 0))
        if not ((np.abs(ratios) > np.log(_FLOOR)) & (lesser < shift)).any():
            return replace(transform, shift=0.0)
    tallest, near = np.fmax.reduce(background, axis=0), None
    missed = log_ratios(shift) > np.log(_MISSED)
    while missed.any() and shift < most:
        factors, limit = np.exp(missed * log_ratios(shift)), _MOST_GROWTH * most + shift
        if near is None:  # only these nodes can pass the limit, and a larger shift adds none
            nodes, sites = places()
            risky = np.flatnonzero((tallest + shift) * factors.max() > limit)
            ranks = np.arange(1, min(_NEAREST, len(sites)) + 1)
            tallest, near = tallest[risky], KDTree(sites).query(nodes[risky], ranks)[1]
        if not ((tallest + shift) * factors[near].max(axis=1) > limit).any():
            break
        shift *= 2
    return replace(transform, shift=shift)
