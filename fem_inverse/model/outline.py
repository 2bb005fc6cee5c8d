"""Adaptive piecewise linear approximation of a function of one variable, which misses no jump, corner or narrow peak.

The function is sampled on a uniform grid and at its landmarks, the places where it may change abruptly. An interval
from l to r, with the midpoint m, is then bisected as long as

    |f(m) - (f(l) + f(r)) / 2|  >  ACCURACY * (|f(m)| + floor).
"""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array, Function
from .coefficient import Coefficient
from .expression import Expression
from .quantity import FunctionOfU, Quantity
from .switches import switch_zeros
from .tabulated import Tabulated
from .unknown import Curve

ACCURACY = 1e-6  # This relative tolerance is a hundredth of the default error of the time steps.
RELATIVE_FLOOR = 1e-3  # For values below this fraction of the typical one, the tolerance is absolute.
RELATIVE_RESOLUTION = 1e-12  # A jump is narrowed down to this fraction of the whole interval.
SAMPLES = 2**10  # The uniform grid has so many intervals if the landmarks are known.
# It has so many for a Python function, whose landmarks are not known. With their midpoints, they meet any feature that
# is 1.5e-5 of the whole interval wide.
BLACK_BOX_SAMPLES = 2**15
MOST_POINTS = 1_000_000  # A function that needs more points is noise.


class Outline(NamedTuple):
    """A piecewise linear function: its values `y` at rising `x`, with one column for each component."""

    x: Array
    y: Array

    def __call__(self, at: Array) -> Array:
        right = np.minimum(np.maximum(self.x.searchsorted(at), 1), len(self.x) - 1)
        fraction = (at - self.x[right - 1]) / (self.x[right] - self.x[right - 1])
        return self.y[right - 1] + fraction[:, None] * (self.y[right] - self.y[right - 1])

    def thinned(self, tolerance: Array | float) -> "Outline":
        """Simplify the polygon by the Douglas-Peucker algorithm, so that it stays within `tolerance` of every point."""
        is_kept = np.zeros(len(self.x), dtype=bool)
        is_kept[[0, -1]] = True
        tolerances = np.broadcast_to(tolerance, is_kept.shape)
        pending = np.arange(1, len(self.x) - 1)
        while len(pending):
            kept = np.flatnonzero(is_kept)
            simplified = Outline(self.x[kept], self.y[kept])
            errors = np.abs(self.y[pending] - simplified(self.x[pending])).max(axis=1)
            # Each segment that misses the tolerance anywhere is split at its worst point, and all are split at once.
            _, segment_starts, segment = np.unique(kept.searchsorted(pending), return_index=True, return_inverse=True)
            in_failed_segment = np.logical_or.reduceat(errors > tolerances[pending], segment_starts)[segment]
            is_worst = errors == np.maximum.reduceat(errors, segment_starts)[segment]
            is_kept[pending[in_failed_segment & is_worst]] = True
            pending = pending[in_failed_segment & ~is_kept[pending]]
        return Outline(self.x[is_kept], self.y[is_kept])


def landmarks(
    quantities: Iterable[Quantity], variable: str, low: float, high: float, values: Mapping[str, Any]
) -> Array | None:
    """Return the values of `variable`, between `low` and `high`, at which the quantities may change abruptly.

    `values` are those of the unknowns. The result is None if a quantity is a Python function, which does not tell.
    """
    parts = [np.zeros(0)]
    for quantity in quantities:
        if variable not in quantity.variables:
            continue
        curves = [values[name] for name in quantity.names if isinstance(values.get(name), Curve)]
        parts += [curve.grid for curve in curves if curve.of == variable]
        function = quantity.function.function if isinstance(quantity.function, FunctionOfU) else quantity.function
        if isinstance(function, Expression):
            with np.errstate(all="ignore"):
                zeros = switch_zeros(function.root, variable, np.linspace(low, high, SAMPLES + 1), values)
            parts += [zeros + side * resolution(low, high) for side in (-0.5, 0, 0.5)]
        elif isinstance(function, Tabulated):
            parts.append(function.rows(variable))
        elif isinstance(function, Coefficient):
            parts.append(function.u)
        else:
            return None
    marks = np.concatenate(parts)
    return np.unique(marks[(marks > low) & (marks < high)])


def trace(function: Function, low: float, high: float, marks: Array | None) -> Outline:
    """Approximate a function by adaptive bisection, from a uniform grid and the landmarks `marks`, if known."""
    grid = np.linspace(low, high, (BLACK_BOX_SAMPLES if marks is None else SAMPLES) + 1)
    x = np.union1d(grid, [] if marks is None else marks)
    y = function(x)
    magnitudes = np.abs(y[x.searchsorted(grid)]).max(axis=1)
    floor = RELATIVE_FLOOR * (np.median(magnitudes) or np.abs(y).mean())

    all_x = [x]
    all_y = [y]
    # These hold the left and the right end of each interval that is still to be tested.
    left = Outline(x[:-1], y[:-1])
    right = Outline(x[1:], y[1:])
    while len(left.x) and sum(map(len, all_x)) < MOST_POINTS:
        middle_x = 0.5 * (left.x + right.x)
        middle_y = function(middle_x)
        errors = np.abs(middle_y - 0.5 * (left.y + right.y)).max(axis=1)
        tolerances = ACCURACY * (np.abs(middle_y).max(axis=1) + floor)
        is_split = (errors > tolerances) & (right.x - left.x > resolution(low, high))
        if marks is None and is_split.sum() > BLACK_BOX_SAMPLES:  # Intervals that keep multiplying follow noise.
            break
        new_x = middle_x[is_split]
        new_y = middle_y[is_split]
        all_x.append(new_x)
        all_y.append(new_y)
        left = Outline(np.concatenate([left.x[is_split], new_x]), np.concatenate([left.y[is_split], new_y]))
        right = Outline(np.concatenate([new_x, right.x[is_split]]), np.concatenate([new_y, right.y[is_split]]))
    x, order = np.unique(np.concatenate(all_x), return_index=True)
    return Outline(x, np.concatenate(all_y)[order])


def resolution(low: float, high: float) -> float:
    """Return the least difference that counts on an interval. It is at least four units in the last place."""
    last_place = float(np.spacing(max(abs(low), abs(high))))
    return max(RELATIVE_RESOLUTION * (high - low), 4 * last_place)
