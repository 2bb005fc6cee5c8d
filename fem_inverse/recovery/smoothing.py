"""Gaussian process regression on a spline basis, for profiles and time traces.

The samples are  y = B c + noise,  where B holds quintic B-splines. The coefficients c are a straight line plus a Matern
process. Its length and amplitude maximise the marginal likelihood, so the smoother chooses its own strength.
"""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.interpolate import BSpline, PchipInterpolator

from ..arrays import Array
from ..errors import InputError
from .evidence import Evidence, Likelihood, Posterior, matern_factor
from .recovered import Recovered
from .splines import difference_noise

DEGREE = 5
MAX_PIECES = 100
MIN_POINTS = 8
MIN_NOISE = 1e-6  # This is a share of the range of the values.
# The spline is trusted one spacing beyond the samples, and no further than this share of their span.
MAX_EXTRAPOLATION = 0.02
KNOT_QUANTILES = 7  # The knots follow so many quantiles of the samples: few, so that their density is smooth.

# An exact value is checked against the CHECKED_SAMPLES nearest to it. Chance does not make a gap of CONFLICT_SIGMAS
# standard deviations of the noise, beyond twice the spread of those samples.
CHECKED_SAMPLES = 4
CONFLICT_SIGMAS = 4
EXACT_WEIGHT = 10  # An exact value counts as this many times more precise than the best sample; found by trial.

# The prior, in units of the span of x and the range of the values.
TREND_DEVIATION = 3  # It holds for the mean and the slope, and is well above 1 so as to leave them to the data.
SMOOTHNESS = 3.5  # With this Matern parameter the curve has three derivatives, one more than is read.
LENGTHS = np.geomspace(0.04, 1.5, 9)  # They run from four pieces of the finest spline to more than the span.
AMPLITUDES = np.geomspace(1e-4, 10, 80)  # They rise in steps of 16 %.

# The fit without a prior leaves out eigenvalues of the normal matrix below this share of the largest.
RANK_TOLERANCE = 1e-10
# The prior and the noise are estimated in turn, until log(noise) moves by less than the tolerance.
MAX_ROUNDS = 6
LOG_NOISE_TOLERANCE = 0.1


class Smoother:
    """A quintic spline with a Matern prior, whose length, amplitude and noise level maximise the marginal likelihood.

    The samples may be uneven, unsorted and repeated. `noise` only weighs them against one another. `exact` are
    points (x, value) known without noise, such as a boundary value; one that the samples contradict is left out.
    `stationary` are places where the slope is known to vanish. `evidence` is the log marginal likelihood, up to a
    constant that does not depend on x.
    """

    def __init__(
        self,
        x: Array,
        values: Array,
        noise: Array | None = None,
        exact: Iterable[tuple[float, float]] = (),
        stationary: Iterable[float] = (),
    ) -> None:
        """Fit the spline. What is known exactly enters as pseudo-observations of great weight."""
        distinct = len(np.unique(x))
        if distinct < MIN_POINTS:
            raise InputError(f"smoothing needs {MIN_POINTS} or more distinct points, and there are {distinct}")
        self.points = x[:, None]
        self.values = values
        weights = np.ones(len(x))
        if noise is not None and not np.isnan(noise).any():
            weights = np.sqrt(np.mean(noise**2)) / noise
        sigma = difference_noise(values[np.argsort(x)])
        for place, value in exact:
            if self._agrees_with_samples(place, value, sigma):
                x = np.r_[x, place]
                values = np.r_[values, value]
                weights = np.r_[weights, EXACT_WEIGHT * weights.max()]

        self._low = x.min()
        self._span = np.ptp(x)
        offset = values.mean()
        unit = np.ptp(values) or 1.0
        s = self._scaled(x)
        knots = _knots(np.unique(s))
        design = BSpline.design_matrix(s, knots, DEGREE) * weights[:, None]
        y = weights * (values - offset) / unit
        for place in stationary:  # A zero slope enters as an exact change of zero over the distance 1 / MAX_PIECES.
            slopes = BSpline(knots, np.eye(design.shape[1]), DEGREE)(self._scaled(place), 1)
            row = sparse.csr_array(EXACT_WEIGHT * weights.max() * slopes / MAX_PIECES)
            design = sparse.vstack([design, row])
            y = np.r_[y, 0]

        posterior, sigma, self.evidence = _empirical_bayes(design, y, knots, sigma / unit)
        self.noise = float(sigma * unit)
        self._spline = BSpline(knots, offset + unit * posterior.mean, DEGREE)
        self._error_modes = BSpline(knots, unit * posterior.root, DEGREE)

    def __call__(self, points: ArrayLike) -> Recovered:
        s = self._scaled(points)
        value, slope, second_derivative = (self._spline(s, order) / self._span**order for order in range(3))
        error = np.linalg.norm(self._error_modes(s, 1), axis=1) / self._span
        return Recovered(value, slope[:, None], second_derivative[:, None, None], error, np.zeros(len(s)))

    def errors(self, points: Array) -> tuple[Array, Array]:
        """Return the errors of the value and of the slope, with a column for each independent mode of the posterior."""
        s = self._scaled(points)
        return self._error_modes(s), self._error_modes(s, 1) / self._span

    def covers(self, points: Array) -> Array:
        """Tell for each point whether it is among the samples, or near enough to them to trust the spline."""
        margin = min(1 / len(self.values), MAX_EXTRAPOLATION)
        return np.abs(self._scaled(points[:, 0]) - 0.5) <= 0.5 + margin

    def _scaled(self, points: ArrayLike) -> Array:
        """Map the span of the samples onto [0, 1]."""
        return (np.ravel(points) - self._low) / self._span

    def _agrees_with_samples(self, place: float, value: float, sigma: float) -> bool:
        nearest = self.values[np.argsort(np.abs(self.points[:, 0] - place))[:CHECKED_SAMPLES]]
        return abs(value - nearest[0]) <= CONFLICT_SIGMAS * sigma + 2 * np.ptp(nearest)


