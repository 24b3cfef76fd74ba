"""Which time and level a figure shows, and what it is called."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
import xarray as xr

from varoi.arrays import Flags, Floats, Indices
from varoi.background.coordinates import text_attribute
from varoi.background.slicing import Slice, chosen_time
from varoi.background.time_axis import valid_time
from varoi.errors import InputError, listed, number
from varoi.formats.dates import one_time
from varoi.grids.levels import Levels, SeaPressureLevels, TerrainLevels
from varoi.labelling import Labelled, LabelledSlice
from varoi.observations.wind import component_pairs
from varoi.options import Moment
from varoi.plotting.figures import chosen, one_line
from varoi.quantities import Quantity

REJECTED = ("failed background check", "failed buddy check", "flagged bad")


def at_time(result: Labelled, time: Moment | None) -> LabelledSlice:
    """Of the slices at that time, or of all, the one with the most reports."""
    if time is None:
        return result.shown
    if valid_time(result.analysis) is None:
        parts = [part for piece, part in result.parts if piece.time == one_time(time, "time")]
        if not parts:
            raise InputError(f"the result has no times, so it cannot show {time}; leave time= out")
    else:
        index = chosen_time(result.analysis, time).items()
        parts = [part for piece, part in result.parts if index <= piece.index.items()]
    return max(parts, key=lambda part: (part.observations["status"] == "used").sum())


class Layer:
    """One variable at one level, in any slice of a result. By default, the best observed."""

    def __init__(self, first: LabelledSlice, variable: str | None, level: float | None) -> None:
        self.name = name = chosen(variable, first.innovations.analysed)
        self._gridded = gridded = first.innovations.gridded
        self._dims = first.innovations.background.layout.get(name, ())
        self.grid, self._fields = gridded.state.grid, gridded.state.fields
        self._levels, self._index = self._fields[name].levels, 0
        self.quantity = Quantity(name, self._fields[name].units or "", self._fields[name].attrs)
        if level is not None:
            self._index = _level_index(name, self._levels, number("level", level))
        elif self._levels is not None:
            table, nearest = first.observations, self._nearest_levels(first)
            used = (table["status"] == "used").to_numpy() & (nearest >= 0)
            own = used & (table["variable"] == name).to_numpy()
            self._index = int(
                np.bincount(nearest[own if own.any() else used], minlength=1).argmax()
            )
        self.wind, field = self._wind(first.innovations.analysed), self._fields[name]
        own = field.of(gridded.state.background)[field.shown[0] * field.level_count + self._index]
        self._masked = np.isnan(own)

    def _wind(self, analysed: list[str]) -> tuple[str, str] | None:
        """Components on the same levels; the variable's own pair, if it is one."""
        names = {n: str(self._fields[n].attrs.get("standard_name", "")) for n in analysed}

        def alike(name: str) -> bool:
            theirs = self._fields[name].levels
            if self._levels is None or len(self._levels) == 1:
                return theirs is None or len(theirs) == 1
            return self._levels.same_as(theirs)

        pairs = [*self._gridded.winds.pairs, *component_pairs(names)]
        pairs = [pair for pair in pairs if all(n in names and alike(n) for n in pair)]
        return min(pairs, key=lambda pair: self.name not in pair, default=None)

    def _nearest_levels(self, part: LabelledSlice) -> Indices:
        """For each report, or −1 if it states none."""
        levels, vertical = self._levels, part.innovations.reports.vertical
        assert levels is not None
        if (kind := next((k for k in levels.kinds if k in vertical), None)) is None:
            return np.full(len(part.innovations.reports), -1)
        places = vertical[kind]
        if isinstance(levels, TerrainLevels):
            frame = part.innovations.reports.frame
            at = (np.nan_to_num(frame[name].to_numpy(float)) for name in self.grid.coordinates)
            around = levels.locate_in(kind, self.grid.locate(*at), places)[0]
        else:
            around = levels.locate(places)
        nearest = np.take_along_axis(around.nodes, around.weights.argmax(axis=1)[:, None], 1)[:, 0]
        return np.where(around.inside, nearest, -1)

    def reports(self, part: LabelledSlice) -> pd.DataFrame:
        """Of any variable: those nearest to the level that were used or rejected."""
        table = part.observations
        kept: Flags = table["status"].isin(["used", *REJECTED]).to_numpy()
        kept = kept & table[list(self.grid.coordinates)].notna().all(axis=1).to_numpy()
        if self._levels is not None and len(self._levels) > 1:
            kept = kept & (self._nearest_levels(part) == self._index)
        return table[kept]

    def _report_times(self, part: LabelledSlice) -> np.ndarray:
        if (times := part.innovations.reports.times) is None:
            return np.empty(0)
        return times[(part.observations["status"] == "used").to_numpy() & ~np.isnat(times)]

    def of(self, dataset: xr.Dataset, name: str | None = None) -> Floats:
        return self._gridded.flat(dataset[name or self.name])[self._index]

    def left_out(self, part: LabelledSlice) -> Floats:
        """NaN, and elsewhere zero, at masked nodes that keep a value, as a model's land does."""
        if not self._masked.any():
            return np.zeros(1)
        return np.where(self._masked & (self.of(part.increment) == 0), np.nan, 0.0)

    def vectors(self, dataset: xr.Dataset) -> Floats:
        """The wind's east and north components."""
        assert self.wind is not None
        u, v = (self.of(dataset, name) for name in self.wind)
        if self.wind not in (frame := self._gridded.winds).pairs:
            return np.array([u, v])
        return np.array([u * frame.cos - v * frame.sin, u * frame.sin + v * frame.cos])

    @property
    def wind_unit(self) -> str:
        return (self.wind and self._fields[self.wind[0]].units) or ""

    def subject(self, part: LabelledSlice, piece: Slice | None = None) -> str:
        """The variable with its unit, and its level, time and any other label."""
        array, unit = part.analysis[self.name], one_line(self.quantity.unit, 40)
        long = one_line(text_attribute(array, "long_name") or text_attribute(array, "description"))
        words = one_line(self.name) + f" ({unit})" * bool(unit)
        words = words if long.lower() in ("", self.name.lower(), "unknown") else f"{long}, {words}"
        if self._levels is not None:
            words += f" at {_level_name(self._levels, self._index)}"
        valid, labels = valid_time(part.analysis), []
        for dim in self._dims:
            label = array.coords.get(dim) if dim in array.coords else None
            if label is None or label.ndim or label.dtype.kind in "Mm":
                continue
            is_level = self._levels is not None and self._levels.values.tolist() == [label.item()]
            if not is_level and (valid is None or dim != valid.name):
                labels.append(_label(dim, label))
        if valid is not None and valid.size == 1:
            labels.append(_date(valid.values.flat[0]))
        elif (time := (piece or part.innovations.background.slices[0]).time) is not None:
            labels.append(_date(time))
        elif (times := self._report_times(part)).size:
            ends = dict.fromkeys(
                _date(end).removesuffix(" UTC") for end in (times.min(), times.max())
            )
            labels.append(f"reports of {' to '.join(ends)} UTC")
        return ", ".join([words, *labels])


