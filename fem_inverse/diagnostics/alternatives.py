"""The hypotheses about a itself: that it is constant, that it follows the formula, and that `known` is right."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..arrays import Array, rms
from ..experiment.all_rows import FALSE_ALARM
from ..fit.curves import FreeCoefficient
from ..fit.evidence import DIFFUSE_LENGTH
from ..fit.hypotheses import Comparison, compare
from ..fit.method import Fitted
from ..fit.options import ACCURACY, SMOOTHNESS, TRUST_REGION
from ..fit.posterior import LaplacePosterior
from ..fit.priors import Prior
from ..flaws.averaging import ModelAverage
from ..flaws.options import PRIOR
from ..flaws.selection import Selection
from ..flaws.submodel import Submodel
from ..forward.parameters import Directions
from .band import Z95, Band


class BestConstant(NamedTuple):
    """The constant a that fits best, its standard error, and whether it explains the data as well as the curve does."""

    value: float
    error: float
    sufficient: bool


def best_constant(selection: Selection, band: Band, outer: Array) -> BestConstant:
    """Compare the free curve with a constant, over all the flaws that are looked for.

    If the constant is not sufficient, what it cannot explain counts as noise in its error, by Birge's ratio. What the
    flaws add to the band is added too.
    """
    free = selection.fit
    average = selection.average
    state = free.fitted.state
    curved = band.posterior
    block = curved.layout.coefficient
    prior = state.objective.prior
    flat = curved.with_factor(prior.with_block(block, prior.broad[block.name][:, :1]).factor)
    slopes = state.evaluation.physical.slopes
    numerical = free.fitted.error.shift(state.posterior)[: len(slopes)][band.identifiable]
    is_flat = free.is_constant or not _is_resolved((slopes @ flat.step)[band.identifiable], numerical)
    if average is None:
        is_sufficient = is_flat or not _is_curve_likelier(flat, prior)
    else:
        is_sufficient = is_flat or average.probability(_is_constant) > 0.5
    if is_sufficient and average is not None:
        return _over_all_flaws(average, state.evaluation.physical.log_a[0] if free.is_constant else None)
    if not is_sufficient:
        flat = flat if free.constant is None else free.constant.posterior
        covariance = curved.model.covariance
        ratio = np.linalg.norm(covariance.whiten(flat.residual)) / np.linalg.norm(covariance.whiten(curved.residual))
        flat = flat.with_covariance(covariance.inflated(max(float(ratio), 1)))
    physical = flat.model.evaluation.physical
    a = float(np.exp(physical.log_a[0] + physical.slopes[0] @ flat.step))
    of_flaws = np.median((np.ptp(outer, axis=0) ** 2 / (2 * Z95) ** 2 - band.log_a**2)[band.identifiable])
    variance = flat.deviations[0] ** 2 + np.median(numerical) ** 2 + max(of_flaws, 0)
    return BestConstant(a, a * float(np.sqrt(variance)), is_sufficient)


def _over_all_flaws(average: ModelAverage, fitted: float | None) -> BestConstant:
    """Return the median of the submodels with a constant a. A `fitted` log a stands, so that the tables agree."""
    mixture = average.given(_is_constant).log_a(slice(1))
    lower, median, upper = (float(mixture.quantile(z)[0]) for z in (-Z95, 0, Z95))
    log_a = median if fitted is None else fitted
    deviation = np.hypot((upper - lower) / (2 * Z95), log_a - median)
    return BestConstant(float(np.exp(log_a)), float(np.exp(log_a) * deviation), True)


def _is_constant(submodel: Submodel) -> bool:
    return submodel.background.is_constant


def _is_curve_likelier(flat: LaplacePosterior, prior: Prior) -> bool:
    """Compare the curve of a prior, as a hypothesis, with the constant in the same linearised model."""
    block = flat.layout.coefficient
    variation = flat.layout.padded(block, np.hstack([prior.broad[block.name][:, 1:], prior.shapes[block.name]]))
    slopes = flat.model.evaluation.physical.slopes
    return compare(flat, flat.jacobian @ variation, slopes @ variation).log_bayes_factor > PRIOR.curve_cost


def departs_from_formula(fitted: Fitted, free: Fitted) -> bool:
    """Tell whether the data accept the hypothesis that log a differs from the formula by a small, smooth function."""
    block = free.state.posterior.layout.coefficient
    assert isinstance(block, FreeCoefficient)
    evaluation = fitted.state.evaluation
    posterior = fitted.state.posterior
    departures = SMOOTHNESS.least_amplitude * block.basis @ block.shape(DIFFUSE_LENGTH)
    columns = evaluation.derivatives(Directions(np.exp(evaluation.physical.log_a)[:, None] * departures))
    is_accepted = _is_accepted(compare(posterior, columns, departures))
    numerical = free.error.shift(free.state.posterior)[: len(departures)]
    is_sure = free.state.posterior.deviations[: len(departures)] <= np.median(
        free.state.posterior.deviations[: len(departures)]
    )
    changes = evaluation.physical.log_a - free.state.evaluation.physical.log_a
    return is_accepted and _is_resolved(changes[is_sure], numerical[is_sure])


def contradicted_known(band: Band) -> float | None:
    """Return the a that the data give in place of `known`, if they accept the hypothesis that it is wrong."""
    posterior = band.posterior
    pseudo = posterior.model.pseudo
    if not pseudo.is_known.any():
        return None
    (row,) = pseudo.rows[pseudo.is_known]
    error = np.zeros((len(band.log_a), 1))
    error[row] = TRUST_REGION.linear
    if not _is_accepted(compare(posterior, np.zeros((len(posterior.residual), 1)), error)):
        return None
    alone = LaplacePosterior(replace(posterior.model, pseudo=pseudo.only(~pseudo.is_known)), posterior.factor)
    physical = posterior.model.evaluation.physical
    return float(np.exp(physical.log_a[row] + physical.slopes[row] @ alone.step))


def _is_accepted(comparison: Comparison) -> bool:
    """Tell whether the evidence outweighs the prior odds of a hypothesis that would blame the user."""
    return bool(comparison.log_bayes_factor + np.log(FALSE_ALARM) > 0)


def _is_resolved(changes: Array, numerical: Array) -> bool:
    """Tell whether a difference of log a is beyond what the error of the discretisation could make."""
    return rms(changes) > ACCURACY.safety * (rms(numerical) + ACCURACY.precision)
