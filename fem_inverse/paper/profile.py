"""The filter for a profile that may hold fronts: it smooths in a coordinate that is stretched where g bends sharply.

A spline with one length scale either rounds a front off or rings all over the rest. So the coordinate is stretched
around the sharpest bends of the last fit, again and again, for as long as the marginal likelihood gains by it.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import BSpline, make_interp_spline

from ..arrays import TINY, Array
from ..recovery.patches import Recovered
from ..recovery.smoothing import DEGREE, OVERHANG, Smoother

# One stretch gives this share of the coordinate to the bends, each with this half-width: it magnifies a lone corner
# threefold, and is itself smooth over five pieces of the spline.
SHARE, WIDTH = 1 / 3, 0.05
NODES = 201  # of a stretch: ten to a half-width, so that its spline is as good as the formula
MOST_STRETCHES = 6  # by then the far field has a tenth of the coordinate left
WORTH = 3.0  # the least gain in log evidence: a stretch is drawn from the data, so it gains a little by chance


class Profile:
    """A `Smoother` of the samples over s(x). It takes the same arguments, and is a `Field` of x."""

    def __init__(
        self, x: Array, values: Array, noise: Array, exact: Sequence[tuple[float, float]], level: Sequence[float]
    ) -> None:
        self.points, self.values = x[:, None], values
        self._plain = self._filter = Smoother(x, values, noise, exact, level)
        self._low, self._span = x.min(), np.ptp(x)
        self._stretches: list[BSpline] = []
        nodes = np.linspace(0, 1, NODES)
        bend = self._plain(self._low + self._span * nodes).laplacian
        for _ in range(MOST_STRETCHES):
            self._stretches.append(_stretch(nodes, bend))
            held = [(self._coordinate(place)[0].item(), value) for place, value in exact]
            trial = Smoother(self._coordinate(x)[0], values, noise, held, self._coordinate(level)[0])
            if trial.evidence < self._filter.evidence + WORTH:
                self._stretches.pop()
                break
            self._filter, bend = trial, trial(nodes).laplacian
        self.noise = self._filter.noise

    def __call__(self, points: ArrayLike) -> Recovered:
        s, rate, change = self._coordinate(points)
        g = self._filter(s)
        slope = g.gradient[:, 0]
        bend = g.laplacian * rate**2 + slope * change
        return Recovered(g.value, (slope * rate)[:, None], bend[:, None, None], g.gradient_error * rate, g.width)

    def errors(self, points: Array) -> tuple[Array, Array]:
        """Of the value and of the slope, with a column for each independent mode of the posterior."""
        s, rate, _ = self._coordinate(points)
        of_value, of_slope = self._filter.errors(s)
        return of_value, of_slope * rate[:, None]

    def covers(self, points: Array) -> Array:
        return self._plain.covers(points)

    def _coordinate(self, points: ArrayLike) -> tuple[Array, Array, Array]:
        """s and its first two derivatives by x. Without a stretch, s is x."""
        s = np.ravel(points).astype(float)
        rate, change = np.ones(len(s)), np.zeros(len(s))
        if self._stretches:
            s, rate = np.clip((s - self._low) / self._span, -OVERHANG, 1 + OVERHANG), rate / self._span
        for stretch in self._stretches:
            s, rate, change = stretch(s), stretch(s, 1) * rate, stretch(s, 2) * rate**2 + stretch(s, 1) * change
        return s, rate, change


def _stretch(nodes: Array, bend: Array) -> BSpline:
    """A smooth rising map of [0, 1] onto itself, which is steep where the bend is great."""
    focus = np.arctan((nodes[:, None] - nodes) / WIDTH) @ ((bend / (np.abs(bend).max() + TINY)) ** 2 + TINY)
    return make_interp_spline(nodes, (1 - SHARE) * nodes + SHARE * (focus - focus[0]) / np.ptp(focus), DEGREE)
