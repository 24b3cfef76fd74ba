"""Quality control: duplicates, a background check, a buddy check, and the Huber norm."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from varoi.arrays import Floats, Indices
from varoi.errors import InputError, positive
from varoi.observations.innovations import Innovations
from varoi.observations.reports import Status
from varoi.runtime import progress

_MOST_ROUNDS, _RIVALS = 30, 40
_LEAST_SUPPORT = 0.01  # of a report's background variance, that its buddies must explain


@dataclass(frozen=True, kw_only=True)
class QualityControl:
    """The checks and their limits, in standard deviations. None skips a check.

    `qc=True` stands for `QualityControl()`.

    Parameters
    ----------
    background : float or None
        Limits the innovation, over √(σ_b² + σ_o²).
    buddy : float or None
        Limits what is left of a report once all the others have predicted it.
    duplicates : bool
        Set aside all but the first of identical reports.
    huber : float or None
        A report's pull stops growing at this many σ_o from the analysis.

    Examples
    --------
    >>> import pandas as pd, xarray as xr, varoi
    >>> background = xr.DataArray(0.0, [("lat", [50, 51]), ("lon", [4, 5])], name="t")
    >>> reports = pd.DataFrame({"lat": 50, "lon": [4, 4.5, 5], "t": [0.5, 7, 0.3]})
    >>> B, qc = varoi.Covariance(1, varoi.Gaussian(length_km=100)), varoi.QualityControl(buddy=3)
    >>> result = varoi.analyze(background, reports, B, observation_error=1, qc=qc)
    >>> list(result.observations["status"])
    ['used', 'failed buddy check', 'used']
    """

    background: float | None = 8.0
    buddy: float | None = 4.0
    duplicates: bool = True
    huber: float | None = None

    def __post_init__(self) -> None:
        for name in ("background", "buddy", "huber"):
            if getattr(self, name) is not None:
                positive(name, getattr(self, name))


def rules_of(qc: object) -> QualityControl | None:
    if not isinstance(qc, QualityControl | bool | None):
        raise InputError(f"qc must be True, or a varoi.QualityControl, not {qc!r}")
    return QualityControl() if qc is True else qc or None


class Checks(NamedTuple):
    """Each report's status, and the columns that record why."""

    status: np.ndarray
    columns: dict[str, np.ndarray]


class Checked(Protocol):
    """What the checks ask of the equations of some reports."""

    @property
    def signal_variances(self) -> Floats: ...
    @property
    def noise_variances(self) -> Floats: ...
    @property
    def places(self) -> tuple[Floats, Indices]: ...
    def departures(self) -> Floats: ...
    def leave_one_out(self) -> tuple[Floats, Floats]: ...


def screen(
    rules: QualityControl, innovations: Innovations, equations_of: Callable[[Indices], Checked]
) -> Checks:
    status = innovations.status.copy()
    scores = {name: np.full(len(status), np.nan) for name in ("background_score", "buddy_score")}
    verdict = np.full(len(status), "", object)
    progress.report("quality control")
    if rules.duplicates:
        status[first_copies(innovations) != np.arange(len(status))] = Status.DUPLICATE

    used = np.flatnonzero(status == Status.USED)
    if rules.background and len(used):
        equations = equations_of(used)
        spread = np.sqrt(equations.signal_variances + equations.noise_variances)
        found = equations.departures() / np.maximum(spread, 1e-300)
        scores["background_score"][used] = found
        status[used[np.abs(found) > rules.background]] = Status.FAILED_BACKGROUND_CHECK

    for _ in range(_MOST_ROUNDS if rules.buddy else 0):
        if len(used := np.flatnonzero(status == Status.USED)) == 0:
            break
        equations = equations_of(used)
        residuals, variances = equations.leave_one_out()
        alone = equations.signal_variances + equations.noise_variances
        tested = alone - variances > _LEAST_SUPPORT * equations.signal_variances
        found = np.where(tested, residuals / np.sqrt(variances), np.nan)
        scores["buddy_score"][used], verdict[used] = found, np.where(tested, "passed", "untested")
        worst = _worst_nearby(np.nan_to_num(np.abs(found)), rules.buddy or 0, *equations.places)
        if len(worst) == 0:
            break
        status[used[worst]], verdict[used[worst]] = Status.FAILED_BUDDY_CHECK, "failed"
    return Checks(status, scores | {"buddy_check": verdict})


def first_copies(innovations: Innovations) -> Indices:
    """For each report, the first usable one that is identical; most often itself."""
    reports, rows = innovations.reports, innovations.usable
    frame, first = reports.frame.iloc[rows], np.arange(len(reports))
    keys = pd.DataFrame(innovations.state.grid.place_rows(frame).round(6) + 0.0).assign(
        value=innovations.observed[rows],
        **{name: frame[name].to_numpy() for name in ("variable", "time") if name in frame},
        **{kind: values[rows] for kind, values in reports.vertical.items()},
    )
    kinds = keys.groupby(list(keys), dropna=False, sort=False).ngroup().to_numpy()
    first[rows] = rows[np.unique(kinds, return_index=True)[1][kinds]]
    return first


def _worst_nearby(sizes: Floats, limit: float, points: Floats, families: Indices) -> Indices:
    """One bad report makes its neighbours look bad, so only the worst of each area goes a round."""
    if len(suspects := np.flatnonzero(sizes > limit)) == 0:
        return suspects
    points = np.column_stack([points, 1e6 * families])
    gaps, rivals = KDTree(points).query(
        points[suspects], np.arange(1, min(_RIVALS, len(sizes)) + 1)
    )
    ranks = np.argsort(np.argsort(sizes, kind="stable"))
    return suspects[ranks[suspects] >= np.where(gaps < 1e5, ranks[rivals], 0).max(axis=1)]
