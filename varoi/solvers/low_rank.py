"""A second level for the model-space preconditioner.

B alone leaves a large eigenvalue for every well-observed patch. Lumping each patch's reports into
one, at a node Z with the variance D, gives P = B − B_Z (B_ZZ + D)⁻¹ B_Zᵀ: the error covariance
of that coarser analysis, which is positive definite and takes those eigenvalues out.
"""

from collections.abc import Callable

import numpy as np
from scipy import linalg

from varoi.arrays import Floats, Indices

_MOST_ENTRIES = 3e7  # of the banded factor; beyond, the weakest patches are left out
_WORTHWHILE = 50.0  # a patch's precision over the background's, for the strongest of them


def low_rank_correction(
    covariances: Callable[[Indices, Indices], Floats],
    strengths: Floats,
    points: Floats,
    layers: Indices,
    positions: Floats,
    reach: float,
) -> Callable[[Floats], Floats] | None:
    """B r → c, so that P r = B (r − c). `covariances` gives B between two lists of elements.

    Each element has a strength (its reports' precision over the background's), a point in
    correlation lengths, a layer, and a position in the units of B's `reach`.
    """
    cells = np.floor(points).astype(np.int64)  # a patch is one length wide
    cells = np.column_stack([cells - cells.min(axis=0), layers])
    keys = cells @ np.cumprod([1, *(cells.max(axis=0)[:-1] + 1)])
    patch = np.unique(keys, return_inverse=True)[1]
    totals = np.bincount(patch, strengths)
    if totals.max() < _WORTHWHILE:
        return None
    moments = np.stack([np.bincount(patch, strengths * axis) for axis in points.T], 1)
    centres = moments / np.maximum(totals, 1e-300)[:, None]
    order = np.lexsort((((points - centres[patch]) ** 2).sum(axis=1), patch))
    leaders = order[np.searchsorted(patch[order], np.arange(len(totals)))]

    # In order along one axis B_ZZ is banded, since the kernels end.
    along = positions[leaders, np.ptp(positions[leaders], axis=0).argmax()]
    kept = np.argsort(-totals)[: int((totals > 1).sum())]
    while True:
        ranked = kept[np.argsort(along[kept])]
        ends = np.searchsorted(along[ranked], along[ranked] + reach, "right")
        band = int((ends - np.arange(len(kept))).max())
        if len(kept) * band <= _MOST_ENTRIES:
            break
        kept = kept[: int(0.9 * len(kept))]
    nodes, banded = leaders[ranked], np.zeros((band, len(kept)), order="F")
    for start in range(0, len(nodes), 512):
        strip = covariances(nodes[start : start + 512], nodes[start : start + 512 + band])
        for k, row in enumerate(strip):
            banded[: len(row[k : k + band]), start + k] = row[k : k + band]
    banded[0] *= 1 + np.maximum(1 / totals[ranked], 1e-6)
    factor = linalg.cholesky_banded(banded, overwrite_ab=True, lower=True, check_finite=False)

    def correction(smoothed: Floats) -> Floats:
        result = np.zeros_like(smoothed)
        result[nodes] = linalg.cho_solve_banded((factor, True), smoothed[nodes], check_finite=False)
        return result

    return correction
