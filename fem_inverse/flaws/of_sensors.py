"""The flaws of a sensor, whether it takes data or drives the model: its offset, gain, drift, lag and place."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from ..arrays import Array
from ..fit.blocks import PhysicalParameters
from ..fit.curves import between_rows
from ..fit.options import KNOTS
from ..forward.parameters import Column, Columns
from ..model.sensors import PIVOT, names_of
from ..model.unknown import Curve
from ..prepare.neighbours import FEWEST_IN_A_SERIES
from .flaw import Flaw, Labels, number
from .rig import Channel, Drive, Rig

ROOM = np.geomspace(1 / 64, 64, 13)  # A sensor is tried at so many usual errors from its place, to find the surface.


@dataclass(frozen=True, eq=False, kw_only=True)
class SensorFlaw(Flaw):
    """A flaw of a `channel`. In a log that drives the model, a size of 1 makes the error that `curves` has for it."""

    come_together = True
    channel: Channel
    curves: Mapping[str, Curve] = field(default_factory=dict)

    @classmethod
    def of_channel(cls, channel: Channel, key: str, scale: float, unit: str, **more: Any) -> Self:
        """Return the flaw of the error with this `key` in an uncertainty. The sensors of the data are one family."""
        keys = [sensor.key(key) for sensor in channel.sensors]
        family = f"{key} {channel.unit}" if len(channel.rows) else ""
        where = names_of(channel.sensors)
        return cls(where=where, usual=cls.share * scale, unit=unit, keys=keys, family=family, channel=channel, **more)

    def applied(self, physical: PhysicalParameters, values: Array, column: Column) -> PhysicalParameters:
        physical = super().applied(physical, values, column)
        for key, curve in self.curves.items():
            changes = between_rows(curve.grid, column.unit * curve.values[:, None])
            columns = Columns(slice(column.number, column.number + 1), self.channel.span, "t", changes)
            error = Curve("t", curve.grid, values[0] * curve.values, curve.breaks)
            physical = physical.with_function(key, error, columns)
        return physical

    def joined(self, other: Self) -> Self:
        return replace(super().joined(other), curves={**self.curves, **other.curves})

    def statement(self, size: float) -> str:
        return self._uncertainty({self.kind: size})

    def _uncertainty(self, sizes: Mapping[str, float]) -> str:
        """Say how to state errors of some sizes, for the same sensors as have this flaw."""
        entries = [f"{key} = {number(abs(size), 1)}" for key, size in sizes.items() if size]
        if self.is_shared or len(self.channel.sensors) > 1:
            entries.append(f"shared = {json.dumps([key for key, size in sizes.items() if size])}")
        if self.channel.sensors[0].is_of_a_place:
            entries.append('each = "place"')
        return f"write uncertainty = {{ {', '.join(entries)} }} for it"

    @property
    def measurement(self) -> str:
        return f"Calibrate {self.where}, and state the `uncertainty` of its {self.kind}"


class Offset(SensorFlaw):
    """The sensor reads too high by a constant."""

    kind = "offset"
    share = 0.005
    most = 40.0  # The range of an experiment may be small beside the accuracy of its sensors.

    @classmethod
    def of(cls, rig: Rig) -> Iterator[Self]:
        for channel in rig.without_stated(cls.kind):
            yield cls.of_channel(channel, cls.kind, channel.span, channel.unit)

    def finding(self, size: float, labels: Labels) -> str:
        return f"{self.where} reads {self.amount(size, labels)} {'high' if size > 0 else 'low'}"


class Gain(SensorFlaw):
    """The sensor overstates each change from the start by a share of it. So the zero of the unit does not matter."""

    kind = "gain"
    share = 0.005

    @classmethod
    def of(cls, rig: Rig) -> Iterator[Self]:
        for channel in rig.without_stated(cls.kind):
            yield cls.of_channel(channel, cls.kind, 1.0, "share")

    def applied(self, physical: PhysicalParameters, values: Array, column: Column) -> PhysicalParameters:
        pivots = {sensor.key(PIVOT): self.channel.pivot for sensor in self.channel.sensors}
        return super().applied(physical.with_constants(pivots), values, column)

    def finding(self, size: float, labels: Labels) -> str:
        return f"{self.where} shows changes {self.amount(size, labels)} too {'large' if size > 0 else 'small'}"

    def statement(self, size: float) -> str:
        """A stated gain refers to the zero of the unit, so it needs an offset beside it."""
        return self._uncertainty({"gain": size, "offset": size * self.channel.pivot})


class Drift(SensorFlaw):
    """The sensor's offset grows evenly from the start, and reaches this size at the end of the run."""

    kind = "drift"
    share = 0.004

    @classmethod
    def of(cls, rig: Rig) -> Iterator[Self]:
        for channel in rig.without_stated(cls.kind):
            is_logged = any("t" in drive.quantity.variables for drive in channel.drives)
            if is_logged or len(np.unique(rig.model.data.times[channel.rows])) > 1:
                yield cls.of_channel(channel, cls.kind, channel.span, channel.unit)

    def finding(self, size: float, labels: Labels) -> str:
        return f"{self.where} drifts {'up' if size > 0 else 'down'} by {self.amount(size, labels)} over the run"

    @property
    def measurement(self) -> str:
        return f"Calibrate {self.where} before and after a run, and state the `uncertainty` of its drift"


