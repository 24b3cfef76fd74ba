"""Label: an analysis in the background's own layout, with its table of reports."""

# Cached properties stand in for attributes, which mypy takes for read-only.
# mypy: disable-error-code="override"

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from varoi.arrays import Floats
from varoi.background.output import file_dataset
from varoi.background.slicing import Slice
from varoi.covariance.assignment import summands_of
from varoi.covariance.models import CovarianceLike
from varoi.covariance.operator import BackgroundCovariance
from varoi.methods import Analysis
from varoi.observations.innovations import Innovations
from varoi.observations.ranges import held_at_bounds, warn_if_impossible
from varoi.observations.reports import STATUS_WORDS
from varoi.request import Request
from varoi.settings import case_text, requested
from varoi.solvers.convergence import Convergence
from varoi.uncertainty.accuracy import Accuracy

Parts = Mapping[str, xr.Dataset | None]  # "analysis", "increment" and "error"
FITTED = "covariance, fitted to the reports"


class Labelled(ABC):
    """What a `Result` shows: one slice or many, in memory or in a store."""

    request: Request
    analysis: xr.Dataset
    increment: xr.Dataset
    error: xr.Dataset | None
    accuracy = Accuracy()  # of `error`
    background_error: xr.Dataset
    observations: pd.DataFrame
    convergence: Convergence
    covariance: CovarianceLike
    coefficients: pd.DataFrame | None
    held: dict[str, int]  # how many of each bounded variable's values were held at a bound
    fitted: bool
    settings: dict[str, object]  # beyond the request's, that reproduce it
    slices: Mapping[Hashable, "LabelledSlice"]

    @property
    @abstractmethod
    def shown(self) -> "LabelledSlice":
        """The slice that stands for the whole in a figure."""

    @property
    @abstractmethod
    def parts(self) -> list[tuple[Slice, "LabelledSlice"]]:
        """Each slice, with its place among the others."""

    @abstractmethod
    def summary(self) -> tuple[str, list[str]]:
        """A title, and lines of the form "subject: facts"."""

    def fit_in_words(self) -> list[str]:
        """Nothing for a given model, or for the zeros that stand in where none could be fitted."""
        models = summands_of(self.covariance) if self.fitted else []
        is_real = any(getattr(model, "sigma", None) != 0 for model in models)
        return [f"{FITTED}: {self.covariance!r}"] * is_real

    def facts(self) -> list[str]:
        table, lines = self.observations, [repr(self.convergence), *self.fit_in_words()]
        if self.accuracy.method != "exact":
            lines.append(f"error: {self.accuracy.method}; {self.accuracy}")
        counts = table["status"].value_counts()
        aside = [f"{counts[word]:,} {word}" for word in STATUS_WORDS[1:] if word in counts]
        lines.append(
            f"reports: {counts.get('used', 0):,} used of {len(table):,}"
            + (f" (set aside: {', '.join(aside)})" if aside else "")
        )
        for name, mine in table[table["status"] == "used"].groupby("variable", sort=False):
            units = self.analysis[name].attrs.get("units", "") if name in self.analysis else ""
            before, after = (
                f"mean {gaps.mean():+.3g}, RMS {np.sqrt((gaps**2).mean()):.3g} {units}".strip()
                for gaps in (mine["innovation"], mine["residual"])
            )
            lines.append(f"{name}: O−B {before}; O−A {after}")
        return lines + [f"{name}: {n:,} values held at a bound" for name, n in self.held.items()]

    def __str__(self) -> str:
        title, lines = self.summary()
        return "\n  ".join([title, *lines])

    @property
    def settings_text(self) -> str:
        """The case file that reproduces it."""
        return case_text(requested(self.request) | self.settings, spellings=self.request.spellings)

    def file_dataset(self, parts: Parts | None = None) -> xr.Dataset:
        """What is written, of its own `parts` unless others are given."""
        parts = parts or {name: getattr(self, name) for name in ("analysis", "increment", "error")}
        analysis = parts["analysis"]
        assert analysis is not None
        placed = self.shown.innovations.gridded.with_true_positions(analysis)
        records = {"varoi_settings": self.settings_text, "varoi_summary": str(self)}
        return file_dataset({**parts, "analysis": placed}, records)


