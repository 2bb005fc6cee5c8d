"""Point location on straight and curved meshes.

A k-d tree of the cells' centres gives the candidates. In each, Newton's method inverts the cell's map x(xi):
xi <- xi + J(xi)^-1 (x - x(xi)). The result is clipped to the reference cell, and the nearest image is kept.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from ..arrays import Array
from .cells import Mesh, is_curved, is_simplex, map_points
from .walk import Simplices, walk

# A point within this fraction of a cell's radius of the mesh counts as inside. The gap between a circle and the side
# of its inscribed heptagon is 0.23.
INSIDE_TOLERANCE = 0.3
# For each round of the search: the number of cells to try, and the gap below which a point is settled. The first
# rounds look for the cell that holds the point. Rounded coordinates put boundary points just outside all cells, so the
# later rounds accept a gap. Only slender cells need the long search.
SEARCH_ROUNDS = ((1, 1e-9), (4, 1e-9), (16, 1e-4), (128, INSIDE_TOLERANCE), (1024, INSIDE_TOLERANCE))
MIN_POINTS_TO_WALK = 1_000  # for fewer points, it does not pay to prepare a walk through the cells
WALK_STRIDE = 32  # one walk in so many starts from the nearest centre, and the others from the point before
MAX_PAIRS = 200_000  # the number of pairs of a point and a cell that are tried at once


@dataclass(frozen=True)
class Location:
    """The cell of each point, its reference coordinates (d, n), and its distance from the mesh in cell radii."""

    cells: Array
    reference: Array
    gap: Array

    @property
    def inside(self) -> Array:
        """Return whether each point is in the mesh or barely outside, as on the round side of a faceted boundary."""
        return self.gap <= INSIDE_TOLERANCE

    def __getitem__(self, rows: Array | slice) -> "Location":
        return Location(self.cells[rows], self.reference[:, rows], self.gap[rows])

    def __setitem__(self, rows: Array, other: "Location") -> None:
        self.cells[rows] = other.cells
        self.reference[:, rows] = other.reference
        self.gap[rows] = other.gap


class Locator:
    """Finds the cells that hold points, in the whole mesh or only in the cells `among`.

    Cells are tried in the order of their centres' distance. Many points are first sought by a walk, which is far
    quicker if each lies near the one before, as pixels do.
    """

    def __init__(self, mesh: Mesh, among: Array | None = None) -> None:
        self.mesh = mesh
        self._among = np.arange(mesh.nelements) if among is None else among
        corners = mesh.doflocs[:, mesh.t]
        centres = corners.mean(axis=1)
        self.radius = np.linalg.norm(corners - centres[:, None], axis=0).max(axis=0)
        self._tree = KDTree(centres.T[self._among])

    def __call__(self, points: Array) -> Location:
        """Locate points (n, d). A point that is near no cell gets an infinite gap."""
        n = len(points)
        location = Location(np.zeros(n, dtype=int), np.zeros(points.shape[::-1]), np.full(n, np.inf))
        if n >= MIN_POINTS_TO_WALK and is_simplex(self.mesh):
            self._walk(points, location)
        pending = np.flatnonzero(location.gap)
        cells_tried = 0
        search_radius = 1.25 + INSIDE_TOLERANCE  # in cell radii, from a cell's centre
        for max_cells, tolerance in SEARCH_ROUNDS:
            cell_count = min(max_cells, len(self._among))
            if cell_count == cells_tried or not len(pending):
                break
            unsettled = []
            for batch in np.array_split(pending, len(pending) * cell_count // MAX_PAIRS + 1):
                # Each round begins with the nearest cell again. Cells at equal distances come in no fixed order, so
                # one could be skipped otherwise.
                distance, nearest = self._tree.query(points[batch], k=range(1, cell_count + 1))
                cells = self._among[nearest]
                rows, ranks = np.nonzero(distance <= search_radius * self.radius[cells])
                self._keep_nearest(points, batch[rows], cells[rows, ranks], location)
                has_more_candidates = distance[:, -1] <= search_radius * self.radius.max()
                unsettled.append(batch[(location.gap[batch] >= tolerance) & has_more_candidates])
            pending = np.concatenate(unsettled)
            cells_tried = cell_count
        return location

    @cached_property
    def _simplices(self) -> Simplices:
        return Simplices.of(self.mesh, self._among)

    def _walk(self, points: Array, location: Location) -> None:
        """Enter into `location` the points that a walk through the cells finds."""
        _, nearest = self._tree.query(points[::WALK_STRIDE])
        starts = self._among[nearest]
        points = np.ascontiguousarray(points)
        walk(self._simplices, points, starts, WALK_STRIDE, location.cells, location.reference, location.gap)

    def _keep_nearest(self, points: Array, index: Array, cells: Array, location: Location) -> None:
        """Try the point `index[i]` in `cells[i]` for each i, and keep each point's nearest cell in `location`."""
        if not len(index):
            return
        targets = points[index]
        reference = _inverse_map(self.mesh, cells, targets)
        images, _ = map_points(self.mesh, cells, reference)
        gap = np.linalg.norm(images - targets, axis=1) / self.radius[cells]
        np.minimum.at(location.gap, index, gap)
        is_nearest = gap == location.gap[index]
        location.cells[index[is_nearest]] = cells[is_nearest]
        location.reference[:, index[is_nearest]] = reference[:, is_nearest]


def _inverse_map(mesh: Mesh, cells: Array, targets: Array) -> Array:
    """Solve x(xi) = target in each cell by Newton's method from the centre, and clip xi to the reference cell."""
    reference = np.repeat(mesh.refdom.p.mean(axis=1, keepdims=True), len(cells), axis=1)
    active = np.arange(len(cells))
    is_affine = is_simplex(mesh) and not is_curved(mesh)
    for _ in range(1 if is_affine else 10):
        x, jacobian = map_points(mesh, cells[active], reference[:, active])
        step = _solve_by_cramer(jacobian.transpose(2, 1, 0), (targets[active] - x).T)
        updated = np.clip(reference[:, active] + step, -1, 2)
        change = np.abs(updated - reference[:, active]).max(axis=0)
        reference[:, active] = updated
        active = active[change > 1e-6]
        if not len(active):
            break
    reference = np.clip(reference, 0, 1)
    if is_simplex(mesh):
        reference /= np.maximum(reference.sum(axis=0), 1)
    return reference


def _solve_by_cramer(columns: Array, b: Array) -> Array:
    """Solve many systems of up to three equations, which lie along the last axis. A singular one gives zero."""
    if len(b) == 3:
        adjugate = np.cross(columns[[1, 2, 0]], columns[[2, 0, 1]], axis=1)
    elif len(b) == 2:
        adjugate = columns[::-1, ::-1] * np.array([[1, -1], [-1, 1]])[:, :, None]
    else:
        adjugate = np.ones(columns.shape)
    determinant = np.sum(adjugate[0] * columns[0], axis=0)
    return np.sum(adjugate * b, axis=1) / np.where(determinant == 0, np.inf, determinant)
