"""Make a domain from meshio's arrays or from a scikit-fem mesh, without losing a cell or a name."""

from collections.abc import Container
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import skfem
from scipy import sparse
from scipy.spatial import KDTree

from ..arrays import Array, match_rows
from ..errors import InputError, Notice
from .cells import FAMILIES, Mesh
from .checks import check_arrays, check_blocks, check_cells, repeats_a_node
from .curved import curved
from .domain import Domain, Frame
from .groups import CORNERS, HEX_ORDER, SHAPES, cell_groups, corners_of, facet_groups, node_groups, shape_of


class _Cells(NamedTuple):
    """Cells of one shape, and the number of the cell in the file that each comes from."""

    corners: Array
    origins: Array

    def joined(self, other: "_Cells") -> "_Cells":
        return _Cells(np.vstack([self.corners, other.corners]), np.r_[self.origins, other.origins])


def as_domain(mesh: Any) -> Domain:
    """Convert a scikit-fem mesh or a meshio mesh to a domain. A domain is returned as it is."""
    if isinstance(mesh, Domain):
        return mesh
    if isinstance(mesh, skfem.Mesh):
        return _from_scikit_fem(mesh)
    if hasattr(mesh, "cells") and hasattr(mesh, "cell_sets"):
        return _from_meshio(mesh)
    raise InputError(f"the mesh must come from scikit-fem, meshio, `box` or `read_mesh`; it is a {type(mesh).__name__}")


def _from_scikit_fem(mesh: Mesh) -> Domain:
    """Check a scikit-fem mesh, and make a domain with the names of its boundaries and subdomains."""
    supported_types = FAMILIES.get(mesh.refdom.__name__, ())[:2]
    if type(mesh) not in supported_types:
        raise InputError(f"meshes of the type {type(mesh).__name__} are not supported")
    if len(np.unique(mesh.t)) != mesh.t.max() + 1 or mesh.doflocs.shape[1] != mesh.dofs.N:
        raise InputError("the mesh has nodes that no cell uses; call its remove_unused_nodes() first")
    check_cells(mesh)
    named_facets = {name: np.asarray(facets) for name, facets in (mesh.boundaries or {}).items()}
    plural = dict(SHAPES.values())[mesh.refdom.__name__]
    regions = {name: np.unique(cells) for name, cells in (mesh.subdomains or {}).items()}
    domain = Domain(mesh, {}, Frame.standard(mesh.dim()), description=f"{mesh.nelements} {plural}", regions=regions)
    return _with_boundaries(domain, named_facets)


def _from_meshio(source: Any) -> Domain:
    """Check a meshio mesh, and make a domain of its cells of the highest dimension."""
    d = max((block.dim for block in source.cells if len(block)), default=0)
    if d == 0:
        raise InputError("the mesh has no cells; it holds only points, or the file is cut off")
    check_arrays(source)
    blocks = [block for block in source.cells if block.dim == d and len(block)]
    check_blocks(blocks)

    used_points = _distinct_nodes(np.concatenate([np.ravel(block.data) for block in blocks]))
    points_in_space = np.zeros((len(source.points), 3))
    points_in_space[:, : source.points.shape[1]] = source.points
    frame = _affine_hull(points_in_space[used_points], d)
    points = (points_in_space - frame.origin) @ frame.basis.T

    shape, corners, description, regions = _cells_of_one_shape(source, blocks, points)
    vertices = _distinct_nodes(corners)
    vertex_of_point = np.full(len(points), -1)
    vertex_of_point[vertices] = np.arange(len(vertices))
    if shape == "hexahedron":
        corners = corners[:, HEX_ORDER]
    reference_cell, _ = SHAPES[shape]
    straight_type, _, _ = FAMILIES[reference_cell]
    straight = straight_type(points[vertices].T.copy(), vertex_of_point[corners].T.copy())
    mesh = curved(straight, blocks, points, vertex_of_point) if d > 1 else straight
    check_cells(mesh)
    if mesh is not straight:
        description += ", curved"

    notices = _connectivity_notices(source, mesh, vertex_of_point)
    domain = Domain(mesh, {}, frame, description=description, notices=notices, regions=regions)
    return _with_boundaries(domain, _named_facets(source, domain, vertex_of_point), source.field_data)


