"""One iterate of the Gauss-Newton fit, and the step from it to the next."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Enum
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import ConvergenceError, InputError
from ..observe.predictor import Prediction
from . import comparison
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
NEGLIGIBLE = 0.1  # a fall of the objective, of which one standard deviation makes 1
RIPPLE = 0.05  # in log a: a smooth model is linear over so short a move, so if one fails, a front has crossed a node


class Stop(Enum):
    CONVERGED = "the step is small beside the band"
    STALLED = "no move lowers the objective"
    EXHAUSTED = "it has used up max_iterations"


@dataclass(frozen=True)
class Goal:
    """A fit has converged when its step is within so many `deviations`, or within the `precision`, in log a.

    `model_error` is the share of the range of u by which its predictions may be off, and `ripple` a fall of the
    objective that is not worth chasing where the mesh has made that rough.
    """

    deviations: float
    precision: float
    model_error: float
    ripple: float


NEARBY = Goal(1.0, 0.03, ROUGH, np.inf)  # for the rough model, whose own error is about as large
FINAL = Goal(0.4, 2e-4, 0.0, 4.0)  # a step that is left undone at this size is at most 8 % of the error


@dataclass(frozen=True, eq=False)
class Point:
    """p with the predictions there, and the runs that gave their derivatives."""

    layout: Layout
    fidelities: Sequence[Fidelity]
    p: Array
    setting: Setting
    runs: Sequence[Prediction]
    nearby: "Point | None" = None  # one so near that its derivatives serve

    @classmethod
    def at(
        cls, layout: Layout, fidelities: Sequence[Fidelity], p: Array, fresh: Sequence[bool] = (), hopeful: bool = True
    ) -> "Point":
        """`fresh` marks the fidelities whose steps have just been chosen at this p, so that their run serves.

        If it is `hopeful` that the derivatives will be wanted, a run that can give them does so at once.
        """
        setting = layout.setting(p)
        parameters, directions = forward_of(setting)
        runs = [
            f.checked
            if f.checked is not None and not f.is_exact and any(fresh[i : i + 1])
            else f.values.run(parameters, f.tolerance, directions if f.is_exact and hopeful else None)
            for i, f in enumerate(fidelities)
        ]
        return cls(layout, fidelities, p, setting, runs)

    @cached_property
    def residual(self) -> Array:
        return self.residual_less(0.0)

    def residual_less(self, error: Array | float) -> Array:
        """What the residual would be without this error in the predictions."""
        predicted = np.concatenate([run.predicted for run in self.runs])
        return comparison.residual(self.runs[0].conduction, predicted - error, self._measured)

    @cached_property
    def slope_runs(self) -> list[Prediction]:
        parameters, directions = forward_of(self.setting)
        pairs = zip(self.fidelities, self.runs, strict=True)
        return [run if run.jacobian.size else f.slopes.run(parameters, f.tolerance, directions) for f, run in pairs]

    @cached_property
    def jacobian(self) -> Array:
        if self.nearby is not None:
            return self.nearby.jacobian
        parts = [run.jacobian for run in self.slope_runs]
        jacobian = parts[0] if len(parts) == 1 else np.vstack(parts)
        if not np.isfinite(jacobian).all():
            raise ConvergenceError("the derivatives of the solution are not finite")
        parameters, directions = forward_of(self.setting)
        predicted = np.concatenate([run.predicted for run in self.slope_runs])
        return comparison.jacobian(parameters.coefficient, directions, predicted, self._measured, jacobian)

    @property
    def offsets(self) -> list[Array]:
        """The predictions, less those of the model for the derivatives."""
        at = self.nearby or self
        return [run.predicted - cheap.predicted for run, cheap in zip(at.runs, at.slope_runs, strict=True)]

    @property
    def _measured(self) -> Array:
        return np.concatenate([fidelity.experiment.data.values for fidelity in self.fidelities])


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
        return FitState.at(point, self.anchors, self.goal, noise or self.noise, self.iterations_left, held)


def step(state: FitState) -> FitState:
    """Move as far as lowers the objective. Where the derivatives prove too rough for that, go on with exact ones."""
    point, state = state.point, replace(state, iterations_left=state.iterations_left - 1)
    exact = [fidelity.exact() for fidelity in point.fidelities]
    could_be_exact = any(new.is_exact != old.is_exact for new, old in zip(exact, point.fidelities, strict=True))
    is_cheap = could_be_exact and all(fidelity.experiment.model.domain.dimension == 1 for fidelity in exact)
    trial = _search(state, 1 if is_cheap else TRIALS)
    if trial is None:
        return state.moved_to(Point.at(point.layout, exact, point.p)) if could_be_exact else _stalled(state)
    length, is_good = trial.move.length, trial.fall > GOOD * trial.move.promised
    is_stuck = (trial.retreated or not is_good) and trial.fall < (state.goal.ripple if length < RIPPLE else NEGLIGIBLE)
    if could_be_exact and (is_stuck or (is_cheap and not is_good)):
        return state.moved_to(Point.at(point.layout, exact, trial.point.p))
    reach = max(2 * length, 0 if trial.retreated else state.reach) if is_good else length / np.sqrt(2)
    may_borrow = is_good and length < RIPPLE and point.nearby is None and not any(f.is_exact for f in point.fidelities)
    there = replace(trial.point, nearby=point) if may_borrow else trial.point
    following = replace(state.moved_to(there), reach=float(np.clip(reach, RIPPLE, LONGEST_REACH)))
    return _stalled(following) if is_stuck and following.stop is None else following


class Trial(NamedTuple):
    """A move, where it leads, and the fall of the objective, which is minus twice the log posterior."""

    move: Move
    point: Point
    fall: float
    retreated: bool


def _search(state: FitState, trials: int) -> Trial | None:
    """The first of ever shorter moves that lowers the objective."""
    point, local, reach, bounds = state.point, state.linear.local, state.reach, state.point.layout.bounds
    for number in range(trials):
        move = state.moves.within(reach, bounds)
        try:
            there = Point.at(point.layout, point.fidelities, point.p + move.step, hopeful=not number)
            fall = local.misfit(point.residual, point.setting) - local.misfit(there.residual, there.setting)
            if fall - move.penalty > ACCEPTED * move.promised:
                return Trial(move, there, fall - move.penalty, number > 0)
        except (ConvergenceError, InputError):  # as when a trial makes the capacity negative
            pass
        if move.promised < NEGLIGIBLE:
            break
        tamed = _tamed(point, move, bounds)
        reach, bounds = (move.length / RETREAT, bounds) if np.array_equal(tamed, bounds) else (reach, tamed)
    return None


def _stalled(state: FitState) -> FitState:
    return replace(state, stop=Stop.STALLED)


def _tamed(point: Point, move: Move, bounds: Array) -> Array:
    """A film coefficient or a time constant acts through its logarithm, so a move by more than itself may fail."""
    tamed = bounds.copy()
    for i in point.layout.scalars:
        low, high = sorted([point.p[i] / TAMED, point.p[i] * TAMED])
        if point.p[i] and not low <= point.p[i] + move.step[i] <= high:
            tamed[:, i] = max(low, bounds[0, i]), min(high, bounds[1, i])
    return tamed
