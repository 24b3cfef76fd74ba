"""A space in which near means well correlated, for all that looks for neighbours."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from varoi.arrays import Floats, Indices
from varoi.covariance.kernel import LOCAL
from varoi.covariance.sites import GRADIENT, MOMENT, WEIGHT, Sites
from varoi.covariance.terms import Term


class Families:
    """Variables that B couples are one family, with its shortest length as the unit."""

    def __init__(self, terms: Sequence[Term]) -> None:
        family: dict[str, int] = {}
        for index, term in enumerate(terms):
            names = [part.field.name for part in term.parts]
            joined = {family[name] for name in names if name in family}
            family.update({name: index for name in family if family[name] in joined})
            family.update(dict.fromkeys(names, index))
        self._terms = terms
        self._of_term = [family[term.parts[0].field.name] for term in terms]

    def join(self, sites: Sites) -> None:
        """Make one family of those that a single report sees, as a radar sees u and v."""
        seen = np.diff(sites.starts, axis=1) > 0
        for a, b in zip(*np.triu_indices(len(seen), 1), strict=True):
            first, second = self._of_term[a], self._of_term[b]
            if first != second and (seen[a] & seen[b]).any():
                self._of_term = [first if f == second else f for f in self._of_term]

    def members(self, family: int) -> list[Term]:
        return [t for t, f in zip(self._terms, self._of_term, strict=True) if f == family]

    def length_km(self, family: int) -> float:
        return min(term.kernel.length_km for term in self.members(family))

    def is_mixed(self, family: int) -> bool:
        return any(len(t.vertical) > 1 or t.kernel.slopes for t in self.members(family))

    def correlation(self, family: int, distances: Floats) -> Floats:
        """About how well points so far apart correlate."""
        terms, km = self.members(family), distances * self.length_km(family)
        return np.average([term.kernel.correlation(km) for term in terms], 0, self._shares(family))

    def _shares(self, family: int) -> list[float]:
        terms = self.members(family)
        if len({part.field.name for term in terms for part in term.parts}) > 1:
            return [1.0] * len(terms)  # their units differ
        return [t.vertical[0, 0] * np.mean(t.parts[0].amplitude ** 2) + 1e-300 for t in terms]

    def _moments(self, family: int, spacing: float) -> Floats:
        """Each time's place on a line. A step is half a distance that correlates as well: the long
        terms link times through many reports at once, so those of other times count for more.

        A term links times as much at its finest scale as at any. So where reports lie close, at
        this `spacing`, a step shrinks with it.
        """
        terms = self.members(family)
        adjacent = [np.diagonal(t.temporal, 1) for t in terms if t.temporal is not None]
        kept = np.maximum(np.average(adjacent, 0, self._shares(family)), 1e-6)
        longest = max(t.kernel.reach * t.kernel.length_km for t in terms) / self.length_km(family)
        distances = np.append(0, np.geomspace(1e-3, longest, 200))
        steps = np.interp(-kept, -self.correlation(family, distances), distances)
        closest = spacing * np.sqrt(-np.log(np.minimum(kept, 1 - 1e-12)))
        return np.append(0, np.cumsum(np.minimum(steps / 2, closest)))

    def place(self, sites: Sites, by_spacing: bool = False) -> tuple[Floats, Indices]:
        """Each row's point (position, depth, any time) and family; those of no term make one."""
        timed = self._terms[0].temporal is not None
        points, labels = np.zeros((sites.rows, 4 + timed)), np.full(sites.rows, len(self._terms))
        # A row's last term places it: the shortest, and one with a ground if there is any.
        ranks = [
            (bool(term.kernel.ground), -term.kernel.length_km, -k)
            for k, term in enumerate(self._terms)
        ]
        for index in sorted(range(len(ranks)), key=ranks.__getitem__):
            term, starts, family = self._terms[index], sites.starts[index], self._of_term[index]
            rows = np.flatnonzero(np.diff(starts))
            if len(rows) == 0:
                continue
            own = slice(starts[0], starts[-1])
            stretch = term.kernel.length_km / self.length_km(family)
            places = np.column_stack(
                [stretch * sites.points[own, :3], term.depths[sites.layers[own]]]
            )
            if term.kernel.ground and (pair := term.kernel.ground.elevation):
                places[:, 3] += sites.points[own, LOCAL + 1] * pair[0].reach
            if timed:
                places = np.column_stack([places, sites.points[own, MOMENT]])
            if len(places) > len(rows):  # several sites: their mean, by weight
                loadings = slice(WEIGHT, GRADIENT + 3 * term.kernel.slopes)
                sizes = np.abs(sites.points[own, loadings]).sum(axis=1, keepdims=True) + 1e-300
                firsts = starts[rows] - starts[0]
                sums = (np.add.reduceat(each, firsts) for each in (sizes * places, sizes))
                places = np.divide(*sums)
            points[rows] = places
            labels[rows] = family
        for family in set(self._of_term) & set(np.unique(labels).tolist()) if timed else ():
            own_points = points[labels == family]
            line = self._moments(family, _spacing(own_points) if by_spacing else np.inf)
            points[labels == family, 4] = np.interp(own_points[:, 4], np.arange(len(line)), line)
        return points, labels


def _spacing(points: Floats) -> float:
    """The usual distance between the places of the best observed time."""
    times = np.round(points[:, 4]).astype(int)
    places = np.unique(points[times == np.bincount(times).argmax(), :3], axis=0)
    return float(np.median(KDTree(places).query(places[:: 1 + len(places) // 2000], [2])[0]))
