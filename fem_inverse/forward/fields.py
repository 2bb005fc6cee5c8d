"""A solution on its mesh, laid out for VTK."""

from dataclasses import dataclass, field

import numpy as np
from skfem.io.meshio import HEX_MAPPING

from ..arrays import Array, Function
from .solver import Run
from .space import Space

_CELL_TYPES = {
    "RefLine": ("line", "line3"),
    "RefTri": ("triangle", "triangle6"),
    "RefQuad": ("quad", "quad9"),
    "RefTet": ("tetra", "tetra10"),
    "RefHex": ("hexahedron", "hexahedron27"),
}


@dataclass(frozen=True, eq=False)
class Fields:
    """Named `values` at the nodes of a mesh. `points` have three coordinates, and `cell_type` is meshio's name.

    A body with regions has `cell_values` too: "region" counts from 1 in the order of the problem, with 0 for the cells
    in none, and "sought" is 1 where the coefficient is the sought one.
    """

    points: Array
    cell_type: str
    cells: Array
    values: dict[str, Array]
    cell_values: dict[str, Array] = field(default_factory=dict)


def mesh_fields(run: Run, coefficient: Function) -> Fields:
    """Return the final u, the coefficient, and the jump of u at contacts. On an interface, the sought a(u) counts."""
    model = run.model
    space = run.space
    cell_type, cells = _vtk_cells(space)
    values = {"u": run.u, "a(u)": run.conductivity.copy()}
    values["a(u)"][space.sought.nodes] = coefficient(run.u[space.sought.nodes])
    if model.interfaces:
        one_side, other_side = space.twin_nodes(model.cuts)
        is_on_cut = one_side != other_side
        nodes = np.r_[one_side[is_on_cut], other_side[is_on_cut]]
        twins = np.r_[other_side[is_on_cut], one_side[is_on_cut]]
        values["jump"] = np.zeros(space.size)
        values["jump"][nodes] = run.u[nodes] - run.u[twins]
    cell_values = {}
    if model.has_regions:
        numbers = np.array([i + 1 if material.name else 0 for i, material in enumerate(model.materials)])
        cell_values = {"region": numbers[model.labels], "sought": model.is_sought_cell.astype(int)}
    return Fields(model.domain.frame.in_space(space.points), cell_type, cells, values, cell_values)


def _vtk_cells(space: Space) -> tuple[str, Array]:
    """Return meshio's name for the cells, and their nodes in VTK's order."""
    cell_type = _CELL_TYPES[space.mesh.refdom.__name__][space.order - 1]
    cells = space.cell_dofs
    if cell_type.startswith("hexahedron"):
        cells = cells[:, HEX_MAPPING[: cells.shape[1]]]
    elif cell_type.startswith("tetra"):  # scikit-fem takes either orientation, but VTK needs positive volumes.
        corners = space.points[cells[:, :4]]
        is_mirrored = np.linalg.det(corners[:, 1:] - corners[:, :1]) < 0
        reflection = [0, 2, 1, 3, 6, 5, 4, 7, 9, 8][: cells.shape[1]]
        cells = np.where(is_mirrored[:, None], cells[:, reflection], cells)
    return cell_type, cells
