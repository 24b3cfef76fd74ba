"""One term between two sparse matrices, by whichever product costs least."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from varoi.arrays import Floats, Indices, Sparse, selection, touched_columns
from varoi.covariance.products.assembled import AssembledProduct
from varoi.covariance.products.base import Cost, Product
from varoi.covariance.products.planar import PlanarProduct
from varoi.covariance.products.tiled import TiledProduct
from varoi.covariance.products.tree import TIGHTEST, TreeProduct
from varoi.covariance.products.turned import TurnedProduct
from varoi.covariance.products.zonal import ZonalProduct
from varoi.covariance.terms import Term
from varoi.errors import InputError
from varoi.runtime.memory import available_bytes, require_memory
from varoi.runtime.threads import in_chunks, in_threads

PRODUCTS = ("assembled", "fft", "tiled", "tree")
_MOST_LAYERS = 64  # of an ensemble's members, taken together
_MOST_SLACK = 10.0
_NEEDS = {
    "fft": "the FFT product needs evenly spaced longitudes, or x and y",
    "tree": "the tree product needs a correlation that is not compact, with one length, no winds, "
    "and no cusp in elevation",
}
FourierProduct = ZonalProduct | PlanarProduct | TurnedProduct
Add = Callable[[Floats, Floats], None]
Key = TypeVar("Key")


def fourier_product(term: Term) -> FourierProduct | None:
    """The FFT product of the term's kernel, if its grid allows one. It is built on first use."""
    for kind in (ZonalProduct, PlanarProduct, TurnedProduct):
        if kind.serves(term.kernel):
            return kind(term.kernel)
    return None


class _Side:
    """`matrix` · A for one term, part by part. No matrix stands for the identity."""

    def __init__(self, term: Term, matrix: Sparse | None) -> None:
        self.term, self.matrix = term, matrix
        self.blocks = {} if matrix is None else {p: p.seen_by(matrix) for p in term.parts}
        self.parts = [p for p in term.parts if matrix is None or self.blocks[p].nnz]

    @cached_property
    def nodes(self) -> Indices:
        size = self.term.kernel.grid.size
        touched = np.full(size, self.matrix is None)
        for block in self.blocks.values():
            touched[touched_columns(block) % size] = True
        return np.flatnonzero(touched)

    def scatter(self, vector: Floats, members: slice) -> dict[tuple[int, int], Floats]:
        """Aᵀ · `matrix`ᵀ · vector as (member, time, level, node), by first layer and component."""
        fields: dict[tuple[int, int], Floats] = {}
        for part in sorted(self.parts, key=lambda part: -part.field.level_count):
            if self.matrix is None:
                field = part.amplitude * part.field.of(vector)
            else:
                field = (self.blocks[part].T @ vector).reshape(part.field.layer_count, -1)
            field = field[None] if part.members is None else part.members[members] * field
            field = field.reshape(len(field), part.field.time_count, part.field.level_count, -1)
            if (key := (part.first_layer, part.component)) in fields:
                fields[key][:, :, : part.field.level_count] += field
            else:
                fields[key] = field
        return fields

    def gather(
        self, first_layer: int, fields: Mapping[int, Floats], members: slice, result: Floats
    ) -> None:
        for part in (part for part in self.parts if part.first_layer == first_layer):
            each = fields[part.component][:, :, : part.field.level_count]
            each = each.reshape(len(each), part.field.layer_count, -1)
            field = (
                each[0]
                if part.members is None
                else np.einsum("mln,mln->ln", part.members[members], each)
            )
            if self.matrix is None:
                part.field.of(result)[:] += part.amplitude * field
            else:
                result += self.blocks[part] @ field.ravel()


@dataclass(frozen=True)
class _ByTree:
    tree: TreeProduct
    targets: _Side
    sources: _Side
    seconds: float  # a product's, by its cost

    def __call__(self, vector: Floats, result: Floats) -> None:
        _add_separable(self.tree, self.targets, self.sources, vector, result)


class SumOfTerms:
    """x → the sum of the terms' products, which has `size` rows.

    A tree's errors add up over the sources in reach, so a short term may have a looser one than a
    long term, and still err no more. If `rough`, they aim at that tolerance and not at their own.
    """

    def __init__(self, adders: list[Add], size: int, rough: float = 0.0) -> None:
        self._given, self._adders, self._size = adders, list(adders), size
        by_tree = {k: add for k, add in enumerate(adders) if isinstance(add, _ByTree)}
        self.seconds_in_trees = sum(add.seconds for add in by_tree.values())
        crowds = {k: add.tree.crowd for k, add in by_tree.items()}
        for k, add in by_tree.items():
            slack = min(math.sqrt(max(crowds.values()) / crowds[k]), _MOST_SLACK)
            if rough or (slack > 1 and add.tree.tolerance > TIGHTEST):
                tree = add.tree.loosened(slack * (rough or add.tree.tolerance), keeping=rough > 0)
                self._adders[k] = replace(add, tree=tree)
        self._trees = [add.tree for add in self._adders if isinstance(add, _ByTree)]
        self._unbuilt = self._trees

    def __call__(self, vector: Floats) -> Floats:
        in_threads(TreeProduct.build, self._unbuilt)  # each is set up mostly on one core
        result, self._unbuilt = np.zeros(self._size), []
        for add in self._adders:
            add(vector, result)
        return result

    def loosened(self, tolerance: float) -> "SumOfTerms | None":
        """For many products in a row. None if that would be little quicker."""
        if not any(30 * tree.tolerance < tolerance for tree in self._trees):
            return None
        return SumOfTerms(self._given, self._size, tolerance)


