"""W itself: it divides each row by its noise, and takes out what a row shares with the ones before it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..arrays import Array, rms
from ..cores import in_halves
from .wander import Wander, Whitening

CHUNK = 20_000  # rows at once, so that the Jacobian is never copied whole


class Correlated(NamedTuple):
    """Some `rows`, trace by trace and in the order of time."""

    rows: Array
    wander: Wander
    whitening: Whitening


@dataclass(frozen=True, eq=False)
class Weights:
    """`scale` is 1 over the standard deviation of a row, or 0 for one that is left out."""

    scale: Array
    correlated: Sequence[Correlated] = ()

    def __call__(self, x: Array) -> Array:
        """W x, for a vector or for columns."""
        whitened = (x.T * self.scale).T
        for rows, _, whitening in self.correlated:
            whitened[rows] = whitening(whitened[rows])
        return whitened

    def blocks(self, matrix: Array, only: slice = slice(None)) -> Iterator[tuple[Array | slice, Array]]:
        """W @ matrix in blocks, for all the rows or `only` some.

        Correlated rows are zero at first. They come last, and all together wherever the first of them belongs.
        """
        scale, (first, stop, _) = self.scale.copy(), only.indices(len(self.scale))
        for part in self.correlated:
            scale[part.rows] = 0
        for rows in (slice(start, min(start + CHUNK, stop)) for start in range(first, stop, CHUNK)):
            if scale[rows].any():
                yield rows, matrix[rows] * scale[rows, None]
        for own, _, whitening in self.correlated:
            if first <= own[0] < stop:
                yield own, whitening(matrix[own] * self.scale[own, None])

    def normal(self, matrix: Array) -> Array:
        """(W matrix)^T W matrix."""

        def of_rows(first: int, stop: int) -> Array:
            return sum((block.T @ block for _, block in self.blocks(matrix, slice(first, stop))), np.zeros(1))

        return sum(in_halves(of_rows, len(matrix), matrix.size * matrix.shape[1] / 2))  # type: ignore[return-value]

    def pulled(self, matrix: Array, x: Array) -> Array:
        """(W matrix)^T W x."""
        if not self.correlated:
            return matrix.T @ (x.T * self.scale**2).T
        whitened = self(x)
        return sum(block.T @ whitened[rows] for rows, block in self.blocks(matrix))  # type: ignore[return-value]

    def over(self, inflation: Array) -> "Weights":
        return replace(self, scale=self.scale / inflation)

    @property
    def count(self) -> int:
        return int(np.count_nonzero(self.scale))

    def is_like(self, other: "Weights", tolerance: float, sets: Sequence[slice]) -> bool:
        """In the mean over each set of rows: single ones, where a count is nearly 0, may never settle."""
        pairs = zip(self.correlated, other.correlated, strict=False)
        changes = (self.scale - other.scale) / np.where(other.scale, other.scale, 1)
        return (
            all(rms(changes[rows]) <= tolerance for rows in sets)
            and len(self.correlated) == len(other.correlated)
            and all(own.wander.is_like(theirs.wander, 2 * tolerance) for own, theirs in pairs)
        )
