"""The choice of time steps: the error that each may make, and where each must end.

A step that ends at t may err by  tolerance * (t_observed - t_jump) / (t - t_jump)  of the range of u, up to some caps.
Here t_jump is the latest jump of what is given, and t_observed the next time at which the solution is read.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..model.period import Period
from .system import System

LARGEST_ERROR = 0.03  # No step may err by more than this share of the range of u, since the error estimate is linear.
# No step may err by more than this many tolerances. Heat that was never put in is not forgotten, so a run that is
# repeated with a tighter tolerance must reach the early steps too.
MOST_RELAXATION = 1500.0
FEWEST_STEPS = 10  # A run has at least this many steps, so that the error estimate has something to go by.
# The first step is this share of the length h at which backward Euler's error, (h / time)^2, would equal the tolerance.
FIRST_STEP_SHARE = 0.3
STEPS_PER_PIECE = 1.5  # Each piece of an unknown curve of t gets this many steps. A cubic B-spline spans four pieces.
LENGTHENING = 1.05  # A step is made this much longer rather than leave a sliver before a stop.


@dataclass(frozen=True, eq=False)
class Timeline:
    """The `times` of a run, the `jumps` among them, and the `tolerance` of a step that they were chosen for."""

    times: Array
    jumps: Array
    tolerance: float

    def following(self, jumps: Array) -> "Timeline | None":
        """Return the same steps, stretched to end on jumps that an unknown has moved; None if those are not as many."""
        if len(jumps) != len(self.jumps):
            return None
        return Timeline(warp(self.times, self.jumps, jumps, Period(*self.times[[0, -1]])), jumps, self.tolerance)


def warp(t: Array | Sequence[float], old: Array, new: Array, period: Period) -> Array:
    """Apply to the times t the piecewise linear map of the period that takes the `old` jumps to the `new` ones."""
    if np.array_equal(old, new):
        return np.asarray(t)
    return np.interp(t, np.r_[period.start, old, period.end], np.r_[period.start, new, period.end])


class ErrorTargets(NamedTuple):
    """When and where the solution will be read, and so must be accurate."""

    times: Array  # They rise, and end with the final time.
    nodes: Array  # These nodes are read between the steps too.


@dataclass(frozen=True, eq=False)
class StepControl:
    """Keeps the error of each step below `tolerance` times the range of u, and lets no step miss a part of a signal.

    Diffusion forgets, so a step long before the next time among the `targets` may err more, in proportion. Times
    count from the `origin`, which is the latest jump. If it `estimates_global_error`, the errors of all the steps are
    carried forward, which costs a linear solve for each step.
    """

    system: System
    tolerance: float
    targets: ErrorTargets
    estimates_global_error: bool

    def allowance(self, t: float, origin: float) -> float:
        """Return the error that a step to t may make, as a share of the range of u."""
        relaxation = min((self._next_observed(t) - origin) / (t - origin), MOST_RELAXATION)
        return min(self.tolerance * relaxation, max(LARGEST_ERROR, self.tolerance))

    def first_step(self, origin: float, end: float) -> float:
        """Return the length of the first step after a jump. The next jump, or the final time, is at `end`."""
        observed = self._next_observed(origin + self.system.shortest_step)
        length = FIRST_STEP_SHARE * np.sqrt(self.tolerance) * (observed - origin)
        # The first three steps are judged together, so all must fit before the end.
        return float(min(length, (end - origin) / FEWEST_STEPS))

    def next_time(self, past: list[float], step: float, origin: float, end: float) -> float:
        """Return the end of a step of about this length, after the rising `past` times.

        The step ends on a corner of a signal that is near, and is halved while it would miss a part of any signal.
        """
        t = past[-1]
        step = min(step, self.system.model.period.length / FEWEST_STEPS)
        for curve in self.system.time_curves:  # However smooth it is now, the derivatives by all its pieces are wanted.
            piece = min(int(curve.breaks.searchsorted(t, "right")), len(curve.breaks) - 1)
            step = min(step, (curve.breaks[piece] - curve.breaks[piece - 1]) / STEPS_PER_PIECE)
        stop = self._next_corner(t, t + 2 * step, origin, end)
        while True:
            next_t = stop if stop - t <= LENGTHENING * step else t + min(step, (stop - t) / 2)
            # A signal only has to show itself: once it does, the estimate of the error takes over.
            visible = math.sqrt(self.allowance(next_t, origin))
            if step < self.system.shortest_step:
                return next_t
            if all(signal.is_resolved(np.array([*past, next_t]), visible) for signal in self.system.signals):
                return next_t
            step = (next_t - t) / 2

    def _next_observed(self, t: float) -> float:
        times = self.targets.times
        return float(times[min(int(times.searchsorted(t)), len(times) - 1)])

    def _next_corner(self, t: float, horizon: float, origin: float, end: float) -> float:
        """Return the first corner before the horizon that matters at the tolerance, or else the end."""
        times, heights = self._corners
        gap = self.system.shortest_step
        for i in range(times.searchsorted(t + gap), times.searchsorted(min(horizon, end - gap))):
            if heights[i] > self.allowance(times[i], origin):
                return float(times[i])
        return end

    @cached_property
    def _corners(self) -> Array:
        """The rising times of the corners of all the signals, and their heights, as two rows."""
        corners = np.hstack([np.zeros((2, 0)), *(signal.corners for signal in self.system.signals)])
        return corners[:, corners[0].argsort()]
