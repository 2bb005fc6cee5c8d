"""An inexact solver for quadratic elements: a two-grid cycle, whose coarse grid is the linear elements (p-multigrid).

A cycle is a forward Gauss-Seidel sweep, the correction  x += P A_c^-1 P^T (b - A x),  and a backward sweep. P
interpolates from the vertices to all the nodes.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, gmres

from ..arrays import Array, Function
from ..compiled import compiled, compiled_sums
from .products import CsrMatrix, add_rows
from .stack import LinearSolver, StackedOperators

TRIAL_CYCLES = 4  # The rate of convergence is read from the last of this many cycles. The first remove what is easy.
TRIAL_STORAGE = 1e-3  # In that trial, storage is this share of conduction in the diagonal: a long step is the hardest.
REDUCTION = 0.1  # An inexact solve reduces the error to this share. Newton's method removes the rest.
MOST_CYCLES = 30  # It gives up after this many cycles.


class GridLevel(NamedTuple):
    """The matrix of one level of a multigrid hierarchy, and the inverses of its diagonal."""

    matrix: CsrMatrix
    inverse_diagonal: Array

    def cycle(self, b: Array, restriction: CsrMatrix, solve_coarse: Function, prolongation: CsrMatrix) -> Array:
        """Apply one cycle to the columns b: a Gauss-Seidel sweep, a coarse-grid correction, and a sweep back."""
        x = np.zeros(b.shape)
        defect = b.copy()
        workspace = np.empty(b.shape[1])
        _gauss_seidel(*self.matrix, self.inverse_diagonal, b, x, workspace, False)
        self.matrix.add_to(defect, x, -1.0)
        prolongation.add_to(x, solve_coarse(restriction.times(defect)))
        _gauss_seidel(*self.matrix, self.inverse_diagonal, b, x, workspace, True)
        return x


class Assembler:
    """Sums the scaled matrices of the terms into one sparse matrix."""

    def __init__(self, stack: StackedOperators) -> None:
        self._stack = stack
        self._pattern = CsrMatrix.of(stack.pattern())

    def at(self, scales: Array) -> GridLevel:
        n = scales.shape[1]
        starts, columns, _ = self._pattern
        grid = GridLevel(CsrMatrix(starts, columns, np.empty(len(columns))), np.empty(n))
        _assemble(self._stack, scales, *grid.matrix, grid.inverse_diagonal, np.zeros(n))
        return grid


class TwoGridSolver:
    """Applies one cycle. On the coarse grid each term has its own Galerkin matrix, and its scales at the `vertices`."""

    setup_cost = 4.0  # This was measured on the example of the pipe.

    def __init__(
        self,
        stack: StackedOperators,
        prolongation: sparse.csr_array,
        vertices: Array,
        coarse_solver: Callable[[StackedOperators], LinearSolver],
    ) -> None:
        """Form the coarse matrices. The transfers between the grids leave out the nodes at which u is given."""
        self._stack = stack
        self._vertices = vertices
        self.fine = Assembler(stack)
        prolongation = sparse.csr_array(prolongation * ~stack.is_fixed[:, None] * ~stack.is_fixed[vertices])
        restriction = sparse.csr_array(prolongation.T)
        matrices = [restriction @ (matrix @ prolongation) for matrix in stack.matrices()]
        coarse_stack = StackedOperators.of(matrices, stack.stored, stack.shares[:, vertices], stack.is_fixed[vertices])
        self._coarse = coarse_solver(coarse_stack)
        self._restriction = CsrMatrix.of(restriction)
        self._prolongation = CsrMatrix.of(prolongation)

    def at(self, scales: Array) -> Function:
        grid = self.fine.at(scales)
        solve_coarse = self._coarse.at(scales.take(self._vertices, axis=1))

        def cycle(b: Array) -> Array:
            columns = b.reshape(len(b), -1)
            return grid.cycle(columns, self._restriction, solve_coarse, self._prolongation).reshape(b.shape)

        return cycle

    def convergence_rate(self) -> float:
        """Measure the share of a random error that a cycle leaves, for a coefficient that is the same everywhere."""
        stack = self._stack
        n = len(stack.is_fixed)
        has_table: Array = np.any(stack.shares, axis=1)
        diagonals = stack.diagonals() * has_table[:, None]
        conduction = diagonals[~stack.stored].sum(axis=0)
        storage = diagonals[stack.stored].sum(axis=0)
        storage_scale = TRIAL_STORAGE * np.median(conduction / storage)
        scales = np.outer(has_table * np.where(stack.stored, storage_scale, 1), np.ones(n))
        cycle = self.at(scales)
        matrix = self.fine.at(scales).matrix
        error = np.random.default_rng(0).normal(size=(n, 1)) * ~stack.is_fixed[:, None]
        norms = []
        for _ in range(TRIAL_CYCLES):
            error -= cycle(matrix.times(error))
            norms.append(np.linalg.norm(error))
        return float(norms[-1] / norms[-2]) if norms[-2] else 0.0


class PreconditionedGmres:
    """GMRES, preconditioned from the left by the two-grid cycle. It takes as many cycles as it needs for one digit."""

    setup_cost = 1.0

    def __init__(self, two_grid: TwoGridSolver) -> None:
        self._two_grid = two_grid

    def at(self, scales: Array) -> Function:
        cycle = self._two_grid.at(scales)
        matrix = self._two_grid.fine.at(scales).matrix
        n = scales.shape[1]
        preconditioned = LinearOperator((n, n), lambda x: cycle(matrix.times(x.reshape(-1, 1))), dtype=float)
        return lambda b: gmres(preconditioned, cycle(b), rtol=REDUCTION, restart=MOST_CYCLES, maxiter=1)[0]


@compiled
def _assemble(
    stack: StackedOperators,
    scales: Array,
    starts: Array,
    columns: Array,
    values: Array,
    inverse_diagonal: Array,
    row: Array,
) -> None:
    """Fill in the `values` of the Newton matrix, and its `inverse_diagonal`. `row` is a workspace of zeros."""
    for node in range(len(row)):
        if stack.is_fixed[node]:
            row[node] = 1.0
        else:
            for entry in range(stack.starts[node], stack.starts[node + 1]):
                row[stack.nodes[entry]] += stack.values[entry] * scales[stack.terms[entry], stack.nodes[entry]]
        inverse_diagonal[node] = 1 / row[node]
        for entry in range(starts[node], starts[node + 1]):
            values[entry] = row[columns[entry]]
            row[columns[entry]] = 0.0


@compiled_sums
def _gauss_seidel(
    starts: Array,
    columns: Array,
    values: Array,
    inverse_diagonal: Array,
    b: Array,
    x: Array,
    defect: Array,
    backward: bool,
) -> None:
    """Improve the columns of x in place by one Gauss-Seidel sweep. `defect` is a workspace for one row of them."""
    for i in range(len(x)):
        r = np.uint64(len(x) - 1 - i if backward else i)
        first = starts[r]
        stop = starts[r + np.uint64(1)]
        if len(defect) == 1:
            remainder = b[r, 0]
            for entry in range(first, stop):
                remainder -= values[entry] * x[columns[entry], 0]
            x[r, 0] += inverse_diagonal[r] * remainder
            continue
        for j in range(len(defect)):
            defect[j] = b[r, j]
        add_rows(defect, -1.0, x, 0, columns[first:stop], values[first:stop])
        for j in range(len(defect)):
            x[r, j] += inverse_diagonal[r] * defect[j]
