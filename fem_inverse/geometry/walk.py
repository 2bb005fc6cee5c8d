"""Find the straight triangle or tetrahedron that holds a point, by walking towards it from neighbour to neighbour."""

from typing import NamedTuple, Self

import numpy as np

from ..arrays import Array
from ..compiled import compiled
from .cells import Mesh, is_curved, shape_functions, straightened

MOST_STEPS = 12  # of one walk: a search in a tree costs about as much
ROUNDING = 1e-11  # of a cell: a point this far outside it lies on its side, and a node this far off leaves it straight


class Simplices(NamedTuple):
    """For each cell, its first corner, and the matrix that takes the way from there to reference coordinates."""

    origins: Array
    inverses: Array
    neighbours: Array  # opposite each corner; -1 where the walk must end
    is_straight: Array

    @classmethod
    def of(cls, mesh: Mesh, among: Array) -> Self:
        corners = mesh.doflocs.T[mesh.t.T]
        sides = corners[:, 1:] - corners[:, :1]
        opposite = [next(i for i, side in enumerate(mesh.refdom.facets) if c not in side) for c in range(len(mesh.t))]
        neighbours = mesh.f2t.sum(axis=0)[mesh.t2f[opposite].T] - np.arange(mesh.nelements)[:, None]
        is_open, is_straight = np.zeros(mesh.nelements + 1, dtype=bool), np.ones(mesh.nelements, dtype=bool)
        is_open[among] = True
        if is_curved(mesh):
            flat = shape_functions(straightened(mesh).elem(), mesh.elem.doflocs.T) @ (corners - corners[:, :1])
            bulge = mesh.doflocs.T[mesh.dofs.element_dofs.T] - corners[:, :1] - flat
            is_straight = np.abs(bulge).max(axis=(1, 2)) < ROUNDING * np.abs(sides).max(axis=(1, 2))
        neighbours = np.ascontiguousarray(np.where(is_open[neighbours], neighbours, -1))
        return cls(corners[:, 0].copy(), np.linalg.inv(sides), neighbours, is_straight)


@compiled
def walk(
    mesh: Simplices, points: Array, starts: Array, stride: int, cells: Array, reference: Array, gap: Array
) -> None:
    """Set the location of the points that it finds. Every `stride`-th sets out from one of the `starts`."""
    cell, d = 0, points.shape[1]
    for i in range(len(points)):
        cell = cell if i % stride else starts[i // stride]
        for _ in range(MOST_STEPS):
            rest, least, behind = 1.0, np.inf, 0  # the barycentric coordinates sum to 1
            for axis in range(d):
                share = 0.0
                for j in range(d):
                    share += (points[i, j] - mesh.origins[cell, j]) * mesh.inverses[cell, j, axis]
                reference[axis, i], rest = max(share, 0.0), rest - share
                least, behind = (share, axis + 1) if share < least else (least, behind)
            least, behind = (rest, 0) if rest < least else (least, behind)
            if least > -ROUNDING and mesh.is_straight[cell]:
                cells[i], gap[i] = cell, 0.0
            if least > -ROUNDING or mesh.neighbours[cell, behind] < 0:
                break
            cell = mesh.neighbours[cell, behind]
