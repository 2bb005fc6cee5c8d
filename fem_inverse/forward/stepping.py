"""Time stepping by BDF2, which starts afresh at every jump of what is given."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .. import limits
from ..arrays import TINY, Array
from ..compiled import compiled
from .bdf import LEVELS, VALUE, parabola, parabolas
from .control import Control, Timeline
from .history import PAST, SolutionHistory, begin_step
from .newton import Newton
from .stack import StackedOperators, multiply
from .stall import StallDetector
from .system import System

NEWTON_SHARE = 0.05  # of the error allowed to a step, which Newton's method may leave
ROUNDING = 1e-11  # of the size of u: an error that no step can be asked to stay below
# The usual controller (Hairer, Norsett and Wanner, section II.4). BDF2 is stable for a growth up to 1 + sqrt(2).
SAFETY, SHRINK, GROWTH = 0.9, 0.2, 2.0
REJECTED = 1.5  # times the allowance: a step just above it is not worth repeating
UNREFUSED = 10  # times the shortest step: such a one is taken whatever its error, as at a singular start
INTERPOLATION = 0.3  # the error of a parabola between levels, over the truncation error: (1 / 15.6) / (2 / 9)
HALVINGS = 20  # the steps that halving may make of each given one
MOST_VALUES = 2**19  # of u or of its derivatives in a stretch: 4 MB, which stay in the cache
MOST_HINTS = 2**23  # values that a run keeps to guide the next: 64 MB
MOST_ROWS = 64  # in a stretch: by then reading it costs little for each step


@dataclass(frozen=True, eq=False)
class StepChunk:
    """Successive steps, of which the first has the number `index`; that of the initial level is 0.

    Their `levels` begin with the two rows before them. They hold only until the next stretch is asked for.
    """

    system: System
    scale: float
    index: int
    levels: SolutionHistory

    @property
    def t(self) -> Array:
        return self.levels.t[PAST:]

    @property
    def u(self) -> Array:
        return self.levels.u[PAST:]

    @cached_property
    def rows(self) -> Array:
        """Of its own steps, among the levels."""
        return np.arange(PAST, len(self.levels.t))

    def holding(self, times: Array) -> slice:
        """Those of some rising times that lie in its steps."""
        first = int(times.searchsorted(self.levels.t[PAST - 1], "right")) if self.index else 0
        return slice(first, int(times.searchsorted(self.levels.t[-1], "right")))

    def moments(self, times: Array) -> "DenseOutput":
        rows = PAST + self.t.searchsorted(times)
        weights = parabolas(self.levels.t, self.levels.depth, rows, times)[VALUE]
        return DenseOutput(rows, weights if weights[:, 1:].any() else weights[:, :1])


@dataclass(frozen=True, eq=False)
class DenseOutput:
    """Times in a stretch: for each, the row of the step that holds it, and the `weights` of that and those before."""

    rows: Array
    weights: Array

    @cached_property
    def levels(self) -> Array:
        """The rows that go with the weights."""
        return self.rows[:, None] - np.arange(self.weights.shape[1])

    def of(self, values: Array) -> Array:
        """Interpolate in an array with a row for each level."""
        return np.einsum("ij,ij...->i...", self.weights, values[self.levels])


class Stepper:
    """Takes steps into the rows of its levels, and hands them out a stretch at a time.

    Whoever reads those keeps so many `columns` for each value of u. What Newton's method adds to each guess is noted
    among the `hints`, by the time of the step. Those of a run with similar parameters, the `guide`, save iterations.
    """

    def __init__(self, newton: Newton, columns: int, guide: Mapping[float, Array]) -> None:
        self.newton, self.system, self._guide, self.hints = newton, newton.system, guide, dict[float, Array]()
        system, n = self.system, self.system.space.size
        self._room = int(np.clip(MOST_VALUES // (n * max(columns, LEVELS * len(system.terms))), 1, MOST_ROWS))
        self.levels = levels = SolutionHistory.zeros(LEVELS + self._room + PAST, len(system.terms), n)
        levels.t[:LEVELS] = levels.origin[:LEVELS] = system.model.start_time
        levels.u[:LEVELS] = system.initial.u
        self.row = self._unread = PAST  # the newest, and the first that has not been handed out
        self.index, self.t = 0, system.model.start_time
        self._stall = StallDetector(system, newton.scale)
        newton.evaluate(levels, PAST)
        levels.values[:PAST], levels.slopes[:PAST] = levels.values[PAST], levels.slopes[PAST]

    def attempt(self, t: float, is_first: bool, tolerance: float) -> bool:
        """Solve the step to t in the next row, which does not count until it is accepted."""
        k = self.row + 1
        begin_step(self.levels, k, t, is_first)
        u = self.levels.u[k]
        guess = u.copy() if self.newton.takes_hints and len(self.hints) * len(u) < MOST_HINTS else None
        if t in self._guide:
            u += self._guide[t]
        self.system.impose(u, t)
        is_solved = self.newton.solve(self.levels, k, tolerance)
        self._stall.record(self.levels, self.row, is_solved)
        if is_solved and guess is not None:
            self.hints[t] = u - guess
        return is_solved

    def accept(self, steps: int = 1) -> None:
        """A negative number takes steps back."""
        self.row, self.index = self.row + steps, self.index + steps
        self.t = float(self.levels.t[self.row])

    @property
    def is_full(self) -> bool:
        return self.row + 1 - LEVELS >= self._room

    def unread(self) -> StepChunk:
        levels = self.levels.rows(self._unread - PAST, self.row + 1)
        return StepChunk(self.system, self.newton.scale, self.index - self.row + self._unread, levels)

    def hand_out(self) -> Iterator[StepChunk]:
        """What is unread. The newest rows then move to the top."""
        if self.row >= self._unread:
            yield self.unread()
        for array in self.levels:
            array[:LEVELS] = array[self.row + 1 - LEVELS : self.row + 1]
        self.row, self._unread = PAST, LEVELS

    def check_progress(self, t: float, most: int) -> Iterator[StepChunk]:
        """Before giving up, it lets the steps so far be read, since they may show a cause."""
        if t - self.t < self.system.hair or self.index > most or self._stall.has_stalled:
            yield from self.hand_out()
            raise self._stall.error(self.t, self.levels.u[self.row])


def march_on(stepper: Stepper, timeline: Timeline, tolerance: float) -> Iterator[StepChunk]:
    """Step through given times, halving a step only if Newton fails. `tolerance` is Newton's, in units of u."""
    ahead, origins = timeline.times[:0:-1].tolist(), {stepper.t, *timeline.jumps.tolist()}
    while ahead:
        if stepper.attempt(ahead[-1], stepper.t in origins, tolerance):
            stepper.accept()
            ahead.pop()
        else:
            ahead.append(0.5 * (stepper.t + ahead[-1]))
            yield from stepper.check_progress(ahead[-1], HALVINGS * (len(timeline.times) + HALVINGS))
        if ahead and stepper.is_full:
            yield from stepper.hand_out()
    yield stepper.unread()


