"""`times=`: a background that has no times of its own, laid out at those to analyse."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from varoi.background.coordinates import text_attribute
from varoi.background.periods import Timeline
from varoi.background.slicing import chosen_time, undated
from varoi.background.time_axis import undated_axis, valid_time
from varoi.errors import InputError
from varoi.formats.dates import is_time, several_times
from varoi.notes import note
from varoi.options import Options

_SEASONS = ("month", "dayofyear")  # as xarray's groupby names a climatology's dimension


def at_chosen_times(dataset: xr.Dataset, names: Sequence[str], options: Options) -> xr.Dataset:
    """A climatology gives each time the period that holds it; any other field is repeated."""
    if options["times"] is None:
        return dataset
    times, valid = several_times(options["times"], "times"), valid_time(dataset)
    if (axis := undated_axis(dataset)) is not None:
        raise InputError(f"times= is for a background with no times, and {undated(axis)}")
    chosen, stale = {}, [name for name, c in dataset.coords.items() if c.size == 1 and is_time(c)]
    if valid is not None:
        stale += [valid.name, *(text_attribute(valid, key) for key in ("bounds", "climatology"))]
        if valid.size == 1:
            note("times", f"the background's own {valid.name} gives way to times=")
            chosen = dict.fromkeys(valid.dims, np.zeros((), int))
        elif Timeline.of(dataset, valid).yearly:
            places = pd.DataFrame([chosen_time(dataset, time) for time in times])
            chosen = {dim: places[dim].to_numpy() for dim in places}
        else:
            raise InputError(
                "times= is for a background with no times, but this one has its own; leave it out "
                f"to analyse them all, or choose with time= or select={{{valid.dims[0]!r}: [...]}}"
            )
    for dim in (dim for dim in _SEASONS if dim in dataset.indexes):
        wanted = getattr(pd.DatetimeIndex(times), dim)
        if (chosen.setdefault(dim, dataset.indexes[dim].get_indexer(wanted)) < 0).any():
            raise InputError(f"the background lacks the {dim} of {times[chosen[dim].argmin()]}")
    picks = {dim: xr.Variable(["time"] * k.ndim, k) for dim, k in chosen.items()}
    dataset = dataset.drop_vars([*stale, "time"], errors="ignore").isel(picks)
    repeated = {
        name: dataset.variables[name].set_dims({"time": len(times), **dataset[name].sizes})
        for name in names
    }
    marks = {"standard_name": "time", "axis": "T"}
    return dataset.assign(repeated).assign_coords(time=("time", times, marks))
