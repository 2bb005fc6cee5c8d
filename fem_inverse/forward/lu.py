"""LU factors of the Newton matrix, in an order and on a pattern that QDLDL finds once for a mesh.

The matrix is not symmetric, its factors are renewed within compiled code, and they must serve a hundred columns at
once, so the arithmetic is done here. A positive matrix with scaled columns needs no pivoting. The row of a node whose
u is given is that of the identity.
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
    is_paired: Array  # for each node: its column has the next node, and then the same as the next column

    @classmethod
    def of(cls, stack: StackedOperators) -> Self:
        n, links = len(stack.is_fixed), stack.links()
        links = sparse.triu(links + links.T, 1)
        dominant = sparse.csc_matrix(sparse.diags_array(1 + links.sum(axis=0) + links.sum(axis=1)) - links)
        lower, _, order = qdldl.Solver(dominant, upper=True).factors()
        by_rows = sparse.csc_array((np.arange(lower.nnz), lower.indices, lower.indptr), (n, n)).tocsr()
        order, starts = order.astype(Index), lower.indptr.astype(Offset)
        rows = by_rows.indptr.astype(Offset), order[by_rows.indices], by_rows.data.astype(Offset)
        counts, nearest = np.diff(lower.indptr), np.append(lower.indices, -1)[lower.indptr[:-1]]
        is_paired, places = (counts == np.append(counts[1:], -2) + 1) & (nearest == np.arange(n) + 1), order.argsort()
        return cls(order, starts, order[lower.indices], *rows, starts[1:][places], is_paired[places])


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


class Direct:
    cost = 15.0  # as measured on the pipe

    def __init__(self, stack: StackedOperators) -> None:
        self._stack = stack

    @cached_property
    def pattern(self) -> Pattern:
        return Pattern.of(self._stack)

    def at(self, scales: Array) -> Function:
        factors = Factors.empty(self.pattern)
        factor(self._stack, scales, factors)

        def solved(x: Array) -> Array:
            if x.size == len(x):
                solve(factors, x.reshape(-1))
            else:
                by_rows = factors.lower.take(self.pattern.row_entries.view(np.int64))
                in_halves(partial(solve_columns, factors, by_rows, x), x.shape[1], 2 * len(by_rows) * x.shape[1])
            return x

        return solved


@compiled
def factor(stack: StackedOperators, scales: Array, factors: Factors) -> None:
    """Crout's method: each column of L and row of U from the earlier ones. A singular matrix leaves them not finite."""
    (order, starts, nodes, row_starts, row_nodes, row_entries, ends, is_paired), lower, upper, pivots, room = factors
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
        link, stop = np.int64(row_starts[j]), np.int64(row_starts[j + 1])
        while link < stop:
            # Two columns at a time, where they are a pair. A single one goes as a pair with itself.
            is_pair = is_paired[row_nodes[link]] and link + 1 < stop
            one, other = row_entries[link], row_entries[link + is_pair]
            a, b, c, d = lower[one], lower[other] * is_pair, upper[one], upper[other] * is_pair
            for i in range(ends[row_nodes[link]] - one):
                row[nodes[one + i]] -= a * upper[one + i] + b * upper[other + i]
                column[nodes[one + i]] -= c * lower[one + i] + d * lower[other + i]
            link += 1 + is_pair
        pivots[j] = pivot = 1.0 if is_fixed[node] else 1 / row[node]
        for entry in range(starts[j], starts[j + 1]):
            lower[entry], upper[entry] = pivot * column[nodes[entry]], row[nodes[entry]]


@compiled_sums
def solve(factors: Factors, x: Array) -> None:
    """In place."""
    (order, starts, nodes, _, _, _, _, is_paired), lower, upper, pivots, _ = factors
    j = 0
    while j < len(order):
        is_pair = is_paired[order[j]]
        one, other = starts[j] + Offset(is_pair), starts[j + is_pair]
        if is_pair:
            x[order[j + 1]] -= lower[starts[j]] * x[order[j]]
        a, b = x[order[j]], x[order[j + is_pair]] * is_pair
        for i in range(starts[j + 1] - one):
            x[nodes[one + i]] -= a * lower[one + i] + b * lower[other + i]
        j += 1 + is_pair
    while j > 0:
        is_pair = j > 1 and is_paired[order[j - 2]]
        j -= 1 + is_pair
        one, other, a, b = starts[j] + Offset(is_pair), starts[j + is_pair], x[order[j]], x[order[j + is_pair]]
        for i in range(starts[j + 1] - one):
            a -= upper[one + i] * x[nodes[one + i]]
            b -= upper[other + i] * x[nodes[one + i]]
        x[order[j + is_pair]] = b = b * pivots[j + is_pair]
        if is_pair:
            x[order[j]] = (a - upper[starts[j]] * b) * pivots[j]


@compiled
def solve_columns(factors: Factors, by_rows: Array, x: Array, left: int, stop: int) -> None:
    """In place, for some columns of x. `by_rows` has the entries of L in the order of its rows."""
    (order, starts, nodes, row_starts, row_nodes, _, _, _), _, upper, pivots, _ = factors
    for j in range(len(order)):
        own = slice(row_starts[j], row_starts[j + 1])
        add_rows(x[order[j], left:stop], -1.0, x, left, row_nodes[own], by_rows[own])
    for j in range(len(order) - 1, -1, -1):
        own, row = slice(starts[j], starts[j + 1]), x[order[j], left:stop]
        add_rows(row, -1.0, x, left, nodes[own], upper[own])
        for i in range(len(row)):
            row[i] *= pivots[j]
