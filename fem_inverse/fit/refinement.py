"""Goal-oriented error estimation: the model is refined until its error moves the answer less than noise does."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..arrays import Array, rms
from ..experiment.all_rows import RowNoise, compare_all_rows
from ..experiment.record import log
from ..forward.bdf import LEVELS
from ..observe.predictor import BALANCE, TOLERANCE, Prediction, Predictor
from .discretisation import Discretisation
from .forward_map import Linearisation
from .noise import NoiseModel
from .options import ACCURACY
from .posterior import LaplacePosterior
from .state import NumericalError


class ExperimentError(NamedTuple):
    """What the `time` steps and the mesh in `space` of one experiment add to the residual, and a `finer` mesh."""

    time: Array
    space: Array
    finer: Predictor | None


@dataclass(frozen=True, eq=False)
class ErrorEstimate:
    """The error of the discretisation of each experiment."""

    parts: Sequence[ExperimentError]

    @classmethod
    def of(cls, posterior: LaplacePosterior) -> "ErrorEstimate":
        """Estimate the errors at an iterate of the accurate model."""
        count = len(posterior.model.evaluation.runs)
        return cls([_experiment_error(posterior, number) for number in range(count)])

    @property
    def columns(self) -> Array:
        """All the errors, side by side."""
        return np.column_stack([error for part in self.parts for error in (part.time, part.space)])

    def in_rows(self, posterior: LaplacePosterior) -> NumericalError:
        """Return their size in each row."""
        unexplained = self.columns - posterior.jacobian @ posterior.gain(self.columns)
        return NumericalError(np.linalg.norm(self.columns, axis=1), np.linalg.norm(unexplained, axis=1))

    def shift(self, posterior: LaplacePosterior) -> Array:
        """Return by how much they may move each entry of the answer."""
        return np.linalg.norm(posterior.shift(self.columns), axis=1)

    def needs_a_finer_mesh(self, posterior: LaplacePosterior) -> bool:
        """Tell whether the error of a mesh matters, and that mesh can be refined."""
        return any(part.finer and _effect(posterior, part.space) > ACCURACY.negligible for part in self.parts)

    def is_acceptable(self, posterior: LaplacePosterior) -> bool:
        """Tell whether they are small beside the noise, with some room for a refinement that fell just short."""
        return all(_effect(posterior, column) < 2 * ACCURACY.negligible for column in self.columns.T)


def refined(posterior: LaplacePosterior, estimate: ErrorEstimate) -> Linearisation | None:
    """Return the iterate with shorter steps or a finer mesh, where that matters and can be done; or else None."""
    linearisation = posterior.model.linearisation
    evaluation = linearisation.evaluation
    old = evaluation.map.discretisations
    better = [_refined(posterior, *each) for each in zip(old, evaluation.runs, estimate.parts, strict=True)]
    if not any(better):
        return None
    new = [finer or same for finer, same in zip(better, old, strict=True)]
    moved = replace(evaluation.map, discretisations=new).evaluate_as_planned(evaluation.p, evaluation)
    if any(each.cheap is not was.cheap for each, was in zip(new, old, strict=True)):
        return moved.linearise()
    changes = [now.predicted - before.predicted for now, before in zip(moved.runs, evaluation.runs, strict=True)]
    differences = [difference + change for difference, change in zip(linearisation.differences, changes, strict=True)]
    return replace(linearisation, evaluation=moved, differences=differences, is_borrowed=True)


def with_all_rows(linearisation: Linearisation, noise: NoiseModel, excuse: Array) -> Linearisation:
    """Compare every row of the files with the iterate, and correct the predictions for the means of dense data.

    `excuse` is for each row of y an error that the model itself may have.
    """
    evaluation = linearisation.evaluation
    measurements = evaluation.map.measurements
    discretisations = []
    for each, run, bins in zip(evaluation.map.discretisations, evaluation.runs, measurements.bins, strict=True):
        noises = [
            RowNoise(part.data.least, part.variance_function and part.variance_function.times(part.level).deviation)
            for part in noise.parts
            if part.data.experiment is each.experiment
        ]
        all_rows = compare_all_rows(each.experiment, run, noises, excuse[measurements.labels[bins]])
        discretisations.append(replace(each, all_rows=all_rows))
    corrected = replace(evaluation, map=replace(evaluation.map, discretisations=discretisations))
    return replace(linearisation, evaluation=corrected)


def _experiment_error(posterior: LaplacePosterior, number: int) -> ExperimentError:
    """Take the error in time from the run that chose the steps, and that in space from a finer mesh.

    That is spared if the difference between linear and quadratic elements already bounds the error well enough. If the
    mesh cannot be refined, the error is extrapolated from that difference, by the orders h^2 and h^3.
    """
    linearisation = posterior.model.linearisation
    evaluation = linearisation.evaluation
    discretisation = evaluation.map.discretisations[number]
    planned = discretisation.planned
    assert planned is not None

    def in_residual(error: Array) -> Array:
        everywhere = np.zeros(len(evaluation.predicted))
        everywhere[evaluation.map.measurements.bins[number]] = error
        return evaluation.residual - evaluation.residual_without(everywhere)

    time = in_residual(planned.predicted_error)
    difference = linearisation.differences[number]
    if linearisation.runs[number].space.order == 1:
        bound = in_residual(ACCURACY.corner_gain * difference)
        if _effect(posterior, bound) <= ACCURACY.negligible:
            return ExperimentError(time, bound, None)
    if discretisation.comparison is not None:
        comparison = discretisation.comparison.result()
    else:
        comparison = discretisation.compared(evaluation.physical.parameters)
    error = comparison.error
    if error is None:
        experiment = discretisation.experiment
        error = difference * np.sqrt(rms(difference / experiment.units) / experiment.span)
    return ExperimentError(time, in_residual(error), comparison.finer)


def _effect(posterior: LaplacePosterior, error: Array) -> float:
    """Return the shift that an error causes, in standard deviations: the largest root mean square over a block."""
    sizes = np.abs(posterior.shift(error)) / np.hypot(posterior.deviations, ACCURACY.precision)
    of_a, of_p = np.split(sizes, [len(posterior.layout.coefficient.grid)])
    others = [rms(of_p[entries]) for block, entries in posterior.layout.others.items() if not block.is_nuisance]
    return max([rms(of_a), *others])


def _refined(
    posterior: LaplacePosterior, discretisation: Discretisation, run: Prediction, error: ExperimentError
) -> Discretisation | None:
    """Refine the discretisation of one experiment, or choose its steps anew if the solution has moved far."""
    planned = discretisation.planned
    assert planned is not None
    finest = ACCURACY.tolerances[0]
    tolerance = discretisation.tolerance
    imbalance = abs(run.imbalance) / (BALANCE * max(TOLERANCE.values()))
    excess = max(_effect(posterior, error.time) / ACCURACY.negligible, imbalance)
    shortens = excess > 1 and tolerance > finest
    if shortens:
        log.info("shortening the time steps")
        tolerance = max(tolerance * (0.5 / excess) ** (LEVELS / 2), finest)  # This aims at half of what is allowed.
    # A row that lies on a front stays unresolved on any mesh, so refinement ends once it has ceased to help.
    in_space = _effect(posterior, error.space)
    finer = error.finer if ACCURACY.negligible < in_space < discretisation.coarser_error else None
    if finer is not None:
        log.info("refining the mesh")
        discretisation = replace(discretisation, coarser_error=in_space)
    if not shortens and finer is None and run.is_near(planned, ACCURACY.outdated):
        return None
    return discretisation.replanned(posterior.model.evaluation.physical.parameters, tolerance, finer)