def march(stepper: Stepper, control: Control, watched: Array) -> Iterator[StepChunk]:
    """Step to the final time under error control. `watched` are the unknowns that are read between steps."""
    system, levels, scale = stepper.system, stepper.levels, stepper.newton.scale
    reached = float(system.initial.u.min()), float(system.initial.u.max())
    for end in [*system.jumps.tolist(), system.model.final_time]:
        origin, taken, length = stepper.t, 0, control.first_step(stepper.t, end)
        while stepper.t < end:
            t = control.next_time(levels.t[stepper.row - min(taken, 1) : stepper.row + 1].tolist(), length, origin, end)
            yield from stepper.check_progress(t, limits.TIME_STEPS)
            length, allowance, k = t - stepper.t, control.allowance(t, origin), stepper.row + 1
            if not stepper.attempt(t, not taken, NEWTON_SHARE * allowance * max(scale, reached[1] - reached[0])):
                length *= SHRINK
                continue
            if taken < PAST:  # too few levels for an estimate: the third step vouches for these
                if control.sums_errors and stepper.index > taken:
                    _carry_errors(stepper.newton, levels, k, 0.0)
                stepper.accept()
                taken += 1
                continue
            source, error, least, most = _truncation(stepper.newton, levels, k, watched)
            low, high = min(reached[0], least), max(reached[1], most)
            allowed = float(allowance * max(scale, high - low) + ROUNDING * max(abs(low), abs(high)) + TINY)
            if error <= REJECTED * allowed or length < UNREFUSED * system.shortest:
                if control.sums_errors:
                    _carry_errors(stepper.newton, levels, k, source)
                stepper.accept()
                taken, reached = taken + 1, (low, high)
                if stepper.is_full and stepper.t < end:
                    yield from stepper.hand_out()
            elif taken == PAST:
                stepper.accept(-taken)
                taken, length = 0, length / LEVELS
            length *= min(max(SAFETY * (allowed / error) ** (1 / LEVELS), SHRINK), GROWTH) if error else GROWTH
        if stepper.is_full and end < system.model.final_time:
            yield from stepper.hand_out()
    yield stepper.unread()


