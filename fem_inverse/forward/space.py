"""The finite-element space and its matrices, which are assembled once."""

import numpy as np
import skfem
from scipy import sparse
from skfem.helpers import dot, grad

from ..arrays import Array
from ..geometry.cells import element, facet_rule, is_curved, shape_functions, straightened
from ..geometry.domain import Domain
from ..geometry.locate import Location

ROUNDING = 1e-13  # a shape function's value below this is zero


@skfem.BilinearForm
def _mass(u, v, w):  # type: ignore[no-untyped-def]
    return w.measure * u * v


@skfem.BilinearForm
def _stiffness(u, v, w):  # type: ignore[no-untyped-def]
    return w.measure * dot(grad(u), grad(v))


class Space:
    """Quadratic elements, or linear ones on the straightened mesh with a lumped mass matrix.

    The linear space is the cheap one: it has 2^d times fewer unknowns and does not overshoot at fronts.
    """

    def __init__(self, domain: Domain, order: int = 2) -> None:
        mesh, self.order, self.symmetry = domain.mesh, order, domain.symmetry
        self.mesh = mesh if order == 2 else straightened(mesh)
        self.element = element(mesh, order)
        # On tetrahedra, scikit-fem's rule 4 has a negative weight, which is safe only where the rule is exact.
        degree = 2 * order + self.symmetry.power + (mesh.dim() == 3 and is_curved(self.mesh))
        basis = skfem.Basis(self.mesh, self.element, intorder=degree)
        measure = self.symmetry.weight(np.asarray(basis.global_coordinates())[0])
        self.size = int(basis.N)
        self.points: Array = (self.mesh.doflocs if is_curved(self.mesh) else basis.doflocs).T
        self.cell_dofs: Array = basis.element_dofs.T
        self.stiffness = sparse.csr_array(_stiffness.assemble(basis, measure=measure))
        self.mass = self._lumped(sparse.csr_array(_mass.assemble(basis, measure=measure)))
        self.volumes: Array = self.mass.diagonal() * (
            self.mass.sum() / self.mass.trace()
        )  # a positive share for each node
        self.cell_scale: Array = self.mass.diagonal() / self.stiffness.diagonal()  # about the square of the cell size

    def from_linear(self) -> sparse.csr_array:
        """The matrix that interpolates values at the vertices, which are the first unknowns, to all the nodes."""
        _, first = np.unique(self.cell_dofs, return_index=True)
        cells, nodes = np.divmod(first, self.cell_dofs.shape[1])
        weights = shape_functions(element(self.mesh, 1), self.element.doflocs.T)[nodes]
        rows, corners = np.nonzero(weights > ROUNDING)
        return sparse.csr_array((weights[rows, corners], (rows, self.mesh.t[corners, cells[rows]])))

    def shape_at(self, location: Location) -> tuple[Array, Array]:
        """The unknowns that bear on each point, and their weights."""
        return self.cell_dofs[location.cells], shape_functions(self.element, location.reference)

    def interpolation(self, cells: Array, reference: Array) -> sparse.csr_array:
        """The matrix that takes nodal values to values at reference points of the given cells."""
        weights = shape_functions(self.element, reference)
        weights[np.abs(weights) < ROUNDING] = 0
        starts = np.arange(len(cells) + 1) * weights.shape[1]
        matrix = sparse.csr_array((weights.ravel(), self.cell_dofs[cells].ravel(), starts), (len(cells), self.size))
        matrix.eliminate_zeros()
        return matrix

    def boundary_mass(self, facets: Array) -> sparse.csr_array:
        cells, reference, x, weights, _ = facet_rule(self.mesh, facets, 2 * self.order + 1)
        values = self.interpolation(cells, reference)
        return self._lumped(sparse.csr_array(values.T * (weights * self.symmetry.weight(x[:, 0]))) @ values)

    def _lumped(self, mass: sparse.csr_array) -> sparse.csr_array:
        if self.order == 2:
            return mass
        lumped = sparse.diags_array(mass.sum(axis=1), format="csr")
        lumped.eliminate_zeros()
        return lumped
