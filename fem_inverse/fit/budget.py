"""What each input does to a: an uncertainty budget in the manner of the GUM (JCGM 100:2008, section 5.1).

An input that is off by some change moves the predictions, and the fit makes up for that as it would for any error.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from ..arrays import Array, rms
from ..forward.parameters import Column, Directions
from ..model.checked import Model
from ..model.quantity import Quantity, text_of
from ..model.sensors import Sensor
from ..model.units import KINDS
from .band import lenient
from .blocks import Scalar
from .curves import UnknownCurve
from .method import Fitted
from .nuisance import SensorError, TableError
from .point import Point
from .residuals import deviation_of

# The change of an input whose uncertainty nobody stated, before it is rounded to one digit. Each is what care achieves.
PLACE = 0.015  # of the body, or of twice the depth that diffusion reaches, if that is less
OFFSET = 0.005  # of the range of the readings
GAIN = 0.01
LAG = 0.005  # of the run
HIDDEN = 3.0  # standard deviations in the residual: a change is made smaller until it shows no more than this
LARGE = 100.0  # such changes make the unit of a difference, which takes a small share of it and must keep its digits
MOST_SENSORS = 30  # that are doubted one by one; each costs some columns as long as all the data


class Doubt(NamedTuple):
    """One `kind` of error that some sensors may share, and a usual `change`. A given quantity is a sensor too."""

    sensors: Sequence[Sensor]
    kind: str
    change: float
    takes_key: bool  # whether it has the key `uncertainty`, as data and tables do

    @property
    def name(self) -> str:
        kinds = {axis: f"place {axis}" for axis in "xyz"} | ({} if self.takes_key else {"gain": "size"})
        whose = self.sensors[0].name if len(self.sensors) == 1 else f"all {len(self.sensors)} sensors"
        return f"{kinds.get(self.kind, self.kind)} of {whose}"


class Entry(NamedTuple):
    """The `effect` on a, in percent, of a `change` of an input: the root mean square over the range that is known."""

    name: str
    change: float
    effect: float
    stated: bool  # whether the change is an uncertainty that the user gave
    in_band: bool
    unit: str = ""  # of the change: its kind, as in `Units.labels`, or "share"


@dataclass(frozen=True, eq=False)
class Unstated:
    """The errors of which nothing is stated. Each has one of the `columns`: what its change does to the residual."""

    doubts: Sequence[Doubt]
    columns: Array

    @classmethod
    def of(cls, point: Point) -> "Unstated":
        sensors = [sensor for fidelity in point.fidelities for sensor in fidelity.experiment.model.sensors]
        taken = {sensor.key(kind) for sensor in sensors for kind in sensor.uncertainty}
        doubts, columns = list[Doubt](), dict[str, Column]()
        for doubt in (doubt for number in range(len(point.runs)) for doubt in _doubts(point, number)):
            own = [sensor for sensor in doubt.sensors if sensor.key(doubt.kind) not in taken]
            columns |= {sensor.key(doubt.kind): Column(len(doubts), LARGE * doubt.change) for sensor in own}
            taken |= {sensor.key(doubt.kind) for sensor in own}
            doubts += [doubt._replace(sensors=own)] if own else []
        if not doubts:
            return cls([], np.zeros((len(point.residual), 0)))
        directions = Directions(np.zeros((len(point.setting.u), len(doubts))), columns)
        return cls(doubts, point.derivatives(directions) / LARGE)


def budget_of(fitted: Fitted, unstated: Unstated) -> list[Entry]:
    """The largest first. An input with a stated uncertainty is fitted, and counts with what the fit cannot correct."""
    state, band = fitted.state, fitted.band
    linear, layout, table = state.linear, state.point.layout, len(band.curve)
    known = band.known

    def effect(shifts: Array) -> float:
        return 100 * rms(np.linalg.norm(np.reshape(shifts[:table][known], (known.sum(), -1)), axis=1))

    root, local, entries = linear.posterior.root, linear.local, []
    signs = np.linalg.norm(lenient(state).unexplained(unstated.columns), axis=0)
    for doubt, shift, sign in zip(unstated.doubts, linear.shift(unstated.columns).T, signs, strict=True):
        change = _rounded(doubt.change * HIDDEN / max(sign, HIDDEN))
        unit = unit_of(state.point, doubt.sensors[0], doubt.kind)
        entries.append(Entry(doubt.name, change, effect(shift) * change / doubt.change, False, False, unit))
    for block, own in zip(layout.blocks, layout.slices, strict=True):
        if (about := _stated(state.point, block)) is not None:
            moved = linear.shift(local.jacobian[:, own] @ block.prior(local.p[own]).broad)
            entries.append(about._replace(effect=effect(moved)))
    by_noise, noise = local.readout(root) @ (local.likelihood.root @ root).T, state.noise
    entries.append(
        Entry(
            "noise of the data",
            deviation_of(fitted.judgements),
            effect(by_noise),
            all(s.stated for s in noise.sets),
            True,
            "difference" if all(s.instrument.reads_u for s in noise.sets) else "",
        )
    )
    return sorted(entries, key=lambda entry: -entry.effect)


def unit_of(point: Point, sensor: Sensor, kind: str) -> str:
    """The kind of unit that this error of a sensor has. An offset has that of the sensor's readings."""
    if kind != "offset":
        return {"gain": "share", "lag": "time"}.get(kind, "length")
    reads: dict[Sensor, str] = {}
    for model in (fidelity.experiment.model for fidelity in point.fidelities):
        reads |= {share.sensor: KINDS.get(key, "") for key, q in model.keyed_quantities for share in q.shares}
        for rows, instrument in zip(model.data.sets, model.instruments, strict=True):
            reads |= {model.data_sensors[n]: instrument.reads for n in np.unique(model.data.sensor[rows])}
    return "difference" if reads.get(sensor) == "u" else reads.get(sensor, "")


