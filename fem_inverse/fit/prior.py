"""How smooth a is, as the data tell it: the prior of greatest marginal likelihood, and the others that they allow."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..recovery.evidence import Evidence, Posterior, localised
from .linearisation import Linearisation, Local

LEAST_AMPLITUDE = 0.05  # of log a: it keeps a band from collapsing where a looks constant
AMPLITUDE_RATIO = 1.115  # of neighbouring trials
# A linearisation cannot vouch for an amplitude beyond this, plus this many times the spread of the present curve.
VOUCHED, WILDER = 1.5, 4.0
# The variation of log a, up and down, that is expected before any data: the density of a prior falls by e for each.
# So a curve that bends through every one of a few points is not believed (Simpson et al. 2017, Statist. Sci. 32).
VARIATION = 5.0
LINEAR = 1.0  # a change of log a up to which the linearisation can be believed
DECISIVE = 0.5  # in log evidence: a prior gives way only to one that is better by this, once it is firm
NOISE_NODES = np.linspace(-4, 6, 21)  # standard errors of the log of the noise; its tail to larger values is the longer
DRAWS = 12


class Draw(NamedTuple):
    """A prior, and a factor on the noise, that the data leave plausible."""

    factor: Array
    noise: float


def chosen(local: Local, held: Array | None, is_firm: bool) -> Linearisation:
    """Under the best prior. The one `held` so far stays if it `is_firm` and not clearly worse."""
    prior = local.prior
    if not prior.shapes:
        return Linearisation.of(local, prior.broad)
    fixed = [prior.broad] + ([] if prior.optional is None else [np.hstack([prior.broad, prior.optional])])
    best = max((_best_beside(local, broad) for broad in fixed), key=_merit)
    if held is None:
        return best
    kept = Linearisation.of(local, held)
    # Once a is tiny somewhere, the linearised data no longer mind it, and would let a smoother prior fill the dip.
    undoes = np.abs(local.readout @ (best.step - kept.step)).max() > LINEAR and best.z @ best.z > kept.z @ kept.z
    return kept if undoes or (is_firm and _merit(best) < _merit(kept) + DECISIVE) else best


def _best_beside(local: Local, broad: Array) -> Linearisation:
    evidence = _evidence(local, broad, LEAST_AMPLITUDE)
    factor = evidence.factor(evidence.best(_complexity(local, evidence)))
    return Linearisation.of(local, localised(factor, _size(local), local.likelihood))


def _merit(linear: Linearisation) -> float:
    """The log posterior density of its prior."""
    size = _size(linear.local)
    return linear.posterior.evidence - _variation(linear.posterior.factor[-size:, -size:]) / VARIATION


def _size(local: Local) -> int:
    """The columns of a shape, which come last in a factor."""
    return local.prior.shapes[0].shape[1] if local.prior.shapes else 0


def plausible(linear: Linearisation, least_noise: float, most_noise: float) -> list[Draw]:
    """Draws of equal weight from the posterior of the shape, its amplitude and a common factor on the noise.

    The logarithm of that factor is uniform a priori, between its bounds. It multiplies the amplitude too, which
    makes the evidence a simple function of it.
    """
    local, factor = linear.local, linear.posterior.factor
    broad = factor.shape[1] - _size(local)
    evidence = _evidence(local, factor[:, :broad], LEAST_AMPLITUDE / most_noise)
    n, misfit = max(evidence.freedom, 1), evidence.misfit[..., None]
    noise = np.clip(np.sqrt(misfit / n), least_noise, most_noise) * np.exp(NOISE_NODES / np.sqrt(2 * n))
    if least_noise == most_noise:
        noise = np.full(misfit.shape, least_noise)
    score = -0.5 * (misfit / noise**2 + evidence.volume[..., None]) - n * np.log(noise)
    score -= _complexity(local, evidence)[..., None] * noise
    is_faint = evidence.amplitudes[:, None] * noise < LEAST_AMPLITUDE / AMPLITUDE_RATIO
    score[(noise < least_noise) | (noise > most_noise) | is_faint] = -np.inf
    weight = np.cumsum(np.exp(score - score.max()))
    picks = np.unravel_index(weight.searchsorted((np.arange(DRAWS) + 0.5) / DRAWS * weight[-1]), score.shape)
    draws = []
    for i, j, k in zip(*picks, strict=True):
        factor = evidence.factor((i, j)) if local.prior.shapes else local.prior.broad.copy()
        factor[:, broad:] *= noise[i, j, k]
        draws.append(Draw(factor, float(noise[i, j, k])))
    return draws


def posterior_of(local: Local, draw: Draw) -> Posterior:
    return Posterior.of(draw.factor, local.likelihood.scaled(1 / draw.noise))


def _complexity(local: Local, evidence: Evidence) -> Array:
    """Minus the log prior density of each shape at each amplitude."""
    variations = [_variation(shape[-shape.shape[1] :]) for shape in local.prior.shapes] or [0.0]
    return np.outer(variations, evidence.amplitudes) / VARIATION


def _variation(factor: Array) -> float:
    return float(np.linalg.norm(np.diff(factor, axis=0), axis=1).sum())


def _evidence(local: Local, broad: Array, least: float) -> Evidence:
    most = VOUCHED + WILDER * np.std(local.setting.log_a)
    amplitudes = np.exp(np.arange(np.log(least), np.log(most), np.log(AMPLITUDE_RATIO)))
    shapes = local.prior.shapes or [np.zeros((len(local.p), 1))]
    return Evidence(local.likelihood, broad, shapes, amplitudes)
