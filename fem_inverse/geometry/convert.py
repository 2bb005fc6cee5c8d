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
from .cells import FAMILIES, Mesh, with_midpoints
from .checks import check_arrays, check_blocks, check_cells, repeats_a_node
from .domain import Domain, Frame
from .groups import CORNERS, EDGES, HEX_ORDER, SHAPES, cell_groups, corners_of, facet_groups, node_groups, shape_of


class _Cells(NamedTuple):
    """Cells of one shape, and the number of the cell in the file that each comes from."""

    corners: Array
    origins: Array

    def joined(self, other: "_Cells") -> "_Cells":
        return _Cells(np.vstack([self.corners, other.corners]), np.r_[self.origins, other.origins])


def as_domain(mesh: Any) -> Domain:
    """A domain from a domain, a scikit-fem mesh or a meshio mesh."""
    if isinstance(mesh, Domain):
        return mesh
    if isinstance(mesh, skfem.Mesh):
        return _from_scikit_fem(mesh)
    if hasattr(mesh, "cells") and hasattr(mesh, "cell_sets"):
        return _from_meshio(mesh)
    raise InputError(f"the mesh must come from scikit-fem, meshio, `box` or `read_mesh`; it is a {type(mesh).__name__}")


def _from_scikit_fem(mesh: Mesh) -> Domain:
    if type(mesh) not in FAMILIES.get(mesh.refdom.__name__, ())[:2]:
        raise InputError(f"meshes of the type {type(mesh).__name__} are not supported")
    if len(np.unique(mesh.t)) != mesh.t.max() + 1 or mesh.doflocs.shape[1] != mesh.dofs.N:
        raise InputError("the mesh has nodes that no cell uses; call its remove_unused_nodes() first")
    check_cells(mesh)
    named = {name: np.asarray(facets) for name, facets in (mesh.boundaries or {}).items()}
    plural = dict(SHAPES.values())[mesh.refdom.__name__]
    regions = {name: np.unique(cells) for name, cells in (mesh.subdomains or {}).items()}
    domain = Domain(mesh, {}, Frame.standard(mesh.dim()), description=f"{mesh.nelements} {plural}", regions=regions)
    return _with_names(domain, named)


def _from_meshio(source: Any) -> Domain:
    d = max((block.dim for block in source.cells if len(block)), default=0)
    if d == 0:
        raise InputError("the mesh has no cells; it holds only points, or the file is cut off")
    check_arrays(source)
    blocks = [block for block in source.cells if block.dim == d and len(block)]
    check_blocks(blocks)
    used = np.flatnonzero(np.bincount(np.concatenate([np.ravel(block.data) for block in blocks]).astype(int)))
    space = np.zeros((len(source.points), 3))
    space[:, : source.points.shape[1]] = source.points
    frame = _frame(space[used], d)
    points = (space - frame.origin) @ frame.basis.T

    shape, rows, description, regions = _cells(source, blocks, points)
    vertices = np.flatnonzero(np.bincount(rows.ravel().astype(int)))
    number = np.full(len(points), -1)
    number[vertices] = np.arange(len(vertices))
    rows = number[rows[:, HEX_ORDER] if shape == "hexahedron" else rows]
    straight = FAMILIES[SHAPES[shape][0]][0](points[vertices].T.copy(), rows.T.copy())
    mesh = _curved(straight, blocks, points, number) if d > 1 else straight
    check_cells(mesh)
    description += "" if mesh is straight else ", curved"
    domain = Domain(mesh, {}, frame, description=description, notices=_doubts(source, mesh, number), regions=regions)
    return _with_names(domain, _named_facets(source, domain, number), source.field_data)


