"""Array types and the few array helpers that every package needs."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

Array = NDArray[Any]
Function = Callable[[Array], Array]

MAD = 1.4826  # the standard deviation of Gaussian noise, over the median of its absolute value
TINY = 1e-300  # keeps a divisor from being zero


def rms(values: Array) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def robust_rms(values: Array) -> float:
    """The standard deviation of noise about zero, whatever a minority of the values does."""
    return MAD * float(np.median(np.abs(values)))


def in_shape(values: Any, shape: tuple[int, ...]) -> Array:
    """Floats, repeated to fill the shape. In a time step of a small problem, `np.broadcast_to` is too slow for this."""
    values = np.asarray(values, dtype=float)
    return values if values.shape == shape else np.full(shape, values)


def running_integral(values: Array, x: Array) -> Array:
    """The trapezoid integral from x[0] to each x, along the first axis."""
    widths = np.diff(x).reshape((-1,) + (1,) * (values.ndim - 1))
    integral = np.zeros(values.shape)
    np.cumsum(0.5 * (values[1:] + values[:-1]) * widths, axis=0, out=integral[1:])
    return integral


def spread_out(count: int, at_most: int) -> Array:
    """Up to `at_most` of the indices below `count`, always the same, and with no stride to alias with a raster."""
    if count <= at_most:
        return np.arange(count)
    return np.sort(np.random.default_rng(0).choice(count, at_most, replace=False))


def spacing_beside(x: Array, count: int) -> Array:
    """For each spacing of rising values, the median of so many on one side of it: on the side where that is greater."""
    sides = np.median(sliding_window_view(np.pad(np.diff(x), count), count), axis=1)
    return np.maximum(sides[: -count - 1], sides[count + 1 :])


def runs(mask: Array) -> Array:
    """The start and stop index of each run of True, one run to a row."""
    return np.flatnonzero(np.diff(mask.astype(int), prepend=0, append=0)).reshape(-1, 2)


def label_rows(rows: Array) -> Array:
    """Numbers from 0 that are equal where the rows are: np.unique's inverse along axis 0, several times faster."""
    order, labels = np.lexsort(rows.T), np.empty(len(rows), dtype=int)
    labels[order] = np.cumsum(np.r_[False, np.any(np.diff(rows[order], axis=0), axis=1)])
    return labels


def match_rows(rows: Array, table: Array) -> Array:
    """The index in `table` of each of `rows`, as sets of integers, or -1."""
    labels = label_rows(np.sort(np.vstack([table, rows]), axis=1))
    index = np.full(len(labels), -1)
    index[labels[: len(table)]] = np.arange(len(table))
    return index[labels[len(table) :]]


def point_text(point: Array) -> str:
    return "(" + ", ".join(f"{x:.5g}" for x in np.atleast_1d(point)) + ")"


def anderson(tried: list[tuple[Array, Array]]) -> Array:
    """Of pairs (iterate, the change that led to it), the combination whose combined change is least."""
    last, change = tried[-1]
    if len(tried) == 1:
        return last
    differences = np.array([change - earlier for _, earlier in tried[:-1]])
    weights = np.linalg.lstsq(differences @ differences.T, differences @ change, rcond=1e-12)[0]
    return last - weights @ np.array([last - earlier for earlier, _ in tried[:-1]])
