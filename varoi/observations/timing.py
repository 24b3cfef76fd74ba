"""The reports' times against the periods of a background that a plain window cannot state."""

from dataclasses import replace

import numpy as np

from varoi.background.fields import Background
from varoi.background.slicing import Slice, times_of, undated
from varoi.background.time_axis import undated_axis, valid_time
from varoi.errors import InputError, warn
from varoi.observations.columns import Columns
from varoi.observations.reports import Reports, Status, set_aside
from varoi.observations.times import times_for

_PARTS_OF_A_DATE = ("year", "season", "month", "dayofyear", "day", "hour")  # as groupby names them
_NEAR = np.timedelta64(6, "h")


def timed(columns: Columns, background: Background) -> np.ndarray | None:
    """Each row's time, with a warning if some will be used where they may not belong."""
    slices, first = background.slices, background.slices[0]
    if background.record is not None:
        return _times_that_are_needed(columns, background)
    if first.time is not None and _counted_alike(columns, background):
        untimed = [Slice(piece.index, piece.labels) for piece in slices]
        if times_for(columns, untimed) is None:
            return None
    if (period := first.season or first.expected) is not None:
        try:
            times = times_for(columns, [replace(first, opens=period.opens), *slices[1:]])
        except InputError:
            if first.season is not None:
                raise
            return times_for(columns, slices)
        if times is not None and first.expected is not None and first.time is not None:
            far = ~period.holds(times) & (np.abs(times - first.time) > _NEAR)
            if far.any():
                warn(
                    f"{far.sum():,} rows lie outside the bounds of the background's time, "
                    f"{first.time}, and are used all the same; give time= or window= to choose"
                )
        return times
    times = times_for(columns, slices)
    if times is not None and first.time is None and not np.isnat(times).all():
        axis = undated_axis(background.dataset)
        axes = [background.dataset[dim] for dim in first.labels if dim in _PARTS_OF_A_DATE]
        for each in axes if axis is None else [axis]:
            if (header := columns.table.find(each.name)) is None:
                warn(f"each report is used at every {each.name}, since {undated(each)}")
            elif columns.table.frame[header].dtype.kind not in "fiu" and each is axis:
                raise InputError(f"the reports have dates, but {undated(each)}")
    return times


def _times_that_are_needed(columns: Columns, background: Background) -> np.ndarray:
    if (times := times_for(columns, background.slices[:1])) is None:
        raise InputError(
            "a correlation in time needs the reports' times; add a 'time' column, name yours with "
            "columns={'time': ...}, or drop time= from the covariance"
        )
    own, known = times_of(background.slices), times[~np.isnat(times)]
    daily = len(own) > 1 and np.ptp(own - own.astype("M8[D]")) == 0
    if (
        daily
        and own[0] != own[0].astype("M8[D]")
        and len(known)
        and (known == known.astype("M8[D]")).all()
    ):
        warn(
            f"every report is at midnight, so each falls between two of the background's times, "
            f"such as {own[0]}; if they are daily values, give them the background's hour"
        )
    return times


def _counted_alike(columns: Columns, background: Background) -> bool:
    """Whether a column may hold the undecoded axis's own numbers, which tie rows to slices."""
    valid, table = valid_time(background.dataset), columns.table
    if valid is None or valid.name not in background.slices[0].labels:
        return False
    header, own = table.find(valid.name), background.dataset[valid.name].values
    return (
        header is not None and own.dtype.kind in "fiu" and table.frame[header].dtype.kind in "fiu"
    )


def in_periods(reports: Reports, background: Background) -> Reports:
    """Those that no period of a climatology, or of times analysed together, holds are set aside."""
    seasons = {piece.season for piece in background.slices if piece.season is not None}
    periods = seasons if background.record is None else [background.record]
    if not periods or (times := reports.times) is None:
        return reports
    status, held = reports.status.copy(), np.zeros(len(reports), bool)
    for period in periods:
        held |= period.holds(times)
    set_aside(status, np.isnat(times), Status.MISSING_TIME)
    set_aside(status, ~held, Status.OUTSIDE_THE_WINDOW)
    return replace(reports, status=status, times_differ=background.record is not None)
