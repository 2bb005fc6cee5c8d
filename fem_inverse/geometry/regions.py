"""Sets of cells: the facets between two sets, their connected components, and the duplication of nodes along a cut."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..arrays import Array
from .cells import Mesh


class NamedParts(NamedTuple):
    """The named parts of a mesh. `regions` hold cells; `boundaries` and `contacts` hold facets."""

    boundaries: Mapping[str, Array]
    regions: Mapping[str, Array]
    contacts: Mapping[str, Array]


def surface_of(mesh: Mesh, cells: Array) -> Array:
    """Return the boundary of a set of cells: the facets that belong to exactly one of them."""
    return np.flatnonzero(np.bincount(mesh.t2f[:, cells].ravel()) == 1)


def facets_between(mesh: Mesh, one: Array, other: Array) -> Array:
    """Return the facets that a cell of `one` shares with a cell of `other`."""
    return np.intersect1d(mesh.t2f[:, one], mesh.t2f[:, other])


def pieces(mesh: Mesh, cells: Array, cuts: Array) -> Array:
    """Label each of the `cells` with its connected component. Cells are joined through all facets but the `cuts`."""
    first, second = _adjacent_cells(mesh, cells, cuts)
    return _connected_components(first, second, mesh.nelements)[cells]


def parted(mesh: Mesh, cell_nodes: Array, cuts: Array) -> tuple[Array, Array]:
    """Duplicate the nodes on the facets `cuts`, so that a function may jump across them.

    Return the nodes of each cell, and the original number of each node. Where a cut ends inside the body, the cells
    are still joined around its tip, and the nodes at the tip stay single.
    """
    node_count = cell_nodes.max() + 1
    nodes_per_cell = cell_nodes.shape[1]
    if not len(cuts):
        return cell_nodes, np.arange(node_count)
    left_nodes, right_nodes = cell_nodes[mesh.f2t[:, cuts]]
    is_shared = (left_nodes[:, :, None] == right_nodes[:, None, :]).any(axis=2)
    is_on_cut = np.isin(cell_nodes, left_nodes[is_shared])

    # A slot is an entry of `cell_nodes`, which is a node as one cell sees it. Two slots stay one node if their cells
    # are joined by a facet that holds the node and is no cut.
    first, second = _adjacent_cells(mesh, np.flatnonzero(is_on_cut.any(axis=1)), cuts)
    pair, i, j = np.nonzero(cell_nodes[first][:, :, None] == cell_nodes[second][:, None, :])
    first_slots = first[pair] * nodes_per_cell + i
    second_slots = second[pair] * nodes_per_cell + j
    components = _connected_components(first_slots, second_slots, cell_nodes.size)[is_on_cut.ravel()]

    # Each component is one copy of a node. The first copy keeps the node's number, and the others are appended.
    _, representatives, copy_of_slot = np.unique(components, return_index=True, return_inverse=True)
    originals = cell_nodes[is_on_cut][representatives]
    _, first_copies = np.unique(originals, return_index=True)
    is_new = np.ones(len(originals), dtype=bool)
    is_new[first_copies] = False
    copy_numbers = np.where(is_new, node_count + np.cumsum(is_new) - 1, originals)
    renumbered = cell_nodes.copy()
    renumbered[is_on_cut] = copy_numbers[copy_of_slot]
    return renumbered, np.r_[np.arange(node_count), originals[is_new]]


def _adjacent_cells(mesh: Mesh, cells: Array, cuts: Array) -> Array:
    """Return the pairs of these cells that share a facet which is no cut, one pair to a column."""
    is_joining = np.asarray(np.isin(mesh.f2t, cells).all(axis=0))
    is_joining[cuts] = False
    return mesh.f2t[:, is_joining].astype(np.int64)


def _connected_components(first: Array, second: Array, count: int) -> Array:
    """Label the `count` vertices of the graph whose edges join `first` to `second`."""
    graph = sparse.csr_array((np.ones(len(first)), (first, second)), (count, count))
    _, labels = sparse.csgraph.connected_components(graph, directed=False)
    return labels
