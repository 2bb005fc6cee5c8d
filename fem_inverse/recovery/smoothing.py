"""A smoothing filter for profiles and time traces that chooses its own strength."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import BSpline

from ..arrays import Array
from ..errors import InputError
from .evidence import Evidence, Posterior, localised, matern_factor
from .patches import Recovered

DEGREE = 5
MOST_PIECES = 100
FEWEST_POINTS = 8


class Smoother:
    """A quintic spline with a Matern prior, whose length, amplitude and noise level maximise the marginal likelihood.

    The samples may be uneven, unsorted and repeated. `noise` only weighs them against one another.
    `exact` are points (x, value) known without noise, such as a boundary value; one that the samples belie is left out.
    """

    def __init__(
        self, x: Array, values: Array, noise: Array | None = None, exact: Iterable[tuple[float, float]] = ()
    ) -> None:
        distinct = np.unique(x)
        if len(distinct) < FEWEST_POINTS:
            raise InputError(f"smoothing needs {FEWEST_POINTS} or more distinct points, and there are {len(distinct)}")
        self.points, self.values = x[:, None], values
        weights = np.ones(len(x)) if noise is None or np.isnan(noise).any() else np.sqrt(np.mean(noise**2)) / noise
        sigma = 1.48 * np.median(np.abs(np.diff(values[np.argsort(x)], 4))) / np.sqrt(70)
        for place, value in exact:
            near = np.argsort(np.abs(self.points[:, 0] - place))[:4]
            if abs(value - self.values[near[0]]) <= 4 * sigma + 2 * np.ptp(self.values[near]):
                x, values, weights = np.r_[x, place], np.r_[values, value], np.r_[weights, 10 * weights.max()]
        distinct = np.unique(x)
        self._low, self._span = distinct[0], distinct[-1] - distinct[0]
        s = (x - self._low) / self._span
        shares = np.linspace(0, 1, min(len(distinct), MOST_PIECES) + 1)
        breaks = 0.5 * (shares + (np.quantile(distinct, shares) - self._low) / self._span)
        breaks[-1] = 1
        knots = np.r_[np.arange(-DEGREE, 0) * breaks[1], breaks, 1 + np.arange(1, DEGREE + 1) * (1 - breaks[-2])]
        centres = np.convolve(knots[1:-1], np.ones(DEGREE) / DEGREE, "valid")
        design = BSpline.design_matrix(s, knots, DEGREE) * weights[:, None]
        offset, unit = values.mean(), np.ptp(values) or 1.0
        y = weights * (values - offset) / unit
        normal, rhs = (design.T @ design).toarray(), design.T @ y
        broad = 3 * np.column_stack([np.ones(len(centres)), centres - 0.5])
        shapes = [matern_factor(centres, length, 3.5) for length in np.geomspace(0.04, 1.5, 9)]
        sigma = max(sigma / unit, 1e-6)
        for _ in range(6):
            evidence = Evidence(normal / sigma**2, rhs / sigma**2, broad, shapes, np.geomspace(1e-4, 10, 80))
            posterior = Posterior.of(evidence.factor(evidence.best()), normal / sigma**2, rhs / sigma**2)
            freedom = len(y) - np.sum(posterior.covariance * normal) / sigma**2
            previous, sigma = sigma, max(np.sqrt(np.sum((y - design @ posterior.mean) ** 2) / max(freedom, 1)), 1e-6)
            if abs(np.log(sigma / previous)) < 0.1:
                break
        factor = localised(posterior.factor, len(centres), normal / sigma**2, rhs / sigma**2)
        posterior = Posterior.of(factor, normal / sigma**2, rhs / sigma**2)
        self.noise = float(sigma * unit)
        self._spline = BSpline(knots, offset + unit * posterior.mean, DEGREE)
        self._errors = BSpline(knots, unit * posterior.factor @ _root(posterior.z_covariance), DEGREE)

    def __call__(self, points: ArrayLike) -> Recovered:
        s = (np.ravel(points) - self._low) / self._span
        value, slope, bend = (self._spline(s, order) / self._span**order for order in range(3))
        error = np.linalg.norm(self._errors(s, 1), axis=1) / self._span
        return Recovered(value, slope[:, None], bend[:, None, None], error, np.zeros(len(s)))

    def covers(self, points: Array) -> Array:
        return np.abs((points[:, 0] - self._low) / self._span - 0.5) <= 0.5 + min(1 / len(self.values), 0.02)


def _root(covariance: Array) -> Array:
    values, vectors = np.linalg.eigh(covariance)
    return vectors * np.sqrt(np.maximum(values, 0))
