"""Refuse the meshes that cannot be solved on, by what is wrong with them."""

from collections import Counter
from typing import Any

import numpy as np

from .. import limits
from ..arrays import Array, point_text
from ..errors import InputError, quoted
from .cells import Mesh, map_points
from .groups import CORNERS, EDGES, SHAPES, corners_of, node_groups, shape_of

INWARD = 0.2  # a cell is probed this far from its corners towards its centre, since a sound corner may be flat
FLAT = 1e-13  # a Jacobian below this share of a cell's size is round-off


def repeats_a_node(rows: Array) -> Array:
    return np.any(np.diff(np.sort(rows, axis=1), axis=1) == 0, axis=1)


def unsupported(cells: str) -> InputError:
    return InputError(
        f"the mesh has cells that are not supported: {cells}. Mesh it again with intervals, triangles, "
        "quadrilaterals, tetrahedra or hexahedra, of the first or second order"
    )


def check_arrays(source: Any) -> None:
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
    limits.require_at_most(sum(map(len, blocks)), limits.MESH_CELLS, "cells")
    refused: Counter[str] = Counter()
    for block in blocks:
        if block.type not in SHAPES and block.type not in EDGES:
            refused[block.type] += len(block)
        elif shape_of(block) == "hexahedron" and (collapsed := repeats_a_node(corners_of(block)).sum()):
            refused["hexahedron collapsed to a wedge, pyramid or tetrahedron"] += collapsed
    if refused:
        raise unsupported(", ".join(f"{count} of the type {kind}" for kind, count in refused.items()))
    if {"tetra", "hexahedron"} <= set(map(shape_of, blocks)):
        raise InputError("the mesh mixes tetrahedra and hexahedra; mesh it again with one kind")


def check_cells(mesh: Mesh) -> None:
    probes = (1 - INWARD) * mesh.refdom.p + INWARD * mesh.refdom.p.mean(axis=1, keepdims=True)
    x, jacobian = map_points(
        mesh, np.repeat(np.arange(mesh.nelements), probes.shape[1]), np.tile(probes, mesh.nelements)
    )
    volumes = np.linalg.det(jacobian).reshape(mesh.nelements, -1)
    size = np.ptp(mesh.doflocs[:, mesh.t], axis=1).max(axis=0) ** mesh.dim()
    bad = np.flatnonzero((volumes * np.sign(volumes[:, :1])).min(axis=1) <= FLAT * size)
    if len(bad):
        place = point_text(x[bad[0] * probes.shape[1]])
        raise InputError(f"{len(bad)} cells are flat or tangled, the first near {place}; mesh the domain again")
