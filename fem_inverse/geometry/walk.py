"""Point location in straight simplices by the visibility walk.

A point lies in a cell if none of its barycentric coordinates there is negative. Otherwise the walk steps to the
neighbour across the facet that is opposite the corner with the most negative coordinate.
"""

from typing import NamedTuple, Self

import numpy as np

from ..arrays import Array
from ..compiled import compiled
from .cells import Mesh, is_curved, shape_functions, straightened

MAX_STEPS = 12  # a walk is given up after so many steps, which cost about as much as a search in a tree
# This fraction of a cell is round-off: a point so far outside the cell lies on its side, and a node that is displaced
# so far leaves the cell straight.
ROUND_OFF = 1e-11


class Simplices(NamedTuple):
    """The cells as the walk needs them. The reference coordinates of x in a cell are (x - origin) @ inverse."""

    origins: Array  # the first corner of each cell
    inverses: Array
    neighbours: Array  # the cell opposite each corner, or -1 where the walk must end
    is_straight: Array

    @classmethod
    def of(cls, mesh: Mesh, among: Array) -> Self:
        """Prepare a mesh for walks that keep to the cells `among`."""
        corners = mesh.doflocs.T[mesh.t.T]
        edges = corners[:, 1:] - corners[:, :1]

        # A facet's two cells, less this one, leave the neighbour. On the boundary the second cell is -1.
        opposite_sides = [_opposite_side(mesh, corner) for corner in range(len(mesh.t))]
        opposite_facets = mesh.t2f[opposite_sides].T
        neighbours = mesh.f2t.sum(axis=0)[opposite_facets] - np.arange(mesh.nelements)[:, None]
        is_allowed = np.zeros(mesh.nelements + 1, dtype=bool)  # the extra entry is that of the cell -1
        is_allowed[among] = True
        neighbours = np.ascontiguousarray(np.where(is_allowed[neighbours], neighbours, -1))

        is_straight = np.ones(mesh.nelements, dtype=bool)
        if is_curved(mesh):
            weights = shape_functions(straightened(mesh).elem(), mesh.elem.doflocs.T)
            straight_nodes = weights @ (corners - corners[:, :1])
            displacement = mesh.doflocs.T[mesh.dofs.element_dofs.T] - corners[:, :1] - straight_nodes
            is_straight = np.abs(displacement).max(axis=(1, 2)) < ROUND_OFF * np.abs(edges).max(axis=(1, 2))
        return cls(corners[:, 0].copy(), np.linalg.inv(edges), neighbours, is_straight)


def _opposite_side(mesh: Mesh, corner: int) -> int:
    """Return the number of the reference cell's side that does not hold this corner."""
    return next(i for i, side in enumerate(mesh.refdom.facets) if corner not in side)


@compiled
def walk(
    mesh: Simplices, points: Array, starts: Array, stride: int, cells: Array, reference: Array, gap: Array
) -> None:
    """Walk to each point. Where it is in a straight cell, set its entries of `cells` and `reference`, and a zero `gap`.

    Every `stride`-th walk sets out from the next of the cells `starts`, and the others from where the last one ended.
    """
    cell = 0
    d = points.shape[1]
    for i in range(len(points)):
        if i % stride == 0:
            cell = starts[i // stride]
        for _ in range(MAX_STEPS):
            first_coordinate = 1.0  # that of corner 0, since the barycentric coordinates sum to 1
            min_coordinate = np.inf
            min_corner = 0
            for axis in range(d):
                coordinate = 0.0
                for j in range(d):
                    coordinate += (points[i, j] - mesh.origins[cell, j]) * mesh.inverses[cell, j, axis]
                reference[axis, i] = max(coordinate, 0.0)
                first_coordinate -= coordinate
                if coordinate < min_coordinate:
                    min_coordinate = coordinate
                    min_corner = axis + 1
            if first_coordinate < min_coordinate:
                min_coordinate = first_coordinate
                min_corner = 0
            is_inside = min_coordinate > -ROUND_OFF
            if is_inside and mesh.is_straight[cell]:
                cells[i] = cell
                gap[i] = 0.0
            if is_inside or mesh.neighbours[cell, min_corner] < 0:
                break
            cell = mesh.neighbours[cell, min_corner]
