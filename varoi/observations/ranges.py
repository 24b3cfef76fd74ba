"""How an analysis stands to its bounds, and to the range that is possible."""

import numpy as np

from varoi.arrays import Floats, Indices
from varoi.background.bounds import OPEN, as_typed, beyond, extent, in_words, known_range, round_off
from varoi.background.transforms import BoxCox, forward
from varoi.errors import warn
from varoi.observations.innovations import Innovations
from varoi.observations.reports import Status
from varoi.observations.transforming import INVENTED

_UNSEEN = 1e-4  # of an analysis's span: no map shows it, and a solve may leave as much


def held_at_bounds(innovations: Innovations, state: Floats) -> dict[str, Indices]:
    """At each time, how many grid values lay beyond a bound or their transform's range."""
    state, held = innovations.on_the_grid(state), {}
    for name in dict.fromkeys([*innovations.bounds, *innovations.transforms]):
        ends = np.array(innovations.bounds.get(name, OPEN))
        if transform := innovations.transforms.get(name):
            ends = forward(transform, ends)
        values = innovations.gridded.state.fields[name].of(state)
        least, most = extent(values)
        outside = beyond(values, (ends[0], ends[1]), 1e-9 * max(most - least, 0))
        held[name] = outside.reshape(innovations.state.fields[name].time_count, -1).sum(axis=1)
    return held


def warn_if_impossible(innovations: Innovations, analysis: Floats) -> None:
    """Of a physical state on the grid."""
    state = innovations.gridded.state
    for name in innovations.analysed:
        field = state.fields[name]
        before, after = field.of(state.background), field.of(analysis)
        bounds = innovations.bounds.get(name, OPEN)
        known = known_range(field, innovations.background.dataset[name], before)
        if known != OPEN:
            (least, most), own = extent(after), extent(before)
            allowed = min(known[0], own[0]), max(known[1], own[1])  # with its round-off
            if count := beyond(after, allowed, _UNSEEN * (most - least)).sum():
                mend = as_typed((max(known[0], bounds[0]), min(known[1], bounds[1])))
                warn(
                    f"the analysis of {name} runs from {least:.3g} to {most:.3g}, with {count:,} "
                    f"values {in_words(known)}, which it cannot have; give bounds={mend}"
                )
        if bounds != OPEN and (count := beyond(before, bounds, round_off(before)).sum()):
            warn(
                f"{count:,} values of the background's {name} lie {in_words(bounds)}, and the "
                "analysis is held within the bounds; check that they are in the background's units"
            )
    for name, (peak, most) in invented_peaks(innovations, analysis).items():
        warn(
            f"the analysis of {name} reaches {peak:.3g}, with no input above {most:.3g}: "
            f"{innovations.transforms[name]!r} magnifies the steps from values near zero. Give it "
            "a larger shift or power, or give bounds= alone"
        )


def invented_peaks(innovations: Innovations, analysis: Floats) -> dict[str, tuple[float, float]]:
    """Where a transform of values near zero has made one: the peak, and the largest input."""
    state, reports, peaks = innovations.gridded.state, innovations.reports, {}
    for name, transform in innovations.transforms.items():
        field, used = state.fields[name], innovations.status == Status.USED
        inputs = field.of(state.background), reports.values[used & reports.of_variable(name)]
        (least, most), peak = extent(*inputs), extent(field.of(analysis))[1]
        near_zero = isinstance(transform, BoxCox) and least < 0.01 * most
        if near_zero and peak > INVENTED * most + round_off(*inputs):
            peaks[name] = peak, most
    return peaks
