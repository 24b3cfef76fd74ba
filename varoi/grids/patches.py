"""The state cut into compact patches, for work that visits every grid value."""

from collections.abc import Callable, Sequence

import numpy as np

from varoi.arrays import Indices
from varoi.grids.state import State
from varoi.grids.tiles import tile
from varoi.runtime import progress
from varoi.runtime.threads import in_threads, thread_count


def patches(state: State, names: Sequence[str], size: int) -> list[Indices]:
    """The shown, unmasked elements of these variables, in whole columns of about `size`."""
    fields, nodes = [state.fields[name] for name in names], state.grid.size
    starts = (np.arange(f.span.start, f.span.stop, nodes).reshape(f.time_count, -1) for f in fields)
    layers = np.concatenate([s[f.shown].ravel() for s, f in zip(starts, fields, strict=True)])
    tiles = tile(state.grid.positions, max(size // len(layers), 16))
    found = ((tiles.members(t)[:, None] + layers).ravel() for t in range(len(tiles.radii)))
    unmasked = (elements[~np.isnan(state.background[elements])] for elements in found)
    return [elements for elements in unmasked if len(elements)]


def visit(stage: str, work: Callable[[Indices], None], pieces: list[Indices]) -> None:
    """Run `work` on each patch, on all threads, and report progress."""
    batch = 16 * thread_count()
    for first in range(0, len(pieces), batch):
        progress.report(stage, first / len(pieces))
        in_threads(work, pieces[first : first + batch])
