"""Read all the observations while the solution is being computed, so that no step has to be kept."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..arrays import Array, Function, label_rows
from ..forward.bdf import LEVELS, parabolas
from ..forward.bdf import VALUE as AT
from ..forward.history import PAST
from ..forward.parameters import SHIFT
from ..forward.stepping import DenseOutput, StepChunk
from ..forward.system import System
from ..forward.tangent import Tangent, TimeError
from .lag import lag_weights
from .observations import OBSERVATIONS, Observation
from .places import Places

CHUNK = 8192  # rows at once, which bounds the memory of the derivatives
NUDGE = 0.1 * SHIFT  # of the body or of a step, for a one-sided difference by a place or by a lag
# The columns of a table of readings. The derivatives by the places that are asked for follow, and then the Jacobian.
VALUE, ERROR, BY_LAG, FIRST_PLACE = range(4)


@dataclass(frozen=True, eq=False)
class Sensing:
    """The observations of a problem, with its sensors at some places.

    The `direct` ones are read at the times of their rows. Those with a memory, or that cannot be read between steps,
    are read at every step: one of the `channels` for each place of a sensor, which serves all the rows there.
    """

    system: System
    places: Places

    @cached_property
    def direct(self) -> list[Observation]:
        return self._observations(np.flatnonzero(self.channel_of < 0))

    @cached_property
    def channels(self) -> list[Observation]:
        return self._observations(np.unique(self.channel_of[self.channel_of >= 0]))

    @cached_property
    def channel_of(self) -> Array:
        """For each row, the first row of its channel, or -1."""
        model, data = self.system.model, self.system.model.data
        doubted = {sensor for sensor in model.sensors if sensor.uncertainty.get("lag")}
        may_lag = np.array([sensor in doubted for sensor in model.data_sensors], dtype=bool)[data.sensor]
        has_memory = np.array([own.lag > 0 or own.measures == "flux" for own in model.instruments], dtype=bool)
        rows = np.flatnonzero(may_lag | has_memory[data.group])
        if not len(rows):
            return np.broadcast_to(-1, len(data))
        first, labels = np.full(len(data), -1), label_rows(np.column_stack([data.sensor[rows], data.points[rows]]))
        first[rows] = rows[np.unique(labels, return_index=True)[1]][labels]
        return first

    @cached_property
    def nudged(self) -> dict[str, "Sensing"]:
        """With all the sensors moved a little along each axis."""
        domain, model = self.system.model.domain, self.system.model
        shifts = {axis: NUDGE * domain.size * domain.frame.basis[:, "xyz".index(axis)] for axis in domain.axes}
        return {axis: Sensing(self.system, self.places.nudged(model, shift)) for axis, shift in shifts.items()}

    def _observations(self, rows: Array) -> list[Observation]:
        times = self.system.model.data.times[rows]
        rows = rows[np.argsort(times, kind="stable")] if np.any(times[1:] < times[:-1]) else rows
        return [found for kind in OBSERVATIONS for found in kind.of(self.system, rows, self.places)]


class Probe(NamedTuple):
    """An observation, and the same one nudged along each axis by a `distance`."""

    observation: Observation
    nudged: Sequence[Observation]
    distance: float

    def table(self, part: Array, stretch: StepChunk, when: DenseOutput, tangent: Tangent | None) -> Array:
        reading = self.observation.read(part, stretch, when)
        first = FIRST_PLACE + len(self.nudged)
        table = np.zeros((len(reading.values), first + (0 if tangent is None else tangent.count)))
        table[:, VALUE] = reading.values
        if stretch.levels.errors[-1].any():
            table[:, ERROR] = reading.change(TimeError(stretch))[:, 0]
        for column, other in enumerate(self.nudged, FIRST_PLACE):
            table[:, column] = (other.read(part, stretch, when).values - reading.values) / self.distance
        if tangent is not None:
            table[:, first:] = reading.change(tangent)
        return table


class Readings:
    """A watcher of the steps, which fills a `table` with a row for each row of the data.

    `lags` gives those of some rows. The derivatives by the errors of these `kinds` are taken too.
    """

    def __init__(self, sensing: Sensing, lags: Function, tangent: Tangent | None, kinds: set[str]) -> None:
        model = sensing.system.model
        self._axes = [axis for axis in model.domain.axes if axis in kinds]
        self._tangent, self._first, self._by_lag = tangent, FIRST_PLACE + len(self._axes), "lag" in kinds
        self.table = np.full((len(model.data), self._first + (0 if tangent is None else tangent.count)), np.nan)

        def probes(own: Sequence[Observation], *others: Sequence[Observation]) -> list[Probe]:
            return [Probe(first, rest, NUDGE * model.domain.size) for first, *rest in zip(own, *others, strict=True)]

        nudged = [sensing.nudged[axis] for axis in self._axes]
        self._direct = probes(sensing.direct, *(each.direct for each in nudged))
        channels = probes(sensing.channels, *(each.channels for each in nudged))
        self._traces = [Trace(probe, sensing, lags, tangent, self._by_lag) for probe in channels]

    def __call__(self, stretch: StepChunk) -> None:
        if self._tangent is not None:
            self._tangent(stretch)
        for probe in self._direct:
            for part in parts_in(stretch, probe.observation.times):
                self.table[probe.observation.rows[part]] = self._read(probe, part, stretch)
        for trace in self._traces:
            trace.follow(stretch, self.table)

    @property
    def jacobian(self) -> Array:
        return self.table[:, self._first :]

    def slope(self, kind: str) -> Array:
        """The derivative of each row by the lag of its sensor, or by its place along an axis."""
        return self.table[:, BY_LAG if kind == "lag" else FIRST_PLACE + self._axes.index(kind)]

    def _read(self, probe: Probe, part: Array, stretch: StepChunk) -> Array:
        times, levels = probe.observation.times[part], stretch.levels
        when = stretch.moments(times)
        table = probe.table(part, stretch, when, self._tangent)

        def change(level_times: Array, at: Array) -> Array:
            moved = DenseOutput(when.rows, parabolas(level_times, levels.depth, when.rows, at)[AT])
            return probe.observation.read(part, stretch, moved).values - table[:, VALUE]

        if self._by_lag:  # a short lag is a delay
            delay = np.sqrt(NUDGE) * _lengths(stretch, when.rows)
            table[:, BY_LAG] = change(levels.t, times - delay) / delay
        for side in () if self._tangent is None else self._tangent.shifted:
            if side.stretches:  # the levels have moved in time, with a jump
                side.add(change(side.t, times)[:, None], side.t[when.rows], table[:, None, self._first :])
        return table


class Trace:
    """The channels of one observation: what they sense at the latest levels, and what their sensors show."""

    def __init__(self, probe: Probe, sensing: Sensing, lags: Function, tangent: Tangent | None, by_lag: bool) -> None:
        channels, times = probe.observation.rows, sensing.system.model.data.times
        rows = np.flatnonzero(np.isin(sensing.channel_of, channels))
        self._rows = rows[np.argsort(times[rows], kind="stable")]
        self._times, order = times[self._rows], np.argsort(channels)
        self._channel = order[channels.searchsorted(sensing.channel_of[self._rows], sorter=order)]
        self._probe, self._lags, self._tangent, self._by_lag = probe, lags(channels), tangent, by_lag
        self._sensed = self._shown = np.zeros(0)  # by level and channel, each with a row of the table

    def follow(self, stretch: StepChunk, table: Array) -> None:
        """Take these steps, and fill in the rows that lie in them."""
        count, steps = len(self._lags), len(stretch.rows)
        channels, rows = np.tile(np.arange(count), steps), np.repeat(stretch.rows, count)
        now = self._probe.table(channels, stretch, DenseOutput(rows, np.ones((len(rows), 1))), self._tangent)
        now = now.reshape(steps, count, -1)
        sensed, shown = (self._sensed, self._shown) if stretch.index else (now[[0] * PAST],) * 2
        self._sensed, self._shown = np.concatenate([sensed[-PAST:], now]), np.concatenate([shown[-PAST:], 0 * now])
        # What is shown is a share of what was shown a step before, plus a part that is known once the values are.
        for columns in slice(VALUE, VALUE + 1), slice(None):
            kept, added = self._law(stretch, rows, channels, None, columns)
            for k, share, own in zip(
                stretch.rows, kept.reshape(steps, count, 1), added.reshape(steps, count, -1), strict=True
            ):
                self._shown[k, :, columns] = share * self._shown[k - 1, :, columns] + own
        for part in parts_in(stretch, self._times):
            times, channels = self._times[part], self._channel[part]
            kept, added = self._law(stretch, rows := stretch.moments(times).rows, channels, times, slice(None))
            table[self._rows[part]] = kept[:, None] * self._shown[rows - 1, channels] + added

    def _law(
        self, stretch: StepChunk, rows: Array, channels: Array, t: Array | None, columns: slice
    ) -> tuple[Array, Array]:
        """At times within the steps of these rows, or at their ends: the share of the old reading, and the rest."""
        levels, lags = stretch.levels, self._lags[channels]
        sensed = self._sensed[rows[:, None] - np.arange(LEVELS), channels[:, None], columns]

        def weights(level_times: Array, lag: Array) -> tuple[Array, Array]:
            return lag_weights(level_times, levels.depth, rows, level_times[rows] if t is None else t, lag)

        def value(kept: Array, shares: Array) -> Array:
            return kept * self._shown[rows - 1, channels, VALUE] + np.sum(shares * sensed[..., VALUE], axis=1)

        kept, shares = weights(levels.t, lags)
        added = np.einsum("ij,ijk->ik", shares, sensed)
        if self._tangent is not None and columns == slice(None):
            if self._by_lag:
                longer = NUDGE * lags + np.sqrt(NUDGE) * _lengths(stretch, rows) * (lags == 0)
                added[:, BY_LAG] += (value(*weights(levels.t, lags + longer)) - value(kept, shares)) / longer
            for side in (side for side in self._tangent.shifted if side.stretches):
                change = value(*weights(side.t, lags)) - value(kept, shares)
                side.add(change[:, None], side.t[rows], added[:, None, FIRST_PLACE + len(self._probe.nudged) :])
        return kept, added


def _lengths(stretch: StepChunk, rows: Array) -> Array:
    """Of the steps in these rows. The initial level has none, and any serves for it."""
    lengths = stretch.levels.t[rows] - stretch.levels.t[rows - 1]
    return np.where(lengths > 0, lengths, 1.0)


def parts_in(stretch: StepChunk, times: Array) -> Iterator[Array]:
    """The numbers of those of some rising times that lie in a stretch, a chunk at a time."""
    own = stretch.holding(times)
    return (np.arange(start, min(start + CHUNK, own.stop)) for start in range(own.start, own.stop, CHUNK))