class LabelledSlice(Labelled):
    innovations: Innovations
    slices: Mapping[Hashable, "LabelledSlice"] = {}

    @property
    def shown(self) -> "LabelledSlice":
        return self

    @property
    def parts(self) -> list[tuple[Slice, "LabelledSlice"]]:
        return [(self.innovations.background.slices[0], self)]

    def summary(self) -> tuple[str, list[str]]:
        shape = " × ".join(map(str, self.innovations.gridded.state.grid.shape))
        return f"Analysis of {', '.join(map(str, self.analysis))} on {shape} nodes", self.facts()


def label(analysis: Analysis) -> LabelledSlice:
    return SolvedSlice(analysis)


def background_error(innovations: Innovations, B: BackgroundCovariance) -> xr.Dataset:
    background = innovations.state.background
    sigma = innovations.stored_errors(background, np.sqrt(B.diagonal()) + 0 * background)
    return innovations.gridded.label(sigma, innovations.analysed, "background error")


class SolvedSlice(LabelledSlice):
    """It keeps none of the solve's set-up, which is large and cannot be pickled."""

    def __init__(self, solved: Analysis) -> None:
        equations, solution = solved.equations, solved.solution
        self.innovations = innovations = equations.innovations
        self.request, self.convergence = innovations.request, solution.convergence
        self.covariance, self.fitted = equations.errors.covariance, equations.errors.fitted
        self.settings = solved.settings
        self._B, self._checks, self._bias = equations.system.B, equations.checks, solved.bias
        self._used, self._variances = equations.used, equations.noise_variances

        gridded, names = innovations.gridded, innovations.analysed
        analysis, predict = innovations.physical(solved.state), innovations.observer.predict
        on_grid, self._expected = innovations.on_the_grid(analysis), innovations.expected
        background = innovations.state.background
        increment = innovations.on_the_grid(solution.increment + 0 * background)
        if innovations.transforms:
            self._expected = predict(innovations.physical(background, held=False))
        if innovations.transforms or innovations.bounds:
            increment = on_grid - gridded.state.background
        self._analysed = predict(
            gridded.as_written(analysis, names) if on_grid is analysis else analysis
        )
        self._held = held_at_bounds(innovations, solved.state)
        self.held = self.held_at(innovations.state.fields[names[0]].shown)
        warn_if_impossible(innovations, on_grid)
        self.analysis = gridded.label(on_grid, names)
        self.increment = gridded.label(increment, names, "increment")
        self.error = self.coefficients = None
        if solved.error_map is not None:
            self.accuracy = solved.error_map.accuracy
            self.error = gridded.label(solved.error_map.as_stored, names, "analysis error")
            for array in self.error.values():
                array.attrs |= self.accuracy.attributes
        if equations.regression is not None and solution.coefficients is not None:
            beta, solver = solution.coefficients
            self.coefficients = pd.DataFrame(
                {"value": beta, "error": np.linalg.norm(solver.root, axis=1)},
                pd.MultiIndex.from_tuples(equations.regression.names, names=["variable", "term"]),
            )

    def held_at(self, moments: Sequence[int]) -> dict[str, int]:
        return {name: int(counts[moments].sum()) for name, counts in self._held.items()}

    @cached_property
    def background_error(self) -> xr.Dataset:
        return background_error(self.innovations, self._B)

    @cached_property
    def observations(self) -> pd.DataFrame:
        frame, values = self.innovations.reports.frame, self.innovations.reports.values
        status, checks = self._checks or (self.innovations.status, {})
        variances: Floats = np.full(len(values), np.nan)
        variances[self._used] = self._variances
        words = {
            name: np.asarray(column) for name, column in frame.select_dtypes("category").items()
        }
        return frame.assign(
            **words,
            value=values,
            error=np.sqrt(variances * checks.get("huber_weight", 1.0)),  # as it was assumed
            background=self._expected,
            analysis=self._analysed,
            innovation=values - self._expected,
            residual=values - self._analysed,
            status=STATUS_WORDS[status],
            **({"bias": self._bias} if self.innovations.options["bias"] else {}),
            **checks,
        )
