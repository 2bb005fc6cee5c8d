"""How smooth the curves are: the prior of greatest marginal likelihood, and the others that the data allow."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..recovery.evidence import Evidence, Posterior
from .curves import SPLINES
from .linearisation import Linearisation, Local

LEAST_AMPLITUDE = 0.05  # of log a: it keeps a band from collapsing where a looks constant
FIRST_AMPLITUDE = 0.3  # of each curve, while the prior of another is chosen for the first time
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
    """Under the best prior. The one `held` so far stays if it `is_firm` and not clearly worse.

    Its factor has, in turn: the broad columns, a shape for each other curve, perhaps the optional ones, and a's shape.
    """
    prior = local.prior
    if not prior.shapes and not prior.other_curves:
        return Linearisation.of(local, prior.broad)
    settled = _with_other_curves(local, held)
    if prior.shapes:
        fixed = [settled] + ([] if prior.optional is None else [np.hstack([settled, prior.optional])])
        factors = [_best_beside(local, broad, prior.shapes, local.setting.log_a) for broad in fixed]
        best = max((Linearisation.of(local, factor) for factor in factors), key=_merit)
    else:
        best = Linearisation.of(local, settled)
    if held is None:
        return best
    kept = Linearisation.of(local, held)
    # Once a is tiny somewhere, the linearised data no longer mind it, and would let a smoother prior fill the dip.
    undoes = np.abs(local.readout(best.step - kept.step)).max() > LINEAR and best.z @ best.z > kept.z @ kept.z
    return kept if undoes or (is_firm and _merit(best) < _merit(kept) + DECISIVE) else best


def beside_a(linear: Linearisation) -> Array:
    """The columns of its factor that give all but the shape of a. The last broad one is a's level."""
    prior = linear.local.prior
    return linear.posterior.factor[:, : prior.broad.shape[1] + SPLINES * len(prior.other_curves)]


def _with_other_curves(local: Local, held: Array | None) -> Array:
    """The broad columns, and for each other curve in turn the shape that is best beside all the rest as they are."""
    prior, width = local.prior, local.prior.broad.shape[1]
    if held is None:
        lists = [*(shapes for _, shapes in prior.other_curves), *([prior.shapes] if prior.shapes else [])]
        held = np.hstack([prior.broad, *(FIRST_AMPLITUDE * shapes[len(shapes) // 2] for shapes in lists)])
    factor = np.hstack([prior.broad, held[:, width:]])
    for number, (own, shapes) in enumerate(prior.other_curves):
        columns = width + SPLINES * number + np.arange(SPLINES)
        best = _best_beside(local, np.delete(factor, columns, axis=1), shapes, local.p[own])
        factor[:, columns] = best[:, -SPLINES:]
    return factor[:, : width + SPLINES * len(prior.other_curves)]


def _best_beside(local: Local, broad: Array, shapes: Sequence[Array], present: Array) -> Array:
    """The factor with the best of the shapes."""
    evidence = _evidence(local, broad, shapes, present, LEAST_AMPLITUDE)
    return evidence.localised(evidence.best(_complexity(shapes, evidence)))


def _merit(linear: Linearisation) -> float:
    """The log posterior density of its prior."""
    prior, factor = linear.local.prior, linear.posterior.factor
    shapes = [factor[:, prior.broad.shape[1] + SPLINES * i :][:, :SPLINES] for i in range(len(prior.other_curves))]
    shapes += [factor[:, -SPLINES:]] if prior.shapes else []
    return linear.posterior.evidence - sum(map(_variation, shapes)) / VARIATION


def plausible(linear: Linearisation, least_noise: float, most_noise: float) -> list[Draw]:
    """Draws of equal weight from the posterior of the shape, its amplitude and a common factor on the noise.

    The logarithm of that factor is uniform a priori, between its bounds. It multiplies the amplitude too, which
    makes the evidence a simple function of it.
    """
    local, factor = linear.local, linear.posterior.factor
    shapes = local.prior.shapes
    broad = factor.shape[1] - (SPLINES if shapes else 0)
    evidence = _evidence(local, factor[:, :broad], shapes, local.setting.log_a, LEAST_AMPLITUDE / most_noise)
    freedom = local.likelihood.count - Posterior.of(factor[:, :broad], local.likelihood).determined.sum()
    n, misfit = max(freedom, 1), evidence.misfit[..., None]
    noise = np.clip(np.sqrt(misfit / n), least_noise, most_noise) * np.exp(NOISE_NODES / np.sqrt(2 * n))
    if least_noise == most_noise:
        noise = np.full(misfit.shape, least_noise)
    score = -0.5 * (misfit / noise**2 + evidence.volume[..., None]) - n * np.log(noise)
    score -= _complexity(shapes, evidence)[..., None] * noise
    is_faint = evidence.amplitudes[:, None] * noise < LEAST_AMPLITUDE / AMPLITUDE_RATIO
    score[(noise < least_noise) | (noise > most_noise) | is_faint] = -np.inf
    weight = np.cumsum(np.exp(score - score.max()))
    picks = np.unravel_index(weight.searchsorted((np.arange(DRAWS) + 0.5) / DRAWS * weight[-1]), score.shape)
    draws = []
    for i, j, k in zip(*picks, strict=True):
        drawn = evidence.factor((i, j)) if shapes else factor.copy()
        drawn[:, broad:] *= noise[i, j, k]
        draws.append(Draw(drawn, float(noise[i, j, k])))
    return draws


def posterior_of(local: Local, draw: Draw) -> Posterior:
    return Posterior.of(draw.factor, local.likelihood.scaled(1 / draw.noise))


def _complexity(shapes: Sequence[Array], evidence: Evidence) -> Array:
    """Minus the log prior density of each shape at each amplitude."""
    return np.outer([_variation(shape) for shape in shapes] or [0.0], evidence.amplitudes) / VARIATION


def _variation(shape: Array) -> float:
    return float(np.linalg.norm(np.diff(shape[shape.any(axis=1)], axis=0), axis=1).sum())


def _evidence(local: Local, broad: Array, shapes: Sequence[Array], present: Array, least: float) -> Evidence:
    most = VOUCHED + WILDER * np.std(present)
    amplitudes = np.exp(np.arange(np.log(least), np.log(most), np.log(AMPLITUDE_RATIO)))
    return Evidence(local.likelihood, broad, shapes or [np.zeros((len(local.p), 1))], amplitudes)
