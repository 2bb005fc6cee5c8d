"""Gather the named groups of a meshio mesh from the many places where formats keep them."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from skfem.refdom import RefHex, RefQuad, RefTet, RefTri

from ..arrays import Array

HEX_ORDER = [0, 4, 3, 1, 7, 5, 2, 6]  # scikit-fem's corners among meshio's
CORNERS = {"vertex": 1, "line": 2, "triangle": 3, "quad": 4, "tetra": 4, "hexahedron": 8}
SHAPES = {
    "line": ("RefLine", "intervals"),
    "triangle": ("RefTri", "triangles"),
    "quad": ("RefQuad", "quadrilaterals"),
    "tetra": ("RefTet", "tetrahedra"),
    "hexahedron": ("RefHex", "hexahedra"),
}
_SQUARE = [(0, 1), (1, 2), (2, 3), (3, 0)]
_CUBE = [*_SQUARE, (4, 5), (5, 6), (6, 7), (7, 4), (0, 4), (1, 5), (2, 6), (3, 7)]
# The edges whose midpoints follow the corners, in meshio's order.
EDGES = {
    "line3": [(0, 1)],
    "triangle6": [(0, 1), (1, 2), (2, 0)],
    "quad8": _SQUARE,
    "quad9": _SQUARE,
    "tetra10": [(0, 1), (1, 2), (0, 2), (0, 3), (1, 3), (2, 3)],
    "hexahedron20": _CUBE,
    "hexahedron27": _CUBE,
}
MOST_TAGS = 1000  # groups from one array: one with more different integers numbers the cells, and would take long


def shape_of(block: Any) -> str:
    return str(block.type).rstrip("0123456789")


def corners_of(block: Any) -> Array:
    return np.asarray(block.data)[:, : CORNERS[shape_of(block)]]


def facet_groups(source: Any, dimension: int) -> dict[str, list[Array]]:
    """For each name, its facets as rows of node numbers. A name that the file declares but never uses has none."""
    groups: dict[str, list[Array]] = defaultdict(list)
    physical = _physical_names(source, dimension - 1)
    for name in physical.values():
        groups[name] = []
    for index, block in enumerate(source.cells):
        if block.dim == dimension:
            for name, rows in _scikit_fem_groups(source, index):
                groups[name].append(rows)
        elif block.dim == dimension - 1 and shape_of(block) in CORNERS:
            for name, members in _block_groups(source, index, physical, are_cells=False):
                groups[name].append(corners_of(block)[members])
    return groups


def cell_groups(source: Any, dimension: int, shapes: Iterable[str]) -> dict[str, Array]:
    """For each name, its cells. They are numbered through the blocks, in the order of their `shapes`."""
    groups, physical, start = defaultdict(list), _physical_names(source, dimension), 0
    for shape in shapes:
        for index, block in enumerate(source.cells):
            if shape_of(block) == shape:
                for name, members in _block_groups(source, index, physical, are_cells=True):
                    groups[name].append(start + members[members < len(block)])
                start += len(block)
    return {name: np.concatenate(parts) for name, parts in groups.items()}


def node_groups(source: Any) -> dict[str, Array]:
    groups = {name: np.asarray(nodes, dtype=int).ravel() for name, nodes in source.point_sets.items()}
    for tag, names in getattr(source, "point_tags", {}).items():
        nodes = np.flatnonzero(np.asarray(source.point_data.get("point_tags", [])) == tag)
        for name in names:
            groups[name] = np.r_[groups.get(name, nodes[:0]), nodes]
    return groups


def _physical_names(source: Any, dimension: int) -> dict[int, str]:
    return {
        int(entry[0]): name
        for name, entry in source.field_data.items()
        if isinstance(entry, np.ndarray) and entry.shape == (2,) and entry[1] == dimension
    }


def _block_groups(source: Any, index: int, physical: dict[int, str], are_cells: bool) -> Iterator[tuple[str, Array]]:
    for name, blocks in source.cell_sets.items():
        if not name.startswith("gmsh:") and index < len(blocks) and blocks[index] is not None and len(blocks[index]):
            yield name, np.asarray(blocks[index], dtype=int)
    tagged = {key: np.asarray(blocks[index]).squeeze().reshape(-1) for key, blocks in source.cell_data.items()}
    tagged = {
        key: tags for key, tags in tagged.items() if tags.dtype.kind in "iu" and len(tags) == len(source.cells[index])
    }
    if "gmsh:physical" in tagged:
        tagged.pop("gmsh:geometrical", None)
    families = getattr(source, "cell_tags", {})
    for rank, (key, tags) in enumerate(tagged.items()):
        if key.startswith("skfem:s:"):  # scikit-fem marks the cells of a subdomain
            yield key.removeprefix("skfem:s:"), np.flatnonzero(tags)
        if key.startswith(("gmsh:geometrical", "skfem:")):  # Gmsh's own numbering of curves and surfaces names nothing
            continue
        if key == "gmsh:physical":  # a minus sign marks a reversed member
            tags = abs(tags)
        values = np.unique(tags).tolist()
        if are_cells and len(values) > MOST_TAGS:
            continue
        for tag in values[:MOST_TAGS]:
            if key == "gmsh:physical":
                names = [physical.get(tag, str(tag))] if tag else []
            elif key == "cell_tags" and families:
                names = families.get(tag, [])
            else:
                names = [f"{key}:{tag}" if rank else str(tag)]
            for name in names:
                yield name, np.flatnonzero(tags == tag)


def _scikit_fem_groups(source: Any, index: int) -> Iterator[tuple[str, Array]]:
    """scikit-fem saves a boundary as an integer per cell, with one bit for each side."""
    block = source.cells[index]
    refdom = {"triangle": RefTri, "quad": RefQuad, "tetra": RefTet, "hexahedron": RefHex}.get(shape_of(block))
    for key, blocks in source.cell_data.items():
        if key.startswith("skfem:b:"):
            corners, bits = corners_of(block), np.asarray(blocks[index]).astype(int).ravel()
            corners = corners[:, HEX_ORDER] if refdom is RefHex else corners
            for bit, side in enumerate(refdom.facets if refdom else [[0], [1]]):
                yield key.removeprefix("skfem:b:"), corners[(bits >> bit) & 1 == 1][:, side]
