"""Sparse LU factors of the Newton matrix by Crout's method, in an order and on a pattern that QDLDL finds for a mesh.

The matrix is not symmetric, its factors are renewed within compiled code, and they must serve a hundred columns at
once, so the arithmetic is done here. A positive matrix with scaled columns needs no pivoting. The row of a node whose
u is given is that of the identity. Two successive columns with the same pattern form a supernode, here called a pair,
and are handled in one pass.
"""

from functools import cached_property, partial
from typing import NamedTuple, Self

import numpy as np
import qdldl
from scipy import sparse

from ..arrays import Array, Function
from ..compiled import Index, Offset, compiled, compiled_sums
from ..cores import in_halves
from .products import add_rows
from .stack import StackedOperators


class SymbolicFactors(NamedTuple):
    """The pattern of the factors. Column j of L and row j of U have their entries from `starts[j]` on, at `nodes`."""

    order: Array  # The node that is eliminated in each place.
    starts: Array
    nodes: Array
    # Row j of L has its entries from `row_starts[j]` on. These arrays give their nodes, and their positions in L.
    row_starts: Array
    row_nodes: Array
    row_entries: Array
    ends: Array  # For each node, the end of the entries of its column.
    is_paired: Array  # For each node, whether its column holds the next node and then the same as the next column.

    @classmethod
    def of(cls, stack: StackedOperators) -> Self:
        """Let QDLDL factor a diagonally dominant matrix with the pattern of the stack, and keep only the structure."""
        n = len(stack.is_fixed)
        links = stack.pattern()
        links = sparse.triu(links + links.T, 1)
        dominant = sparse.csc_matrix(sparse.diags_array(1 + links.sum(axis=0) + links.sum(axis=1)) - links)
        lower, _, order = qdldl.Solver(dominant, upper=True).factors()
        by_rows = sparse.csc_array((np.arange(lower.nnz), lower.indices, lower.indptr), (n, n)).tocsr()
        order = order.astype(Index)
        starts = lower.indptr.astype(Offset)
        counts = np.diff(lower.indptr)
        first_rows = np.append(lower.indices, -1)[lower.indptr[:-1]]
        is_paired = (counts == np.append(counts[1:], -2) + 1) & (first_rows == np.arange(n) + 1)
        places = order.argsort()
        return cls(
            order=order,
            starts=starts,
            nodes=order[lower.indices],
            row_starts=by_rows.indptr.astype(Offset),
            row_nodes=order[by_rows.indices],
            row_entries=by_rows.data.astype(Offset),
            ends=starts[1:][places],
            is_paired=is_paired[places],
        )


class LuFactors(NamedTuple):
    """L and U without their diagonals, and the inverses of the pivots. The `workspace` holds a row and a column."""

    pattern: SymbolicFactors
    lower: Array
    upper: Array
    inverse_pivots: Array
    workspace: Array

    @classmethod
    def empty(cls, pattern: SymbolicFactors) -> Self:
        n = len(pattern.order)
        lower, upper = np.empty((2, len(pattern.nodes)))
        return cls(pattern, lower, upper, np.empty(n), np.empty((2, n)))


class DirectSolver:
    """Solves exactly, by LU factors whose pattern is found once."""

    setup_cost = 15.0  # This was measured on the example of the pipe.

    def __init__(self, stack: StackedOperators) -> None:
        self._stack = stack

    @cached_property
    def pattern(self) -> SymbolicFactors:
        return SymbolicFactors.of(self._stack)

    def at(self, scales: Array) -> Function:
        """Factor the matrix, and return a function that solves with it in place, for a vector or for columns."""
        factors = LuFactors.empty(self.pattern)
        factor(self._stack, scales, factors)

        def solve_in_place(x: Array) -> Array:
            if x.size == len(x):
                solve(factors, x.reshape(-1))
            else:
                by_rows = factors.lower.take(self.pattern.row_entries.view(np.int64))
                in_halves(partial(solve_columns, factors, by_rows, x), x.shape[1], 2 * len(by_rows) * x.shape[1])
            return x

        return solve_in_place


