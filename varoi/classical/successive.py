"""Successive correction: passes of distance-weighted means of what is left of the innovations.

Each pass adds Σ a_k w_k r_k / (1 + Σ a_k w_k), where w_k depends on distance alone and
a_k = σ_b²/σ_o². The 1 is the background's vote. Unlike OI it does not know that reports close
together repeat one another. Variables are analysed one by one.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from varoi.arrays import Floats, Indices, entry_rows
from varoi.covariance.correlations import Correlation, Gaussian, Radial
from varoi.covariance.products.tiled import Cloud, weighted_sums
from varoi.covariance.system import KernelSystem
from varoi.covariance.tabulated import tabulate
from varoi.errors import InputError, positive
from varoi.grids.state import Field, State
from varoi.runtime import progress


class _CressmanWeight(Correlation):
    compact = 1.0

    def radial(self, u: Floats) -> Radial:
        return np.maximum(1 - u * u, 0) / (1 + u * u), 0 * u, 0 * u


class _BarnesWeight(Gaussian):
    compact = 5.0  # where the weight is 4e-6


def _checked(name: str, lengths: Sequence[float] | None) -> tuple[float, ...] | None:
    if lengths is not None and not np.size(lengths):
        raise InputError(f"{name} must list at least one pass")
    return None if lengths is None else tuple(positive(name, x) for x in np.ravel(lengths).tolist())


@dataclass(frozen=True, kw_only=True)
class Cressman:
    """Successive correction with the weights w = (R² − r²)/(R² + r²), zero beyond R.

    Each pass adds Σ a w e / (1 + Σ a w), where e is what is left of a report's innovation and
    a = σ_b²/σ_o². Unlike OI it does not know that reports close together repeat one another.

    Parameters
    ----------
    radii_km : list of float, optional
        A pass for each R; by default 2, 1.5 and 1 times B's L.

    Examples
    --------
    >>> import pandas as pd, xarray as xr, varoi
    >>> background = xr.DataArray(280.0, [("lat", [44, 45, 46]), ("lon", [4, 5, 6])], name="t")
    >>> reports = pd.DataFrame({"lat": [45], "lon": [5], "t": [282.0]})
    >>> model = varoi.Covariance(1, varoi.Gaussian(length_km=100))
    >>> once = varoi.Cressman(radii_km=[100])
    >>> result = varoi.analyze(background, reports, model, observation_error=1, method=once)
    >>> result.analysis["t"].sel(lon=5).values.round(3)
    array([280., 281., 280.])
    """

    radii_km: Sequence[float] | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "radii_km", _checked("radii_km", self.radii_km))


@dataclass(frozen=True, kw_only=True)
class Barnes:
    """Successive correction with the weights w = exp(−r²/2L²).

    Each pass adds Σ a w e / (1 + Σ a w), where e is what is left of a report's innovation and
    a = σ_b²/σ_o². Unlike OI it does not know that reports close together repeat one another.

    Parameters
    ----------
    lengths_km : list of float, optional
        A pass for each L; by default 0.8, 0.6 and 0.45 times B's L.

    Examples
    --------
    With σ_b = σ_o, each pass halves the misfit at a lone report.

    >>> import pandas as pd, xarray as xr, varoi
    >>> background = xr.DataArray(280.0, [("lat", [44, 45, 46]), ("lon", [4, 5, 6])], name="t")
    >>> reports = pd.DataFrame({"lat": [45], "lon": [5], "t": [282.0]})
    >>> model = varoi.Covariance(1, varoi.Gaussian(length_km=100))
    >>> twice = varoi.Barnes(lengths_km=[80, 40])
    >>> result = varoi.analyze(background, reports, model, observation_error=1, method=twice)
    >>> round(result.analysis["t"].sel(lat=45, lon=5).item(), 3)
    281.5
    """

    lengths_km: Sequence[float] | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "lengths_km", _checked("lengths_km", self.lengths_km))


def _passes(scheme: Cressman | Barnes, length_km: float) -> list[Correlation]:
    if isinstance(scheme, Cressman):
        radii = scheme.radii_km or [factor * length_km for factor in (2, 1.5, 1)]
        return [_CressmanWeight(length_km=radius) for radius in radii]
    lengths = scheme.lengths_km or [factor * length_km for factor in (0.8, 0.6, 0.45)]
    return [_BarnesWeight(length_km=length) for length in lengths]


def correct_successively(
    scheme: Cressman | Barnes,
    system: KernelSystem,
    d: Floats,
    state: State,
    places: Floats,
    observed: dict[str, Indices],
    wanted: Indices | None,
) -> tuple[Floats, list[Floats]]:
    """The increment, and the misfits after each pass. `observed` has each variable's rows of H.

    With `wanted` elements, which include all that H touches, other nodes are left as they are.
    """
    some = np.arange(state.grid.size) if wanted is None else np.unique(wanted % state.grid.size)
    increment, nodes = np.zeros(state.size), Cloud.of(state.grid.positions[some])
    nodes = nodes._replace(indices=some[nodes.indices])
    misfits: list[Floats] = []
    signals = system.B.variances(system.H)
    votes = signals / np.maximum(system.R.matrix.diagonal(), 1e-8 * signals + 1e-300)
    for name, rows in observed.items():
        field, H = state.fields[name], system.H[rows]
        length_km, vertical = _scales(system, field)
        levels = (H.indices - field.span.start) // state.grid.size
        shares = sparse.csr_array((H.data, (entry_rows(H), levels)), (len(rows), len(vertical)))
        by_level = votes[rows, None] * (shares @ vertical)
        unmasked = ~np.isnan(field.of(state.background))
        for done, weight in enumerate(_passes(scheme, length_km)):
            progress.report("successive correction", done / 3)
            left = d[rows] - H @ increment
            values = np.hstack([by_level * left[:, None], by_level])[:, None]
            table, reach_km = tabulate(weight), weight.reach * weight.km
            sources = Cloud.of(places[rows])
            sums = weighted_sums(table, reach_km, nodes, sources, values, [0], [0], state.grid.size)
            pull, total = np.split(sums[0], 2)
            field.of(increment)[:] += unmasked * pull / (1 + total)
            misfits += [d.copy()] * (len(misfits) <= done)
            misfits[done][rows] = d[rows] - H @ increment
    return increment, misfits


def _scales(system: KernelSystem, field: Field) -> tuple[float, Floats]:
    """The length, and the weights between layers, of the term that gives most variance."""
    choices = [(t, part) for t in system.B.terms for part in t.parts if part.field is field]
    term, part = max(
        choices,
        key=lambda c: c[0].vertical[0, 0] * np.mean(c[1].amplitude ** 2) / (c[0].member_count or 1),
    )
    vertical = term.vertical[part.layers, part.layers]
    vertical = vertical if term.temporal is None else np.kron(term.temporal, vertical)
    return term.kernel.length_km, np.maximum(vertical / vertical[0, 0], 0)
