"""One trend and one set of biases for all the windows of a record, so that they leave no seams.

β = (XᵀS⁻¹X)⁻¹XᵀS⁻¹d is made of sums over reports. A window knows S⁻¹X at those that it lists.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from varoi.arrays import Flags, Floats
from varoi.equations import Equations
from varoi.errors import InputError
from varoi.observations.trend import Regression, regression_of
from varoi.solvers.methods import solve_system


class Sums(NamedTuple):
    """Each is labelled by variable and term."""

    gram: pd.DataFrame  # XᵀX
    information: pd.DataFrame  # XᵀS⁻¹X
    pull: pd.Series  # XᵀS⁻¹d

    @classmethod
    def of(cls, equations: Equations, listed: Flags, rtol: float) -> "Sums | None":
        regression = regression_of(equations.errors.domain, equations.used, in_full=True)
        if regression is None or not (own := listed[equations.used]).any():
            return None
        X, system = replace(equations, regression=regression).columns, equations.system
        W = np.stack([solve_system(system, x.copy(), "2a", rtol, None).weights for x in X.T], 1)
        X, W, names = X[own], W[own], pd.MultiIndex.from_tuples(regression.names)
        gram, information = (pd.DataFrame(X.T @ each, names, names) for each in (X, W))
        return cls(gram, information.T, pd.Series(W.T @ equations.d[own], names))


class SharedTrend(NamedTuple):
    """In plain lists, which a finished slice keeps for a run that resumes."""

    names: list[list[str]]
    values: list[float]
    root: list[list[float]]  # of their covariance

    @classmethod
    def of(cls, parts: Iterable[Sums | None]) -> "SharedTrend":
        total = None
        for part in filter(None, parts):
            pairs = zip(total, part, strict=True) if total else ()
            total = Sums(*(a.add(b, fill_value=0).fillna(0) for a, b in pairs)) if total else part
        if total is None or not (names := _independent(total.gram)):
            return cls([], [], [])
        sizes = np.sqrt(total.gram.loc[names, names].to_numpy().diagonal())
        # Not made symmetric: as it is, a trend that the reports follow exactly is found exactly.
        inverse = np.linalg.inv(
            total.information.loc[names, names].to_numpy() / sizes / sizes[:, None]
        )
        values = inverse @ (total.pull.loc[names].to_numpy() / sizes) / sizes
        spreads, modes = np.linalg.eigh((inverse + inverse.T) / 2)
        root = modes * np.sqrt(np.abs(spreads)) / sizes[:, None]
        return cls(list(map(list, names)), values.tolist(), root.tolist())

    def applied(self, equations: Equations) -> Equations:
        own = regression_of(equations.errors.domain, equations.used, in_full=True)
        if own is None or not self.names:
            return equations
        names = [(variable, term) for variable, term in self.names]
        picks = np.array([[name == each for each in own.names] for name in names], float)
        known = np.array(self.values), np.array(self.root)
        regression = Regression(names, picks @ own.on_state, picks @ own.on_reports, known)
        return replace(equations, regression=regression, estimators={})


def _independent(gram: pd.DataFrame) -> list[tuple[str, str]]:
    """Beside a constant the largest class is the standard, so classes go last, by rising size."""
    sizes = pd.Series(np.sqrt(gram.to_numpy().diagonal()), gram.index)
    kept: list[tuple[str, str]] = []
    for name in sorted(
        sizes.index[sizes > 0], key=lambda n: (n[1] != "constant", _is_class(n) * sizes[n])
    ):
        scale: Floats = sizes.loc[names := [*kept, name]].to_numpy()
        if (
            np.linalg.eigvalsh(gram.loc[names, names].to_numpy() / scale / scale[:, None])[0]
            > 1e-12
        ):
            kept.append(name)
        elif not (_is_class(name) or name[1] == "background"):
            raise InputError(
                f"the reports cannot tell the {name[1]} of {name[0]} from the other terms of the "
                "trend and bias; drop it"
            )
    return kept


def _is_class(name: tuple[str, str]) -> bool:
    return name[1].startswith("bias of")
