"""A second start for the ascent of the evidence, from a stiff curve.

Wiggles of a and correlated noise can stand for each other, so the evidence has several peaks, and whichever of the two
takes the residual first keeps it. The first ascent begins with white noise, and so favours wiggles. This one begins
with a polynomial for log a, and with the correlation of any order that suits what that leaves.
"""

import numpy as np
from numpy.polynomial.legendre import legvander

from .evidence import maximise_evidence
from .noise import neighbour_correlation, with_correlations, with_levels
from .optimiser import NEGLIGIBLE_FALL
from .options import NOISE, SMOOTHNESS
from .state import FitState, Objective


def stiff_start(state: FitState) -> FitState | None:
    """Return a state with a stiff curve and correlated noise; or None if the residual shows no such noise."""
    assert state.numerical is not None
    if not (state.stage.estimates_noise_shape and _shows_correlation(state)):
        return None
    block = state.posterior.layout.coefficient
    degree = 0 if np.isinf(state.stage.shortest(block)) else SMOOTHNESS.stiff_degree  # A constant stays one.
    polynomials = SMOOTHNESS.level * legvander(np.linspace(-1, 1, block.size), degree)
    prior = state.objective.prior
    prior = prior.with_block(block, np.hstack([prior.broad[block.name], polynomials]))
    stiff = state.posterior.with_factor(prior.factor)
    starts = []
    for order in NOISE.orders:
        noise = with_levels(with_correlations(state.noise, stiff, state.numerical.unexplained, order), stiff)
        if not noise.covariance.correlated:
            continue
        objective = Objective(noise.covariance, state.objective.pseudo, prior)
        posterior = objective.posterior_at(state.linearisation)
        starts.append(FitState(objective, posterior, noise, state.stage, state.numerical))
    return max(starts, key=lambda start: start.log_posterior, default=None)


def _shows_correlation(state: FitState) -> bool:
    """Tell whether neighbouring residuals are more alike than a fit to white noise would leave them.

    A fit takes the slow part of white noise, which lowers their correlation by its share of the degrees of freedom.
    Two standard errors are enough, since a second start in vain costs only time.
    """
    taken = state.posterior.freedom / len(state.noise.kept)
    for part in state.noise.parts:
        scaled = part.kept * state.evaluation.residual[part.data.rows] / part.relative
        excess = neighbour_correlation(scaled, part)[0] + taken
        if part.correlation is not None or excess > 2 / np.sqrt(len(scaled)):
            return True
    return False


def is_promising(start: FitState, state: FitState) -> bool:
    """Tell whether the linearised model leads from a stiff start to a higher peak, or to a far simpler curve.

    Only then is the start worth forward solutions. A curve that sheds a quarter of its degrees of freedom lies so far
    from the linearisation that they may still raise its evidence.
    """
    foreseen = maximise_evidence(start)
    return is_higher(foreseen, state) or foreseen.posterior.freedom < 3 / 4 * state.posterior.freedom


def is_higher(other: FitState, state: FitState) -> bool:
    """Tell whether another state has correlated noise, and gains more evidence than chance would give for that."""
    return bool(other.noise.covariance.correlated) and other.log_posterior > state.log_posterior + NEGLIGIBLE_FALL
