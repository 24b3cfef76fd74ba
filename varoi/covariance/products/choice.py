"""One term between two sparse matrices, by whichever exact product costs least."""

from collections.abc import Callable, Mapping
from functools import cached_property

import numpy as np

from varoi.arrays import Floats, Indices, Sparse, selection, touched_columns
from varoi.covariance.products.assembled import AssembledProduct
from varoi.covariance.products.base import Cost, Product
from varoi.covariance.products.planar import PlanarProduct
from varoi.covariance.products.tiled import TiledProduct
from varoi.covariance.products.turned import TurnedProduct
from varoi.covariance.products.zonal import ZonalProduct
from varoi.covariance.terms import Term
from varoi.errors import InputError
from varoi.runtime.memory import available_bytes, require_memory
from varoi.runtime.threads import in_chunks

PRODUCTS = ("assembled", "fft", "tiled")
FourierProduct = ZonalProduct | PlanarProduct | TurnedProduct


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

    def scatter(self, vector: Floats) -> dict[tuple[int, int], Floats]:
        """Aᵀ · `matrix`ᵀ · vector, keyed by (first layer, component)."""
        fields: dict[tuple[int, int], Floats] = {}
        for part in self.parts:
            if self.matrix is None:
                field = part.amplitude * part.field.of(vector)
            else:
                field = (self.blocks[part].T @ vector).reshape(part.field.level_count, -1)
            key = part.first_layer, part.component
            fields[key] = fields[key] + field if key in fields else field
        return fields

    def gather(self, first_layer: int, fields: Mapping[int, Floats], result: Floats) -> None:
        for part in self.parts:
            if part.first_layer != first_layer:
                continue
            if self.matrix is None:
                part.field.of(result)[:] += part.amplitude * fields[part.component]
            else:
                result += self.blocks[part] @ fields[part.component].ravel()


def term_product(
    term: Term,
    left: Sparse | None,
    right: Sparse | None,
    size: int,
    *,
    uses: int,
    fourier: FourierProduct | None,
    forced: str | None,
) -> Callable[[Floats, Floats], None]:
    """A function that adds left · term · rightᵀ · x to a result."""
    targets = _Side(term, left)
    sources = targets if right is left else _Side(term, right)
    if not targets.parts or not sources.parts:
        return lambda vector, result: None
    if (smoother := term.smoother) is not None:
        return lambda x, result: _add_separable(smoother, targets, sources, x, result)
    layers = len(term.vertical)
    costs: dict[str, Cost] = {}
    if fourier:
        costs["fft"] = fourier.cost(layers)
    tiled = TiledProduct(term.kernel, targets.nodes, sources.nodes)
    costs["tiled"] = tiled.cost(layers)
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
    product: Product = fourier if fourier and name == "fft" else tiled
    return lambda vector, result: _add_separable(product, targets, sources, vector, result)


def _choose(costs: dict[str, Cost], uses: int, forced: str | None) -> str:
    if forced is None:
        room = available_bytes() / 3
        fitting = [name for name, cost in costs.items() if cost.bytes < room]
        return min(fitting, key=lambda name: costs[name].build + uses * costs[name].apply)
    if forced not in costs:
        raise InputError("the FFT product needs evenly spaced longitudes, or x and y; use 'tiled'")
    require_memory(costs[forced].bytes, f"the {forced} product of B", "use the 'tiled' one")
    return forced


def _add_separable(
    product: Product, targets: _Side, sources: _Side, vector: Floats, result: Floats
) -> None:
    fields = sources.scatter(vector)
    for layers in {part.first_layer: part.layers for part in targets.parts}.values():
        outputs = sorted({part.component for part in targets.parts if part.layers == layers})
        mixed = _mix_layers(targets.term.vertical[layers], fields)
        targets.gather(layers.start, product.apply(mixed, outputs), result)


def _mix_layers(vertical: Floats, fields: dict[tuple[int, int], Floats]) -> dict[int, Floats]:
    """Rows of V times the fields, for each component."""
    if vertical.size == 1:
        factor = vertical.item()
        return {c: field if factor == 1 else factor * field for (_, c), field in fields.items()}
    nodes = next(iter(fields.values())).shape[1]
    mixed = {component: np.empty((len(vertical), nodes)) for _, component in fields}

    def mix(start: int, stop: int) -> None:
        for component, out in mixed.items():
            products = [
                vertical[:, first : first + len(field)] @ field[:, start:stop]
                for (first, c), field in fields.items()
                if c == component
            ]
            out[:, start:stop] = sum(products[1:], products[0])

    in_chunks(mix, nodes, least=1024, most=2048)
    return mixed
