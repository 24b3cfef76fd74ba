"""Where a background's nodes are, and which are analysed, when other variables or files say so."""

from collections.abc import Hashable, Sequence

import xarray as xr

from varoi.background.projection import with_crs
from varoi.options import Options


def position_variables(dataset: xr.Dataset, names: Sequence[str]) -> set[Hashable]:
    """The other variables that place or mask these."""
    return set()


def positioned(dataset: xr.Dataset, names: Sequence[str], options: Options) -> xr.Dataset:
    return with_crs(dataset, names, options["crs"])
