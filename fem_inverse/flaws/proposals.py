"""The submodels that are worth a nonlinear refit, by what the searches about a fit promise of them.

The *utility* of a fit or a submodel is its log posterior probability less a cost for its flaws, since a false alarm
costs more than a faint flaw unseen.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..fit.optimiser import NEGLIGIBLE_FALL
from .flaw import are_trifles
from .flawed_fit import FlawedFit
from .kinds import FlawHypothesis
from .of_inputs import Clock
from .options import ADMISSION, PRIOR
from .search import Search
from .smooth import SmoothFlaw
from .submodel import Submodel


class Proposal(NamedTuple):
    """A `submodel`, and by how much its utility is `promised` to exceed that of the best fit so far."""

    submodel: Submodel
    promised: float

    @property
    def choice(self) -> tuple[frozenset, bool]:
        """What identifies it from one fit to the next: its hypotheses, and whether a is constant beside them."""
        return frozenset(each.key for each in self.submodel.hypotheses), self.submodel.background.is_constant


def proposals_of(fit: FlawedFit, deficit: float = 0.0) -> Iterator[Proposal]:
    """Yield the best submodel of each search of a fit, where that is worth a refit.

    The utility of the fit is below that of the best one by the `deficit`.
    """
    if not _may_be_refitted(fit):
        return
    searches = [_without_conflicts(each) for each in fit.searches]
    zero = utility(fit.likeness_in(searches[0])) + deficit
    is_best = deficit == 0
    for search in searches:
        admissible = [each for each in search.evaluated if not (fit.curve_suffices and _only_smooths_a_curve(each))]
        best = max(admissible, key=utility)
        if is_best and search is searches[0]:
            least = 2 * NEGLIGIBLE_FALL
        elif is_best and not fit.is_constant and best.background.is_constant and not best.background.discrepancy:
            least = -ADMISSION.slack_of_a_constant
        else:
            least = -ADMISSION.slack
        if utility(best) - zero > least and not are_trifles(best.sizes):
            yield Proposal(best, utility(best) - zero)


def blind_proposals_of(fit: FlawedFit) -> Iterator[Proposal]:
    """Yield a shift of the clocks, if a converged fit leaves a lasting residual in a log.

    A log has a kink where the drive begins, so no linearisation can tell what such a shift would gain.
    """
    logs = [part for part in fit.fitted.state.noise.parts if part.data.series and part.data.series.is_log]
    if fit.fitted.converged and _may_be_refitted(fit) and any(part.lasts for part in logs):
        search = fit.searches[0]
        clocks = [each for each in search.model.catalogue.candidates if isinstance(each.flaws[0], Clock)]
        if keys := {each.key for each in clocks if each.level == PRIOR.levels[1]}:
            yield Proposal(search.with_hypotheses(keys)[0], -np.inf)


def utility(model: Submodel | FlawedFit) -> float:
    """Return the utility of a submodel, or of a fit. The two are not on one scale."""
    log_posterior = model.score if isinstance(model, Submodel) else model.log_posterior
    return log_posterior - _cost(model.hypotheses)


def _cost(hypotheses: Sequence[FlawHypothesis]) -> float:
    return ADMISSION.first_cost + ADMISSION.cost * len(hypotheses) if hypotheses else 0.0


def _only_smooths_a_curve(submodel: Submodel) -> bool:
    """Tell whether it has a smooth flaw beside a curve. With no misfit to explain, that takes up a real feature."""
    has_smooth_flaw = any(isinstance(each.flaws[0], SmoothFlaw) for each in submodel.hypotheses)
    return has_smooth_flaw and not submodel.background.is_constant


def _may_be_refitted(fit: FlawedFit) -> bool:
    return not fit.is_far_off and not fit.is_covered and bool(fit.searches)


def _without_conflicts(search: Search) -> Search:
    model = search.model.without_conflicts()
    return search if model is search.model else Search(model)
