"""Time stepping by BDF2, which starts afresh at every jump of what is given."""

from collections.abc import Generator, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .. import limits
from ..arrays import TINY, Array
from ..errors import ConvergenceError
from .bdf import derivative_weights, lagrange
from .control import Control, Timeline
from .newton import Newton
from .system import Level

LEVELS = 3  # that BDF2 uses, and that an estimate of its error needs before the step
NEWTON_SHARE = 0.05  # of the error allowed to a step, which Newton's method may leave
ROUNDING = 1e-11  # of the size of u: an error that no step can be asked to stay below
# The usual controller (Hairer, Norsett and Wanner, section II.4). BDF2 is stable for a growth up to 1 + sqrt(2).
SAFETY, SHRINK, GROWTH = 0.9, 0.2, 2.0
REJECTED = 1.5  # times the allowance: a step just above it is not worth repeating
UNREFUSED = 10  # times the shortest step: such a one is taken whatever its error, as at a singular start
INTERPOLATION = 0.3  # the error of a parabola between levels, over the truncation error: (1 / 15.6) / (2 / 9)
HALVINGS = 20  # the steps that halving may make of each given one


@dataclass(frozen=True, eq=False)
class Step:
    """The newest levels since the jump at `origin`, the newest first.

    `errors` estimates for each level what all the steps so far have added to u; it is zero unless asked for.
    """

    index: int
    origin: float
    levels: tuple[Level, ...]
    errors: tuple[Array, ...]
    residual: Array  # what flows in at the Dirichlet nodes; elsewhere, what Newton's method left over
    newton: Newton

    @property
    def t(self) -> float:
        return self.levels[0].t

    @property
    def u(self) -> Array:
        return self.levels[0].u

    @cached_property
    def times(self) -> list[float]:
        return [level.t for level in self.levels]

    @cached_property
    def weights(self) -> tuple[float, ...]:
        """Those that make a time derivative of the levels."""
        return derivative_weights(self.times)

    def storage_rates(self) -> Array:
        """capacity * u_t, with a row for each material."""
        stored = [i for i, term in enumerate(self.newton.system.terms) if term.stored]
        return np.tensordot(self.weights, [[level.terms[i].value for i in stored] for level in self.levels], axes=1)

    def restarted(self) -> "Step":
        return replace(self, origin=self.t, levels=self.levels[:1], errors=self.errors[:1])


def march_on(newton: Newton, timeline: Timeline, tolerance: float) -> Iterator[Step]:
    """Step through given times, halving a step only if Newton fails. `tolerance` is Newton's, in units of u."""
    step, ahead, jumps = _start(newton), timeline.times[:0:-1].tolist(), set(timeline.jumps.tolist())
    yield step
    while ahead:
        trial = _advance(step, ahead[-1], tolerance)
        if trial is None:
            ahead.append(0.5 * (step.t + ahead[-1]))
            _check_progress(step, ahead[-1], HALVINGS * (len(timeline.times) + HALVINGS))
        else:
            yield trial
            step = trial.restarted() if ahead.pop() in jumps else trial


def march(newton: Newton, control: Control, watched: Array) -> Iterator[Step]:
    """Step to the final time under error control. `watched` are the unknowns that are read between steps."""
    step = _start(newton)
    yield step
    reached = step.u.min(), step.u.max()
    for end in [*newton.system.jumps.tolist(), newton.system.model.final_time]:
        step, reached = yield from _march_to(end, step.restarted(), reached, control, watched)


