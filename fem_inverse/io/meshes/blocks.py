"""What the readers share: blocks of cells with their groups, labels, and fields of several times."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import meshio
import numpy as np

from ...arrays import Array, label_rows
from ...errors import InputError, Notice
from ...geometry.symmetry import TakenAsPlane

# meshio's cell types, by their dimension and number of nodes.
KINDS = {
    (0, 1): "vertex",
    (1, 2): "line",
    (1, 3): "line3",
    (2, 3): "triangle",
    (2, 6): "triangle6",
    (2, 4): "quad",
    (2, 8): "quad8",
    (2, 9): "quad9",
    (3, 4): "tetra",
    (3, 10): "tetra10",
    (3, 8): "hexahedron",
    (3, 20): "hexahedron20",
    (3, 27): "hexahedron27",
}
DIMENSIONS = {kind: dimension for (dimension, _), kind in KINDS.items()}
# The sides of intervals and plane cells, as every format numbers them.
SIDES = {"line": [[0], [1]], "triangle": [[0, 1], [1, 2], [2, 0]], "quad": [[0, 1], [1, 2], [2, 3], [3, 0]]}
# Exodus and Nastran list the upright edges of a hexahedron before those of its top, and meshio after them.
UPRIGHT_EDGES_FIRST = [*range(12), 16, 17, 18, 19, 12, 13, 14, 15]

OPEN_END = Notice("assumed-input", "the last line has no line end, so the file may be cut off; check the sizes")


@dataclass(frozen=True, eq=False)
class Block:
    """Cells of one of meshio's types, as rows of nodes, and for each group the rows that belong to it."""

    kind: str
    nodes: Array
    groups: dict[str, Array] = field(default_factory=dict)

    @property
    def dimension(self) -> int:
        return DIMENSIONS[self.kind]

    @property
    def shape(self) -> str:
        return self.kind.rstrip("0123456789")

    def add(self, name: str, rows: Array) -> None:
        if len(rows):
            self.groups[name] = np.union1d(self.groups.get(name, rows), rows)

    def sides(self, name: str, rows: Array, corners: Sequence[int]) -> "Block":
        """One side of some of the cells, as a group."""
        kind = KINDS[self.dimension - 1, len(corners)]
        return Block(kind, self.nodes[rows][:, corners], {name: np.arange(len(rows))})


def as_mesh(points: Array, blocks: list[Block], **more: Any) -> Any:
    names = dict.fromkeys(name for block in blocks for name in block.groups)
    sets = {name: [block.groups.get(name) for block in blocks] for name in names}
    return meshio.Mesh(points, [(block.kind, block.nodes) for block in blocks], cell_sets=sets, **more)


def is_free(sides: Array, blocks: list[Block], table: dict[str, list[list[int]]]) -> Array:
    """For each of `sides`, whether one cell alone has it, where `table` gives the sides of each shape."""
    top = max(block.dimension for block in blocks)
    every = [
        block.nodes[:, corners]
        for block in blocks
        for corners in (table[block.shape] if block.dimension == top > 0 else [])
        if len(corners) == sides.shape[1]
    ]
    labels = label_rows(np.sort(np.vstack([sides, *every]), axis=1))
    return np.bincount(labels[len(sides) :], minlength=len(labels))[labels[: len(sides)]] == 1


def axisymmetric(kind: str) -> Notice:
    message = (
        f"elements of the type {kind} stand for a body of revolution, but the mesh is taken as a plane body: "
        'its sizes and a(u) lack the weight of the radius. Give symmetry = "cylinder" under [mesh]'
    )
    return TakenAsPlane("assumed-input", message)


class Labels:
    """Finds nodes by the numbers that a file gives them. Of two with one number, the later counts."""

    def __init__(self, labels: Array) -> None:
        self.order = np.argsort(labels, kind="stable")
        self.sorted = labels[self.order]

    def __call__(self, wanted: Array) -> Array:
        absent = ~np.isin(wanted, self.sorted)
        if absent.any():
            raise InputError(f"it refers to node {int(wanted[absent][0])}, which it does not hold; it may be cut off")
        return self.order[np.searchsorted(self.sorted, wanted, side="right") - 1]

    def moved(self, points: Array) -> list[int]:
        """The numbers that are given to nodes at different places."""
        again = np.flatnonzero(np.diff(self.sorted) == 0)
        differ = np.any(points[self.order[again]] != points[self.order[again + 1]], axis=1)
        return list(np.unique(self.sorted[again[differ]]).tolist())


def in_steps(name: str, times: Sequence[float], steps: Sequence[Array]) -> dict[str, Array]:
    """A field as point data. Of several times, each gets a name of its own, and the plain name holds no values."""
    if len(steps) == 1:
        return {name: steps[0]}
    named = {f"{name}[{i}] - {t:g}": values for i, (t, values) in enumerate(zip(times, steps, strict=True))}
    return {name: np.full(len(steps[0]), np.nan)} | named if named else {}


def steps_of(name: str, fields: Iterable[str]) -> list[str]:
    """The names that `in_steps` gave to the times of a field."""
    return [other for other in fields if other.startswith(f"{name}[") and "] - " in other]
