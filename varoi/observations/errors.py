"""R from the user's `observation_error`."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from varoi.arrays import Entries, Flags, Floats, Indices, Sparse
from varoi.errors import InputError, listed, positive
from varoi.grids.base import Grid
from varoi.observations.correlated import ObservationError, correlated_pairs, total_error
from varoi.observations.reports import Reports
from varoi.solvers.noise import is_symmetric

ClassError: TypeAlias = float | ObservationError
# A key is a variable, a type or a tuple of both; no other key type admits every such dict.
ErrorLike: TypeAlias = ClassError | Mapping[Any, ClassError | Mapping[str, ClassError]] | Entries


def error_covariance(
    given: ErrorLike | None,
    reports: Reports,
    used: Indices,
    grid: Grid,
    pairs_of: Callable[..., tuple[Indices, Floats]] = correlated_pairs,
) -> Sparse:
    """R for the used reports. An error column wins over `given`, but keeps its correlations."""
    if sparse.issparse(given) or (isinstance(given, np.ndarray) and given.ndim == 2):
        return _users_matrix(given, reports, used)
    deviations, member, errors = deviations_of(given, reports, used)
    _refuse_perfect_twins(reports, used[deviations == 0], grid)

    R = sparse.diags_array(deviations**2, format="csr")
    for index, error in enumerate(errors):
        if error.correlation and len(rows := np.flatnonzero(member == index)):
            pairs, strength = pairs_of(error, reports, used[rows], grid)
            i, j = rows[pairs]
            upper = sparse.csr_array((strength * deviations[i] * deviations[j], (i, j)), R.shape)
            R = R + upper + upper.T
    return R


def deviations_of(
    given: ErrorLike | None, reports: Reports, used: Indices
) -> tuple[Floats, Indices, list[ObservationError]]:
    """Each used report's σ_o, the number of its class, and the classes."""
    deviations, member = np.full(len(reports), np.nan), np.full(len(reports), -1)
    errors: list[ObservationError] = []
    for mine, error in _classes(given, reports):
        if isinstance(error, str | list | tuple) or getattr(error, "shape", None):
            raise InputError(
                "observation_error is a number, or a dict of them; to give each report its own, "
                "add an 'error' column, or name yours with columns={'error': ...}"
            )
        if not isinstance(error, ObservationError):
            error = ObservationError(positive("observation_error", error, or_zero=True))
        deviations[mine], member[mine] = total_error(error), len(errors)
        errors.append(error)
    deviations = np.where(np.isnan(reports.errors), deviations, reports.errors)[used]
    if (wrong := ~(deviations >= 0) | np.isinf(deviations)).any():
        _refuse(reports, used[wrong.argmax()], deviations[wrong.argmax()], given)
    return deviations, member[used], errors


def _users_matrix(given: Sparse, reports: Reports, used: Indices) -> Sparse:
    if given.shape != (len(reports),) * 2:
        raise InputError(
            f"observation_error as a matrix is R, with a row for each of the {len(reports):,} "
            f"input values, but its shape is {given.shape}"
        )
    if not np.isnan(reports.errors).all():
        raise InputError("both a matrix and an error column give the errors; drop one")
    R = sparse.csr_array(given, dtype=np.float64)[used][:, used]
    if not np.isfinite(R.data).all() or (R.nnz and not is_symmetric(R)):
        raise InputError("observation_error as a matrix must be finite and symmetric")
    return R


def _classes(given: ErrorLike | None, reports: Reports) -> Iterator[tuple[Flags, object]]:
    """Each class of reports with its error: by variable, then by type, then by both."""
    if not isinstance(given, Mapping):
        if given is not None:
            yield np.ones(len(reports), bool), given
        return
    entries = error_entries(given)
    types = reports.frame.get("type", pd.Series(np.nan, index=reports.frame.index))
    variables = set(reports.frame["variable"].cat.categories)
    for keys, error in sorted(entries, key=lambda e: (len(e[0]), e[0][0] not in variables)):
        named = [reports.of_variable(str(key)) | (types == str(key)).to_numpy() for key in keys]
        yield np.logical_and.reduce(named), error


def error_entries(given: Mapping) -> list[tuple[tuple, object]]:
    """Each error in a dict, with the variable and the type that it is filed under."""
    entries = []
    for key, value in given.items():
        keys = key if isinstance(key, tuple) else (key,)
        nested = value.items() if isinstance(value, Mapping) else [(None, value)]
        entries += [(keys if inner is None else (*keys, inner), error) for inner, error in nested]
    return entries


def class_name(key: object) -> str:
    """A key of `observation_error`, as a case file spells it."""
    return " & ".join(map(str, key)) if isinstance(key, tuple) else str(key)


def _refuse(reports: Reports, report: int, deviation: float, given: ErrorLike | None) -> None:
    if not np.isnan(deviation):
        raise InputError(
            f"{reports.where(report)} has an error of {deviation:g}; "
            "an error is a standard deviation, finite and not negative"
        )
    row = reports.frame.iloc[report]
    subject = f"{row['variable']}" + (f" of type {row['type']}" if "type" in row else "")
    mend = (
        f"it covers {listed(class_name(key) for key in given)}; add this"
        if isinstance(given, Mapping)
        else "give it"
    )
    raise InputError(
        f"{reports.where(report)} ({subject}) has no observation_error; {mend} as a standard "
        "deviation, or fill an 'error' column"
    )


def _refuse_perfect_twins(reports: Reports, perfect: Indices, grid: Grid) -> None:
    if len(perfect) < 2:
        return
    frame = reports.frame.iloc[perfect]
    keys = pd.DataFrame(grid.place_rows(frame).round(9) + 0.0)
    levels = {k: values[perfect] for k, values in reports.vertical.items() if k != "elevation"}
    keys = keys.assign(variable=frame["variable"].to_numpy(), **levels)
    if reports.times_differ and reports.times is not None:
        keys["time"] = reports.times[perfect]
    if (repeats := keys.duplicated().to_numpy()).any():
        groups = keys.groupby(list(keys), dropna=False, observed=True).ngroup().to_numpy()
        first, second = perfect[groups == groups[repeats.argmax()]][:2]
        raise InputError(
            f"{reports.where(first)} and {reports.where(second)} are perfect reports of the same "
            "place, so they cannot both be met; give them an error, or drop one"
        )
