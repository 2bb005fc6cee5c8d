"""A smoothing filter for profiles and time traces that chooses its own strength."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.interpolate import BSpline, PchipInterpolator

from ..arrays import Array
from ..errors import InputError
from .evidence import Evidence, Likelihood, Posterior, localised, matern_factor
from .patches import Recovered

DEGREE = 5
MOST_PIECES = 100
FEWEST_POINTS = 8
LEAST_NOISE = 1e-6  # of the range of the values


class Smoother:
    """A quintic spline with a Matern prior, whose length, amplitude and noise level maximise the marginal likelihood.

    The samples may be uneven, unsorted and repeated. `noise` only weighs them against one another. `exact` are
    points (x, value) known without noise, such as a boundary value; one that the samples belie is left out.
    """

    def __init__(
        self, x: Array, values: Array, noise: Array | None = None, exact: Iterable[tuple[float, float]] = ()
    ) -> None:
        if (distinct := len(np.unique(x))) < FEWEST_POINTS:
            raise InputError(f"smoothing needs {FEWEST_POINTS} or more distinct points, and there are {distinct}")
        self.points, self.values = x[:, None], values
        weights = np.ones(len(x)) if noise is None or np.isnan(noise).any() else np.sqrt(np.mean(noise**2)) / noise
        sigma = 1.48 * np.median(np.abs(np.diff(values[np.argsort(x)], 4))) / np.sqrt(70)
        for place, value in exact:
            near = self.values[np.argsort(np.abs(self.points[:, 0] - place))[:4]]
            if abs(value - near[0]) <= 4 * sigma + 2 * np.ptp(near):
                x, values, weights = np.r_[x, place], np.r_[values, value], np.r_[weights, 10 * weights.max()]
        self._low, self._span = x.min(), np.ptp(x)
        s, offset, unit = (x - self._low) / self._span, values.mean(), np.ptp(values) or 1.0
        knots = _knots(np.unique(s))
        design = BSpline.design_matrix(s, knots, DEGREE) * weights[:, None]
        posterior, sigma = _fit(design, weights * (values - offset) / unit, knots, sigma / unit)
        self.noise = float(sigma * unit)
        self._spline = BSpline(knots, offset + unit * posterior.mean, DEGREE)
        self._errors = BSpline(knots, unit * posterior.root, DEGREE)

    def __call__(self, points: ArrayLike) -> Recovered:
        s = (np.ravel(points) - self._low) / self._span
        value, slope, bend = (self._spline(s, order) / self._span**order for order in range(3))
        error = np.linalg.norm(self._errors(s, 1), axis=1) / self._span
        return Recovered(value, slope[:, None], bend[:, None, None], error, np.zeros(len(s)))

    def covers(self, points: Array) -> Array:
        return np.abs((points[:, 0] - self._low) / self._span - 0.5) <= 0.5 + min(1 / len(self.values), 0.02)


def _knots(s: Array) -> Array:
    """The pieces follow the density of the samples, but smoothly, since the prior is on their coefficients."""
    shares, few = np.linspace(0, 1, min(len(s), MOST_PIECES) + 1), np.linspace(0, 1, 7)
    breaks = 0.5 * (shares + PchipInterpolator(few, np.quantile(s, few))(shares))
    breaks[-1] = 1
    return np.r_[np.arange(-DEGREE, 0) * breaks[1], breaks, 1 + np.arange(1, DEGREE + 1) * (1 - breaks[-2])]


def _fit(design: sparse.csr_array, y: Array, knots: Array, sigma: float) -> tuple[Posterior, float]:
    centres = np.convolve(knots[1:-1], np.ones(DEGREE) / DEGREE, "valid")
    broad = 3 * np.column_stack([np.ones(len(centres)), centres - 0.5])
    shapes = [matern_factor(centres, length, 3.5) for length in np.geomspace(0.04, 1.5, 9)]
    normal = (design.T @ design).toarray()
    rough = np.linalg.lstsq(normal, design.T @ y, rcond=1e-10)[0]
    residual = design @ rough - y
    plain = Likelihood.of(normal, design.T @ residual, residual @ residual, len(y), rough)
    for _ in range(6):
        data = plain.scaled(1 / (previous := max(sigma, LEAST_NOISE)))
        evidence = Evidence(data, broad, shapes, np.geomspace(1e-4, 10, 80))
        posterior = Posterior.of(evidence.factor(evidence.best()), data)
        freedom = max(len(y) - posterior.determined.sum(), 1)
        sigma = max(np.sqrt(np.sum((y - design @ posterior.mean) ** 2) / freedom), LEAST_NOISE)
        if abs(np.log(sigma / previous)) < 0.1:
            break
    data = plain.scaled(1 / sigma)
    return Posterior.of(localised(posterior.factor, len(centres), data), data), sigma
