"""A sparse matrix times many columns at once, summed into place. It is the inner loop of all the derivatives."""

from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from ..arrays import Array
from ..compiled import Index, Offset, compiled, compiled_sums
from ..cores import in_halves


class CsrMatrix(NamedTuple):
    """A sparse matrix: row r has the entries from `starts[r]` up to `starts[r + 1]`."""

    starts: Array
    columns: Array
    values: Array

    @classmethod
    def of(cls, matrix: sparse.csr_array) -> Self:
        return cls(matrix.indptr.astype(Offset), matrix.indices.astype(Index), matrix.data.astype(float))

    @classmethod
    def even(cls, columns: Array, values: Array) -> Self:
        """With equally many entries in each row, as in these two arrays."""
        starts = np.arange(len(values) + 1, dtype=Offset) * Offset(values.shape[1])
        return cls(starts, columns.astype(Index).ravel(), np.ravel(values))

    def add_to(self, total: Array, x: Array, factor: float = 1.0, scales: Array | None = None, first: int = 0) -> None:
        """total[:, first:] += factor * matrix @ diag(scales) @ x, as far as x has columns."""
        values = self.values if scales is None else self.values * scales.take(self.columns)

        def add(top: int, stop: int) -> None:
            _add_product(self.starts[top:], self.columns, values, factor, x, total[top:stop], first)

        in_halves(add, len(total), len(values) * x.shape[1])

    def times(self, x: Array) -> Array:
        total = np.zeros((len(self.starts) - 1, x.shape[1]))
        self.add_to(total, x)
        return total


@compiled_sums
def _add_product(
    starts: Array, columns: Array, values: Array, factor: float, x: Array, total: Array, first: int
) -> None:
    for r in range(len(total) if x.shape[1] else 0):
        if x.shape[1] == 1:
            summed = 0.0
            for entry in range(starts[r], starts[r + 1]):
                summed += values[entry] * x[columns[entry], 0]
            total[r, first] += factor * summed
        else:
            own = slice(starts[r], starts[r + 1])
            add_rows(total[r, first : first + x.shape[1]], factor, x, 0, columns[own], values[own])


@compiled
def add_rows(total: Array, factor: float, x: Array, left: int, rows: Array, weights: Array) -> None:
    """total += factor * weights @ x[rows, left:], as far as the total has columns."""
    last = len(rows) - 1
    for i in range(0, len(rows), 3):  # three rows at once save two passes over the total
        j, k = min(i + 1, last), min(i + 2, last)
        first, second, third = x[rows[i], left:], x[rows[j], left:], x[rows[k], left:]
        a, b, c = factor * weights[i], factor * weights[j] * (j > i), factor * weights[k] * (k > j)
        for column in range(len(total)):
            total[column] += a * first[column] + b * second[column] + c * third[column]