def _distinct_nodes(nodes: Array) -> Array:
    """Return the node numbers that occur, in rising order."""
    return np.flatnonzero(np.bincount(nodes.ravel().astype(int)))


def _cells_of_one_shape(source: Any, blocks: list[Any], points: Array) -> tuple[str, Array, str, dict[str, Array]]:
    """Drop repeated cells, and cut the quadrilaterals of a mixed mesh into triangles.

    Return the one shape that is left, the corners of the cells, a description of what the file held, and the regions.
    """
    cells = {}
    representatives = np.zeros(0, dtype=int)  # for each cell of the file, the one that is kept with the same corners
    shapes = list(dict.fromkeys(map(shape_of, blocks)))
    for shape in shapes:
        corners = np.vstack([corners_of(block) for block in blocks if shape_of(block) == shape])
        matches = match_rows(corners, corners)  # Gmsh 2.2 repeats a cell for each group that holds it
        kept = np.flatnonzero(matches == np.arange(len(corners)))
        offset = len(representatives)
        cells[shape] = _Cells(corners[kept], offset + kept)
        representatives = np.r_[representatives, offset + matches]
    if "quad" in cells and repeats_a_node(cells["quad"].corners).any():
        cells = _collapsed_quads_as_triangles(cells)

    description = " and ".join(f"{len(part.corners)} {SHAPES[shape][1]}" for shape, part in cells.items())
    if len(cells) > 1:
        halves = _Cells(_split_quads(cells["quad"].corners, points), np.tile(cells["quad"].origins, 2))
        cells = {"triangle": cells["triangle"].joined(halves)}
        description += " (each cut into two triangles)"
    (shape,) = cells
    corners, origins = cells[shape]

    # A row for each cell of the file marks the cells that were made from it.
    count = len(corners)
    incidence = sparse.csr_array((np.ones(count), (origins, np.arange(count))), (len(representatives), count))
    groups = cell_groups(source, blocks[0].dim, shapes)
    regions = {name: np.unique(incidence[representatives[members]].indices) for name, members in groups.items()}
    return shape, corners, description, regions


def _affine_hull(points: Array, d: int) -> Frame:
    """Return the line, plane or space in which the nodes lie. If it is askew, its axes are their principal axes."""
    if not np.all(np.isfinite(points)):
        raise InputError("the mesh has nodes whose coordinates are not finite")
    if d == 3:
        return Frame.standard(3)
    extent = np.ptp(points, axis=0)
    is_varying = extent > 1e-9 * extent.max()
    if is_varying.sum() == d:
        return Frame(np.where(is_varying, 0, points[0]), np.eye(3)[is_varying])
    centre = points.mean(axis=0)
    _, singular_values, directions = np.linalg.svd((points - centre) * is_varying, full_matrices=False)
    if len(singular_values) > d and singular_values[d] > 1e-5 * singular_values[0]:
        kind = "a surface in space, not a plane region" if d == 2 else "a curve in space, not a straight line"
        raise InputError(
            f"the mesh is {kind}. If it bounds a body, mesh the body, and in Gmsh give that a physical group"
        )
    return Frame(centre, directions[:d] * is_varying)


def _collapsed_quads_as_triangles(cells: dict[str, _Cells]) -> dict[str, _Cells]:
    """Turn each quadrilateral that gives one corner twice into a triangle. Decks may write triangles in this way."""
    quads, origins = cells["quad"]
    is_distinct = quads != np.roll(quads, 1, axis=1)
    is_collapsed = is_distinct.sum(axis=1) == 3
    triangles = _Cells(quads[is_distinct & is_collapsed[:, None]].reshape(-1, 3), origins[is_collapsed])
    if "triangle" in cells:
        triangles = cells["triangle"].joined(triangles)
    by_shape = {"triangle": triangles, "quad": _Cells(quads[~is_collapsed], origins[~is_collapsed])}
    return {shape: part for shape, part in by_shape.items() if len(part.corners)}


