"""The coefficient that a method starts from: the user's, or the constant that fits best, by a search along a ladder."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import ConvergenceError, InputError
from ..forward.antiderivative import Antiderivative, constant
from ..forward.parameters import Parameters
from ..model.coefficient import Coefficient
from ..model.settings import Settings
from .experiment import Experiment


@dataclass(frozen=True)
class Ladder:
    """The values of a constant a that are tried. Each rung is `ratio` times the one below."""

    # This is a T / (capacity size^2) at rung 0, where diffusion crosses a third of the body.
    fourier_number: float = 0.1
    ratio: float = 3.0
    # These rungs are tried first, since there may be a false minimum where a is so small that nothing arrives. Beside
    # other materials all are, since a thin layer matters only if its a is far smaller; otherwise the first four.
    scanned: tuple[int, ...] = (0, 2, -2, 4, -4, 6, -6, -8, -10)
    furthest: int = 20  # So many rungs are ten decades.
    tolerance: float = 0.01  # This is the error of a time step. Misfits that differ by less than half of it are equal.


LADDER = Ladder()


class RoughConstant(NamedTuple):
    """A constant a, the mean square of its `damped_errors`, and the number of trials whose solution broke down."""

    a: float
    misfit: float
    breakdowns: int


def first_guess(
    experiments: Sequence[Experiment], settings: Settings, u: Array, unknowns: Mapping[str, float], stride: int = 1
) -> Coefficient:
    """Return `start` at these values of u, or else the best constant.

    `unknowns` take the place of the problems' first guesses. A `stride` of 2 rungs is cheaper and rougher.
    """
    start = settings.function("start")
    if start is None:
        return Coefficient(u, np.full(len(u), best_constant(experiments, settings.known, unknowns, stride).a))
    a = start.finite({"u": u}, len(u))
    if np.median(a) <= 0:  # It may vanish at an end, as u^2 does.
        raise InputError(f"start is not positive at u = {u[a.argmin()]:.6g}")
    return Coefficient(u, np.interp(u, u[a > 0], a[a > 0]))


def damped_errors(experiment: Experiment, predicted: Array) -> Array:
    """Return the errors as shares of the data's range; but large ones by their logarithms, lest a few outweigh all."""
    errors = (predicted - experiment.data.values) / (experiment.span * experiment.units)
    return np.sign(errors) * np.log1p(np.abs(errors))


def rough_misfit(experiments: Sequence[Experiment], a: Antiderivative, unknowns: Mapping[str, float]) -> float:
    """Return the mean square of the `damped_errors` on linear elements; infinity if the problem cannot be solved."""
    errors = []
    for experiment in experiments:
        try:
            run = experiment.coarse.run(Parameters(a, {**experiment.model.guesses, **unknowns}), LADDER.tolerance)
        except (ConvergenceError, InputError):  # A far rung may take u to where the capacity means nothing.
            return np.inf
        errors.append(damped_errors(experiment, run.predicted))
    return float(np.mean(np.concatenate(errors) ** 2))


def best_constant(
    experiments: Sequence[Experiment],
    known: tuple[float, float] | None,
    unknowns: Mapping[str, float],
    stride: float = 1,
    halvings: int = 0,
) -> RoughConstant:
    """Find roughly the constant a that fits best, by a walk along the ladder and some `halvings` of its stride."""
    first = experiments[0]
    model = first.model
    middle = np.clip(0.5 * (first.low + first.high), *first.sought_bounds)
    capacity = float(model.sought_capacity.finite({**model.guesses, **unknowns, "u": middle}, ()))
    if capacity <= 0:
        raise InputError(f"{model.sought_capacity.name} is not positive at u = {middle:g}")
    origin = known[1] if known else LADDER.fourier_number * capacity * model.domain.size**2 / model.period.length

    broken: list[float] = []

    @cache
    def misfit(rung: float) -> float:
        # A breakdown costs dozens of solutions. Where u blows up, it does so for any smaller a too.
        if rung < max(broken, default=-np.inf):
            return np.inf
        value = rough_misfit(experiments, constant(origin * LADDER.ratio**rung, first.low), unknowns)
        if np.isinf(value):
            broken.append(rung)
        return value

    scanned = LADDER.scanned[:4] if len(model.materials) == 1 else LADDER.scanned
    rung, least = _minimum(misfit, scanned, stride, halvings)
    return RoughConstant(float(origin * LADDER.ratio**rung), least, len(broken))


def _minimum(
    misfit: Callable[[float], float], scanned: Sequence[int], stride: float, halvings: int
) -> tuple[float, float]:
    """Walk downhill from the best rung that is `scanned`, and return the vertex of a parabola and the least misfit."""
    equal = LADDER.tolerance / 2
    best: float = next(rung for rung in scanned if misfit(rung) <= (1 + equal) * min(map(misfit, scanned)))
    if np.isinf(misfit(best)):
        return best, np.inf
    downhill = stride if misfit(best + stride) < misfit(best) else -stride
    while abs(best) < LADDER.furthest and misfit(best + downhill) < (1 - equal) * misfit(best):
        best += downhill
    for _ in range(halvings):
        stride /= 2
        best = min((best, best - stride, best + stride), key=misfit)
    below, least, above = map(misfit, (best - stride, best, best + stride))
    curvature = below - 2 * least + above
    if not 2 * equal * least < curvature < np.inf:
        return best, least
    return best + stride * np.clip(0.5 * (below - above) / curvature, -0.5, 0.5), least
