"""Find the cell that holds a point, on straight and curved meshes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from ..arrays import Array
from .cells import Mesh, is_curved, is_simplex, map_points
from .walk import Simplices, walk

HAIR = 0.3  # of a cell's radius: the gap between a circle and a heptagon's side is 0.23
# The cells to try in each round, and the gap at which a point is settled. The first rounds look for its own cell.
# Rounded coordinates put boundary points just outside of all; only slender cells need the long search.
ROUNDS = ((1, 1e-9), (4, 1e-9), (16, 1e-4), (128, HAIR), (1024, HAIR))
WALKED_FROM = 1_000  # points: for fewer, it does not pay to prepare a walk through the cells
SEED = 32  # every so many-th point starts its walk from the nearest centre, and the others from the point before
MOST_PAIRS = 200_000  # of a point and a cell, that are tried at once


@dataclass(frozen=True)
class Location:
    """For each point: its cell, its reference coordinates (d, n) and its distance from the mesh in cell radii."""

    cells: Array
    reference: Array
    gap: Array

    @property
    def inside(self) -> Array:
        """Whether each point is in the mesh or only a hair outside, as on the round side of a faceted boundary."""
        return self.gap <= HAIR

    def __getitem__(self, rows: Array | slice) -> "Location":
        return Location(self.cells[rows], self.reference[:, rows], self.gap[rows])

    def __setitem__(self, rows: Array, other: "Location") -> None:
        self.cells[rows], self.reference[:, rows], self.gap[rows] = other.cells, other.reference, other.gap


class Locator:
    """Tries the cells in the order of their centres' distance: all of them, or only those `among`.

    Many points are first sought by a walk, which is far quicker if each lies near the one before, as pixels do.
    """

    def __init__(self, mesh: Mesh, among: Array | None = None) -> None:
        self.mesh, self._among = mesh, np.arange(mesh.nelements) if among is None else among
        corners = mesh.doflocs[:, mesh.t]
        centres = corners.mean(axis=1)
        self.radius = np.linalg.norm(corners - centres[:, None], axis=0).max(axis=0)
        self._tree = KDTree(centres.T[self._among])

    def __call__(self, points: Array) -> Location:
        n = len(points)
        found = Location(np.zeros(n, dtype=int), np.zeros(points.shape[::-1]), np.full(n, np.inf))
        if n >= WALKED_FROM and is_simplex(self.mesh):
            starts = self._among[self._tree.query(points[::SEED])[1]]
            walk(self._cells, np.ascontiguousarray(points), starts, SEED, found.cells, found.reference, found.gap)
        todo, tried, reach = np.flatnonzero(found.gap), 0, 1.25 + HAIR
        for most, near in ROUNDS:
            count = min(most, len(self._among))
            if count == tried or not len(todo):
                break
            remaining = []
            for part in np.array_split(todo, len(todo) * count // MOST_PAIRS + 1):
                # From the first again: cells at equal distances come in no fixed order, and one could be skipped.
                distance, nearest = self._tree.query(points[part], k=range(1, count + 1))
                cells = self._among[nearest]
                rows, ranks = np.nonzero(distance <= reach * self.radius[cells])
                self._try(points, part[rows], cells[rows, ranks], found)
                remaining.append(part[(found.gap[part] >= near) & (distance[:, -1] <= reach * self.radius.max())])
            todo, tried = np.concatenate(remaining), count
        return found

    @cached_property
    def _cells(self) -> Simplices:
        return Simplices.of(self.mesh, self._among)

    def _try(self, points: Array, index: Array, cells: Array, found: Location) -> None:
        """Keep, for each point, the nearest of its candidate cells."""
        if not len(index):
            return
        mesh, target = self.mesh, points[index]
        reference = np.repeat(mesh.refdom.p.mean(axis=1, keepdims=True), len(cells), axis=1)
        active = np.arange(len(cells))
        for _ in range(1 if is_simplex(mesh) and not is_curved(mesh) else 10):
            x, jacobian = map_points(mesh, cells[active], reference[:, active])
            step = _solve(jacobian.transpose(2, 1, 0), (target[active] - x).T)
            moved = np.clip(reference[:, active] + step, -1, 2)
            change = np.abs(moved - reference[:, active]).max(axis=0)
            reference[:, active] = moved
            active = active[change > 1e-6]
            if not len(active):
                break
        reference = np.clip(reference, 0, 1)
        if is_simplex(mesh):
            reference /= np.maximum(reference.sum(axis=0), 1)
        gap = np.linalg.norm(map_points(mesh, cells, reference)[0] - target, axis=1) / self.radius[cells]
        np.minimum.at(found.gap, index, gap)
        best = gap == found.gap[index]
        found.cells[index[best]], found.reference[:, index[best]] = cells[best], reference[:, best]


def _solve(columns: Array, b: Array) -> Array:
    """Cramer's rule for many tiny systems, given along the last axis. A singular one gives zero."""
    if len(b) == 3:
        adjugate = np.cross(columns[[1, 2, 0]], columns[[2, 0, 1]], axis=1)
    else:
        adjugate = (
            columns[::-1, ::-1] * np.array([[1, -1], [-1, 1]])[:, :, None] if len(b) == 2 else np.ones(columns.shape)
        )
    determinant = np.sum(adjugate[0] * columns[0], axis=0)
    return np.sum(adjugate * b, axis=1) / np.where(determinant == 0, np.inf, determinant)
