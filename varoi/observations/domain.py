"""The state that B is built on, and what a model may ask about the ground.

When a covariance depends on elevation or land fraction, the stations join the state as nodes with
their own, and H selects them. Every equivalence between the methods still holds.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from varoi.arrays import Floats, Sparse
from varoi.background.fields import GroundOption
from varoi.covariance.assignment import assign, summands_of
from varoi.covariance.models import CovarianceLike, Sigma
from varoi.covariance.operator import BackgroundCovariance
from varoi.covariance.terms import Term
from varoi.errors import InputError, warn
from varoi.grids.base import Stencil
from varoi.grids.state import Field, State
from varoi.grids.stations import with_stations
from varoi.observations.innovations import Innovations
from varoi.observations.interpolation import locate
from varoi.observations.observer import Observer
from varoi.observations.plausibility import MISSING_CODES
from varoi.observations.reports import Status
from varoi.options import listed_terms

_SOURCES: dict[str, GroundOption] = {"elevation": "orography", "land": "land_fraction"}
_NEAREST = 8


def domain_for(
    innovations: Innovations, covariance: CovarianceLike | None, grid_matters: bool = True
) -> "Domain":
    """Unless the `grid_matters`, only the stations' values will be looked at."""
    by_ground = any(model.knows_the_ground for model in summands_of(covariance))
    trend = listed_terms(innovations.options["trend"])
    by_ground |= "elevation" in trend or "land_fraction" in trend
    return Domain(innovations, by_ground, grid_matters)


