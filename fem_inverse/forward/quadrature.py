"""Integrate a given function of place against the shape functions, with its jumps where they really are."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
from scipy import sparse
from skfem.quadrature import get_quadrature

from ..arrays import Array, in_shape, spread_out
from ..geometry.cells import FAMILIES, cell_rule, facet_rule, halved
from ..geometry.domain import Domain
from ..model.expression import Expression, Node
from ..model.quantity import Quantity
from ..model.switches import cell_mean, switches
from .space import Space

SMALL_CELLS = {1: 2**13, 2: 2**16, 3: 2**17}  # that the cut cells are halved into, by dimension: a step's worth of work
MOST_PARTS = 2**10  # of one cell
NEARBY = 1 / np.e  # of its width: a cell this near a jump counts as cut. Irrational, so that no round place is a tie
MISSED = 3e-5  # of the whole integral: what the Gauss rule may miss in one cell
MIDPOINT = 0.01  # of a cell's own: a difference that may as well be the error of the small cells' rule
MOST_SAMPLES = 2**20  # places times times, in the search for such cells

Settings = Sequence[Mapping[str, Any]]  # samples of the variables other than the place


@dataclass(frozen=True, eq=False)
class Rule:
    """integrate @ (values at the `places`) gives the moments. The last places are the centres of small cells."""

    places: Mapping[str, Array]
    integrate: sparse.csr_array
    corners: Mapping[str, Array] | None = None  # of those small cells, a row for each corner
    owners: Array | None = None  # the node whose u stands at each place, where one does

    def sample(self, quantity: Quantity, values: Mapping[str, Any], chosen: Array | None = None) -> Array:
        """The quantity at the places, or at some rising ones, given its other variables. t may be a column."""
        places = self.places if chosen is None else {name: x[chosen] for name, x in self.places.items()}
        shape = (*getattr(values.get("t"), "shape", ())[:1], len(places["x"]))
        sampled = in_shape(quantity({**places, **values}), shape)
        if self.corners is None or not isinstance(quantity.function, Expression):
            return sampled
        first = len(self.places["x"]) - self.corners["x"].shape[1]
        numbers = np.arange(len(self.places["x"])) if chosen is None else chosen
        small, sampled = slice(numbers.searchsorted(first), None), sampled.copy()
        centres = {name: x[small] for name, x in places.items()}
        corners = {name: x[:, None, numbers[small] - first] for name, x in self.corners.items()}
        with np.errstate(all="ignore"):
            means = cell_mean(quantity.function.root, {**centres, **values}, {**centres, **corners, **values})
        sampled[..., small] = quantity.corrected(means, values)
        return sampled


class Integrator:
    """A Gauss rule of the given `order` on each of some `cells`, or of some `facets` of the boundary."""

    def __init__(
        self, domain: Domain, space: Space, order: int, *, cells: Array | None = None, facets: Array | None = None
    ) -> None:
        self._domain, self._space, self._order = domain, space, order + domain.symmetry.power
        self._shape = space.mesh.refdom if facets is None else space.mesh.refdom.brefdom
        self._all = np.asarray(cells if facets is None else facets)
        self._dimension = domain.dimension - (facets is not None)
        self._rules: dict[tuple[bytes, bool], Rule] = {}

    def rule(self, quantities: Sequence[Quantity], settings: Settings, lumped: bool = False) -> Rule:
        """The rule for these quantities. If it is `lumped`, each place counts for the node nearest to it alone."""
        cut = self.cut(quantities, settings)
        if (key := (cut.tobytes(), lumped)) not in self._rules:
            self._rules = {key: self._build(cut, lumped)}
        return self._rules[key]

    def cut(self, quantities: Sequence[Quantity], settings: Settings) -> Array:
        """The cells that hold a jump, or a peak too narrow for the Gauss rule."""
        quantities = [quantity for quantity in quantities if quantity.variables & set("xyz")]
        if not quantities or not self._dimension:
            return np.zeros(len(self._all), dtype=bool)
        roots = [q.function.root for q in quantities if isinstance(q.function, Expression)]
        cut = self._near([switch for root in roots for switch in switches(root, only_jumps=True)], settings)
        # A peak lies near a landmark, if there are any to tell.
        suspects = self._near([switch for root in roots for switch in switches(root)], settings)
        return cut | self._unresolved((suspects | (len(roots) < len(quantities))) & ~cut, quantities, settings)

    def _near(self, edges: Sequence[Node], settings: Settings) -> Array:
        """The cells in which one of these vanishes, or nearly."""
        near = np.zeros(len(self._all), dtype=bool)
        for edge in (edge for edge in edges if edge.variables & set("xyz")):
            for values in settings if "t" in edge.variables else settings[:1]:
                with np.errstate(all="ignore"):
                    margin = edge({**self._probes, **values}).reshape(len(near), -1)
                    least, most = margin.min(axis=1), margin.max(axis=1)
                    near |= (least < NEARBY * (most - least)) & (most > -NEARBY * (most - least))
        return near

    def _unresolved(self, suspects: Array, quantities: Sequence[Quantity], settings: Settings) -> Array:
        """Those of the suspects on which the Gauss rule and the rule of small cells disagree."""
        count, found = int(suspects.sum()), np.zeros(len(suspects), dtype=bool)
        if not 0 < count < SMALL_CELLS[self._domain.dimension] / 2**self._dimension:
            return found
        centres, _, weights = self._divided(count)
        parts = [self._map(self._all, *self._gauss), self._map(self._all[suspects], centres, weights)]
        places = [self._domain.variables(part[2]) for part in parts]
        for quantity in quantities:
            chosen = spread_out(len(settings), MOST_SAMPLES // len(parts[1][2]) if "t" in quantity.variables else 1)
            rough, fine = (
                np.array([(quantity({**at, **settings[i]}) * part[-1]).reshape(n, -1).sum(axis=1) for i in chosen])
                for at, part, n in zip(places, parts, (len(suspects), count), strict=True)
            )
            whole = (np.abs(rough).sum(axis=1) + np.abs(fine).sum(axis=1)).max()
            missed = np.abs(rough[:, suspects] - fine)
            found[suspects] |= np.any(missed > MISSED * whole + MIDPOINT * np.abs(fine), axis=0)
        return found

    def _build(self, cut: Array, lumped: bool) -> Rule:
        parts, corners = [self._map(self._all[~cut], *self._gauss)], None
        if cut.any():
            centres, vertices, weights = self._divided(int(cut.sum()))
            parts.append(self._map(self._all[cut], centres, weights))
            rows = [self._domain.variables(self._map(self._all[cut], vertex, weights)[2]) for vertex in vertices]
            corners = {name: np.array([row[name] for row in rows]) for name in "xyz"}
        cells, weights = np.concatenate([part[0] for part in parts]), np.concatenate([part[-1] for part in parts])
        shapes = self._space.interpolation(cells, np.hstack([part[1] for part in parts]))
        places = self._domain.variables(np.vstack([part[2] for part in parts]))
        if not lumped:
            return Rule(places, sparse.csr_array(shapes.T * weights), corners)
        owners = shapes.argmax(axis=1)
        integrate = sparse.csr_array((weights, (owners, np.arange(len(owners)))), shapes.T.shape)
        return Rule(places, integrate, corners, owners)

    @cached_property
    def _gauss(self) -> tuple[Array, Array]:
        return get_quadrature(self._shape, self._order) if self._dimension else (np.zeros((0, 1)), np.ones(1))

    @cached_property
    def _probes(self) -> dict[str, Array]:
        """The corners and centres of each cell's halves."""
        centres, corners = _small_cells(self._shape, 1)
        probes = np.unique(np.hstack([centres, *corners]), axis=1)
        return self._domain.variables(self._map(self._all, probes, np.ones(probes.shape[1]))[2])

    def _divided(self, count: int) -> tuple[Array, Array, Array]:
        """The centres, corners and weights of the parts of a reference cell, if so many cells are to be divided."""
        parts = min(SMALL_CELLS[self._domain.dimension] / count, MOST_PARTS)
        centres, corners = _small_cells(self._shape, max(int(np.log2(parts) / self._dimension), 1))
        return centres, corners, np.full(centres.shape[1], self._gauss[1].sum() / centres.shape[1])

    def _map(self, chosen: Array, points: Array, weights: Array) -> tuple[Array, ...]:
        """Each point's cell, reference place, place and weight."""
        if self._dimension == self._domain.dimension:
            cells, reference, x, sizes = cell_rule(self._space.mesh, (points, weights), chosen)
        else:
            cells, reference, x, sizes, _ = facet_rule(self._space.mesh, chosen, (points, weights))
        return cells, reference, x, sizes * self._domain.symmetry.weight(x[:, 0])


@cache
def _small_cells(shape: Any, halvings: int) -> tuple[Array, Array]:
    """The centres (d, cells) and corners (corners, d, cells) of the equal parts of a reference cell."""
    mesh = FAMILIES[shape.__name__][0].init_refdom()
    for _ in range(halvings):
        mesh = halved(mesh)
    corners = mesh.p[:, mesh.t].transpose(1, 0, 2)
    return corners.mean(axis=0), corners
