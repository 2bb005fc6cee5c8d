"""The outer loop's step: the choice of all the hyperparameters by the evidence of the linearised model.

It takes no forward solution. The priors and the noise are chosen in turn, each for the other.
"""

from dataclasses import replace

import numpy as np

from ..model.settings import Settings
from .anchors import PseudoObservations
from .curves import FreeCoefficient
from .forward_map import Linearisation
from .noise import (
    NoiseModel,
    with_correlations,
    with_levels,
    with_robust_weights,
    with_variance_functions,
)
from .options import ACCURACY, NOISE
from .posterior import GaussNewtonModel, LaplacePosterior
from .priors import Prior, likeliest_prior
from .refinement import ErrorEstimate, with_all_rows
from .state import FitState, NumericalError, Objective, Stage

DIFFUSE_LENGTH = 0.15  # A Matern prior with this length and an amplitude of 1 stands for an a that could be anything.


def first_state(linearisation: Linearisation, settings: Settings, stage: Stage) -> FitState:
    """Choose the hyperparameters at a first guess."""
    evaluation = linearisation.evaluation
    measurements = evaluation.map.measurements
    noise = NoiseModel.starting(measurements, evaluation.residual)
    pseudo = PseudoObservations.of(settings, evaluation.physical.u, measurements.measured_u)
    objective = Objective(noise.covariance, pseudo, Prior.starting(linearisation.layout, evaluation.p))
    return maximise_evidence(FitState(objective, objective.posterior_at(linearisation), noise, stage))


def maximise_evidence(state: FitState, linearisation: Linearisation | None = None) -> FitState:
    """Return the state with a new objective, at its own iterate or at another one, which may have another layout."""
    linearisation = linearisation or state.linearisation
    evaluation = linearisation.evaluation
    pseudo = state.objective.pseudo.on(evaluation.physical.u)
    prior = Prior.starting(linearisation.layout, evaluation.p, state.objective.prior)
    noise = state.noise
    covariance = noise.tempered(evaluation.residual, state.stage.model_error)
    for _ in range(NOISE.sweeps):
        model = GaussNewtonModel(linearisation, covariance, pseudo, prior.mean)
        least_noise = 1.0 if state.stage.model_error else noise.least_factor
        prior = likeliest_prior(model, prior, state.stage.shortest, least_noise)
        posterior = LaplacePosterior(model, prior.factor)
        noise = likeliest_noise(noise, posterior, state.stage, state.numerical)
        covariance = noise.tempered(evaluation.residual, state.stage.model_error)
        is_settled = covariance.is_like(model.covariance, evaluation.map.measurements.slices)
        if is_settled:
            break
    objective = Objective(model.covariance, pseudo, prior)
    state = replace(state, objective=objective, posterior=posterior, noise=noise)
    return replace(state, is_noise_settled=is_settled, is_stalled=False, is_at_peak=False)


def with_numerical_error(state: FitState, error: ErrorEstimate) -> FitState:
    """Judge all the rows, the outliers and the correlation of the noise beside the error of the discretisation.

    If that changes nothing, the objective stays as it is.
    """
    numerical = error.in_rows(state.posterior)
    state = state.at(with_all_rows(state.linearisation, state.noise, ACCURACY.safety * numerical.total))
    if state.is_settled and state.stage.estimates_noise_shape:
        state = _with_outliers_judged(state, numerical)
    if state.is_at_peak and state.numerical is not None:
        return replace(state, numerical=numerical)
    noise = likeliest_noise(state.noise, state.posterior, state.stage, numerical)
    is_same = noise.covariance.is_like(state.noise.covariance, state.evaluation.map.measurements.slices)
    state = replace(state, noise=noise, numerical=numerical)
    return state if is_same else maximise_evidence(state)


def _with_outliers_judged(state: FitState, numerical: NumericalError) -> FitState:
    """Change the robust weights for as long as the test asks for that, and the evidence rises by it."""

    def log_evidence(each: FitState) -> float:
        untempered = each.posterior.with_covariance(each.noise.covariance)
        return replace(each, posterior=untempered, is_stalled=False).log_evidence

    while True:
        noise = with_robust_weights(state.noise, diffuse(state.posterior), numerical.total)
        if np.array_equal(noise.kept, state.noise.kept):
            return state
        reweighted = maximise_evidence(replace(state, noise=noise))
        if log_evidence(reweighted) <= log_evidence(state):
            return state
        state = reweighted


def likeliest_noise(
    noise: NoiseModel, posterior: LaplacePosterior, stage: Stage, numerical: NumericalError | None
) -> NoiseModel:
    """Estimate the noise from the residual that the Gauss-Newton step would leave."""
    if stage.estimates_noise_shape:
        noise = with_variance_functions(noise, posterior.residual)
    if stage.estimates_noise_shape and numerical is not None:
        noise = with_correlations(noise, posterior, numerical.unexplained, noise.order)
    return with_levels(noise, posterior)


def diffuse(posterior: LaplacePosterior) -> LaplacePosterior:
    """Return the posterior under a prior that lets a be rough too. What that cannot explain, no plausible a does."""
    layout = posterior.layout
    if not isinstance(layout.coefficient, FreeCoefficient):
        return posterior
    rough = layout.padded(layout.coefficient, layout.coefficient.shape(DIFFUSE_LENGTH))
    return posterior.with_factor(np.hstack([posterior.factor, rough]))
