"""Where the curves of a bundle cross the levels of g, and how steep g is there."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..arrays import Array
from ..curve.observation import NEAR, RECOVERED, TAIL, ObservationCurve
from ..recovery.patches import PatchRecovery

LEVELS = 101  # evenly spaced over the range
# Cross-validation chooses patches that smooth enough by themselves. Here the pool and the filter smooth too, so the
# slope comes from patches with fewer samples and less bias. By trial: up to 6 times fewer does about as well.
NARROWER = 3
DRAWS = 32  # of the noise: they give its variance to a quarter, and far better after smoothing
GAP = 0.05  # of the range: the filter bridges less than this, as it does between samples


class PooledSlope(NamedTuple):
    """A weighted sum of the slopes on each level, which is `stencil @ samples`; and the covariance of its error."""

    stencil: sparse.csr_array
    samples: Array
    covariance: Array

    def of(self, values: Array) -> Array:
        """The same sum for other values at the places of the samples."""
        return self.stencil @ (values - values.mean())


class Crossings:
    """Arrays have a row for each curve and a column for each level, and hold zeros where `met` is false.

    `steepness` is |grad g| from the patches that gave the curves, and `width` is their radius. `slope` is |grad g|
    from narrower patches, and `tau` is what those make of the value of g on each level.
    """

    def __init__(self, curves: Sequence[ObservationCurve], field: PatchRecovery, spanned: tuple[float, float]) -> None:
        low, high = np.transpose([curve.range for curve in curves])
        levels = np.linspace(low.min(), high.max(), LEVELS)
        # A curve that ends just short of a level stands for it too, or one stray end would decide the outermost level.
        near = (levels[1] - levels[0]) / 2
        met = (levels >= low[:, None] - near) & (levels <= high[:, None] + near)
        self._curves, self._levels, self.met = curves, levels, met
        steepest = self.of([np.linalg.norm(curve.recovered.gradient, axis=1) for curve in curves]).max(axis=0)
        share = (levels - spanned[0]) / np.ptp(spanned)
        kept = met.any(axis=0) & ~_is_tail(steepest, share) & ~_is_tail(steepest[::-1], 1 - share[::-1])[::-1]
        self._levels, self.met = levels[kept], met[:, kept]
        self.points, self.width = self.of([c.points for c in curves]), self.of([c.recovered.width for c in curves])
        gradient = self.of([curve.recovered.gradient for curve in curves])
        self.steepness = np.where(self.met, np.linalg.norm(gradient, axis=2), 1)
        normals = (gradient / self.steepness[..., None])[self.met]
        self._narrow = field.along(self.points[self.met], normals, max(field.patch_size // NARROWER, field.smallest))
        self.slope, self.narrow_width = self._spread(self._narrow.slope), self._spread(self._narrow.width)
        self._gain = np.sqrt((self._narrow.stencil**2).sum(axis=1))
        weights = self._spread((self._gain * self._narrow.width) ** -2)
        self.tau = np.sort(np.average(self._spread(self._narrow.value), axis=0, weights=weights))

    @property
    def gaps(self) -> tuple[tuple[float, float], ...]:
        """The intervals of u within the range that no curve crosses."""
        wide = np.flatnonzero(np.diff(self.tau) > GAP * np.ptp(self.tau))
        return tuple((float(self.tau[i]), float(self.tau[i + 1])) for i in wide)

    def reach(self, weights: Array) -> Array:
        """On each level, by how much g changes over the radius of a narrow patch, on the pool's average."""
        return np.average(self.narrow_width * self.steepness, axis=0, weights=weights)

    def of(self, values: Sequence[Array]) -> Array:
        """From values at the points of each curve: those at phi(tau)."""
        whole = np.zeros((*self.met.shape, *values[0].shape[1:]))
        for row, met, curve, own in zip(whole, self.met, self._curves, values, strict=True):
            place = np.interp(self._levels[met], curve.g, np.arange(len(own)))
            before = np.minimum(place.astype(int), len(own) - 2)
            row[met] = own[before] + ((place - before) * (own[before + 1] - own[before]).T).T
        return whole

    @cached_property
    def errors(self) -> Array:
        """Random instances of the noise in `slope`, along a last axis. They are the same in every run."""
        g = self._narrow
        noise = np.random.default_rng(0).standard_normal((len(g.samples), DRAWS))
        return self._spread(g.stencil @ (g.noise[:, None] * noise))

    def pooled(self, weights: Array) -> PooledSlope:
        levels = np.nonzero(self.met)[1]
        adding = sparse.csr_array((weights[self.met], (levels, np.arange(len(levels)))))
        stencil = adding @ self._narrow.stencil
        root = stencil @ sparse.diags_array(self._narrow.noise)
        # A misfit passes through a stencil as noise does, but alike on all curves.
        bias = adding @ (self._narrow.misfit * self._gain)
        return PooledSlope(stencil, self._narrow.samples, (root @ root.T).toarray() + np.diag(bias**2))

    def _spread(self, values: Array) -> Array:
        whole = np.zeros((*self.met.shape, *values.shape[1:]))
        whole[self.met] = values
        return whole


def _is_tail(steepness: Array, distance: Array) -> Array:
    """The levels near an end at which g is flat on all curves, as at a peak: there a is a ratio of vanishing numbers.

    They come in the order of their `distance` from that end, as a share of the range.
    """
    inner = steepness[distance <= NEAR].max(initial=0)
    return np.logical_and.accumulate((distance < TAIL) & (steepness < RECOVERED * inner))
