"""The columns of a trend, which is part of the field, and of the reports' biases."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from varoi.arrays import Floats, Indices
from varoi.errors import InputError, choices
from varoi.grids import sphere
from varoi.grids.base import Grid
from varoi.grids.state import Field
from varoi.observations.domain import Domain
from varoi.options import listed_terms


@dataclass(frozen=True)
class Regression:
    names: list[tuple[str, str]]  # variable and term
    on_state: Floats  # (column, state); zero for a bias
    on_reports: Floats  # (column, report): a bias, beyond what H makes of `on_state`
    known: tuple[Floats, Floats] | None = None  # the coefficients and their root, from more reports


def regression_of(domain: Domain, used: Indices, in_full: bool = False) -> Regression | None:
    """`in_full` has the columns too that these reports alone cannot tell apart."""
    innovations, state = domain.innovations, domain.innovations.state
    trend = innovations.options["trend"]
    if (trend is None or trend is False) and innovations.options["bias"] is None:
        return None
    if not innovations.observer.linear:
        raise InputError("trend= and bias= need linear operators; remove the bias beforehand")
    names, on_state, on_reports = [], [], []
    taken = np.isin(np.arange(len(innovations.reports)), used)
    for name in innovations.reports.frame["variable"].cat.categories:
        mine = innovations.reports.of_variable(name)
        if not (in_full or mine[used].any()):
            continue
        shapes = _covariates(domain, state.fields[name]) if name in innovations.analysed else {}
        seen = innovations.expected[mine & taken]
        if not in_full and _is_drift(domain, shapes) and np.ptp(seen) <= 1e-9 * np.abs(seen).max():
            del shapes["background"]  # a dry hour tells no slope, and the constant does its work
        for term, values in shapes.items():
            vector = np.zeros(state.size)
            field = state.fields[name]
            field.of(vector)[:] = np.where(np.isnan(field.of(state.background)), 0.0, values)
            if np.isnan(vector).any():
                raise InputError(f"the trend's {term} is missing where {name} has values; fill it")
            names.append((name, term))
            on_state.append(vector)
            on_reports.append(np.zeros(len(mine)))
        for term, values in _biases(domain, mine & taken, bool(shapes), in_full).items():
            names.append((name, term))
            on_state.append(np.zeros(state.size))
            on_reports.append(np.where(mine, values, 0.0))
    return Regression(names, np.array(on_state), np.array(on_reports)) if names else None


def _is_drift(domain: Domain, shapes: dict[str, Floats]) -> bool:
    return "background" in shapes and not isinstance(domain.innovations.options["trend"], Mapping)


def _covariates(domain: Domain, field: Field) -> dict[str, Floats]:
    """A trend always has a constant."""
    if (trend := domain.innovations.options["trend"]) is None or trend is False:
        return {}
    grid, shapes = domain.innovations.state.grid, {"constant": np.ones(1)}
    axes = _axes(grid)
    for name in listed_terms(trend):
        if isinstance(trend, Mapping):
            _require_numbers(trend[name], name)
            shapes[name] = domain.align(trend[name], field, f"the trend's {name}")
        elif name == "linear":
            shapes |= axes
        elif name == "background":
            shapes[name] = field.of(domain.innovations.state.background)
        elif name in axes:
            shapes[name] = axes[name]
        elif name in ("elevation", "land_fraction"):
            shapes[name] = domain.ground(name.removesuffix("_fraction"))
        elif name != "constant":
            known = ["constant", "linear", "background", *axes, "elevation", "land_fraction"]
            raise InputError(
                f"there is no trend {name!r}; {choices(name, known)}, or a dict of fields"
            )
    return shapes


def _require_numbers(field: object, name: str) -> None:
    values = list(field.values()) if isinstance(field, Mapping) else field
    if np.asarray(values).dtype.kind not in "fiub":
        raise InputError(f"the trend's {name} must be a field of numbers, not {field!r:.80}")


def _axes(grid: Grid) -> dict[str, Floats]:
    if "lat" not in grid.coordinates:
        return {name: grid.positions[:, "xy".index(name)] for name in grid.coordinates}
    lat, lon, _ = sphere.unwrapped(grid.positions)
    if np.ptp(lon) >= 300:  # no slope goes round the globe
        return {"lat": lat}
    return {"lat": lat, "lon": lon}


def same_class(named: object, label: object) -> bool:
    """A class that is numbered may be held as text, or named so in a case file."""
    return label is not None and (named == label or str(named) == str(label))


def _biases(domain: Domain, used: np.ndarray, anchored: bool, in_full: bool) -> dict[str, Floats]:
    """An offset for each class in a column of text, and a slope for a column of numbers."""
    columns, bias = {}, domain.innovations.options["bias"]
    for name in listed_terms(bias):
        column = domain.innovations.reports.column(name, "bias=")
        if pd.api.types.is_numeric_dtype(column) and not isinstance(bias, Mapping):
            if column[used].isna().any():
                raise InputError(f"bias= needs a {name} for every report; fill the gaps")
            columns[f"bias by {name}"] = column.fillna(0).to_numpy(float)
            continue
        classes = column[used].value_counts(sort=True)
        classes = list(classes.index[classes > 0])
        if isinstance(bias, Mapping):
            wanted = np.atleast_1d(bias[name]).tolist()
            classes = [label for label in classes if any(same_class(w, label) for w in wanted)]
        elif not in_full and (anchored or any(key.startswith("bias of") for key in columns)):
            classes = classes[1:]  # beside a constant, the largest class is the standard
        columns |= {f"bias of {label}": (column == label).to_numpy(float) for label in classes}
    return columns
