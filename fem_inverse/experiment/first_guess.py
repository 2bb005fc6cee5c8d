"""The coefficient that a method starts from: the user's, or the constant that fits best."""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import ConvergenceError, InputError
from ..forward.antiderivative import constant
from ..forward.parameters import Parameters
from ..model.coefficient import Coefficient
from ..model.settings import Settings
from ..model.unknown import Unknown
from .experiment import Experiment

FOURIER = 0.1  # a T / (capacity size^2) of the first trial, at which diffusion crosses a third of the domain
RUNG = 3.0  # the ratio of neighbouring trials
SCANNED = (0, 2, -2, 4)  # rungs tried first: there may be a false minimum where a is so small that nothing arrives
SCANNED_TOO = (-4, 6, -6, -8, -10)  # beside other materials, where a thin layer matters only if its a is far smaller
FURTHEST = 20  # rungs, or ten decades
LEVEL = 0.005  # misfits that differ by less are equal, since the trials are no more accurate
DECADES = (0, -1, 1, -2, 2, -3, 3)  # from the guess of a conductance, nearest first; the fit itself bridges one
WORTH_A_DECADE = 0.9  # of the misfit: on a smaller gain the conductance would drift to where it has no effect
ROUGH = 0.01  # the error of a time step in a trial
VANISHING = 0.1  # the share of the range on which `start` may vanish, as u^2 does at an end


class Constant(NamedTuple):
    a: float
    misfit: float


def first_guess(
    experiments: Sequence[Experiment], settings: Settings, u: Array, unknowns: Mapping[str, float], stride: int = 1
) -> Coefficient:
    """`unknowns` take the place of the problems' first guesses. A `stride` of 2 rungs is cheaper and rougher."""
    given = settings.function("start")
    if given is None:
        return Coefficient(u, np.full(len(u), best_constant(experiments, settings.known, unknowns, stride).a))
    a = given.finite({"u": u}, len(u))
    if np.quantile(a, VANISHING) <= 0:
        raise InputError(f"start is not positive at u = {u[a.argmin()]:.6g}")
    return Coefficient(u, np.interp(u, u[a > 0], a[a > 0]))


def first_contacts(
    experiments: Sequence[Experiment], settings: Settings, unknowns: Mapping[str, Unknown]
) -> dict[str, float]:
    """The unknowns of the contacts, each at the power of ten times its guess with which a constant a fits best.

    A contact and the sample resist in series, so a poor guess is made up for by an a from which no fit returns.
    """
    used = {name for e in experiments for joint in e.model.interfaces for name in joint.conductance.variables}
    values = {name: unknown.guess for name, unknown in unknowns.items() if name in used and unknown.error is None}
    for name, guess in values.items():
        trials = dict.fromkeys(np.clip(guess * 10.0 ** np.array(DECADES), *unknowns[name].bounds).tolist())
        misfits = {x: best_constant(experiments, settings.known, values | {name: x}).misfit for x in trials}
        values[name] = next(x for x in trials if WORTH_A_DECADE * misfits[x] <= min(misfits.values()))
    return values


def damped_errors(experiment: Experiment, predicted: Array) -> Array:
    """As shares of the data's range; but large ones by their logarithms, lest a few rows outweigh the rest."""
    errors = (predicted - experiment.data.values) / (experiment.span * experiment.units)
    return np.sign(errors) * np.log1p(np.abs(errors))


def best_constant(
    experiments: Sequence[Experiment],
    known: tuple[float, float] | None,
    unknowns: Mapping[str, float],
    stride: float = 1,
    halvings: int = 0,
) -> Constant:
    """Roughly: by a walk along a ladder of values, `halvings` of its stride, and a parabola through the best three.

    Its `misfit` is the mean square of the `damped_errors`.
    """
    model = experiments[0].model
    middle = np.clip(0.5 * (experiments[0].low + experiments[0].high), *experiments[0].sought_bounds)
    capacity = float(model.sought_capacity.finite({**model.guesses, **unknowns, "u": middle}, ()))
    if capacity <= 0:
        raise InputError(f"{model.sought_capacity.name} is not positive at u = {middle:g}")
    first = known[1] if known else FOURIER * capacity * model.domain.size**2 / model.period.length
    scanned = SCANNED if len(model.materials) == 1 else SCANNED + SCANNED_TOO

    @cache
    def misfit(rung: float) -> float:
        errors = []
        for e in experiments:
            parameters = Parameters(constant(first * RUNG**rung, e.low), {**e.model.guesses, **unknowns})
            try:
                run = e.coarse.run(parameters, ROUGH)
            except (ConvergenceError, InputError):  # a far rung may take u to where the capacity means nothing
                return np.inf
            errors.append(damped_errors(e, run.predicted))
        return float(np.mean(np.concatenate(errors) ** 2))

    best: float = next(rung for rung in scanned if misfit(rung) <= (1 + LEVEL) * min(map(misfit, scanned)))
    way = stride if misfit(best + stride) < misfit(best) else -stride
    while abs(best) < FURTHEST and misfit(best + way) < (1 - LEVEL) * misfit(best):
        best += way
    for _ in range(halvings):
        stride /= 2
        best = min((best, best - stride, best + stride), key=misfit)
    before, at, after = misfit(best - stride), misfit(best), misfit(best + stride)
    bend = before - 2 * at + after
    vertex = np.clip(0.5 * (before - after) / bend, -0.5, 0.5) if 2 * LEVEL * at < bend < np.inf else 0
    return Constant(float(first * RUNG ** (best + stride * vertex)), at)
