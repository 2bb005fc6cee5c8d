"""Integrate a given function of place against the shape functions, with its jumps where they really are."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from scipy import sparse
from skfem.quadrature import get_quadrature

from ..arrays import Array
from ..geometry.cells import FAMILIES, cell_rule, facet_rule, halved
from ..geometry.domain import Domain
from ..model.expression import Expression
from ..model.quantity import Quantity
from ..model.switches import cell_mean, switches
from .space import Space

SMALL_CELLS = {1: 2**13, 2: 2**16, 3: 2**17}  # that the cut cells are halved into, by dimension: a step's worth of work
MOST_PARTS = 2**10  # of one cell
NEARBY = 1 / np.e  # of its width: a cell this near a jump counts as cut. Irrational, so that no round place is a tie


@dataclass(frozen=True, eq=False)
class Rule:
    """integrate @ (values at the `places`) gives the moments. The last places are the centres of small cells."""

    places: Mapping[str, Array]
    integrate: sparse.csr_array
    corners: Mapping[str, Array] | None = None  # of those small cells, a row for each corner

    def sample(self, quantity: Quantity, values: Mapping[str, Any], chosen: Array | None = None) -> Array:
        """The quantity at the places, or at some rising ones, given its other variables. t may be a column."""
        places = self.places if chosen is None else {name: x[chosen] for name, x in self.places.items()}
        shape = (*np.shape(values.get("t", 0))[:1], len(places["x"]))
        sampled = np.broadcast_to(np.asarray(quantity({**places, **values}), dtype=float), shape)
        if self.corners is None or not isinstance(quantity.function, Expression):
            return sampled
        first = len(self.places["x"]) - self.corners["x"].shape[1]
        numbers = np.arange(len(self.places["x"])) if chosen is None else chosen
        small, sampled = slice(numbers.searchsorted(first), None), sampled.copy()
        centres = {name: x[small] for name, x in places.items()}
        corners = {name: x[:, None, numbers[small] - first] for name, x in self.corners.items()}
        with np.errstate(all="ignore"):
            sampled[..., small] = cell_mean(quantity.function.root, {**centres, **values}, {**corners, **values})
        return sampled


class Region:
    """The body, or some `facets` of its boundary, with a Gauss rule of the given `order` on each cell."""

    def __init__(self, domain: Domain, space: Space, order: int, facets: Array | None = None) -> None:
        self._domain, self._space, self._order, self._facets = domain, space, order, facets
        self._shape = space.mesh.refdom if facets is None else space.mesh.refdom.brefdom
        self._all = np.arange(space.mesh.nelements if facets is None else len(facets))
        self._dimension = domain.dimension - (facets is not None)
        self._rules: dict[bytes, Rule] = {}

    def rule(self, quantities: Sequence[Quantity], settings: Callable[[], Sequence[Mapping[str, Any]]]) -> Rule:
        """The rule for these quantities. `settings` gives samples of their variables other than the place."""
        cut = self._cut(quantities, settings)
        if cut.tobytes() not in self._rules:
            self._rules = {cut.tobytes(): self._build(cut)}
        return self._rules[cut.tobytes()]

    def _cut(self, quantities: Sequence[Quantity], settings: Callable[[], Sequence[Mapping[str, Any]]]) -> Array:
        """The cells with a jump. In 1-d, where they cost little, also those with a corner or a narrow peak."""
        roots = [q.function.root for q in quantities if isinstance(q.function, Expression)]
        edges = [s for root in roots for s in switches(root, self._dimension > 1) if s.variables & set("xyz")]
        cut = np.zeros(len(self._all), dtype=bool)
        if edges and self._dimension:
            centres, corners = _small_cells(self._shape, 1)
            probes = np.unique(np.hstack([centres, *corners]), axis=1)
            places = self._domain.variables(self._map(self._all, probes, np.ones(probes.shape[1]))[2])
            samples = settings()
            for edge in edges:
                for values in samples if "t" in edge.variables else samples[:1]:
                    with np.errstate(all="ignore"):
                        margin = edge({**places, **values}).reshape(len(cut), -1)
                        cut |= np.abs(margin).min(axis=1) < NEARBY * np.ptp(margin, axis=1)
                        cut |= margin.min(axis=1) * margin.max(axis=1) < 0
        return cut

    def _build(self, cut: Array) -> Rule:
        gauss = get_quadrature(self._shape, self._order) if self._dimension else (np.zeros((0, 1)), np.ones(1))
        parts, corners = [self._map(self._all[~cut], *gauss)], None
        if cut.any():
            parts_of_each = min(SMALL_CELLS[self._domain.dimension] / cut.sum(), MOST_PARTS)
            centres, vertices = _small_cells(self._shape, max(int(np.log2(parts_of_each) / self._dimension), 1))
            weights = np.full(centres.shape[1], gauss[1].sum() / centres.shape[1])
            parts.append(self._map(self._all[cut], centres, weights))
            rows = [self._domain.variables(self._map(self._all[cut], vertex, weights)[2]) for vertex in vertices]
            corners = {name: np.array([row[name] for row in rows]) for name in "xyz"}
        blocks = [self._space.interpolation(part[0], part[1]).T * part[3] for part in parts]
        places = self._domain.variables(np.vstack([part[2] for part in parts]))
        return Rule(places, sparse.csr_array(sparse.hstack(blocks)), corners)

    def _map(self, chosen: Array, points: Array, weights: Array) -> tuple[Array, ...]:
        """Each point's cell, reference place, place and weight."""
        if self._facets is None:
            return cell_rule(self._space.mesh, (points, weights), chosen)
        return facet_rule(self._space.mesh, self._facets[chosen], (points, weights))


@cache
def _small_cells(shape: Any, halvings: int) -> tuple[Array, Array]:
    """The centres (d, cells) and corners (corners, d, cells) of the equal parts of a reference cell."""
    mesh = FAMILIES[shape.__name__][0].init_refdom()
    for _ in range(halvings):
        mesh = halved(mesh)
    corners = mesh.p[:, mesh.t].transpose(1, 0, 2)
    return corners.mean(axis=0), corners
