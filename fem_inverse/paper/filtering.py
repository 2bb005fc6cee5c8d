"""The filter on the update of a, which stands where the paper projects its iterates in H^s."""

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.linalg import solve_triangular

from ..arrays import Array
from ..recovery.evidence import Evidence, Likelihood, Posterior, matern_factor

NODES = 101  # of the spline that holds log a
# The prior of log a, over a range of length 1.
TREND = 10  # the deviation of the mean and of the slope: so great that it leaves them to the data
SMOOTHNESS = 2.5
LENGTHS = np.geomspace(0.05, 1.5, 6)
AMPLITUDES = np.geomspace(1e-3, 10, 60)
# Patches take the finest ripples out of the noise and of a alike. White noise of this share of the variance, and of
# this least deviation, keeps the filter from concluding that a has none.
RIPPLE, LEAST_NOISE = 0.01, 1e-4


class Filter:
    """The posterior mean of log a on an even grid of the range, from noisy values of `reading @ log a`.

    The Matern prior is the one of greatest marginal likelihood for the first values. It is then kept, so that the
    filter is one linear map through the iteration. `root @ root.T` is the covariance of what it gives.
    """

    def __init__(self, reading: Array, values: Array, covariance: Array) -> None:
        x = np.linspace(0, 1, NODES)
        lower = np.linalg.cholesky(covariance + np.diag(RIPPLE * np.diag(covariance) + LEAST_NOISE**2))
        whiten = solve_triangular(lower, np.eye(len(values)), lower=True)
        data = Likelihood(whiten @ reading, whiten @ (values - values.mean()), 0, len(values))
        shapes = [matern_factor(x, length, SMOOTHNESS) for length in LENGTHS]
        evidence = Evidence(data, TREND * np.column_stack([np.ones(len(x)), x - 0.5]), shapes, AMPLITUDES)
        self.root = Posterior.of(evidence.localised(evidence.best()), data).root
        self._matrix = self.root @ ((data.root @ self.root).T @ whiten)

    def __call__(self, values: Array) -> Array:
        return values.mean() + self._matrix @ (values - values.mean())


def spline_at(shares: Array) -> Array:
    """The matrix that takes the values at the nodes to those at some shares of the range."""
    return CubicSpline(np.linspace(0, 1, NODES), np.eye(NODES))(shares)
