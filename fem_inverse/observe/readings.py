"""Read all the observations while the solution is being computed, so that no step has to be kept."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import Array, Function, label_rows
from ..forward import bdf
from ..forward.history import PAST
from ..forward.parameters import SHIFT
from ..forward.stepping import DenseOutput, StepChunk
from ..forward.system import System
from ..forward.tangent import Tangent
from ..model.sensors import Sensor
from .lag import lag_weights
from .observations import OBSERVATIONS, Observation
from .places import SensorPlaces
from .sampling import ReadingColumn, Sampler, batches_in, short_lags

VALUES = slice(ReadingColumn.VALUE, ReadingColumn.VALUE + 1)  # These columns of a table hold no derivative.


@dataclass(frozen=True, eq=False)
class ObservationOperator:
    """The observations of a problem, with its sensors at some places.

    The `direct` ones are read at the times of their rows. Those with a memory, or that cannot be read between steps,
    are read at every step: one of the `channels` for each place of a sensor, which serves all the rows there.
    The `lagging` sensors have a lag that the problem does not state.
    """

    system: System
    places: SensorPlaces
    lagging: frozenset[Sensor] = frozenset()

    @cached_property
    def direct(self) -> list[Observation]:
        return self._observations(np.flatnonzero(self.channel_of < 0))

    @cached_property
    def channels(self) -> list[Observation]:
        return self._observations(np.unique(self.channel_of[self.channel_of >= 0]))

    @cached_property
    def channel_of(self) -> Array:
        """For each row of the data, the first row of its channel, or -1 if it is read directly."""
        model = self.system.model
        data = model.data
        with_uncertain_lag = {sensor for sensor in model.sensors if sensor.uncertainty.get("lag")} | self.lagging
        may_lag = np.array([sensor in with_uncertain_lag for sensor in model.data_sensors], dtype=bool)
        needs_every_step = np.array(
            [instrument.lag > 0 or instrument.measures == "flux" for instrument in model.instruments], dtype=bool
        )
        rows = np.flatnonzero(may_lag[data.sensor] | needs_every_step[data.group])
        if not len(rows):
            return np.broadcast_to(-1, len(data))
        labels = label_rows(np.column_stack([data.sensor[rows], data.points[rows]]))
        _, first_of_label = np.unique(labels, return_index=True)
        first_rows = np.full(len(data), -1)
        first_rows[rows] = rows[first_of_label][labels]
        return first_rows

    @cached_property
    def displaced(self) -> dict[str, "ObservationOperator"]:
        """For each axis, the same observations with all the sensors moved a little along it."""
        model = self.system.model
        domain = model.domain
        operators = {}
        for axis in domain.axes:
            shift = SHIFT * domain.size * domain.frame.basis[:, "xyz".index(axis)]
            operators[axis] = replace(self, places=self.places.displaced(model, shift))
        return operators

    def _observations(self, rows: Array) -> list[Observation]:
        times = self.places.times[rows]
        if np.any(times[1:] < times[:-1]):
            rows = rows[np.argsort(times, kind="stable")]
        return [observation for kind in OBSERVATIONS for observation in kind.of(self.system, rows, self.places)]


class Readings:
    """A watcher of the steps, which fills a `table` with a row for each row of the data.

    The function `lags` gives the lags of some rows. The derivatives by the errors of these `kinds` are taken too.
    """

    def __init__(self, operator: ObservationOperator, lags: Function, tangent: Tangent | None, kinds: set[str]) -> None:
        """Allocate the table, and pair each observation with its displaced copies."""
        model = operator.system.model
        self._axes = [axis for axis in model.domain.axes if axis in kinds]
        self._tangent = tangent
        self._by_lag = "lag" in kinds
        self._by_clock = "clock" in kinds
        self._first_jacobian_column = ReadingColumn.FIRST_PLACE + len(self._axes) + self._by_clock
        directions = 0 if tangent is None else tangent.count
        self.table = np.full((len(model.data), self._first_jacobian_column + directions), np.nan)

        def samplers(versions: Sequence[Sequence[Observation]]) -> list[Sampler]:
            distance = SHIFT * model.domain.size
            first = self._first_jacobian_column
            return [Sampler(stated, displaced, distance, first) for stated, *displaced in zip(*versions, strict=True)]

        operators = [operator, *(operator.displaced[axis] for axis in self._axes)]
        self._direct = samplers([version.direct for version in operators])
        self._filters = [
            LagFilter(sampler, operator, lags, tangent, kinds)
            for sampler in samplers([version.channels for version in operators])
        ]

    def __call__(self, chunk: StepChunk) -> None:
        """Fill in the rows whose times lie in these steps."""
        if self._tangent is not None:
            self._tangent(chunk)
        for sampler in self._direct:
            for selection in batches_in(chunk, sampler.observation.times):
                self.table[sampler.observation.rows[selection]] = self._read_directly(sampler, selection, chunk)
        for lag_filter in self._filters:
            lag_filter.advance(chunk, self.table)

    @property
    def jacobian(self) -> Array:
        return self.table[:, self._first_jacobian_column :]

    def derivative(self, kind: str) -> Array:
        """Return the derivative of each row by the lag of its sensor, by the clock, or by its place along an axis."""
        if kind == "clock":
            return self.table[:, self._first_jacobian_column - 1]
        return self.table[
            :, ReadingColumn.BY_LAG if kind == "lag" else ReadingColumn.FIRST_PLACE + self._axes.index(kind)
        ]

    def _read_directly(self, sampler: Sampler, selection: Array, chunk: StepChunk) -> Array:
        """Return the table of some rows that have no lag, with the derivatives that come from a shift in time."""
        history = chunk.levels
        times = sampler.observation.times[selection]
        in_time = chunk.dense_output(times)
        table = sampler.table(selection, chunk, in_time, self._tangent)

        def change(level_times: Array, t: Array) -> Array:
            """Return the change of the values if the levels had these times, and were read at the times t."""
            weights = bdf.parabolas(level_times, history.depth, in_time.rows, t)[bdf.VALUE]
            reading = sampler.observation.read(selection, chunk, DenseOutput(in_time.rows, weights))
            return reading.values - table[:, ReadingColumn.VALUE]

        if self._by_lag or self._by_clock:  # A short lag is a delay.
            delay = short_lags(chunk, in_time.rows)
            table[:, ReadingColumn.BY_LAG] = change(history.t, times - delay) / delay
        if self._by_clock:
            table[:, self._first_jacobian_column - 1] = table[:, ReadingColumn.BY_LAG]
        if self._tangent is not None:
            jacobian = table[:, None, self._first_jacobian_column :]
            for side in self._tangent.sides:
                if side.moves_jumps:  # The levels have moved in time, with a jump.
                    side.add(change(side.t, times)[:, None], side.t[in_time.rows], jacobian)
        return table


class LagFilter:
    """The first-order lag of the channels of one observation.

    It keeps what they sense at the latest levels, and what their sensors show. Both arrays are indexed by level and
    channel, and hold a row of the table of readings for each.
    """

    def __init__(
        self, sampler: Sampler, operator: ObservationOperator, lags: Function, tangent: Tangent | None, kinds: set[str]
    ) -> None:
        """Find the rows of the data that these channels serve, in the order of their times."""
        channels = sampler.observation.rows
        times = operator.places.times
        rows = np.flatnonzero(np.isin(operator.channel_of, channels))
        self._data_rows = rows[np.argsort(times[rows], kind="stable")]
        self._times = times[self._data_rows]
        order = np.argsort(channels)
        self._channel_of_row = order[channels.searchsorted(operator.channel_of[self._data_rows], sorter=order)]
        self._sampler = sampler
        self._lags = lags(channels)
        self._tangent = tangent
        self._by_lag = "lag" in kinds
        self._by_clock = "clock" in kinds
        self._sensed = self._shown = np.zeros(0)

    def advance(self, chunk: StepChunk, table: Array) -> None:
        """Follow these steps, and fill in the rows of the table that lie in them."""
        count = len(self._lags)
        steps = len(chunk.rows)
        channels = np.tile(np.arange(count), steps)
        rows = np.repeat(chunk.rows, count)
        at_levels = DenseOutput(rows, np.ones((len(rows), 1)))
        sensed = self._sampler.table(channels, chunk, at_levels, self._tangent).reshape(steps, count, -1)
        if not chunk.index:  # Before the start, each sensor is at rest at its initial value.
            self._sensed = self._shown = np.repeat(sensed[:1], PAST, axis=0)
        self._sensed = np.concatenate([self._sensed[-PAST:], sensed])
        self._shown = np.concatenate([self._shown[-PAST:], 0 * sensed])
        # The values come first, since the forcing of their derivatives depends on them.
        for columns in VALUES, slice(None):
            decay, forcing = self._recurrence(chunk, rows, channels, None, columns)
            decay = decay.reshape(steps, count, 1)
            forcing = forcing.reshape(steps, count, -1)
            for step, k in enumerate(chunk.rows):
                self._shown[k, :, columns] = decay[step] * self._shown[k - 1, :, columns] + forcing[step]
        for selection in batches_in(chunk, self._times):
            times = self._times[selection]
            channels = self._channel_of_row[selection]
            rows = chunk.dense_output(times).rows
            shown = self._shown_at(chunk, rows, channels, times, slice(None))
            if self._by_clock:
                advance = short_lags(chunk, rows)  # An earlier time may lie before the step.
                later = self._shown_at(chunk, rows, channels, times + advance, VALUES)[:, 0]
                shown[:, self._sampler.first_jacobian_column - 1] = (shown[:, ReadingColumn.VALUE] - later) / advance
            table[self._data_rows[selection]] = shown

    def _shown_at(self, chunk: StepChunk, rows: Array, channels: Array, t: Array, columns: slice) -> Array:
        """Return some columns of what the sensors show at the times t, within the steps of these rows."""
        decay, forcing = self._recurrence(chunk, rows, channels, t, columns)
        return decay[:, None] * self._shown[rows - 1, channels, columns] + forcing

    def _recurrence(
        self, chunk: StepChunk, rows: Array, channels: Array, t: Array | None, columns: slice
    ) -> tuple[Array, Array]:
        """Return the decay and the forcing in  shown(t) = decay * shown(the start of the step) + forcing.

        The times t lie within the steps of these rows. If they are None, the ends of the steps are meant.
        """
        history = chunk.levels
        lags = self._lags[channels]
        sensed = self._sensed[rows[:, None] - np.arange(bdf.LEVELS), channels[:, None], columns]

        def coefficients(level_times: Array, lag: Array) -> tuple[Array, Array]:
            return lag_weights(level_times, history.depth, rows, level_times[rows] if t is None else t, lag)

        def shown(decay: Array, weights: Array) -> Array:
            return decay * self._shown[rows - 1, channels, ReadingColumn.VALUE] + np.sum(
                weights * sensed[..., ReadingColumn.VALUE], axis=1
            )

        decay, weights = coefficients(history.t, lags)
        forcing = np.einsum("ij,ijk->ik", weights, sensed)
        if self._tangent is None or columns != slice(None):
            return decay, forcing
        # The coefficients themselves change with the lag, and with the times of the levels.
        if self._by_lag:
            increment = SHIFT * lags + short_lags(chunk, rows) * (lags == 0)
            change = shown(*coefficients(history.t, lags + increment)) - shown(decay, weights)
            forcing[:, ReadingColumn.BY_LAG] += change / increment
        for side in self._tangent.sides:
            if side.moves_jumps:
                change = shown(*coefficients(side.t, lags)) - shown(decay, weights)
                side.add(change[:, None], side.t[rows], forcing[:, None, self._sampler.first_jacobian_column :])
        return decay, forcing
