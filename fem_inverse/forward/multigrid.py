"""A rough solver for a large Newton matrix: multigrid from quadratic to linear elements, and on by aggregation."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import qdldl
from scipy import sparse

from ..arrays import TINY, Array, Function
from ..compiled import compiled
from .products import Rows, add_rows
from .space import Space
from .terms import CONDUCTION, Term

COARSEST = {2: 400_000, 3: 2_500}  # unknowns that are still solved directly
REDUCTION = 0.1  # of the error, before the last cycle; Newton's method removes the rest
MOST_CYCLES = 30  # two or three are the rule
BOTTOM = 300  # unknowns on the last level of aggregation
LEAST_CONDUCTION = 1e-6  # of the inertia: what stands in for a where that vanishes, since multigrid divides by it


class Multigrid:
    """For the change of w = A(u) the matrix is symmetric, once the other terms are scaled from both sides."""

    def __init__(self, terms: Sequence[Term], free: Array, space: Space) -> None:
        # Neighbours get near numbers, which is kind to the cache.
        self._free = free = free[np.argsort(space.points[free, np.ptp(space.points, axis=0).argmax()], kind="stable")]
        self._blocks = {i: term.matrix[free][:, free] for i, term in enumerate(terms) if term.varies_with_u}
        stiffness = space.stiffness.diagonal()
        self._inertias = {i: term.matrix.diagonal() / stiffness for i, term in enumerate(terms) if term.stored}
        self._dimension, self._from_linear = space.points.shape[1], list[sparse.csr_array]()
        if space.order == 2:
            prolongation, vertices = space.from_linear()
            self._from_linear.append(prolongation[free][:, free[np.isin(free, vertices)]])

    def solver(self, scales: Array) -> Function:
        """For a vector or for columns. It reads the free nodes alone, and leaves zero at the others."""
        inertia = sum(own * scales[i] for i, own in self._inertias.items())
        a, free = np.maximum(scales[CONDUCTION], LEAST_CONDUCTION * inertia)[self._free], self._free
        matrix = self._blocks[CONDUCTION]
        for i in self._blocks.keys() - {CONDUCTION}:
            block, root = self._blocks[i], np.sqrt(np.maximum(scales[i, free], 0) / a)
            values = block.data * root[block.indices] * np.repeat(root, np.diff(block.indptr))
            matrix = matrix + sparse.csr_array((values, block.indices, block.indptr), block.shape)
        cycle = Cycle(matrix, self._from_linear, COARSEST[self._dimension])

        def solve(rhs: Array) -> Array:
            x = np.zeros(rhs.shape)
            x[free] = (cycle.solve(rhs[free].reshape(len(free), -1)) / a[:, None]).reshape(-1, *rhs.shape[1:])
            return x

        return solve


class Grid(NamedTuple):
    """A matrix with the inverse of its diagonal, and the ways `down` to the next coarser grid and `up` from there."""

    matrix: Rows
    inverses: Array
    down: Rows
    up: Rows


class Cycle:
    """The V-cycle of a symmetric positive matrix. It aggregates if the `prolongations` leave too many unknowns."""

    def __init__(self, matrix: sparse.csr_array, prolongations: list[sparse.csr_array], coarsest: int) -> None:
        self._grids: list[Grid] = []
        for up in prolongations:
            matrix = self._coarsened(matrix, up)
        if matrix.shape[0] > coarsest:
            for up in _aggregations(matrix):
                matrix = self._coarsened(matrix, up)
        self._bottom = qdldl.Solver(sparse.csc_matrix(sparse.triu(matrix)), upper=True)

    def _coarsened(self, matrix: sparse.csr_array, up: sparse.csr_array) -> sparse.csr_array:
        down = sparse.csr_array(up.T)
        self._grids.append(Grid(Rows.of(matrix), 1 / matrix.diagonal(), Rows.of(down), Rows.of(up)))
        return down @ (matrix @ up)

    def __call__(self, b: Array, level: int = 0) -> Array:
        if level == len(self._grids):
            return np.column_stack([self._bottom.solve(column) for column in b.T])
        grid, x, defect, row = self._grids[level], np.zeros(b.shape), b.copy(), np.empty(b.shape[1])
        _relax(*grid.matrix, grid.inverses, b, x, row, False)
        grid.matrix.add_to(defect, x, factor=-1.0)
        grid.up.add_to(x, self(grid.down.times(defect), level + 1))
        _relax(*grid.matrix, grid.inverses, b, x, row, True)
        return x

    def solve(self, rhs: Array) -> Array:
        """Conjugate gradients around the cycle, for each column. `rhs` is overwritten."""
        if not self._grids:
            return self(rhs)
        unit = np.abs(rhs).max() or 1.0
        x, r = np.zeros(rhs.shape), np.divide(rhs, unit, out=rhs)
        direction = z = self(r)
        first = energy = _dot(r, z)
        for _ in range(MOST_CYCLES):
            image = self._grids[0].matrix.times(direction)
            length = energy / (_dot(direction, image) + TINY)
            x += length * direction
            r -= length * image
            z, previous = self(r), energy
            if not (energy := _dot(r, z)).sum() > REDUCTION**2 * first.sum():
                break
            direction = z + energy / (previous + TINY) * direction
        return unit * (x + z)


def _dot(x: Array, y: Array) -> Array:
    return np.einsum("ij,ij->j", x, y)


@compiled
def _relax(
    starts: Array, columns: Array, values: Array, inverses: Array, b: Array, x: Array, defect: Array, backward: bool
) -> None:
    """A sweep of Gauss and Seidel. `defect` is room for a row."""
    for i in range(len(x)):
        r = len(x) - 1 - i if backward else i
        own, row = slice(starts[r], starts[r + 1]), x[r]
        for j in range(len(defect)):
            defect[j] = b[r, j]
        add_rows(defect, -1.0, x, columns[own], values[own])
        for j in range(len(defect)):
            row[j] += inverses[r] * defect[j]


def _aggregations(matrix: sparse.csr_array) -> list[sparse.csr_array]:
    import pyamg

    # A matrix and not an array, which pyamg 5.2 would convert with a warning.
    parts = matrix.data / matrix.data.max(), matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)
    # Local weighting, unlike the default estimate of the spectral radius, draws no random numbers.
    hierarchy = pyamg.smoothed_aggregation_solver(
        sparse.csr_matrix(parts), smooth=("jacobi", {"weighting": "local"}), improve_candidates=None, max_coarse=BOTTOM
    )
    return [sparse.csr_array(level.P) for level in hierarchy.levels[:-1]]
