"""The analyses of many slices, such as times or members, as one."""

# Cached properties stand in for attributes, which mypy takes for read-only.
# mypy: disable-error-code="override"

from collections import Counter
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from varoi.background.fields import Background
from varoi.background.slicing import Slice
from varoi.covariance.models import CovarianceLike
from varoi.division import joined_tables, labelled_table, slice_name
from varoi.fitting.series_fit import SeriesFit, model_for
from varoi.labelling import FITTED, Labelled, LabelledSlice, SolvedSlice
from varoi.observations.errors import ErrorLike
from varoi.series import Series
from varoi.slices.together import by_time
from varoi.solvers.convergence import Convergence
from varoi.uncertainty.accuracy import Accuracy

_MOST_LISTED = 6


AnalyzeOne = Callable[..., LabelledSlice]  # of a model, a `Share`, and at will a `SharedTrend`
ModelOrFit = CovarianceLike | SeriesFit | None


def in_memory(
    series: Series, covariance: CovarianceLike | None, analyze_one: AnalyzeOne
) -> Labelled:
    model, errors = model_for(series, covariance), series.observation_error
    if series.is_one_problem:
        return analyze_one(model, series.background, series.reports, errors)
    parts = dict[int, LabelledSlice]()
    for numbers, share, _, owners in map(series.shares.task, series.runs):
        with series.about(numbers):
            parts.update(zip(numbers, by_time(analyze_one(model, *share), owners), strict=True))
    series.remarks.warn()
    return Stack(series.background, [parts[number] for number in sorted(parts)], model, errors)


def stacked(series: Series, solved: Sequence[LabelledSlice], model: ModelOrFit) -> Labelled:
    """Of an analysis for each of the series' `problems`."""
    if series.is_one_problem:
        return solved[0]
    parts = dict[int, LabelledSlice]()
    for problem, whole in zip(series.problems, solved, strict=True):
        parts.update(zip(problem.numbers, by_time(whole, problem.owners), strict=True))
    in_order = [parts[number] for number in sorted(parts)]
    return Stack(series.background, in_order, model, series.observation_error)


def in_slices(labelled: Labelled) -> Labelled:
    """Times that were analysed together are shown like any others."""
    if isinstance(labelled, SolvedSlice) and labelled.innovations.background.slices[0].index:
        return Stack(labelled.innovations.background, by_time(labelled))
    return labelled


def common_settings(
    one: LabelledSlice, model: ModelOrFit, errors: ErrorLike | None
) -> dict[str, object]:
    """Without what each slice settles for itself. The `errors` are as they were given."""
    own = ["bounds", "transform", "trend", *["covariance"] * one.fitted]
    settings = {key: value for key, value in one.settings.items() if key not in own}
    fitted = model.settings(one.request.options) if isinstance(model, SeriesFit) else {}
    return settings | {"observation_error": errors} | fitted


class Stack(Labelled):
    def __init__(
        self,
        background: Background,
        parts: Sequence[LabelledSlice],
        model: ModelOrFit = None,
        errors: ErrorLike | None = None,
    ) -> None:
        """With no `model`, the parts are the times of one solve."""
        self._background, self._parts, first = background, parts, parts[0]
        self.request, self.fitted = first.request, first.fitted
        self.covariance = model.covariance if isinstance(model, SeriesFit) else first.covariance
        self.settings = first.settings if model is None else common_settings(first, model, errors)
        keys = (tuple(piece.labels.values()) for piece in background.slices)
        self.slices = {
            key if len(key) > 1 else key[0]: part
            for key, part in zip(keys, parts, strict=True)
            if key
        }
        self.analysis, self.increment = self._stacked("analysis"), self._stacked("increment")
        self.error = None if first.error is None else self._stacked("error")
        if self.error is not None:
            self.accuracy = Accuracy.worst(part.accuracy for part in parts)
            for array in self.error.values():
                array.attrs = array.attrs | self.accuracy.attributes

    def _stacked(self, part: str) -> xr.Dataset:
        parts = [getattr(each, part) for each in self._parts]
        return self._background.stacked(
            parts[0], lambda name: np.stack([p[name].values for p in parts])
        )

    @cached_property
    def background_error(self) -> xr.Dataset:
        return self._stacked("background_error")

    @cached_property
    def observations(self) -> pd.DataFrame:
        pairs = zip(self._parts, self._background.slices, strict=True)
        return joined_tables([labelled_table(part.observations, piece) for part, piece in pairs])

    @cached_property
    def coefficients(self) -> pd.DataFrame | None:
        tables = {k: p.coefficients for k, p in self.slices.items() if p.coefficients is not None}
        own = list(tables.values())
        if self._background.record is not None and all(own[0].equals(one) for one in own[1:]):
            tables = {}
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
        if self._background.record is not None:  # many slices come of one solve
            histories = tuple({history.J.tobytes(): history for history in histories}.values())
            if len(histories) == 1:
                return histories[0]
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

    @property
    def parts(self) -> list[tuple[Slice, LabelledSlice]]:
        return list(zip(self._background.slices, self._parts, strict=True))

    def summary(self) -> tuple[str, list[str]]:
        count, names = len(self._parts), ", ".join(self._background.analysed)
        if self._background.is_one_problem:
            return f"Analysis of {names} at {count:,} times together", self.facts()
        listed = zip(self._background.slices[:_MOST_LISTED], self._parts, strict=False)
        lines = self.fit_in_words() + [
            f"{slice_name(piece)}: {fact}".lstrip(": ")
            for piece, one in listed
            for fact in one.facts()
            if not fact.startswith(FITTED)
        ]
        more = [f"and {count - _MOST_LISTED:,} more slices"] * (count > _MOST_LISTED)
        more += [f"{name}: {n:,} values held at a bound in all" for name, n in self.held.items()]
        return f"Analysis of {names} in {count:,} slice{'s' * (count > 1)}", lines + more