def _cells(source: Any, blocks: list[Any], points: Array) -> tuple[str, Array, str, dict[str, Array]]:
    """The one shape of the cells, their corners, what the file held in words, and the named groups of cells."""
    cells, first = {}, np.zeros(0, dtype=int)  # for each cell of the file, the first one with its corners
    shapes = list(dict.fromkeys(map(shape_of, blocks)))
    for shape in shapes:
        rows = np.vstack([corners_of(block) for block in blocks if shape_of(block) == shape])
        same = match_rows(rows, rows)  # Gmsh 2.2 repeats a cell for each group that holds it
        kept = np.flatnonzero(same == np.arange(len(rows)))
        cells[shape], first = _Cells(rows[kept], len(first) + kept), np.r_[first, len(first) + same]
    if "quad" in cells and repeats_a_node(cells["quad"].corners).any():
        cells = _uncollapsed(cells)
    description = " and ".join(f"{len(own.corners)} {SHAPES[shape][1]}" for shape, own in cells.items())
    if len(cells) > 1:
        halves = _Cells(_split(cells["quad"].corners, points), np.tile(cells["quad"].origins, 2))
        cells = {"triangle": cells["triangle"].joined(halves)}
        description += " (each cut into two triangles)"
    ((shape, (rows, origins)),) = cells.items()
    made = sparse.csr_array((np.ones(len(rows)), (origins, np.arange(len(rows)))), (len(first), len(rows)))
    groups = cell_groups(source, blocks[0].dim, shapes)
    return shape, rows, description, {name: np.unique(made[first[own]].indices) for name, own in groups.items()}


def _frame(points: Array, d: int) -> Frame:
    """The line or plane that the nodes lie in."""
    if not np.all(np.isfinite(points)):
        raise InputError("the mesh has nodes whose coordinates are not finite")
    if d == 3:
        return Frame.standard(3)
    extent = np.ptp(points, axis=0)
    varying = extent > 1e-9 * extent.max()
    if varying.sum() == d:
        return Frame(np.where(varying, 0, points[0]), np.eye(3)[varying])
    centre = points.mean(axis=0)
    _, spread, directions = np.linalg.svd((points - centre) * varying, full_matrices=False)
    if len(spread) > d and spread[d] > 1e-5 * spread[0]:
        kind = "a surface in space, not a plane region" if d == 2 else "a curve in space, not a straight line"
        raise InputError(
            f"the mesh is {kind}. If it bounds a body, mesh the body, and in Gmsh give that a physical group"
        )
    return Frame(centre, directions[:d] * varying)


def _uncollapsed(cells: dict[str, _Cells]) -> dict[str, _Cells]:
    """Decks may write a triangle as a quadrilateral that gives one corner twice."""
    quads, origins = cells["quad"]
    distinct = quads != np.roll(quads, 1, axis=1)
    collapsed = distinct.sum(axis=1) == 3
    triangles = _Cells(quads[distinct & collapsed[:, None]].reshape(-1, 3), origins[collapsed])
    found = {
        "triangle": cells["triangle"].joined(triangles) if "triangle" in cells else triangles,
        "quad": _Cells(quads[~collapsed], origins[~collapsed]),
    }
    return {shape: own for shape, own in found.items() if len(own.corners)}


def _split(quads: Array, points: Array) -> Array:
    """Two triangles for each quadrilateral, cut through its widest corner so that both lie inside it."""
    corners = points[quads]
    ahead, behind = np.roll(corners, -1, axis=1) - corners, np.roll(corners, 1, axis=1) - corners
    turn = ahead[..., 0] * behind[..., 1] - ahead[..., 1] * behind[..., 0]
    angle = np.arctan2(turn * np.sign(turn.sum(axis=1, keepdims=True)), np.sum(ahead * behind, axis=2)) % (2 * np.pi)
    quads = np.where(angle.argmax(axis=1)[:, None] % 2 == 1, np.roll(quads, 1, axis=1), quads)
    return np.vstack([quads[:, [0, 1, 2]], quads[:, [0, 2, 3]]])


