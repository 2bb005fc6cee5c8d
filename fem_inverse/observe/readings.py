"""Read all the observations while the solution is being computed, so that no step has to be kept."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Array
from ..forward.bdf import lagrange
from ..forward.stepping import Step
from ..forward.tangent import Tangent, Variation
from .observations import Observation, Reading

CHUNK = 4096  # rows at once, which bounds the memory of the derivatives


class Readings:
    """A watcher of the steps: the `values`, their `errors` from time stepping and, with a tangent, their `jacobian`."""

    def __init__(self, observations: Sequence[Observation], tangent: Tangent | None) -> None:
        self._observations, self._tangent = observations, tangent
        count = sum(len(observation.rows) for observation in observations)
        self.values, self.errors = np.full(count, np.nan), np.zeros(count)
        self.jacobian = np.zeros((count, 0 if tangent is None else tangent.count))

    def __call__(self, step: Step) -> None:
        if self._tangent is not None:
            self._tangent(step)
        for observation in self._observations:
            first = observation.times.searchsorted(step.times[1], "right") if step.index else 0
            last = observation.times.searchsorted(step.t, "right")
            for start in range(first, last, CHUNK):
                self._read(observation, slice(start, min(start + CHUNK, last)), step)

    def _read(self, observation: Observation, part: slice, step: Step) -> None:
        rows, times = observation.rows[part], observation.times[part]
        reading = observation.read(part, step, [np.ones(1)] if times[0] == step.t else lagrange(step.times, times))
        self.values[rows] = reading.values
        if step.errors[0].any():
            self.errors[rows] = _error(reading, step)
        if self._tangent is not None:
            self.jacobian[rows] = reading.change(self._tangent.levels, self._tangent.conduction)
            for side in self._tangent.shifted:
                if side.times != step.times:  # the levels have moved in time, with a jump
                    moved = observation.read(part, step, lagrange(side.times, times)).values
                    self.jacobian[rows, side.column] += side.factor * (moved - reading.values)


def _error(reading: Reading, step: Step) -> Array:
    errors = zip(step.errors, step.levels, strict=True)
    levels = [Variation(error[:, None], (level.conduction[1] * error)[:, None]) for error, level in errors]
    return reading.change(levels, lambda u: np.zeros((len(u), 1)))[:, 0]