@dataclass(frozen=True, eq=False, kw_only=True)
class Lag(SensorFlaw):
    """The sensor's time constant is longer than the `stated` one. A log g that drives the model is off by -lag g'."""

    kind = "lag"
    share = 0.01
    stated: float

    @classmethod
    def of(cls, rig: Rig) -> Iterator[Self]:
        model = rig.model
        for channel in rig.without_stated(cls.kind):
            if channel.logs or len(np.unique(model.data.times[channel.rows])) >= FEWEST_IN_A_SERIES / 2:
                stated = float(model.by_row("lag")[channel.rows].min()) if len(channel.rows) else 0.0
                curves = {}
                for log in channel.logs:
                    t = _times_of(rig, log)
                    curves[log.share.curve_key(cls.kind)] = _curve(t, -np.gradient(log.quantity({"t": t}), t))
                more = {"stated": stated, "curves": curves, "bounds": (-stated, np.inf)}
                yield cls.of_channel(channel, cls.kind, rig.time, "time", **more)

    def finding(self, size: float, labels: Labels) -> str:
        return f"{self.where} lags by {self.amount(self.stated + size, labels)}"

    def statement(self, size: float) -> str:
        line = f"lag = {number(self.stated + size)}"
        if len(self.channel.rows):
            return f"write {line} under [[data]]" if self.is_shared else f"write {line} in an entry [[data]] of its own"
        return f"put it under [[data]] with {line}, and make what it drives an unknown curve of t"

    @property
    def measurement(self) -> str:
        return f"Measure the time constant of {self.where}, and state it as `lag`, with its `uncertainty`"


@dataclass(frozen=True, eq=False, kw_only=True)
class Place(SensorFlaw):
    """The sensor lies further along an `axis` than is stated, but within its material.

    One that gives a boundary value has no axis, and lies inside the boundary. To first order, its log is then off by
    that distance times the slope of u.
    """

    kind = "place"
    share = 0.01
    axis: str = ""

    @classmethod
    def of(cls, rig: Rig) -> Iterator[Self]:
        model = rig.model
        for axis in model.domain.axes:
            for channel in rig.without_stated(axis):
                if len(channel.rows) and (bounds := _room(rig, channel, axis, cls.share * rig.length)):
                    yield cls.of_channel(channel, axis, rig.length, "length", axis=axis, bounds=bounds)
        for channel in rig.channels:
            for log in (log for log in channel.logs if log.key == "dirichlet"):
                condition = next(each for each in model.conditions if each.dirichlet is log.quantity)
                t = _times_of(rig, log)
                # Just after a step the slope has no bound, and the first order means nothing.
                steepest = rig.span / (np.sqrt(cls.share) * rig.length)
                slope = np.clip(rig.inward_slope(condition, t), -steepest, steepest)
                curves = {log.share.curve_key(cls.kind): _curve(t, slope)}
                yield cls.of_channel(channel, f"depth at {condition.name}", rig.length, "length", curves=curves)

    @property
    def name(self) -> str:
        return f"place {self.axis} of {self.where}" if self.axis else super().name

    def finding(self, size: float, labels: Labels) -> str:
        if self.axis:
            side = "greater" if size > 0 else "smaller"
            return f"{self.where} lies at an {self.axis} that is {self.amount(size, labels)} {side} than stated"
        side = "inside" if size > 0 else "outside"
        return f"{self.where} lies {self.amount(size, labels)} {side} the boundary that it drives"

    def statement(self, size: float) -> str:
        if self.axis:
            return self._uncertainty({self.axis: size})
        return f"move that boundary under [mesh] {'inward' if size > 0 else 'outward'} by {number(abs(size))}"

    @property
    def measurement(self) -> str:
        return f"Measure the place of {self.where}" + (", and state its `uncertainty`" if self.axis else "")


def _times_of(rig: Rig, log: Drive) -> Array:
    """Return even times over the run, about as many as resolve a log."""
    rows = len(log.quantity.function.rows("t"))  # type: ignore[attr-defined]
    return np.linspace(*rig.model.period, np.clip(rows, KNOTS.splines, KNOTS.table))


def _curve(t: Array, values: Array) -> Curve:
    return Curve("t", t, values, t[[0, -1]])


def _room(rig: Rig, channel: Channel, axis: str, usual: float) -> tuple[float, float] | None:
    """Return how far a sensor can move each way along an axis; or None if it has no place, or cannot move.

    A frame or a profile can slide along itself, though its edge may then leave the body. It cannot leave a face.
    """
    model = rig.model
    data = model.data[channel.rows]
    if np.any(model.by_row("measures")[channel.rows] != "point"):
        return None
    direction = model.domain.frame.basis[:, "xyz".index(axis)]
    if np.ptp(data.points @ direction) > usual:
        return -np.inf, np.inf
    point = data.points[np.linalg.norm(data.points - data.points.mean(axis=0), axis=1).argmin()]
    steps = usual * np.r_[0, ROOM]
    room = []
    for sign in (-1, 1):
        gaps = model.locate_in(data.material[0], point + sign * steps[:, None] * direction).gap
        is_outside = gaps > gaps[0] + np.sqrt(np.finfo(float).eps)
        room.append(float(steps[is_outside.argmax() - 1]) if is_outside.any() else np.inf)
    is_on_a_face = np.ptp(data.points, axis=0).any() and not min(room)
    return None if is_on_a_face or max(room) < usual else (-room[0], room[1])
