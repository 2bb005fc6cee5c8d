"""Time stepping by BDF2, with adaptive steps or on given times. It starts afresh at every jump of what is given.

The local truncation error is estimated from the difference between a step's solution and its extrapolation from the
three levels before. The next step then has the length  h * SAFETY * (allowed / error)^(1/3).
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .. import limits
from ..arrays import TINY, Array
from ..compiled import compiled
from .bdf import LEVELS, VALUE, Weights, parabola, parabolas
from .control import StepControl, Timeline
from .history import PAST, SolutionHistory, begin_step
from .newton import Newton
from .stack import StackedOperators, multiply
from .stall import StallDetector
from .system import System

NEWTON_SHARE = 0.05  # Newton's method may leave this share of the error that is allowed to a step.
ROUNDING = 1e-11  # No step can be asked to err by less than this share of the size of u.
# These three belong to the usual controller (Hairer, Norsett and Wanner, section II.4).
SAFETY = 0.9
SHRINK = 0.2
GROWTH = 2.0  # BDF2 is stable for a growth up to 1 + sqrt(2).
REJECTION = 1.5  # A step is rejected at this multiple of its allowance. One just above it is not worth repeating.
ALWAYS_ACCEPTED = 10  # A step below this many shortest steps is taken whatever its error, as at a singular start.
INTERPOLATION = 0.3  # The error of the parabola between levels is this share of the truncation error: (1/15.6) / (2/9).
MOST_SUBSTEPS = 20  # Halving may make about this many steps of each given one.
MOST_VALUES = 2**19  # A chunk holds this many values of u or of its derivatives. That is 4 MB, which stay in the cache.
MOST_HINTS = 2**23  # A run keeps this many values to guide the next. That is 64 MB.
MOST_ROWS = 64  # A chunk has at most this many steps. By then, reading it costs little for each step.


@dataclass(frozen=True, eq=False)
class StepChunk:
    """Successive steps, of which the first has the number `index`; that of the initial level is 0.

    Their time `levels` begin with the two rows before them, and hold only until the next chunk is asked for.
    `scale` is the range that u is expected to take.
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
        """The rows of the levels that belong to the chunk's own steps."""
        return np.arange(PAST, len(self.levels.t))

    @property
    def first_solved_row(self) -> int:
        """The first of the chunk's own rows that is not the initial level."""
        return PAST if self.index else PAST + 1

    def holding(self, times: Array) -> slice:
        """Return the slice of some rising times that lie in these steps. The last step takes any after the run too."""
        first = int(times.searchsorted(self.levels.t[PAST - 1], "right")) if self.index else 0
        is_last = self.levels.t[-1] >= self.system.model.final_time
        return slice(first, len(times) if is_last else int(times.searchsorted(self.levels.t[-1], "right")))

    def dense_output(self, times: Array) -> "DenseOutput":
        """Return the weights that interpolate to these times, which these steps must be `holding`."""
        rows = PAST + self.t[:-1].searchsorted(times)
        weights = parabolas(self.levels.t, self.levels.depth, rows, times)[VALUE]
        return DenseOutput(rows, weights if weights[:, 1:].any() else weights[:, :1])


@dataclass(frozen=True, eq=False)
class DenseOutput:
    """Interpolation to some times in a chunk.

    Each time has one of the `rows`, that of the step that holds it, and the `weights` of that row and of those before.
    """

    rows: Array
    weights: Array

    @cached_property
    def levels(self) -> Array:
        """The row that goes with each weight."""
        return self.rows[:, None] - np.arange(self.weights.shape[1])

    def interpolate(self, values: Array) -> Array:
        """Interpolate in an array with a row for each level."""
        return np.einsum("ij,ij...->i...", self.weights, values[self.levels])


