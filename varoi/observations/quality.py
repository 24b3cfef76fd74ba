"""The rules of quality control, and the record of its verdicts. `screening` applies them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from varoi.arrays import Indices
from varoi.errors import InputError, positive, switch
from varoi.observations.innovations import Innovations


@dataclass(frozen=True, kw_only=True)
class QualityControl:
    """The checks and their limits, in standard deviations. None skips a check.

    `qc=True` stands for `QualityControl()`. A report that fails either check is reprieved if
    other sites around it see the same event. `buddy=None` asks no neighbours, so reprieves none.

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
        switch("duplicates", self.duplicates)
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
