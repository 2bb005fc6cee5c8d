"""One experiment as a rig: its sensors, and the scales from which the usual sizes of its flaws follow."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..experiment.experiment import MOST_SEPARATE_SENSORS, Experiment
from ..fit.options import ACCURACY
from ..forward.parameters import Parameters
from ..forward.stepping import StepChunk
from ..model.checked import Condition, Model
from ..model.quantity import Quantity, Share
from ..model.sensors import Sensor
from ..model.units import KINDS
from ..observe.predictor import Prediction


class Drive(NamedTuple):
    """A table that drives the model under a `key` such as "dirichlet", with one sensor's `share` in it."""

    key: str
    quantity: Quantity
    share: Share


@dataclass(frozen=True, eq=False)
class Channel:
    """One sensor, or a large array of `sensors` as a whole. It takes some `rows` of the data, and may drive the model.

    Its readings range over the `span`, begin at the `pivot`, and have this kind of `unit`.
    """

    sensors: Sequence[Sensor]
    span: float
    pivot: float
    unit: str
    rows: Array
    drives: Sequence[Drive] = ()

    @property
    def logs(self) -> list[Drive]:
        """The tables of t alone among its drives."""
        return [drive for drive in self.drives if drive.quantity.variables == {"t"}]


@dataclass(frozen=True, eq=False)
class Rig:
    """An experiment, with a `run` that comes near its data. The `stated` sensors have all that any problem states.

    `noise` is that of a single row of each data set, if it is known.
    """

    experiment: Experiment
    run: Prediction
    stated: Sequence[Sensor]
    noise: Sequence[float] = ()

    @property
    def model(self) -> Model:
        """The checked problem."""
        return self.experiment.model

    @property
    def span(self) -> float:
        """The range of u."""
        return self.run.span or self.experiment.span

    @cached_property
    def a(self) -> float:
        """The median of a over the range of u."""
        return float(np.median(self.run.conduction(self._u)[1]))

    @cached_property
    def capacity(self) -> float:
        """The median of the sought material's capacity."""
        return abs(float(np.nanmedian(self.model.sought_capacity({**self._unknowns, "u": self._u}))))

    @cached_property
    def length(self) -> float:
        """The size of the sought material, or twice the depth that diffusion reaches if that is less."""
        return min(self.model.sought_size, 2 * np.sqrt(self.a / self.capacity * self.model.period.length))

    @cached_property
    def time(self) -> float:
        """The length of the run, or the time to diffuse across the sought material if that is less."""
        return min(self.model.period.length, self.model.sought_size**2 * self.capacity / self.a)

    @cached_property
    def start(self) -> tuple[float, float]:
        """The mean of the initial value, and its range."""
        u = self.run.system.initial.u
        return float(np.average(u, weights=self.run.space.volumes)), float(np.ptp(u))

    @cached_property
    def channels(self) -> list[Channel]:
        """The sensors of the data, and then those that only drive the model."""
        channels = {channel.sensors[0]: channel for channel in self._data_channels()}
        for drive in self._drives():
            sensor = drive.share.sensor
            channel = channels.get(sensor) or self._driving_channel(drive)
            channels[sensor] = replace(channel, drives=[*channel.drives, drive])
        return list(channels.values())

    def without_stated(self, kind: str) -> Iterator[Channel]:
        """Yield the channels, less the sensors for which an uncertainty of this kind is stated."""
        stated = {sensor for sensor in self.stated if kind in sensor.uncertainty}
        for channel in self.channels:
            if sensors := [sensor for sensor in channel.sensors if sensor not in stated]:
                yield replace(channel, sensors=sensors)

    def inward_slope(self, condition: Condition, t: Array) -> Array:
        """Return at the times t the mean slope of u from a Dirichlet boundary into the body."""
        times, slopes = self._inward_slopes
        return np.interp(t, times, slopes[condition.name])

    @cached_property
    def _inward_slopes(self) -> tuple[Array, dict[str, Array]]:
        """The times of a rough solution, and at each boundary minus the inflow over the coefficient."""
        predictor = self.experiment.coarse
        dirichlet = {each.quantity.name: each for each in predictor.system.dirichlet}
        areas = {name: predictor.space.integrals(facets=each.facets) for name, each in dirichlet.items()}
        times: list[Array] = []
        slopes: dict[str, list[Array]] = {name: [] for name in dirichlet}

        def watch(chunk: StepChunk) -> None:
            levels = chunk.levels.rows(chunk.first_solved_row, len(chunk.levels.t))
            times.append(levels.t.copy())
            conductivity = chunk.system.conductivity(levels.slopes)
            for name, each in dirichlet.items():
                slopes[name].append(-levels.residual[:, each.dofs].sum(axis=1) / (conductivity @ areas[name]))

        films = {self.model.key("film", condition.name) for condition in self.model.conditions}
        unknowns = {key: value for key, value in self._unknowns.items() if key not in films}
        predictor.run(Parameters(self.run.conduction, unknowns), ACCURACY.rough, watch=watch)
        by_condition = {each.name: each.dirichlet.name for each in self.model.conditions if each.dirichlet}
        joined = {name: np.concatenate(slopes.get(key) or [0 * t for t in times]) for name, key in by_condition.items()}
        return np.concatenate(times), joined

    @property
    def _unknowns(self) -> dict:
        return dict(self.run.system.parameters.unknowns)

    @cached_property
    def _u(self) -> Array:
        return np.linspace(*self.run.sought_range)

    def _data_channels(self) -> Iterator[Channel]:
        """Yield a channel for each sensor of the data; or, if they are very many, one for each kind of reading."""
        model = self.model
        sensors = list(dict.fromkeys(model.data_sensors))
        numbers = np.array([sensors.index(sensor) for sensor in model.data_sensors])[model.data.sensor]
        are_few = len(np.unique(numbers)) <= MOST_SEPARATE_SENSORS
        labels = numbers if are_few else np.unique(model.by_row("reads"), return_inverse=True)[1]
        for label in np.unique(labels):
            rows = np.flatnonzero(labels == label)
            instrument = model.instruments[model.data.group[rows[0]]]
            pivot = 0.0 if instrument.measures == "flux" else self.start[0]
            if instrument.response is not None:
                pivot = float(np.nan_to_num(instrument.response({**self._unknowns, "u": pivot}), posinf=0, neginf=0))
            unit = "difference" if instrument.reads_u else instrument.reads
            members = [sensors[number] for number in np.unique(numbers[rows])]
            yield Channel(members, self.span * self.experiment.units[rows[0]], pivot, unit, rows)

    def _drives(self) -> Iterator[Drive]:
        """Yield the tables of u, and the other tables that are noisy enough to have been measured."""
        measured = {error.key for error in self.experiment.input_errors}
        for key, quantity in self.model.keyed_quantities:
            for share in quantity.shares:
                if share.is_table and (KINDS.get(key) == "u" or share.noise_key in measured):
                    yield Drive(key, quantity, share)

    def _driving_channel(self, drive: Drive) -> Channel:
        no_rows = np.zeros(0, dtype=int)
        if KINDS[drive.key] == "u":
            return Channel([drive.share.sensor], self.span, self.start[0], "difference", no_rows)
        span = float(np.abs(drive.quantity.function.range).max())  # type: ignore[attr-defined]
        return Channel([drive.share.sensor], span, 0.0, KINDS[drive.key], no_rows)
