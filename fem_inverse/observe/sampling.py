"""Read one observation in a chunk of steps, with its error and all its derivatives, into the rows of a table."""

from collections.abc import Iterator, Sequence
from enum import IntEnum, auto
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..forward.parameters import SHIFT
from ..forward.stepping import DenseOutput, StepChunk
from ..forward.tangent import Tangent, TimeError
from ..prepare.neighbours import SAMPLE
from .observations import Observation


class ReadingColumn(IntEnum):
    """The columns of a table of readings: the value, its error from the time steps, and its derivative by the lag.

    The derivatives by those axes of the place that are asked for follow, perhaps that by the clock, and the Jacobian.
    """

    VALUE = 0
    ERROR = auto()
    BY_LAG = auto()
    FIRST_PLACE = auto()


class Sampler(NamedTuple):
    """An observation, and the same one `displaced` along each of some axes by a `distance`."""

    observation: Observation
    displaced: Sequence[Observation]
    distance: float
    first_jacobian_column: int

    def table(self, selection: Array, chunk: StepChunk, in_time: DenseOutput, tangent: Tangent | None) -> Array:
        """Return a table of readings for some of the observation's rows, without the derivatives by lag and clock."""
        reading = self.observation.read(selection, chunk, in_time)
        directions = 0 if tangent is None else tangent.count
        table = np.zeros((len(reading.values), self.first_jacobian_column + directions))
        table[:, ReadingColumn.VALUE] = reading.values
        if chunk.levels.errors[-1].any():
            table[:, ReadingColumn.ERROR] = reading.change(TimeError(chunk))[:, 0]
        for column, displaced in enumerate(self.displaced, ReadingColumn.FIRST_PLACE):
            table[:, column] = (displaced.read(selection, chunk, in_time).values - reading.values) / self.distance
        if tangent is not None:
            table[:, self.first_jacobian_column :] = reading.change(tangent)
        return table


def short_lags(chunk: StepChunk, rows: Array) -> Array:
    """Return for the steps in these rows the lag at which a difference from no lag at all is taken."""
    lengths = chunk.levels.t[rows] - chunk.levels.t[rows - 1]
    # The initial level has no length, and any serves for it.
    return np.sqrt(SHIFT) * np.where(lengths > 0, lengths, 1.0)


def batches_in(chunk: StepChunk, times: Array) -> Iterator[Array]:
    """Yield the positions of those of some rising times that lie in a chunk of steps, a batch at a time."""
    inside = chunk.holding(times)
    for start in range(inside.start, inside.stop, SAMPLE):
        yield np.arange(start, min(start + SAMPLE, inside.stop))
