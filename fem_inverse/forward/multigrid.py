"""A rough solver for quadratic elements: a sweep over their nodes on each side of a solve for the vertices alone."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, gmres

from ..arrays import Array, Function
from ..compiled import compiled, compiled_sums
from .products import CsrMatrix, add_rows
from .stack import StackedOperators

TRIAL_CYCLES = 4  # that tell the rate: the first ones remove what is easy
TRIAL_INERTIA = 1e-3  # of the conduction, in the diagonal: a long step, which is the hardest
REDUCTION, MOST_CYCLES = 0.1, 30  # of the error; Newton's method removes the rest


class Grid(NamedTuple):
    """A matrix, and the inverses of its diagonal."""

    matrix: CsrMatrix
    inverses: Array

    def cycle(self, b: Array, down: CsrMatrix, coarser: Function, up: CsrMatrix) -> Array:
        """For columns b: a sweep of Gauss and Seidel, a correction from a `coarser` grid, and a sweep back."""
        x, defect, room = np.zeros(b.shape), b.copy(), np.empty(b.shape[1])
        _sweep(*self.matrix, self.inverses, b, x, room, False)
        self.matrix.add_to(defect, x, -1.0)
        up.add_to(x, coarser(down.times(defect)))
        _sweep(*self.matrix, self.inverses, b, x, room, True)
        return x


class Assembled:
    """The Newton matrix as one sparse matrix."""

    def __init__(self, stack: StackedOperators) -> None:
        self._stack, self._pattern = stack, CsrMatrix.of(stack.links())

    def at(self, scales: Array) -> Grid:
        n, (starts, columns, _) = scales.shape[1], self._pattern
        grid = Grid(CsrMatrix(starts, columns, np.empty(len(columns))), np.empty(n))
        _assemble(self._stack, scales, *grid.matrix, grid.inverses, np.zeros(n))
        return grid


class TwoGrids:
    """On the coarse grid each term keeps its own matrix, and takes its scales at the `vertices`."""

    cost = 4.0  # as measured on the pipe

    def __init__(
        self, stack: StackedOperators, up: sparse.csr_array, vertices: Array, kind: Callable[[StackedOperators], Any]
    ) -> None:
        self._stack, self._vertices, self.fine = stack, vertices, Assembled(stack)
        up = sparse.csr_array(up * ~stack.is_fixed[:, None] * ~stack.is_fixed[vertices])
        down = sparse.csr_array(up.T)
        matrices = [down @ (matrix @ up) for matrix in stack.matrices()]
        self._coarse = kind(
            StackedOperators.of(matrices, stack.stored, stack.shares[:, vertices], stack.is_fixed[vertices])
        )
        self._down, self._up = CsrMatrix.of(down), CsrMatrix.of(up)

    def at(self, scales: Array) -> Function:
        grid, coarser = self.fine.at(scales), self._coarse.at(scales.take(self._vertices, axis=1))
        return lambda b: grid.cycle(b.reshape(len(b), -1), self._down, coarser, self._up).reshape(b.shape)

    def rate(self) -> float:
        """The share of an error that a cycle leaves, for a coefficient that is the same everywhere."""
        stack = self._stack
        diagonals = stack.diagonals() * stack.shares.any(axis=1, keepdims=True)
        conduction, storage = (diagonals[kind].sum(axis=0) for kind in (~stack.stored, stack.stored))
        inertia = TRIAL_INERTIA * np.median(conduction / storage)
        scales = np.outer(stack.shares.any(axis=1) * np.where(stack.stored, inertia, 1), np.ones(len(storage)))
        solve, matrix = self.at(scales), self.fine.at(scales).matrix
        error, sizes = np.random.default_rng(0).normal(size=(len(storage), 1)) * ~stack.is_fixed[:, None], []
        for _ in range(TRIAL_CYCLES):
            error -= solve(matrix.times(error))
            sizes.append(np.linalg.norm(error))
        return float(sizes[-1] / sizes[-2]) if sizes[-2] else 0.0


class PreconditionedGmres:
    """As many cycles as it takes to gain a digit, combined by GMRES."""

    cost = 1.0

    def __init__(self, grids: TwoGrids) -> None:
        self._grids = grids

    def at(self, scales: Array) -> Function:
        cycle, matrix = self._grids.at(scales), self._grids.fine.at(scales).matrix
        both = LinearOperator((scales.shape[1],) * 2, lambda x: cycle(matrix.times(x.reshape(-1, 1))), dtype=float)
        return lambda b: gmres(both, cycle(b), rtol=REDUCTION, restart=MOST_CYCLES, maxiter=1)[0]


@compiled
def _assemble(
    stack: StackedOperators, scales: Array, starts: Array, columns: Array, values: Array, inverses: Array, row: Array
) -> None:
    """`row` is room for one, and is zero."""
    for node in range(len(row)):
        if stack.is_fixed[node]:
            row[node] = 1.0
        else:
            for entry in range(stack.starts[node], stack.starts[node + 1]):
                row[stack.nodes[entry]] += stack.values[entry] * scales[stack.terms[entry], stack.nodes[entry]]
        inverses[node] = 1 / row[node]
        for entry in range(starts[node], starts[node + 1]):
            values[entry], row[columns[entry]] = row[columns[entry]], 0.0


@compiled_sums
def _sweep(
    starts: Array, columns: Array, values: Array, inverses: Array, b: Array, x: Array, defect: Array, backward: bool
) -> None:
    """`defect` is room for a row."""
    for i in range(len(x)):
        r = np.uint64(len(x) - 1 - i if backward else i)
        first, stop = starts[r], starts[r + np.uint64(1)]
        if len(defect) == 1:
            rest = b[r, 0]
            for entry in range(first, stop):
                rest -= values[entry] * x[columns[entry], 0]
            x[r, 0] += inverses[r] * rest
            continue
        for j in range(len(defect)):
            defect[j] = b[r, j]
        add_rows(defect, -1.0, x, 0, columns[first:stop], values[first:stop])
        for j in range(len(defect)):
            x[r, j] += inverses[r] * defect[j]
