"""The backward differentiation formula of second order (BDF2), for steps of any length.

It takes the slope of the parabola through the three newest time levels, which in Newton's form is

    p(t) = u_0 + u[t_0, t_1] (t - t_0) + u[t_0, t_1, t_2] (t - t_0) (t - t_1).

BDF2 is L-stable, so steps do not ring. The same parabola extrapolates to the next step, and interpolates within one.
Just after a jump there are fewer levels, as many as the `depth` says: a line, which is backward Euler, or a constant.
"""

import numpy as np

from ..arrays import Array
from ..compiled import compiled

LEVELS = 3
VALUE, SLOPE, QUADRATIC = range(3)  # These number the coefficients of the parabola's Taylor series.

Weights = tuple[float, float, float]  # There is one weight for each level, the newest first.


@compiled
def parabola(times: Array, newest: int, depth: int, t: float) -> tuple[Weights, Weights, Weights]:
    """Return the weights of the levels in each Taylor coefficient of the parabola about the time t."""
    t0 = times[newest]
    t1 = times[newest - 1]
    t2 = times[newest - 2]
    # These are the weights of the two older levels in the first and in the second divided difference.
    first1 = 1 / (t1 - t0) if depth > 1 else 0.0
    second1 = second2 = 0.0
    if depth > 2:
        second1 = first1 / (t1 - t2)
        second2 = 1 / (t2 - t0) / (t2 - t1)
    product = (t - t0) * (t - t1)
    product_slope = (t - t0) + (t - t1)
    value1 = first1 * (t - t0) + second1 * product
    value2 = second2 * product
    slope1 = first1 + second1 * product_slope
    slope2 = second2 * product_slope
    return (
        (1 - value1 - value2, value1, value2),
        (-slope1 - slope2, slope1, slope2),
        (-second1 - second2, second1, second2),
    )


def parabolas(times: Array, depths: Array, newest: Array, t: Array) -> Array:
    """Return the weights of `parabola` for each time t and its own `newest` level, by coefficient, time and level."""
    weights = np.empty((LEVELS, len(t), LEVELS))
    _fill_parabolas(weights, times, depths, newest, np.ascontiguousarray(t))
    return weights


@compiled
def _fill_parabolas(weights: Array, times: Array, depths: Array, newest: Array, t: Array) -> None:
    for i in range(len(t)):
        coefficients = parabola(times, newest[i], depths[newest[i]], t[i])
        for coefficient in range(LEVELS):
            for age in range(LEVELS):
                weights[coefficient, i, age] = coefficients[coefficient][age]
