"""One iterate of the Gauss-Newton fit, with the noise and the prior that it suggests."""

from dataclasses import dataclass, replace
from enum import Enum
from functools import cached_property

import numpy as np

from ..arrays import Array
from .anchors import Anchors
from .fidelity import ROUGH
from .linearisation import Linearisation, Local
from .move import Moves
from .noise import Noise
from .point import Point
from .prior import chosen

FIRST_REACH = 1.0  # of a move, in log a
SETTLED_NOISE = 0.05  # a change of the noise level that would not show in the band
ROUNDS, MOST_ROUNDS = 2, 8  # of estimating the prior and the noise in turn; a wander and a wiggle part only slowly
UNSEEN = 0.02  # of the rows, counted beside the degrees of freedom: a step that moves the residual this little is done
FIRM = 5  # iterates, after which the prior no longer follows small gains, lest two of them alternate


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
class FitState:
    """`age` counts the iterates on the way to this goal. `stop` is None while there is a next one."""

    point: Point
    anchors: Anchors
    goal: Goal
    noise: Noise
    linear: Linearisation
    iterations_left: int
    age: int
    reach: float = FIRST_REACH
    stop: Stop | None = None

    @classmethod
    def at(
        cls, point: Point, anchors: Anchors, goal: Goal, noise: Noise, iterations_left: int, before: "FitState | None"
    ) -> "FitState":
        """Linearise, and estimate the noise from the residual that the step would leave; if it changes, again."""
        held, age, is_firm, rounds = None, 0, False, 0
        if before is not None and before.point.layout is point.layout:
            held = before.linear.posterior.factor
            if before.goal is goal:
                age, is_firm = before.age + 1, before.age >= FIRM or before.distance < 1
        prior, weights = point.layout.prior(point.p), noise.cautious_weights(point.residual, goal.model_error)
        for _ in range(MOST_ROUNDS):
            local = Local(point.p, point.setting, point.residual, point.jacobian, weights, anchors, prior)
            linear = chosen(local, held, is_firm)
            noise = noise.updated(linear)
            weights = noise.cautious_weights(point.residual, goal.model_error)
            is_settled, rounds = weights.is_like(local.weights, SETTLED_NOISE, [s.rows for s in noise.sets]), rounds + 1
            if is_settled or (rounds >= ROUNDS and not weights.correlated):
                break
        state = cls(point, anchors, goal, noise, linear, iterations_left, age)
        if is_settled and state.distance < goal.deviations:
            return replace(state, stop=Stop.CONVERGED)
        return replace(state, stop=Stop.EXHAUSTED) if iterations_left <= 0 else state

    @cached_property
    def moves(self) -> Moves:
        return Moves(self.linear)

    @cached_property
    def whole_step(self) -> Array:
        """To the minimum of the linearised fit, within the bounds."""
        end, bounds = self.point.p + self.linear.step, self.point.layout.bounds
        return (
            self.linear.step if np.array_equal(np.clip(end, *bounds), end) else self.moves.within(np.inf, bounds).step
        )

    @cached_property
    def remaining(self) -> Array:
        """The change of the answer that this would make."""
        return self.linear.local.readout(self.whole_step)

    @cached_property
    def distance(self) -> float:
        """To the answer, in standard deviations: of each value, and of the combinations that the data fix."""
        likelihood = self.linear.local.likelihood
        each = np.max(
            (np.abs(self.remaining) / (self.linear.deviation + self.goal.precision))[self.point.layout.is_wanted]
        )
        combinations = max(self.linear.freedom, 1) + UNSEEN * likelihood.count
        return float(max(each, np.linalg.norm(likelihood.root @ self.whole_step) / np.sqrt(combinations)))

    def moved_to(self, point: Point, noise: Noise | None = None) -> "FitState":
        """At another point of the same layout, or with other rows kept."""
        return FitState.at(point, self.anchors, self.goal, noise or self.noise, self.iterations_left, self)
