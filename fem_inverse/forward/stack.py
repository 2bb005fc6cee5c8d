"""The terms as plain arrays, and the residual that compiled code sums from them.

With the matrices of the terms side by side, the residual is one product:  [M K ...] @ [dE/dt, A, ...].
"""

from collections.abc import Sequence
from typing import NamedTuple, Protocol, Self

import numpy as np
from scipy import sparse

from ..arrays import Array, Function
from ..compiled import Index, compiled, compiled_sums
from .antiderivative import COLUMNS, Antiderivative, look_up
from .history import PAST, SolutionHistory
from .products import CsrMatrix

ASYMMETRY = 1e-10  # Rounding in assembly leaves a matrix unsymmetric by far less than this share of its entries.


class StackedOperators(NamedTuple):
    """The matrices of the terms side by side. Row r has the entries from `starts[r]` up to `starts[r + 1]`."""

    starts: Array
    values: Array
    terms: Array  # For each entry, the number of its term.
    nodes: Array  # For each entry, its column in that term's matrix.
    stored: Array  # For each term, whether its time derivative is taken.
    shares: Array  # By term and node, the share of a tabulated term in the diagonal of the whole body's matrix, or 0.
    is_fixed: Array  # For each node, whether u is given there.

    @classmethod
    def of(cls, matrices: Sequence[sparse.csr_array], stored: Array, shares: Array, is_fixed: Array) -> Self:
        """Stack the matrices of the terms. Raise ValueError if one of them is not symmetric."""
        for number, matrix in enumerate(matrices):
            if not _is_symmetric(matrix):
                raise ValueError(
                    f"the matrix of term {number} is not symmetric; the linear solvers read each row as a column too, "
                    "so the derivatives would be wrong"
                )
        stacked = CsrMatrix.of(sparse.hstack(matrices, format="csr"))
        terms, nodes = np.divmod(stacked.columns, Index(len(is_fixed)))
        return cls(stacked.starts, stacked.values, terms, nodes, stored, np.ascontiguousarray(shares), is_fixed)

    def matrices(self) -> list[sparse.csr_array]:
        """Return the matrix of each term."""
        n = len(self.is_fixed)
        stacked = self._matrix(self.values, self.terms * Index(n) + self.nodes, len(self.stored) * n)
        return [stacked[:, i * n : (i + 1) * n] for i in range(len(self.stored))]

    def diagonals(self) -> Array:
        """Return the diagonal of each term's matrix, as a row."""
        rows = np.repeat(np.arange(len(self.is_fixed)), np.diff(self.starts).astype(int))
        on_diagonal = np.flatnonzero(rows == self.nodes)
        diagonals = 0 * self.shares
        diagonals[self.terms[on_diagonal], self.nodes[on_diagonal]] = self.values[on_diagonal]
        return diagonals

    def pattern(self) -> sparse.csr_array:
        """Return a matrix that is positive on the diagonal, and wherever any term has an entry."""
        n = len(self.is_fixed)
        return self._matrix(np.ones(len(self.nodes)), self.nodes, n) + sparse.eye_array(n, format="csr")

    def _matrix(self, values: Array, columns: Array, width: int) -> sparse.csr_array:
        shape = (len(self.is_fixed), width)
        return sparse.csr_array((values, columns.astype(np.int32), self.starts.astype(np.int32)), shape)


def _is_symmetric(matrix: sparse.csr_array) -> bool:
    """Compare the products of the matrix and of its transpose with a random vector, which needs no transposed copy."""
    x = np.random.default_rng(0).random(matrix.shape[0])
    difference = np.abs(matrix @ x - x @ matrix).max()
    return not difference > ASYMMETRY * np.abs(matrix.data).max(initial=0)


class LinearSolver(Protocol):
    """A solver for the sum of a stack's matrices, each with its columns multiplied by its row of `scales`."""

    setup_cost: float  # The cost of `at`, in Newton iterations. It tells the caller how long to keep a set-up.

    def at(self, scales: Array) -> Function:
        """Return a function that solves, perhaps inexactly, for a vector or for columns. It may overwrite them."""


class StackedTables(NamedTuple):
    """The `pieces` of all the tables. Term i has those from `starts[i]` to `starts[i + 1]`, which may be none."""

    pieces: Array
    starts: Array
    is_nonlinear: Array  # For each term, whether it has a table whose function is not constant.

    @classmethod
    def of(cls, tables: Sequence[Antiderivative | None]) -> Self:
        pieces = [np.zeros((0, COLUMNS)) if table is None else table.pieces for table in tables]
        is_nonlinear = np.array([table is not None and not table.is_constant for table in tables])
        return cls(np.vstack(pieces), np.cumsum([0, *map(len, pieces)]), is_nonlinear)


@compiled
def apply_update(tables: StackedTables, history: SolutionHistory, k: int, update: Array) -> None:
    """Add the update to u in row k. A term that has a table is looked up anew, and any other follows its slope."""
    u = history.u[k]
    values = history.values[k]
    slopes = history.slopes[k]
    for node in range(len(u)):
        u[node] += update[node]
    for i in range(len(values)):
        pieces = tables.pieces[tables.starts[i] : tables.starts[i + 1]]
        if len(pieces):
            look_up(pieces, u, values[i], slopes[i])
        else:
            for node in range(len(u)):
                values[i, node] += slopes[i, node] * update[node]


@compiled
def residual(stack: StackedOperators, values: Array, k: int, weights: Array, workspace: Array, total: Array) -> None:
    """Set `total` to the sum of the terms whose functions have the `values[k]`. The `workspace` has their shape.

    The `weights` make a time derivative. They sum to zero, so they can be applied to differences, which lose no digits.
    """
    for i in range(len(workspace)):
        operand = workspace[i]
        now = values[k, i]
        before = values[k - 1, i]
        earliest = values[k - 2, i]
        is_stored = stack.stored[i]
        weight_before = weights[1]
        weight_earliest = weights[2]
        for node in range(len(total)):
            rate = weight_before * (before[node] - now[node]) + weight_earliest * (earliest[node] - now[node])
            operand[node] = rate if is_stored else now[node]
    multiply(stack, workspace, total)


@compiled_sums
def multiply(stack: StackedOperators, operands: Array, total: Array) -> None:
    """Set `total` to the sum of each term's matrix times its row of the `operands`."""
    starts = stack.starts
    values = stack.values
    terms = stack.terms
    nodes = stack.nodes
    for node in range(len(total)):
        summed = 0.0
        for entry in range(starts[node], starts[node + 1]):
            summed += values[entry] * operands[terms[entry], nodes[entry]]
        total[node] = summed


@compiled
def residuals(stack: StackedOperators, values: Array, weights: Array, workspace: Array, totals: Array) -> None:
    """Fill in the residual of each step of a chunk, whose `values` begin with the rows before its first step."""
    for k in range(PAST, len(values)):
        residual(stack, values, k, weights[k], workspace, totals[k - PAST])


@compiled
def column_scales(stack: StackedOperators, history: SolutionHistory, k: int, scales: Array) -> None:
    """Fill in the `scales` of the columns of each term's matrix in the Newton matrix of the step in row k."""
    for i in range(len(scales)):
        factor = history.weights[k, 0] if stack.stored[i] else 1.0
        for node in range(scales.shape[1]):
            scales[i, node] = factor * history.slopes[k, i, node]
