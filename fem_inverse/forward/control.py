"""The choice of time steps."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..model.period import Period
from .system import System

ROUGHEST = 0.03  # of the range of u: the most that any step may err, since the estimate of its error is linear
MOST_FORGIVEN = 1500.0  # times the tolerance: heat that was never put in is not forgotten, so a repeat must reach it
FEWEST_STEPS = 10  # over the run, so that the error estimate has something to go by
FIRST = 0.3  # of the length at which backward Euler's error, (h / time)^2, would use up the tolerance
STEPS_TO_A_PIECE = 1.5  # of a cubic spline in t, each of which spans four pieces
STRETCH = 1.05  # a step is made this much longer rather than leave a sliver before a stop


@dataclass(frozen=True, eq=False)
class Timeline:
    """The `times` of a run, the `jumps` among them, and the `tolerance` of a step that they were chosen for."""

    times: Array
    jumps: Array
    tolerance: float

    def following(self, jumps: Array) -> "Timeline | None":
        """The same steps, stretched to end on jumps that an unknown has moved; None if those are not as many."""
        if len(jumps) != len(self.jumps):
            return None
        return Timeline(warp(self.times, self.jumps, jumps, Period(*self.times[[0, -1]])), jumps, self.tolerance)


def warp(t: Array | Sequence[float], old: Array, new: Array, period: Period) -> Array:
    if np.array_equal(old, new):
        return np.asarray(t)
    return np.interp(t, np.r_[period.start, old, period.end], np.r_[period.start, new, period.end])


@dataclass(frozen=True, eq=False)
class Control:
    """Keeps the error of each step below `tolerance` times the range of u, and lets no step miss a part of a signal.

    Diffusion forgets, so a step long before the next time that is `observed` may err more, in proportion. Times
    count from the `origin`, which is the latest jump.
    """

    system: System
    tolerance: float
    observed: Array  # rising, and ending with the final time
    sums_errors: bool  # whether the errors of all the steps are carried forward, at a solve for each

    def allowance(self, t: float, origin: float) -> float:
        forgiven = min((self._next_observed(t) - origin) / (t - origin), MOST_FORGIVEN)
        return min(self.tolerance * forgiven, max(ROUGHEST, self.tolerance))

    def first_step(self, origin: float, end: float) -> float:
        soon = origin + self.system.shortest
        # The first three steps are judged together, so all must fit before the end.
        return float(
            min(FIRST * np.sqrt(self.tolerance) * (self._next_observed(soon) - origin), (end - origin) / FEWEST_STEPS)
        )

    def next_time(self, past: list[float], step: float, origin: float, end: float) -> float:
        """Where a step of about this length ends, after the rising `past` times."""
        t, shortest = past[-1], self.system.shortest
        step = min(step, self.system.model.period.length / FEWEST_STEPS)
        for curve in self.system.histories:  # however smooth one is now, the derivatives by all its pieces are wanted
            piece = min(int(curve.breaks.searchsorted(t, "right")), len(curve.breaks) - 1)
            step = min(step, (curve.breaks[piece] - curve.breaks[piece - 1]) / STEPS_TO_A_PIECE)
        stop = self._next_corner(t, t + 2 * step, origin, end)
        while True:
            following = stop if stop - t <= STRETCH * step else t + min(step, (stop - t) / 2)
            # A signal only has to show itself: once it does, the estimate of the error takes over.
            visible = math.sqrt(self.allowance(following, origin))
            if step < shortest or all(
                s.is_followed(np.array([*past, following]), visible) for s in self.system.signals
            ):
                return following
            step = (following - t) / 2

    def _next_observed(self, t: float) -> float:
        return float(self.observed[min(int(self.observed.searchsorted(t)), len(self.observed) - 1)])

    def _next_corner(self, t: float, horizon: float, origin: float, end: float) -> float:
        """The first corner before the horizon that matters at the tolerance, or else the end."""
        times, heights = self._corners
        gap = self.system.shortest
        for i in range(times.searchsorted(t + gap), times.searchsorted(min(horizon, end - gap))):
            if heights[i] > self.allowance(times[i], origin):
                return float(times[i])
        return end

    @cached_property
    def _corners(self) -> Array:
        corners = np.hstack([np.zeros((2, 0)), *(signal.corners for signal in self.system.signals)])
        return corners[:, corners[0].argsort()]
