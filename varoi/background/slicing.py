"""Which time and which slices of a background are analysed, and which reports go with each."""

import itertools
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import xarray as xr

from varoi.arrays import Indices
from varoi.background.coordinates import text_attribute
from varoi.background.periods import Period, Timeline
from varoi.background.time_axis import is_start, likeliest_time, undated_axis, valid_time
from varoi.errors import InputError, choices, listed
from varoi.formats.dates import as_seconds, duration, one_time
from varoi.formats.grib import LEVEL_ALIASES
from varoi.options import Moment, Options
from varoi.units import conversion

Time = np.datetime64 | None
_DEFAULT_WINDOW = np.timedelta64(3 * 3600, "s")
_LEAD_NAMES = ("step", "lead_time", "leadtime", "forecast_period", "prediction_timedelta")


@dataclass(frozen=True)
class Slice:
    """One analysis. Reports must lie from `opens` to `closes`, if those are set."""

    index: dict[Hashable, int] = field(default_factory=dict)
    labels: dict[Hashable, object] = field(default_factory=dict)
    time: Time = None
    opens: Time = None
    closes: Time = None
    season: Period | None = None  # in their place, for a climatology
    expected: Period | None = None  # of a lone time: reports outside it are used, with a warning


def times_of(slices: Sequence[Slice]) -> np.ndarray:
    return np.array([piece.time for piece in slices], "M8[s]")


def nearest_slices(slices: Sequence[Slice], times: np.ndarray) -> Indices:
    """The one for each time. Midway goes to the earlier, and no time to the earliest."""
    own = times_of(slices).astype(np.int64)
    order = np.argsort(own)
    middles = (own[order][1:] + own[order][:-1]) // 2
    return order[np.searchsorted(middles, times.astype("M8[s]").astype(np.int64))]


def with_valid_time(dataset: xr.Dataset) -> xr.Dataset:
    """Some forecasts state only their start and their lead."""
    date = likeliest_time(dataset)
    if date is None or date.dtype.kind != "M" or "valid_time" in dataset.variables:
        return dataset
    if (lead := _lead_time(dataset)) is None:
        return dataset
    # A valid time would vary with the lead.
    if is_start(date) or (lead.size > 1 and not set(lead.dims) <= set(date.dims)):
        total = date.variable + lead.variable
        return dataset.assign_coords(valid_time=(total.dims, total.values))
    return dataset


def _lead_time(dataset: xr.Dataset) -> xr.DataArray | None:
    for name, lead in dataset.coords.items():
        if name in _LEAD_NAMES or text_attribute(lead, "standard_name") == "forecast_period":
            if lead.dtype.kind == "m":
                return lead
            if units := text_attribute(lead, "units"):
                seconds = lead * conversion(units, "s", f"the background's {name}").scale
                return seconds.round().astype(np.int64) * np.timedelta64(1, "s")
    return None


def selected(dataset: xr.Dataset, select: Mapping[str, object]) -> xr.Dataset:
    for dim, label in select.items():
        if dim not in dataset.dims:
            raise InputError(f"select names no dimension {dim!r}; {choices(dim, dataset.dims)}")
        try:
            if aliases := dataset[dim].encoding.get(LEVEL_ALIASES):
                label = np.vectorize(aliases.get, [float])(label, label)[()]
            dataset = dataset.sel({dim: label})
        except (KeyError, ValueError, TypeError, IndexError):
            known = listed(np.asarray(dataset[dim].values).astype(str))
            raise InputError(f"the background has no {dim} {label!r}; it has {known}") from None
    return dataset


def at_time(dataset: xr.Dataset, wanted: Moment | None) -> xr.Dataset:
    return dataset.isel(chosen_time(dataset, wanted))


def chosen_time(dataset: xr.Dataset, wanted: Moment | None) -> dict[Hashable, int]:
    """Where the background has that time, or else the period that holds it."""
    if wanted is None:
        return {}
    if (valid := valid_time(dataset)) is None:
        if (axis := undated_axis(dataset)) is not None:
            raise InputError(f"time={wanted} cannot be found, since {undated(axis)}")
        return {}
    # By text first, for dates that only a model's calendar has.
    spelled = [str(date).replace("T", " ") for date in valid.values.flat]
    found = np.char.startswith(spelled, str(wanted).replace("T", " ").strip())
    if valid.dtype.kind == "M" or found.sum() != 1:
        timeline, moment = Timeline.of(dataset, valid), one_time(wanted, "time")
        found = np.asarray(timeline.times == moment)
        found = found if found.any() else timeline.holding(moment)
    if found.sum() != 1:
        dates = as_seconds(valid.values) if valid.dtype.kind == "M" else valid.values
        cause = "several forecasts valid at" if found.any() else "no time"
        known = listed(np.ravel(dates).astype(str), 8)
        raise InputError(f"the background has {cause} {wanted}; it has {known}")
    place = zip(valid.dims, np.unravel_index(found.argmax(), valid.shape), strict=True)
    return {dim: int(index) for dim, index in place if valid.sizes[dim] > 1}


def undated(axis: xr.DataArray) -> str:
    units = text_attribute(axis, "units")
    return (
        f"the background's {axis.name} ({f'in {units!r}' if units else 'with no unit'}) cannot be "
        "read as dates; give it a unit such as 'days since 2024-01-01', or choose one with "
        f"select={{{axis.name!r}: ...}}"
    )


def slices_of(
    dataset: xr.Dataset, chosen: Mapping[Hashable, int], dims: Sequence[Hashable], options: Options
) -> list[Slice]:
    """A slice for each label along `dims`, at the `chosen` one of the background's times."""
    valid, wanted = valid_time(dataset), options["time"]
    timeline = None if valid is None else Timeline.of(dataset, valid)
    window = None if options["window"] is None else duration(options["window"], "window")
    if window is not None and valid is None and wanted is None:
        if (axis := undated_axis(dataset)) is not None:
            raise InputError(f"the window has no centre, since {undated(axis)}")
        raise InputError("the background has no time to centre the window on; give time= too")

    def timed(index: Mapping[Hashable, int]) -> Slice:
        if timeline is None or (timeline.yearly and wanted is not None and window is not None):
            if wanted is None:
                return Slice()
            time, reach = one_time(wanted, "time"), _DEFAULT_WINDOW if window is None else window
            return Slice(time=time, opens=time - reach, closes=time + reach)
        place = tuple(index.get(dim, 0) for dim in timeline.dims)
        time, period = timeline.times[place], timeline.period(place, window)
        if timeline.is_single and wanted is None and window is None:
            return Slice(time=time, expected=period)
        period = period or Period(time - _DEFAULT_WINDOW, time + _DEFAULT_WINDOW)
        if period.yearly:
            return Slice(time=time, season=period)
        return Slice(time=time, opens=period.opens, closes=period.closes)

    names = {dim: dataset[dim].values for dim in dims}
    for dim in dims:  # NEMO's time_counter may be 0 throughout
        if valid is not None and valid.dims == (dim,) and len(set(names[dim])) < valid.size:
            names[dim] = valid.values
    slices = []
    for indices in itertools.product(*(range(dataset.sizes[dim]) for dim in dims)):
        index = dict(zip(dims, indices, strict=True))
        labels = {dim: names[dim][k] for dim, k in index.items()}
        slices.append(replace(timed({**chosen, **index}), index=index, labels=labels))
    return slices
