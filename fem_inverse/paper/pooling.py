"""Pool the curves of a bundle by inverse-variance weighting.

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

# This share of the range is about the finest feature of a that noisy data show. Curves are compared on that scale.
RESOLUTION = 0.1
CORRELATION_LENGTH = 0.5  # Curves within this share of the radius of a patch have much the same noise.
EXPLAINED_SIGMAS = 2.0  # The noise explains a departure of up to so many standard deviations.
REWEIGHTINGS = 4  # The weights and the departures depend on one another, and settle in so many rounds.
MIN_RELATIVE_ERROR = 1e-4  # No curve is trusted further, since the forward solution is no better.


class Pool(NamedTuple):
    """The `weights` W, and what the pool shows of its relative error on each level.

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
    def of(cls, crossings: Crossings, q: Array, model_flux: Array) -> "Pool":
        """Weigh each curve by the inverse of its variance: that of its slope, that of its q, and its excess scatter.

        `model_flux` is the flux of the forward solution. It is free of noise, so the gap to it shows the error of q.
        """
        crosses = crossings.crosses
        gradient_norm = crossings.gradient_norm
        # All errors are relative to this, which is about q, but never near 0.
        flux_scale = gradient_norm * (_median(np.abs(q) / gradient_norm, crosses, axis=0) + TINY)
        flux_variance = _smoothed((q - model_flux) / flux_scale, crosses) ** 2
        # Without its median, a curve would count as exact wherever the gap changes sign.
        flux_variance += _median(flux_variance, crosses, axis=1)

        draws = crossings.noise_draws / gradient_norm[..., None]
        # The variance of a derivative falls with the cube of the stretch over which it is averaged.
        reduction = np.minimum(crossings.narrow_width * gradient_norm / (RESOLUTION * np.ptp(crossings.tau)), 1) ** 3
        slope_variance = reduction * _smoothed(np.mean(draws**2, axis=2), crosses)
        draws = _smoothed(draws, crosses)

        relative_a = _smoothed(model_flux / flux_scale - crossings.slope / gradient_norm, crosses)
        redundancy = _redundancy(crossings)
        excess_variance = np.zeros(crosses.shape)
        for _ in range(REWEIGHTINGS):
            typical = _median(excess_variance + flux_variance, crosses, axis=0)  # It keeps one curve from taking all.
            variance = slope_variance + flux_variance + excess_variance + typical + MIN_RELATIVE_ERROR**2
            shares = crosses / (redundancy * variance)
            shares /= shares.sum(axis=0)
            departure = relative_a - np.sum(shares * relative_a, axis=0)
            noise_variance = np.mean((draws - np.sum(shares[..., None] * draws, axis=0)) ** 2, axis=2)
            excess_variance = _smoothed(np.maximum(departure**2 - EXPLAINED_SIGMAS**2 * noise_variance, 0), crosses)

        # Each curve errs as a whole, and by itself; all together err by a multiple of the gap, and by its ripples.
        curve_errors = shares * np.sqrt(flux_variance + excess_variance)
        gap = np.sum(shares * (q - model_flux) / flux_scale, axis=0)
        smooth_gap = running_mean(gap)
        return cls(
            weights=shares / gradient_norm,
            scatter=np.sqrt(np.sum(shares * excess_variance, axis=0)),
            disagreement=np.sqrt(_median(excess_variance, crosses, axis=0)[0]),
            flux_error=smooth_gap,
            covariance=curve_errors.T @ curve_errors + np.outer(gap, gap) + np.diag((gap - smooth_gap) ** 2),
        )


def candidate_weights(q: Array, model_flux: Array, crosses: Array) -> Array:
    """Weigh the candidate solutions of each curve, along a last axis, by the inverse of their squared gaps nearby."""
    relative_gaps = (q - model_flux) / (np.abs(model_flux).mean(axis=2, keepdims=True) + TINY)
    weights = 1 / (_smoothed(relative_gaps**2, crosses) + MIN_RELATIVE_ERROR**2)
    return weights / weights.sum(axis=2, keepdims=True)


def running_mean(values: Array) -> Array:
    """Smooth an array of one value for each level, over about `RESOLUTION` of the range."""
    return _smoothed(values[None], np.ones((1, len(values))))[0]


def _redundancy(crossings: Crossings) -> Array:
    """Count for each curve how many curves, itself included, read the same samples."""
    squared_distances = sum((x[:, None] - x[None]) ** 2 for x in np.moveaxis(crossings.points, 2, 0))
    length = CORRELATION_LENGTH * np.where(crossings.crosses, crossings.width, 1)
    overlaps = crossings.crosses * np.exp(-squared_distances / length[:, None] ** 2)
    return np.maximum(np.sum(overlaps, axis=1), 1)


def _median(values: Array, crosses: Array, axis: int) -> Array:
    """Return the lower median of the entries at which a curve crosses a level, and 0 where there is none."""
    ranked = np.sort(np.where(crosses, values, np.inf), axis=axis)
    count = crosses.sum(axis=axis, keepdims=True)
    return np.where(count, np.take_along_axis(ranked, np.maximum(count - 1, 0) // 2, axis), 0)


def _smoothed(values: Array, crosses: Array) -> Array:
    """Return the Gaussian running mean along each curve, over about `RESOLUTION` of the range."""
    kernel = _gaussian_kernel(crosses.shape[1])
    mask = crosses.reshape(*crosses.shape, 1)
    total = kernel @ (mask * values.reshape(*crosses.shape, -1))
    return (mask * total / (kernel @ mask + TINY)).reshape(values.shape)


@cache
def _gaussian_kernel(levels: int) -> Array:
    return gaussian_filter1d(np.eye(levels), RESOLUTION / 2 * levels, mode="constant")
