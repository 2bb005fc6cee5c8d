"""The choice of the flaws that a fit takes in: those that the data show, if a nonlinear refit bears them out."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..errors import ConvergenceError, InputError
from ..experiment.all_rows import FALSE_ALARM
from ..experiment.record import Record, log
from ..fit.method import fit_free_curve
from ..fit.optimiser import NEGLIGIBLE_FALL
from ..model.settings import Settings
from ..model.unknown import Unknown
from .averaging import ModelAverage
from .flaw import Flaw
from .flawed_fit import FlawedFit
from .kinds import FlawHypothesis
from .of_inputs import Clock
from .options import ADMISSION, PRIOR
from .search import Search
from .submodel import Submodel

Choice = tuple[frozenset, bool]  # This has the keys of some hypotheses, and whether a is constant beside them.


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


class Proposal(NamedTuple):
    """A `submodel`, and by how much its utility is `promised` to exceed that of the best fit so far."""

    submodel: Submodel
    promised: float


def with_flaws_shown(
    as_stated: FlawedFit, record: Record, settings: Settings, unknowns: Mapping[str, Unknown]
) -> Selection:
    """Refit with the most promising flaws, as long as any promise a gain.

    A refit that falls short still makes proposals, since it is linearised where its flaws are large. One that needs a
    discrepancy has not found the cause, so the earlier proposals stand. If the best fit has a gross flaw, none is
    taken in.
    """
    best = Selection(as_stated, record)
    proposals = [*_proposals(as_stated), *_blind_proposals(as_stated)]
    tried: set[Choice] = set()
    trials: list[FlawedFit] = []
    while proposals := [each for each in proposals if _choice(each.submodel) not in tried]:
        if len(tried) == ADMISSION.refits or len(tried) - len(trials) == ADMISSION.failures:
            break
        submodel = max(proposals, key=lambda each: each.promised).submodel
        tried.add(_choice(submodel))
        log.info("fitting again, with flaws of the rig")
        own_record = Record(record.experiments, record.method)
        try:
            trial = _refitted(as_stated, submodel, own_record, settings, unknowns)
            if not trial.fitted.converged:
                continue
            gain = _utility_of_fit(trial) - _utility_of_fit(best.fit)
            fresh = _proposals(trial, deficit=max(-gain, 0))
        except (ConvergenceError, InputError):  # The linearised model may propose what the solver cannot follow.
            continue
        trials.append(trial)
        if gain > 0:
            best = Selection(trial, own_record)
            standing = proposals if trial.has_discrepancy else []
            proposals = [each._replace(promised=each.promised - gain) for each in standing]
        proposals += fresh
    if gross := _gross(best.fit.sizes):
        return Selection(as_stated, record, gross)
    rivals = [each for each in trials if each.is_constant and not best.fit.is_constant and not _gross(each.sizes)]
    return replace(best, rivals=rivals)


def _proposals(fit: FlawedFit, deficit: float = 0.0) -> list[Proposal]:
    """Return the best submodel of each search of a fit, where that is worth a refit.

    The utility of the fit is below that of the best one by the `deficit`.
    """
    if fit.is_far_off or fit.is_covered or not fit.searches:
        return []
    searches = [_without_conflicts(each) for each in fit.searches]
    zero = _utility(fit.likeness_in(searches[0])) + deficit
    is_best = deficit == 0
    proposals = []
    for search in searches:
        best = max(search.evaluated, key=_utility)
        if is_best and search is searches[0]:
            least = 2 * NEGLIGIBLE_FALL
        elif is_best and not fit.is_constant and best.background.is_constant and not best.background.discrepancy:
            least = -ADMISSION.slack_of_a_constant
        else:
            least = -ADMISSION.slack
        if _utility(best) - zero > least and any(abs(size) > flaw.trifle for flaw, size in best.sizes.items()):
            proposals.append(Proposal(best, _utility(best) - zero))
    return proposals


def _blind_proposals(fit: FlawedFit) -> list[Proposal]:
    """Return a proposal for each clock, to be tried last, if a fit leaves a lasting residual.

    Readings have a kink where the drive begins, so a linearisation cannot tell what a shift of the clock would gain.
    """
    if fit.is_far_off or fit.is_covered or not fit.searches:
        return []
    if not any(part.lasts for part in fit.fitted.state.noise.parts):
        return []
    search = fit.searches[0]
    clocks = [each for each in search.model.catalogue.candidates if isinstance(each.flaws[0], Clock)]
    keys = {each.key for each in clocks if each.level == PRIOR.levels[1]}
    return [Proposal(search.with_hypotheses(keys)[0], -np.inf)] if keys else []


def _without_conflicts(search: Search) -> Search:
    model = search.model.without_conflicts()
    return search if model is search.model else Search(model)


def _score_shift(fit: FlawedFit) -> float:
    """Return what must be added to the scores of a fit's searches, to compare them with those of another fit."""
    return fit.log_posterior - fit.likeness_in(fit.searches[0]).score


def _refitted(
    fit: FlawedFit, proposal: Submodel, record: Record, settings: Settings, unknowns: Mapping[str, Unknown]
) -> FlawedFit:
    """Fit with the flaws of a submodel, from a constant a, so that they have all of the residual to explain."""
    model = proposal.background.model
    level = np.exp(np.median(model.gauss_newton.evaluation.physical.log_a))
    block = model.catalogue.block(proposal.at_likeliest_levels)
    is_constant = proposal.background.is_constant
    fitted = fit_free_curve(record, settings, unknowns, lambda u: np.full(len(u), level), [block], is_constant)
    return replace(fit, fitted=fitted, hypotheses=proposal.hypotheses)


def _gross(sizes: Mapping[Flaw, float]) -> dict[Flaw, float]:
    """Return the flaws that are too large to be taken in. They are mistakes in the problem, which the user must see."""
    return {flaw: size for flaw, size in sizes.items() if abs(size) > flaw.most * flaw.usual}


def _choice(submodel: Submodel) -> Choice:
    return frozenset(each.key for each in submodel.hypotheses), submodel.background.is_constant


def _utility(submodel: Submodel) -> float:
    """Return its log posterior probability, less the cost of its flaws."""
    return submodel.score - _cost(submodel.hypotheses)


def _utility_of_fit(fit: FlawedFit) -> float:
    return fit.log_posterior - _cost(fit.hypotheses)


def _cost(hypotheses: Sequence[FlawHypothesis]) -> float:
    """Return the log odds that some flaws must have to spare, since a false alarm costs more than a flaw unseen."""
    return ADMISSION.first_cost + ADMISSION.cost * len(hypotheses) if hypotheses else 0.0
