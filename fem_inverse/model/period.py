"""The stretch of the time axis over which an experiment runs."""

from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import InputError
from .outline import hair
from .quantity import finite_number

ROUNDED = 1e-6  # of the run: a time this near to one of its ends is that end, written with fewer digits
FEWEST_HAIRS = 1e7  # in a run. The shortest step is a thousand, and must be nothing beside it


class Period(NamedTuple):
    start: float
    end: float

    @classmethod
    def checked(cls, start_time: Any, final_time: Any) -> "Period":
        start = finite_number(start_time, "start_time")
        period = cls(start, finite_number(final_time, "final_time", positive=not start))
        if period.length <= 0:
            raise InputError(
                f"final_time = {period.end:g} must be later than start_time = {start:g}; it is no duration"
            )
        if period.length < FEWEST_HAIRS * period.hair:
            raise InputError(
                f"the run is so short beside start_time = {start:g} that its steps would be lost to rounding; "
                "bring the times nearer to 0 with an `offset`"
            )
        return period

    @property
    def length(self) -> float:
        return self.end - self.start

    @property
    def hair(self) -> float:
        """The least difference of times that counts."""
        return hair(self.start, self.end)

    def holds(self, t: Array) -> Array:
        return (t >= self.start - ROUNDED * self.length) & (t <= self.end + ROUNDED * self.length)

    def snapped(self, t: Array) -> Array:
        """Times that it holds, with those at its ends made exact."""
        return np.where(t > self.end - ROUNDED * self.length, self.end, np.maximum(t, self.start))

    def __str__(self) -> str:
        return f"t = {self.start:.10g} to {self.end:.10g}"
