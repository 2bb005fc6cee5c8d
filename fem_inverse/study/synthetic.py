"""Simulated measurements, made on a finer discretisation than any reconstruction of them starts from."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arrays import Array, rms
from ..experiment.experiment import Experiment
from ..fit.blocks import Block, PhysicalParameters
from ..fit.nuisance import TableError, nuisance_blocks
from ..fit.options import ACCURACY
from ..flaws.flaw import Flaws
from ..flaws.kinds import Catalogue
from ..flaws.rig import Rig
from ..forward.parameters import Parameters
from ..forward.solver import expected_range
from ..model.checked import Model
from ..model.data import Data
from ..model.period import Period
from ..model.problem import Problem
from ..model.quantity import Quantity, QuantityLike, as_quantity
from ..observe.predictor import Predictor
from ..prepare.inputs import MeasuredInputs, with_inputs_measured

Seed = int | list[int]


@dataclass(frozen=True, eq=False)
class Truth:
    """The readings at the data rows, the size of the `signal` in them, and the true a over the range of u."""

    values: Array
    signal: float | Array
    u: Array
    a: Array


def synthesise(
    problem: Problem, coefficient: QuantityLike, seed: Seed | None = None, tolerance: float = 0.0, flaws: bool = False
) -> Truth:
    """Solve on cells of half the size, with a tenth of the usual error in time, unless a greater `tolerance` will do.

    With a `seed`, the sensors and the measured tables err as their uncertainties and their noise allow. With
    `flaws`, the rig also has the usual ones that its settings look for, as their prior draws them. The problem then
    needs values, which tell its scales.
    """
    quantity = as_quantity(coefficient, ["u", *problem.model.unknowns], "the coefficient")
    inputs, blocks = _with_flaws(problem, quantity, seed) if flaws else (_inputs(problem), [])
    model = inputs.model
    unknowns = model.guesses | ({} if seed is None else _drawn([*_errors(inputs), *blocks], seed))
    predictor = Predictor(model.refined())
    run = predictor.solve(Parameters.of(quantity, unknowns), max(predictor.tolerance / 10, tolerance))
    u = np.linspace(*run.sought_range, 401)
    return Truth(
        run.predicted, _signal(model, run.predicted), u, quantity({**model.guesses, "u": u}) + np.zeros(len(u))
    )


def has_errors(problem: Problem) -> bool:
    """Whether `synthesise` has anything to draw."""
    return bool(_errors(_inputs(problem)))


def measured(problem: Problem, truth: Truth, noise: float, seed: Seed) -> Problem:
    """The problem with the truth as its data, plus Gaussian noise whose deviation is `noise` times the signal."""
    values = truth.values + np.random.default_rng(seed).normal(0, noise * truth.signal, len(truth.values))
    return _with_data(problem, values, problem.model.final_time)


def ending_at(problem: Problem, final_time: float) -> Problem:
    """The same experiment, run for another time. The times of the data stretch with it.

    Their values go, unless the start is taken from them.
    """
    model = problem.model
    return _with_data(problem, model.data.values if model.starts_from_data else None, final_time)


def _inputs(problem: Problem) -> MeasuredInputs:
    model = problem.model
    has_tables = any(share.is_table for quantity in model.quantities for share in quantity.shares)
    return with_inputs_measured(model, expected_range(Predictor(model, 1).system) if has_tables else 1.0)


def _with_flaws(problem: Problem, coefficient: Quantity, seed: Seed | None) -> tuple[MeasuredInputs, list[Block]]:
    """Return the inputs of a problem, and a block for the flaws that its rig is drawn to have, if there are any."""
    experiment = Experiment(problem)
    model = experiment.model
    run = experiment.coarse.run(Parameters.of(coefficient, model.guesses), ACCURACY.rough)
    catalogue = Catalogue.of([Rig(experiment, run, model.sensors)], problem.settings.flaw_kinds)
    hypotheses = catalogue.drawn(np.random.default_rng(seed).spawn(2)[1])
    inputs = MeasuredInputs(model.with_data_of(experiment.bins.whole), experiment.input_errors, [])
    return inputs, [catalogue.block(hypotheses)] if hypotheses else []


def _errors(inputs: MeasuredInputs) -> list[Block]:
    return [b for b in nuisance_blocks([inputs]) if not (isinstance(b, TableError) and b.error.is_unknown)]


def _drawn(blocks: list[Block], seed: Seed) -> dict[str, Any]:
    """From their priors. The stream is not the one that draws the noise."""
    (rng,) = np.random.default_rng(seed).spawn(1)
    physical = PhysicalParameters(*np.zeros((3, 0)))
    for block in blocks:
        factor = block.prior(np.zeros(block.size)).broad[0]
        entries = factor @ rng.standard_normal(factor.shape[1])
        if isinstance(block, Flaws):  # A flaw that can have only one sign takes it.
            entries = np.where(np.clip(entries, *block.bounds) == 0, -entries, entries)
        entries = np.clip(entries, *block.bounds)
        physical = block.applied(physical, entries, slice(0, block.size))
    return dict(physical.unknowns)


def _signal(model: Model, values: Array) -> float | Array:
    """A root mean square: of the change of u since the start; of a flux; or of the change since the first row."""
    data, is_u = model.data, model.by_row("reads_u") & (model.by_row("measures") == "point")
    changes = values - model.given("initial", data.material, model.at(data.points))
    if is_u.all():
        return rms(changes)
    signal = np.full(len(values), rms(changes[is_u]) if is_u.any() else 0.0)
    for group in np.unique(data.group[~is_u]):
        own = values[rows := data.group == group]
        first = own[data.times[rows].argmin()]
        signal[rows] = rms(own if model.instruments[group].reads == "flux" else own - first)
    return signal


def _with_data(problem: Problem, values: Array | None, final_time: float) -> Problem:
    model, sets = problem.model, []
    period = Period.checked(model.start_time, final_time)
    times = period.start + period.length / model.period.length * (model.data.times - period.start)
    given = [problem.data] if isinstance(problem.data, Data) else problem.data
    for group, (name, data) in enumerate(zip(model.data_names, given, strict=True)):
        rows = model.data.group == group
        points = None if data.measures else model.domain.to_user(model.data.points[rows])
        own = None if values is None or np.isnan(values[rows]).any() else values[rows]
        sets.append(replace(data, points=points, values=own, times=times[rows], noise=None, name=name, rows=None))
    return replace(problem, mesh=model.domain, final_time=final_time, data=sets, notices=())
