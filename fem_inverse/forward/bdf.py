"""The parabola through the three newest levels. Its slope is BDF2: of second order and L-stable, so steps do not ring.

Just after a jump there are fewer levels, as many as the `depth` says: a line, which is backward Euler, or a constant.
"""

import numpy as np

from ..arrays import Array
from ..compiled import compiled

LEVELS = 3
VALUE, SLOPE, BEND = range(3)  # the coefficients of the parabola's Taylor series

Weights = tuple[float, float, float]  # of three levels, the newest first


@compiled
def parabola(times: Array, newest: int, depth: int, t: float) -> tuple[Weights, Weights, Weights]:
    """The shares of the levels in each coefficient about the time t."""
    t0, t1, t2 = times[newest], times[newest - 1], times[newest - 2]
    # Newton's form: the shares of the two older levels in the first and in the second divided difference.
    first = 1 / (t1 - t0) if depth > 1 else 0.0
    middle, oldest = (first / (t1 - t2), 1 / (t2 - t0) / (t2 - t1)) if depth > 2 else (0.0, 0.0)
    product, rate = (t - t0) * (t - t1), (t - t0) + (t - t1)
    value, slope = (first * (t - t0) + middle * product, oldest * product), (first + middle * rate, oldest * rate)
    return (
        (1 - value[0] - value[1], value[0], value[1]),
        (-slope[0] - slope[1], slope[0], slope[1]),
        (-middle - oldest, middle, oldest),
    )


def parabolas(times: Array, depths: Array, newest: Array, t: Array) -> Array:
    """The same for each of the times t and its own `newest` level, by coefficient, time and level."""
    weights = np.empty((LEVELS, len(t), LEVELS))
    _fill(weights, times, depths, newest, np.ascontiguousarray(t))
    return weights


@compiled
def _fill(weights: Array, times: Array, depths: Array, newest: Array, t: Array) -> None:
    for i in range(len(t)):
        own = parabola(times, newest[i], depths[newest[i]], t[i])
        for coefficient in range(LEVELS):
            for age in range(LEVELS):
                weights[coefficient, i, age] = own[coefficient][age]
