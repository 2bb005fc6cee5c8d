"""Estimate the slope of a profile at the level of `known`, by local linear regression with an adaptive bandwidth.

If `known` alone fixes the scale, all of a is in proportion to that one slope, and the smoother knows it least well at
the edge of the data. So straight lines are fitted to the logarithm of the slope against u, in ever wider windows, until
one is as precise as the smoother is along most of the curve, or until its error bar leaves those of the narrower ones.
"""

import numpy as np

from ..arrays import Array

# The half-widths of the windows, as shares of the range. They hold from a few samples to all of them.
BANDWIDTHS = 0.5 ** np.arange(5, 0, -1)


def slope_correction(level: float, g: Array, slope: Array, errors: Array) -> Array:
    """Return the factors that give the slope the value of the chosen window at the level.

    Each point follows as far as it shares the error at the level. g rises along the points. `errors` are those of
    log |slope|, with a column for each independent mode.
    """
    distance = (g - level) / np.ptp(g)
    at_level = np.eye(1, len(g), int(np.abs(distance).argmin()))[0]
    estimators = np.array([at_level, *(_local_linear_weights(distance, bandwidth) for bandwidth in BANDWIDTHS)])
    estimates = estimators @ np.log(np.abs(slope))
    deviations = np.linalg.norm(estimators @ errors, axis=1)
    intervals_intersect = np.maximum.accumulate(estimates - deviations) <= np.minimum.accumulate(estimates + deviations)
    typical_deviation = np.median(np.linalg.norm(errors, axis=1))
    is_needed = np.r_[True, np.minimum.accumulate(deviations)[:-1] > typical_deviation]
    chosen = estimates[intervals_intersect & is_needed][-1]
    regression = errors @ (at_level @ errors) / deviations[0] ** 2
    return np.exp(regression * (chosen - estimates[0]))


def _local_linear_weights(distance: Array, bandwidth: float) -> Array:
    """Return the weights that give the value at distance 0 of a straight line, fitted under a Gaussian window."""
    root_weights = np.sqrt(np.exp(-((distance / bandwidth) ** 2)) * np.gradient(distance))
    return np.linalg.pinv(np.column_stack([root_weights, root_weights * distance]))[0] * root_weights
