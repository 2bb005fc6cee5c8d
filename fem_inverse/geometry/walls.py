"""Visibility inside the body: a line of sight must not cross a slit, a hole or a re-entrant corner.

The test is the intersection of a ray with a facet. Write the ray from an eye e to a target x as a combination of the
rays to the facet's corners c_i, so that x - e = sum_i w_i (c_i - e). The ray meets the facet if no w_i is negative,
and ends beyond it if sum_i w_i > 1.
"""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from ..arrays import Array, sample_indices
from .cells import facet_corners, map_points, straightened
from .domain import Domain
from .locate import Location
from .regions import surface_of

# A facet lies on the convex hull, and hides nothing, if the body reaches beyond its plane by no more than this
# fraction of the body's size.
HULL_TOLERANCE = 1e-6
HULL_SAMPLES = 1_000  # the vertices by which that is judged; a dent that none of them shows is too shallow to matter
INSET = 1e-3  # an eye is moved this fraction of the way to the centre of its cell, to be on one side of a wall
GRAZING_TOLERANCE = 1e-6  # a ray that misses a facet by no more than this, in barycentric coordinates, meets it
BATCH_SIZE = 200_000  # the number of pairs of a facet and a target that are held in memory at once
QUAD_TRIANGLES = [[0, 1, 2], [0, 2, 3]]  # the two halves of a quadrilateral facet


class Walls:
    """The facets through which a straight line can re-enter the body, or the cells that the domain is restricted to.

    Curved cells count as straight. The plane of a facet is normal . x = offset, with the outward normal.
    """

    def __init__(self, domain: Domain) -> None:
        """Collect the boundary facets, as simplices, that do not lie on the convex hull."""
        mesh = straightened(domain.mesh)
        d = domain.dimension
        self._straight = domain if mesh is domain.mesh else replace(domain, mesh=mesh)
        facets = domain.outer_facets if domain.only is None else surface_of(domain.mesh, domain.only)
        corners, cell_centres = _corners_and_cell_centres(domain, facets)
        if corners.shape[1] > d:
            corners = corners[:, QUAD_TRIANGLES].reshape(-1, d, d)
            cell_centres = np.repeat(cell_centres, len(QUAD_TRIANGLES), axis=0)

        # A facet and the centre of its cell form a simplex. The last column of the inverse of its edges is the
        # gradient of the centre's barycentric coordinate, which is normal to the facet and points inward.
        edges = np.concatenate([corners[:, 1:], cell_centres[:, None]], axis=1) - corners[:, :1]
        inward = np.linalg.inv(edges)[:, :, -1]
        normals = -inward / np.linalg.norm(inward, axis=1, keepdims=True)
        offsets = np.sum(normals * corners[:, 0], axis=1)

        # The support function of the body says how far it reaches in the direction of each normal.
        vertices = corners.reshape(-1, d)
        samples = vertices[sample_indices(len(vertices), HULL_SAMPLES)].T
        batches = np.array_split(normals, len(normals) * HULL_SAMPLES // BATCH_SIZE + 1)
        support = np.concatenate([(batch @ samples).max(axis=1) for batch in batches])
        is_wall = support > offsets + HULL_TOLERANCE * domain.size

        self._corners = corners[is_wall]
        self._normals = normals[is_wall]
        self._offsets = offsets[is_wall]
        self._centres = self._corners.mean(axis=1)
        self._radii = np.linalg.norm(self._corners - self._centres[:, None], axis=2).max(axis=1, initial=0)
        self._tree = KDTree(self._centres)

    def project_inside(self, points: Array) -> tuple[Array, Array]:
        """Project points to just inside the whole mesh.

        Return the projections, and whether each is in the cells to which the domain is restricted.
        """
        location = self._straight.locate_anywhere(points)
        return self._inset(location), self._straight.holds(location.cells)

    def hide(self, eyes: Array, targets: Array) -> Array:
        """Return whether a wall stands between each of the eyes (n, d) and each of that eye's targets (n, k, d)."""
        is_hidden = np.zeros(targets.shape[:2], dtype=bool)
        if not len(self._centres) or not len(eyes):
            return is_hidden
        eyes = eyes.copy()
        rays = (targets - eyes[:, None]).transpose(0, 2, 1)

        # Pair each eye "i" with the walls "j" that its longest ray can reach. "v" is the distance to a wall's centre.
        longest_ray = np.sqrt(np.einsum("ndk,ndk->nk", rays, rays).max(axis=1))
        search_radius = longest_ray.max() + self._radii.max()
        pairs = KDTree(eyes).sparse_distance_matrix(self._tree, search_radius, output_type="ndarray")
        pairs = pairs[pairs["v"] < longest_ray[pairs["i"]] + self._radii[pairs["j"]]]

        near_wall = np.unique(pairs["i"][pairs["v"] < 2 * self._radii[pairs["j"]]])
        if len(near_wall):
            location = self._straight.locate(eyes[near_wall])
            eyes[near_wall[location.inside]] = self._inset(location[location.inside])
            rays[near_wall] = (targets[near_wall] - eyes[near_wall, None]).transpose(0, 2, 1)

        # A ray can re-enter the body only through a wall whose outer side faces the eye.
        faces_eye = np.sum(eyes[pairs["i"]] * self._normals[pairs["j"]], axis=1) > self._offsets[pairs["j"]]
        pairs = np.sort(pairs[faces_eye], order="i")
        if not len(pairs):
            return is_hidden
        for batch in np.array_split(pairs, len(pairs) * targets.shape[1] // BATCH_SIZE + 1):
            corner_rays = (self._corners[batch["j"]] - eyes[batch["i"], None]).transpose(0, 2, 1)
            weights = np.linalg.inv(corner_rays) @ rays[batch["i"]]
            meets_wall = weights.min(axis=1) > -GRAZING_TOLERANCE
            ends_beyond = weights.sum(axis=1) > 1 - GRAZING_TOLERANCE
            batch_eyes, first_pairs = np.unique(batch["i"], return_index=True)
            is_hidden[batch_eyes] |= np.logical_or.reduceat(meets_wall & ends_beyond, first_pairs)
        return is_hidden

    def _inset(self, location: Location) -> Array:
        """Return the located points, each moved slightly towards the centre of its cell."""
        mesh = self._straight.mesh
        centre = mesh.refdom.p.mean(axis=1, keepdims=True)
        points, _ = map_points(mesh, location.cells, location.reference + INSET * (centre - location.reference))
        return points


def _corners_and_cell_centres(domain: Domain, facets: Array) -> tuple[Array, Array]:
    """Return the corners of each facet in their order around it, and the centre of its cell within the domain."""
    mesh = domain.mesh
    cells, reference = facet_corners(mesh, facets)
    d, _, corner_count = reference.shape
    corners, _ = map_points(mesh, np.repeat(cells, corner_count), reference.reshape(d, -1))
    inner_cells = np.where(domain.holds(cells), cells, mesh.f2t[1, facets])
    cell_centres = mesh.doflocs[:, mesh.t[:, inner_cells]].mean(axis=1).T
    return corners.reshape(-1, corner_count, d), cell_centres
