"""What can be seen from a point of the body: a straight line must not pass a slit, a hole or an inner corner."""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from ..arrays import Array, spread_out
from .cells import facet_corners, map_points, straightened
from .domain import Domain
from .locate import Location
from .regions import surface_of

DENT = 1e-6  # of the size of the body: a facet with no more of it in front is on the convex hull, and hides nothing
LOOKOUTS = 1_000  # vertices from which that is judged. A dent that none of them sees is too shallow to matter
INSET = 1e-3  # of the way to the middle of its cell: so far is an eye moved, to be on one side of a wall
GRAZED = 1e-6  # in barycentric coordinates: a line that misses a facet by no more than rounding meets it
BATCH = 200_000  # pairs of a facet and a target that are held at once
TRIANGLES = [[0, 1, 2], [0, 2, 3]]  # of a quadrilateral


class Walls:
    """The facets through which a straight line can come back into the body, or into the cells that it keeps to.

    Curved cells count as straight.
    """

    def __init__(self, domain: Domain) -> None:
        mesh, d = straightened(domain.mesh), domain.dimension
        self._straight = replace(domain, mesh=mesh) if mesh is not domain.mesh else domain
        facets = domain.outer_facets if domain.only is None else surface_of(domain.mesh, domain.only)
        corners, inner = _corners(domain, facets)
        if corners.shape[1] > d:
            corners, inner = corners[:, TRIANGLES].reshape(-1, d, d), np.repeat(inner, len(TRIANGLES), axis=0)
        # The last row of the inverse gives the share of the way from the facet's plane to the inner point.
        inward = np.linalg.inv(np.concatenate([corners[:, 1:], inner[:, None]], axis=1) - corners[:, :1])[:, :, -1]
        normals = -inward / np.linalg.norm(inward, axis=1, keepdims=True)
        levels, vertices = np.sum(normals * corners[:, 0], axis=1), corners.reshape(-1, d)
        lookouts = vertices[spread_out(len(vertices), LOOKOUTS)].T
        parts = np.array_split(normals, len(normals) * LOOKOUTS // BATCH + 1)
        hides = np.concatenate([(part @ lookouts).max(axis=1) for part in parts]) > levels + DENT * domain.size
        self._corners, self._normals, self._levels = corners[hides], normals[hides], levels[hides]
        self._middles = self._corners.mean(axis=1)
        self._radii = np.linalg.norm(self._corners - self._middles[:, None], axis=2).max(axis=1, initial=0)
        self._tree = KDTree(self._middles)

    def drawn_in(self, points: Array) -> tuple[Array, Array]:
        """The nearest places just inside the whole mesh, and whether they are in the cells that the domain keeps to."""
        found = self._straight.locate_anywhere(points)
        return self._inset(found), self._straight.holds(found.cells)

    def hide(self, eyes: Array, targets: Array) -> Array:
        """Whether a wall stands between each of the eyes (n, d) and each of its own targets (n, k, d)."""
        hidden = np.zeros(targets.shape[:2], dtype=bool)
        if not len(self._middles) or not len(eyes):
            return hidden
        eyes, rays = eyes.copy(), (targets - eyes[:, None]).transpose(0, 2, 1)
        reach = np.sqrt(np.einsum("ndk,ndk->nk", rays, rays).max(axis=1))
        pairs = KDTree(eyes).sparse_distance_matrix(self._tree, reach.max() + self._radii.max(), output_type="ndarray")
        pairs = pairs[pairs["v"] < reach[pairs["i"]] + self._radii[pairs["j"]]]
        beside = np.unique(pairs["i"][pairs["v"] < 2 * self._radii[pairs["j"]]])
        if len(beside):
            found = self._straight.locate(eyes[beside])
            eyes[beside[found.inside]] = self._inset(found[found.inside])
            rays[beside] = (targets[beside] - eyes[beside, None]).transpose(0, 2, 1)
        is_behind = np.sum(eyes[pairs["i"]] * self._normals[pairs["j"]], axis=1) > self._levels[pairs["j"]]
        pairs = np.sort(pairs[is_behind], order="i")
        for part in np.array_split(pairs, len(pairs) * targets.shape[1] // BATCH + 1) if len(pairs) else ():
            # A ray is a sum of those to the facet's corners. It meets the facet if no share is negative, and ends
            # beyond it if they add up to more than 1.
            cones = (self._corners[part["j"]] - eyes[part["i"], None]).transpose(0, 2, 1)
            shares = np.linalg.inv(cones) @ rays[part["i"]]
            is_met = (shares.min(axis=1) > -GRAZED) & (shares.sum(axis=1) > 1 - GRAZED)
            own, starts = np.unique(part["i"], return_index=True)
            hidden[own] |= np.logical_or.reduceat(is_met, starts)
        return hidden

    def _inset(self, found: Location) -> Array:
        mesh = self._straight.mesh
        middle = mesh.refdom.p.mean(axis=1, keepdims=True)
        return map_points(mesh, found.cells, found.reference + INSET * (middle - found.reference))[0]


def _corners(domain: Domain, facets: Array) -> tuple[Array, Array]:
    """The corners of each facet in their order around it, and the middle of its cell within the domain."""
    mesh = domain.mesh
    cells, reference = facet_corners(mesh, facets)
    d, _, count = reference.shape
    corners = map_points(mesh, np.repeat(cells, count), reference.reshape(d, -1))[0].reshape(-1, count, d)
    own = np.where(domain.holds(cells), cells, mesh.f2t[1, facets])
    return corners, mesh.doflocs[:, mesh.t[:, own]].mean(axis=1).T