class Stepper:
    """Takes steps into the rows of its history, and hands them out a chunk at a time.

    The reader of the chunks keeps so many `columns` for each value of u, which limits their size. What Newton's method
    adds to each guess is noted among the `hints`, by the time of the step. The hints of a run with similar parameters,
    the `guide`, save iterations.
    """

    def __init__(self, newton: Newton, columns: int, guide: Mapping[float, Array]) -> None:
        """Fill the first rows of the history with the initial level."""
        system = newton.system
        self.newton = newton
        self.system = system
        self.hints: dict[float, Array] = {}
        self._guide = guide
        self._stall = StallDetector(system, newton.scale)
        values_per_step = system.space.size * max(columns, LEVELS * len(system.terms))
        self._chunk_size = int(np.clip(MOST_VALUES // values_per_step, 1, MOST_ROWS))
        history = SolutionHistory.zeros(LEVELS + self._chunk_size + PAST, len(system.terms), system.space.size)
        history.t[:LEVELS] = history.origin[:LEVELS] = system.model.start_time
        history.u[:LEVELS] = system.initial.u
        newton.evaluate(history, PAST)
        history.values[:PAST] = history.values[PAST]
        history.slopes[:PAST] = history.slopes[PAST]
        self.history = history
        # These three describe the newest step that has been accepted.
        self.row = PAST
        self.index = 0
        self.t = system.model.start_time
        self._first_unread_row = PAST

    def attempt(self, t: float, is_first: bool, tolerance: float) -> bool:
        """Solve the step to t in the next row, and return whether Newton's method converged.

        The step does not count until it is accepted. `is_first` tells whether it is the first after a jump.
        """
        k = self.row + 1
        begin_step(self.history, k, t, is_first)
        u = self.history.u[k]
        keeps_hint = self.newton.takes_hints and len(self.hints) * len(u) < MOST_HINTS
        guess = u.copy() if keeps_hint else None
        if t in self._guide:
            u += self._guide[t]
        self.system.impose_dirichlet(u, t)
        is_solved = self.newton.solve(self.history, k, tolerance)
        self._stall.record(self.history, self.row, is_solved)
        if is_solved and guess is not None:
            self.hints[t] = u - guess
        return is_solved

    def accept(self, steps: int = 1) -> None:
        """Accept the step that was attempted last. A negative number takes so many steps back."""
        self.row += steps
        self.index += steps
        self.t = float(self.history.t[self.row])

    @property
    def is_full(self) -> bool:
        return self.row + 1 - LEVELS >= self._chunk_size

    def unread(self) -> StepChunk:
        """Return the steps that have not been handed out."""
        history = self.history.rows(self._first_unread_row - PAST, self.row + 1)
        return StepChunk(self.system, self.newton.scale, self.index - self.row + self._first_unread_row, history)

    def hand_out(self) -> Iterator[StepChunk]:
        """Yield the unread steps, if there are any, and then move the newest rows to the top of the history."""
        if self.row >= self._first_unread_row:
            yield self.unread()
        for array in self.history:
            array[:LEVELS] = array[self.row + 1 - LEVELS : self.row + 1]
        self.row = PAST
        self._first_unread_row = LEVELS

    def check_progress(self, t: float, most_steps: int) -> Iterator[StepChunk]:
        """Raise ConvergenceError if the step to t is too short, if the steps are too many, or if they have stalled.

        Before that it yields the steps so far, since their reader may find a better cause.
        """
        if t - self.t < self.system.time_resolution or self.index > most_steps or self._stall.has_stalled:
            yield from self.hand_out()
            raise self._stall.error(self.t, self.history.u[self.row])


def march_on_timeline(stepper: Stepper, timeline: Timeline, tolerance: float) -> Iterator[StepChunk]:
    """Step through given times, halving a step only if Newton fails. `tolerance` is Newton's, in units of u."""
    pending = timeline.times[:0:-1].tolist()  # The next time is the last of these.
    origins = {stepper.t, *timeline.jumps.tolist()}
    while pending:
        if stepper.attempt(pending[-1], stepper.t in origins, tolerance):
            stepper.accept()
            pending.pop()
        else:
            pending.append(0.5 * (stepper.t + pending[-1]))
            yield from stepper.check_progress(pending[-1], MOST_SUBSTEPS * (len(timeline.times) + MOST_SUBSTEPS))
        if pending and stepper.is_full:
            yield from stepper.hand_out()
    yield stepper.unread()


def march_adaptively(stepper: Stepper, control: StepControl) -> Iterator[StepChunk]:
    """Step to the final time under error control, from each jump to the next."""
    system = stepper.system
    history = stepper.history
    newton = stepper.newton
    # These are the extremes of u in the steps that have passed the test of their error.
    u_min = float(system.initial.u.min())
    u_max = float(system.initial.u.max())
    for end in [*system.jumps.tolist(), system.model.final_time]:
        origin = stepper.t
        taken = 0  # So many steps have been accepted since the origin.
        length = control.first_step(origin, end)
        while stepper.t < end:
            k = stepper.row + 1
            past_times = history.t[stepper.row - min(taken, 1) : k].tolist()
            t = control.next_time(past_times, length, origin, end)
            yield from stepper.check_progress(t, limits.TIME_STEPS)
            length = t - stepper.t
            allowance = control.allowance(t, origin)
            if not stepper.attempt(t, not taken, NEWTON_SHARE * allowance * max(newton.scale, u_max - u_min)):
                length *= SHRINK
                continue
            if taken < PAST:  # There are too few levels for an estimate, so the third step vouches for the first two.
                if control.estimates_global_error and stepper.index > taken:
                    _propagate_error(newton, history, k, 0.0)
                stepper.accept()
                taken += 1
                continue
            truncation, error, least, most = _local_error(newton, history, k, control.targets.nodes)
            low = min(u_min, least)
            high = max(u_max, most)
            allowed = float(allowance * max(newton.scale, high - low) + ROUNDING * max(abs(low), abs(high)) + TINY)
            if error <= REJECTION * allowed or length < ALWAYS_ACCEPTED * system.shortest_step:
                if control.estimates_global_error:
                    _propagate_error(newton, history, k, truncation)
                stepper.accept()
                taken += 1
                u_min = low
                u_max = high
                if stepper.is_full and stepper.t < end:
                    yield from stepper.hand_out()
            elif taken == PAST:  # The first two steps are rejected with the third.
                stepper.accept(-taken)
                taken = 0
                length /= LEVELS
            length *= _step_factor(error, allowed)
        if stepper.is_full and end < system.model.final_time:
            yield from stepper.hand_out()
    yield stepper.unread()


def _step_factor(error: float, allowed: float) -> float:
    """Return the ratio of the next step to one that made this error."""
    if not error:
        return GROWTH
    return min(max(SAFETY * (allowed / error) ** (1 / LEVELS), SHRINK), GROWTH)


def _local_error(newton: Newton, history: SolutionHistory, k: int, watched: Array) -> tuple[Array, float, float, float]:
    """Return the truncation error of the step in row k, the size of the error in u, and the least and greatest u.

    The truncation error is the residual that the exact solution would leave. It becomes an error in u by a solve with
    the Newton matrix, which damps its stiff part as the step itself does.
    """
    truncation = np.empty(history.u.shape[1])
    _truncation_error(newton.stack, history, k, newton.workspace, truncation)
    error = newton.precondition(truncation.copy(), history, k)
    return truncation, *_error_norm_and_range(history, k, error, watched)


@compiled
def _extrapolation_error(x: Array, k: int, weights: Weights) -> float:
    """Return x[k] less its extrapolation, with these weights, from the three entries before."""
    return weights[0] * (x[k] - x[k - 1]) + weights[1] * (x[k] - x[k - 2]) + weights[2] * (x[k] - x[k - 3])


@compiled
def _truncation_error(
    stack: StackedOperators, history: SolutionHistory, k: int, workspace: Array, truncation: Array
) -> None:
    """Fill in the truncation error of the step in row k, which only the time derivatives make."""
    weights = parabola(history.t, k - 1, LEVELS, history.t[k])[VALUE]
    span = history.t[k] - history.t[k - LEVELS]
    for i in range(len(workspace)):
        for node in range(len(truncation)):
            counts = stack.stored[i] and not stack.is_fixed[node]
            workspace[i, node] = _extrapolation_error(history.values[:, i, node], k, weights) / span if counts else 0.0
    multiply(stack, workspace, truncation)


@compiled
def _error_norm_and_range(history: SolutionHistory, k: int, error: Array, watched: Array) -> tuple[float, float, float]:
    """Return the norm of the error, or that of interpolation at a `watched` node if it is more; and u's extremes.

    The norm is L4: between the mean, which misses a thin layer, and the maximum, which chases a single node.
    """
    u = history.u[k]
    low = high = u[0]
    peak = TINY
    for node in range(len(u)):
        low = min(low, u[node])
        high = max(high, u[node])
        peak = max(peak, abs(error[node]))
    powers = 0.0
    for value in error:
        powers += (value * (1 / peak)) ** 4
    weights = parabola(history.t, k - 1, LEVELS, history.t[k])[VALUE]
    span = history.t[k] - history.t[k - LEVELS]
    missed = 0.0
    for node in watched:
        missed = max(missed, abs(_extrapolation_error(history.u[:, node], k, weights)))
    norm = peak * (powers / len(u)) ** 0.25
    return max(norm, INTERPOLATION * missed / (history.weights[k, 0] * span)), low, high


def _propagate_error(newton: Newton, history: SolutionHistory, k: int, truncation: Array | float) -> None:
    """Carry the global error forward by the linearised equation. What Newton's method left over counts too."""
    rows = slice(k - PAST, k + 1)
    (change,) = newton.system.residuals(history.slopes[rows] * history.errors[rows, None], history.weights[rows])
    history.errors[k] += newton.precondition(truncation + history.residual[k] - change, history, k)
