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

    A subclass sets `variables` and writes the two methods; varoi does the interpolation and
    builds the sparse Jacobian. `reports` is a DataFrame with the user's own columns, and with
    `pressure` in Pa, `height` and `depth` in m, and `x` and `y` in km.
    """

    units: ClassVar[str | None] = None  # of what it returns; reports are converted to these
    linear: ClassVar[bool] = False  # True spares the outer loops
    profiles: ClassVar[bool] = False  # True gives (report, level) fields, and `fields["levels"]`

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
