"""The terms as plain arrays, and the residual that compiled code sums from them."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from ..arrays import Array
from ..compiled import Index, compiled, compiled_sums
from .antiderivative import COLUMNS, Antiderivative, look_up
from .history import PAST, SolutionHistory
from .products import CsrMatrix

ASYMMETRY = 1e-10  # Rounding in assembly leaves a matrix unsymmetric by far less than this share of its entries.


class StackedOperators(NamedTuple):
    """The matrices of the terms side by side. Row r has the entries from `starts[r]` up to `starts[r + 1]`."""

    starts: Array
    values: Array
    terms: Array  # of each entry
    nodes: Array  # of its column
    stored: Array  # for each term
    shares: Array  # of each term that has a table, in the diagonal at each node
    is_fixed: Array  # for each node

    @classmethod
    def of(cls, matrices: Sequence[sparse.csr_array], stored: Array, shares: Array, is_fixed: Array) -> Self:
        """Stack the matrices of the terms. Raise ValueError if one of them is not symmetric."""
        for number, matrix in enumerate(matrices):
            if not _is_symmetric(matrix):
                raise ValueError(
                    f"the matrix of term {number} is not symmetric; the linear solvers read each row as a column too, "
                    "so the derivatives would be wrong"
                )
        rows = CsrMatrix.of(sparse.hstack(matrices, format="csr"))
        terms, nodes = np.divmod(rows.columns, Index(len(is_fixed)))
        return cls(rows.starts, rows.values, terms, nodes, stored, np.ascontiguousarray(shares), is_fixed)

    def matrices(self) -> list[sparse.csr_array]:
        n = len(self.is_fixed)
        whole = self._matrix(self.values, self.terms * Index(n) + self.nodes, len(self.stored) * n)
        return [whole[:, i * n : (i + 1) * n] for i in range(len(self.stored))]

    def diagonals(self) -> Array:
        rows, diagonals = np.repeat(np.arange(len(self.is_fixed)), np.diff(self.starts).astype(int)), 0 * self.shares
        own = np.flatnonzero(rows == self.nodes)
        diagonals[self.terms[own], self.nodes[own]] = self.values[own]
        return diagonals

    def links(self) -> sparse.csr_array:
        """Positive on the diagonal, and wherever any term has an entry."""
        n = len(self.is_fixed)
        return self._matrix(np.ones(len(self.nodes)), self.nodes, n) + sparse.eye_array(n, format="csr")

    def _matrix(self, values: Array, columns: Array, width: int) -> sparse.csr_array:
        return sparse.csr_array(
            (values, columns.astype(np.int32), self.starts.astype(np.int32)), (len(self.is_fixed), width)
        )


def _is_symmetric(matrix: sparse.csr_array) -> bool:
    """Compare the products of the matrix and of its transpose with a random vector, which needs no transposed copy."""
    x = np.random.default_rng(0).random(matrix.shape[0])
    difference = np.abs(matrix @ x - x @ matrix).max()
    return not difference > ASYMMETRY * np.abs(matrix.data).max(initial=0)


class Tables(NamedTuple):
    """The `pieces` of all the tables. Term i has those from `starts[i]` to `starts[i + 1]`, which may be none."""

    pieces: Array
    starts: Array
    is_curved: Array

    @classmethod
    def of(cls, tables: Sequence[Antiderivative | None]) -> Self:
        pieces = [np.zeros((0, COLUMNS)) if table is None else table.pieces for table in tables]
        is_curved = np.array([table is not None and not table.is_constant for table in tables])
        return cls(np.vstack(pieces), np.cumsum([0, *map(len, pieces)]), is_curved)


@compiled
def move(tables: Tables, levels: SolutionHistory, k: int, change: Array) -> None:
    """Add to u in row k. A term that has a table is looked up anew, and any other follows its slope."""
    u, values, slopes = levels.u[k], levels.values[k], levels.slopes[k]
    for node in range(len(u)):
        u[node] += change[node]
    for i in range(len(values)):
        pieces = tables.pieces[tables.starts[i] : tables.starts[i + 1]]
        if len(pieces):
            look_up(pieces, u, values[i], slopes[i])
        else:
            for node in range(len(u)):
                values[i, node] += slopes[i, node] * change[node]


@compiled
def residual(stack: StackedOperators, values: Array, k: int, weights: Array, nodal: Array, total: Array) -> None:
    """Set the sum of the terms whose functions have the `values[k]`, using `nodal` as room for a row of those.

    The `weights` make a time derivative. They sum to zero, and differences lose no digits.
    """
    for i in range(len(nodal)):
        own, now, before, earliest = nodal[i], values[k, i], values[k - 1, i], values[k - 2, i]
        is_stored, first, second = stack.stored[i], weights[1], weights[2]
        for node in range(len(total)):
            rate = first * (before[node] - now[node]) + second * (earliest[node] - now[node])
            own[node] = rate if is_stored else now[node]
    multiply(stack, nodal, total)


@compiled_sums
def multiply(stack: StackedOperators, nodal: Array, total: Array) -> None:
    starts, entries, terms, nodes = stack.starts, stack.values, stack.terms, stack.nodes
    for node in range(len(total)):
        summed = 0.0
        for entry in range(starts[node], starts[node + 1]):
            summed += entries[entry] * nodal[terms[entry], nodes[entry]]
        total[node] = summed


@compiled
def residuals(stack: StackedOperators, values: Array, weights: Array, nodal: Array, totals: Array) -> None:
    """For each of a stretch of rows, after those of its past."""
    for k in range(PAST, len(values)):
        residual(stack, values, k, weights[k], nodal, totals[k - PAST])


@compiled
def column_scales(stack: StackedOperators, levels: SolutionHistory, k: int, scales: Array) -> None:
    """The Newton matrix is the sum of the terms' matrices, with their columns scaled by these."""
    for i in range(len(scales)):
        factor = levels.weights[k, 0] if stack.stored[i] else 1.0
        for node in range(scales.shape[1]):
            scales[i, node] = factor * levels.slopes[k, i, node]
