"""A function of one variable as a polygon that misses nothing: no jump, no corner and no narrow peak."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array, Function
from .coefficient import Coefficient
from .expression import Expression
from .quantity import OfU, Quantity
from .switches import zeros
from .tabulated import Tabulated
from .unknown import Curve

ACCURACY = 1e-6  # relative: a hundredth of the default error of the time steps
FAINT = 1e-3  # of the typical value: the accuracy of anything smaller is relative to this
HAIR = 1e-12  # of the interval: the width to which a jump is narrowed down
SAMPLES = 2**10  # pieces to start from, where the landmarks are known
BLIND_SAMPLES = (
    2**15
)  # and for a Python function. With their midpoints, they meet any feature of 1.5e-5 of the interval
MOST_POINTS = 1_000_000  # more would mean that the function is noise


class Outline(NamedTuple):
    """Values at rising x, with one column for each component of the function."""

    x: Array
    y: Array

    def __call__(self, at: Array) -> Array:
        right = np.minimum(np.maximum(self.x.searchsorted(at), 1), len(self.x) - 1)
        share = (at - self.x[right - 1]) / (self.x[right] - self.x[right - 1])
        return self.y[right - 1] + share[:, None] * (self.y[right] - self.y[right - 1])

    def thinned(self, tolerance: Array | float) -> "Outline":
        """Few of the points, whose polygon is within `tolerance` of all (Douglas and Peucker)."""
        keep, todo = np.zeros(len(self.x), dtype=bool), np.arange(1, len(self.x) - 1)
        keep[[0, -1]] = True
        allowed = np.broadcast_to(tolerance, keep.shape)
        while len(todo):
            kept = np.flatnonzero(keep)
            gap = np.abs(self.y[todo] - Outline(self.x[kept], self.y[kept])(self.x[todo])).max(axis=1)
            _, first, piece = np.unique(kept.searchsorted(todo), return_index=True, return_inverse=True)
            unmet = np.logical_or.reduceat(gap > allowed[todo], first)[piece]
            worst = np.flatnonzero(unmet & (gap == np.maximum.reduceat(gap, first)[piece]))
            keep[todo[worst]] = True
            todo = todo[unmet & ~keep[todo]]
        return Outline(self.x[keep], self.y[keep])


def landmarks(
    quantities: Iterable[Quantity], variable: str, low: float, high: float, values: Mapping[str, Any]
) -> Array | None:
    """Where the quantities may change abruptly with `variable`; None if one is a Python function, which does not tell.

    `values` are those of the unknowns.
    """
    found = [np.zeros(0)]
    for quantity in (q for q in quantities if variable in q.variables):
        curves = [values[name] for name in quantity.names if isinstance(values.get(name), Curve)]
        found += [curve.grid for curve in curves if curve.of == variable]
        function = quantity.function.function if isinstance(quantity.function, OfU) else quantity.function
        if isinstance(function, Expression):
            with np.errstate(all="ignore"):
                roots = zeros(function.root, variable, np.linspace(low, high, SAMPLES + 1), values)
            found += [roots + side * hair(low, high) for side in (-0.5, 0, 0.5)]
        elif isinstance(function, Tabulated):
            found.append(function.rows(variable))
        elif isinstance(function, Coefficient):
            found.append(function.u)
        else:
            return None
    marks = np.concatenate(found)
    return np.unique(marks[(marks > low) & (marks < high)])


def trace(function: Function, low: float, high: float, marks: Array | None) -> Outline:
    """Sample at the landmarks and evenly, and halve each piece until the function is straight on it."""
    even = np.linspace(low, high, (BLIND_SAMPLES if marks is None else SAMPLES) + 1)
    x = np.union1d(even, [] if marks is None else marks)
    y = function(x)
    size = np.abs(y[x.searchsorted(even)]).max(axis=1)
    floor = FAINT * (np.median(size) or np.abs(y).mean())

    def tolerance(values: Array) -> Array:
        return ACCURACY * (np.abs(values).max(axis=1) + floor)

    xs, ys, left, right = [x], [y], Outline(x[:-1], y[:-1]), Outline(x[1:], y[1:])
    while len(left.x) and sum(map(len, xs)) < MOST_POINTS:
        middle = 0.5 * (left.x + right.x)
        value = function(middle)
        bent = np.abs(value - 0.5 * (left.y + right.y)).max(axis=1) > tolerance(value)
        bent &= right.x - left.x > hair(low, high)
        if marks is None and bent.sum() > BLIND_SAMPLES:  # the bends multiply, so they are noise
            break
        xs.append(middle[bent])
        ys.append(value[bent])
        left = Outline(np.concatenate([left.x[bent], xs[-1]]), np.concatenate([left.y[bent], ys[-1]]))
        right = Outline(np.concatenate([xs[-1], right.x[bent]]), np.concatenate([ys[-1], right.y[bent]]))
    x, order = np.unique(np.concatenate(xs), return_index=True)
    return Outline(x, np.concatenate(ys)[order])


def hair(low: float, high: float) -> float:
    return max(HAIR * (high - low), 4 * float(np.spacing(max(abs(low), abs(high)))))
