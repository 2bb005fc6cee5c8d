"""The slope of a profile at the level of `known`, taken from the whole profile near that level.

If `known` alone fixes the scale, all of a is in proportion to that one slope, and the filter knows it least well at the
edge of the data. So straight lines are fitted to the logarithm of the slope against u, in ever wider windows, until
one is as precise as the filter is along most of the curve, or until its error bar leaves those of the narrower ones.
"""

import numpy as np

from ..arrays import Array

WINDOWS = 0.5 ** np.arange(5, 0, -1)  # half-widths as shares of the range, from a few samples to all of them


def steadying(level: float, g: Array, slope: Array, errors: Array) -> Array:
    """The factors that give the slope the window's value at the level. A point follows as far as it shares the error.

    g rises along the points. `errors` are those of log |slope|, with a column for each independent mode.
    """
    distance = (g - level) / np.ptp(g)
    at_level = np.eye(1, len(g), int(np.abs(distance).argmin()))[0]
    readings = np.array([at_level, *(_line_at_zero(distance, width) for width in WINDOWS)])
    values, bars = readings @ np.log(np.abs(slope)), np.linalg.norm(readings @ errors, axis=1)
    agrees = np.maximum.accumulate(values - bars) <= np.minimum.accumulate(values + bars)
    is_needed = np.r_[True, np.minimum.accumulate(bars)[:-1] > np.median(np.linalg.norm(errors, axis=1))]
    shared = errors @ (at_level @ errors) / bars[0] ** 2
    return np.exp(shared * (values[agrees & is_needed][-1] - values[0]))


def _line_at_zero(distance: Array, width: float) -> Array:
    """The weights that give the value at distance 0 of a straight line, fitted under a Gaussian window."""
    root = np.sqrt(np.exp(-((distance / width) ** 2)) * np.gradient(distance))
    return np.linalg.pinv(np.column_stack([root, root * distance]))[0] * root
