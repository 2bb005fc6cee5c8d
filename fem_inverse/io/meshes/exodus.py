"""Read Exodus II files. meshio's reader drops side sets, unnamed sets and later times, and misorders HEX20."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np
from scipy.io import netcdf_file

from ...arrays import Array
from ...errors import InputError, Notice
from ...geometry.checks import unsupported
from ..files import decode
from .blocks import CELL_TYPES, SIDES, UPRIGHT_EDGES_FIRST, CellBlock, as_meshio, is_unshared, step_fields

# The dimension of each element type, and its possible numbers of nodes. Only the first three letters of a type count.
TYPES = {
    **dict.fromkeys(["SPH", "CIR"], (0, (1,))),
    **dict.fromkeys(["BAR", "BEA", "TRU", "EDG", "LIN", "ROD"], (1, (2, 3))),
    "TRI": (2, (3, 6)),
    "QUA": (2, (4, 8, 9)),
    "SHE": (2, (3, 4, 6, 8, 9)),
    "TET": (3, (4, 10)),
    "HEX": (3, (8, 20, 27)),
}
FACES = SIDES | {
    "tetra": [[0, 1, 3], [1, 2, 3], [0, 3, 2], [0, 2, 1]],
    "hexahedron": [[0, 1, 5, 4], [1, 2, 6, 5], [2, 3, 7, 6], [0, 4, 7, 3], [0, 3, 2, 1], [4, 5, 6, 7]],
}
UNWRITTEN = 9.9e36  # netCDF fills what was never written with 9.969e36


class ExodusFile(NamedTuple):
    """The netCDF variables of an Exodus file."""

    arrays: dict[str, Array]
    element_types: dict[str, str]  # by the name of the array that holds the elements

    def strings(self, key: str) -> list[str]:
        """Decode an array of characters, each of whose rows is a string that ends with a zero byte."""
        return [decode(row.tobytes().partition(b"\0")[0]).strip() for row in self.arrays.get(key, ())]

    def entities(self, kind: str, prefix: str) -> Iterator[tuple[str, int]]:
        """Yield the name and the number of each element block ("eb"), node set ("ns") or side set ("ss").

        The number follows `prefix` in the name of the entity's array. An entity without a name goes by its id.
        """
        names = self.strings(f"{kind}_names")
        ids = self.arrays.get(f"{kind}_prop1", ())
        numbers = [int(key[len(prefix) :]) for key in self.arrays if key.rstrip("0123456789") == prefix]
        for number in sorted(numbers):
            if number <= len(names) and names[number - 1]:
                yield names[number - 1], number
            elif number <= len(ids):
                yield str(ids[number - 1]), number
            else:
                yield str(number), number


class SideSet(NamedTuple):
    """A list of elements, counted from 0 through all the blocks, with one side of each, also counted from 0."""

    name: str
    elements: Array
    sides: Array


def read(path: Path, notices: list[Notice]) -> Any:
    """Read a file as a meshio mesh, with its element blocks, side sets, node sets and fields on the nodes."""
    file = _read_netcdf(path)
    arrays = file.arrays
    if "coord" in arrays:
        coordinates = list(arrays["coord"])
    else:
        coordinates = [arrays[f"coord{axis}"] for axis in "xyz" if f"coord{axis}" in arrays]
    if not coordinates:
        raise InputError("it has no coordinates, so it is no Exodus mesh, or it is cut off")
    points = np.array(coordinates, dtype=float).T

    block_names = []
    type_names = []
    blocks = []
    for name, i in file.entities("eb", "connect"):
        type_name = file.element_types[f"connect{i}"]
        block_names.append(name)
        type_names.append(type_name)
        blocks.append(_block(type_name, arrays[f"connect{i}"].astype(int) - 1, points))
    side_sets = [
        SideSet(name, arrays[f"elem_ss{i}"] - 1, arrays[f"side_ss{i}"] - 1)
        for name, i in file.entities("ss", "elem_ss")
    ]
    side_blocks = _side_blocks(side_sets, blocks, type_names, points.shape[1])

    # Side sets, node sets and blocks are numbered apart, so one number may stand for three different things.
    side_set_names = {side_set.name for side_set in side_sets}
    node_sets = {}
    for name, i in file.entities("ns", "node_ns"):
        unique_name = f"nodeset:{name}" if name in side_set_names else name
        node_sets[unique_name] = arrays[f"node_ns{i}"].astype(int) - 1
    for name, block in zip(block_names, blocks, strict=True):
        unique_name = f"block:{name}" if name in side_set_names or name in node_sets else name
        block.add(unique_name, np.arange(len(block.nodes)))
    return as_meshio(points, blocks + side_blocks, point_sets=node_sets, point_data=_fields(file))


def _read_netcdf(path: Path) -> ExodusFile:
    """Read the variables of a netCDF file, which is either classic or inside HDF5."""
    with path.open("rb") as stream:
        signature = stream.read(4)
        if signature == b"CDF\x05":
            raise InputError("netCDF's form CDF-5 is not supported; convert the file with `nccopy -k netCDF-4`")
        if signature.startswith(b"CDF"):
            stream.seek(0)
            variables = netcdf_file(stream, mmap=False).variables
            types = {key: value.elem_type for key, value in variables.items() if key.startswith("connect")}
            return ExodusFile({key: value.data for key, value in variables.items()}, _as_text(types))
    with h5py.File(path, "r") as file:
        variables = {key: value for key, value in file.items() if isinstance(value, h5py.Dataset)}
        types = {key: value.attrs["elem_type"] for key, value in variables.items() if key.startswith("connect")}
        # A dimension is stored as an empty array of its length, unless it is the time.
        arrays = {key: value[()] for key, value in variables.items() if not key.startswith(("num_", "len_"))}
        return ExodusFile(arrays, _as_text(types))


def _as_text(types: dict[str, Any]) -> dict[str, str]:
    return {key: np.ravel(name).astype(str)[0].strip().upper() for key, name in types.items()}


def _block(type_name: str, nodes: Array, points: Array) -> CellBlock:
    """Return the elements of one block, with their nodes in meshio's order."""
    node_count = nodes.shape[-1]
    if type_name.startswith("SHE") and node_count == 2:  # a shell in a plane mesh is a line
        return CellBlock("line", nodes)
    dimension, node_counts = TYPES.get(type_name[:3], (0, ()))
    if node_count not in node_counts:
        raise unsupported(f"{len(nodes)} of the type {type_name}")
    if node_count >= len(UPRIGHT_EDGES_FIRST) and _has_upright_edges_first(points[nodes]):
        nodes = nodes[:, [*UPRIGHT_EDGES_FIRST, *range(len(UPRIGHT_EDGES_FIRST), node_count)]]
    return CellBlock(CELL_TYPES[dimension, node_count], nodes)


