"""The covariance of the noise, C = D R D. D holds the standard deviations, and R the correlation within a log.

The variance at a reading y is  c0 + c1 |y| + c2 y^2,  which covers sensors, counts and relative errors.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from ..arrays import Array, rms, sample_indices
from ..cores import in_halves
from ..prepare.neighbours import SAMPLE
from .correlation import Correlation, KalmanWhitening
from .options import NOISE

REWEIGHTINGS = 25  # Each can lower the variance at the smallest readings severalfold.


class VarianceFunction(NamedTuple):
    """Heteroscedastic noise: the deviation `floor` at 0, the variance `per_unit`, and a `relative` part."""

    floor: float
    per_unit: float
    relative: float

    def deviation(self, reading: Array) -> Array:
        """Return the standard deviation at a reading."""
        return np.sqrt(self.floor**2 + self.per_unit * np.abs(reading) + (self.relative * reading) ** 2)

    def times(self, factor: float) -> "VarianceFunction":
        """Multiply the standard deviation."""
        return VarianceFunction(
            float(factor * self.floor), float(factor**2 * self.per_unit), float(factor * self.relative)
        )


def likeliest_variance_function(
    readings: Array, residual: Array, pairs: Array, least: float, counts: Array
) -> tuple[VarianceFunction, float]:
    """Fit a variance function by reweighted least squares, and return it with its deviance gain over even noise.

    It goes by the differences within `pairs` of neighbouring rows, which an error of the model hardly touches. Each
    row is the mean of some `counts` of readings, and the floor of a single one is at `least` so much.
    """
    pairs = pairs[sample_indices(len(pairs), SAMPLE)]
    size = np.abs(readings).max() or 1.0
    squares = np.diff(residual[pairs], axis=1)[:, 0] ** 2 / np.sum(1 / counts[pairs], axis=1)
    powers = np.column_stack([np.mean(np.abs(readings[pairs] / size) ** k, axis=1) for k in range(3)])

    def deviance(variance: Array) -> float:
        return float(np.sum(squares / variance + np.log(variance))) / 2  # Each row stands in about two pairs.

    even = variance = np.full(len(pairs), max(squares.mean(), least**2))
    for _ in range(REWEIGHTINGS):
        weighted = powers / variance[:, None]
        norms = np.linalg.norm(weighted, axis=0) + (not powers[:, 1].any())
        c = nnls(weighted / norms, (squares - least**2) / variance)[0] / norms
        variance = np.sqrt(variance * (least**2 + powers @ c))  # This is half a step, since whole ones may alternate.
    function = VarianceFunction(float(np.sqrt(least**2 + c[0])), float(c[1] / size), float(np.sqrt(c[2]) / size))
    return function, deviance(even) - deviance(variance)


class CorrelatedRows(NamedTuple):
    """The `rows` of one data set in the order of their series, with their correlation and its factorisation."""

    rows: Array
    correlation: Correlation
    whitening: KalmanWhitening


@dataclass(frozen=True, eq=False)
class Covariance:
    """C, given by the matrix W with W^T W = C^-1. `weights` are 1 over the deviations, or 0 for an outlier."""

    weights: Array
    correlated: Sequence[CorrelatedRows] = ()

    def whiten(self, x: Array) -> Array:
        """Return W x, for a vector or for columns."""
        whitened = (x.T * self.weights).T
        for rows, _, whitening in self.correlated:
            whitened[rows] = whitening(whitened[rows])
        return whitened

    @property
    def logdet(self) -> float:
        """The logarithm of the determinant of C, over the rows that have a weight."""
        variances = -2 * float(np.log(self.weights[self.weights > 0]).sum())
        return variances + sum(part.whitening.logdet for part in self.correlated)

    @property
    def count(self) -> float:
        """The number of rows that have a weight."""
        return float(np.count_nonzero(self.weights))

    def whitened_blocks(self, matrix: Array, only: slice = slice(None)) -> Iterator[tuple[Array | slice, Array]]:
        """Yield W @ matrix in blocks of rows, so that it is never copied whole, for all the rows or `only` some.

        Correlated rows are zero at first. They come last, and all together wherever the first of them belongs.
        """
        weights = self.weights.copy()
        first, stop, _ = only.indices(len(weights))
        for part in self.correlated:
            weights[part.rows] = 0
        for start in range(first, stop, SAMPLE):
            block = slice(start, min(start + SAMPLE, stop))
            if weights[block].any():
                yield block, matrix[block] * weights[block, None]
        for rows, _, whitening in self.correlated:
            if first <= rows[0] < stop:
                yield rows, whitening(matrix[rows] * self.weights[rows, None])

    def normal_matrix(self, matrix: Array) -> Array:
        """Return matrix^T C^-1 matrix."""

        def over_rows(first: int, stop: int) -> Array:
            blocks = self.whitened_blocks(matrix, slice(first, stop))
            return sum((block.T @ block for _, block in blocks), np.zeros(1))

        return sum(in_halves(over_rows, len(matrix), matrix.size * matrix.shape[1] / 2), np.zeros(1))

    def gradient(self, matrix: Array, x: Array) -> Array:
        """Return matrix^T C^-1 x."""
        if not self.correlated:
            return matrix.T @ (x.T * self.weights**2).T
        whitened = self.whiten(x)
        return sum((block.T @ whitened[rows] for rows, block in self.whitened_blocks(matrix)), np.zeros(1))

    def inflated(self, factors: Array | float) -> "Covariance":
        """Multiply the standard deviations."""
        return replace(self, weights=self.weights / factors)

    def is_like(self, other: "Covariance", sets: Sequence[slice]) -> bool:
        """Tell whether two estimates agree in the mean over each set. Single rows with counts near 0 never settle."""
        if not np.array_equal(self.weights > 0, other.weights > 0) or len(self.correlated) != len(other.correlated):
            return False
        changes = (self.weights - other.weights) / np.where(other.weights, other.weights, 1)
        pairs = zip(self.correlated, other.correlated, strict=True)
        powers = [np.abs(one.correlation.log_powers - two.correlation.log_powers).max() / 2 for one, two in pairs]
        return max([*powers, *(rms(changes[rows]) for rows in sets)]) <= NOISE.settled
