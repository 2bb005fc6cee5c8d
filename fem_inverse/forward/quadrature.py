"""Integrate a given function of place against the shape functions, with its jumps where they really are.

Most cells take a Gauss rule. A cell that is cut by a jump, or that holds a narrow peak, is divided into many subcells
and takes the composite midpoint rule. In a subcell, a comparison counts by the share of the volume in which it holds.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from skfem.quadrature import get_quadrature

from ..arrays import Array, in_shape, sample_indices
from ..geometry.cells import FAMILIES, cell_rule, facet_rule, halved
from ..geometry.domain import Domain
from ..model.expression import Expression, Node
from ..model.quantity import Quantity
from ..model.switches import cell_mean, switches
from .space import Space

# The cut cells are divided into about this many subcells in all, by dimension. That is a time step's worth of work.
SUBCELLS = {1: 2**13, 2: 2**16, 3: 2**17}
MOST_SUBCELLS_PER_CELL = 2**10
# A cell counts as cut within this share of its width from a jump. It is irrational, so that no round place is a tie.
NEARBY = 1 / np.e
GAUSS_TOLERANCE = 3e-5  # In one cell, the Gauss rule may miss this share of the whole integral.
MIDPOINT_ERROR = 0.01  # A difference of this share of a cell's integral may as well be the error of the midpoint rule.
MOST_SAMPLES = 2**20  # The search for narrow peaks evaluates a quantity at about this many pairs of place and time.

Scenarios = Sequence[Mapping[str, Any]]  # Each holds values of the variables other than the place.


@dataclass(frozen=True, eq=False)
class QuadratureRule:
    """A rule by which  integrate @ (values at the `places`)  gives the integrals against the shape functions.

    If it has subcells, their centres are the last places.
    """

    places: Mapping[str, Array]
    integrate: sparse.csr_array
    corners: Mapping[str, Array] | None = None  # The coordinates of the subcells' corners, with a row for each corner.
    owners: Array | None = None  # For each place, the node whose u stands there, if the rule ties places to nodes.

    def sample(self, quantity: Quantity, values: Mapping[str, Any], chosen: Array | None = None) -> Array:
        """Return the quantity at the places, or at some rising ones, given its other variables. t may be a column."""
        places = self.places if chosen is None else {name: x[chosen] for name, x in self.places.items()}
        time_axis = getattr(values.get("t"), "shape", ())[:1]
        samples = in_shape(quantity({**places, **values}), (*time_axis, len(places["x"])))
        if self.corners is None or not isinstance(quantity.function, Expression):
            return samples
        first_subcell = len(self.places["x"]) - self.corners["x"].shape[1]
        numbers = np.arange(len(self.places["x"])) if chosen is None else chosen
        subcells = slice(numbers.searchsorted(first_subcell), None)
        centres = {name: x[subcells] for name, x in places.items()}
        corners = {name: x[:, None, numbers[subcells] - first_subcell] for name, x in self.corners.items()}
        with np.errstate(all="ignore"):
            means = cell_mean(quantity.function.root, {**centres, **values}, {**centres, **corners, **values})
        samples = samples.copy()
        samples[..., subcells] = quantity.corrected(means, values)
        return samples


class QuadraturePoints(NamedTuple):
    """The points of a rule on the mesh. Each has its cell, its `reference` place there, its `x` and its weight."""

    cells: Array
    reference: Array
    x: Array
    weights: Array


class Integrator:
    """Builds rules from a Gauss rule of the given `order`, on some `cells` or on some `facets` of the boundary.

    Below, a "cell" is a facet in the second case.
    """

    def __init__(
        self, domain: Domain, space: Space, order: int, *, cells: Array | None = None, facets: Array | None = None
    ) -> None:
        self._domain = domain
        self._space = space
        self._order = order + domain.symmetry.power
        self._shape = space.mesh.refdom if facets is None else space.mesh.refdom.brefdom
        self._cells = np.asarray(cells if facets is None else facets)
        self._dimension = domain.dimension if facets is None else domain.dimension - 1
        self._latest_rule: dict[tuple[bytes, bool], QuadratureRule] = {}

    def rule(self, quantities: Sequence[Quantity], scenarios: Scenarios, lumped: bool = False) -> QuadratureRule:
        """Return the rule for these quantities. If it is `lumped`, each place counts for its nearest node alone."""
        is_cut = self.cut_cells(quantities, scenarios)
        key = (is_cut.tobytes(), lumped)
        if key not in self._latest_rule:
            self._latest_rule = {key: self._build(is_cut, lumped)}
        return self._latest_rule[key]

    def cut_cells(self, quantities: Sequence[Quantity], scenarios: Scenarios) -> Array:
        """Return for each cell whether it holds a jump, or a peak too narrow for the Gauss rule."""
        quantities = [quantity for quantity in quantities if quantity.variables & set("xyz")]
        if not quantities or not self._dimension:
            return np.zeros(len(self._cells), dtype=bool)
        roots = [q.function.root for q in quantities if isinstance(q.function, Expression)]
        jumps = [switch for root in roots for switch in switches(root, only_jumps=True)]
        has_jump = self._near_zeros(jumps, scenarios)
        # In an expression, a peak lies near a zero of a switch. In a table or a Python function it may lie anywhere.
        may_have_peak = self._near_zeros([switch for root in roots for switch in switches(root)], scenarios)
        if len(roots) < len(quantities):
            may_have_peak[:] = True
        return has_jump | self._unresolved(may_have_peak & ~has_jump, quantities, scenarios)

    def _near_zeros(self, level_sets: Sequence[Node], scenarios: Scenarios) -> Array:
        """Return for each cell whether one of these functions vanishes in it, or nearly."""
        is_near = np.zeros(len(self._cells), dtype=bool)
        for level_set in level_sets:
            if not level_set.variables & set("xyz"):
                continue
            for values in scenarios if "t" in level_set.variables else scenarios[:1]:
                with np.errstate(all="ignore"):
                    samples = level_set({**self._probes, **values}).reshape(len(is_near), -1)
                    least = samples.min(axis=1)
                    most = samples.max(axis=1)
                    is_near |= (least < NEARBY * (most - least)) & (most > -NEARBY * (most - least))
        return is_near

    def _unresolved(self, is_suspect: Array, quantities: Sequence[Quantity], scenarios: Scenarios) -> Array:
        """Return for each cell whether it is a suspect on which the Gauss rule and the midpoint rule disagree."""
        count = int(is_suspect.sum())
        is_unresolved = np.zeros(len(is_suspect), dtype=bool)
        if not 0 < count < SUBCELLS[self._domain.dimension] / 2**self._dimension:
            return is_unresolved
        centres, _, weights = self._subdivision(count)
        gauss_points = self._mapped(self._cells, *self._gauss)
        midpoints = self._mapped(self._cells[is_suspect], centres, weights)
        for quantity in quantities:
            most_scenarios = MOST_SAMPLES // len(midpoints.x) if "t" in quantity.variables else 1
            chosen = [scenarios[i] for i in sample_indices(len(scenarios), most_scenarios)]
            coarse = self._cell_integrals(quantity, chosen, gauss_points, len(is_suspect))
            fine = self._cell_integrals(quantity, chosen, midpoints, count)
            whole = (np.abs(coarse).sum(axis=1) + np.abs(fine).sum(axis=1)).max()
            missed = np.abs(coarse[:, is_suspect] - fine)
            allowed = GAUSS_TOLERANCE * whole + MIDPOINT_ERROR * np.abs(fine)
            is_unresolved[is_suspect] |= np.any(missed > allowed, axis=0)
        return is_unresolved

    def _cell_integrals(self, quantity: Quantity, scenarios: Scenarios, points: QuadraturePoints, cells: int) -> Array:
        """Return the integral of the quantity over each of so many cells, with a row for each scenario."""
        places = self._domain.variables(points.x)
        weighted = (quantity({**places, **values}) * points.weights for values in scenarios)
        return np.array([samples.reshape(cells, -1).sum(axis=1) for samples in weighted])

    def _build(self, is_cut: Array, lumped: bool) -> QuadratureRule:
        """Join the Gauss rule on the cells that are not cut to the midpoint rule on the subcells of the others."""
        groups = [self._mapped(self._cells[~is_cut], *self._gauss)]
        corners = None
        if is_cut.any():
            cut = self._cells[is_cut]
            centres, vertices, weights = self._subdivision(len(cut))
            groups.append(self._mapped(cut, centres, weights))
            rows = [self._domain.variables(self._mapped(cut, vertex, weights).x) for vertex in vertices]
            corners = {name: np.array([row[name] for row in rows]) for name in "xyz"}
        cells = np.concatenate([group.cells for group in groups])
        weights = np.concatenate([group.weights for group in groups])
        shapes = self._space.interpolation(cells, np.hstack([group.reference for group in groups]))
        places = self._domain.variables(np.vstack([group.x for group in groups]))
        if not lumped:
            return QuadratureRule(places, sparse.csr_array(shapes.T * weights), corners)
        owners = shapes.argmax(axis=1)
        integrate = sparse.csr_array((weights, (owners, np.arange(len(owners)))), shapes.T.shape)
        return QuadratureRule(places, integrate, corners, owners)

    @cached_property
    def _gauss(self) -> tuple[Array, Array]:
        """The points and weights of the Gauss rule on the reference cell, which for the facet of a line is a point."""
        return get_quadrature(self._shape, self._order) if self._dimension else (np.zeros((0, 1)), np.ones(1))

    @cached_property
    def _probes(self) -> dict[str, Array]:
        """The coordinates of the corners and the centres of each cell's halves."""
        centres, corners = _subcells(self._shape, 1)
        probes = np.unique(np.hstack([centres, *corners]), axis=1)
        return self._domain.variables(self._mapped(self._cells, probes, np.ones(probes.shape[1])).x)

    def _subdivision(self, count: int) -> tuple[Array, Array, Array]:
        """Return the centres, corners and weights of a reference cell's subcells, if so many cells are divided."""
        per_cell = min(SUBCELLS[self._domain.dimension] / count, MOST_SUBCELLS_PER_CELL)
        halvings = max(int(np.log2(per_cell) / self._dimension), 1)
        centres, corners = _subcells(self._shape, halvings)
        return centres, corners, np.full(centres.shape[1], self._gauss[1].sum() / centres.shape[1])

    def _mapped(self, chosen: Array, points: Array, weights: Array) -> QuadraturePoints:
        """Map a rule on the reference cell to each of the chosen cells."""
        if self._dimension == self._domain.dimension:
            cells, reference, x, sizes = cell_rule(self._space.mesh, (points, weights), chosen)
        else:
            cells, reference, x, sizes, _ = facet_rule(self._space.mesh, chosen, (points, weights))
        return QuadraturePoints(cells, reference, x, sizes * self._domain.symmetry.weight(x[:, 0]))


@cache
def _subcells(shape: Any, halvings: int) -> tuple[Array, Array]:
    """Return the centres (d, cells) and the corners (corners, d, cells) of the equal parts of a reference cell."""
    mesh = FAMILIES[shape.__name__][0].init_refdom()
    for _ in range(halvings):
        mesh = halved(mesh)
    corners = mesh.p[:, mesh.t].transpose(1, 0, 2)
    return corners.mean(axis=0), corners
