"""CF's parametric vertical coordinates (its Appendix D), in Pa or m.

The ocean's give a depth, which is CF's z with the sign reversed.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from varoi.arrays import Floats

Terms = Mapping[str, Floats]


class Formula(NamedTuple):
    kind: str
    terms: str  # a term in brackets may be left out, and is then zero
    compute: Callable[[Terms], Floats]

    @property
    def names(self) -> list[str]:
        return [term.strip("()") for term in self.terms.split()]

    @property
    def required(self) -> list[str]:
        return [term for term in self.terms.split() if not term.startswith("(")]

    def unit_of(self, term: str) -> str | None:
        if self.kind == "pressure":
            return "Pa" if term in ("ap", "p0", "ps", "ptop") else None
        lengths = ("eta", "depth", "depth_c") if self.kind == "depth" else _HEIGHTS
        return "m" if term in lengths and (term != "a" or "orog" in self.names) else None


_HEIGHTS = ("a", "orog", "ztop", "zsurf1", "zsurf2")


def _ln_pressure(t: Terms) -> Floats:
    return t["p0"] * np.exp(-t["lev"])


def _sigma(t: Terms) -> Floats:
    return t["ptop"] + t["sigma"] * (t["ps"] - t["ptop"])


def _hybrid_fraction(t: Terms) -> Floats:
    return t["a"] * t["p0"] + t["b"] * t["ps"]


def _hybrid_pressure(t: Terms) -> Floats:
    return t["ap"] + t["b"] * t["ps"]


def _hybrid_height(t: Terms) -> Floats:
    return t["a"] + t["b"] * t["orog"]


def _sleve(t: Terms) -> Floats:
    return t["a"] * t["ztop"] + t["b1"] * t["zsurf1"] + t["b2"] * t["zsurf2"]


def _ocean_sigma(t: Terms) -> Floats:
    return -t["eta"] - t["sigma"] * (t["depth"] + t["eta"])


def _ocean_s(t: Terms) -> Floats:
    s, a, b = t["s"], np.maximum(t["a"], 1e-6), t["b"]  # no stretching is the limit as a → 0
    bottom = np.tanh(a * (s + 0.5)) / (2 * np.tanh(a / 2)) - 0.5
    curve = (1 - b) * np.sinh(a * s) / np.sinh(a) + b * bottom
    return -t["eta"] * (1 + s) - t["depth_c"] * s - (t["depth"] - t["depth_c"]) * curve


def _ocean_s_g1(t: Terms) -> Floats:
    at_rest = t["depth_c"] * t["s"] + (t["depth"] - t["depth_c"]) * t["c"]
    return -at_rest - t["eta"] * (1 + at_rest / t["depth"])


def _ocean_s_g2(t: Terms) -> Floats:
    share = (t["depth_c"] * t["s"] + t["depth"] * t["c"]) / (t["depth_c"] + t["depth"])
    return -t["eta"] - (t["eta"] + t["depth"]) * share


HYBRID = "atmosphere_hybrid_sigma_pressure_coordinate"
HYBRID_IN_PA = Formula("pressure", "ap b ps", _hybrid_pressure)  # its other form
FORMULAS = {
    "atmosphere_ln_pressure_coordinate": Formula("pressure", "p0 lev", _ln_pressure),
    "atmosphere_sigma_coordinate": Formula("pressure", "sigma ps (ptop)", _sigma),
    HYBRID: Formula("pressure", "a b p0 ps", _hybrid_fraction),
    "atmosphere_hybrid_height_coordinate": Formula("height", "a b orog", _hybrid_height),
    "atmosphere_sleve_coordinate": Formula("height", "a b1 b2 ztop zsurf1 zsurf2", _sleve),
    "ocean_sigma_coordinate": Formula("depth", "sigma (eta) depth", _ocean_sigma),
    "ocean_s_coordinate": Formula("depth", "s (eta) depth a b depth_c", _ocean_s),
    "ocean_s_coordinate_g1": Formula("depth", "s c (eta) depth depth_c", _ocean_s_g1),
    "ocean_s_coordinate_g2": Formula("depth", "s c (eta) depth depth_c", _ocean_s_g2),
}