def _march_to(
    end: float, start: Step, reached: tuple[float, float], control: Control, watched: Array
) -> Generator[Step, None, tuple[Step, tuple[float, float]]]:
    """From one jump to the next. Returns the last step, and the range of u so far."""
    step, length = start, control.first_step(start.t, end)
    unchecked: list[Step] = []
    while step.t < end:
        t = control.next_time(step.times[:2], length, start.t, end)
        _check_progress(step, t, limits.TIME_STEPS)
        length, allowance = t - step.t, control.allowance(t, start.t)
        trial = _advance(step, t, NEWTON_SHARE * allowance * max(step.newton.scale, reached[1] - reached[0]))
        if trial is None:
            length *= SHRINK
            continue
        if len(step.levels) < LEVELS:  # too few levels for an estimate: the third step vouches for these
            unchecked.append(step := _with_error(trial, 0.0) if control.sums_errors and start.index else trial)
            continue
        low, high = min(reached[0], trial.u.min()), max(reached[1], trial.u.max())
        allowed = allowance * max(step.newton.scale, high - low) + ROUNDING * max(abs(low), abs(high)) + TINY
        source, error = _truncation(trial, step, watched)
        if error <= REJECTED * allowed or length < UNREFUSED * control.system.shortest:
            yield from unchecked
            step, unchecked, reached = _with_error(trial, source) if control.sums_errors else trial, [], (low, high)
            yield step
        elif unchecked:
            step, unchecked, length = start, [], length / LEVELS
        length *= min(max(SAFETY * (float(allowed) / error) ** (1 / LEVELS), SHRINK), GROWTH) if error else GROWTH
    yield from unchecked
    return step, reached


def _start(newton: Newton) -> Step:
    system = newton.system
    system.cover(system.initial.u, newton.scale)
    zero, t = np.zeros(system.space.size), system.model.start_time
    return Step(0, t, (system.at(t)(system.initial.u),), (zero,), zero, newton)


def _advance(step: Step, t: float, tolerance: float) -> Step | None:
    """The next step, from an extrapolation of the last ones."""
    newton, past = step.newton, step.levels[:2]
    change = sum(w * (level.u - step.u) for w, level in zip(lagrange(step.times, t), step.levels, strict=True))
    guess = newton.system.impose(step.u + change, t)
    weights = derivative_weights([t, *step.times[:2]])
    level = newton.solve(guess, t, past, weights, tolerance)
    if level is None:
        return None
    levels, errors = (level, *past), (step.errors[0], *step.errors[:2])
    return Step(step.index + 1, step.origin, levels, errors, newton.system.residual(levels, weights), newton)


def _truncation(step: Step, before: Step, watched: Array) -> tuple[Array, float]:
    """The residual that the exact solution would leave in this step, and the size of the error in u that it causes.

    It passes through the Newton matrix, which damps its stiff part as the step itself does.
    """
    system, level, span = step.newton.system, step.levels[0], step.t - before.times[-1]
    earlier = list(zip(lagrange(before.times, step.t), before.levels, strict=True))
    source = np.zeros(system.space.size)
    for i, term in enumerate(system.terms):
        if term.stored:
            rate = np.asarray(sum(w * (level.terms[i].value - old.terms[i].value) for w, old in earlier)) / span
            rate[system.fixed] = 0
            source += term.times(rate)
    local = step.newton.precondition(source, level, step.weights[0])
    # The norm is L4: between the mean, which misses a thin layer, and the maximum, which chases a single node.
    peak = np.abs(local).max() or 1.0
    size = peak * float(np.sqrt(np.sqrt(np.mean(np.square(np.square(local / peak))))))
    if len(watched):
        missed = sum(w * (level.u[watched] - old.u[watched]) for w, old in earlier)
        size = max(size, INTERPOLATION * np.abs(missed).max() / (step.weights[0] * span))
    return source, float(size)


def _with_error(step: Step, source: Array | float) -> Step:
    """Carry the error of all steps forward by the linearised equation. What Newton's method left over counts too."""
    step.newton.refresh(step.levels[0], step.weights[0])
    defect = source + step.residual - step.newton.system.linearised(step.levels, step.weights, step.errors)
    error = step.errors[0] + step.newton.precondition(defect, step.levels[0], step.weights[0])
    return replace(step, errors=(error, *step.errors[1:]))


def _check_progress(step: Step, t: float, most: int) -> None:
    if t - step.t < step.newton.system.model.period.hair or step.index > most:
        raise ConvergenceError(
            f"the forward solution could not be continued beyond t = {step.t:.6g}, where u runs from "
            f"{step.u.min():.6g} to {step.u.max():.6g}; check that the source, the fluxes and the coefficient are "
            "finite there and do not make u blow up"
        )
