"""Gaussian process regression of log a, which stands where the paper projects its iterates in H^s.

The model is  values = observation_matrix @ log a + noise,  where log a is a straight line plus a Matern process.
"""

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.linalg import solve_triangular

from ..arrays import Array
from ..recovery.evidence import Evidence, Likelihood, Posterior, matern_factor

NODES = 101  # log a is a cubic spline through so many evenly spaced nodes.
# The prior of log a, over a range of length 1.
TREND_DEVIATION = 10  # It holds for the mean and the slope, and is so great that it leaves them to the data.
SMOOTHNESS = 2.5
LENGTHS = np.geomspace(0.05, 1.5, 6)
AMPLITUDES = np.geomspace(1e-3, 10, 60)
# Patches take the finest ripples out of the noise and of a alike. White noise of this share of the variance, and of
# this least deviation, keeps the filter from concluding that a has none.
NUGGET = 0.01
MIN_NOISE = 1e-4


class CoefficientFilter:
    """The posterior mean of log a on an even grid of the range, from noisy values of `observation_matrix @ log a`.

    The Matern prior is the one of greatest marginal likelihood for the first values. It is then kept, so that the
    filter is one linear map through the iteration. `root @ root.T` is the covariance of what it gives.
    """

    def __init__(self, observation_matrix: Array, values: Array, covariance: Array) -> None:
        x = np.linspace(0, 1, NODES)
        cholesky = np.linalg.cholesky(covariance + np.diag(NUGGET * np.diag(covariance) + MIN_NOISE**2))
        whitening = solve_triangular(cholesky, np.eye(len(values)), lower=True)
        likelihood = Likelihood(whitening @ observation_matrix, whitening @ (values - values.mean()), 0, len(values))
        trend = TREND_DEVIATION * np.column_stack([np.ones(len(x)), x - 0.5])
        matern_factors = [matern_factor(x, length, SMOOTHNESS) for length in LENGTHS]
        evidence = Evidence(likelihood, trend, matern_factors, AMPLITUDES)
        self.root = Posterior.of(evidence.localised(evidence.best()), likelihood).root
        self._gain = self.root @ ((likelihood.root @ self.root).T @ whitening)

    def __call__(self, values: Array) -> Array:
        return values.mean() + self._gain @ (values - values.mean())


def interpolation_matrix(shares: Array) -> Array:
    """Return the matrix that takes the values at the nodes to those at some shares of the range."""
    return CubicSpline(np.linspace(0, 1, NODES), np.eye(NODES))(shares)