def _split_quads(quads: Array, points: Array) -> Array:
    """Cut each quadrilateral into two triangles through its widest corner, so that both lie inside it."""
    corners = points[quads]
    to_next = np.roll(corners, -1, axis=1) - corners
    to_previous = np.roll(corners, 1, axis=1) - corners
    cross = to_next[..., 0] * to_previous[..., 1] - to_next[..., 1] * to_previous[..., 0]
    dot = np.sum(to_next * to_previous, axis=2)
    orientation = np.sign(cross.sum(axis=1, keepdims=True))
    interior_angles = np.arctan2(cross * orientation, dot) % (2 * np.pi)
    widest_is_odd = interior_angles.argmax(axis=1)[:, None] % 2 == 1
    quads = np.where(widest_is_odd, np.roll(quads, 1, axis=1), quads)
    return np.vstack([quads[:, [0, 1, 2]], quads[:, [0, 2, 3]]])


def _connectivity_notices(source: Any, mesh: Mesh, vertex_of_point: Array) -> tuple[Notice, ...]:
    """Warn of cells of lower dimension that are not attached to the mesh, and of boundary nodes that coincide."""
    notices = []
    detached = 0
    for block in source.cells:
        if 0 < block.dim < mesh.dim() and shape_of(block) in CORNERS:
            is_detached = np.any(vertex_of_point[corners_of(block)] < 0, axis=1)
            detached += int(is_detached.sum())
    if detached:
        message = f"{detached} cells of lower dimension are not attached to the {mesh.dim()}-d cells and take no part"
        notices.append(Notice("ignored-cells", message))
    boundary_points = mesh.doflocs[:, mesh.boundary_nodes()].T
    tolerance = 1e-10 * np.ptp(boundary_points, axis=0).max()
    coincident = len(KDTree(boundary_points).query_pairs(tolerance))
    if coincident:
        message = (
            f"{coincident} pairs of mesh nodes coincide, and nothing flows across the seam between them; merge them "
            "unless the crack is meant"
        )
        notices.append(Notice("mesh-seam", message))
    return tuple(notices)


def _named_facets(source: Any, domain: Domain, vertex_of_point: Array) -> dict[str, Array]:
    """Return the facets of each group of the file. A group of nodes names the boundary facets that it holds whole."""
    facets = domain.mesh.facets.T
    named_facets = {}
    for name, nodes in node_groups(source).items():
        outer = domain.outer_facets
        named_facets[name] = outer[np.isin(facets[outer], vertex_of_point[nodes]).all(axis=1)]
    for name, parts in facet_groups(source, domain.dimension).items():
        of_right_shape = [part for part in parts if part.shape[1] == facets.shape[1]]
        rows = vertex_of_point[np.vstack([facets[:0], *of_right_shape])]
        candidates = np.flatnonzero(np.isin(facets[:, 0], rows))
        matches = match_rows(rows, facets[candidates]) if len(candidates) else candidates
        named_facets[name] = np.unique(candidates[matches[matches >= 0]])
    return named_facets


def _with_boundaries(domain: Domain, named_facets: dict[str, Array], physical_names: Container[str] = ()) -> Domain:
    """Return the domain with each group of facets as a boundary, or with the reason why it is none.

    `physical_names` are the names that Gmsh declared.
    """
    boundaries = {}
    unusable = {}
    for name, facets in named_facets.items():
        interior = np.count_nonzero(domain.mesh.f2t[1, facets] >= 0)
        if interior:
            unusable[name] = f"is not on the boundary: {interior} of its {len(facets)} facets lie inside the domain"
        elif len(facets):
            boundaries[name] = facets
        else:
            cause = " (in a Gmsh 2.2 file, Mesh.SaveAll erases the groups)" if name in physical_names else ""
            unusable[name] = f"holds no whole boundary facet{cause}"
    return replace(domain, boundaries=boundaries, unusable=unusable)
