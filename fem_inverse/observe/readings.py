"""Read all the observations while the solution is being computed, so that no step has to be kept."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..arrays import Array, label_rows
from ..forward.bdf import lagrange
from ..forward.parameters import SHIFT
from ..forward.stepping import Step
from ..forward.system import System
from ..forward.tangent import Tangent, TimeError
from .lag import lag_weights
from .observations import OBSERVATIONS, Observation
from .places import Places

CHUNK = 4096  # rows at once, which bounds the memory of the derivatives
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
        rows = np.flatnonzero(may_lag | (model.by_row("lag") > 0) | (model.by_row("measures") == "flux"))
        first = np.full(len(data), -1)
        if len(rows):
            labels = label_rows(np.column_stack([data.sensor[rows], data.points[rows]]))
            first[rows] = rows[np.unique(labels, return_index=True)[1]][labels]
        return first

    @cached_property
    def nudged(self) -> dict[str, "Sensing"]:
        """With all the sensors moved a little along each axis."""
        domain, model = self.system.model.domain, self.system.model
        shifts = {axis: NUDGE * domain.size * domain.frame.basis[:, "xyz".index(axis)] for axis in domain.axes}
        return {axis: Sensing(self.system, self.places.nudged(model, shift)) for axis, shift in shifts.items()}

    def _observations(self, rows: Array) -> list[Observation]:
        rows = rows[np.argsort(self.system.model.data.times[rows], kind="stable")]
        return [found for kind in OBSERVATIONS for found in kind.of(self.system, rows, self.places)]


class Probe(NamedTuple):
    """An observation, and the same one nudged along each axis by a `distance`."""

    observation: Observation
    nudged: Sequence[Observation]
    distance: float

    def table(self, part: slice, step: Step, in_time: Sequence[Array], tangent: Tangent | None) -> Array:
        reading = self.observation.read(part, step, in_time)
        first = FIRST_PLACE + len(self.nudged)
        table = np.zeros((len(reading.values), first + (0 if tangent is None else tangent.count)))
        table[:, VALUE] = reading.values
        if step.errors[0].any():
            table[:, ERROR] = reading.change(TimeError(step))[:, 0]
        for column, other in enumerate(self.nudged, FIRST_PLACE):
            table[:, column] = (other.read(part, step, in_time).values - reading.values) / self.distance
        if tangent is not None:
            table[:, first:] = reading.change(tangent)
        return table


class Readings:
    """A watcher of the steps, which fills a `table` with a row for each row of the data.

    Each row has one of the `lags`. The derivatives by the errors of these `kinds` are taken too.
    """

    def __init__(self, sensing: Sensing, lags: Array, tangent: Tangent | None, kinds: set[str]) -> None:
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

    def __call__(self, step: Step) -> None:
        if self._tangent is not None:
            self._tangent(step)
        for probe in self._direct:
            for part in parts_in(step, probe.observation.times):
                self.table[probe.observation.rows[part]] = self._read(probe, part, step)
        for trace in self._traces:
            trace.follow(step, self.table)

    @property
    def jacobian(self) -> Array:
        return self.table[:, self._first :]

    def slope(self, kind: str) -> Array:
        """The derivative of each row by the lag of its sensor, or by its place along an axis."""
        return self.table[:, BY_LAG if kind == "lag" else FIRST_PLACE + self._axes.index(kind)]

    def _read(self, probe: Probe, part: slice, step: Step) -> Array:
        times = probe.observation.times[part]
        table = probe.table(
            part, step, [np.ones(1)] if times[0] == step.t else lagrange(step.times, times), self._tangent
        )

        def change(levels: Sequence[float], at: Array) -> Array:
            return probe.observation.read(part, step, lagrange(levels, at)).values - table[:, VALUE]

        if self._by_lag and step.index:  # a short lag is a delay
            delay = np.sqrt(NUDGE) * (step.t - step.times[1])
            table[:, BY_LAG] = change(step.times, times - delay) / delay
        for side in () if self._tangent is None else self._tangent.shifted:
            if side.times != step.times:  # the levels have moved in time, with a jump
                side.add(change(side.times, times), table[:, self._first :])
        return table


class Trace:
    """The channels of one observation: what they sense at the latest levels, and what their sensors show."""

    def __init__(self, probe: Probe, sensing: Sensing, lags: Array, tangent: Tangent | None, by_lag: bool) -> None:
        channels, times = probe.observation.rows, sensing.system.model.data.times
        rows = np.flatnonzero(np.isin(sensing.channel_of, channels))
        self._rows = rows[np.argsort(times[rows], kind="stable")]
        self._times, order = times[self._rows], np.argsort(channels)
        self._channel = order[channels.searchsorted(sensing.channel_of[self._rows], sorter=order)]
        self._probe, self._lags, self._tangent, self._by_lag = probe, lags[channels], tangent, by_lag
        self._sensed: list[Array] = []

    def follow(self, step: Step, table: Array) -> None:
        """Take this step, and fill in the rows that lie in it."""
        now = self._probe.table(slice(None), step, [np.ones(1)], self._tangent)
        self._sensed = [now, *self._sensed][: len(step.levels)]
        for part in parts_in(step, self._times):
            channels = self._channel[part]
            table[self._rows[part]] = self._shown_at(step, self._times[part], channels) if step.index else now[channels]
        self._shown = self._shown_at(step, None, slice(None)) if step.index else now

    def _shown_at(self, step: Step, t: Array | None, channels: Array | slice) -> Array:
        """At times within the step, or at its end. All the columns follow the same linear law."""
        tables, lags = [table[channels] for table in (self._shown, *self._sensed)], self._lags[channels]

        def shown(levels: Sequence[float], lag: Array, columns: slice) -> Array:
            kept, weights = lag_weights(levels, np.full(len(lag), levels[0]) if t is None else t, lag)
            return sum(w[:, None] * table[:, columns] for w, table in zip([kept, *weights], tables, strict=True))  # type: ignore[return-value]

        table, values = shown(step.times, lags, slice(None)), slice(VALUE, VALUE + 1)
        if self._by_lag:
            longer = NUDGE * lags + np.sqrt(NUDGE) * (step.t - step.times[1]) * (lags == 0)
            table[:, BY_LAG] += (shown(step.times, lags + longer, values)[:, 0] - table[:, VALUE]) / longer
        for side in () if self._tangent is None else self._tangent.shifted:
            if side.times != step.times:
                jacobian = table[:, FIRST_PLACE + len(self._probe.nudged) :]
                side.add(shown(side.times, lags, values)[:, 0] - table[:, VALUE], jacobian)
        return table


def parts_in(step: Step, times: Array) -> Iterator[slice]:
    """Those of some rising times that lie in a step, a chunk at a time."""
    first = int(times.searchsorted(step.times[1], "right")) if step.index else 0
    last = int(times.searchsorted(step.t, "right"))
    return (slice(start, min(start + CHUNK, last)) for start in range(first, last, CHUNK))
