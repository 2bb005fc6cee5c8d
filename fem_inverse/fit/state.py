"""The objective, the state of a fit under it, and the count of its work."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..errors import ConvergenceError
from ..experiment.record import Record
from ..model.coefficient import Coefficient
from .anchors import PseudoObservations
from .blocks import Block, CoefficientBlock
from .covariance import Covariance
from .curves import UnknownCurve
from .forward_map import Evaluation, Linearisation
from .noise import NoiseModel
from .options import ACCURACY
from .posterior import GaussNewtonModel, LaplacePosterior
from .priors import Prior
from .steps import Steps

FEW_ITERATIONS = 10  # A fit that only serves a comparison gets so many, and no iteration counts as more.
USUAL_PARAMETERS = 100  # An iteration with so many parameters has the usual cost.


@dataclass(frozen=True, eq=False)
class Objective:
    """Minus twice the log posterior for fixed hyperparameters:  |W residual|^2 + |pseudo-residual|^2 + |z|^2."""

    covariance: Covariance
    pseudo: PseudoObservations
    prior: Prior

    def misfit(self, residual: Array, log_a: Array) -> float:
        """Return the first two terms. A step knows best what it does to the last."""
        return float(np.sum(self.covariance.whiten(residual) ** 2) + np.sum(self.pseudo.residual(log_a) ** 2))

    def posterior_at(self, linearisation: Linearisation) -> LaplacePosterior:
        """Return the Laplace approximation about one iterate."""
        model = GaussNewtonModel(linearisation, self.covariance, self.pseudo, self.prior.mean)
        return LaplacePosterior(model, self.prior.factor)


@dataclass(frozen=True)
class Stage:
    """One stage of the continuation from a first guess to the answer.

    It has converged when its step is within so many `deviations`, or within the `precision` in log a. A fall of the
    objective below `ripple` is not worth chasing where the mesh has made the objective rough. Its predictions may be
    off by the `model_error`, as a share of the range. The priors of a and of the other curves have at least the
    `lengths`. Unless it `estimates_noise_shape`, only the levels of the noise are estimated.
    """

    deviations: float
    precision: float
    ripple: float
    model_error: float = 0.0
    lengths: tuple[float, float] = (0.0, 0.0)
    estimates_noise_shape: bool = False

    @property
    def with_constant_a(self) -> "Stage":
        """The same stage with a constant a."""
        return replace(self, lengths=(np.inf, self.lengths[1]))

    def shortest(self, block: Block) -> float:
        """Return the least length of a block's prior. A history acts almost linearly, so it is rigid or else free."""
        of_a, of_others = self.lengths
        if isinstance(block, CoefficientBlock):
            return of_a
        is_history = isinstance(block, UnknownCurve) and block.unknown.of == "t"
        return 0.0 if is_history and np.isfinite(of_others) else of_others


ROUGH = Stage(1.0, 0.03, np.inf, ACCURACY.rough)  # The rough model's own error is about as large as this precision.
ACCURATE = Stage(0.4, 2e-4, 4.0, estimates_noise_shape=True)  # The step that is left undone adds 8 % to the error.


@dataclass(frozen=True, eq=False)
class NumericalError:
    """The error of the discretisation in each row of the residual: all of it, and what no change of p makes up for."""

    total: Array
    unexplained: Array


