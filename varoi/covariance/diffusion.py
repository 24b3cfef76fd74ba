"""A covariance with a sparse inverse, whose influence flows around masked cells.

With M the cells' areas and K the Laplacian between unmasked neighbours, A = M + L²K and
C = Λ A⁻¹ M A⁻¹ Λ, where Λ makes C's diagonal one. In open water that is (r/L) K₁(r/L).
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU

from varoi.arrays import Flags, Floats, Indices, Sparse
from varoi.covariance.correlations import Correlation, Matern
from varoi.covariance.kernel import VALUE, Kernel
from varoi.covariance.models import Domain, Model, Sigma, as_call, check_sigma
from varoi.covariance.selected_inverse import inverse_diagonal
from varoi.covariance.temporal import check_time, time_correlations
from varoi.covariance.terms import Part, Term
from varoi.errors import InputError, positive
from varoi.grids.base import Grid
from varoi.grids.state import State
from varoi.runtime import progress
from varoi.runtime.memory import require_memory
from varoi.solvers.noise import symmetric_lu


@dataclass(frozen=True, eq=False, repr=False)
class Diffusion(Model):
    """Correlation that goes around coasts, with `sigma` met at every cell.

    C = Λ A⁻¹ M A⁻¹ Λ with A = M + L²K, where M holds the cells' areas, K is the Laplacian between
    unmasked neighbours, and Λ makes the diagonal one. In open water that is (r/L) K₁(r/L).
    `method="model-space"` then solves form 2b as it is written, with multigrid.

    Levels are independent. It needs a grid of rows and columns, and serves neither local OI nor a
    sum with a covariance that depends on the ground.

    Parameters
    ----------
    sigma : float, array, DataArray or dict
        The background error's standard deviation: a number, a field, or a value for each level.
    length_km : float
        L.
    time : correlation, optional
        As for `Covariance`. Influence then flows through the cells that are open at any time.

    Examples
    --------
    A strip of land keeps a report from the sea beyond it.

    >>> import pandas as pd, xarray as xr, varoi
    >>> sea = xr.DataArray(15.0, [("lat", [44, 45, 46]), ("lon", [3, 4, 5, 6, 7])], name="sst")
    >>> sea = sea.where(sea.lon != 5)
    >>> reports = pd.DataFrame({"lat": [45], "lon": [3], "sst": [17.0]})
    >>> result = varoi.analyze(sea, reports, varoi.Diffusion(1, 200), observation_error=1)
    >>> result.analysis["sst"].sel(lat=45, lon=[3, 6]).values.round(3)
    array([16., 15.])
    """

    sigma: Sigma
    length_km: float
    _: KW_ONLY
    time: Correlation | None = None

    def __post_init__(self) -> None:
        check_sigma("sigma", self.sigma)
        positive("length_km", self.length_km)
        check_time(self.time)

    def __repr__(self) -> str:
        return as_call(self)

    def terms(self, state: State, names: Sequence[str], domain: Domain) -> list[Term]:
        # The open-water kernel stands in wherever an approximation will do.
        kernel, terms = Kernel(state.grid, Matern(length_km=self.length_km, smoothness=1)), []
        temporal = time_correlations(self.time, state.times)
        for field in (state.fields[name] for name in names):
            part = Part(field, domain.deviation(self.sigma, "sigma", field))
            unmasked = ~np.isnan(field.of(state.background))
            term = Term(kernel, np.eye(field.level_count), (part,), None, temporal)
            if term.time_factors[1] is not None:  # a Kronecker product needs one C for all times
                unmasked = unmasked.reshape(field.time_count, field.level_count, -1).any(axis=0)
            terms.append(replace(term, smoother=Smoother(state.grid, unmasked, self.length_km)))
        return terms


class Smoother:
    """C on one field. Its unknowns are the unmasked cells, with coincident nodes as one."""

    def __init__(self, grid: Grid, unmasked: Flags, length_km: float) -> None:
        if grid.cells is None:
            raise InputError(
                "Diffusion needs a grid of rows and columns, and cannot be mixed with a covariance "
                "that depends on the ground; use Covariance here"
            )
        require_memory(
            2500.0 * unmasked.sum(), "Diffusion on this grid", "take fewer levels at a time"
        )
        self._grid, self._unmasked, self._length_km = grid, unmasked, length_km

    @cached_property
    def _numbering(self) -> tuple[Indices, Indices]:
        """Each (level, node)'s unknown, or −1; and one such element for each unknown."""
        grid, unmasked = self._grid, self._unmasked
        places = np.ascontiguousarray(grid.positions.round(6) + 0.0).view("V24").ravel()
        first, same = np.unique(places, return_index=True, return_inverse=True)[1:]
        twins = first[same] + grid.size * np.arange(len(unmasked))[:, None]
        _, chosen, unknowns = np.unique(twins[unmasked], return_index=True, return_inverse=True)
        numbers = np.full(unmasked.shape, -1)
        numbers[unmasked] = unknowns
        return numbers, np.flatnonzero(unmasked)[chosen]

    @property
    def elements(self) -> Indices:
        return self._numbering[1]

    @cached_property
    def spread(self) -> Sparse:
        """From the unknowns to the field's elements."""
        numbers = self._numbering[0].ravel()
        rows = np.flatnonzero(numbers >= 0)
        return sparse.csr_array(
            (np.ones(len(rows)), (rows, numbers[rows])), (len(numbers), len(self.elements))
        )

    @cached_property
    def _volumes(self) -> tuple[Floats, Sparse]:
        """M, and the conductances between unknowns, by finite volumes."""
        cells, numbers = self._grid.cells, self._numbering[0]
        assert cells is not None
        corners = self._grid.positions[cells]
        if cells.shape[1] == 2:
            sides, widths = [(0, 1)], [np.ones(len(cells))]
            areas = np.linalg.norm(corners[:, 1] - corners[:, 0], axis=1)
        else:
            along = (corners[:, 1] - corners[:, 0] + corners[:, 3] - corners[:, 2]) / 2
            across = (corners[:, 2] - corners[:, 0] + corners[:, 3] - corners[:, 1]) / 2
            sides = [(0, 1), (2, 3), (0, 2), (1, 3)]
            widths = [np.linalg.norm(v, axis=1) / 2 for v in (across, across, along, along)]
            areas = np.linalg.norm(np.cross(along, across), axis=1)
        shares = np.bincount(
            cells.ravel(), np.repeat(areas / cells.shape[1], cells.shape[1]), numbers.shape[1]
        )
        masses = self.spread.T @ np.tile(shares, len(numbers))
        links = sparse.csr_array((len(masses),) * 2)
        for (a, b), width in zip(sides, widths, strict=True):
            length = np.linalg.norm(corners[:, a] - corners[:, b], axis=1)
            i, j = numbers[:, cells[:, a]], numbers[:, cells[:, b]]
            joined = (i >= 0) & (j >= 0) & (i != j)
            conductance = np.broadcast_to(width / np.maximum(length, 1e-9), i.shape)[joined]
            links = links + sparse.csr_array((conductance, (i[joined], j[joined])), links.shape)
        return np.where(masses > 0, masses, 1.0), links + links.T

    @property
    def links(self) -> Sparse:
        return self._volumes[1]

    @cached_property
    def _operator(self) -> Sparse:
        masses, links = self._volumes
        laplacian = sparse.diags_array(links.sum(axis=1)) - links
        return sparse.csr_array(sparse.diags_array(masses) + self._length_km**2 * laplacian)

    @cached_property
    def indices(self) -> Indices:
        """(unknown, 3): level, row and column."""
        shape = (len(self._unmasked), *(1, *self._grid.shape)[-2:])
        return np.stack(np.unravel_index(self.elements, shape), axis=1)

    @cached_property
    def scale(self) -> Floats:
        """Λ. The diagonal of A⁻¹ M A⁻¹ is minus the slope of that of (A + εM)⁻¹ at ε = 0."""
        progress.report("normalising B")
        masses = self._volumes[0]
        stiffness = self._operator.diagonal().sum() / masses.sum()  # about 4 (L / cell)²
        if stiffness > 4e10:
            raise InputError(
                f"Diffusion's length_km={self._length_km:g} is over 100,000 cells, which rounding "
                "does not allow; shorten it, and give an offset of the whole field as trend="
            )
        size = max(2e-5, (1e-17 * stiffness) ** (1 / 3))  # balances rounding against curvature
        step = sparse.diags_array(size * masses)
        ends = [inverse_diagonal(self._operator + sign * step, self.indices) for sign in (-1, 1)]
        return ((ends[0] - ends[1]) / (2 * size)) ** -0.5

    @property
    def precision(self) -> Sparse:
        """A M⁻¹ A: the inverse of C before it is scaled by Λ."""
        return self._operator @ sparse.diags_array(1 / self._volumes[0]) @ self._operator

    @cached_property
    def _factor(self) -> SuperLU:
        return symmetric_lu(self._operator)

    def apply(self, fields: Mapping[int, Floats], outputs: Sequence[int]) -> dict[int, Floats]:
        columns, scale = fields[VALUE].reshape(-1, self._unmasked.size).T, self.scale[:, None]
        once = self._factor.solve(scale * (self.spread.T @ columns))
        twice = self._factor.solve(self._volumes[0][:, None] * once)
        return {VALUE: (self.spread @ (scale * twice)).T.reshape(fields[VALUE].shape)}