def term_product(
    term: Term,
    left: Sparse | None,
    right: Sparse | None,
    size: int,
    *,
    uses: int,
    fourier: FourierProduct | None,
    forced: str | None,
    tolerance: float,
) -> Add:
    """A function that adds left · term · rightᵀ · x to a result."""
    targets = _Side(term, left)
    sources = targets if right is left else _Side(term, right)
    if not targets.parts or not sources.parts:
        return lambda vector, result: None
    if (smoother := term.smoother) is not None:
        return lambda x, result: _add_separable(smoother, targets, sources, x, result)
    products: dict[str, FourierProduct | TiledProduct | TreeProduct | None] = {
        "fft": fourier,
        "tiled": TiledProduct(term.kernel, targets.nodes, sources.nodes),
        "tree": TreeProduct.of(term.kernel, targets.nodes, sources.nodes, tolerance),
    }
    before = term.time_factors[1]
    layers = len(term.vertical) * (term.member_count or 1)
    layers *= term.time_count if before is None else len(before)
    costs = {name: product.cost(layers) for name, product in products.items() if product}
    shared = left is right and left is not None
    if shared or forced == "assembled":
        assembled = AssembledProduct(term, left if shared else selection(np.arange(size), size))
        costs["assembled"] = assembled.cost()

    name = _choose(costs, uses, forced)
    if name == "assembled":

        def add_assembled(vector: Floats, result: Floats) -> None:
            spread = assembled.apply(vector if shared or right is None else right.T @ vector)
            result += spread if shared or left is None else left @ spread

        return add_assembled
    product = products[name]
    assert product is not None
    if isinstance(product, TreeProduct):
        return _ByTree(product, targets, sources, costs[name].apply)
    return lambda vector, result: _add_separable(product, targets, sources, vector, result)


def _choose(costs: dict[str, Cost], uses: int, forced: str | None) -> str:
    if forced is None:
        room = available_bytes() / 3
        fitting = [name for name, cost in costs.items() if cost.bytes < room]
        return min(fitting, key=lambda name: costs[name].build + uses * costs[name].apply)
    if forced not in costs:
        raise InputError(f"{_NEEDS[forced]}; use 'tiled'")
    require_memory(costs[forced].bytes, f"the {forced} product of B", "use the 'tiled' one")
    return forced


def _add_separable(
    product: Product, targets: _Side, sources: _Side, vector: Floats, result: Floats
) -> None:
    term, shallowest_first = targets.term, sorted(targets.parts, key=lambda p: p.field.level_count)
    step = max(_MOST_LAYERS // (len(term.vertical) * term.time_count), 1)
    after, before = term.time_factors
    for members in (slice(k, k + step) for k in range(0, term.member_count or 1, step)):
        fields = _mix_times(before, sources.scatter(vector, members))
        for first, layers in {part.first_layer: part.layers for part in shallowest_first}.items():
            outputs = sorted({p.component for p in targets.parts if p.first_layer == first})
            mixed = _mix_layers(term.vertical[layers], fields)
            shape = next(iter(mixed.values())).shape
            found = product.apply({c: f.reshape(-1, shape[3]) for c, f in mixed.items()}, outputs)
            found = _mix_times(after, {c: f.reshape(shape) for c, f in found.items()})
            targets.gather(first, found, members, result)


def _mix_times(factor: Floats | None, fields: dict[Key, Floats]) -> dict[Key, Floats]:
    """A factor of T times (member, time, level, node) fields."""
    if factor is None:
        return fields
    return {key: _along_second_axis(factor, field) for key, field in fields.items()}


def _along_second_axis(factor: Floats, field: Floats) -> Floats:
    flat = field.reshape(*field.shape[:2], -1)
    mixed = np.empty((len(flat), len(factor), flat.shape[2]))

    def mix(start: int, stop: int) -> None:
        mixed[..., start:stop] = factor @ flat[..., start:stop]

    in_chunks(mix, flat.shape[2], least=1024, most=2048)
    return mixed.reshape(len(flat), len(factor), *field.shape[2:])


def _mix_layers(vertical: Floats, fields: dict[tuple[int, int], Floats]) -> dict[int, Floats]:
    """Rows of V times the fields, for each component."""
    if vertical.size == 1:
        factor = vertical.item()
        return {c: field if factor == 1 else factor * field for (_, c), field in fields.items()}
    *copies, _, nodes = next(iter(fields.values())).shape
    mixed = {component: np.empty((*copies, len(vertical), nodes)) for _, component in fields}

    def mix(start: int, stop: int) -> None:
        for component, out in mixed.items():
            products = [
                vertical[:, first : first + field.shape[2]] @ field[..., start:stop]
                for (first, c), field in fields.items()
                if c == component
            ]
            out[..., start:stop] = sum(products[1:], products[0])

    in_chunks(mix, nodes, least=1024, most=2048)
    return mixed
