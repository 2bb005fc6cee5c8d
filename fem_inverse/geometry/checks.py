"""Refuse a mesh on which the equation cannot be solved, and say what is wrong with it."""

from collections import Counter
from typing import Any

import numpy as np

from .. import limits
from ..arrays import Array, point_text
from ..errors import InputError, quoted
from .cells import Mesh, map_points
from .groups import CORNERS, EDGES, SHAPES, corners_of, node_groups, shape_of

# The Jacobian is probed at this fraction of the way from each corner to the centre, since a sound corner may be flat.
PROBE_INSET = 0.2
MIN_DETERMINANT = 1e-13  # a Jacobian determinant below this fraction of (the cell's width)^d is round-off


def repeats_a_node(rows: Array) -> Array:
    return np.any(np.diff(np.sort(rows, axis=1), axis=1) == 0, axis=1)


def unsupported(cells: str) -> InputError:
    """Return the error for cells of an unsupported type, which `cells` describes."""
    return InputError(
        f"the mesh has cells that are not supported: {cells}. Mesh it again with intervals, triangles, "
        "quadrilaterals, tetrahedra or hexahedra, of the first or second order"
    )


def check_arrays(source: Any) -> None:
    """Refuse a meshio mesh whose points, cells and sets do not fit together."""
    if np.ndim(source.points) != 2 or not 1 <= source.points.shape[1] <= 3:
        raise InputError("the nodes do not have one to three coordinates each; the file is cut off or damaged")
    for block in source.cells:
        if len(block) and (block.type in CORNERS or block.type in EDGES):
            nodes = int(block.type.removeprefix(shape_of(block)) or CORNERS[block.type])
            if block.dim and np.shape(block.data)[1:] != (nodes,):
                raise InputError(f"cells of the type {block.type} need {nodes} nodes; the file is cut off or damaged")
            if not 0 <= np.min(block.data) <= np.max(block.data) < len(source.points):
                raise InputError("cells refer to nodes that the file does not hold; it is cut off or damaged")
    for name, members in node_groups(source).items():
        if np.any((members < 0) | (members >= len(source.points))):
            raise InputError(f"the set {quoted(name)} lists nodes that the file does not hold; it is damaged")


def check_blocks(blocks: list[Any]) -> None:
    """Refuse too many cells, cells of an unsupported type, and a mixture of tetrahedra and hexahedra."""
    limits.require_at_most(sum(map(len, blocks)), limits.MESH_CELLS, "cells")
    refused: Counter[str] = Counter()
    for block in blocks:
        if block.type not in SHAPES and block.type not in EDGES:
            refused[block.type] += len(block)
        elif shape_of(block) == "hexahedron":
            collapsed = repeats_a_node(corners_of(block)).sum()
            if collapsed:
                refused["hexahedron collapsed to a wedge, pyramid or tetrahedron"] += collapsed
    if refused:
        raise unsupported(", ".join(f"{count} of the type {kind}" for kind, count in refused.items()))
    if {"tetra", "hexahedron"} <= set(map(shape_of, blocks)):
        raise InputError("the mesh mixes tetrahedra and hexahedra; mesh it again with one kind")


def check_cells(mesh: Mesh) -> None:
    """Refuse flat and tangled cells, in which the determinant of the Jacobian vanishes or changes its sign."""
    probes = (1 - PROBE_INSET) * mesh.refdom.p + PROBE_INSET * mesh.refdom.p.mean(axis=1, keepdims=True)
    probes_per_cell = probes.shape[1]
    cells = np.repeat(np.arange(mesh.nelements), probes_per_cell)
    x, jacobian = map_points(mesh, cells, np.tile(probes, mesh.nelements))
    determinants = np.linalg.det(jacobian).reshape(mesh.nelements, -1)
    oriented = determinants * np.sign(determinants[:, :1])
    scale = np.ptp(mesh.doflocs[:, mesh.t], axis=1).max(axis=0) ** mesh.dim()
    invalid = np.flatnonzero(oriented.min(axis=1) <= MIN_DETERMINANT * scale)
    if len(invalid):
        place = point_text(x[invalid[0] * probes_per_cell])
        raise InputError(f"{len(invalid)} cells are flat or tangled, the first near {place}; mesh the domain again")