@compiled
def factor(stack: StackedOperators, scales: Array, factors: LuFactors) -> None:
    """Compute each column of L and row of U from the earlier ones. A singular matrix leaves them not finite."""
    pattern, lower, upper, inverse_pivots, workspace = factors
    order, starts, nodes, row_starts, row_nodes, row_entries, ends, is_paired = pattern
    is_fixed = stack.is_fixed
    row = workspace[0]
    column = workspace[1]
    for j in range(len(order)):
        node = order[j]
        row[node] = 0.0
        for entry in range(starts[j], starts[j + 1]):
            row[nodes[entry]] = column[nodes[entry]] = 0.0
        # Each term's matrix is symmetric, so its row gives its column too. Earlier nodes get sums that nothing reads.
        for entry in range(stack.starts[node], stack.starts[node + 1]):
            other = stack.nodes[entry]
            term = stack.terms[entry]
            value = stack.values[entry]
            row[other] += 0.0 if is_fixed[node] else value * scales[term, other]
            column[other] += 0.0 if is_fixed[other] else value * scales[term, node]
        link = np.int64(row_starts[j])
        stop = np.int64(row_starts[j + 1])
        while link < stop:
            # Subtract two earlier columns at a time, where they are a pair. A single one goes as a pair with itself.
            is_pair = is_paired[row_nodes[link]] and link + 1 < stop
            first = row_entries[link]
            second = row_entries[link + is_pair]
            l1 = lower[first]
            l2 = lower[second] * is_pair
            u1 = upper[first]
            u2 = upper[second] * is_pair
            for i in range(ends[row_nodes[link]] - first):
                row[nodes[first + i]] -= l1 * upper[first + i] + l2 * upper[second + i]
                column[nodes[first + i]] -= u1 * lower[first + i] + u2 * lower[second + i]
            link += 1 + is_pair
        inverse_pivot = 1.0 if is_fixed[node] else 1 / row[node]
        inverse_pivots[j] = inverse_pivot
        for entry in range(starts[j], starts[j + 1]):
            lower[entry] = inverse_pivot * column[nodes[entry]]
            upper[entry] = row[nodes[entry]]


@compiled_sums
def solve(factors: LuFactors, x: Array) -> None:
    """Solve for a vector in place, by forward and back substitution."""
    pattern, lower, upper, inverse_pivots, _ = factors
    order, starts, nodes, _, _, _, _, is_paired = pattern
    j = 0
    while j < len(order):
        is_pair = is_paired[order[j]]
        first = starts[j] + Offset(is_pair)
        second = starts[j + is_pair]
        if is_pair:
            x[order[j + 1]] -= lower[starts[j]] * x[order[j]]
        x1 = x[order[j]]
        x2 = x[order[j + is_pair]] * is_pair
        for i in range(starts[j + 1] - first):
            x[nodes[first + i]] -= x1 * lower[first + i] + x2 * lower[second + i]
        j += 1 + is_pair
    while j > 0:
        is_pair = j > 1 and is_paired[order[j - 2]]
        j -= 1 + is_pair
        first = starts[j] + Offset(is_pair)
        second = starts[j + is_pair]
        x1 = x[order[j]]
        x2 = x[order[j + is_pair]]
        for i in range(starts[j + 1] - first):
            x1 -= upper[first + i] * x[nodes[first + i]]
            x2 -= upper[second + i] * x[nodes[first + i]]
        x2 = x2 * inverse_pivots[j + is_pair]
        x[order[j + is_pair]] = x2
        if is_pair:
            x[order[j]] = (x1 - upper[starts[j]] * x2) * inverse_pivots[j]


@compiled
def solve_columns(factors: LuFactors, by_rows: Array, x: Array, left: int, stop: int) -> None:
    """Solve in place for the columns of x from `left` to `stop`. `by_rows` has the entries of L, row after row."""
    pattern, _, upper, inverse_pivots, _ = factors
    order, starts, nodes, row_starts, row_nodes, _, _, _ = pattern
    for j in range(len(order)):
        entries = slice(row_starts[j], row_starts[j + 1])
        add_rows(x[order[j], left:stop], -1.0, x, left, row_nodes[entries], by_rows[entries])
    for j in range(len(order) - 1, -1, -1):
        entries = slice(starts[j], starts[j + 1])
        row = x[order[j], left:stop]
        add_rows(row, -1.0, x, left, nodes[entries], upper[entries])
        for i in range(len(row)):
            row[i] *= inverse_pivots[j]