def _curved(straight: Mesh, blocks: list[Any], points: Array, number: Array) -> Mesh:
    """Bend a straight mesh through the second-order nodes, if any of them is off its edge's midpoint."""
    blocks = [block for block in blocks if block.type in EDGES]
    if not blocks:
        return straight
    ends = np.vstack([block.data[:, EDGES[block.type]].reshape(-1, 2) for block in blocks])
    extra = [block.data[:, CORNERS[shape_of(block)] :] for block in blocks]
    middles = np.concatenate([nodes[:, : len(EDGES[b.type])].ravel() for b, nodes in zip(blocks, extra, strict=True)])
    bulge = points[middles] - points[ends].mean(axis=1)
    bent = np.linalg.norm(bulge, axis=1) > 1e-9 * np.linalg.norm(points[ends[:, 0]] - points[ends[:, 1]], axis=1)
    if not bent.any():
        return straight
    mesh = with_midpoints(straight)
    edges, first = (mesh.edges if mesh.dim() == 3 else mesh.facets).T, mesh.refdom.nnodes
    shift = np.zeros_like(mesh.doflocs)
    shift[:, straight.nvertices + match_rows(number[ends[bent]], edges)] = bulge[bent].T
    # Nodes inside faces and cells follow the edges, as in a serendipity cell, unless the file gives them.
    nodes, places = mesh.dofs.element_dofs, mesh.elem.doflocs
    last = first + len(EDGES[blocks[0].type]) if first > mesh.dim() + 1 else len(nodes)
    for i in range(last, len(nodes)):
        along = np.where(
            places[first:last] == 0.5, 4 * places[i] * (1 - places[i]), 1 - abs(places[first:last] - places[i])
        )
        shift[:, nodes[i]] = np.einsum("e,dec->dc", along.prod(axis=1), shift[:, nodes[first:last]])
    doflocs = mesh.doflocs + shift
    if last < len(nodes) and all(block.type in ("quad9", "hexahedron27") for block in blocks):
        given = points[np.concatenate([rows[:, last - first :].ravel() for rows in extra])]
        inner = np.unique(nodes[last:])
        doflocs[:, inner] = given[KDTree(given).query(doflocs[:, inner].T)[1]].T
    mesh.doflocs = doflocs
    return mesh


def _doubts(source: Any, mesh: Mesh, number: Array) -> tuple[Notice, ...]:
    notices = []
    lower = [block for block in source.cells if 0 < block.dim < mesh.dim() and shape_of(block) in CORNERS]
    loose = sum(int(np.any(number[corners_of(block)] < 0, axis=1).sum()) for block in lower)
    if loose:
        message = f"{loose} cells of lower dimension are not attached to the {mesh.dim()}-d cells and take no part"
        notices.append(Notice("ignored-cells", message))
    outer = mesh.doflocs[:, mesh.boundary_nodes()].T
    twins = len(KDTree(outer).query_pairs(1e-10 * np.ptp(outer, axis=0).max()))
    if twins:
        message = f"{twins} pairs of mesh nodes coincide, and nothing flows across the seam between them; merge them"
        notices.append(Notice("mesh-seam", message + " unless the crack is meant"))
    return tuple(notices)


def _named_facets(source: Any, domain: Domain, number: Array) -> dict[str, Array]:
    facets = domain.mesh.facets.T
    named = {}
    for name, nodes in node_groups(source).items():
        outer = domain.outer_facets
        named[name] = outer[np.isin(facets[outer], number[nodes]).all(axis=1)]
    for name, parts in facet_groups(source, domain.dimension).items():
        rows = number[np.vstack([facets[:0], *(part for part in parts if part.shape[1] == facets.shape[1])])]
        near = np.flatnonzero(np.isin(facets[:, 0], rows))
        index = match_rows(rows, facets[near]) if len(near) else near
        named[name] = np.unique(near[index[index >= 0]])
    return named


def _with_names(domain: Domain, named: dict[str, Array], physical: Container[str] = ()) -> Domain:
    """`physical` has the names that Gmsh declared."""
    boundaries, unusable = {}, {}
    for name, facets in named.items():
        inner = np.count_nonzero(domain.mesh.f2t[1, facets] >= 0)
        if inner:
            unusable[name] = f"is not on the boundary: {inner} of its {len(facets)} facets lie inside the domain"
        elif len(facets):
            boundaries[name] = facets
        else:
            cause = " (in a Gmsh 2.2 file, Mesh.SaveAll erases the groups)" if name in physical else ""
            unusable[name] = f"holds no whole boundary facet{cause}"
    return replace(domain, boundaries=boundaries, unusable=unusable)
