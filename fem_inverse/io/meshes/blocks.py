"""Parts that the readers share: blocks of cells with their groups, labels of nodes, and fields of several times."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import meshio
import numpy as np

from ...arrays import Array, label_rows
from ...errors import InputError, Notice
from ...geometry.symmetry import TakenAsPlane

# meshio's cell types, by their dimension and number of nodes.
CELL_TYPES = {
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
DIMENSIONS = {kind: dimension for (dimension, _), kind in CELL_TYPES.items()}
# The sides of intervals and plane cells, as every format numbers them.
SIDES = {"line": [[0], [1]], "triangle": [[0, 1], [1, 2], [2, 0]], "quad": [[0, 1], [1, 2], [2, 3], [3, 0]]}
# Exodus and Nastran list the upright edges of a hexahedron before the edges of its top, and meshio after them.
UPRIGHT_EDGES_FIRST = [*range(12), 16, 17, 18, 19, 12, 13, 14, 15]

NO_FINAL_NEWLINE = Notice("assumed-input", "the last line has no line end, so the file may be cut off; check the sizes")


@dataclass(frozen=True, eq=False)
class CellBlock:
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
        """Add some of the cells to the group `name`."""
        if len(rows):
            self.groups[name] = np.union1d(self.groups.get(name, rows), rows)

    def sides(self, name: str, rows: Array, corners: Sequence[int]) -> "CellBlock":
        """Return a block that holds one side of each of the cells `rows`, all in the group `name`."""
        kind = CELL_TYPES[self.dimension - 1, len(corners)]
        return CellBlock(kind, self.nodes[rows][:, corners], {name: np.arange(len(rows))})


def as_meshio(points: Array, blocks: list[CellBlock], **mesh_arguments: Any) -> Any:
    """Return a meshio mesh of these blocks, whose cell sets are their groups."""
    names = dict.fromkeys(name for block in blocks for name in block.groups)
    sets = {name: [block.groups.get(name) for block in blocks] for name in names}
    return meshio.Mesh(points, [(block.kind, block.nodes) for block in blocks], cell_sets=sets, **mesh_arguments)


def is_unshared(sides: Array, blocks: list[CellBlock], sides_of_shape: dict[str, list[list[int]]]) -> Array:
    """Return whether each of `sides`, given as rows of nodes, belongs to exactly one cell of the highest dimension."""
    dimension = max(block.dimension for block in blocks)
    cell_sides = []
    for block in blocks:
        if block.dimension == dimension > 0:
            for corners in sides_of_shape[block.shape]:
                if len(corners) == sides.shape[1]:
                    cell_sides.append(block.nodes[:, corners])
    labels = label_rows(np.sort(np.vstack([sides, *cell_sides]), axis=1))
    cells_per_label = np.bincount(labels[len(sides) :], minlength=len(labels))
    return cells_per_label[labels[: len(sides)]] == 1


def axisymmetry_notice(kind: str) -> Notice:
    message = (
        f"elements of the type {kind} stand for a body of revolution, but the mesh is taken as a plane body: "
        'its sizes and a(u) lack the weight of the radius. Give symmetry = "cylinder" under [mesh]'
    )
    return TakenAsPlane("assumed-input", message)


class NodeIndex:
    """Finds the indices of nodes from the labels that a file gives them. Of two with one label, the later counts."""

    def __init__(self, labels: Array) -> None:
        self.order = np.argsort(labels, kind="stable")
        self.sorted = labels[self.order]

    def __call__(self, labels: Array) -> Array:
        absent = labels[~np.isin(labels, self.sorted)]
        if len(absent):
            raise InputError(f"it refers to node {int(absent[0])}, which it does not hold; it may be cut off")
        return self.order[np.searchsorted(self.sorted, labels, side="right") - 1]

    def ambiguous_labels(self, points: Array) -> list[int]:
        """Return the labels that the file gives to several nodes at different places."""
        repeats = np.flatnonzero(np.diff(self.sorted) == 0)
        is_elsewhere = np.any(points[self.order[repeats]] != points[self.order[repeats + 1]], axis=1)
        return list(np.unique(self.sorted[repeats[is_elsewhere]]).tolist())


def step_fields(name: str, times: Sequence[float], steps: Sequence[Array]) -> dict[str, Array]:
    """Return a field as point data. If it has several time steps, each gets a name, and the plain name holds NaN."""
    if len(steps) == 1:
        return {name: steps[0]}
    fields = {}
    for i, (t, values) in enumerate(zip(times, steps, strict=True)):
        fields[f"{name}[{i}] - {t:g}"] = values
    if not fields:
        return {}
    return {name: np.full(len(steps[0]), np.nan)} | fields


def step_names(name: str, fields: Iterable[str]) -> list[str]:
    """Return the names that `step_fields` gave to the time steps of a field."""
    return [other for other in fields if other.startswith(f"{name}[") and "] - " in other]
