"""The interval of time over which an experiment runs."""

from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import InputError
from .outline import resolution
from .quantity import finite_number

ROUNDED = 1e-6  # A time within this fraction of the run from one of its ends is that end, written with fewer digits.
# A run is at least so many times the resolution of its times. The shortest step is a thousand times that resolution,
# and must be negligible beside the run.
SHORTEST_RUN = 1e7


class Period(NamedTuple):
    """The times from `start` to `end`."""

    start: float
    end: float

    @classmethod
    def checked(cls, start_time: Any, final_time: Any) -> "Period":
        """Return the period between two times. Refuse one that is empty, or too short for floating-point numbers."""
        start = finite_number(start_time, "start_time")
        period = cls(start, finite_number(final_time, "final_time", positive=start == 0))
        if period.length <= 0:
            raise InputError(
                f"final_time = {period.end:g} must be later than start_time = {start:g}; it is no duration"
            )
        if period.length < SHORTEST_RUN * period.resolution:
            raise InputError(
                f"the run is so short beside start_time = {start:g} that its steps would be lost to rounding; "
                "bring the times nearer to 0 with an `offset`"
            )
        return period

    @property
    def length(self) -> float:
        return self.end - self.start

    @property
    def resolution(self) -> float:
        """The resolution of time: two times that differ by less count as equal."""
        return resolution(self.start, self.end)

    def elapsed(self, t: Array) -> Array:
        """Return the share of the run that has passed at these times."""
        return (t - self.start) / self.length

    def holds(self, t: Array) -> Array:
        """Return a mask of the times that lie in the period, up to the rounding of its ends."""
        margin = ROUNDED * self.length
        return (t >= self.start - margin) & (t <= self.end + margin)

    def snap_to_ends(self, t: Array) -> Array:
        """Move the times that lie just before the start, or about at the end, exactly onto the start or the end."""
        return np.where(t > self.end - ROUNDED * self.length, self.end, np.maximum(t, self.start))

    def __str__(self) -> str:
        return f"t = {self.start:.10g} to {self.end:.10g}"
