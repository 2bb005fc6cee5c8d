"""What each input does to a: an uncertainty budget in the manner of the GUM (JCGM 100:2008, section 5.1).

An input that is off moves the predictions, and the gain matrix of the fit turns that into a shift of a.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from ..arrays import Array, rms
from ..experiment.all_rows import outlier_limit
from ..experiment.experiment import Experiment
from ..fit.blocks import FLAT, Block, PhysicalParameters, Scalar
from ..fit.curves import UnknownCurve
from ..fit.evidence import diffuse
from ..fit.forward_map import Evaluation
from ..fit.nuisance import SensorError, TableError
from ..fit.state import FitState
from ..forward.parameters import Column, Directions
from ..model.checked import Model
from ..model.quantity import Quantity
from ..model.sensors import Sensor
from ..model.units import KINDS
from ..observe.predictor import Prediction
from .band import Band
from .goodness import GoodnessOfFit, overall_deviation
from .hypotheses import Hypothesis, unexplained

# Care achieves these errors. They are shares of the body, or of twice the depth that diffusion reaches if that is less;
# of the range of the readings; of a reading; and of the run.
USUAL_ERRORS = {"place": 0.015, "offset": 0.005, "gain": 0.01, "lag": 0.005}
MOST_SENSORS = 30  # More share their errors in the budget, since each costs some columns as long as all the data.


class UncertaintySource(NamedTuple):
    """One `kind` of error that some sensors may share, and its usual `change`. A given quantity counts as a sensor.

    It `takes_key` if its uncertainty can be stated, as that of data and tables can.
    """

    sensors: Sequence[Sensor]
    kind: str
    change: float
    takes_key: bool

    @property
    def name(self) -> str:
        """What the budget calls it."""
        kind = f"place {self.kind}" if self.kind in ("x", "y", "z") else self.kind
        if kind == "gain" and not self.takes_key:
            kind = "size"
        whose = self.sensors[0].name if len(self.sensors) == 1 else f"all {len(self.sensors)} sensors"
        return f"{kind} of {whose}"


class BudgetEntry(NamedTuple):
    """The `effect` on a of a `change` of an input, in percent, as the root mean square over the identifiable range.

    The change is `stated` if the user gave it. Its `unit` is a kind, as in `Units.labels`, or "share".
    """

    name: str
    change: float
    effect: float
    stated: bool
    in_band: bool
    unit: str = ""


@dataclass(frozen=True, eq=False)
class Sensitivities:
    """The `sources` of which nothing is stated. Each has one of the `columns`: what its change does to the residual."""

    sources: Sequence[UncertaintySource]
    columns: Array

    @classmethod
    def of(cls, evaluation: Evaluation) -> "Sensitivities":
        """Take the derivatives by all of them in one run. Its units are large, so that differences keep digits."""
        experiments = evaluation.map.measurements.experiments
        sensors = [sensor for experiment in experiments for sensor in experiment.model.sensors]
        taken = {sensor.key(kind) for sensor in sensors for kind in sensor.uncertainty}
        sources: list[UncertaintySource] = []
        columns: dict[str, Column] = {}
        for experiment, run in zip(experiments, evaluation.runs, strict=True):
            for source in _sources(experiment, run, evaluation.physical):
                free = {key: sensor for sensor in source.sensors if (key := sensor.key(source.kind)) not in taken}
                if free:
                    columns |= dict.fromkeys(free, Column(len(sources), FLAT * source.change))
                    taken |= free.keys()
                    sources.append(source._replace(sensors=list(free.values())))
        if not sources:
            return cls([], np.zeros((len(evaluation.residual), 0)))
        directions = Directions(np.zeros((len(evaluation.physical.u), len(sources))), columns)
        return cls(sources, evaluation.derivatives(directions) / FLAT)


def budget_of(
    state: FitState, band: Band, judgements: Sequence[GoodnessOfFit], sensitivities: Sensitivities
) -> list[BudgetEntry]:
    """List the inputs, the largest effect first. A stated uncertainty counts with what the fit cannot correct."""
    posterior = state.posterior
    experiments = state.evaluation.map.measurements.experiments

    def effect(shifts: Array) -> float:
        of_a = shifts[: len(band.log_a)][band.identifiable]
        return 100 * rms(np.linalg.norm(of_a.reshape(len(of_a), -1), axis=1))

    entries = []
    shifts = posterior.shift(sensitivities.columns).T
    traces = np.linalg.norm(unexplained(diffuse(posterior), Hypothesis(sensitivities.columns)), axis=0)
    for source, shift, trace in zip(sensitivities.sources, shifts, traces, strict=True):
        # A change is made smaller until the residual would no longer give it away.
        change = _one_digit(source.change / max(trace / outlier_limit(1), 1))
        unit = unit_of(experiments, source.sensors[0], source.kind)
        entries.append(BudgetEntry(source.name, change, effect(shift) * change / source.change, False, False, unit))
    for block, columns in posterior.layout.entries.items():
        if entry := _stated_entry(experiments, block):
            errors = posterior.jacobian[:, columns] @ state.objective.prior.broad[block.name]
            entries.append(entry._replace(effect=effect(posterior.shift(errors))))
    by_noise = posterior.model.answer(posterior.root) @ (posterior.model.likelihood.root @ posterior.root).T
    is_stated = all(judgement.data.stated is not None for judgement in judgements)
    unit = "difference" if all(judgement.data.instrument.reads_u for judgement in judgements) else ""
    entries.append(
        BudgetEntry("noise of the data", overall_deviation(judgements), effect(by_noise), is_stated, True, unit)
    )
    return sorted(entries, key=lambda entry: -entry.effect)


def unit_of(experiments: Sequence[Experiment], sensor: Sensor, kind: str) -> str:
    """Return the kind of unit that this error of a sensor has. An offset has that of the sensor's readings."""
    if kind != "offset":
        return {"gain": "share", "lag": "time"}.get(kind, "length")
    reads: dict[Sensor, str] = {}
    for model in (experiment.model for experiment in experiments):
        for key, quantity in model.keyed_quantities:
            reads |= {share.sensor: KINDS.get(key, "") for share in quantity.shares}
        for rows, instrument in zip(model.data.sets, model.instruments, strict=True):
            reads |= {model.data_sensors[number]: instrument.reads for number in np.unique(model.data.sensor[rows])}
    return "difference" if reads.get(sensor) == "u" else reads.get(sensor, "")


