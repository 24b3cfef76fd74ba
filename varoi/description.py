"""`describe`: read and place, and stop there."""

from __future__ import annotations

from typing import Unpack

import pandas as pd

from varoi.account import Reading, account
from varoi.background.opening import BackgroundLike
from varoi.covariance.models import CovarianceLike
from varoi.division import Division
from varoi.errors import InputError, collecting_warnings, warn
from varoi.notes import noting
from varoi.observations import plausibility
from varoi.observations.classes import check_classes
from varoi.observations.domain import domain_for
from varoi.observations.innovations import Innovations, place
from varoi.observations.opening import ObservationsLike
from varoi.observations.reports import STATUS_WORDS
from varoi.observations.trend import regression_of
from varoi.options import InputOptions, explains
from varoi.reading import read
from varoi.request import checked
from varoi.runtime import progress


@explains(InputOptions)
def describe(
    background: BackgroundLike,
    observations: ObservationsLike,
    covariance: CovarianceLike | None = None,
    **options: Unpack[InputOptions],
) -> Reading:
    """Show how the inputs are understood, with no B and no solve.

    Values that `analyze` would refuse as implausible give a warning here, so that you see them.

    Parameters
    ----------
    background, observations
        As for `analyze`.
    covariance : model or dict, optional
        Only to choose the variables, as it does for `analyze`.

    Returns
    -------
    Reading
        Print it. It has `facts`, `columns`, `unused`, `reports` and `warnings`.

    Examples
    --------
    >>> import pandas as pd, xarray as xr, varoi
    >>> axes = [("lat", [50, 51]), ("lon", [4, 5])]
    >>> background = xr.DataArray(280.0, axes, name="t", attrs={"units": "K"})
    >>> reports = pd.DataFrame({"Latitude": [50, 60], "lon": 4, "t (°C)": 7.85, "remark": "fine"})
    >>> reading = varoi.describe(background, reports)
    >>> reading.columns["role"].to_dict(), reading.unused
    ({'Latitude': 'lat', 'lon': 'lon', 't (°C)': 'values of t'}, ['remark'])
    >>> reading.reports[["used", "outside the grid", "mean"]].round(2).to_dict("records")
    [{'used': 1, 'outside the grid': 1, 'mean': 1.0}]
    """
    fields, reports, request = read(
        background, observations, covariance, checked(options, InputOptions), True
    )
    check_classes(request.classes, request.options, None)
    count, tables = len(fields.slices), []
    shares = Division(fields, reports, None) if count > 1 else None
    with noting(request.notes), collecting_warnings() as remarks:
        for number in range(count):
            progress.report("placing the reports", number / count)
            one, mine = (fields, reports) if shares is None else shares[number][:2]
            placed = place(one, mine, request)
            if number == 0:
                _check_names(placed)
            try:
                if count == 1 or len(placed.usable):
                    plausibility.check(placed, placed.usable, None)
            except InputError as error:
                warn(str(error))
            columns = {"value": mine.values, "innovation": mine.values - placed.expected}
            tables.append(
                mine.frame[["variable"]].assign(**columns, status=STATUS_WORDS[placed.status])
            )
    for remark in list(dict.fromkeys(remarks))[:10]:
        warn(remark)
    return account(request.notes, pd.concat(tables))


def _check_names(placed: Innovations) -> None:
    """Refuse the `bounds`, `transform` and `trend` that an analysis would."""
    placed.asked_transforms  # noqa: B018
    if placed.options["trend"]:
        regression_of(domain_for(placed, None, grid_matters=False), placed.usable)