def _stated(point: Point, block: object) -> Entry | None:
    """What a block stands for, if it is an input with an uncertainty."""
    if isinstance(block, SensorError):
        name = Doubt([block.sensor], block.kind, block.stated, True).name
        return Entry(name, block.stated, 0, True, True, unit_of(point, block.sensor, block.kind))
    if isinstance(block, TableError) and not block.scatter.is_unknown:
        return Entry(block.scatter.name, block.scatter.noise, 0, block.scatter.is_stated, True)
    if isinstance(block, Scalar | UnknownCurve) and block.unknown.error is not None:
        return Entry(block.name, block.unknown.error, 0, True, True, f"unknown {block.name}")
    return None


def _doubts(point: Point, number: int) -> Iterator[Doubt]:
    experiment, run = point.fidelities[number].experiment, point.runs[number]
    model, data = experiment.model, experiment.data
    diffusivity = np.exp(point.setting.log_a) / model.sought_capacity({**point.setting.unknowns, "u": point.setting.u})
    length = min(model.domain.size, 2 * np.sqrt(abs(np.nanmedian(diffusivity)) * model.period.length))
    firsts = np.unique(data.sensor, return_index=True)[1]
    alike: dict[tuple[str, float], list[Sensor]] = {}
    for sensor, row in zip(model.data_sensors, firsts, strict=True):
        has_place = model.instruments[data.group[row]].measures == "point"
        changes = {axis: PLACE * length for axis in model.domain.axes if has_place}
        changes |= {"offset": OFFSET * run.span * experiment.units[row], "gain": GAIN, "lag": LAG * model.period.length}
        for kind, change in changes.items():
            alike.setdefault((kind, _rounded(change)), []).append(sensor)
    for (kind, change), sensors in alike.items():
        for own in [sensors] if len(sensors) > MOST_SENSORS else [[sensor] for sensor in sensors]:
            yield Doubt(own, kind, change, True)
    for key, quantity in model.keyed_quantities:
        kinds = {"offset": _rounded(OFFSET * run.span), "gain": GAIN}
        for share, kind in product(quantity.shares, _kinds(key, quantity, model)):
            yield Doubt([share.sensor], kind, kinds[kind], share.is_table)


def _kinds(key: str, quantity: Quantity, model: Model) -> tuple[str, ...]:
    """A value of u may be shifted, and anything else scaled. What is fitted, or absent, is no input."""
    is_fitted = text_of(quantity).strip() in model.unknowns or quantity.is_from_data
    if is_fitted or key == "response":
        return ()
    if key in ("initial", "dirichlet"):
        return ("offset", "gain") if quantity.shares[0].is_table else ("offset",)
    return () if quantity.is_zero or (key == "capacity" and text_of(quantity) == "1") else ("gain",)


def _rounded(value: float) -> float:
    return float(f"{value:.1g}")
