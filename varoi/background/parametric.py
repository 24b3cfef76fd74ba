"""Which formula a model's levels follow, and which variables are its terms."""

import re
from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from varoi.background.columns import level_by_node, staggering
from varoi.background.coordinates import Dimensions, text_attribute
from varoi.background.formulas import FORMULAS, HYBRID, HYBRID_IN_PA, Formula
from varoi.errors import warn
from varoi.grids.levels import VerticalColumns
from varoi.notes import note
from varoi.units import conversion, find_conversion

_NCAR_ATTRIBUTES = {"a": "A_var", "b": "B_var", "p0": "P0_var", "ps": "PS_var"}
_PARAMETRIC = r"(atmosphere|ocean)_\w+_coordinate|hybrid_sigma_pressure"
_NOMINAL = r"(atmosphere.)?hybrid|ref(erence)? (full|half) pressure"


def is_nominal(coordinate: xr.DataArray) -> bool:
    """Whether its numbers only label model levels, even if they are in hPa or m."""
    standard_name = text_attribute(coordinate, "standard_name")
    return bool(
        text_attribute(coordinate, "formula_terms")
        or text_attribute(coordinate, "B_var")
        or re.match(_PARAMETRIC, standard_name)
        or (not standard_name and re.match(_NOMINAL, text_attribute(coordinate, "long_name"), re.I))
    )


@dataclass(frozen=True)
class Parametric:
    """`sources` names the variable of each term."""

    coordinate: Hashable
    name: str
    formula: Formula
    sources: dict[str, str]

    def lacking(self, array: xr.DataArray, dim: Hashable, dataset: xr.Dataset) -> list[str]:
        """The terms that cannot be had, in words."""
        words = []
        for term in self.formula.required:
            if (found := self._term(term, dim, dataset)) is None:
                named = f"{self.sources[term]!r} (the term {term})" if term in self.sources else ""
                words.append(named or f"the term {term}")
            elif staggering(found, array, dim) is None:
                words.append(f"{found.name!r} on the dimensions of {array.name}")
        return words

    def columns(
        self, array: xr.DataArray, dim: Hashable, dataset: xr.Dataset, horizontal: Dimensions
    ) -> VerticalColumns:
        terms, scales = {}, {}
        for term in self.formula.names:
            found = self._term(term, dim, dataset)
            if found is None or staggering(found, array, dim) is None:
                if term in self.sources:
                    warn(
                        f"the levels {self.coordinate!r} need {self.sources[term]!r} (the term "
                        f"{term}), which the background lacks; it is taken as zero"
                    )
                found = xr.DataArray(0.0)
            terms[term] = level_by_node(found, array, dim, horizontal)
            scales[term] = _to_si(found, term, self.formula.unit_of(term))
        return VerticalColumns(self.formula.compute, terms, scales)

    def at_bounds(self, dim: Hashable, dataset: xr.Dataset) -> "Parametric | None":
        """The same for the layers' bounds, which have terms of their own."""
        bounds = text_attribute(dataset[self.coordinate], "bounds")
        if bounds not in dataset.variables or dataset[bounds].shape[-1:] != (2,):
            return None
        sources = self.sources | _formula_terms(dataset[bounds])
        for term, name in self.sources.items():
            if sources[term] == name and name in dataset.variables and dim in dataset[name].dims:
                sources[term] = text_attribute(dataset[name], "bounds")
        return replace(self, sources=sources)

    def _term(self, term: str, dim: Hashable, dataset: xr.Dataset) -> xr.DataArray | None:
        name, labels = self.sources.get(term, ""), dataset[dim]
        if name in dataset.variables:
            found = dataset[name]
            if found.dims in (("nhym",), ("nhyi",)):  # CDO keeps those of all levels, by number
                if not np.isin(labels, np.arange(found.size) + 1).all():
                    return None
                return found.isel({found.dims[0]: labels.astype(int) - 1})
            return found
        stated = np.asarray(dataset.attrs.get(name, ""))  # as CROCO has its stretching curve
        if stated.dtype.kind in "fiu" and stated.size in (1, labels.size):
            return xr.DataArray(stated.squeeze(), dims=[dim] * (stated.size > 1), name=name)
        if term == "p0" and self.name == HYBRID:
            a, b = (self._term(other, dim, dataset) for other in "ab")
            if a is None or b is None or not a.shape == b.shape == labels.shape:
                return None
            if np.allclose(labels, 1000 * (a.values + b.values), rtol=1e-3):
                note("levels", f"p0 is not in the file; {dim} shows that it is 1000 hPa")
                return xr.DataArray(1e5)
        return None