def _truncation(newton: Newton, levels: SolutionHistory, k: int, watched: Array) -> tuple[Array, float, float, float]:
    """The residual that the exact solution would leave in a step, the error in u that it causes, and the range of u.

    It passes through the Newton matrix, which damps its stiff part as the step itself does.
    """
    source = np.empty(levels.u.shape[1])
    _truncation_source(newton.stack, levels, k, newton.nodal, source)
    return source, *_error_and_range(levels, k, newton.precondition(source.copy(), levels, k), watched)


@compiled
def _missed(x: Array, k: int, weights: tuple[float, float, float]) -> float:
    """By the extrapolation from the three entries before."""
    return weights[0] * (x[k] - x[k - 1]) + weights[1] * (x[k] - x[k - 2]) + weights[2] * (x[k] - x[k - 3])


@compiled
def _truncation_source(stack: StackedOperators, levels: SolutionHistory, k: int, nodal: Array, source: Array) -> None:
    weights, span = parabola(levels.t, k - 1, LEVELS, levels.t[k])[VALUE], levels.t[k] - levels.t[k - LEVELS]
    for i in range(len(nodal)):
        for node in range(len(source)):
            counts = stack.stored[i] and not stack.is_fixed[node]
            nodal[i, node] = _missed(levels.values[:, i, node], k, weights) / span if counts else 0.0
    multiply(stack, nodal, source)


@compiled
def _error_and_range(levels: SolutionHistory, k: int, local: Array, watched: Array) -> tuple[float, float, float]:
    """The norm is L4: between the mean, which misses a thin layer, and the maximum, which chases a single node."""
    u, peak, powers, missed = levels.u[k], TINY, 0.0, 0.0
    low = high = u[0]
    for node in range(len(u)):
        low, high, peak = min(low, u[node]), max(high, u[node]), max(peak, abs(local[node]))
    for error in local:
        powers += (error * (1 / peak)) ** 4
    weights, span = parabola(levels.t, k - 1, LEVELS, levels.t[k])[VALUE], levels.t[k] - levels.t[k - LEVELS]
    for node in watched:
        missed = max(missed, abs(_missed(levels.u[:, node], k, weights)))
    return max(peak * (powers / len(u)) ** 0.25, INTERPOLATION * missed / (levels.weights[k, 0] * span)), low, high


def _carry_errors(newton: Newton, levels: SolutionHistory, k: int, source: Array | float) -> None:
    """Carry the error of all steps forward by the linearised equation. What Newton's method left over counts too."""
    own = slice(k - PAST, k + 1)
    (change,) = newton.system.residuals(levels.slopes[own] * levels.errors[own, None], levels.weights[own])
    levels.errors[k] += newton.precondition(source + levels.residual[k] - change, levels, k)
