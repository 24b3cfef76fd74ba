"""What a user's `covariance` asks for: which model serves which variables, and over what time."""

from collections.abc import Mapping, Sequence

import numpy as np

from varoi.covariance.models import CovarianceLike, Model
from varoi.covariance.temporal import lag_beyond
from varoi.errors import InputError, listed


def assign(covariance: CovarianceLike, observed: Sequence[str]) -> list[tuple[Model, list[str]]]:
    """Each model of a user's `covariance`, with the variables that it is to serve."""
    if isinstance(covariance, Model):
        return [(covariance, list(observed) if covariance.takes_any_variable else [])]
    if not isinstance(covariance, Mapping) or not covariance:
        raise InputError(
            "covariance must be a model such as Covariance(sigma=2, "
            f"horizontal=GaspariCohn(length_km=150)), or a dict of them; not {covariance!r}"
        )
    served: dict[Model, list[str]] = {}
    for key, model in covariance.items():
        if not isinstance(model, Model):
            raise InputError(f"the covariance of {key!r} must be a model, not {model!r}")
        names = list(key) if isinstance(key, tuple) else [key]
        if not model.takes_any_variable:
            if stray := [name for name in names if name not in model.own_variables]:
                raise InputError(
                    f"the model under {stray[0]!r} couples {listed(model.own_variables)}; "
                    "file it under one of those"
                )
            names = []
        served.setdefault(model, []).extend(names)
    return list(served.items())


def summands_of(covariance: CovarianceLike | None) -> list[Model]:
    served = [] if covariance is None else assign(covariance, [])
    return [summand for model, _ in served for _, summand in model.weighted]


def time_reach(covariance: CovarianceLike | None, level: float) -> np.timedelta64 | None:
    """The lag from which every correlation in time is below `level`; None if there is none."""
    lags = [getattr(model, "time", None) for model in summands_of(covariance) if model.spans_times]
    return lag_beyond(filter(None, lags), level) if lags and all(lags) else None


def variables_required(covariance: CovarianceLike | None) -> tuple[list[str], bool]:
    """The variables that a covariance names, and whether it serves any other that has reports."""
    if covariance is None:
        return [], True
    served = assign(covariance, [])
    names = [name for model, names in served for name in (*model.own_variables, *names)]
    return list(dict.fromkeys(names)), getattr(covariance, "takes_any_variable", False)
