"""The band: the posterior averaged over the hyperparameters, and the values of u at which a is unidentifiable."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..fit.curves import FreeCoefficient, UnknownCurve
from ..fit.evidence import DIFFUSE_LENGTH
from ..fit.method import Fitted
from ..fit.options import SMOOTHNESS
from ..fit.posterior import LaplacePosterior
from ..fit.priors import shape_evidence
from ..fit.state import FitState
from ..recovery.evidence import Posterior
from .goodness import GoodnessOfFit

Z95 = 1.96
WIDEST = 20.0  # A band is cut off at this distance in log a, so that it stays a number.
USELESS = 3.0  # The name of the material tells a to about this factor.
# These are standard errors of the log of the noise, whose upper tail is the longer.
NOISE_NODES = np.linspace(-4, 6, 21)
# So many samples stand for the hyperparameters, and at most so many groups of data sets are left out in turn.
DRAWS = 12


@dataclass(frozen=True, eq=False)
class Band:
    """The standard deviations of log a at each u, of `p`, of the further curves, and of the `scale` of a.

    `root` is a factor of the covariance of p. The `posterior` has the band's own weights.
    """

    log_a: Array
    p: Array
    curves: dict[str, Array]
    scale: float
    unidentifiable: Array
    root: Array
    posterior: LaplacePosterior

    @property
    def identifiable(self) -> Array:
        """The rows of a's table that sum up the answer: those about which the data speak, or else all."""
        return ~self.unidentifiable | self.unidentifiable.all()

    @property
    def has_scale(self) -> bool:
        """Whether the data tell the size of a at all."""
        return bool(band_factor(self.scale) <= USELESS)

    @property
    def spare_rows(self) -> float:
        """The number of rows that are left over from the fit to tell the noise."""
        return np.count_nonzero(self.posterior.model.covariance.weights) - self.posterior.freedom


def band_of(fitted: Fitted, judgements: Sequence[GoodnessOfFit], unidentifiable: Array | None = None) -> Band:
    """Make the band of a fit. That of a formula is told where the free curve was `unidentifiable`.

    It also holds the error of the discretisation, the step that was left undone, and after a poor fit the jackknife's
    scatter between the data sets.
    """
    state = fitted.state
    layout = state.posterior.layout
    physical = state.evaluation.physical
    rows_as_one = np.concatenate([np.full(len(each.data.values), each.unmodelled) for each in judgements])
    posterior = state.posterior.with_covariance(state.noise.covariance.inflated(np.sqrt(rows_as_one)))
    root = _averaged_root(state, posterior, is_inflated=rows_as_one.max() > 1)
    biases = np.hypot(fitted.error.shift(state.posterior), posterior.model.answer(state.full_step))
    if any(judgement.is_poor for judgement in judgements):
        biases = np.hypot(biases, _jackknife(state))
    deviations = np.hypot(np.linalg.norm(posterior.model.answer(root), axis=1), biases)
    log_a, p = np.split(deviations, [len(physical.u)])
    if unidentifiable is None:
        unidentifiable = _unidentifiable(state, posterior, log_a)
        log_a = np.maximum(log_a, np.sqrt(0.5) * unidentifiable)
    middle = np.abs(physical.u - np.median(state.evaluation.map.measurements.measured_u)).argmin()
    rows = [middle] if unidentifiable.all() else ~unidentifiable
    scale = float(np.linalg.norm(physical.slopes[rows].mean(axis=0) @ root))
    curves = {}
    for block, entries in layout.of_kind(UnknownCurve).items():
        bias = block.basis @ biases[len(physical.u) :][entries]
        curves[block.name] = np.hypot(np.linalg.norm(block.basis @ root[entries], axis=1), bias)
    p = np.minimum(p, np.ptp(layout.bounds, axis=0) / 2)
    return Band(log_a, p, curves, scale, unidentifiable, root, posterior)


def band_factor(deviation: Array | float) -> Array:
    """Return the factor by which the band reaches to each side, from the standard deviation of a logarithm."""
    return np.exp(np.minimum(Z95 * deviation, WIDEST))


