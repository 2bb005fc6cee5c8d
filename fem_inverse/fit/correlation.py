"""Correlated noise along a series: white noise plus a Matern process, which the Kalman filter whitens in one pass.

The process of order m is white noise that has passed m equal low-pass filters. Order 1 is the Ornstein-Uhlenbeck
process, and a high order is as smooth as what a logger's filter or an instrument's blur leaves. Over s time constants,
filter i takes over the share  exp(-s) s^k / k!  of the state of filter i - k. With the filters counted from 0, their
stationary covariance is  binom(i + j, i) / 2^(i + j + 1).
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.optimize import minimize

from ..arrays import TINY, Array
from ..compiled import compiled
from .options import NOISE

TIMES = (0.3, 3.0)  # A correlation time lies between these multiples of the spacing and of the whole series.
RATIOS = (1e-2, 1e8)  # The ratio of the correlated variance to the white one lies between these.


@dataclass(frozen=True, eq=False)
class KalmanWhitening:
    """For each row: the `transitions` of the state, the `gains` by which it is corrected, and its `deviations`."""

    transitions: Array
    gains: Array
    deviations: Array

    def __call__(self, x: Array) -> Array:
        """Return the standardised innovations of a vector, or of each column."""
        innovations = np.array(x, dtype=float, order="C").reshape(len(x), -1)
        state = np.zeros((self.gains.shape[1], innovations.shape[1]))
        _filter(self.transitions, self.gains, self.deviations, state, innovations)
        return innovations.reshape(x.shape)

    @property
    def logdet(self) -> float:
        """The logarithm of the determinant of the correlation matrix."""
        return 2 * float(np.log(self.deviations).sum())


class Correlation(NamedTuple):
    """A `share` of the variance is a Matern process of some `order`. `time` is the integral of its correlation."""

    time: float
    share: float
    order: int = 1

    def whitening(self, spacings: Array) -> KalmanWhitening:
        """Factorise the correlation of rows that follow one another at these spacings. An infinite one starts anew."""
        k = np.arange(self.order)
        stationary = special.binom(k + k[-1], k) / 2.0 ** (k + self.order)  # This is the last row of the covariance.
        # Each filter passes a constant unchanged, so the covariance of the last has the integral 1/2.
        time_constant = 2 * stationary[-1] * self.time
        elapsed = spacings / time_constant
        factors = np.nan_to_num(elapsed, posinf=0)[:, None] / k[1:]
        transitions = np.cumprod(np.column_stack([np.exp(-elapsed), factors]), axis=1)
        whitening = KalmanWhitening(transitions, np.empty_like(transitions), np.empty(len(spacings)))
        with_last = self.share * stationary / stationary[-1]
        _riccati(transitions, with_last, np.zeros((self.order, self.order)), whitening.gains, whitening.deviations)
        return whitening

    @property
    def log_powers(self) -> Array:
        """The logarithms of its spectral density over long and over short times, up to constants."""
        return np.log([self.share * self.time, self.share / self.time])


def likeliest_correlation(
    columns: Array, spacings: Array, duration: float, least: float, order: int = 1, start: Correlation | None = None
) -> tuple[Correlation, float]:
    """Fit a correlation by maximum likelihood, and return it with its deviance gain over white noise.

    The `columns` are the residual, and what the fit may have taken from it. Their squares count together, which is the
    step of the EM algorithm towards the greatest evidence. The white part has at `least` some standard deviation.
    Without a `start` of this order, the search sets out from a coarse grid.
    """

    def correlation(logs: Array) -> Correlation:
        return Correlation(float(np.exp(logs[0])), float(special.expit(logs[1])), order)

    def at_best_level(whitened: Array, least_variance: float) -> float:
        squares = float(np.sum(whitened**2))
        variance = max(squares / len(whitened), least_variance, TINY)
        return len(whitened) * np.log(variance) + squares / variance

    def deviance(logs: Array) -> float:
        whitening = correlation(logs).whitening(spacings)
        return at_best_level(whitening(columns), least**2 / special.expit(-logs[1])) + whitening.logdet

    spacing = np.median(spacings[np.isfinite(spacings) & (spacings > 0)])
    bounds = np.log([(TIMES[0] * spacing, TIMES[1] * duration), RATIOS])
    if start is None or start.order != order:
        trials = np.linspace(bounds[:, 0], bounds[:, 1], 8)[1:-1]
        first = min(np.stack(np.meshgrid(*trials.T), axis=-1).reshape(-1, 2), key=deviance)
    else:
        first = np.clip([np.log(start.time), special.logit(start.share)], bounds[:, 0], bounds[:, 1] - 1)
    simplex = first + np.array([[0, 0], [0.5, 0], [0, 1]])
    options = {"xatol": NOISE.settled, "fatol": NOISE.settled, "initial_simplex": simplex}
    best = minimize(deviance, first, method="Nelder-Mead", bounds=bounds, options=options)
    return correlation(best.x), at_best_level(columns, least**2) - best.fun


@compiled
def _riccati(transitions: Array, with_last: Array, explained: Array, gains: Array, deviations: Array) -> None:
    """Fill in the `gains` and the `deviations`, by carrying the covariance that the earlier rows have `explained`.

    `with_last` is the stationary covariance of each filter with the last one, which is read.
    """
    order = len(with_last)
    for row in range(len(transitions)):
        _advance(transitions[row], explained)
        _advance(transitions[row], explained.T)
        deviations[row] = np.sqrt(1 - explained[-1, -1])
        for i in range(order):
            gains[row, i] = (with_last[i] - explained[i, -1]) / deviations[row]
        for i in range(order):
            for j in range(order):
                explained[i, j] += gains[row, i] * gains[row, j]


@compiled
def _filter(transitions: Array, gains: Array, deviations: Array, state: Array, x: Array) -> None:
    """Replace each row of x by what the rows before it do not predict, in standard deviations."""
    for row in range(len(x)):
        _advance(transitions[row], state)
        for column in range(x.shape[1]):
            x[row, column] = (x[row, column] - state[-1, column]) / deviations[row]
        for i in range(len(state)):
            for column in range(x.shape[1]):
                state[i, column] += gains[row, i] * x[row, column]


@compiled
def _advance(shares: Array, state: Array) -> None:
    """Multiply by the lower triangular Toeplitz matrix of these `shares`, in place."""
    for i in range(len(state) - 1, -1, -1):
        for column in range(state.shape[1]):
            state[i, column] *= shares[0]
        for k in range(1, i + 1):
            for column in range(state.shape[1]):
                state[i, column] += shares[k] * state[i - k, column]
