"""The finite-element space and its matrices, which are assembled once.

The mass matrix M holds the integrals of u v, and the stiffness matrix K those of grad u . grad v. In a body with a
symmetry, each integral carries the weight of a cylinder or of a sphere.
"""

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

ROUNDING = 1e-13  # A shape function's value below this is zero.


@skfem.BilinearForm
def _mass(u, v, w):  # type: ignore[no-untyped-def]
    return w.measure * u * v


@skfem.BilinearForm
def _stiffness(u, v, w):  # type: ignore[no-untyped-def]
    return w.measure * dot(grad(u), grad(v))


@dataclass(frozen=True, eq=False)
class Subdomain:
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
        """Number the nodes, and assemble the matrices of each material."""
        mesh = body.domain.mesh
        self.order = order
        self.symmetry = body.domain.symmetry
        self.mesh = mesh if order == 2 else straightened(mesh)
        self.element = element(mesh, order)
        degree = 2 * order + self.symmetry.power
        # On tetrahedra, scikit-fem's rule 4 has a negative weight, which is safe only where the rule is exact.
        if mesh.dim() == 3 and is_curved(self.mesh):
            degree += 1
        basis = skfem.Basis(self.mesh, self.element, intorder=degree)
        # A node on a contact is doubled. `_uncut_dofs` gives the number that each node has in the mesh without cuts.
        cell_dofs = np.ascontiguousarray(basis.element_dofs.T, dtype=int)
        self.cell_dofs, self._uncut_dofs = parted(mesh, cell_dofs, body.cuts)
        self.size = len(self._uncut_dofs)
        self.points: Array = (self.mesh.doflocs if is_curved(self.mesh) else basis.doflocs).T[self._uncut_dofs]
        measure = self.symmetry.weight(np.asarray(basis.global_coordinates())[0])
        stiffnesses = self._by_material(_stiffness.elemental(basis, measure=measure).tolocal(), body)
        masses = self._by_material(_mass.elemental(basis, measure=measure).tolocal(), body)
        self.parts = [
            Subdomain(material.cells, self._nodes(material.cells), stiffness, self._lumped_if_linear(mass))
            for material, stiffness, mass in zip(body.materials, stiffnesses, masses, strict=True)
        ]
        self.sought = self._joined(list(compress(self.parts, body.is_sought)))
        whole = self._joined(self.parts)
        self.stiffness = whole.stiffness
        self.mass = whole.mass
        # Each node has a positive share of the body's volume, and a `cell_scale` of about the squared cell size there.
        self.volumes: Array = self.mass.diagonal() * (self.mass.sum() / self.mass.trace())
        self.cell_scale: Array = self.mass.diagonal() / self.stiffness.diagonal()

    def prolongation(self) -> tuple[sparse.csr_array, Array]:
        """Return the matrix that interpolates linearly from the vertices to all the nodes, and the vertices."""
        _, first = np.unique(self.cell_dofs, return_index=True)
        cells, nodes = np.divmod(first, self.cell_dofs.shape[1])
        weights = shape_functions(element(self.mesh, 1), self.element.doflocs.T)[nodes]
        rows, corners = np.nonzero(weights > ROUNDING)
        vertices = self.cell_dofs[cells[rows], corners]
        return sparse.csr_array((weights[rows, corners], (rows, vertices)), (self.size,) * 2), np.unique(vertices)

    def shape_at(self, location: Location) -> tuple[Array, Array]:
        """Return the nodes of the cell of each point, and the values of their shape functions at the point."""
        return self.cell_dofs.take(location.cells, axis=0), shape_functions(self.element, location.reference)

    def interpolation(self, cells: Array, reference: Array) -> sparse.csr_array:
        """Return the matrix that takes nodal values to values at reference points of the given cells."""
        weights = shape_functions(self.element, reference)
        weights[np.abs(weights) < ROUNDING] = 0
        starts = np.arange(len(cells) + 1) * weights.shape[1]
        matrix = sparse.csr_array((weights.ravel(), self.cell_dofs[cells].ravel(), starts), (len(cells), self.size))
        matrix.eliminate_zeros()
        return matrix

    def twin_nodes(self, cuts: Array) -> tuple[Array, Array]:
        """Return the nodes of one cell beside each of the `cuts`; and the same, with the other cell's on the cut."""
        one, other = self.cell_dofs[self.mesh.f2t[:, cuts]]
        same = self._uncut_dofs[one][:, :, None] == self._uncut_dofs[other][:, None, :]
        return one, np.where(same.any(axis=2), np.take_along_axis(other, same.argmax(axis=2), axis=1), one)

    def jump_mass(self, cuts: Array) -> sparse.csr_array:
        """Return the matrix of the integrals of [u] [v] over these facets, where [u] is the jump of u."""
        _, reference, x, weights, _ = facet_rule(self.mesh, cuts, 2 * self.order + 1)
        shapes = shape_functions(self.element, reference)
        rows = np.arange(len(x))[:, None]
        sides = [np.repeat(nodes, len(x) // len(cuts), axis=0) for nodes in self.twin_nodes(cuts)]
        one, other = (_assembled(shapes, rows, nodes, (len(x), self.size)) for nodes in sides)
        jump = one - other
        return sparse.csr_array(jump.T * (weights * self.symmetry.weight(x[:, 0]))) @ jump

    def boundary_mass(self, facets: Array) -> sparse.csr_array:
        """Return the matrix of the integrals of u v over these facets."""
        cells, reference, x, weights, _ = facet_rule(self.mesh, facets, 2 * self.order + 1)
        values = self.interpolation(cells, reference)
        return self._lumped_if_linear(sparse.csr_array(values.T * (weights * self.symmetry.weight(x[:, 0]))) @ values)

    def facet_nodes(self, facets: Array) -> Array:
        """Return the nodes on these facets. The shape functions of all others vanish there, but for rounding."""
        squares = self.boundary_mass(facets).diagonal()
        return np.flatnonzero(squares > np.finfo(float).eps * squares.max())

    def integrals(self, cells: Array | None = None, facets: Array | None = None) -> Array:
        """Return the integral of each shape function, over some cells or over some facets of the boundary."""
        if facets is not None:
            return self.boundary_mass(facets).sum(axis=0)
        point_cells, reference, x, weights = cell_rule(self.mesh, 2 * self.order + self.symmetry.power, cells)
        return (weights * self.symmetry.weight(x[:, 0])) @ self.interpolation(point_cells, reference)

    def facet_shares(self, subset: Array, facets: Array) -> Array:
        """Return for each node the share that a subset of the facets has in all of them there."""
        part = self.boundary_mass(subset).diagonal()
        whole = self.boundary_mass(facets).diagonal()
        return part / np.where(whole > 0, whole, 1)

    def _by_material(self, local: Array, body: Body) -> list[sparse.csr_array]:
        """Assemble the `local` matrices of the cells, which are symmetric, into one matrix for each material."""
        groups = [material.cells for material in body.materials] if len(body.materials) > 1 else [slice(None)]
        dofs = self.cell_dofs.astype(np.int32)
        shape = (self.size, self.size)
        return [_assembled(local[cells], dofs[cells, :, None], dofs[cells, None, :], shape) for cells in groups]

    def _nodes(self, cells: Array) -> Array | slice:
        return slice(None) if len(cells) == len(self.cell_dofs) else np.unique(self.cell_dofs[cells])

    def _joined(self, parts: list[Subdomain]) -> Subdomain:
        if len(parts) == 1:
            return parts[0]
        cells = np.concatenate([part.cells for part in parts])
        return Subdomain(
            cells, self._nodes(cells), sum(part.stiffness for part in parts), sum(part.mass for part in parts)
        )

    def _lumped_if_linear(self, mass: sparse.csr_array) -> sparse.csr_array:
        if self.order == 2:
            return mass
        lumped = sparse.diags_array(mass.sum(axis=1), format="csr")
        lumped.eliminate_zeros()
        return lumped


def _assembled(values: Array, rows: Array, columns: Array, shape: tuple[int, int]) -> sparse.csr_array:
    """Sum values into a sparse matrix. The three arrays are broadcast against each other."""
    values, rows, columns = (array.ravel() for array in np.broadcast_arrays(values, rows, columns))
    matrix = sparse.coo_array((values, (rows, columns)), shape)
    matrix.eliminate_zeros()
    return matrix.tocsr()