def find_parametric(array: xr.DataArray, dim: Hashable, dataset: xr.Dataset) -> Parametric | None:
    """From the dimension's own coordinate, or from another along it."""
    along = [n for n, v in dataset.variables.items() if n != dim and dim in v.dims]
    for name in [dim, *(n for n in along if set(dataset.variables[n].dims) <= set(array.dims))]:
        coordinate = dataset[name]
        title, sources = _stated(coordinate, dataset)
        if name in ("s_rho", "s_w") and not sources:
            title, sources = title or "ocean_s_coordinate_g1", _roms_terms(str(name), dataset)
        if name == dim and not sources and is_nominal(coordinate) and title in ("", HYBRID):
            title, sources = _cam_terms(dim, dataset) or (title, {})
        if title and not sources:  # CMIP calls each variable after its term
            terms = [*FORMULAS[title].names, "ap"]
            sources = {term: term for term in terms if term in dataset.variables}
        if title.startswith("ocean_s_") and "c" in sources:
            title = _roms_transform(coordinate, dataset) or title
        if not (formula := FORMULAS.get(title)):
            continue
        if title == HYBRID:
            a = dataset.get(sources.get("a", ""))
            if a is not None and _scale(a, "Pa"):
                sources["ap"] = sources["a"]
            formula = HYBRID_IN_PA if "ap" in sources else formula
        sources = {term: sources[term] for term in formula.names if term in sources}
        return Parametric(name, title, formula, sources)
    return None


def _stated(coordinate: xr.DataArray, dataset: xr.Dataset) -> tuple[str, dict[str, str]]:
    """The formula and its terms, as the coordinate's attributes or those of its bounds have it."""
    ncar = {term: text_attribute(coordinate, key) for term, key in _NCAR_ATTRIBUTES.items()}
    sources = _formula_terms(coordinate) or {term: name for term, name in ncar.items() if name}
    bounds = dataset.get(text_attribute(coordinate, "bounds"))
    if not sources and bounds is not None and (edges := _formula_terms(bounds)):
        middles = {text_attribute(dataset[name], "bounds"): str(name) for name in dataset.variables}
        sources = {t: middles.get(name, name.removesuffix("_bnds")) for t, name in edges.items()}
        return _title(bounds, sources), sources
    return _title(coordinate, sources), sources


def _formula_terms(coordinate: xr.DataArray) -> dict[str, str]:
    pairs = re.findall(r"(\w+)\s*:\s*([^\s,]+)", text_attribute(coordinate, "formula_terms"))
    return {term.lower(): name for term, name in pairs}


def _title(coordinate: xr.DataArray, sources: dict[str, str]) -> str:
    """The formula's standard name, which the terms give away where it is misspelt."""
    stated = text_attribute(coordinate, "standard_name").partition("_at_")[0]
    if stated in FORMULAS and not (stated == "ocean_s_coordinate" and "c" in sources):
        return stated
    if not sources:
        return ""
    if "b" in sources and "ps" in sources:
        return HYBRID
    fits = (n for n, f in FORMULAS.items() if set(f.required) <= set(sources) <= set(f.names))
    return next(fits, "")


def _roms_terms(name: str, dataset: xr.Dataset) -> dict[str, str]:
    curves = ("Cs_w",) if name == "s_w" else ("Cs_r", "Cs_rho")
    curve = next((c for c in curves if c in dataset.variables or c in dataset.attrs), curves[0])
    s = name if name in dataset.variables else f"sc_{name[2]}"
    return {"s": s, "c": curve, "eta": "zeta", "depth": "h", "depth_c": "hc"}


def _roms_transform(coordinate: xr.DataArray, dataset: xr.Dataset) -> str | None:
    """ROMS computes with Vtransform, whatever the standard name says."""
    stated = coordinate.attrs.get("Vtransform", dataset.attrs.get("Vtransform"))
    if "Vtransform" in dataset.variables:
        stated = dataset["Vtransform"].values
    if stated is None and dataset.attrs.get("VertCoordType") == "NEW":
        stated = 2
    number = str(np.ravel(np.asarray(stated))[0])[:1]
    return f"ocean_s_coordinate_g{number}" if number in ("1", "2") else None


def _cam_terms(dim: Hashable, dataset: xr.Dataset) -> tuple[str, dict[str, str]] | None:
    for a, b in (("hyam", "hybm"), ("hyai", "hybi")):
        if a in dataset.variables and dataset[a].dims == (dim,):
            return HYBRID, {"a": a, "b": b, "p0": "P0", "ps": "PS"}
    return None


def _scale(term: xr.DataArray, unit: str) -> float | None:
    stated = text_attribute(term, "units")
    found = find_conversion(stated, unit) if stated else None
    return found.scale if found else None


def _to_si(found: xr.DataArray, term: str, unit: str | None) -> float:
    stated = text_attribute(found, "units")
    if unit and stated not in ("", "1"):
        return conversion(stated, unit, f"the levels' term {found.name!r}").scale
    if term in ("ps", "p0") and float(found.max()) < 2000:
        note("levels", f"{found.name} has no unit; by its size it is in hPa")
        return 100.0
    return 1.0