def _knots(s: Array) -> Array:
    """Return knots that follow the density of the samples, but smoothly, since the prior is on the coefficients."""
    uniform = np.linspace(0, 1, min(len(s), MAX_PIECES) + 1)
    probabilities = np.linspace(0, 1, KNOT_QUANTILES)
    quantile_function = PchipInterpolator(probabilities, np.quantile(s, probabilities))
    breaks = 0.5 * (uniform + quantile_function(uniform))
    breaks[-1] = 1
    before = np.arange(-DEGREE, 0) * breaks[1]
    after = 1 + np.arange(1, DEGREE + 1) * (1 - breaks[-2])
    return np.r_[before, breaks, after]


def _empirical_bayes(design: sparse.csr_array, y: Array, knots: Array, sigma: float) -> tuple[Posterior, float, float]:
    """Estimate the prior and the noise in turn, from a first `sigma`. Return the posterior, noise and log evidence."""
    greville_points = np.convolve(knots[1:-1], np.ones(DEGREE) / DEGREE, "valid")
    trend = TREND_DEVIATION * np.column_stack([np.ones(len(greville_points)), greville_points - 0.5])
    matern_factors = [matern_factor(greville_points, length, SMOOTHNESS) for length in LENGTHS]
    normal = (design.T @ design).toarray()
    least_squares = np.linalg.lstsq(normal, design.T @ y, rcond=RANK_TOLERANCE)[0]
    residual = design @ least_squares - y
    at_unit_noise = Likelihood.of(normal, design.T @ residual, residual @ residual, len(y), least_squares)
    for _ in range(MAX_ROUNDS):
        previous = max(sigma, MIN_NOISE)
        likelihood = at_unit_noise.scaled(1 / previous)
        evidence = Evidence(likelihood, trend, matern_factors, AMPLITUDES)
        posterior = Posterior.of(evidence.factor(evidence.best()), likelihood)
        degrees_of_freedom = max(len(y) - posterior.determined.sum(), 1)
        sigma = max(np.sqrt(np.sum((y - design @ posterior.mean) ** 2) / degrees_of_freedom), MIN_NOISE)
        if abs(np.log(sigma / previous)) < LOG_NOISE_TOLERANCE:
            break
    likelihood = at_unit_noise.scaled(1 / sigma)
    posterior = Posterior.of(evidence.localised(evidence.best(), previous / sigma), likelihood)
    return posterior, sigma, posterior.evidence - 0.5 * likelihood.rest - len(y) * np.log(sigma)
