"""A finished fit with some flaws, and its comparison with all the others that its rigs may have.

About a wiggly curve a flaw has little left to explain, and so has one that a correlation of the noise has taken up. So
the flaws are also weighed about the best constant, and under a noise that is estimated beside them all.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import rms
from ..errors import ConvergenceError
from ..fit.constant import refitted_as_constant
from ..fit.curves import FreeCoefficient
from ..fit.method import Fitted
from ..fit.noise import NoiseModel
from ..fit.nuisance import LARGE
from ..fit.options import TRUST_REGION
from ..fit.priors import complexity
from ..fit.state import FitState
from ..model.sensors import merged
from .encompassing import Encompassing, curve_log_odds, is_constant
from .excuses import excused, is_covered, is_trifle
from .flaw import Flaw, Flaws
from .kinds import Catalogue, FlawHypothesis
from .options import ADMISSION, BEAM
from .rig import Rig
from .search import Search
from .smooth import Discrepancy
from .submodel import Submodel


@dataclass(frozen=True, eq=False)
class FlawedFit:
    """A fit with the flaws of some `hypotheses`, which may be none. Flaws of these `kinds` are looked for.

    If a `curve_suffices`, the fit of the problem as it is stated was not poor.
    """

    fitted: Fitted
    kinds: Sequence[str]
    curve_suffices: bool = False
    hypotheses: Sequence[FlawHypothesis] = ()

    @property
    def is_constant(self) -> bool:
        """Whether it was fitted with a constant a."""
        return is_constant(self.fitted.state.objective.prior)

    @property
    def has_discrepancy(self) -> bool:
        """Whether one of its flaws is of no known kind."""
        return any(each.is_discrepancy for each in self.hypotheses)

    @property
    def is_far_off(self) -> bool:
        """Whether it misses the data by more than their whole range. No flaw does that, and a refit would be slow."""
        evaluation = self.fitted.state.evaluation
        sets = evaluation.map.measurements.sets
        misfit = max(rms(evaluation.residual[data.rows]) / data.unit for data in sets)
        return misfit > np.ptp(np.concatenate([data.values / data.unit for data in sets]))

    @property
    def is_covered(self) -> bool:
        """Whether all its residuals are correlated noise within the stated one. A refit would chase their details."""
        state = self.fitted.state
        return all(part.correlation and is_covered(part, state.evaluation.residual) for part in state.noise.parts)

    @property
    def sizes(self) -> dict[Flaw, float]:
        """The fitted size of each of its flaws."""
        evaluation = self.fitted.state.evaluation
        blocks = evaluation.map.layout.of_kind(Flaws).items()
        return {
            flaw: flaw.size(LARGE * evaluation.p[entries][own])
            for block, entries in blocks
            for flaw, own in block.places.items()
        }

    @cached_property
    def constant(self) -> FitState | None:
        """The fit with the best constant in place of its curve; None if the curve is all but constant anyway."""
        state = self.fitted.state
        is_free = isinstance(state.posterior.layout.coefficient, FreeCoefficient)
        is_curved = np.ptp(state.evaluation.physical.log_a) > 2 * TRUST_REGION.linear
        return refitted_as_constant(state) if is_free and is_curved else None

    @cached_property
    def searches(self) -> list[Search]:
        """The searches for flaws; first of all that about the fit itself. There are none if its rigs can have none."""
        state = self.fitted.state
        residual = state.evaluation.residual
        kinds = self.kinds
        if not self.hypotheses and all(
            is_covered(each, residual) or is_trifle(each, residual) for each in state.noise.parts
        ):
            kinds = [kind for kind in kinds if kind != Discrepancy.kind]  # An excuse is all the cause that is needed.
        catalogue = _catalogue(state, kinds)
        if not catalogue.flaws:
            return []
        noise = NoiseModel([excused(part, residual) for part in state.noise.parts])
        pseudo = state.objective.pseudo
        models = [Encompassing.of(state, noise, pseudo, catalogue, self.fitted.error.columns)]
        if self.constant is not None:
            of_cheap_model = state.evaluation.map.measurements.pooled(np.concatenate(state.linearisation.differences))
            numerical = np.column_stack([self.fitted.error.columns, of_cheap_model])
            with suppress(ConvergenceError):  # A constant may take u to where the solver is about to break down.
                models.append(
                    Encompassing.of(self.constant, noise, pseudo, _catalogue(self.constant, kinds), numerical)
                )
        stays = [
            part is not own or not own.correlation for part, own in zip(noise.parts, state.noise.parts, strict=True)
        ]
        if not all(stays):
            assert state.numerical is not None
            models += [model.with_fresh_noise(state.numerical.unexplained, stays) for model in models]
        width = BEAM.narrow_width if self.curve_suffices else BEAM.width
        first = Search(models[0], width)
        score_to_beat = first.best_score - ADMISSION.slack_of_a_constant
        return [first, *(Search(model, width, score_to_beat) for model in models[1:])]

    def likeness_in(self, search: Search) -> Submodel:
        """Return the submodel that stands for the fit itself, in a search about it."""
        alike = search.with_hypotheses({each.key for each in self.hypotheses})
        if self.hypotheses:
            alike = [each for each in alike if each.background.is_constant == self.is_constant]
        return max(alike, key=lambda each: each.score)

    @cached_property
    def log_posterior(self) -> float:
        """Its log posterior probability among all fits of the same data, with the prior odds that a search gives."""
        state = self.fitted.state
        state = replace(state, posterior=state.posterior.with_covariance(state.noise.covariance))
        prior = state.objective.prior
        shape = prior.shapes.get(prior.layout.coefficient.name)
        of_curve = 0.0 if shape is None else curve_log_odds(prior, state.posterior.model.likelihood) + complexity(shape)
        return state.log_posterior + of_curve + sum(each.log_odds for each in self.hypotheses)


def _catalogue(state: FitState, kinds: Sequence[str]) -> Catalogue:
    """List the flaws of a fit's experiments, at the scales of its solutions."""
    evaluation = state.evaluation
    experiments = evaluation.map.measurements.experiments
    stated = merged(sensor for experiment in experiments for sensor in experiment.model.sensors)
    rigs = []
    for experiment, run in zip(experiments, evaluation.runs, strict=True):
        noise = [part.level * rms(part.scales) for part in state.noise.parts if part.data.experiment is experiment]
        rigs.append(Rig(experiment, run, stated, noise))
    return Catalogue.of(rigs, kinds)
