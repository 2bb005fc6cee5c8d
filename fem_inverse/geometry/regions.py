"""Sets of cells: the facets between two of them, the pieces that hang together, and nodes parted along a cut."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..arrays import Array
from .cells import Mesh


class NamedParts(NamedTuple):
    """What has a name on a mesh: `regions` are cells, and the others facets."""

    boundaries: Mapping[str, Array]
    regions: Mapping[str, Array]
    contacts: Mapping[str, Array]


def surface_of(mesh: Mesh, cells: Array) -> Array:
    """The facets that only one of these cells has."""
    return np.flatnonzero(np.bincount(mesh.t2f[:, cells].ravel()) == 1)


def facets_between(mesh: Mesh, one: Array, other: Array) -> Array:
    """The facets that a cell of `one` shares with a cell of the `other`."""
    return np.intersect1d(mesh.t2f[:, one], mesh.t2f[:, other])


def pieces(mesh: Mesh, cells: Array, cuts: Array) -> Array:
    """A number for each of the `cells`, the same for those that are joined through facets other than the `cuts`."""
    first, second = _joined(mesh, cells, cuts)
    return _components(first, second, mesh.nelements)[cells]


def parted(mesh: Mesh, cell_nodes: Array, cuts: Array) -> tuple[Array, Array]:
    """Give each side of the `cuts` its own nodes. Returns the nodes of each cell, and the old number of each node.

    Where a cut ends inside the body, the cells are still joined around its tip, and the nodes there stay single.
    """
    count, width = cell_nodes.max() + 1, cell_nodes.shape[1]
    if not len(cuts):
        return cell_nodes, np.arange(count)
    one, other = cell_nodes[mesh.f2t[:, cuts]]
    is_cut = np.isin(cell_nodes, one[(one[:, :, None] == other[:, None, :]).any(axis=2)])
    # A slot is a node as one cell sees it. Two slots stay one node if their cells are joined by a facet that holds it.
    first, second = _joined(mesh, np.flatnonzero(is_cut.any(axis=1)), cuts)
    pair, i, j = np.nonzero(cell_nodes[first][:, :, None] == cell_nodes[second][:, None, :])
    sides = _components(first[pair] * width + i, second[pair] * width + j, cell_nodes.size)[is_cut.ravel()]
    _, example, side = np.unique(sides, return_index=True, return_inverse=True)
    old = cell_nodes[is_cut][example]
    is_new = np.ones(len(old), dtype=bool)
    is_new[np.unique(old, return_index=True)[1]] = False
    renumbered = cell_nodes.copy()
    renumbered[is_cut] = np.where(is_new, count + np.cumsum(is_new) - 1, old)[side]
    return renumbered, np.r_[np.arange(count), old[is_new]]


def _joined(mesh: Mesh, cells: Array, cuts: Array) -> Array:
    """The pairs of these cells that share a facet which is no cut, a pair to a column."""
    is_open = np.asarray(np.isin(mesh.f2t, cells).all(axis=0))
    is_open[cuts] = False
    return mesh.f2t[:, is_open].astype(np.int64)


def _components(first: Array, second: Array, count: int) -> Array:
    graph = sparse.csr_array((np.ones(len(first)), (first, second)), (count, count))
    return sparse.csgraph.connected_components(graph, directed=False)[1]
