"""Time stepping by BDF2 with variable steps: of second order and L-stable, so step data do not ring."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .. import limits
from ..arrays import Array
from ..errors import ConvergenceError
from .control import Control
from .newton import Newton

SHORTEST = 1e-9  # of the final time


@dataclass(frozen=True, eq=False)
class Level:
    """The solution at one time. `error` estimates what all the steps so far have added to u."""

    t: float
    u: Array
    error: Array


@dataclass(frozen=True, eq=False)
class Step:
    """The newest levels, the newest first, and the weights that make a time derivative of them."""

    index: int
    levels: tuple[Level, ...]
    weights: tuple[float, ...]
    newton: Newton

    @property
    def t(self) -> float:
        return self.levels[0].t

    @property
    def u(self) -> Array:
        return self.levels[0].u

    def storage_rate(self) -> Array:
        """capacity * u_t."""
        terms = zip(self.weights, self.levels, strict=True)
        return np.sum([weight * self.newton.storage(level.u)[0] for weight, level in terms], axis=0)

    def interpolation(self, t: Array | float) -> list:
        return lagrange([level.t for level in self.levels], t)


def lagrange(nodes: list[float], t: Array | float) -> list:
    """The weights of polynomial interpolation between distinct nodes."""
    return [
        math.prod([(t - other) / (node - other) for other in nodes if other != node], start=1 + 0 * t) for node in nodes
    ]


def march_on(newton: Newton, times: Array, tolerance: float) -> Iterator[Step]:
    """Step through given times, halving a step only if Newton fails. `tolerance` is Newton's, in units of u."""
    step, ahead = _start(newton), list(times[:0:-1])
    yield step
    while ahead:
        attempt = _advance(step, ahead[-1], tolerance)
        if attempt is None:
            ahead.append(0.5 * (step.t + ahead[-1]))
            _check_progress(step, ahead[-1], times[-1], 20 * len(times) + 200)
        else:
            step = attempt[0]
            ahead.pop()
            yield step


def march(newton: Newton, control: Control, watched: Array, scale: float) -> Iterator[Step]:
    """Step to the final time under error control.

    `watched` are the unknowns that are read between steps. `scale` is the range of u as far as it is known.
    """
    start = step = _start(newton)
    yield start
    final, length = float(control.observed[-1]), control.first_step()
    low, high = start.u.min(), start.u.max()
    unchecked: list[Step] = []
    while step.t < final:
        t = control.next_time(step.t, length)
        _check_progress(step, t, final, limits.TIME_STEPS)
        length, allowance = t - step.t, control.allowance(t)
        attempt = _advance(step, t, 0.05 * allowance * max(scale, high - low))
        if attempt is None:
            length /= 4
            continue
        trial, guess = attempt
        low, high = min(low, trial.u.min()), max(high, trial.u.max())
        if trial.index < 3:  # too few levels for an estimate: the third step vouches for these
            unchecked.append(step := trial)
            continue
        allowed = allowance * max(scale, high - low) + 1e-11 * max(abs(low), abs(high)) + 1e-300
        error = _estimate(trial, step, guess, watched) / allowed
        if error <= 1.5 or length < 100 * SHORTEST * final:
            yield from unchecked
            step, unchecked = trial, []
            yield step
        elif unchecked:
            step, unchecked, length = start, [], length / 3
        length *= min(max(0.9 * (error + 1e-9) ** (-1 / 3), 0.2), 2)


def _start(newton: Newton) -> Step:
    u = newton.equation.initial
    newton.cover(u)
    return Step(0, (Level(0.0, u, np.zeros(len(u))),), (0.0,), newton)


def _advance(step: Step, t: float, tolerance: float) -> tuple[Step, Array] | None:
    """The next step and the extrapolation that it started from. The first step is backward Euler."""
    newton, past, h = step.newton, step.levels[:2], t - step.t
    weights: tuple[float, ...] = (1 / h, -1 / h)
    if len(past) == 2:
        ratio = h / (past[0].t - past[1].t)
        weights = ((1 + 2 * ratio) / (1 + ratio) / h, -(1 + ratio) / h, ratio**2 / (1 + ratio) / h)
    guess = step.u + sum(w * (level.u - step.u) for w, level in zip(step.interpolation(t), step.levels, strict=True))
    history = [(weight, level.u) for weight, level in zip(weights[1:], past, strict=True)]
    u = newton.step(newton.equation.impose(guess, t), t, weights[0], history, tolerance)
    if u is None:
        return None
    return Step(step.index + 1, (Level(t, u, np.zeros(len(u))), *past), weights, newton), guess


def _estimate(step: Step, before: Step, guess: Array, watched: Array) -> float:
    """The error of this step. Also carries the error of all steps forward, by the linearised equation.

    The truncation error passes through the Newton matrix, which damps its stiff part as the step itself does.
    What Newton's method left over counts towards the sum.
    """
    newton, (new, old, older), alpha = step.newton, step.levels, step.weights[0]
    equation, mass = newton.equation, newton.equation.space.mass
    leftover, _, a, c = newton.residual(new.u)
    truncation = (new.u - guess) / (alpha * (new.t - before.levels[2].t))
    source = mass @ (alpha * c * truncation)
    # The weights sum to zero, so the mass terms of the old error come down to its latest change.
    carried = mass @ (c * step.weights[2] * (old.error - older.error))
    defect = source + leftover + carried - equation.apply(equation.scales(new.t, new.u, a, 0 * c), old.error)
    local = newton.precondition(source, a, c)
    new.error[:] = old.error + newton.precondition(defect, a, c)
    between = 0.3 * np.abs(truncation[watched]).max(initial=0)  # of interpolation in time
    size = np.abs(local).max() or 1.0
    return max(size * float(np.mean(np.square(np.square(local / size)))) ** 0.25, between)


def _check_progress(step: Step, t: float, final: float, most: int) -> None:
    if t - step.t < SHORTEST * min(final, 1e4 * t) or step.index > most or t < 1e-16 * final:
        raise ConvergenceError(
            f"the forward solution could not be continued beyond t = {step.t:.6g}, where u runs from "
            f"{step.u.min():.6g} to {step.u.max():.6g}; check that the source, the fluxes and the coefficient are "
            "finite there and do not make u blow up"
        )
