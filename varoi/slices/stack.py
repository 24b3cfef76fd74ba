"""The analyses of many slices, such as times or members, as one."""

# Cached properties stand in for attributes, which mypy takes for read-only.
# mypy: disable-error-code="override"

from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from varoi.background.fields import Background
from varoi.background.slicing import Slice
from varoi.labelling import Labelled, LabelledSlice
from varoi.observations.errors import ErrorLike
from varoi.observations.reports import Reports
from varoi.slices.division import AnalyzeOne, Division, Remarks, slice_name
from varoi.solvers.convergence import Convergence

_MOST_LISTED = 6


def in_memory(
    background: Background, reports: Reports, errors: ErrorLike | None, analyze_one: AnalyzeOne
) -> Labelled:
    if len(background.slices) == 1:
        return analyze_one(background, reports, errors)
    parts, remarks, shares = [], Remarks(), Division(background, reports, errors)
    for number, piece in enumerate(background.slices):
        with remarks.about(piece):
            parts.append(analyze_one(*shares[number]))
    remarks.warn()
    return Stack(background, parts)


def labelled_table(table: pd.DataFrame, piece: Slice) -> pd.DataFrame:
    """With a last column for each of the slice's labels."""
    labels = {d: str(v) if hasattr(v, "calendar") else v for d, v in piece.labels.items()}
    return table.assign(**{f"slice_{d}" if d in table else str(d): v for d, v in labels.items()})


def common_settings(one: LabelledSlice) -> dict[str, object]:
    """Without what each slice settles for itself."""
    own = ["transform", *(["covariance", "observation_error"] if one.fitted else [])]
    return {key: value for key, value in one.settings.items() if key not in own}


class Stack(Labelled):
    def __init__(self, background: Background, parts: Sequence[LabelledSlice]) -> None:
        self._background, self._parts, first = background, parts, parts[0]
        self.request, self.covariance = first.request, first.covariance
        self.settings = common_settings(first)
        keys = (tuple(piece.labels.values()) for piece in background.slices)
        self.slices = {
            key if len(key) > 1 else key[0]: part
            for key, part in zip(keys, parts, strict=True)
            if key
        }
        self.analysis, self.increment = self._stacked("analysis"), self._stacked("increment")
        self.error = None if first.error is None else self._stacked("error")

    def _stacked(self, part: str) -> xr.Dataset:
        parts = [getattr(each, part) for each in self._parts]
        return stack_like(
            self._background, parts[0], lambda name: np.stack([p[name].values for p in parts])
        )

    @cached_property
    def background_error(self) -> xr.Dataset:
        return self._stacked("background_error")

    @cached_property
    def observations(self) -> pd.DataFrame:
        pairs = zip(self._parts, self._background.slices, strict=True)
        tables = [labelled_table(part.observations, piece) for part, piece in pairs]
        filled = [table for table in tables if len(table)] or tables[:1]
        return pd.concat(filled).sort_values("row", kind="stable").reset_index(drop=True)

    @cached_property
    def coefficients(self) -> pd.DataFrame | None:
        tables = {k: p.coefficients for k, p in self.slices.items() if p.coefficients is not None}
        return pd.concat(tables) if tables else self._parts[0].coefficients

    @cached_property
    def held(self) -> dict[str, int]:
        total = Counter[str]()
        for part in self._parts:
            total.update(part.held)
        return dict(total)

    @cached_property
    def convergence(self) -> Convergence:
        histories = tuple(part.convergence for part in self._parts)
        longest = max(len(history.residuals) for history in histories)

        def padded(name: str) -> np.ndarray:
            rows = (getattr(history, name) for history in histories)
            return np.array([np.pad(row, (0, longest - len(row)), "edge") for row in rows])

        J_b, J_o = padded("J_b").sum(axis=0), padded("J_o").sum(axis=0)
        worst = padded("residuals").max(axis=0)
        return Convergence(histories[0].method, True, worst, J_b, J_o, histories)

    @cached_property
    def shown(self) -> LabelledSlice:
        return max(self._parts, key=lambda part: (part.observations["status"] == "used").sum())

    def summary(self) -> tuple[str, list[str]]:
        count, names = len(self._parts), ", ".join(self._background.analysed)
        listed = zip(self._background.slices[:_MOST_LISTED], self._parts, strict=False)
        lines = [
            f"{slice_name(p)}: {fact}".lstrip(": ") for p, one in listed for fact in one.facts()
        ]
        more = [f"and {count - _MOST_LISTED:,} more slices"] * (count > _MOST_LISTED)
        more += [f"{name}: {n:,} values held at a bound in all" for name, n in self.held.items()]
        return f"Analysis of {names} in {count:,} slice{'s' * (count > 1)}", lines + more


def stack_like(
    background: Background, one: xr.Dataset, values: Callable[[Hashable], ArrayLike]
) -> xr.Dataset:
    """A slice's variables in the background's layout; `values` gives each as (slice, ...)."""
    source, dims = background.dataset, list(background.slices[0].index)
    shape = [source.sizes[dim] for dim in dims]
    variables: dict[Hashable, xr.Variable] = {}
    for name, first in one.data_vars.items():
        like = source[name if name in source else str(name).rpartition("_")[0]]
        own = [dim for dim in like.dims if dim in (*dims, *first.dims)]
        stacked = np.reshape(values(name), (*shape, *first.shape))
        variables[name] = xr.Variable((*dims, *first.dims), stacked, first.attrs).transpose(
            ..., *own
        )
    coordinates = {n: source.variables.get(n, c.variable) for n, c in one.coords.items()}
    coordinates |= {
        n: c.variable for n, c in source.coords.items() if c.dims and set(c.dims) <= set(dims)
    }
    return xr.Dataset(variables, coordinates, one.attrs).copy()
