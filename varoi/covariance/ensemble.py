"""B from an ensemble, localised: Σ x_k ∘ C (x_k ∘ v) over the members' departures x_k."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np
import xarray as xr

from varoi.covariance.correlations import Correlation
from varoi.covariance.kernel import Kernel
from varoi.covariance.models import Domain, Model, check_horizontal
from varoi.covariance.temporal import check_time, time_correlations
from varoi.covariance.terms import Part, Term
from varoi.covariance.vertical import LogPressure, check_vertical, level_correlations
from varoi.errors import InputError, choices, expect, listed
from varoi.formats.dates import is_time
from varoi.grids.state import State

_MEMBER_DIMENSIONS = ("member", "number", "realization", "ensemble", "ens", "draw")


@dataclass(frozen=True, eq=False, repr=False)
class Ensemble(Model):
    """The sample covariance of `members`, times a correlation that cuts off its far noise.

    B = C ∘ Σ x_k x_kᵀ / (n − 1), over the n members' departures x_k from their mean. Where the
    members agree it allows no increment. A hybrid mends that, and is a sum such as
    `0.5 * Ensemble(...) + 0.5 * Covariance(...)`.

    Parameters
    ----------
    members : Dataset or named DataArray
        Two or more, on the background's grid. Its variables are coupled, and so are its times if
        it has the background's: that is 4D-EnVar.
    localization : correlation
        C, in the horizontal.
    vertical : correlation or LogPressure, optional
        Without it, levels are not localised.
    dim : str, optional
        The members' dimension; found by its usual names if not given.
    time : correlation, optional
        Without it, the members' times are not localised, and members with no times of their own
        leave the background's independent.

    Examples
    --------
    >>> import pandas as pd, xarray as xr, varoi
    >>> background = xr.DataArray(280.0, [("lat", [44, 45, 46]), ("lon", [4, 5, 6])], name="t")
    >>> reports = pd.DataFrame({"lat": [45], "lon": [5], "t": [282.0]})
    >>> members = xr.concat([background - 1, background, background + 1], "member")  # σ_b = 1
    >>> model = varoi.Ensemble(members, varoi.GaspariCohn(length_km=100))
    >>> result = varoi.analyze(background, reports, model, observation_error=1)
    >>> round(result.analysis["t"].sel(lat=45, lon=5).item(), 3)
    281.0
    """

    members: xr.Dataset | xr.DataArray
    localization: Correlation
    vertical: Correlation | LogPressure | None = None
    _: KW_ONLY
    dim: str | None = None
    time: Correlation | None = None

    def __post_init__(self) -> None:
        check_horizontal(self.localization, "localization")
        check_vertical(self.vertical)
        check_time(self.time)
        if not hasattr(self.members, "dims") or getattr(self.members, "name", True) is None:
            raise InputError("members must be an xarray Dataset, or a DataArray with a name")
        expect("dim", self.dim, str | None, "the name of a dimension")
        dims = list(self.members.dims)
        dim = self.dim or next((name for name in _MEMBER_DIMENSIONS if name in dims), None)
        if dim not in dims:
            raise InputError(
                f"cannot find the members' dimension; give dim=, and {choices(dim, dims)}"
            )
        if self.members.sizes[dim] < 2:
            raise InputError("an ensemble needs two members or more")
        object.__setattr__(self, "dim", dim)

    def __repr__(self) -> str:
        size = f"<{self.members.sizes[self.dim]} members of {listed(self.own_variables)}>"
        vertical = f", vertical={self.vertical!r}" if self.vertical else ""
        time = f", time={self.time!r}" if self.time else ""
        return f"Ensemble({size}, localization={self.localization!r}{vertical}{time})"

    @property
    def spans_times(self) -> bool:
        along = (c for c in self.members.coords.values() if c.size > 1 and self.dim not in c.dims)
        return self.time is not None or any(c.dtype.kind == "m" or is_time(c) for c in along)

    @property
    def _arrays(self) -> dict[str, xr.DataArray]:
        arrays: dict = getattr(self.members, "data_vars", {}) or {self.members.name: self.members}
        return {name: array for name, array in arrays.items() if self.dim in array.dims}

    @property
    def own_variables(self) -> tuple[str, ...]:
        return tuple(self._arrays)

    def terms(self, state: State, names: Sequence[str], domain: Domain) -> list[Term]:
        fields, count = [state.fields[name] for name in self._arrays], self.members.sizes[self.dim]
        deepest = max(fields, key=lambda field: field.level_count)
        vertical = np.ones((deepest.level_count,) * 2)
        if self.vertical and deepest.levels:
            if not all(deepest.levels.same_as(field.levels) for field in fields):
                raise InputError(
                    "vertical localisation needs the members' variables on the same levels"
                )
            vertical = level_correlations(self.vertical, deepest)

        departures = np.zeros((count, state.size))
        for k, vector in enumerate(departures):
            for field in fields:
                member = self._arrays[field.name].isel({self.dim: k})
                field.of(vector)[:] = domain.align(member, field, "the ensemble")
            domain.to_earth(vector)
        departures[:, np.isnan(state.background)] = 0
        if np.isnan(departures).any():
            raise InputError("the ensemble is missing where the background has values; fill it")
        departures -= departures.mean(axis=0)
        sizes = np.linalg.norm(departures, axis=0)
        departures /= np.where(sizes > 0, sizes, 1.0)
        parts = tuple(
            Part(
                field,
                field.of(sizes) / np.sqrt(count - 1),
                members=departures[:, field.span].reshape(count, field.layer_count, -1),
            )
            for field in fields
        )
        temporal = time_correlations(self.time, state.times)
        if temporal is not None and self.time is None and self.spans_times:
            temporal = np.ones_like(temporal)
        return [Term(Kernel(state.grid, self.localization), vertical, parts, None, temporal)]