def _stated_entry(experiments: Sequence[Experiment], block: Block) -> BudgetEntry | None:
    """Return the entry of a block, still without its effect, if the block stands for an input with an uncertainty."""
    if isinstance(block, SensorError):
        name = UncertaintySource([block.sensor], block.kind, block.uncertainty, True).name
        return BudgetEntry(name, block.uncertainty, 0, True, True, unit_of(experiments, block.sensor, block.kind))
    if isinstance(block, TableError) and not block.error.is_unknown:
        return BudgetEntry(block.error.name, block.error.noise, 0, block.error.is_stated, True)
    if isinstance(block, Scalar | UnknownCurve) and block.unknown.error is not None:
        return BudgetEntry(block.name, block.unknown.error, 0, True, True, f"unknown {block.name}")
    return None


def _sources(experiment: Experiment, run: Prediction, physical: PhysicalParameters) -> Iterator[UncertaintySource]:
    """Yield the usual errors of the sensors of one experiment, and then those of its given quantities."""
    model = experiment.model
    data = experiment.data
    diffusivity = np.exp(physical.log_a) / model.sought_capacity({**physical.unknowns, "u": physical.u})
    length = min(model.domain.size, 2 * np.sqrt(abs(np.nanmedian(diffusivity)) * model.period.length))
    firsts = np.unique(data.sensor, return_index=True)[1]
    alike: dict[tuple[str, float], list[Sensor]] = {}
    for sensor, row in zip(model.data_sensors, firsts, strict=True):
        has_place = model.instruments[data.group[row]].measures == "point"
        changes = {axis: USUAL_ERRORS["place"] * length for axis in model.domain.axes if has_place}
        scales = {"offset": run.span * experiment.units[row], "gain": 1.0, "lag": model.period.length}
        changes |= {kind: USUAL_ERRORS[kind] * scale for kind, scale in scales.items()}
        for kind, change in changes.items():
            alike.setdefault((kind, _one_digit(change)), []).append(sensor)
    for (kind, change), sensors in alike.items():
        groups = [sensors] if len(sensors) > MOST_SENSORS else [[sensor] for sensor in sensors]
        yield from (UncertaintySource(group, kind, change, True) for group in groups)
    changes = {"offset": _one_digit(USUAL_ERRORS["offset"] * run.span), "gain": USUAL_ERRORS["gain"]}
    for key, quantity in model.keyed_quantities:
        for share, kind in product(quantity.shares, _kinds(key, quantity, model)):
            yield UncertaintySource([share.sensor], kind, changes[kind], share.is_table)


def _kinds(key: str, quantity: Quantity, model: Model) -> tuple[str, ...]:
    """Return how a given quantity may err: a value of u by a shift, and all else by a factor.

    What is fitted, or absent, is no input.
    """
    if quantity.scaling_unknown(model.unknowns) or quantity.is_from_data or key == "response":
        return ()
    if key in ("initial", "dirichlet"):
        return ("offset", "gain") if quantity.shares[0].is_table else ("offset",)
    is_absent = quantity.constant_value == (1 if key == "capacity" else 0)
    return () if is_absent else ("gain",)


def _one_digit(value: float) -> float:
    return float(f"{value:.1g}")
