"""The interface of an observation operator."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import ClassVar

import pandas as pd

from varoi.arrays import Floats
from varoi.errors import InputError

Fields = Mapping[str, Floats]


class Operator(ABC):
    """What a report reads, as a function of the model's variables at the report.

    A subclass sets `variables` and writes `__call__` and `derivatives`; varoi does the
    interpolation and builds the sparse Jacobian. Both take `fields`, an array for each variable,
    and `reports`, a DataFrame with the user's own columns, and with `pressure` in Pa, `height` and
    `depth` in m, and `x` and `y` in km. Wrong derivatives stall the solve; `check_tangent` finds
    them.

    Attributes
    ----------
    variables : list or dict
        The names that it reads, or a dict of them with the unit that each must come in.
    units : str or None
        Of what it returns; reports are converted to these.
    linear : bool
        True spares the outer loops.
    profiles : bool
        True gives (report, level) fields, and `fields["levels"]`.

    Examples
    --------
    >>> import pandas as pd, xarray as xr, varoi
    >>> class Square(varoi.Operator):
    ...     variables = ["a"]
    ...
    ...     def __call__(self, fields, reports):
    ...         return fields["a"] ** 2
    ...
    ...     def derivatives(self, fields, reports):
    ...         return {"a": 2 * fields["a"]}
    >>> background = xr.DataArray(3.0, [("lat", [44, 45, 46]), ("lon", [4, 5, 6])], name="a")
    >>> reports = pd.DataFrame({"lat": [45], "lon": [5], "area": [16.0]})
    >>> model = varoi.Covariance(1, varoi.Gaussian(length_km=100))
    >>> options = {"observation_error": 0.01, "operators": {"area": Square()}}
    >>> result = varoi.analyze(background, reports, model, **options)
    >>> round(result.analysis["a"].sel(lat=45, lon=5).item(), 3)
    4.0
    """

    units: ClassVar[str | None] = None
    linear: ClassVar[bool] = False
    profiles: ClassVar[bool] = False

    @property
    @abstractmethod
    def variables(self) -> Sequence[str] | Mapping[str, str | None]:
        """The names that it reads, or a dict of them with the unit that each must come in."""

    @abstractmethod
    def __call__(self, fields: Fields, reports: pd.DataFrame) -> Floats:
        """A value for each report."""

    @abstractmethod
    def derivatives(self, fields: Fields, reports: pd.DataFrame) -> Fields:
        """The derivative with respect to each of `variables`, shaped like its field."""


def column(reports: pd.DataFrame, name: str, operator: Operator) -> Floats:
    if name not in reports:
        raise InputError(f"{type(operator).__name__} needs a {name!r} column in the observations")
    return pd.to_numeric(reports[name], errors="coerce").to_numpy(float)
