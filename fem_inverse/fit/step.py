"""The step from one iterate of the fit to the next."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import ConvergenceError, InputError
from .move import Move
from .point import Point
from .state import FitState, Stop

LONGEST_REACH = 2.0  # of a move, in log a: over a factor of e^2, nothing is linear
RIPPLE = 0.05  # in log a: a smooth model is linear over so short a move, so if one fails, a front has crossed a node
# The usual trust region: a move counts if it gains this share of its promise, and is good from this share on.
ACCEPTED, GOOD = 0.05, 0.5
RETREAT = 3.0  # by which a move that fails is shortened
TRIALS, BENDS = 6, 2  # of one move: ever shorter, and each of those bent
TAMED = 4.0  # the factor within which an unknown is held, in a second trial beside one that changes it more
NEGLIGIBLE = 0.1  # a fall of the objective, of which one standard deviation makes 1


def step(state: FitState) -> FitState:
    """Move as far as lowers the objective. Where the derivatives prove too rough for that, go on with exact ones."""
    point, state = state.point, replace(state, iterations_left=state.iterations_left - 1)
    exact = [fidelity.exact() for fidelity in point.fidelities]
    could_be_exact = any(new.is_exact != old.is_exact for new, old in zip(exact, point.fidelities, strict=True))
    # In 1-d exact derivatives cost little more than a failed trial, so the first doubt is enough.
    is_eager = could_be_exact and all(fidelity.experiment.model.domain.dimension == 1 for fidelity in exact)
    trial = _search(state, 1 if is_eager else TRIALS)
    if trial is None:
        if point.nearby is not None:
            return state.moved_to(replace(point, nearby=None))
        return state.moved_to(Point.at(point.layout, exact, point.p)) if could_be_exact else _stalled(state)

    length, is_good = trial.move.length, trial.fall > GOOD * trial.move.promised
    worth_going_on = state.goal.ripple if length < RIPPLE else NEGLIGIBLE
    is_stuck = (trial.retreated or not is_good) and trial.fall < worth_going_on
    if could_be_exact and (is_stuck or (is_eager and not is_good)):
        return state.moved_to(Point.at(point.layout, exact, trial.point.p))

    may_borrow = is_good and length < RIPPLE and point.nearby is None and not any(f.is_exact for f in point.fidelities)
    following = state.moved_to(replace(trial.point, nearby=point) if may_borrow else trial.point)
    reach = max(2 * length, 0 if trial.retreated else state.reach) if is_good else length / np.sqrt(2)
    following = replace(following, reach=float(np.clip(reach, RIPPLE, LONGEST_REACH)))
    return _stalled(following) if is_stuck and following.stop is None else following


class Trial(NamedTuple):
    """A move, where it leads, and the fall of the objective, which is minus twice the log posterior."""

    move: Move
    point: Point
    fall: float
    retreated: bool


def _search(state: FitState, trials: int) -> Trial | None:
    """The first of ever shorter moves that lowers the objective."""
    reach, bounds = state.reach, state.point.layout.bounds
    for number in range(trials):
        moves = [(state.moves.within(reach, bounds), bounds)]
        if not np.array_equal(tamed := _tamed(state.point, moves[0][0], bounds), bounds):
            moves.append((state.moves.within(reach, tamed), tamed))
        if found := [trial for pair in moves for trial in _tried(state, *pair, retreated=number > 0)]:
            return max(found, key=lambda trial: trial.fall)
        if (last := moves[-1][0]).promised < NEGLIGIBLE:
            break
        reach, bounds = last.length / RETREAT, tamed
    return None


def _tried(state: FitState, move: Move, bounds: Array, retreated: bool) -> Iterator[Trial]:
    """The move, if it gains; and if it gains little, the move bent to what it met, where that promises to be good."""
    point, local = state.point, state.linear.local
    before = local.misfit(point.residual, point.setting)
    for _ in range(BENDS + 1):
        try:
            there = point.moved(move.step, hopeful=not retreated)
        except (ConvergenceError, InputError):  # as when a trial makes the capacity negative
            return
        if (fall := before - local.misfit(there.residual, there.setting) - move.penalty) > ACCEPTED * move.promised:
            yield Trial(move, there, fall, retreated)
        if fall > GOOD * move.promised or not point.setting.others:
            return
        bent = state.moves.bent(move, there.residual - point.residual - local.jacobian @ move.step, bounds)
        hoped = before - local.misfit(there.residual + local.jacobian @ (bent.step - move.step), there.setting)
        if hoped - bent.penalty < GOOD * move.promised or bent.length > RETREAT * move.length:
            return
        move = bent


def _stalled(state: FitState) -> FitState:
    return replace(state, stop=Stop.STALLED)


def _tamed(point: Point, move: Move, bounds: Array) -> Array:
    """A film coefficient or a time constant acts through its logarithm, so a move by more than itself may mislead.

    An offset does not, and nothing but a trial tells which kind an unknown is.
    """
    tamed = bounds.copy()
    for i in point.layout.scalars:
        low, high = sorted([point.p[i] / TAMED, point.p[i] * TAMED])
        if point.p[i] and not low <= point.p[i] + move.step[i] <= high:
            tamed[:, i] = max(low, bounds[0, i]), min(high, bounds[1, i])
    return tamed
