"""Gather the named groups of a meshio mesh from the many places where formats keep them."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from skfem.refdom import RefHex, RefQuad, RefTet, RefTri

from ..arrays import Array

HEX_ORDER = [0, 4, 3, 1, 7, 5, 2, 6]  # meshio's number for each corner of scikit-fem's hexahedron
CORNERS = {"vertex": 1, "line": 2, "triangle": 3, "quad": 4, "tetra": 4, "hexahedron": 8}
# For each of meshio's shapes: the name of scikit-fem's reference cell, and the plural that messages use.
SHAPES = {
    "line": ("RefLine", "intervals"),
    "triangle": ("RefTri", "triangles"),
    "quad": ("RefQuad", "quadrilaterals"),
    "tetra": ("RefTet", "tetrahedra"),
    "hexahedron": ("RefHex", "hexahedra"),
}
_SQUARE = [(0, 1), (1, 2), (2, 3), (3, 0)]
_CUBE = [*_SQUARE, (4, 5), (5, 6), (6, 7), (7, 4), (0, 4), (1, 5), (2, 6), (3, 7)]
# A second-order cell lists its corners, and then a node on each of these edges, in meshio's order.
EDGES = {
    "line3": [(0, 1)],
    "triangle6": [(0, 1), (1, 2), (2, 0)],
    "quad8": _SQUARE,
    "quad9": _SQUARE,
    "tetra10": [(0, 1), (1, 2), (0, 2), (0, 3), (1, 3), (2, 3)],
    "hexahedron20": _CUBE,
    "hexahedron27": _CUBE,
}
# The most groups that one array of tags may define. An array with more distinct integers merely numbers the cells,
# and would take long to go through.
MAX_TAGS = 1000


def shape_of(block: Any) -> str:
    """Return the type of a block of cells without its number of nodes, as "triangle" for "triangle6"."""
    return str(block.type).rstrip("0123456789")


def corners_of(block: Any) -> Array:
    return np.asarray(block.data)[:, : CORNERS[shape_of(block)]]


def facet_groups(source: Any, dimension: int) -> dict[str, list[Array]]:
    """Return the facets of each group, as rows of nodes. A name that the file declares but never uses has none."""
    groups: dict[str, list[Array]] = defaultdict(list)
    physical_names = _physical_names(source, dimension - 1)
    for name in physical_names.values():
        groups[name] = []
    for index, block in enumerate(source.cells):
        if block.dim == dimension:
            for name, rows in _scikit_fem_boundaries(source, index):
                groups[name].append(rows)
        elif block.dim == dimension - 1 and shape_of(block) in CORNERS:
            for name, members in _block_groups(source, index, physical_names, are_cells=False):
                groups[name].append(corners_of(block)[members])
    return groups


def cell_groups(source: Any, dimension: int, shapes: Iterable[str]) -> dict[str, Array]:
    """Return the cells of each group. Cells are numbered through the blocks, in the order of the `shapes`."""
    groups = defaultdict(list)
    physical_names = _physical_names(source, dimension)
    offset = 0
    for shape in shapes:
        for index, block in enumerate(source.cells):
            if shape_of(block) == shape:
                for name, members in _block_groups(source, index, physical_names, are_cells=True):
                    groups[name].append(offset + members[members < len(block)])
                offset += len(block)
    return {name: np.concatenate(parts) for name, parts in groups.items()}


def node_groups(source: Any) -> dict[str, Array]:
    """Return the nodes of each group, from the point sets and from the tags of the points."""
    groups = {name: np.asarray(nodes, dtype=int).ravel() for name, nodes in source.point_sets.items()}
    for tag, names in getattr(source, "point_tags", {}).items():
        nodes = np.flatnonzero(np.asarray(source.point_data.get("point_tags", [])) == tag)
        for name in names:
            groups[name] = np.r_[groups.get(name, nodes[:0]), nodes]
    return groups


def _physical_names(source: Any, dimension: int) -> dict[int, str]:
    """Return the names of Gmsh's physical groups of one dimension, by their tags."""
    return {
        int(entry[0]): name
        for name, entry in source.field_data.items()
        if isinstance(entry, np.ndarray) and entry.shape == (2,) and entry[1] == dimension
    }


def _block_groups(
    source: Any, index: int, physical_names: dict[int, str], are_cells: bool
) -> Iterator[tuple[str, Array]]:
    """Yield the name and the members of each group in one block, from the cell sets and from the arrays of tags."""
    for name, blocks in source.cell_sets.items():
        members = blocks[index] if index < len(blocks) else None
        if not name.startswith("gmsh:") and members is not None and len(members):
            yield name, np.asarray(members, dtype=int)
    families = getattr(source, "cell_tags", {})
    for position, (key, tags) in enumerate(_tag_arrays(source, index).items()):
        if key.startswith("skfem:s:"):  # scikit-fem marks the cells of a subdomain
            yield key.removeprefix("skfem:s:"), np.flatnonzero(tags)
        if key.startswith(("gmsh:geometrical", "skfem:")):  # Gmsh's numbering of curves and surfaces names nothing
            continue
        if key == "gmsh:physical":  # a minus sign marks a reversed member
            tags = abs(tags)
        distinct_tags = np.unique(tags).tolist()
        if are_cells and len(distinct_tags) > MAX_TAGS:
            continue
        for tag in distinct_tags[:MAX_TAGS]:
            if key == "gmsh:physical":
                names = [physical_names.get(tag, str(tag))] if tag else []
            elif key == "cell_tags" and families:
                names = families.get(tag, [])
            else:  # the tags of the first array name their groups by the number alone
                names = [str(tag) if position == 0 else f"{key}:{tag}"]
            for name in names:
                yield name, np.flatnonzero(tags == tag)


def _tag_arrays(source: Any, index: int) -> dict[str, Array]:
    """Return the cell data of one block that hold one integer for each cell."""
    arrays = {}
    for key, blocks in source.cell_data.items():
        tags = np.asarray(blocks[index]).squeeze().reshape(-1)
        if tags.dtype.kind in "iu" and len(tags) == len(source.cells[index]):
            arrays[key] = tags
    if "gmsh:physical" in arrays:
        arrays.pop("gmsh:geometrical", None)
    return arrays


def _scikit_fem_boundaries(source: Any, index: int) -> Iterator[tuple[str, Array]]:
    """Yield the facets of the boundaries that scikit-fem saves as an integer per cell, with one bit for each side."""
    block = source.cells[index]
    refdom = {"triangle": RefTri, "quad": RefQuad, "tetra": RefTet, "hexahedron": RefHex}.get(shape_of(block))
    sides = refdom.facets if refdom else [[0], [1]]
    for key, blocks in source.cell_data.items():
        if not key.startswith("skfem:b:"):
            continue
        corners = corners_of(block)
        if refdom is RefHex:
            corners = corners[:, HEX_ORDER]
        bits = np.asarray(blocks[index]).astype(int).ravel()
        for bit, side in enumerate(sides):
            is_marked = (bits >> bit) & 1 == 1
            yield key.removeprefix("skfem:b:"), corners[is_marked][:, side]