@dataclass(frozen=True, eq=False)
class FitState:
    """One iterate, with the hyperparameters that were chosen last, and the `objective` that they make.

    Once the `numerical` error is known, outliers and correlated noise can be told from it.
    """

    objective: Objective
    posterior: LaplacePosterior
    noise: NoiseModel
    stage: Stage
    numerical: NumericalError | None = None
    radius: float = 1.0
    is_noise_settled: bool = True
    is_stalled: bool = False  # No step lowers this objective any further.
    is_at_peak: bool = False  # No other objective has raised the evidence.

    def at(self, linearisation: Linearisation) -> "FitState":
        """Move to another iterate under the same objective."""
        return replace(self, posterior=self.objective.posterior_at(linearisation))

    def refined_to(self, linearisation: Linearisation) -> "FitState":
        """Go on with a finer discretisation. If the old one's error may have hidden a correlation, it is forgotten."""
        numerical = self.numerical if self.noise.covariance.correlated else None
        return replace(self.at(linearisation), numerical=numerical, is_stalled=False, is_at_peak=False)

    @property
    def linearisation(self) -> Linearisation:
        """The residual and the Jacobian at the iterate."""
        return self.posterior.model.linearisation

    @property
    def evaluation(self) -> Evaluation:
        """The forward solutions at the iterate."""
        return self.linearisation.evaluation

    @cached_property
    def steps(self) -> Steps:
        """The steps that can be taken from here."""
        return Steps(self.posterior)

    @cached_property
    def full_step(self) -> Array:
        """The change of p to the minimum of the Gauss-Newton model, within the bounds."""
        end = self.evaluation.p + self.posterior.step
        is_feasible = np.array_equal(np.clip(end, *self.posterior.layout.bounds), end)
        return self.posterior.step if is_feasible else self.steps.within(np.inf, self.posterior.layout.bounds).change

    @cached_property
    def distance(self) -> float:
        """The length of that step in standard deviations: of each value of the answer, and of what the data fix."""
        model = self.posterior.model
        is_wanted = self.posterior.layout.mask(lambda block: not block.is_nuisance)
        changes = model.answer(self.full_step * is_wanted)
        each = np.max(np.abs(changes) / (self.posterior.deviations + self.stage.precision))
        combinations = max(self.posterior.freedom, 1)
        return float(max(each, np.linalg.norm(model.likelihood.root @ self.full_step) / np.sqrt(combinations)))

    @property
    def is_minimised(self) -> bool:
        """Whether the iterate is at the minimum of the objective, as nearly as the stage asks."""
        return self.distance < self.stage.deviations

    @property
    def is_finished(self) -> bool:
        """Whether the minimisation of the objective has ended, at its minimum or in a stall."""
        return self.is_minimised or self.is_stalled

    @property
    def is_settled(self) -> bool:
        """Whether neither the parameters nor the hyperparameters would change any more."""
        return self.is_at_peak or (self.is_minimised and self.is_noise_settled)

    @property
    def log_evidence(self) -> float:
        """The logarithm of the evidence times the hyperprior, which compares two models of the same data.

        A stalled fit does not get what its Gauss-Newton model still promises.
        """
        out_of_reach = self.steps.within(np.inf, self.posterior.layout.bounds).promised / 2 if self.is_stalled else 0.0
        log_evidence = self.posterior.log_evidence - out_of_reach + self.noise.log_outlier_density
        return log_evidence + self.objective.prior.log_hyperprior

    @property
    def log_posterior(self) -> float:
        """The same with the prior odds of the noise model, which compares fits whose correlations may differ."""
        return self.log_evidence + self.noise.log_prior


@dataclass
class Progress:
    """The work that a fit has left, counted in iterations and not by the clock, and the `record` of its iterates."""

    record: Record | None
    iterations_left: float
    breakdown: ConvergenceError | None = None  # A trial of the latest iteration ended so.
    pause_at: float = 0.0

    @property
    def is_paused(self) -> bool:
        """Whether the inner loops must return."""
        return self.iterations_left <= self.pause_at

    def pause_after(self, iterations: float) -> None:
        """Give the inner loops at most so many of the iterations that are left."""
        self.pause_at = max(self.iterations_left - iterations, 0)

    @property
    def is_exhausted(self) -> bool:
        """Whether the fit must stop."""
        return self.iterations_left <= 0

    def count_iteration(self, parameters: int = 0, is_creeping: bool = False) -> None:
        """Count an iteration as one, or by its cost if it `is_creeping`, which is to not halve the distance to go.

        So a hopeless fit ends soon, however many unknown curves it has, and however many of its trials break down.
        """
        cost = FEW_ITERATIONS if self.breakdown else np.clip(parameters / USUAL_PARAMETERS, 1, FEW_ITERATIONS)
        self.iterations_left -= cost if is_creeping else 1

    def raise_breakdown(self, is_stuck: bool = False) -> None:
        """Give the breakdown as the reason, if trials that break down have used up the work, or the fit `is_stuck`."""
        if (self.is_exhausted or is_stuck) and self.breakdown is not None:
            raise self.breakdown

    def note(self, evaluation: Evaluation) -> None:
        """Record an iterate."""
        if self.record is not None:
            self.record.add(Coefficient(evaluation.physical.u, np.exp(evaluation.physical.log_a)), evaluation.runs)

    def finish(self, evaluation: Evaluation) -> None:
        """Record the final iterate, unless the record already ends with its forward solutions."""
        if self.record is not None and (self.record.last is None or self.record.last.runs is not evaluation.runs):
            self.note(evaluation)