def _level_index(name: str, levels: Levels | None, level: float) -> int:
    if levels is None:
        return 0
    gaps = np.abs(levels.values - level)
    # Model levels have no round values to name them by.
    among = levels.values.min() <= level <= levels.values.max()
    if not np.isclose(levels.values, level).any() and not (
        among and isinstance(levels, TerrainLevels)
    ):
        known = listed((f"{value:g}" for value in levels.values), 40)
        raise InputError(f"{name} has no level {level:g}; it has {known}")
    return int(gaps.argmin())


def _level_name(levels: Levels, index: int) -> str:
    value = levels.values[index] * levels.unit
    if isinstance(levels, SeaPressureLevels):
        return f"{value:g} dbar"
    value, unit = (value / 100, "hPa") if levels.kind == "pressure" else (value, "m")
    value, unit = (abs(value), "m depth") if levels.kind == "depth" else (value, unit)
    if isinstance(levels, TerrainLevels):
        return f"the model level near {float(f'{value:.3g}'):g} {unit}"
    return f"{value:g} {unit}"


def _label(dim: Hashable, label: xr.DataArray) -> str:
    value, unit = label.item(), text_attribute(label, "units")
    text = f"{value:g}" if isinstance(value, float) else value
    return one_line(f"{dim} {text} {unit if unit != '1' else ''}", 40)


def _date(time: object) -> str:
    text = str(time.astype("M8[s]") if isinstance(time, np.datetime64) else time)
    return f"{text.replace('T', ' ')[:19].removesuffix(':00')} UTC"
