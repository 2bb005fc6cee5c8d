"""LU factors of the Newton matrix, in an order and on a pattern that QDLDL finds once for a mesh.

The matrix is not symmetric, its factors are renewed within compiled code, and they must serve a hundred columns at
once, so the arithmetic is done here. A positive matrix with scaled columns needs no pivoting. The row of a node whose
u is given is that of the identity.
"""

from typing import NamedTuple, Self

import numpy as np
import qdldl
from scipy import sparse

from ..arrays import Array
from ..compiled import Index, Offset, compiled
from .products import add_rows
from .stack import Stack


class Pattern(NamedTuple):
    """Column j of L and row j of U both have their entries from `starts[j]` on, at some later `nodes`."""

    order: Array  # the node that is eliminated in each place
    starts: Array
    nodes: Array
    # For row j of L, from `row_starts[j]` on: the earlier nodes at which it has entries, and where those stand.
    row_starts: Array
    row_nodes: Array
    row_entries: Array
    ends: Array  # of the entries of each node's column

    @classmethod
    def of(cls, stack: Stack) -> Self:
        n = len(stack.is_fixed)
        links = sparse.csr_array((np.ones(len(stack.nodes)), stack.nodes.astype(int), stack.starts.astype(int)), (n, n))
        links = sparse.triu(links + links.T, 1)
        dominant = sparse.csc_matrix(sparse.diags_array(1 + links.sum(axis=0) + links.sum(axis=1)) - links)
        lower, _, order = qdldl.Solver(dominant, upper=True).factors()
        by_rows = sparse.csc_array((np.arange(lower.nnz), lower.indices, lower.indptr), (n, n)).tocsr()
        order, starts = order.astype(Index), lower.indptr.astype(Offset)
        rows = by_rows.indptr.astype(Offset), order[by_rows.indices], by_rows.data.astype(Offset)
        return cls(order, starts, order[lower.indices], *rows, starts[1:][order.argsort()])


class Factors(NamedTuple):
    """L and U without their diagonals, and the inverses of the `pivots`. `room` holds a row and a column."""

    pattern: Pattern
    lower: Array
    upper: Array
    pivots: Array
    room: Array

    @classmethod
    def empty(cls, pattern: Pattern) -> Self:
        n, (lower, upper) = len(pattern.order), np.empty((2, len(pattern.nodes)))
        return cls(pattern, lower, upper, np.empty(n), np.empty((2, n)))


@compiled
def factor(stack: Stack, scales: Array, factors: Factors) -> None:
    """Crout's method: each column of L and row of U from the earlier ones. A singular matrix leaves them not finite."""
    (order, starts, nodes, row_starts, row_nodes, row_entries, ends), lower, upper, pivots, room = factors
    is_fixed, row, column = stack.is_fixed, room[0], room[1]
    for j in range(len(order)):
        node = order[j]
        row[node] = 0.0
        for entry in range(starts[j], starts[j + 1]):
            row[nodes[entry]] = column[nodes[entry]] = 0.0
        # Each term's matrix is symmetric, so its row gives its column too. Earlier nodes get sums that nothing reads.
        for entry in range(stack.starts[node], stack.starts[node + 1]):
            other, term, value = stack.nodes[entry], stack.terms[entry], stack.values[entry]
            row[other] += 0.0 if is_fixed[node] else value * scales[term, other]
            column[other] += 0.0 if is_fixed[other] else value * scales[term, node]
        for link in range(row_starts[j], row_starts[j + 1]):
            first = row_entries[link]
            left, above = lower[first], upper[first]
            for entry in range(first, ends[row_nodes[link]]):
                other = nodes[entry]
                row[other] -= left * upper[entry]
                column[other] -= above * lower[entry]
        pivots[j] = pivot = 1.0 if is_fixed[node] else 1 / row[node]
        for entry in range(starts[j], starts[j + 1]):
            lower[entry], upper[entry] = pivot * column[nodes[entry]], row[nodes[entry]]


@compiled
def solve(factors: Factors, x: Array) -> None:
    """In place."""
    (order, starts, nodes, _, _, _, _), lower, upper, pivots, _ = factors
    for j in range(len(order)):
        known = x[order[j]]
        for entry in range(starts[j], starts[j + 1]):
            x[nodes[entry]] -= lower[entry] * known
    for j in range(len(order) - 1, -1, -1):
        rest = x[order[j]]
        for entry in range(starts[j], starts[j + 1]):
            rest -= upper[entry] * x[nodes[entry]]
        x[order[j]] = rest * pivots[j]


@compiled
def solve_columns(factors: Factors, x: Array) -> None:
    """In place, for all the columns of x."""
    (order, starts, nodes, row_starts, row_nodes, row_entries, _), lower, upper, pivots, room = factors
    for j in range(len(order)):
        own, row = slice(row_starts[j], row_starts[j + 1]), room[0]
        for i, entry in enumerate(row_entries[own]):
            row[i] = lower[entry]
        add_rows(x[order[j]], -1.0, x, row_nodes[own], row)
    for j in range(len(order) - 1, -1, -1):
        own, row = slice(starts[j], starts[j + 1]), x[order[j]]
        add_rows(row, -1.0, x, nodes[own], upper[own])
        for i in range(len(row)):
            row[i] *= pivots[j]
