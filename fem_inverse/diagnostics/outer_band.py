"""The outer band: the 95 % interval of log a over all the usual flaws, seen or not."""

from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..fit.options import KNOTS
from ..flaws.averaging import ModelAverage
from .band import WIDEST, Z95, Band

ROWS = slice(None, None, KNOTS.table // KNOTS.splines)  # The mixture is taken about once for each knot.


def outer_band(average: ModelAverage | None, band: Band) -> Array:
    """Return a row of its lower limits and a row of its upper ones, as differences from the fitted log a.

    Each submodel also gets what the band holds beyond the Laplace approximation, and the band always lies inside.
    """
    limits = Z95 * np.array([-band.log_a, band.log_a])
    if average is not None:
        physical = band.posterior.model.evaluation.physical
        beyond = np.maximum(band.log_a**2 - band.posterior.deviations[: len(physical.u)] ** 2, 0)
        mixture = average.log_a(ROWS)
        mixture = replace(
            mixture, means=mixture.means - physical.log_a[ROWS], variances=mixture.variances + beyond[ROWS]
        )
        lower, upper = (np.interp(physical.u, physical.u[ROWS], mixture.quantile(z)) for z in (-Z95, Z95))
        limits = np.array([np.minimum(lower, limits[0]), np.maximum(upper, limits[1])])
    return np.clip(limits, -WIDEST, WIDEST)
