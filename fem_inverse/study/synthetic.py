"""Simulated measurements, made on a finer discretisation than any reconstruction of them starts from."""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array, rms
from ..forward.parameters import Parameters
from ..model.data import Data
from ..model.period import Period
from ..model.problem import Problem
from ..model.quantity import QuantityLike, as_quantity
from ..observe.predictor import Predictor


@dataclass(frozen=True, eq=False)
class Truth:
    """u at the data rows, its root mean square change since the start, and the true a over the range of u."""

    values: Array
    signal: float
    u: Array
    a: Array


def synthesise(problem: Problem, coefficient: QuantityLike) -> Truth:
    """Solve on cells of half the size, with a tenth of the usual error in time."""
    model = problem.model
    quantity = as_quantity(coefficient, ["u", *model.unknowns], "the coefficient")

    def a(u: Array) -> Array:
        return quantity({**model.guesses, "u": u}) + np.zeros(len(u))

    predictor = Predictor(model.refined())
    run = predictor.solve(Parameters.of(quantity, model.guesses), predictor.tolerance / 10)
    u = np.linspace(*run.sought_range, 401)
    initial = model.given("initial", model.data.material, model.at(model.data.points))
    return Truth(run.predicted, rms(run.predicted - initial), u, a(u))


def measured(problem: Problem, truth: Truth, noise: float, seed: int | list[int]) -> Problem:
    """The problem with the truth as its data, plus Gaussian noise whose deviation is `noise` times the signal."""
    values = truth.values + np.random.default_rng(seed).normal(0, noise * truth.signal, len(truth.values))
    return _with_data(problem, values, problem.model.final_time)


def ending_at(problem: Problem, final_time: float) -> Problem:
    """The same experiment, run for another time. The times of the data stretch with it."""
    return _with_data(problem, None, final_time)


def _with_data(problem: Problem, values: Array | None, final_time: float) -> Problem:
    model, sets = problem.model, []
    period = Period.checked(model.start_time, final_time)
    times = period.start + period.length / model.period.length * (model.data.times - period.start)
    given = [problem.data] if isinstance(problem.data, Data) else problem.data
    for group, (name, data) in enumerate(zip(model.data_names, given, strict=True)):
        rows = model.data.group == group
        points = model.domain.to_user(model.data.points[rows])
        sets.append(Data(points, None if values is None else values[rows], times[rows], name=name, region=data.region))
    return replace(problem, mesh=model.domain, final_time=final_time, data=sets, notices=())
