"""A smoothing filter for profiles and time traces that chooses its own strength."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.interpolate import BSpline, PchipInterpolator

from ..arrays import Array
from ..errors import InputError
from .evidence import Evidence, Likelihood, Posterior, matern_factor
from .patches import Recovered
from .splines import roughest_noise

DEGREE = 5
MOST_PIECES = 100
FEWEST_POINTS = 8
LEAST_NOISE = 1e-6  # of the range of the values
NEAREST = 4  # samples against which an exact value is checked
BELIED = (
    4  # standard deviations of the noise, beyond twice the spread of those samples: a gap that chance does not make
)
EXACT_WEIGHT = 10  # an exact value counts as this many times more precise than the best sample; by trial
OVERHANG = 0.02  # of the span: the spline is trusted one spacing beyond the samples, and no further than this
QUANTILES = 7  # of the samples, which the knots follow: few, so that their density is smooth

# The prior, in units of the span of x and the range of the values.
TREND = 3  # the deviation of the mean and of the slope: well above 1, so that it leaves them to the data
SMOOTHNESS = 3.5  # of the Matern prior: the curve has three derivatives, one more than is read
LENGTHS = np.geomspace(0.04, 1.5, 9)  # from four pieces of the finest spline to more than the span
AMPLITUDES = np.geomspace(1e-4, 10, 80)  # in steps of 16 %
UNDETERMINED = 1e-10  # of the largest eigenvalue of the normal matrix: the fit without a prior leaves out smaller ones
ROUNDS, SETTLED = 6, 0.1  # prior and noise are estimated in turn, at most so often, until log(noise) moves by less


class Smoother:
    """A quintic spline with a Matern prior, whose length, amplitude and noise level maximise the marginal likelihood.

    The samples may be uneven, unsorted and repeated. `noise` only weighs them against one another. `exact` are
    points (x, value) known without noise, such as a boundary value; one that the samples belie is left out.
    `level` are places where the slope is known to vanish. `evidence` is the log marginal likelihood, up to a constant
    that does not depend on x.
    """

    def __init__(
        self,
        x: Array,
        values: Array,
        noise: Array | None = None,
        exact: Iterable[tuple[float, float]] = (),
        level: Iterable[float] = (),
    ) -> None:
        if (distinct := len(np.unique(x))) < FEWEST_POINTS:
            raise InputError(f"smoothing needs {FEWEST_POINTS} or more distinct points, and there are {distinct}")
        self.points, self.values = x[:, None], values
        weights = np.ones(len(x)) if noise is None or np.isnan(noise).any() else np.sqrt(np.mean(noise**2)) / noise
        sigma = roughest_noise(values[np.argsort(x)])
        for place, value in exact:
            near = self.values[np.argsort(np.abs(self.points[:, 0] - place))[:NEAREST]]
            if abs(value - near[0]) <= BELIED * sigma + 2 * np.ptp(near):
                x, values, weights = np.r_[x, place], np.r_[values, value], np.r_[weights, EXACT_WEIGHT * weights.max()]
        self._low, self._span = x.min(), np.ptp(x)
        s, offset, unit = (x - self._low) / self._span, values.mean(), np.ptp(values) or 1.0
        knots = _knots(np.unique(s))
        design = BSpline.design_matrix(s, knots, DEGREE) * weights[:, None]
        y = weights * (values - offset) / unit
        for place in level:  # as an exact change of zero over the distance 1 / MOST_PIECES
            slopes = BSpline(knots, np.eye(design.shape[1]), DEGREE)([(place - self._low) / self._span], 1)
            row = sparse.csr_array(EXACT_WEIGHT * weights.max() * slopes / MOST_PIECES)
            design, y = sparse.vstack([design, row]), np.r_[y, 0]
        posterior, sigma, self.evidence = _fit(design, y, knots, sigma / unit)
        self.noise = float(sigma * unit)
        self._spline = BSpline(knots, offset + unit * posterior.mean, DEGREE)
        self._errors = BSpline(knots, unit * posterior.root, DEGREE)

    def __call__(self, points: ArrayLike) -> Recovered:
        s = (np.ravel(points) - self._low) / self._span
        value, slope, bend = (self._spline(s, order) / self._span**order for order in range(3))
        error = np.linalg.norm(self._errors(s, 1), axis=1) / self._span
        return Recovered(value, slope[:, None], bend[:, None, None], error, np.zeros(len(s)))

    def errors(self, points: Array) -> tuple[Array, Array]:
        """Of the value and of the slope, with a column for each independent mode of the posterior."""
        s = (np.ravel(points) - self._low) / self._span
        return self._errors(s), self._errors(s, 1) / self._span

    def covers(self, points: Array) -> Array:
        return np.abs((points[:, 0] - self._low) / self._span - 0.5) <= 0.5 + min(1 / len(self.values), OVERHANG)


def _knots(s: Array) -> Array:
    """The pieces follow the density of the samples, but smoothly, since the prior is on their coefficients."""
    shares, few = np.linspace(0, 1, min(len(s), MOST_PIECES) + 1), np.linspace(0, 1, QUANTILES)
    breaks = 0.5 * (shares + PchipInterpolator(few, np.quantile(s, few))(shares))
    breaks[-1] = 1
    return np.r_[np.arange(-DEGREE, 0) * breaks[1], breaks, 1 + np.arange(1, DEGREE + 1) * (1 - breaks[-2])]


def _fit(design: sparse.csr_array, y: Array, knots: Array, sigma: float) -> tuple[Posterior, float, float]:
    """The posterior, the noise and the evidence."""
    centres = np.convolve(knots[1:-1], np.ones(DEGREE) / DEGREE, "valid")
    broad = TREND * np.column_stack([np.ones(len(centres)), centres - 0.5])
    shapes = [matern_factor(centres, length, SMOOTHNESS) for length in LENGTHS]
    normal = (design.T @ design).toarray()
    rough = np.linalg.lstsq(normal, design.T @ y, rcond=UNDETERMINED)[0]
    residual = design @ rough - y
    plain = Likelihood.of(normal, design.T @ residual, residual @ residual, len(y), rough)
    for _ in range(ROUNDS):
        data = plain.scaled(1 / (previous := max(sigma, LEAST_NOISE)))
        evidence = Evidence(data, broad, shapes, AMPLITUDES)
        posterior = Posterior.of(evidence.factor(evidence.best()), data)
        freedom = max(len(y) - posterior.determined.sum(), 1)
        sigma = max(np.sqrt(np.sum((y - design @ posterior.mean) ** 2) / freedom), LEAST_NOISE)
        if abs(np.log(sigma / previous)) < SETTLED:
            break
    data = plain.scaled(1 / sigma)
    posterior = Posterior.of(evidence.localised(evidence.best(), previous / sigma), data)
    return posterior, sigma, posterior.evidence - 0.5 * data.rest - len(y) * np.log(sigma)
