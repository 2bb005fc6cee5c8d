"""One iterate of the Gauss-Newton fit, and the step from it to the next."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Enum
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..errors import ConvergenceError, InputError
from ..observe.predictor import Prediction
from ..observe.record import residual_of
from .anchors import Anchors
from .blocks import Setting
from .fidelity import ROUGH, Fidelity
from .layout import Layout, forward_of
from .linearisation import Linearisation, Local
from .move import Move, Moves
from .noise import Noise
from .prior import chosen

FIRST_REACH, LONGEST_REACH = 1.0, 2.0  # of a move, in log a: over a factor of e^2, nothing is linear
# The usual trust region: a move counts if it gains this share of its promise, and is good from this share on.
ACCEPTED, GOOD = 0.05, 0.5
RETREAT = 3.0  # by which a move that fails is shortened
TRIALS = 6  # of one move
TAMED = 4.0  # the factor within which an unknown is held, once a move that changed it more has failed
SETTLED_NOISE = 0.05  # a change of the noise level that would not show in the band
NEGLIGIBLE_FALL = 0.1  # of the objective, of which one standard deviation makes 1


class Stop(Enum):
    CONVERGED = "the step is small beside the band"
    STALLED = "no move lowers the objective"
    EXHAUSTED = "it has used up max_iterations"


@dataclass(frozen=True)
class Goal:
    """A fit has converged when its step is within so many `deviations`, or within the `precision`, in log a.

    `model_error` is the share of the range of u by which its predictions may be off.
    """

    deviations: float
    precision: float
    model_error: float


NEARBY = Goal(1.0, 0.03, ROUGH)  # for the rough model, whose own error is about as large
FINAL = Goal(0.4, 2e-4, 0.0)  # a step that is left undone at this size is at most 8 % of the error


@dataclass(frozen=True, eq=False)
class Point:
    """p with the predictions there, and the runs that gave their derivatives."""

    layout: Layout
    fidelities: Sequence[Fidelity]
    p: Array
    setting: Setting
    runs: Sequence[Prediction]

    @classmethod
    def at(cls, layout: Layout, fidelities: Sequence[Fidelity], p: Array, fresh: Sequence[bool] = ()) -> "Point":
        """`fresh` marks the fidelities whose steps have just been chosen at this p, so that their run serves."""
        setting = layout.setting(p)
        parameters, directions = forward_of(setting)
        runs = [
            f.checked
            if f.checked is not None and not f.is_exact and any(fresh[i : i + 1])
            else f.values.run(parameters, f.tolerance, directions if f.is_exact else None)
            for i, f in enumerate(fidelities)
        ]
        return cls(layout, fidelities, p, setting, runs)

    @cached_property
    def residual(self) -> Array:
        return residual_of(self.runs, [fidelity.experiment for fidelity in self.fidelities])

    @cached_property
    def slope_runs(self) -> list[Prediction]:
        parameters, directions = forward_of(self.setting)
        pairs = zip(self.fidelities, self.runs, strict=True)
        return [run if f.is_exact else f.slopes.run(parameters, f.tolerance, directions) for f, run in pairs]

    @cached_property
    def jacobian(self) -> Array:
        parts = [run.jacobian for run in self.slope_runs]
        jacobian = parts[0] if len(parts) == 1 else np.vstack(parts)
        if not np.isfinite(jacobian).all():
            raise ConvergenceError("the derivatives of the solution are not finite")
        return jacobian


@dataclass(frozen=True, eq=False)
class FitState:
    """An iterate, with the noise and the prior that it suggests. `stop` is None while there is a next one."""

    point: Point
    anchors: Anchors
    goal: Goal
    noise: Noise
    linear: Linearisation
    iterations_left: int
    reach: float = FIRST_REACH
    stop: Stop | None = None

    @classmethod
    def at(
        cls, point: Point, anchors: Anchors, goal: Goal, noise: Noise, iterations_left: int, prior: Array | None = None
    ) -> "FitState":
        """Linearise, and estimate the noise from the residual that the step would leave; if it changes, once more."""
        for _ in range(2):
            weights = noise.cautious_weights(point.residual, goal.model_error)
            local = Local(
                point.p, point.setting, point.residual, point.jacobian, weights, anchors, point.layout.prior(point.p)
            )
            linear = chosen(local, prior)
            noise = noise.updated(point.residual + point.jacobian @ linear.step, linear.leverage)
            if is_settled := np.allclose(
                noise.cautious_weights(point.residual, goal.model_error), weights, SETTLED_NOISE, 0
            ):
                break
        state = cls(point, anchors, goal, noise, linear, iterations_left)
        if is_settled and state.distance < goal.deviations:
            return replace(state, stop=Stop.CONVERGED)
        return replace(state, stop=Stop.EXHAUSTED) if iterations_left <= 0 else state

    @cached_property
    def moves(self) -> Moves:
        return Moves(self.linear)

    @cached_property
    def remaining(self) -> Array:
        """The change of the answer that the whole step would make, within the bounds."""
        p, step = self.point.p, self.linear.step
        if np.any(np.clip(p + step, *self.point.layout.bounds) != p + step):
            step = self.moves.within(np.inf, self.point.layout.bounds).step
        return self.linear.local.readout @ step

    @property
    def distance(self) -> float:
        """To the answer, in standard deviations."""
        return float(np.max(np.abs(self.remaining) / (self.linear.deviation + self.goal.precision)))

    def moved_to(self, point: Point, noise: Noise | None = None) -> "FitState":
        """At another point of the same layout, or with other rows kept."""
        held = self.linear.posterior.factor
        state = FitState.at(point, self.anchors, self.goal, noise or self.noise, self.iterations_left, held)
        return replace(state, reach=self.reach)


def step(state: FitState) -> FitState:
    """Move as far as lowers the objective. If that is less than promised, go on with exact derivatives."""
    point, reach, bounds = state.point, state.reach, state.point.layout.bounds
    state = replace(state, iterations_left=state.iterations_left - 1)
    exact = [fidelity.exact() for fidelity in point.fidelities]
    could_be_exact = any(new.is_exact != old.is_exact for new, old in zip(exact, point.fidelities, strict=True))
    for _ in range(TRIALS):
        move = state.moves.within(reach, bounds)
        trial, fall = _try(state, move)
        if trial is not None and fall > ACCEPTED * move.promised:
            is_good = fall > GOOD * move.promised
            reach = min(max(reach, 2 * move.length), LONGEST_REACH) if is_good else move.length / np.sqrt(2)
            if fall < NEGLIGIBLE_FALL and not is_good and not could_be_exact:
                return replace(state.moved_to(trial), stop=Stop.STALLED)
            return replace(state, reach=reach).moved_to(trial)
        tamed = _tamed(point, move, bounds)
        reach, bounds = (move.length / RETREAT, bounds) if np.array_equal(tamed, bounds) else (reach, tamed)
        if move.promised < NEGLIGIBLE_FALL:
            break
    if could_be_exact:
        return state.moved_to(Point.at(point.layout, exact, point.p))
    return replace(state, stop=Stop.STALLED)


def _try(state: FitState, move: Move) -> tuple[Point | None, float]:
    """The point after a move, and the fall of the objective: of minus twice the log posterior."""
    point, local = state.point, state.linear.local
    try:
        trial = Point.at(point.layout, point.fidelities, point.p + move.step)
    except (ConvergenceError, InputError):  # as when a trial makes the capacity negative
        return None, -np.inf
    return trial, local.misfit(point.residual, point.setting) - local.misfit(
        trial.residual, trial.setting
    ) - move.penalty


def _tamed(point: Point, move: Move, bounds: Array) -> Array:
    """A film coefficient or a time constant acts through its logarithm, so a move by more than itself may fail."""
    tamed = bounds.copy()
    for i in point.layout.scalars:
        low, high = sorted([point.p[i] / TAMED, point.p[i] * TAMED])
        if point.p[i] and not low <= point.p[i] + move.step[i] <= high:
            tamed[:, i] = max(low, bounds[0, i]), min(high, bounds[1, i])
    return tamed
