"""Curve a straight mesh so that it passes through the second-order nodes of a file.

Each edge's node is displaced from the midpoint of the edge. A node inside a face or a cell follows the edges as it
does in a serendipity element: its displacement is sum_e N_e(xi) d_e, where d_e is the displacement of the node on the
edge e, and N_e is that node's serendipity shape function.
"""

from typing import Any

import numpy as np
from scipy.spatial import KDTree

from ..arrays import Array, match_rows
from .cells import Mesh, as_second_order
from .groups import CORNERS, EDGES, shape_of


def curved(straight: Mesh, blocks: list[Any], points: Array, vertex_of_point: Array) -> Mesh:
    """Return the mesh through the second-order nodes of `blocks`, or `straight` if each is at its edge's midpoint.

    `vertex_of_point` gives the vertex of `straight` that each of the file's `points` has become.
    """
    blocks = [block for block in blocks if block.type in EDGES]
    if not blocks:
        return straight
    edge_ends = np.vstack([block.data[:, EDGES[block.type]].reshape(-1, 2) for block in blocks])
    edge_nodes = np.concatenate([_nodes_after_corners(block)[:, : len(EDGES[block.type])].ravel() for block in blocks])
    edge_displacement = points[edge_nodes] - points[edge_ends].mean(axis=1)
    edge_lengths = np.linalg.norm(points[edge_ends[:, 0]] - points[edge_ends[:, 1]], axis=1)
    is_displaced = np.linalg.norm(edge_displacement, axis=1) > 1e-9 * edge_lengths
    if not is_displaced.any():
        return straight

    mesh = as_second_order(straight)
    mesh_edges = (mesh.edges if mesh.dim() == 3 else mesh.facets).T
    curved_edges = match_rows(vertex_of_point[edge_ends[is_displaced]], mesh_edges)
    displacement = np.zeros_like(mesh.doflocs)
    displacement[:, straight.nvertices + curved_edges] = edge_displacement[is_displaced].T

    # An element lists its corners, then a node on each edge, then any nodes inside its faces and inside itself.
    nodes = mesh.dofs.element_dofs
    reference = mesh.elem.doflocs
    corner_count = mesh.refdom.nnodes
    has_inner_nodes = corner_count > mesh.dim() + 1  # a simplex has none
    first_inner = corner_count + len(EDGES[blocks[0].type]) if has_inner_nodes else len(nodes)
    on_edges = slice(corner_count, first_inner)
    for i in range(first_inner, len(nodes)):
        weights = _serendipity_edge_functions(reference[on_edges], reference[i])
        displacement[:, nodes[i]] = np.einsum("e,dec->dc", weights, displacement[:, nodes[on_edges]])
    doflocs = mesh.doflocs + displacement

    # If the file has inner nodes too, each of the mesh's moves to the nearest of the file's.
    if first_inner < len(nodes) and all(block.type in ("quad9", "hexahedron27") for block in blocks):
        edge_count = first_inner - corner_count
        file_nodes = np.concatenate([_nodes_after_corners(block)[:, edge_count:].ravel() for block in blocks])
        file_points = points[file_nodes]
        inner_nodes = np.unique(nodes[first_inner:])
        _, nearest = KDTree(file_points).query(doflocs[:, inner_nodes].T)
        doflocs[:, inner_nodes] = file_points[nearest].T
    mesh.doflocs = doflocs
    return mesh


def _nodes_after_corners(block: Any) -> Array:
    return block.data[:, CORNERS[shape_of(block)] :]


def _serendipity_edge_functions(midpoints: Array, xi: Array) -> Array:
    """Evaluate, at the reference point `xi`, the serendipity shape function of each of the edges' `midpoints`."""
    along_edge = 4 * xi * (1 - xi)
    across_edge = 1 - abs(midpoints - xi)
    return np.where(midpoints == 0.5, along_edge, across_edge).prod(axis=1)
