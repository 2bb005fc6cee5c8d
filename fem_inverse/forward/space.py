"""The finite-element space and its matrices, which are assembled once."""

from dataclasses import dataclass
from itertools import compress

import numpy as np
import skfem
from scipy import sparse
from skfem.helpers import dot, grad

from ..arrays import Array
from ..geometry.cells import cell_rule, element, facet_rule, is_curved, shape_functions, straightened
from ..geometry.locate import Location
from ..geometry.regions import parted
from ..model.checked import Body

ROUNDING = 1e-13  # a shape function's value below this is zero


@skfem.BilinearForm
def _mass(u, v, w):  # type: ignore[no-untyped-def]
    return w.measure * u * v


@skfem.BilinearForm
def _stiffness(u, v, w):  # type: ignore[no-untyped-def]
    return w.measure * dot(grad(u), grad(v))


@dataclass(frozen=True, eq=False)
class Part:
    """Some cells and their nodes, with the matrices of these cells alone."""

    cells: Array
    nodes: Array | slice
    stiffness: sparse.csr_array
    mass: sparse.csr_array


class Space:
    """Quadratic elements, or linear ones on the straightened mesh with a lumped mass matrix.

    The linear space is the cheap one: it has 2^d times fewer unknowns and does not overshoot at fronts.
    Each side of a contact has its own nodes. There is one of the `parts` for each material.
    """

    def __init__(self, body: Body, order: int = 2) -> None:
        mesh, self.order, self.symmetry = body.domain.mesh, order, body.domain.symmetry
        self.mesh = mesh if order == 2 else straightened(mesh)
        self.element = element(mesh, order)
        # On tetrahedra, scikit-fem's rule 4 has a negative weight, which is safe only where the rule is exact.
        degree = 2 * order + self.symmetry.power + (mesh.dim() == 3 and is_curved(self.mesh))
        basis = skfem.Basis(self.mesh, self.element, intorder=degree)
        self.cell_dofs, self._unparted = parted(mesh, np.ascontiguousarray(basis.element_dofs.T, dtype=int), body.cuts)
        self.size = len(self._unparted)
        self.points: Array = (self.mesh.doflocs if is_curved(self.mesh) else basis.doflocs).T[self._unparted]
        measure = self.symmetry.weight(np.asarray(basis.global_coordinates())[0])
        stiffness, mass = (
            self._by_material(form.elemental(basis, measure=measure).tolocal(), body) for form in (_stiffness, _mass)
        )
        self.parts = [
            Part(m.cells, self._nodes(m.cells), k, self._lumped(own))
            for m, k, own in zip(body.materials, stiffness, mass, strict=True)
        ]
        self.sought = self._joined(list(compress(self.parts, body.is_sought)))
        whole = self._joined(self.parts)
        self.stiffness, self.mass = whole.stiffness, whole.mass
        # A positive share for each node, and about the square of the cell size there.
        self.volumes: Array = self.mass.diagonal() * (self.mass.sum() / self.mass.trace())
        self.cell_scale: Array = self.mass.diagonal() / self.stiffness.diagonal()

    def from_linear(self) -> tuple[sparse.csr_array, Array]:
        """The matrix that interpolates the values at the vertices to all the nodes, and the numbers of the vertices."""
        _, first = np.unique(self.cell_dofs, return_index=True)
        cells, nodes = np.divmod(first, self.cell_dofs.shape[1])
        weights = shape_functions(element(self.mesh, 1), self.element.doflocs.T)[nodes]
        rows, corners = np.nonzero(weights > ROUNDING)
        vertices = self.cell_dofs[cells[rows], corners]
        return sparse.csr_array((weights[rows, corners], (rows, vertices)), (self.size,) * 2), np.unique(vertices)

    def shape_at(self, location: Location) -> tuple[Array, Array]:
        """The unknowns that bear on each point, and their weights."""
        return self.cell_dofs.take(location.cells, axis=0), shape_functions(self.element, location.reference)

    def interpolation(self, cells: Array, reference: Array) -> sparse.csr_array:
        """The matrix that takes nodal values to values at reference points of the given cells."""
        weights = shape_functions(self.element, reference)
        weights[np.abs(weights) < ROUNDING] = 0
        starts = np.arange(len(cells) + 1) * weights.shape[1]
        matrix = sparse.csr_array((weights.ravel(), self.cell_dofs[cells].ravel(), starts), (len(cells), self.size))
        matrix.eliminate_zeros()
        return matrix

    def twins(self, cuts: Array) -> tuple[Array, Array]:
        """For each of the `cuts`, the nodes of one of its cells; and the same, with the other cell's on the cut."""
        one, other = self.cell_dofs[self.mesh.f2t[:, cuts]]
        same = self._unparted[one][:, :, None] == self._unparted[other][:, None, :]
        return one, np.where(same.any(axis=2), np.take_along_axis(other, same.argmax(axis=2), axis=1), one)

    def jump_mass(self, cuts: Array) -> sparse.csr_array:
        """The integrals of [u] [v] over these facets, where [u] is the jump of u."""
        _, reference, x, weights, _ = facet_rule(self.mesh, cuts, 2 * self.order + 1)
        shapes, rows = shape_functions(self.element, reference), np.arange(len(x))[:, None]
        sides = [np.repeat(nodes, len(x) // len(cuts), axis=0) for nodes in self.twins(cuts)]
        one, other = (_assembled(shapes, rows, nodes, (len(x), self.size)) for nodes in sides)
        jump = one - other
        return sparse.csr_array(jump.T * (weights * self.symmetry.weight(x[:, 0]))) @ jump

    def boundary_mass(self, facets: Array) -> sparse.csr_array:
        cells, reference, x, weights, _ = facet_rule(self.mesh, facets, 2 * self.order + 1)
        values = self.interpolation(cells, reference)
        return self._lumped(sparse.csr_array(values.T * (weights * self.symmetry.weight(x[:, 0]))) @ values)

    def integrals(self, cells: Array | None = None, facets: Array | None = None) -> Array:
        """Of each shape function, over some cells or some facets of the boundary."""
        if facets is not None:
            return self.boundary_mass(facets).sum(axis=0)
        own, reference, x, weights = cell_rule(self.mesh, 2 * self.order + self.symmetry.power, cells)
        return (weights * self.symmetry.weight(x[:, 0])) @ self.interpolation(own, reference)

    def share_of(self, some: Array, facets: Array) -> Array:
        """For each node, the share that some of the facets have in all of them there."""
        part, whole = (self.boundary_mass(own).diagonal() for own in (some, facets))
        return part / np.where(whole > 0, whole, 1)

    def _by_material(self, local: Array, body: Body) -> list[sparse.csr_array]:
        """Sum the matrices of the cells, which are symmetric."""
        chosen = [material.cells for material in body.materials] if len(body.materials) > 1 else [slice(None)]
        dofs, shape = self.cell_dofs.astype(np.int32), (self.size, self.size)
        return [_assembled(local[own], dofs[own, :, None], dofs[own, None, :], shape) for own in chosen]

    def _nodes(self, cells: Array) -> Array | slice:
        return slice(None) if len(cells) == len(self.cell_dofs) else np.unique(self.cell_dofs[cells])

    def _joined(self, parts: list[Part]) -> Part:
        if len(parts) == 1:
            return parts[0]
        cells = np.concatenate([part.cells for part in parts])
        return Part(cells, self._nodes(cells), sum(part.stiffness for part in parts), sum(part.mass for part in parts))

    def _lumped(self, mass: sparse.csr_array) -> sparse.csr_array:
        if self.order == 2:
            return mass
        lumped = sparse.diags_array(mass.sum(axis=1), format="csr")
        lumped.eliminate_zeros()
        return lumped


def _assembled(values: Array, rows: Array, columns: Array, shape: tuple[int, int]) -> sparse.csr_array:
    values, rows, columns = (array.ravel() for array in np.broadcast_arrays(values, rows, columns))
    matrix = sparse.coo_array((values, (rows, columns)), shape)
    matrix.eliminate_zeros()
    return matrix.tocsr()
