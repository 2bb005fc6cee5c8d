"""An inexact solver for many linear elements: conjugate gradients, preconditioned by smoothed-aggregation multigrid.

The Newton matrix K diag(a) + M diag(c) is not symmetric. For the change of w = A(u) it is K + M diag(c / a), and that
is replaced by the symmetric K + D M D, with D = diag(sqrt(c / a)). Every other term is treated as M is.
"""

import numpy as np
from scipy import sparse

from ..arrays import TINY, Array, Function
from .multigrid import MOST_CYCLES, REDUCTION, GridLevel
from .products import CsrMatrix
from .stack import StackedOperators
from .terms import CONDUCTION

COARSEST_SIZE = 200  # The coarsest level has at most this many unknowns, and its matrix is inverted.
# The scaling divides by a. Where a vanishes, conduction is taken to be this share of storage, in the diagonal.
LEAST_CONDUCTION = 1e-6


class AggregationSolver:
    """Solves for the nodes at which u is not given, on a hierarchy of aggregates that is built once for the mesh."""

    setup_cost = 4.0  # This was measured on a cube.

    def __init__(self, stack: StackedOperators) -> None:
        """Build the hierarchy from the stiffness matrices of all the materials."""
        free = np.flatnonzero(~stack.is_fixed)
        self._free = free
        self._blocks = [matrix[free][:, free] for matrix in stack.matrices()]
        diagonals = stack.diagonals()[:, free]
        conducts = stack.shares.any(axis=1) & ~stack.stored
        self._mass_over_stiffness = diagonals * stack.stored[:, None] / diagonals[conducts].sum(axis=0)
        stiffness = sum(self._blocks[i] for i in np.flatnonzero(conducts))
        self._prolongations = _prolongations(stiffness)
        self._restrictions = [sparse.csr_array(prolongation.T) for prolongation in self._prolongations]
        self._transfers = [
            (CsrMatrix.of(restriction), CsrMatrix.of(prolongation))
            for restriction, prolongation in zip(self._restrictions, self._prolongations, strict=True)
        ]

    def at(self, scales: Array) -> Function:
        """Form the symmetric matrix and its Galerkin coarse matrices, and return a function that solves with them."""
        scales = scales[:, self._free]
        a = np.maximum(scales[CONDUCTION], LEAST_CONDUCTION * np.sum(self._mass_over_stiffness * scales, axis=0))
        matrix = self._blocks[CONDUCTION]
        for i, (block, scale) in enumerate(zip(self._blocks, scales, strict=True)):
            if i != CONDUCTION and scale.any():
                root = sparse.diags_array(np.sqrt(np.maximum(scale, 0) / a))
                matrix = matrix + root @ block @ root
        finest = CsrMatrix.of(matrix)
        grids = []
        for restriction, prolongation in zip(self._restrictions, self._prolongations, strict=True):
            grids.append(GridLevel(CsrMatrix.of(matrix), 1 / matrix.diagonal()))
            matrix = restriction @ (matrix @ prolongation)
        coarsest_inverse = np.linalg.pinv(matrix.toarray(), hermitian=True)

        def v_cycle(b: Array, level: int = 0) -> Array:
            if level == len(grids):
                return coarsest_inverse @ b
            restriction, prolongation = self._transfers[level]
            return grids[level].cycle(b, restriction, lambda defect: v_cycle(defect, level + 1), prolongation)

        def solve(rhs: Array) -> Array:
            x = np.zeros(rhs.shape)
            b = rhs[self._free].reshape(len(a), -1)
            x.reshape(len(x), -1)[self._free] = _conjugate_gradients(finest, v_cycle, b) / a[:, None]
            return x

        return solve


def _conjugate_gradients(matrix: CsrMatrix, precondition: Function, r: Array) -> Array:
    """Solve for each column of r by preconditioned conjugate gradients, to about one digit. r is overwritten."""
    unit = np.abs(r).max() or 1.0
    r /= unit
    x = np.zeros(r.shape)
    direction = z = precondition(r)
    first_energy = energy = _column_dots(r, z)
    for _ in range(MOST_CYCLES):
        image = matrix.times(direction)
        length = energy / (_column_dots(direction, image) + TINY)
        x += length * direction
        r -= np.multiply(image, length, out=image)
        z = precondition(r)
        previous_energy = energy
        energy = _column_dots(r, z)
        if not energy.sum() > REDUCTION**2 * first_energy.sum():
            break
        direction = z + energy / (previous_energy + TINY) * direction
    x += z
    return np.multiply(x, unit, out=x)


def _column_dots(x: Array, y: Array) -> Array:
    return np.einsum("ij,ij->j", x, y)


def _prolongations(stiffness: sparse.csr_array) -> list[sparse.csr_array]:
    """Return PyAMG's prolongation for each level, the finest first. They depend on the mesh alone."""
    import pyamg

    values = stiffness.data / stiffness.data.max()
    # This is a matrix and not an array, which pyamg 5.2 would convert with a warning.
    matrix = sparse.csr_matrix((values, stiffness.indices.astype(np.int32), stiffness.indptr.astype(np.int32)))
    # Local weighting, unlike the default estimate of the spectral radius, draws no random numbers.
    hierarchy = pyamg.smoothed_aggregation_solver(
        matrix, smooth=("jacobi", {"weighting": "local"}), improve_candidates=None, max_coarse=COARSEST_SIZE
    )
    return [sparse.csr_array(level.P) for level in hierarchy.levels[:-1]]