class Domain:
    """`innovations` is on the state that B uses; `plain` is as it was read."""

    def __init__(
        self, plain: Innovations, stations_as_nodes: bool, grid_matters: bool = True
    ) -> None:
        self.plain = self.innovations = plain
        self._grid_matters, self._ground = grid_matters, dict[str, Floats]()
        self._to_stations: Sparse | None = None
        if stations_as_nodes:
            self._add_stations()

    def _add_stations(self) -> None:
        plain, reports, grid = self.plain, self.plain.reports, self.plain.state.grid
        status = np.zeros(len(reports), np.int8)
        cells = locate(grid, reports, np.arange(len(reports)), status)
        placed = np.flatnonzero(status == Status.USED)
        places = grid.place_rows(reports.frame.iloc[placed])
        own = np.column_stack([self._own(name)[placed] for name in _SOURCES])
        keys = np.column_stack([places, np.nan_to_num(own, nan=-1e9)])
        first, station = np.unique(keys, axis=0, return_index=True, return_inverse=True)[1:]
        self._leaders = placed[first]  # a report for each station
        cells = Stencil._make(np.asarray(part)[self._leaders] for part in cells)
        starts = np.arange(len(first) + 1) * cells.nodes.shape[1]
        self._to_stations = sparse.csr_array(
            (cells.weights.ravel(), cells.nodes.ravel(), starts), (len(first), grid.size)
        )

        fields, start, size = {}, 0, grid.size + len(first)
        for name, field in plain.state.fields.items():
            fields[name] = replace(
                field, span=slice(start, start := start + field.layer_count * size)
            )
        background = self.extended(plain.state.background.reshape(-1, grid.size)).ravel()
        state = State(with_stations(grid, places[first]), fields, background)
        nodes = np.full(len(reports), -1)
        nodes[placed] = grid.size + station.ravel()
        reports = replace(reports, nodes=nodes)
        observer = Observer(state, reports, plain.analysed, plain.options["operators"])
        observer.offsets = plain.observer.offsets
        self.innovations = replace(plain, reports=reports).on(state, observer)

    def extended(self, values: Floats) -> Floats:
        """(layer, node) values with the stations' own appended, from the valid corners."""
        if self._to_stations is None or values.shape[1] == 1:
            return values
        totals = self._to_stations @ np.isfinite(values).T
        sums = self._to_stations @ np.nan_to_num(values).T
        return np.hstack([values, (sums / np.where(totals > 1e-9, totals, np.nan)).T])

    def _own(self, name: str) -> Floats:
        reports = self.plain.reports
        if name == "elevation":
            heights = reports.vertical.get("elevation", np.full(len(reports), np.nan))
            coded = ((heights > 8850) | (heights < -998)) & np.isin(heights, MISSING_CODES)
            if coded.any() and self.plain.options["missing_values"] is None:
                code = heights[coded][0]
                raise InputError(
                    f"{reports.where(coded.argmax())} has an elevation of {code:g}, "
                    f"which looks like "
                    f"a code; give missing_values=[{code:g}], or missing_values=[] if it is real"
                )
            return heights
        header = reports.roles.get("land_fraction")
        if header is None:
            return np.full(len(reports), np.nan)
        codes = self.plain.options["missing_values"]
        return reports.table.numbers(header, missing=codes)[reports.rows]

    def terms(self, covariance: CovarianceLike) -> list[Term]:
        state, served = self.innovations.state, assign(covariance, self.innovations.analysed)
        return [term for model, names in served for term in model.terms(state, names, self)]

    def covariance(self, covariance: CovarianceLike) -> BackgroundCovariance:
        shared = self.plain.background.shared if self._to_stations is None else None
        return BackgroundCovariance(
            self.terms(covariance), self.innovations.state.size, shared=shared
        )

    def align(self, value: Sigma, field: Field, what: str) -> Floats:
        return self.extended(self.plain.gridded.align(value, field, what))

    def deviation(self, sigma: Sigma, name: str, field: Field) -> Floats:
        """σ on a field. It is zero on masked cells, so that they take no increment."""
        values = self.align(sigma, field, name)
        masked = np.isnan(field.of(self.innovations.state.background))
        if np.isnan(values).any() and (gaps := np.isnan(values) & ~masked).any():
            raise InputError(
                f"{name} is missing at {gaps.sum():,} cells where {field.name} has a value; "
                "fill them"
            )
        return np.where(masked, 0.0, values) if masked.any() else values

    def to_earth(self, vector: Floats) -> None:
        """Turn grid-relative winds in a state vector, in place."""
        if self.plain.gridded.winds.pairs:
            own = self.innovations.on_the_grid(vector)
            self.plain.gridded.winds.turn(own, self.plain.state, to_earth=True)
            vector[:] = self.extended(own.reshape(-1, self.plain.state.grid.size)).ravel()

    def ground(self, name: str) -> Floats:
        """The "elevation" in m or the "land" fraction by node. Gaps take their neighbours'."""
        if name not in self._ground:
            self._ground[name] = self._filled(name)
        return self._ground[name]

    def _filled(self, name: str) -> Floats:
        plain, option, positions = self.plain, _SOURCES[name], self.innovations.state.grid.positions
        given, own = plain.background.ground(option, plain.options), self._own(name)
        values = np.full(len(positions), np.nan)
        if given is not None:
            values[:] = self.extended(given[None])[0]
        stations, own = values[plain.state.grid.size :], own[self._leaders]
        stations[:] = np.where(np.isnan(own), stations, own)
        places, known_values = positions[np.isfinite(values)], values[np.isfinite(values)]
        if len(known_values) == 0:
            column = "elevation" if name == "elevation" else option
            raise InputError(
                f"the {name} is needed; give {option}=, or a {column!r} column in the reports"
            )
        if given is None and self._grid_matters:
            warn(f"with no {option}=, the grid's {name} is taken from the nearest stations")
        if not self._grid_matters:
            values[: plain.state.grid.size] = np.nan_to_num(values[: plain.state.grid.size])
        if (gaps := np.isnan(values)).any():
            ranks = np.arange(1, min(_NEAREST, len(places)) + 1)
            distances, near = KDTree(places).query(positions[gaps], ranks)
            weights = 1 / (distances + 0.5 * plain.state.grid.spacing_km + 1e-9) ** 2
            values[gaps] = (weights * known_values[near]).sum(axis=1) / weights.sum(axis=1)
        return values