def _unidentifiable(state: FitState, posterior: LaplacePosterior, deviations: Array) -> Array:
    """Mark where the data leave half the variance of a diffuse prior, or where the band exceeds a factor of ten.

    The chosen prior cannot tell that, since it may be so smooth that it fills every gap.
    """
    block = posterior.layout.coefficient
    assert isinstance(block, FreeCoefficient)
    diffuse = state.objective.prior.with_block(block, np.zeros((block.size, 0)), block.shape(DIFFUSE_LENGTH))
    is_uninformed = posterior.with_factor(diffuse.factor).deviations[: len(deviations)] ** 2 > 0.5
    return is_uninformed | ((band_factor(deviations) > 10) & (band_factor(deviations.min()) < USELESS))


def _jackknife(state: FitState) -> Array:
    """Return the standard error of the answer on leaving out each data set in turn, which shows a wrong model."""
    posterior = state.posterior
    sets = state.evaluation.map.measurements.sets
    groups = np.array_split(np.arange(len(sets)), min(len(sets), DRAWS))
    owners = np.repeat(np.arange(len(sets)), [len(data.values) for data in sets])
    if len(groups) < 2:
        return np.zeros(len(posterior.deviations))
    answers = []
    for group in groups:
        without = posterior.model.covariance.inflated(np.where(np.isin(owners, group), np.inf, 1))
        answers.append(posterior.model.answer(posterior.with_covariance(without).step))
    return np.sqrt(len(groups) - 1) * np.std(answers, axis=0)


def _averaged_root(state: FitState, posterior: LaplacePosterior, is_inflated: bool) -> Array:
    """Return a factor of the covariance about the answer: half under its own prior, half under all likely ones."""
    draws = _hyperparameter_samples(state, posterior, is_inflated)
    columns = []
    for factor, noise in draws:
        other = Posterior.of(factor, posterior.model.likelihood.scaled(1 / noise))
        columns += [other.root, (other.mean - posterior.gaussian.mean)[:, None]]
    chosen = posterior.root * np.sqrt(np.mean([noise**2 for _, noise in draws]))
    return np.hstack([chosen, np.hstack(columns) / np.sqrt(len(draws))]) / np.sqrt(2)


def _hyperparameter_samples(
    state: FitState, posterior: LaplacePosterior, is_inflated: bool
) -> list[tuple[Array, float]]:
    """Draw evenly from the posterior of a's length and amplitude and of a common factor on the noise.

    Return the factor of each prior, with that on the noise. The logarithm of the latter is uniform a priori, between
    the rounding and the range of the data. It multiplies the amplitude too, which makes the evidence simple in it.
    A noise that `is_inflated` is not averaged over, since that would take the inflation back.
    """
    estimated = [part for part in state.noise.parts if not (part.is_absolute or is_inflated)]
    least = min(max((part.least_level / part.level for part in estimated), default=1.0), 1)
    most = max(max((part.data.span / part.level for part in estimated), default=1.0), 1)
    block = posterior.layout.coefficient
    values = state.evaluation.p[posterior.layout.entries[block]]
    shapes = list(block.prior(values).shapes.values())
    others = state.objective.prior.with_block(block, state.objective.prior.broad[block.name])
    likelihood = posterior.model.likelihood_without_known
    faintest = SMOOTHNESS.least_amplitude
    evidence, complexities = shape_evidence(likelihood, others, block, shapes, values, faintest / most)
    freedom = max(likelihood.count - Posterior.of(others.factor, likelihood).determined.sum(), 1)
    misfit = evidence.misfit[..., None]
    noise = np.clip(np.sqrt(misfit / freedom), least, most) * np.exp(NOISE_NODES / np.sqrt(2 * freedom))
    if least == most:
        noise = np.full(misfit.shape, least)
    score = -0.5 * (misfit / noise**2 + evidence.volume[..., None]) - freedom * np.log(noise)
    score -= complexities[..., None] * noise
    is_faint = evidence.amplitudes[:, None] * noise < faintest / SMOOTHNESS.amplitude_ratio
    score[(noise < least) | (noise > most) | is_faint] = -np.inf
    cumulative = np.cumsum(np.exp(score - score.max()))
    picks = cumulative.searchsorted((np.arange(DRAWS) + 0.5) / DRAWS * cumulative[-1])
    draws = []
    for i, j, k in zip(*np.unravel_index(picks, score.shape), strict=True):
        factor = evidence.factor((i, j))
        factor[:, others.factor.shape[1] :] *= noise[i, j, k]
        draws.append((factor, float(noise[i, j, k])))
    return draws
