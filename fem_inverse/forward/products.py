"""The product of a sparse matrix and many columns, summed into place. It is the inner loop of all the derivatives."""

from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from ..arrays import Array
from ..compiled import Index, Offset, compiled, compiled_sums
from ..cores import in_halves


class CsrMatrix(NamedTuple):
    """A matrix in compressed sparse rows: row r has the entries from `starts[r]` up to `starts[r + 1]`."""

    starts: Array
    columns: Array
    values: Array

    @classmethod
    def of(cls, matrix: sparse.csr_array) -> Self:
        return cls(matrix.indptr.astype(Offset), matrix.indices.astype(Index), matrix.data.astype(float))

    @classmethod
    def from_rows(cls, columns: Array, values: Array) -> Self:
        """Build a matrix with equally many entries in each row, from two arrays with a row for each of its rows."""
        starts = np.arange(len(values) + 1, dtype=Offset) * Offset(values.shape[1])
        return cls(starts, columns.astype(Index).ravel(), np.ravel(values))

    def add_to(self, total: Array, x: Array, factor: float = 1.0, scales: Array | None = None, first: int = 0) -> None:
        """Add  factor * matrix @ diag(scales) @ x  to as many columns of `total` as x has, from the `first` on."""
        values = self.values if scales is None else self.values * scales.take(self.columns)

        def add(top: int, stop: int) -> None:
            _add_product(self.starts[top:], self.columns, values, factor, x, total[top:stop], first)

        in_halves(add, len(total), len(values) * x.shape[1])

    def times(self, x: Array) -> Array:
        """Return the product with the columns x."""
        total = np.zeros((len(self.starts) - 1, x.shape[1]))
        self.add_to(total, x)
        return total


@compiled_sums
def _add_product(
    starts: Array, columns: Array, values: Array, factor: float, x: Array, total: Array, first: int
) -> None:
    """Add  factor * matrix @ x  to the columns of `total` from the `first` on."""
    if not x.shape[1]:
        return
    for r in range(len(total)):
        if x.shape[1] == 1:
            summed = 0.0
            for entry in range(starts[r], starts[r + 1]):
                summed += values[entry] * x[columns[entry], 0]
            total[r, first] += factor * summed
        else:
            entries = slice(starts[r], starts[r + 1])
            add_rows(total[r, first : first + x.shape[1]], factor, x, 0, columns[entries], values[entries])


@compiled
def add_rows(total: Array, factor: float, x: Array, left: int, rows: Array, weights: Array) -> None:
    """Add  factor * weights @ x[rows, left:]  to `total`, as far as that has columns."""
    last = len(rows) - 1
    # Three rows at once save two passes over the total. At the end the last row is repeated, with a weight of zero.
    for i in range(0, len(rows), 3):
        j = min(i + 1, last)
        k = min(i + 2, last)
        first = x[rows[i], left:]
        second = x[rows[j], left:]
        third = x[rows[k], left:]
        a = factor * weights[i]
        b = factor * weights[j] * (j > i)
        c = factor * weights[k] * (k > j)
        for column in range(len(total)):
            total[column] += a * first[column] + b * second[column] + c * third[column]
