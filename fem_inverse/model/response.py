"""The inverse of an instrument's `response`, by interpolation in a table of its values on a geometric grid of u."""

from collections.abc import Mapping

import numpy as np

from ..arrays import Array, in_shape, runs
from .quantity import Quantity

# These sizes of u lie about a percent apart. That is fine enough, since the result only tells a fit where to begin.
U_MAGNITUDES = np.geomspace(1e-30, 1e30, 12_001)
LEAST_REACHED = 0.5  # The instrument's branch of the response reaches more than this fraction of the readings.


def invert_response(response: Quantity, unknowns: Mapping[str, float], readings: Array) -> Array:
    """Solve  response(u) = reading  for each reading, on one monotone branch. The result is NaN where there is no u.

    If several branches reach the readings, one with positive u is preferred, and then the one nearest to zero.
    """
    u = np.r_[-U_MAGNITUDES[::-1], 0, U_MAGNITUDES]
    values = in_shape(response({**unknowns, "u": u}), u.shape)
    # Of a plateau, such as that beyond an end of a table, only the points next to a slope are kept.
    changes = values[1:] != values[:-1]
    is_kept = np.isfinite(values) & (np.r_[False, changes] | np.r_[changes, False])
    u = u[is_kept]
    values = values[is_kept]

    solutions = []
    for sign in (1, -1):
        for start, stop in runs(sign * np.diff(values) >= 0):
            branch = slice(start, stop + 1)
            solution = np.interp(sign * readings, sign * values[branch], u[branch], left=np.nan, right=np.nan)
            if np.isfinite(solution).mean() > LEAST_REACHED:
                solutions.append(solution)
    if not solutions:
        return np.full(len(readings), np.nan)
    positive = [solution for solution in solutions if np.nanmedian(solution) > 0]
    return min(positive or solutions, key=lambda solution: abs(np.nanmedian(solution)))
