"""Noise that is correlated in time: white noise, plus a part that wanders and forgets itself exponentially."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.linalg import cholesky_banded, lapack
from scipy.optimize import minimize

from ..arrays import TINY, Array
from ..recovery.splines import DIFFERENCE

RATIOS = (1e-2, 1e5)  # of the wandering variance to the white one, at least and at most
SHORTEST, LONGEST = 0.3, 3.0  # the time of a wander: in the spacing of the rows, and in the length of the trace
STARTS = 6  # times, and as many ratios, from the best pair of which the search sets out
CLOSE = 0.03  # in the logarithms of both, and in minus twice the log likelihood


@dataclass(frozen=True, eq=False)
class Whitening:
    """Makes a series white, in one pass: each row less its `memory` of the one before, and a banded `factor`."""

    memory: Array
    factor: Array

    def __call__(self, x: Array) -> Array:
        changes = np.array(x, dtype=float).reshape(len(x), -1)
        changes[1:] -= self.memory[1:, None] * changes[:-1]
        return lapack.dtbtrs(self.factor, changes, uplo="L")[0].reshape(x.shape)

    @property
    def log_determinant(self) -> float:
        """Of the correlation matrix."""
        return 2 * float(np.log(self.factor[0]).sum())


class Wander(NamedTuple):
    """Rows that are dt apart have the correlation  share * exp(-dt / time)."""

    time: float
    share: float

    def over(self, gaps: Array) -> Whitening:
        """For rows that follow one another at these gaps. A new trace begins with an infinite one."""
        memory, white = np.exp(-gaps / self.time), 1 - self.share
        bands = [self.share * (1 - memory**2) + white * (1 + memory**2), np.r_[-white * memory[1:], 0]]
        return Whitening(memory, cholesky_banded(bands, lower=True, check_finite=False))

    def high_differences(self, spacing: float) -> float:
        """The share of its standard deviation that `roughest_noise` finds."""
        lags = np.arange(1, DIFFERENCE + 1)
        weights = (
            (-1) ** lags * special.comb(2 * DIFFERENCE, DIFFERENCE + lags) / special.comb(2 * DIFFERENCE, DIFFERENCE)
        )
        return float(np.sqrt(1 + 2 * self.share * weights @ np.exp(-lags * spacing / self.time)))

    def is_like(self, other: "Wander", tolerance: float) -> bool:
        """Whether the two have about the same power, over short times and long ones; `tolerance` is a logarithm."""
        own, theirs = ((wander.share * wander.time, wander.share / wander.time) for wander in (self, other))
        return bool(np.abs(np.log(own) - np.log(theirs)).max() < tolerance)


class Likeliest(NamedTuple):
    """A wander, and what it gains over white noise, in twice the log likelihood."""

    wander: Wander
    gain: float


def likeliest_wander(series: Array, gaps: Array, length: float, before: Wander | None = None) -> Likeliest:
    """The columns of `series` are the residual, and what the fit may have taken from it; their squares count together.

    That is the step of the EM algorithm, which leads to the greatest marginal likelihood. It sets out from the wander
    `before`, if there is one.
    """

    def wander(logs: Array) -> Wander:
        return Wander(float(np.exp(logs[0])), float(special.expit(logs[1])))

    def loss(logs: Array) -> float:
        whitening = wander(logs).over(gaps)
        return len(series) * np.log(np.sum(whitening(series) ** 2) + TINY) + whitening.log_determinant

    spacing = np.median(gaps[np.isfinite(gaps) & (gaps > 0)])
    bounds = np.log([(SHORTEST * spacing, LONGEST * length), RATIOS])
    if before is None:
        trials = np.linspace(bounds[:, 0], bounds[:, 1], STARTS + 2)[1:-1]
        start = min(np.stack(np.meshgrid(*trials.T), axis=-1).reshape(-1, 2), key=loss)
    else:
        start = np.clip([np.log(before.time), special.logit(before.share)], bounds[:, 0], bounds[:, 1] - 1)
    options = {"xatol": CLOSE, "fatol": CLOSE, "initial_simplex": start + np.array([[0, 0], [0.5, 0], [0, 1]])}
    found = minimize(loss, start, method="Nelder-Mead", bounds=bounds, options=options)
    return Likeliest(wander(found.x), len(series) * np.log(np.sum(series**2) + TINY) - found.fun)
