"""A sensor whose reading s follows what it senses, v, by  lag * ds/dt = v - s.

Within a step that starts at t_0, v is the parabola of BDF2, so an exponential integrator is exact:

    s(t) = exp(-(t - t_0) / lag) s(t_0) + integral from 0 to t - t_0 of  v(t - r) exp(-r / lag) / lag  dr.
"""

import numpy as np
from scipy import special

from ..arrays import Array
from ..forward.bdf import LEVELS, parabolas

POWERS = np.arange(LEVELS)[:, None]
FACTORIALS = special.factorial(POWERS)


def lag_weights(times: Array, depths: Array, rows: Array, t: Array, lag: Array) -> tuple[Array, Array]:
    """Return s at times t within the steps of these rows, as weights on s at a step's start and on v at its levels.

    They are exact for the parabola through those, at any lag from 0 on. At the initial level, s is v.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        elapsed_lags = np.where((lag > 0) & (depths[rows] > 1), (t - times[rows - 1]) / lag, np.inf)
    # These are the integrals of (-r)^k exp(-r / lag) / lag over the time r back to the start of the step.
    moments = (-lag) ** POWERS * FACTORIALS * special.gammainc(POWERS + 1, elapsed_lags)
    return np.exp(-elapsed_lags), np.einsum("ki,kij->ij", moments, parabolas(times, depths, rows, t))
