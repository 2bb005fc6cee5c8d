"""The hypotheses about a itself: that it is constant, that it follows the formula, and that `known` is right."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..arrays import Array, rms
from ..errors import ConvergenceError, InputError
from ..fit.blocks import ConstantCoefficient
from ..fit.curves import FreeCoefficient
from ..fit.evidence import DIFFUSE_LENGTH
from ..fit.method import Fitted
from ..fit.optimiser import levenberg_marquardt
from ..fit.options import ACCURACY, SMOOTHNESS, TRUST_REGION
from ..fit.posterior import LaplacePosterior
from ..fit.priors import Prior
from ..fit.state import FEW_ITERATIONS, FitState, Objective, Progress
from ..forward.parameters import Directions
from .band import Band
from .hypotheses import Hypothesis, compare
from .verdict import NOTICEABLE

# The curve is the best of many, and gains the inverse of these odds over a true constant in about one case of thirty.
CURVE_ODDS = np.exp(-2)


class BestConstant(NamedTuple):
    """The constant a that fits best, its standard error, and whether it explains the data as well as the curve does."""

    value: float
    error: float
    sufficient: bool


def best_constant(free: Fitted, band: Band) -> BestConstant:
    """Compare the free curve, as a hypothesis, with a constant in the same linearised model.

    What a constant cannot explain counts as noise in its error, by Birge's ratio. Stated uncertainties stay as they
    are.
    """
    state = free.state
    prior = state.objective.prior
    curved = band.posterior
    block = curved.layout.coefficient
    level = prior.broad[block.name][:, :1]
    flat = curved.with_factor(prior.with_block(block, level).factor)
    variation = curved.layout.padded(block, np.hstack([prior.broad[block.name][:, 1:], prior.shapes[block.name]]))
    slopes = state.evaluation.physical.slopes
    comparison = compare(flat, Hypothesis(curved.jacobian @ variation, slopes @ variation, CURVE_ODDS))
    changes = (slopes @ flat.step)[band.identifiable]
    numerical = free.error.shift(state.posterior)[: len(slopes)][band.identifiable]
    is_sufficient = not (comparison.is_accepted and _is_resolved(changes, numerical))
    if not is_sufficient:
        if np.abs(changes).max() > TRUST_REGION.linear:
            flat = _refitted(state, flat, float(np.median(state.evaluation.physical.log_a[band.identifiable])))
        covariance = curved.model.covariance
        ratio = np.linalg.norm(covariance.whiten(flat.residual)) / np.linalg.norm(covariance.whiten(curved.residual))
        flat = flat.with_covariance(covariance.inflated(max(float(ratio), 1)))
    physical = flat.model.evaluation.physical
    a = float(np.exp(physical.log_a[0] + physical.slopes[0] @ flat.step))
    return BestConstant(a, a * float(np.hypot(flat.deviations[0], np.median(numerical))), is_sufficient)


def departs_from_formula(fitted: Fitted, free: Fitted) -> bool:
    """Tell whether the data accept the hypothesis that log a differs from the formula by a small, smooth function."""
    block = free.state.posterior.layout.coefficient
    assert isinstance(block, FreeCoefficient)
    evaluation = fitted.state.evaluation
    posterior = fitted.state.posterior
    departures = SMOOTHNESS.least_amplitude * block.basis @ block.shape(DIFFUSE_LENGTH)
    columns = evaluation.derivatives(Directions(np.exp(evaluation.physical.log_a)[:, None] * departures))
    comparison = compare(posterior, Hypothesis(columns, departures))
    numerical = free.error.shift(free.state.posterior)[: len(departures)]
    is_sure = free.state.posterior.deviations[: len(departures)] <= np.median(
        free.state.posterior.deviations[: len(departures)]
    )
    changes = evaluation.physical.log_a - free.state.evaluation.physical.log_a
    return comparison.is_accepted and _is_resolved(changes[is_sure], numerical[is_sure])


def contradicted_known(band: Band) -> float | None:
    """Return the a that the data give in place of `known`, if they accept the hypothesis that it is wrong."""
    posterior = band.posterior
    pseudo = posterior.model.pseudo
    if not pseudo.is_known.any():
        return None
    (row,) = pseudo.rows[pseudo.is_known]
    error = np.zeros((len(band.log_a), 1))
    error[row] = TRUST_REGION.linear
    comparison = compare(posterior, Hypothesis(np.zeros((len(posterior.residual), 1)), error))
    if not comparison.is_accepted:
        return None
    alone = LaplacePosterior(replace(posterior.model, pseudo=pseudo.only(~pseudo.is_known)), posterior.factor)
    physical = posterior.model.evaluation.physical
    return float(np.exp(physical.log_a[row] + physical.slopes[row] @ alone.step))


def _is_resolved(changes: Array, numerical: Array) -> bool:
    """Tell whether a difference of log a is beyond what the error of the discretisation could make."""
    return rms(changes) > ACCURACY.safety * (rms(numerical) + ACCURACY.precision)


def _refitted(state: FitState, flat: LaplacePosterior, log_a: float) -> LaplacePosterior:
    """Fit the constant by a few steps on the cheap model, with the noise and the other priors as they are."""
    evaluation = state.evaluation
    curve = flat.layout.coefficient
    assert isinstance(curve, FreeCoefficient)
    constant = ConstantCoefficient(curve.grid, curve.level)
    layout, p = flat.layout.replaced(evaluation.p, {curve: (constant, np.array([log_a]))})
    cheap = [replace(each, solver=each.cheap or each.solver, cheap=None) for each in evaluation.map.discretisations]
    before = state.objective.prior
    prior = replace(Prior.starting(layout, p), broad=before.broad, shapes=before.shapes)
    prior = prior.with_block(constant, constant.prior(p).broad[0])
    pseudo = flat.model.pseudo.only(np.zeros(len(flat.model.pseudo.rows), dtype=bool))
    try:
        start = replace(evaluation.map, layout=layout, discretisations=cheap).evaluate(p).linearise()
        # With its own misfit as the noise, it is found to a share of the error that will be reported for it.
        ratio = rms(flat.model.covariance.whiten(start.evaluation.residual))
        objective = Objective(flat.model.covariance, pseudo, prior)
        stage = replace(state.stage, deviations=state.stage.deviations * max(ratio, 1), precision=NOTICEABLE)
        first = FitState(objective, objective.posterior_at(start), state.noise, stage)
        return levenberg_marquardt(first, Progress(None, FEW_ITERATIONS)).posterior
    except (ConvergenceError, InputError):  # A constant may lead u to where the problem means nothing.
        return flat
