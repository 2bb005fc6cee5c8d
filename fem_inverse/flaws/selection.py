"""The choice of the flaws that a fit takes in: those that the data show, if a nonlinear refit bears them out."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..errors import ConvergenceError, InputError
from ..experiment.record import Record, log
from ..fit.method import fit_free_curve
from ..fit.optimiser import NEGLIGIBLE_FALL
from ..model.settings import Settings
from ..model.unknown import Unknown
from .flaw import Flaw
from .flawed_fit import FlawedFit
from .kinds import FlawHypothesis
from .options import ADMISSION
from .search import Search
from .submodel import Submodel

Choice = tuple[frozenset, bool]  # This has the keys of some hypotheses, and whether a is constant beside them.


class Selection(NamedTuple):
    """The best `fit` with its `record`, and any flaws that would do better, but only at `gross` sizes."""

    fit: FlawedFit
    record: Record
    gross: Mapping[Flaw, float] = {}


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
    proposals = _proposals(as_stated, 0.0)
    tried: set[Choice] = set()
    for _ in range(ADMISSION.refits):
        proposals = [each for each in proposals if _choice(each.submodel) not in tried]
        if not proposals:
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
            fresh = _proposals(trial, min(gain, 0))
        except (ConvergenceError, InputError):  # The linearised model may propose what the solver cannot follow.
            continue
        if gain > 0:
            best = Selection(trial, own_record)
            standing = proposals if trial.has_discrepancy else []
            proposals = [each._replace(promised=each.promised - gain) for each in standing]
        proposals += fresh
    gross = _gross(best.fit.sizes)
    return Selection(as_stated, record, gross) if gross else best


def _proposals(fit: FlawedFit, utility: float) -> list[Proposal]:
    """Return the best submodel of each search of a fit with this `utility`, where that is worth a refit."""
    if not fit.searches or fit.is_covered:
        return []
    searches = [
        each if (model := each.model.without_conflicts()) is each.model else Search(model) for each in fit.searches
    ]
    own = searches[0]
    like_the_fit = own.with_hypotheses({each.key for each in fit.hypotheses})
    if fit.hypotheses:
        like_the_fit = [each for each in like_the_fit if each.background.is_constant == fit.is_level]
    zero = max(map(_utility, like_the_fit)) - utility
    proposals = []
    for search in searches:
        least = 2 * NEGLIGIBLE_FALL if search is own and not utility else -ADMISSION.slack
        if shown := _shown(search, zero + least):
            proposals.append(Proposal(shown, _utility(shown) - zero))
    return proposals


def _shown(search: Search, least: float) -> Submodel | None:
    """Return the best submodel of a search, if it has more than a trifle of a flaw, and at `least` some utility."""
    best = max(search.evaluated, key=_utility)
    is_shown = _utility(best) > least and any(abs(size) > flaw.trifle for flaw, size in best.sizes.items())
    return best if is_shown else None


def _refitted(
    fit: FlawedFit, proposal: Submodel, record: Record, settings: Settings, unknowns: Mapping[str, Unknown]
) -> FlawedFit:
    """Fit with the flaws of a submodel, from a constant a, so that they have all of the residual to explain."""
    model = proposal.background.model
    level = np.exp(np.median(model.model.evaluation.physical.log_a))
    block = model.catalogue.block(proposal.at_likeliest_levels)
    is_level = proposal.background.is_constant
    fitted = fit_free_curve(record, settings, unknowns, lambda u: np.full(len(u), level), [block], is_level)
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
    """Return the same for a fit. Gross flaws must be clearly better than usual ones, since they void the result."""
    return fit.log_posterior - _cost(fit.hypotheses) - (ADMISSION.slack if _gross(fit.sizes) else 0.0)


def _cost(hypotheses: Sequence[FlawHypothesis]) -> float:
    """Return the log odds that some flaws must have to spare, since a false alarm costs more than a flaw unseen."""
    return ADMISSION.first_cost + ADMISSION.cost * len(hypotheses) if hypotheses else 0.0
