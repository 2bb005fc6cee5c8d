"""The choice of the flaws that a fit takes in: those that the data show, if a nonlinear refit bears them out."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..errors import ConvergenceError, InputError
from ..experiment.all_rows import FALSE_ALARM
from ..experiment.record import Record, log
from ..fit.method import fit_free_curve
from ..model.settings import Settings
from ..model.unknown import Unknown
from .averaging import ModelAverage
from .flaw import Flaw, are_trifles
from .flawed_fit import FlawedFit
from .options import ADMISSION
from .proposals import blind_proposals_of, proposals_of, utility
from .submodel import Submodel


@dataclass(frozen=True, eq=False)
class Selection:
    """The best `fit` with its `record`, and any flaws that would do better, but only at `gross` sizes.

    The `rivals` are the fits with a constant a that were tried, and fell short.
    """

    fit: FlawedFit
    record: Record
    gross: Mapping[Flaw, float] = field(default_factory=dict)
    rivals: Sequence[FlawedFit] = ()

    @cached_property
    def average(self) -> ModelAverage | None:
        """The posterior over all the flaws. A constant a is judged by the search that makes the most of it.

        That may be a rival's, which is linearised nearer to it. Its scores are shifted to agree with the odds of the
        two fits.
        """
        if not self.fit.searches:
            return None
        shifts = dict.fromkeys(self.fit.searches, 0.0)
        shifts |= {each.searches[0]: _score_shift(each) - _score_shift(self.fit) for each in self.rivals}
        best = max(shifts, key=lambda search: search.log_total(is_constant=True) + shifts[search])
        constants = {each: weight + shifts[best] for each, weight in best.log_weights(is_constant=True).items()}
        return ModelAverage.of(self.fit.searches[0].log_weights(is_constant=False) | constants)

    @property
    def needs_flaws(self) -> bool:
        """Whether the fit has flaws, and the data can hardly do without any."""
        if not self.fit.hypotheses or self.average is None:
            return False
        return self.average.probability(lambda each: not each.hypotheses) < FALSE_ALARM


def with_flaws_shown(
    as_stated: FlawedFit, record: Record, settings: Settings, unknowns: Mapping[str, Unknown]
) -> Selection:
    """Refit with the most promising flaws, as long as any promise a gain.

    A refit that falls short still makes proposals, since it is linearised where its flaws are large. One that needs a
    discrepancy has not found the cause, so the earlier proposals stand. A choice is tried again only if a better fit
    expects clearly more of it. The blind proposals come last, and only if every refit has converged. If the best fit
    has a gross flaw, none is taken in.
    """
    best = Selection(as_stated, record)
    proposals = list(proposals_of(as_stated))
    tried: set[tuple] = set()
    trials: list[FlawedFit] = []
    for attempts in range(ADMISSION.refits):
        proposals = [each for each in proposals if each.choice not in tried]
        if not proposals and len(trials) == attempts:
            proposals = [each for each in blind_proposals_of(as_stated) if each.choice not in tried]
        successes = sum(utility(each) > utility(as_stated) for each in trials)
        if not proposals or attempts - successes == ADMISSION.failures:
            break
        proposal = max(proposals, key=lambda each: each.promised)
        tried.add(proposal.choice)
        own_record = Record(record.experiments, record.method)
        try:
            trial = _refitted(as_stated, proposal.submodel, own_record, settings, unknowns)
            gain = utility(trial) - utility(best.fit)
            fresh = list(proposals_of(trial, deficit=max(-gain, 0)))
        except (ConvergenceError, InputError):  # The linearised model may propose what the solver cannot follow.
            continue
        trials.append(trial)
        if gain > 0 and not are_trifles(trial.sizes):
            best = Selection(trial, own_record)
            standing = [each for each in proposals if each is not proposal and trial.has_discrepancy]
            proposals = [each._replace(promised=each.promised - gain) for each in standing]
            tried -= {each.choice for each in fresh if each.promised > ADMISSION.slack}
        proposals += fresh
    if gross := _gross(best.fit.sizes):
        return Selection(as_stated, record, gross)
    rivals = [each for each in trials if each.is_constant and not best.fit.is_constant and not _gross(each.sizes)]
    return replace(best, rivals=rivals)


def _score_shift(fit: FlawedFit) -> float:
    """Return what must be added to the scores of a fit's searches, to compare them with those of another fit."""
    return fit.log_posterior - fit.likeness_in(fit.searches[0]).score


def _refitted(
    fit: FlawedFit, proposal: Submodel, record: Record, settings: Settings, unknowns: Mapping[str, Unknown]
) -> FlawedFit:
    """Fit with the flaws of a submodel, from a constant a, so that they have all of the residual to explain."""
    log.info("fitting again, with flaws of the rig")
    model = proposal.background.model
    level = np.exp(np.median(model.gauss_newton.evaluation.physical.log_a))
    block = model.catalogue.block(proposal.at_likeliest_levels)
    is_constant = proposal.background.is_constant
    fitted = fit_free_curve(record, settings, unknowns, lambda u: np.full(len(u), level), [block], is_constant)
    if not fitted.converged:
        raise ConvergenceError(fitted.failure)
    return replace(fit, fitted=fitted, hypotheses=proposal.hypotheses)


def _gross(sizes: Mapping[Flaw, float]) -> dict[Flaw, float]:
    """Return the flaws that are too large to be taken in. They are mistakes in the problem, which the user must see."""
    return {flaw: size for flaw, size in sizes.items() if abs(size) > flaw.most * flaw.usual}
