"""A rough solver for many linear elements: conjugate gradients around a cycle over ever larger aggregates of nodes."""

import numpy as np
from scipy import sparse

from ..arrays import TINY, Array, Function
from .multigrid import MOST_CYCLES, REDUCTION, Grid
from .products import CsrMatrix
from .stack import StackedOperators
from .terms import CONDUCTION

BOTTOM = 200  # unknowns on the last level, which is inverted
LEAST_CONDUCTION = 1e-6  # of the inertia: what stands in for a where that vanishes, since the scaling divides by it


class Aggregation:
    """For the change of w = A(u) the matrix is symmetric, once the other terms are scaled from both sides."""

    cost = 4.0  # as measured on a cube

    def __init__(self, stack: StackedOperators) -> None:
        self._free = free = np.flatnonzero(~stack.is_fixed)
        self._blocks = [matrix[free][:, free] for matrix in stack.matrices()]
        diagonals, conducts = stack.diagonals()[:, free], stack.shares.any(axis=1) & ~stack.stored
        self._inertias = diagonals * stack.stored[:, None] / diagonals[conducts].sum(axis=0)
        self._ups = _prolongations(sum(block for block, own in zip(self._blocks, conducts, strict=True) if own))
        self._downs = [sparse.csr_array(up.T) for up in self._ups]
        self._ways = [(CsrMatrix.of(down), CsrMatrix.of(up)) for down, up in zip(self._downs, self._ups, strict=True)]

    def at(self, scales: Array) -> Function:
        scales = scales[:, self._free]
        a = np.maximum(scales[CONDUCTION], LEAST_CONDUCTION * np.sum(self._inertias * scales, axis=0))
        matrix, grids = self._blocks[CONDUCTION], []
        for i, (block, scale) in enumerate(zip(self._blocks, scales, strict=True)):
            if i != CONDUCTION and scale.any():
                root = sparse.diags_array(np.sqrt(np.maximum(scale, 0) / a))
                matrix = matrix + root @ block @ root
        top = CsrMatrix.of(matrix)
        for down, up in zip(self._downs, self._ups, strict=True):
            grids.append(Grid(CsrMatrix.of(matrix), 1 / matrix.diagonal()))
            matrix = down @ (matrix @ up)
        bottom = np.linalg.pinv(matrix.toarray(), hermitian=True)

        def cycle(b: Array, level: int = 0) -> Array:
            if level == len(grids):
                return bottom @ b
            down, up = self._ways[level]
            return grids[level].cycle(b, down, lambda defect: cycle(defect, level + 1), up)

        def solve(rhs: Array) -> Array:
            x, b = np.zeros(rhs.shape), rhs[self._free].reshape(len(a), -1)
            x.reshape(len(x), -1)[self._free] = _conjugate_gradients(top, cycle, b) / a[:, None]
            return x

        return solve


def _conjugate_gradients(matrix: CsrMatrix, cycle: Function, r: Array) -> Array:
    """For each column of r, which is overwritten."""
    unit = np.abs(r).max() or 1.0
    r /= unit
    x = np.zeros(r.shape)
    direction = z = cycle(r)
    first = energy = _dots(r, z)
    for _ in range(MOST_CYCLES):
        image = matrix.times(direction)
        length = energy / (_dots(direction, image) + TINY)
        x += length * direction
        r -= np.multiply(image, length, out=image)
        z, previous = cycle(r), energy
        if not (energy := _dots(r, z)).sum() > REDUCTION**2 * first.sum():
            break
        direction = z + energy / (previous + TINY) * direction
    x += z
    return np.multiply(x, unit, out=x)


def _dots(x: Array, y: Array) -> Array:
    return np.einsum("ij,ij->j", x, y)


def _prolongations(stiffness: sparse.csr_array) -> list[sparse.csr_array]:
    """They depend on the mesh alone."""
    import pyamg

    # A matrix and not an array, which pyamg 5.2 would convert with a warning.
    parts = stiffness.data / stiffness.data.max(), stiffness.indices.astype(np.int32), stiffness.indptr.astype(np.int32)
    # Local weighting, unlike the default estimate of the spectral radius, draws no random numbers.
    hierarchy = pyamg.smoothed_aggregation_solver(
        sparse.csr_matrix(parts), smooth=("jacobi", {"weighting": "local"}), improve_candidates=None, max_coarse=BOTTOM
    )
    return [sparse.csr_array(level.P) for level in hierarchy.levels[:-1]]
