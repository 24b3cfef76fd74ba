"""Which time and which slices of a background are analysed, and which reports go with each."""

import itertools
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from varoi.background.coordinates import text_attribute
from varoi.errors import InputError, choices, listed
from varoi.formats.dates import as_seconds, duration, is_time, one_time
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


def valid_time(dataset: xr.Dataset) -> xr.DataArray | None:
    """The coordinate that says when the background holds, not when its forecast began."""
    best = _likeliest_time(dataset)
    return None if best is None or _is_start(best) else best


def _likeliest_time(dataset: xr.Dataset) -> xr.DataArray | None:
    dates = [
        c
        for c in dataset.coords.values()
        if is_time(c) and c.ndim <= 2 and "bnds" not in str(c.name) and "bounds" not in str(c.name)
    ]

    def rank(date: xr.DataArray) -> tuple[bool, ...]:
        marked = text_attribute(date, "standard_name") == "time"
        return date.name != "valid_time", not marked, _is_start(date)

    return min(dates, key=rank, default=None)


def _is_start(date: xr.DataArray) -> bool:
    return "forecast_reference_time" in (date.name, text_attribute(date, "standard_name"))


def with_valid_time(dataset: xr.Dataset) -> xr.Dataset:
    """Some forecasts state only their start and their lead."""
    date = _likeliest_time(dataset)
    if date is None or date.dtype.kind != "M" or "valid_time" in dataset.variables:
        return dataset
    if (lead := _lead_time(dataset)) is None:
        return dataset
    # A valid time would vary with the lead.
    if _is_start(date) or (lead.size > 1 and not set(lead.dims) <= set(date.dims)):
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
            dataset = dataset.sel({dim: label})
        except (KeyError, ValueError, TypeError, IndexError):
            known = listed(np.asarray(dataset[dim].values).astype(str))
            raise InputError(f"the background has no {dim} {label!r}; it has {known}") from None
    return dataset


def at_time(dataset: xr.Dataset, wanted: Moment | None) -> xr.Dataset:
    valid = valid_time(dataset)
    if wanted is None or valid is None:
        return dataset
    # By text first, for dates that only a model's calendar has.
    spelled = [str(date).replace("T", " ") for date in valid.values.flat]
    found = np.char.startswith(spelled, str(wanted).replace("T", " ").strip())
    if valid.dtype.kind == "M" or found.sum() != 1:
        found = as_seconds(valid.values) == one_time(wanted, "time")
    if found.sum() != 1:
        known = listed(as_seconds(valid.values).ravel().astype(str), 8)
        cause = "several forecasts valid at" if found.any() else "no time"
        raise InputError(f"the background has {cause} {wanted}; it has {known}")
    place = zip(valid.dims, np.unravel_index(found.argmax(), valid.shape), strict=True)
    return dataset.isel({dim: index for dim, index in place if valid.sizes[dim] > 1})


def slices_of(
    dataset: xr.Dataset, dims: Sequence[Hashable], all_times: np.ndarray, options: Options
) -> list[Slice]:
    """A slice for each label along `dims`. `all_times` are the background's, before any choice.

    Without a window, each report goes to the nearest of those times.
    """
    valid, slices = valid_time(dataset), []
    window = None if options["window"] is None else duration(options["window"], "window")
    asked = (
        None if options["time"] is None or valid is not None else one_time(options["time"], "time")
    )
    if window is not None and valid is None and asked is None:
        raise InputError("the background has no time to centre the window on; give time= too")
    if window is None and options["time"] is not None and len(all_times) < 2:
        window = _DEFAULT_WINDOW
    if valid is not None:
        times = xr.Variable(valid.dims, as_seconds(valid.values).astype(np.int64))
    for indices in itertools.product(*(range(dataset.sizes[dim]) for dim in dims)):
        index = dict(zip(dims, indices, strict=True))
        labels = {dim: dataset[dim].values[k] for dim, k in index.items()}
        time = asked
        if valid is not None:
            time = np.datetime64(int(times.isel(index, missing_dims="ignore").values.flat[0]), "s")
        slices.append(Slice(index, labels, time, *_span(time, window, all_times)))
    return slices


def _span(time: Time, window: np.timedelta64 | None, all_times: np.ndarray) -> tuple[Time, Time]:
    if time is not None and window is not None:
        return time - window, time + window
    if time is None or len(all_times) < 2:
        return None, None
    k = int(np.searchsorted(all_times, time))
    gaps = np.diff(all_times[max(k - 1, 0) : k + 2])
    first = np.timedelta64(int(k > 0), "s")  # a report midway goes to the earlier time
    return time - gaps[0] // 2 + first, time + gaps[-1] // 2
