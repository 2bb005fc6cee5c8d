"""Damped Gauss-Newton iteration: first on the cheap model alone, then corrected by the accurate one."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Array, rms
from ...errors import ConvergenceError, InputError
from ...forward.primitive import Primitive
from ...forward.solver import Run
from ...model.coefficient import Coefficient
from ..record import Record
from .families import Family
from .linearisation import Anchors, Linearisation
from .noise import Noise
from .predictor import Predictor, Trial

LONGEST_STEP = 2.0  # in log a
CHEAP_ERROR = 2e-3  # of the range of u: fitting the cheap model closer than this would fit its own error
ROUND = 12  # iterations, after which the discretisation is checked even if they have not converged
ANNEALING = 0.3  # the share of the misfit that counts as noise


@dataclass(frozen=True, eq=False)
class Point:
    """Parameters, with the cheap model's solutions and Jacobian there."""

    p: Array
    trial: Trial
    runs: list[Run]
    jacobian: Array


class GaussNewton:
    """Holds the state of a fit. `iterations_left` is shared by all its stages."""

    family: Family
    point: Point
    linear: Linearisation

    def __init__(self, record: Record, iterations: int) -> None:
        self.record, self.iterations_left = record, iterations
        self.predictors = [Predictor(experiment) for experiment in record.experiments]
        self.noise = Noise(record.experiments)
        self._measured = np.concatenate([experiment.data.values for experiment in record.experiments])
        self.anchors: Anchors = {}
        self._reach = 1.0

    def restart(self, family: Family, p: Array, anchors: Anchors) -> None:
        self.family, self.anchors = family, anchors
        self.point = self._evaluate(p)

    def residual(self, point: Point | None = None) -> Array:
        runs = (point or self.point).runs
        return (
            np.concatenate([run.predicted + p.offset for run, p in zip(runs, self.predictors, strict=True)])
            - self._measured
        )

    def approach(self) -> None:
        """Get near the answer on the cheap model."""
        self.noise.first_estimate(self.residual())
        least, stalls = np.inf, 0
        while True:
            self._note(self.point.runs)
            misfit = rms((self.residual() / self.noise.given)[self.noise.kept])
            least, stalls = min(misfit, least), stalls + 1 if misfit > 0.97 * least else 0
            self._linearise(ANNEALING, floor=CHEAP_ERROR)
            moved = np.abs(self.linear.readout(self.linear.step))
            near = rms(moved) < 0.03 or np.all(moved < self.linear.deviation()) or stalls >= 2
            if self.iterations_left <= 0 or not self._descend() or near:
                return

    def converge(self) -> bool:
        """Iterate until the step is small beside the band. Returns whether it got there."""
        factor, slow, previous = None, 0, np.inf
        for count in range(ROUND + 1):
            self._note(
                [p.correct(self.point.trial, run) for p, run in zip(self.predictors, self.point.runs, strict=True)]
            )
            changed = count < 8 and self.noise.find_outliers(self.residual())
            unsettled = self._linearise(ANNEALING if count < 10 else 0, None if changed else factor) > 0.05 or changed
            size = float(np.max(np.abs(self.linear.readout(self.linear.step)) / (self.linear.deviation() + 2e-4)))
            if not unsettled and size < 0.4 and self.linear.gain < max(0.5, 0.003 * len(self._measured)):
                return True
            # The choice of the prior is discrete, so it is held once it no longer matters, lest it alternate.
            factor = self.linear.factor if (not unsettled and size < 1) or count >= 5 else None
            slow, previous = slow + (size > 0.7 * previous), size
            if self.iterations_left <= 0 or count == ROUND:
                break
            if slow >= 4 or not self._descend():
                if any([predictor.use_exact_derivatives() for predictor in self.predictors]):
                    self.point = self._evaluate(self.point.p)
                elif slow < 4 or not self._descend():
                    return size < 1.5 or self.linear.gain < 2
                slow = 0
        return False

    def _note(self, runs: list[Run]) -> None:
        self.record.add(Coefficient(self.family.u, self.point.trial.table.values), runs)

    def _evaluate(self, p: Array) -> Point:
        log_a, slopes = self.family.log_table(p)
        a = np.exp(log_a)
        table = Primitive(self.family.u[0], self.family.u[-1], a)
        trial = Trial(table, a[:, None] * slopes, self.family.unknowns(p), self.family.scalars)
        runs, jacobians = zip(*(predictor.linearise(trial) for predictor in self.predictors), strict=True)
        jacobian = jacobians[0] if len(jacobians) == 1 else np.vstack(jacobians)
        if not np.isfinite(jacobian).all():
            raise ConvergenceError("the derivatives of the solution are not finite")
        return Point(p, trial, list(runs), jacobian)

    def _linearise(self, annealing: float, factor: Array | None = None, floor: float = 0) -> float:
        """Also estimates the noise from the residual that the step would leave. Returns its relative change."""
        residual, jacobian = self.residual(), self.point.jacobian
        for _ in range(2):
            self.linear = Linearisation(
                self.family,
                self.point.p,
                jacobian,
                residual,
                self.noise.weights(residual, annealing, floor),
                self.anchors,
                factor,
            )
            change = self.noise.update(residual + jacobian @ self.linear.step, self.linear.fitted)
            if change < 0.05 or self.linear.gain > len(residual):
                break
        return change

    def _descend(self) -> bool:
        """Move as far as lowers the objective. Returns whether any move does."""
        linear, before, reach = self.linear, self.linear.objective(self.residual()), self._reach
        self.iterations_left -= 1
        for _ in range(5):
            move, promised = linear.move(reach)
            length = linear.length(linear.factor @ move)
            try:
                point = self._evaluate(self.point.p + linear.factor @ move)
                fall = before - linear.objective(self.residual(point), move)
            except (ConvergenceError, InputError):  # as when a trial makes the capacity negative
                fall = -np.inf
            if fall > 0.05 * promised:
                self.point = point
                self._reach = (
                    min(max(reach, 2 * length), LONGEST_STEP) if fall > 0.5 * promised else max(0.7 * length, 0.1)
                )
                return True
            reach = length / 3
        return False