def _has_upright_edges_first(cells: Array) -> bool:
    """Tell from the coordinates of their nodes whether second-order hexahedra follow the standard's order.

    The standard has node 13 on the edge from node 1 to node 5, but meshio writes it between the nodes 5 and 6.
    """
    node = cells[:, 12]
    upright_misfit, top_misfit = (np.sum((node - cells[:, ends].mean(axis=1)) ** 2) for ends in ([0, 4], [4, 5]))
    return bool(upright_misfit <= top_misfit)


def _side_blocks(
    side_sets: list[SideSet], blocks: list[CellBlock], type_names: list[str], coordinate_count: int
) -> list[CellBlock]:
    """Return the sides in the side sets as blocks of facets. An element that is itself a facet joins the group."""
    side_blocks = []
    offset = 0
    dimension = max((block.dimension for block in blocks), default=0)
    for block, type_name in zip(blocks, type_names, strict=True):
        members = _members_in_block(side_sets, offset, len(block.nodes))
        offset += len(block.nodes)
        if not members:
            continue
        may_be_shell = block.shape == "triangle" and coordinate_count == 3
        is_shell = "SHE" in type_name or (may_be_shell and _are_shells(block, members, blocks))
        first_side = 2 if is_shell else 0  # a shell counts its two faces before its edges
        for name, (rows, sides) in members.items():
            if block.dimension < dimension:
                block.add(name, rows[sides < 2] if is_shell else rows)
                continue
            if sides.max() >= first_side + len(FACES[block.shape]):
                raise InputError(
                    f"the side set {name} names side {sides.max() + 1} of elements of the type {type_name}"
                )
            for side, corners in enumerate(FACES[block.shape], first_side):
                side_blocks.append(block.sides(name, rows[sides == side], corners))
    return [block for block in side_blocks if len(block.nodes)]


def _members_in_block(side_sets: list[SideSet], offset: int, count: int) -> dict[str, Array]:
    """Return the members of each side set among the `count` elements from `offset` on.

    Each array has two rows: the elements, counted within the block, and their sides.
    """
    members: dict[str, Array] = {}
    for name, elements, sides in side_sets:
        is_in_block = (offset <= elements) & (elements < offset + count)
        if is_in_block.any():
            earlier = members.get(name, np.zeros((2, 0), dtype=int))
            members[name] = np.c_[earlier, [elements[is_in_block] - offset, sides[is_in_block]]]
    return members


def _are_shells(block: CellBlock, members: dict[str, Array], blocks: list[CellBlock]) -> bool:
    """Tell from the sides in the side sets whether triangles with three coordinates are shells.

    They are shells to the standard, and plane cells to libMesh.
    """
    rows, sides = np.hstack(list(members.values()))
    if sides.max() > 2 or any(other.dimension == 3 for other in blocks):
        return True
    return bool(sides.min() == 2 and is_unshared(block.nodes[rows, :2], blocks, FACES).all())


def _fields(file: ExodusFile) -> dict[str, Array]:
    """Return the nodal variables at all their times as point data, with NaN where nothing was written."""
    fields: dict[str, Array] = {}
    for i, name in enumerate(file.strings("name_nod_var")):
        key = f"vals_nod_var{i + 1}"
        if key in file.arrays:
            steps = file.arrays[key]
        elif "vals_nod_var" in file.arrays:
            steps = file.arrays["vals_nod_var"][:, i]
        else:
            continue
        times = file.arrays["time_whole"][: len(steps)].tolist()
        fields |= step_fields(name, times, list(np.where(steps > UNWRITTEN, np.nan, steps)))
    return fields
