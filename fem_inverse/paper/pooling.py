"""Pool the curves of a bundle by their errors.

Arrays have a row for each curve and a column for each level tau of g, and hold zeros where a curve misses a level.
Curve j gives a = q_j / |grad g|_j. Together they give  sum of W_j q_j / sum of W_j |grad g|_j,  which is linear in the
noise above and below the line, and so is not biased by it.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ..arrays import TINY, Array
from .crossings import Crossings

RESOLVED = 0.1  # of the range: about the finest feature of a that noisy data show, and the scale of comparing curves
SHARED = 0.5  # of the radius of a patch: curves this near one another have much the same noise
CHANCE = 2.0  # standard deviations: the noise explains a departure up to this
ROUNDS = 4  # the weights and the departures depend on one another, and settle in so many
LEAST_ERROR = 1e-4  # relative: no curve is trusted further, since the forward solution is no better


class Pool(NamedTuple):
    """The `weights` W, and what the pool shows of its own relative error on each level.

    `scatter` is the root mean square by which the curves, as they are weighed, depart from the pooled a beyond what
    the noise explains. `disagreement` is that departure for the median curve, whatever its weight. `flux_error` is by
    how much the pooled q departs from the flux of the forward solution. `covariance` is that of such errors.
    """

    weights: Array
    scatter: Array
    disagreement: Array
    flux_error: Array
    covariance: Array

    @classmethod
    def of(cls, crossings: Crossings, q: Array, modelled: Array) -> "Pool":
        """Each curve counts by the inverse of its variance: that of its slope, that of its q, and its scatter.

        `modelled` is the flux of the forward solution. It is free of noise, so the gap to it shows the error of q.
        """
        met, steepness = crossings.met, crossings.steepness
        size = steepness * (_median(np.abs(q) / steepness, met, axis=0) + TINY)  # about q, but never near 0
        of_flux = _smoothed((q - modelled) / size, met) ** 2
        of_flux += _median(of_flux, met, axis=1)  # or a curve would count as exact wherever the gap changes sign
        draws = crossings.errors / steepness[..., None]
        # The variance of a derivative falls with the cube of the stretch over which it is averaged.
        averaged = np.minimum(crossings.narrow_width * steepness / (RESOLVED * np.ptp(crossings.tau)), 1) ** 3
        of_slope = averaged * _smoothed(np.mean(draws**2, axis=2), met)
        own, draws = _smoothed(modelled / size - crossings.slope / steepness, met), _smoothed(draws, met)
        crowding, excess = _crowding(crossings), np.zeros(met.shape)
        for _ in range(ROUNDS):
            typical = _median(excess + of_flux, met, axis=0)  # keeps one curve from taking all
            shares = met / (crowding * (of_slope + of_flux + excess + typical + LEAST_ERROR**2))
            shares /= shares.sum(axis=0)
            departure = own - np.sum(shares * own, axis=0)
            chance = np.mean((draws - np.sum(shares[..., None] * draws, axis=0)) ** 2, axis=2)
            excess = _smoothed(np.maximum(departure**2 - CHANCE**2 * chance, 0), met)
        # Each curve errs as a whole, and by itself; all together err by a multiple of the gap, and by its ripples.
        root, gap = shares * np.sqrt(of_flux + excess), np.sum(shares * (q - modelled) / size, axis=0)
        return cls(
            shares / steepness,
            np.sqrt(np.sum(shares * excess, axis=0)),
            np.sqrt(_median(excess, met, axis=0)[0]),
            running_mean(gap),
            root.T @ root + np.outer(gap, gap) + np.diag((gap - running_mean(gap)) ** 2),
        )


def blend(q: Array, modelled: Array, met: Array) -> Array:
    """The shares of a curve's solutions on each level, along a last axis: inverse to their squared gaps nearby."""
    gaps = _smoothed(((q - modelled) / (np.abs(modelled).mean(axis=2, keepdims=True) + TINY)) ** 2, met)
    weights = 1 / (gaps + LEAST_ERROR**2)
    return weights / weights.sum(axis=2, keepdims=True)


def running_mean(values: Array) -> Array:
    """Of one value for each level."""
    return _smoothed(values[None], np.ones((1, len(values))))[0]


def _crowding(crossings: Crossings) -> Array:
    """How many curves, itself included, read the same samples as each does."""
    gaps = sum((x[:, None] - x[None]) ** 2 for x in np.moveaxis(crossings.points, 2, 0))
    reach = SHARED * np.where(crossings.met, crossings.width, 1)
    return np.maximum(np.sum(crossings.met * np.exp(-gaps / reach[:, None] ** 2), axis=1), 1)


def _median(values: Array, met: Array, axis: int) -> Array:
    """Of the entries that are met; 0 where there is none."""
    ranked = np.sort(np.where(met, values, np.inf), axis=axis)
    count = met.sum(axis=axis, keepdims=True)
    return np.where(count, np.take_along_axis(ranked, np.maximum(count - 1, 0) // 2, axis), 0)


def _smoothed(values: Array, met: Array) -> Array:
    """The running mean along each curve, over about `RESOLVED` of the range."""
    kernel, mask = _kernel(met.shape[1]), met.reshape(*met.shape, 1)
    total = kernel @ (mask * values.reshape(*met.shape, -1))
    return (mask * total / (kernel @ mask + TINY)).reshape(values.shape)


@cache
def _kernel(levels: int) -> Array:
    return gaussian_filter1d(np.eye(levels), RESOLVED / 2 * levels, mode="constant")
