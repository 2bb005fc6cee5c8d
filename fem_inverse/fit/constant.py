"""The best constant a, from a finished fit of a curve, by a few steps on the cheap model."""

from dataclasses import replace

import numpy as np

from ..arrays import rms
from ..errors import ConvergenceError, InputError
from .blocks import ConstantCoefficient
from .curves import FreeCoefficient
from .optimiser import levenberg_marquardt
from .priors import Prior
from .state import FEW_ITERATIONS, FitState, Objective, Progress

PRECISION = 0.01  # The constant is found to this share, since its model is only the cheap one.


def refitted_as_constant(state: FitState) -> FitState | None:
    """Fit the constant with the noise and the other priors as they are. Return None if that breaks down."""
    evaluation = state.evaluation
    curve = evaluation.map.layout.coefficient
    assert isinstance(curve, FreeCoefficient)
    physical = evaluation.physical
    log_a = np.median(np.interp(evaluation.map.measurements.measured_u, physical.u, physical.log_a))
    constant = ConstantCoefficient(curve.grid, curve.level)
    layout, p = evaluation.map.layout.replaced(evaluation.p, {curve: (constant, np.array([log_a]))})
    cheap = [replace(each, solver=each.cheap or each.solver, cheap=None) for each in evaluation.map.discretisations]
    before = state.objective
    prior = replace(Prior.starting(layout, p), broad=before.prior.broad, shapes=before.prior.shapes)
    prior = prior.with_block(constant, constant.prior(p).broad[0])
    pseudo = before.pseudo.only(np.zeros(len(before.pseudo.rows), dtype=bool))
    try:
        start = replace(evaluation.map, layout=layout, discretisations=cheap).evaluate(p).linearise()
        # With its own misfit as the noise, it is found to a share of the error that will be reported for it.
        ratio = rms(before.covariance.whiten(start.evaluation.residual))
        objective = Objective(before.covariance, pseudo, prior)
        stage = replace(state.stage, deviations=state.stage.deviations * max(ratio, 1), precision=PRECISION)
        first = FitState(objective, objective.posterior_at(start), state.noise, stage)
        return levenberg_marquardt(first, Progress(None, FEW_ITERATIONS))
    except (ConvergenceError, InputError):  # A constant may lead u to where the problem means nothing.
        return None
