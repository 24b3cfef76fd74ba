"""Tell an event that the background lacks from a gross error: other sites see an event too.

A site is one place, however many reports it sends, and no station is a witness for itself.
"""

from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from varoi.arrays import Flags, Floats, Indices
from varoi.observations.innovations import Innovations

_SITE_KM = 1.0  # closer reports are of one site, unless the grid is finer than four times this
_NEIGHBOURS = 8
_LENGTHS, _SPACINGS, _DEPTHS = 3.0, 4.0, 1.5  # a witness's reach, in B's lengths or the network's
_RATIO = 4.0  # between the excesses of two reports that agree
_WILD = 100.0  # σ: codes and wrong units agree too, so beyond this an event must have flanks


class Surprises(NamedTuple):
    """For each report: what it departs by, and of that the `excess` over what was expected."""

    departures: Floats
    excess: Floats
    sigma: Floats  # of the excess
    scores: Floats  # the largest that any check gave it, unsigned


@dataclass(frozen=True)
class Network:
    """Where some reports are, a row for each."""

    points: Floats  # position, depth and any time, in B's lengths
    families: Indices  # of those that B couples
    kinds: Indices  # of those of one variable
    places: Floats  # in km
    stations: Indices  # −1 if unknown
    site_km: Floats
    sites: Indices  # each of one variable
    layers: Indices  # each one level of a site, at times that B hardly tells apart

    @classmethod
    def of(
        cls, innovations: Innovations, used: Indices, points: Floats, families: Indices
    ) -> "Network":
        frame, grid = innovations.reports.frame.iloc[used], innovations.gridded.state.grid
        kinds, places = frame["variable"].cat.codes.to_numpy(), grid.place_rows(frame)
        stations = np.full(len(used), -1)
        if "station" in frame:
            stations = pd.factorize(frame["station"].where(frame["station"] != ""))[0]
        km = min(_SITE_KM, grid.spacing_km / 4) or _SITE_KM
        sites = _numbered(kinds, *np.round(places / km).T)
        levels = (
            v[used] for kind, v in innovations.reports.vertical.items() if kind != "elevation"
        )
        layers = _numbered(sites, *levels, *np.round(4 * points[:, 4:]).T)
        return cls(points, families, kinds, places, stations, np.full(len(used), km), sites, layers)

    def take(self, rows: Indices) -> "Network":
        return Network(*(getattr(self, field.name)[rows] for field in fields(self)))

    def voices(self, values: Floats) -> Indices:
        """For each report, the one with the median value at its site and level."""
        order = np.lexsort([values, self.layers])
        _, starts, counts = np.unique(self.layers[order], return_index=True, return_counts=True)
        voices = np.empty(len(values), np.intp)
        voices[order] = np.repeat(order[starts + (counts - 1) // 2], counts)
        return voices

    def neighbours(self, rows: Indices, values: Floats) -> Indices:
        """(row, rank): at the nearest other sites, the voice nearest in depth and time; or −1."""
        voices = np.unique(self.voices(values))
        sites = np.full((len(rows), _NEIGHBOURS), -1)
        for kind in np.unique(self.kinds[rows]):
            own, mine = voices[self.kinds[voices] == kind], self.kinds[rows] == kind
            own = own[np.unique(self.sites[own], return_index=True)[1]]
            tree = KDTree(self.points[own, :3])
            spacing = np.median(tree.query(tree.data[:: 1 + len(own) // 2000], [2])[0])
            reach = max(_LENGTHS, _SPACINGS * spacing if len(own) > _NEIGHBOURS else 0)
            ranks = np.arange(2, _NEIGHBOURS + 2)
            near = tree.query(self.points[rows[mine], :3], ranks, distance_upper_bound=reach)[1]
            sites[mine] = np.append(self.sites[own], -1)[near]
        apart = 2 * _DEPTHS  # between the sites' numbers, so that no other site is within reach
        tree = KDTree(np.column_stack([apart * self.sites[voices], self.points[voices, 3:]]))
        wanted = np.column_stack(
            [apart * sites.ravel(), self.points[rows, 3:].repeat(_NEIGHBOURS, 0)]
        )
        gaps, found = tree.query(wanted.reshape(*sites.shape, -1))
        return np.where(gaps <= _DEPTHS, voices[found], -1)

    def are_one(self, a: Indices, b: Indices) -> Flags:
        """Are two reports of one site or one station?"""
        close = np.linalg.norm(self.places[a] - self.places[b], axis=-1) <= self.site_km[a]
        return close | ((self.stations[a] == self.stations[b]) & (self.stations[a] >= 0))


def _numbered(*keys: np.ndarray) -> Indices:
    table = pd.DataFrame(dict(enumerate(keys)))
    return table.groupby(list(table), dropna=False).ngroup().to_numpy()


def reprieved(network: Network, rows: Indices, found: Surprises, odd: float) -> Flags:
    """Which of these rejected reports belong to an event, or lie just outside one.

    A witness exceeds what was expected of the report on the same side, by `odd` σ and by a fair
    share of as much, and no report between the two says otherwise. An event starts from a report
    with two witnesses and two odd neighbours, and spreads to each that it is a witness for.
    """
    near, own = network.neighbours(rows, found.departures), rows[:, None]
    there = (near >= 0) & ~network.are_one(own, near)
    excess, sigma = found.excess[own], found.sigma[own]
    theirs = np.sign(excess) * (found.departures[near] - found.departures[own] + excess)
    enough = np.maximum(odd * sigma, np.abs(excess) / _RATIO)

    # One that lies within the circle across the two is between them.
    offsets = network.points[near, :3] - network.points[own, :3]
    products = np.einsum("rjc,rkc->rjk", offsets, offsets)
    between = products > np.einsum("rkk->rk", products)[:, None]
    denied = (between & (there & (theirs < enough / 2))[:, None]).any(axis=2)
    witnesses = there & (theirs >= enough) & ~denied

    apart = ~network.are_one(near[:, :, None], near[:, None])

    def two(which: Flags) -> Flags:
        return np.count_nonzero(which[:, :, None] & which[:, None] & apart, axis=(1, 2)) > 0

    alike = witnesses & (theirs <= _RATIO * np.abs(excess))
    saved = (
        two(alike)
        & two(there & (found.scores[near] > odd))
        & (np.abs(excess) < _WILD * sigma)[:, 0]
    )
    in_event = np.zeros(len(network.sites), bool)
    while not in_event[rows[saved]].all():
        in_event[rows[saved]] = True
        saved |= (witnesses & in_event[near]).any(axis=1)
    return saved | (np.abs(excess) < odd * sigma)[:, 0]  # it only differed from others that failed
