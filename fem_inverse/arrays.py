"""Array types and the few array helpers that every package needs."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

Array = NDArray[Any]
Function = Callable[[Array], Array]

MAD = 1.4826  # The standard deviation of Gaussian noise is this many times its median absolute deviation.
UNIFORM = 12**-0.5  # This is the standard deviation of a uniform distribution of unit width.
TINY = 1e-300  # This keeps a divisor from being zero.


def rms(values: Array) -> float:
    """Return the root mean square."""
    return float(np.sqrt(np.mean(np.square(values))))


def robust_rms(values: Array) -> float:
    """Estimate the standard deviation of zero-mean noise from its median absolute value, which outliers hardly move."""
    return MAD * float(np.median(np.abs(values)))


def in_shape(values: Any, shape: tuple[int, ...]) -> Array:
    """Broadcast the values to an array of floats of this shape.

    `np.broadcast_to` is too slow for this inside a time step of a small problem.
    """
    values = np.asarray(values, dtype=float)
    return values if values.shape == shape else np.full(shape, values)


def cumulative_trapezoid(values: Array, x: Array) -> Array:
    """Integrate from x[0] to each x by the cumulative trapezoidal rule, along the first axis."""
    widths = np.diff(x).reshape((-1,) + (1,) * (values.ndim - 1))
    integral = np.zeros(values.shape)
    np.cumsum(0.5 * (values[1:] + values[:-1]) * widths, axis=0, out=integral[1:])
    return integral


def sample_indices(count: int, at_most: int) -> Array:
    """Return a sorted random sample of up to `at_most` of the indices below `count`.

    The seed is fixed, so the sample is reproducible. A regular stride would alias with the rows of a raster.
    """
    if count <= at_most:
        return np.arange(count)
    return np.sort(np.random.default_rng(0).choice(count, at_most, replace=False))


def spacing_beside(x: Array, count: int) -> Array:
    """Return the typical spacing next to each interval of the rising values `x`.

    It is the median of the `count` spacings before the interval, or of the `count` after it, whichever is greater.
    """
    padded_spacings = np.pad(np.diff(x), count)
    medians = np.median(sliding_window_view(padded_spacings, count), axis=1)
    return np.maximum(medians[: -count - 1], medians[count + 1 :])


def runs(mask: Array) -> Array:
    """Return the start and the stop index of each run of True, with one row for each run."""
    return np.flatnonzero(np.diff(mask.astype(int), prepend=0, append=0)).reshape(-1, 2)


def label_rows(rows: Array) -> Array:
    """Label the rows with numbers from 0, such that equal rows have equal labels.

    This does the job of `np.unique(rows, axis=0, return_inverse=True)`, several times faster.
    """
    order = np.lexsort(rows.T)
    differs_from_previous = np.any(np.diff(rows[order], axis=0), axis=1)
    labels = np.empty(len(rows), dtype=int)
    labels[order] = np.cumsum(np.r_[False, differs_from_previous])
    return labels


def match_rows(rows: Array, table: Array) -> Array:
    """Return the index in `table` of each of `rows`, or -1 if it is absent. Rows are compared as sets of integers."""
    labels = label_rows(np.sort(np.vstack([table, rows]), axis=1))
    index = np.full(len(labels), -1)
    index[labels[: len(table)]] = np.arange(len(table))
    return index[labels[len(table) :]]


def point_text(point: Array) -> str:
    """Format the coordinates of a point for a message."""
    return "(" + ", ".join(f"{x:.5g}" for x in np.atleast_1d(point)) + ")"


def anderson(tried: list[tuple[Array, Array]]) -> Array:
    """Return the next iterate of a fixed-point iteration by Anderson acceleration.

    `tried` holds pairs of an iterate and its residual, which is the change that led to it. The result is the affine
    combination of the iterates for which the same combination of the residuals has the least Euclidean norm.
    """
    iterate, residual = tried[-1]
    if len(tried) == 1:
        return iterate
    residual_differences = np.array([residual - earlier for _, earlier in tried[:-1]])
    iterate_differences = np.array([iterate - earlier for earlier, _ in tried[:-1]])
    gram = residual_differences @ residual_differences.T
    weights = np.linalg.lstsq(gram, residual_differences @ residual, rcond=1e-12)[0]
    return iterate - weights @ iterate_differences
