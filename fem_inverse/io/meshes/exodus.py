"""Exodus II files. meshio's own reader drops side sets, unnamed sets and later times, and misorders HEX20."""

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
from .blocks import KINDS, SIDES, UPRIGHT_EDGES_FIRST, Block, as_mesh, in_steps, is_free

# By the first three letters of an element type, which are all that count: its dimension, and its numbers of nodes.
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


class Variables(NamedTuple):
    arrays: dict[str, Array]
    types: dict[str, str]  # of the elements, by the name of their array

    def words(self, key: str) -> list[str]:
        return [decode(row.tobytes().partition(b"\0")[0]).strip() for row in self.arrays.get(key, ())]

    def named(self, kind: str, prefix: str) -> Iterator[tuple[str, int]]:
        """The name, or else the id, and the number in the file of each block ("eb"), node set or side set."""
        names, ids = self.words(f"{kind}_names"), self.arrays.get(f"{kind}_prop1", ())
        for i in sorted(int(key[len(prefix) :]) - 1 for key in self.arrays if key.rstrip("0123456789") == prefix):
            yield (names[i] if i < len(names) else "") or str(ids[i] if i < len(ids) else i + 1), i + 1


def read(path: Path, notices: list[Notice]) -> Any:
    file = _variables(path)
    arrays = file.arrays
    axes = arrays["coord"] if "coord" in arrays else [arrays[f"coord{x}"] for x in "xyz" if f"coord{x}" in arrays]
    if not len(axes):
        raise InputError("it has no coordinates, so it is no Exodus mesh, or it is cut off")
    points = np.array(axes, dtype=float).T
    keys = [(name, f"connect{i}") for name, i in file.named("eb", "connect")]
    blocks = [_block(file.types[key], arrays[key].astype(int) - 1, points) for _, key in keys]
    side_sets = [
        (name, arrays[f"elem_ss{i}"] - 1, arrays[f"side_ss{i}"] - 1) for name, i in file.named("ss", "elem_ss")
    ]
    sides = _sides(side_sets, blocks, [file.types[key] for _, key in keys], points.shape[1])

    # Side sets, node sets and blocks are numbered apart, so one number may stand for three different things.
    taken = {name for name, _, _ in side_sets}
    node_sets = {
        f"nodeset:{name}" if name in taken else name: arrays[f"node_ns{i}"].astype(int) - 1
        for name, i in file.named("ns", "node_ns")
    }
    for (name, _), block in zip(keys, blocks, strict=True):
        block.add(f"block:{name}" if name in taken or name in node_sets else name, np.arange(len(block.nodes)))
    return as_mesh(points, blocks + sides, point_sets=node_sets, point_data=_fields(file))


def _variables(path: Path) -> Variables:
    """An Exodus file is netCDF, either classic or inside HDF5."""
    with path.open("rb") as stream:
        mark = stream.read(4)
        if mark == b"CDF\x05":
            raise InputError("netCDF's form CDF-5 is not supported; convert the file with `nccopy -k netCDF-4`")
        if mark.startswith(b"CDF"):
            stream.seek(0)
            found = netcdf_file(stream, mmap=False).variables
            types = {key: value.elem_type for key, value in found.items() if key.startswith("connect")}
            return Variables({key: value.data for key, value in found.items()}, _as_text(types))
    with h5py.File(path, "r") as file:
        found = {key: value for key, value in file.items() if isinstance(value, h5py.Dataset)}
        types = {key: value.attrs["elem_type"] for key, value in found.items() if key.startswith("connect")}
        # A dimension is stored as an empty array of its length, unless it is the time.
        arrays = {key: value[()] for key, value in found.items() if not key.startswith(("num_", "len_"))}
        return Variables(arrays, _as_text(types))


def _as_text(types: dict[str, Any]) -> dict[str, str]:
    return {key: np.ravel(name).astype(str)[0].strip().upper() for key, name in types.items()}


def _block(name: str, nodes: Array, points: Array) -> Block:
    size = nodes.shape[-1]
    dimension, sizes = (1, (2,)) if name.startswith("SHE") and size == 2 else TYPES.get(name[:3], (0, ()))
    if size not in sizes:
        raise unsupported(f"{len(nodes)} of the type {name}")
    if size >= len(UPRIGHT_EDGES_FIRST) and _has_upright_edges_first(points[nodes]):
        nodes = nodes[:, [*UPRIGHT_EDGES_FIRST, *range(len(UPRIGHT_EDGES_FIRST), size)]]
    return Block(KINDS[dimension, size], nodes)


def _has_upright_edges_first(cells: Array) -> bool:
    """The standard has node 13 of a hexahedron on the edge from node 1 to 5, but meshio writes it between 5 and 6."""
    upright, top = (np.sum((cells[:, 12] - cells[:, ends].mean(axis=1)) ** 2) for ends in ([0, 4], [4, 5]))
    return bool(upright <= top)


def _sides(sets: list[tuple[str, Array, Array]], blocks: list[Block], types: list[str], axes: int) -> list[Block]:
    """A side set lists elements, counted through all the blocks, and a side of each."""
    found, first = [], 0
    top = max((block.dimension for block in blocks), default=0)
    for block, kind in zip(blocks, types, strict=True):
        own: dict[str, Array] = {}
        for name, elements, sides in sets:
            here = (first <= elements) & (elements < first + len(block.nodes))
            if here.any():
                own[name] = np.c_[own.get(name, np.zeros((2, 0), dtype=int)), [elements[here] - first, sides[here]]]
        first += len(block.nodes)
        if not own:
            continue
        is_shell = "SHE" in kind or (block.shape == "triangle" and axes == 3 and _as_shells(block, own, blocks))
        faces = 2 if is_shell else 0  # a shell counts its two faces before its edges
        for name, (rows, sides) in own.items():
            if block.dimension < top:
                block.add(name, rows[sides < 2] if is_shell else rows)
                continue
            if sides.max() >= faces + len(FACES[block.shape]):
                raise InputError(f"the side set {name} names side {sides.max() + 1} of elements of the type {kind}")
            found += [block.sides(name, rows[sides == faces + i], side) for i, side in enumerate(FACES[block.shape])]
    return [block for block in found if len(block.nodes)]


def _as_shells(block: Block, sets: dict[str, Array], blocks: list[Block]) -> bool:
    """Triangles with three coordinates are shells to the standard, and plane cells to libMesh. Their sides tell."""
    rows, sides = np.hstack(list(sets.values()))
    if sides.max() > 2 or any(other.dimension == 3 for other in blocks):
        return True
    return bool(sides.min() == 2 and is_free(block.nodes[rows, :2], blocks, FACES).all())


def _fields(file: Variables) -> dict[str, Array]:
    fields: dict[str, Array] = {}
    for i, name in enumerate(file.words("name_nod_var")):
        key = f"vals_nod_var{i + 1}"
        if key in file.arrays or "vals_nod_var" in file.arrays:
            steps = file.arrays[key] if key in file.arrays else file.arrays["vals_nod_var"][:, i]
            times = file.arrays["time_whole"][: len(steps)].tolist()
            fields |= in_steps(name, times, list(np.where(steps > UNWRITTEN, np.nan, steps)))
    return fields
