"""Smooth a profile that may hold fronts, by input warping:  g(x) = G(s(x)),  where G is a `Smoother`.

A spline with one length scale either rounds a front off or rings all over the rest. So the coordinate s is stretched
around the sharpest bends of the last fit, again and again, for as long as the marginal likelihood gains by it.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import BSpline, make_interp_spline

from ..arrays import TINY, Array
from ..recovery.recovered import Recovered
from ..recovery.smoothing import DEGREE, MAX_EXTRAPOLATION, Smoother

# One warp gives WARP_SHARE of the coordinate to the bends, each with the half-width WARP_WIDTH. It magnifies a lone
# corner threefold, and is itself smooth over five pieces of the spline.
WARP_SHARE = 1 / 3
WARP_WIDTH = 0.05
WARP_NODES = 201  # These are ten to a half-width, so that the spline of a warp is as good as its formula.
MAX_WARPS = 6  # By then the far field has a tenth of the coordinate left.
MIN_EVIDENCE_GAIN = 3.0  # A warp is drawn from the data, so it gains a little log evidence by chance.


class WarpedSmoother:
    """A `Smoother` of the samples over s(x). It takes the same arguments, and is a `RecoveredField` of x."""

    def __init__(
        self, x: Array, values: Array, noise: Array, exact: Sequence[tuple[float, float]], stationary: Sequence[float]
    ) -> None:
        """Smooth the samples, and compose one warp after another while the evidence rises enough."""
        self.points = x[:, None]
        self.values = values
        self._unwarped = Smoother(x, values, noise, exact, stationary)
        self._smoother = self._unwarped
        self._low = x.min()
        self._span = np.ptp(x)
        self._warps: list[BSpline] = []
        nodes = np.linspace(0, 1, WARP_NODES)
        curvature = self._unwarped(self._low + self._span * nodes).laplacian
        for _ in range(MAX_WARPS):
            self._warps.append(_warp(nodes, curvature))
            warped_exact = [(self._coordinate(place)[0].item(), value) for place, value in exact]
            trial = Smoother(self._coordinate(x)[0], values, noise, warped_exact, self._coordinate(stationary)[0])
            if trial.evidence < self._smoother.evidence + MIN_EVIDENCE_GAIN:
                self._warps.pop()
                break
            self._smoother = trial
            curvature = trial(nodes).laplacian
        self.noise = self._smoother.noise

    def __call__(self, points: ArrayLike) -> Recovered:
        s, s_x, s_xx = self._coordinate(points)
        g = self._smoother(s)
        g_s = g.gradient[:, 0]
        g_x = g_s * s_x
        g_xx = g.laplacian * s_x**2 + g_s * s_xx
        return Recovered(g.value, g_x[:, None], g_xx[:, None, None], g.gradient_error * s_x, g.width)

    def errors(self, points: Array) -> tuple[Array, Array]:
        """Return the errors of the value and of the slope, with a column for each independent mode of the posterior."""
        s, s_x, _ = self._coordinate(points)
        value_errors, slope_errors = self._smoother.errors(s)
        return value_errors, slope_errors * s_x[:, None]

    def covers(self, points: Array) -> Array:
        return self._unwarped.covers(points)

    def _coordinate(self, points: ArrayLike) -> tuple[Array, Array, Array]:
        """Return s and its first two derivatives by x, from the chain rule. Without a warp, s is x."""
        s = np.ravel(points).astype(float)
        s_x = np.ones(len(s))
        s_xx = np.zeros(len(s))
        if self._warps:
            s = np.clip((s - self._low) / self._span, -MAX_EXTRAPOLATION, 1 + MAX_EXTRAPOLATION)
            s_x = s_x / self._span
        for warp in self._warps:
            slope = warp(s, 1)
            s_xx = warp(s, 2) * s_x**2 + slope * s_xx
            s_x = slope * s_x
            s = warp(s)
        return s, s_x, s_xx


def _warp(nodes: Array, curvature: Array) -> BSpline:
    """Return a smooth rising map of [0, 1] onto itself, which is steep where the curvature is great."""
    monitor = (curvature / (np.abs(curvature).max() + TINY)) ** 2 + TINY
    cumulative = np.arctan((nodes[:, None] - nodes) / WARP_WIDTH) @ monitor
    warped = (1 - WARP_SHARE) * nodes + WARP_SHARE * (cumulative - cumulative[0]) / np.ptp(cumulative)
    return make_interp_spline(nodes, warped, DEGREE)
