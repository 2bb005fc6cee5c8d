"""A sensor that follows what it senses, v, by  lag * ds/dt = v - s."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from ..arrays import Array


def lag_weights(levels: Sequence[float], t: Array, lag: Array) -> tuple[Array, list[Array]]:
    """s at times t within a step, as weights on s at the step's start, and on v at the times of its levels.

    They are exact for the polynomial through those, at any lag from 0 on.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        passed = np.where(lag > 0, (t - levels[1]) / lag, np.inf)
    # The integrals of r^k exp(-r / lag) / lag over the time r back to the start of the step.
    moments = [lag**k * math.factorial(k) * special.gammainc(k + 1, passed) for k in range(len(levels))]
    weights = []
    for level in levels:
        powers = [np.ones(np.shape(passed))]  # the coefficients of its Lagrange polynomial at t - r, in powers of r
        for other in (other for other in levels if other != level):
            pairs = zip([*powers, 0 * t], [0 * t, *powers], strict=True)
            powers = [((t - other) * same - lower) / (level - other) for same, lower in pairs]
        weights.append(np.sum(np.multiply(powers, moments), axis=0))
    return np.exp(-passed), weights
