"""The map from p to the residual H(u(p), p) - y, with its Jacobian."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import ConvergenceError
from ..forward.parameters import Directions
from ..observe.predictor import Prediction
from .blocks import PhysicalParameters
from .discretisation import Discretisation
from .fronts import FrontResidual
from .layout import Layout
from .measurements import Measurements

HUGE = np.finfo(float).max ** (1 / 4) / 1e7  # The noise is judged by sums of fourth powers, which must not overflow.


@dataclass(frozen=True, eq=False)
class ForwardMap:
    """The parameters, the data, and one discretisation for each experiment."""

    layout: Layout
    measurements: Measurements
    discretisations: Sequence[Discretisation]

    def evaluate(self, p: Array, nearby: "Evaluation | None" = None, with_derivatives: bool = True) -> "Evaluation":
        """Solve the forward problems. A solver that gives its own derivatives may do so in the same pass."""
        physical = self.layout.physical(p)
        runs = []
        for number, each in enumerate(self.discretisations):
            directions = physical.directions if with_derivatives and each.cheap is None else None
            guide = None if nearby is None else nearby.runs[number]
            runs.append(each.solver.run(physical.parameters, each.tolerance, directions, guide))
        return Evaluation(self, p, physical, runs)

    def evaluate_as_planned(self, p: Array, before: "Evaluation") -> "Evaluation":
        """Evaluate at the p for which new time steps have just been chosen, by the runs that chose them.

        Dense data would see the rougher Newton iterations of such a run, so for them it is repeated.
        """
        physical = self.layout.physical(p)
        runs = []
        for each, old, run in zip(self.discretisations, before.map.discretisations, before.runs, strict=True):
            if each.planned is not None and each.solver is not old.solver:
                run = each.planned
                if each.experiment.bins.is_dense:
                    run = each.solver.run(physical.parameters, each.tolerance, guide=run)
            runs.append(run)
        return Evaluation(self, p, physical, runs)

    def with_exact_derivatives(self) -> "ForwardMap | None":
        """Return the map with exact derivatives wherever they can be afforded; None if that changes nothing."""
        exact = [each.with_exact_derivatives() for each in self.discretisations]
        if not any(exact):
            return None
        return replace(self, discretisations=[new or old for new, old in zip(exact, self.discretisations, strict=True)])


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The forward solutions for one p."""

    map: ForwardMap
    p: Array
    physical: PhysicalParameters
    runs: Sequence[Prediction]

    @cached_property
    def predicted(self) -> Array:
        """The prediction for each bin."""
        pairs = zip(self.runs, self.map.discretisations, strict=True)
        return np.concatenate(
            [run.predicted + (each.all_rows.correction if each.all_rows else 0) for run, each in pairs]
        )

    @cached_property
    def residual(self) -> Array:
        """The residual of each row of y."""
        return self.residual_without(0.0)

    def residual_without(self, error: Array | float) -> Array:
        """Return what the residual would be without this error in the predictions."""
        return self.map.measurements.pooled(self._fronts.residual(self.predicted - error))

    def linearise(self, nearby: "Linearisation | None" = None) -> "Linearisation":
        """Take the derivatives by p, by the tangent equation, unless the runs have them already."""
        directions = self.physical.directions
        runs = []
        for number, (each, run) in enumerate(zip(self.map.discretisations, self.runs, strict=True)):
            if each.cheap is not None or not run.jacobian.size:
                guide = run if nearby is None or each.cheap is None else nearby.runs[number]
                run = (each.cheap or each.solver).run(self.physical.parameters, each.tolerance, directions, guide)
            runs.append(run)
        differences = [run.predicted - cheap.predicted for run, cheap in zip(self.runs, runs, strict=True)]
        return Linearisation(self, self._jacobian(runs, directions), runs, differences)

    def derivatives(self, directions: Directions, unknowns: Mapping[str, Any] | None = None) -> Array:
        """Return the derivatives of the residual in directions other than those of p, perhaps of more `unknowns`."""
        parameters = self.physical.parameters
        parameters = replace(parameters, unknowns={**parameters.unknowns, **(unknowns or {})})
        runs = [
            (each.cheap or each.solver).run(parameters, each.tolerance, directions) for each in self.map.discretisations
        ]
        return self._jacobian(runs, directions)

    def _jacobian(self, runs: Sequence[Prediction], directions: Directions) -> Array:
        jacobian = runs[0].jacobian if len(runs) == 1 else np.vstack([run.jacobian for run in runs])
        if not -HUGE < jacobian.min(initial=0) <= jacobian.max(initial=0) < HUGE:
            raise ConvergenceError("the solution grows beyond all bounds")
        predicted = np.concatenate([run.predicted for run in runs])
        return self.map.measurements.pooled(self._fronts.jacobian(predicted, jacobian, directions))

    @cached_property
    def _fronts(self) -> FrontResidual:
        measurements = self.map.measurements
        measured = np.concatenate([experiment.data.values for experiment in measurements.experiments])
        may_cross = measurements.is_sought & measurements.by_bin("is_plain")
        return FrontResidual(measured, may_cross, self.runs[0].conduction, self.physical.gaps)


@dataclass(frozen=True, eq=False)
class Linearisation:
    """An `evaluation` with its `jacobian`, and the `runs` that gave that.

    For each experiment, `differences` are the predictions less those of the run for the derivatives. The Jacobian
    `is_borrowed` if it was taken at the iterate before.
    """

    evaluation: Evaluation
    jacobian: Array
    runs: Sequence[Prediction]
    differences: Sequence[Array]
    is_borrowed: bool = False

    @property
    def layout(self) -> Layout:
        """The layout of p."""
        return self.evaluation.map.layout
