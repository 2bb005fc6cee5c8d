"""Where the curves of a bundle cross the levels of g, and how steep g is there."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..arrays import Array
from ..curve.observation import CUT_SLOPE, END_ZONE, MAX_TAIL_CUT, ObservationCurve
from ..recovery.patches import PatchRecovery

LEVEL_COUNT = 101  # The levels are evenly spaced over the range.
# Cross-validation chooses patches that smooth enough by themselves. Here the pool and the filter smooth too, so the
# slope comes from patches with this many times fewer samples, and less bias. By trial, up to 6 does about as well.
UNDERSMOOTHING = 3
NOISE_DRAWS = 32  # So many draws of the noise give its variance to a quarter, and far better after smoothing.
MAX_BRIDGED_GAP = 0.05  # The filter bridges a gap below this share of the range, as it does between samples.


class PooledSlope(NamedTuple):
    """A weighted sum of the slopes on each level, which is `stencil @ samples`; and the covariance of its error."""

    stencil: sparse.csr_array
    samples: Array
    covariance: Array

    def apply(self, values: Array) -> Array:
        """Return the pooled slope of a field that has these values at the places of the samples."""
        return self.stencil @ (values - values.mean())


class Crossings:
    """The points at which each curve crosses each level of g, and the slope of g there.

    Arrays have a row for each curve and a column for each level, and hold zeros where `crosses` is false.
    `gradient_norm` is |grad g| from the patches that gave the curves, and `width` is their radius. `slope` is |grad g|
    from narrower patches of the radius `narrow_width`, and `tau` is what those make of the value of g on each level.
    """

    def __init__(self, curves: Sequence[ObservationCurve], field: PatchRecovery, spanned: tuple[float, float]) -> None:
        """Choose the levels, and fit the narrow patches at the crossings."""
        self._curves = curves
        low, high = np.transpose([curve.range for curve in curves])
        self._levels = np.linspace(low.min(), high.max(), LEVEL_COUNT)
        # A curve that ends just short of a level stands for it too, or one stray end would decide the outermost level.
        margin = (self._levels[1] - self._levels[0]) / 2
        self.crosses = (self._levels >= low[:, None] - margin) & (self._levels <= high[:, None] + margin)
        usable = self._usable_levels(spanned)
        self._levels = self._levels[usable]
        self.crosses = self.crosses[:, usable]

        self.points = self.at_levels([curve.points for curve in curves])
        self.width = self.at_levels([curve.recovered.width for curve in curves])
        gradient = self.at_levels([curve.recovered.gradient for curve in curves])
        self.gradient_norm = np.where(self.crosses, np.linalg.norm(gradient, axis=2), 1)
        normals = (gradient / self.gradient_norm[..., None])[self.crosses]

        narrow_size = max(field.patch_size // UNDERSMOOTHING, field.smallest)
        self._narrow = field.along(self.points[self.crosses], normals, narrow_size)
        self.slope = self._scatter(self._narrow.slope)
        self.narrow_width = self._scatter(self._narrow.width)
        self._noise_gain = np.sqrt((self._narrow.stencil**2).sum(axis=1))
        weights = self._scatter((self._noise_gain * self._narrow.width) ** -2)
        self.tau = np.sort(np.average(self._scatter(self._narrow.value), axis=0, weights=weights))

    @property
    def gaps(self) -> tuple[tuple[float, float], ...]:
        """The intervals of u within the range that no curve crosses."""
        wide = np.flatnonzero(np.diff(self.tau) > MAX_BRIDGED_GAP * np.ptp(self.tau))
        return tuple((float(self.tau[i]), float(self.tau[i + 1])) for i in wide)

    def change_over_patch(self, weights: Array) -> Array:
        """Return for each level the weighted mean of the change of g over the radius of a narrow patch."""
        return np.average(self.narrow_width * self.gradient_norm, axis=0, weights=weights)

    def at_levels(self, values: Sequence[Array]) -> Array:
        """Interpolate linearly from values at the points of each curve to those at its crossings."""
        result = np.zeros((*self.crosses.shape, *values[0].shape[1:]))
        for row, crosses, curve, on_curve in zip(result, self.crosses, self._curves, values, strict=True):
            position = np.interp(self._levels[crosses], curve.g, np.arange(len(on_curve)))
            before = np.minimum(position.astype(int), len(on_curve) - 2)
            difference = on_curve[before + 1] - on_curve[before]
            row[crosses] = on_curve[before] + ((position - before) * difference.T).T
        return result

    @cached_property
    def noise_draws(self) -> Array:
        """Random draws of the noise in `slope`, along a last axis. They are the same in every run."""
        narrow = self._narrow
        standard_normal = np.random.default_rng(0).standard_normal((len(narrow.samples), NOISE_DRAWS))
        return self._scatter(narrow.stencil @ (narrow.noise[:, None] * standard_normal))

    def pooled_slope(self, weights: Array) -> PooledSlope:
        """Sum the slopes of the curves on each level, with these weights."""
        _, levels = np.nonzero(self.crosses)
        summation = sparse.csr_array((weights[self.crosses], (levels, np.arange(len(levels)))))
        stencil = summation @ self._narrow.stencil
        noise_factor = stencil @ sparse.diags_array(self._narrow.noise)
        # A misfit passes through a stencil as noise does, but alike on all curves.
        bias = summation @ (self._narrow.misfit * self._noise_gain)
        covariance = (noise_factor @ noise_factor.T).toarray() + np.diag(bias**2)
        return PooledSlope(stencil, self._narrow.samples, covariance)

    def _usable_levels(self, spanned: tuple[float, float]) -> Array:
        """Mark the levels that some curve crosses, and that are not in a tail."""
        gradient_norms = [np.linalg.norm(curve.recovered.gradient, axis=1) for curve in self._curves]
        steepest = self.at_levels(gradient_norms).max(axis=0)
        share = (self._levels - spanned[0]) / np.ptp(spanned)
        low_tail = _is_tail(steepest, share)
        high_tail = _is_tail(steepest[::-1], 1 - share[::-1])[::-1]
        return self.crosses.any(axis=0) & ~low_tail & ~high_tail

    def _scatter(self, values: Array) -> Array:
        """Scatter one value for each crossing into an array by curve and level."""
        result = np.zeros((*self.crosses.shape, *values.shape[1:]))
        result[self.crosses] = values
        return result


def _is_tail(steepest: Array, distance: Array) -> Array:
    """Mark the levels near an end at which g is flat on all curves, as at a peak, so that a is 0 / 0 there.

    The levels come in the order of their `distance` from that end, which is a share of the range.
    """
    inner_slope = steepest[distance <= END_ZONE].max(initial=0)
    return np.logical_and.accumulate((distance < MAX_TAIL_CUT) & (steepest < CUT_SLOPE * inner_slope))
