"""The noise model, and its estimation from the residual that a fit leaves.

Each data set has a level, by restricted maximum likelihood. A variance function and a correlation are admitted by
tests. The robust weights are 0 or 1, by Student's test on leave-one-out residuals.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from ..arrays import TINY, Array, rms
from ..experiment.all_rows import FALSE_ALARM, outlier_limit, upper_tail_deviation
from ..prepare.neighbours import FEWEST_IN_A_SERIES, NEIGHBOURS, SAMPLE
from ..prepare.rounding import LEAST
from ..prepare.screening import FOLLOWED, spike_heights
from .correlation import Correlation, likeliest_correlation
from .covariance import CorrelatedRows, Covariance, VarianceFunction, likeliest_variance_function
from .measurements import DataSet, Measurements
from .options import ACCURACY, NOISE
from .posterior import LaplacePosterior

SHARED = 0.2  # If neighbours have a smaller share of the residuals' variance in common, that is not worth a warning.


def critical_gain(terms: int = 1) -> float:
    """Return the gain in deviance that admits some terms of the noise. Each has two hyperparameters."""
    return float(special.chdtri(2 * terms, FALSE_ALARM))


@dataclass(frozen=True, eq=False)
class SetNoise:
    """The noise of one data set. A single reading in each row has the deviation `level` times its entry of `scales`.

    These are the stated noise, or the `variance_function`, or else 1. Rows that are not `kept` have no weight.
    `gain` is what the `correlation` gains in deviance.
    """

    data: DataSet
    level: float
    scales: Array
    kept: Array
    variance_function: VarianceFunction | None = None
    correlation: Correlation | None = None
    gain: float = 0.0

    @property
    def is_absolute(self) -> bool:
        """Whether the scales are themselves the noise, so that the level is 1 unless the residual is larger."""
        return self.data.stated is not None or self.variance_function is not None

    @property
    def least_white_level(self) -> float:
        """The level of the noise of rounding, which is white however smooth the rest may be."""
        return rms(self.data.least / self.scales)

    @property
    def least_level(self) -> float:
        """The level that rounding, or the scales, allow."""
        white_share = 1.0 if self.correlation is None else 1 - self.correlation.share
        return max(self.least_white_level / np.sqrt(white_share), 1.0 if self.is_absolute else 0.0)

    def uncorrelated(self, residual: Array) -> "SetNoise":
        """Return it without its correlation, at the level of the differences between neighbours in a residual."""
        if self.correlation is None:
            return self
        scaled = residual[self.data.rows] / self.relative
        nearest = self.data.neighbours[:, 0]
        differences = (scaled - scaled[nearest])[self.kept & self.kept[nearest]]
        white = replace(self, correlation=None, gain=0.0)
        return replace(white, level=max(rms(differences) / np.sqrt(2), white.least_level))

    @property
    def stretches(self) -> float:
        """The length of its series, in correlation times."""
        if self.correlation is None or self.data.series is None:
            return np.inf
        return float(np.ptp(self.data.series.positions)) / self.correlation.time

    @property
    def lasts(self) -> bool:
        """Whether its correlation reaches too far to be told from an error of the model."""
        return NOISE.lasting * self.stretches < 1

    @cached_property
    def relative(self) -> Array:
        """The standard deviation of each row at a level of 1."""
        return self.scales / np.sqrt(self.data.counts)

    @cached_property
    def sigma(self) -> Array:
        """The standard deviation of each row."""
        return np.maximum(self.level * self.relative, LEAST * self.data.span)


@dataclass(frozen=True, eq=False)
class NoiseModel:
    """The noise of all the data sets."""

    parts: Sequence[SetNoise]

    @classmethod
    def starting(cls, measurements: Measurements, residual: Array) -> "NoiseModel":
        """Take all of a residual for white noise, unless the noise is stated, and leave out the suspects.

        The residual is screened too, since a small spike on a steep slope shows only there.
        """
        parts = []
        for data in measurements.sets:
            kept = ~data.suspects & (spike_heights(residual[data.rows], data.neighbours, data.least) == 0)
            if data.stated is None:
                level = max(rms((residual[data.rows] * np.sqrt(data.counts))[kept]), data.least)
                parts.append(SetNoise(data, level, np.ones(len(kept)), kept))
            else:
                parts.append(SetNoise(data, 1.0, data.stated, kept))
        return cls(parts)

    @cached_property
    def kept(self) -> Array:
        """The robust weight of each row, which is true or false."""
        return np.concatenate([part.kept for part in self.parts])

    @cached_property
    def sigma(self) -> Array:
        """The standard deviation of each row."""
        return np.concatenate([part.sigma for part in self.parts])

    @cached_property
    def covariance(self) -> Covariance:
        """The matrix C."""
        correlated = []
        for part in self.parts:
            if part.correlation is not None and part.data.series is not None:
                series = part.data.series.only(part.kept)
                whitening = part.correlation.whitening(series.spacings)
                correlated.append(CorrelatedRows(part.data.rows.start + series.rows, part.correlation, whitening))
        return Covariance(self.kept / self.sigma, correlated)

    @property
    def order(self) -> int:
        """The order that all its correlations share."""
        return next((part.correlation.order for part in self.parts if part.correlation is not None), 1)

    @property
    def log_prior(self) -> float:
        """Minus the log evidence that it takes to admit its correlations, and to admit that they are smooth."""
        count = len(self.covariance.correlated)
        for_correlations = critical_gain(count) if count else 0.0
        for_smoothness = critical_gain() if self.order > 1 else 0.0
        return -(for_correlations + for_smoothness) / 2

    @property
    def least_factor(self) -> float:
        """The least factor by which all the levels may be multiplied."""
        return min(max(part.least_level / part.level for part in self.parts), 1.0)

    @property
    def log_outlier_density(self) -> float:
        """The log likelihood of the rows that are left out, each counted as if it lay just at the limit of the test."""
        return float(-np.sum(np.log(self.sigma[~self.kept]) + outlier_limit(len(self.kept)) ** 2 / 2))

    def tempered(self, residual: Array, model_error: float) -> Covariance:
        """Add to C what the linearised model gets wrong, so that no detail is chased far from the answer.

        That is a share of the misfit beyond the noise, and so vanishes at the answer. The rough model adds its own
        `model_error`, as a share of the range. It also takes the misfit of any data set for that of all, lest the set
        that it happens to fit first silence the others.
        """
        common = self._systematic_misfit(residual) if model_error else 0.0
        weights = []
        for part in self.parts:
            precision = part.kept / part.sigma**2
            excess = (precision @ residual[part.data.rows] ** 2 - part.kept.sum()) / (precision.sum() or 1)
            nonlinear = NOISE.tempering**2 * max(excess, common * part.data.unit**2)
            rough = (model_error * part.data.span) ** 2 * len(precision) / NOISE.independent
            weights.append(part.kept / np.sqrt(part.sigma**2 + nonlinear + rough))
        return replace(self.covariance, weights=np.concatenate(weights))

    def _systematic_misfit(self, residual: Array) -> float:
        """Return the mean square of the residual less that of its differences between neighbours, in the unit of u."""
        total = 0.0
        for part in self.parts:
            r = part.kept * residual[part.data.rows] / part.data.unit
            total += max(np.sum(r**2 - (r - r[part.data.neighbours[:, 0]]) ** 2), 0)
        return total / len(residual)


def with_levels(noise: NoiseModel, posterior: LaplacePosterior) -> NoiseModel:
    """Estimate each level from the squares of its whitened residuals, over the degrees of freedom that are left.

    A few rows alone could be fitted exactly, and then claim to be free of noise. So each level is drawn towards that
    of all the sets, and is raised to the mean of its posterior, which for n degrees of freedom is n / (n - 2) times the
    estimate of the variance.
    """
    residual = posterior.residual
    whitened = noise.covariance.whiten(residual) * noise.sigma
    spent = posterior.freedoms([part.data.rows for part in noise.parts])
    freedoms = np.maximum([part.kept.sum() for part in noise.parts] - spent, np.finfo(float).eps)
    in_u = [part.data.counts @ (part.kept * residual[part.data.rows] / part.data.unit) ** 2 for part in noise.parts]
    total = freedoms.sum()
    mean_over_mode = np.sqrt(total / max(total - 2, total / 4)) if noise.kept.sum() > NOISE.too_few else 1.0
    parts = []
    for part, freedom in zip(noise.parts, freedoms, strict=True):
        level = np.sqrt(np.sum((whitened[part.data.rows] / part.relative) ** 2) / freedom)
        if not part.is_absolute:
            pooled = part.data.unit * np.sqrt(sum(in_u) / total)
            level = max(level, min(part.data.least, pooled), TINY)
            level *= mean_over_mode * (pooled / level) ** (NOISE.borrowed / (freedom + NOISE.borrowed))
        parts.append(replace(part, level=float(max(level, part.least_level))))
    return NoiseModel(parts)


def with_variance_functions(noise: NoiseModel, residual: Array) -> NoiseModel:
    """Give a variance function to each data set that asks for one, and whose noise is not stated."""
    parts = []
    for part in noise.parts:
        data = part.data
        pairs = np.column_stack([np.arange(len(data.values)), data.neighbours[:, 0]])
        pairs = pairs[part.kept[pairs].all(axis=1)]
        if data.stated is None and len(pairs) >= FEWEST_IN_A_SERIES:
            readings = data.values + residual[data.rows]
            function, gain = likeliest_variance_function(readings, residual[data.rows], pairs, data.least, data.counts)
            if gain > critical_gain():
                part = replace(part, variance_function=function, scales=function.deviation(readings), level=1.0)
            elif part.variance_function is not None:
                part = replace(part, variance_function=None, scales=np.ones(len(readings)), level=rms(part.scales))
        parts.append(part)
    return NoiseModel(parts)


def with_correlations(noise: NoiseModel, posterior: LaplacePosterior, numerical: Array, order: int) -> NoiseModel:
    """Give each series the correlation that suits it, once any asks for one, since their instruments are alike.

    A series does not ask if the `numerical` error of its predictions could make its residual.
    """
    root = posterior.root
    signs = np.random.default_rng(0).choice([-1, 1], (root.shape[1], NOISE.probes))
    probes = root @ signs / np.sqrt(NOISE.probes)
    parts = []
    is_asked = bool(noise.covariance.correlated)
    for part, spent in zip(noise.parts, posterior.freedoms([part.data.rows for part in noise.parts]), strict=True):
        data = part.data
        fitted = _with_likeliest_correlation(part, posterior, probes, order)
        misfit = rms((posterior.residual[data.rows] * np.sqrt(data.counts))[part.kept])
        is_asked |= fitted.gain > critical_gain() and is_beyond_numerics(part, misfit, numerical)
        if _is_error_of_a_profile(fitted, 0.0 if part.correlation else spent):
            fitted = replace(fitted, correlation=None)
        parts.append(fitted)
    return NoiseModel(parts) if is_asked else noise


def _with_likeliest_correlation(noise: SetNoise, posterior: LaplacePosterior, probes: Array, order: int) -> SetNoise:
    """Fit the correlation of one data set, if it has long series. The `probes` stand for the posterior of p."""
    data = noise.data
    if data.series is None or not data.series.is_long:
        return noise
    series = data.series.only(noise.kept)
    local = series.rows[:SAMPLE]
    rows = data.rows.start + local
    columns = np.column_stack([posterior.residual[rows], posterior.jacobian[rows] @ probes])
    columns /= noise.relative[local, None]
    duration = float(np.ptp(series.positions))
    spacings = series.spacings[:SAMPLE]
    least = noise.least_white_level
    correlation, gain = likeliest_correlation(columns, spacings, duration, least, order, noise.correlation)
    return replace(noise, correlation=correlation, gain=gain)


def _is_error_of_a_profile(noise: SetNoise, spent: float) -> bool:
    """Tell whether a correlation along profiles is an error of the model, which must not be whitened.

    A log may drift, but a profile is taken at one time, and a correlation that lasts would free the fit from its very
    height. And if the fit has `spent` more degrees of freedom, with white noise, than there are independent
    stretches, the residual is what it could not follow of the signal.
    """
    series = noise.data.series
    return series is not None and not series.is_log and (noise.lasts or noise.stretches * len(series.starts) < spent)


def neighbour_correlation(residual: Array, noise: SetNoise) -> tuple[float, bool]:
    """Return the correlation of nearest neighbours, and whether that is more than chance.

    Neighbours are often one another's nearest, which leaves half as many independent pairs as rows. Counts where there
    is nothing to count have no noise, and are no witnesses.
    """
    data = noise.data
    witnesses = noise.kept
    if noise.variance_function is not None:
        witnesses = noise.kept * (1 - data.least**2 / noise.sigma**2 / data.counts)
    products = residual @ residual[data.neighbours[:, 0]]
    shared = min(products / (residual @ residual or 1), 1 - 1 / (len(residual) + 1))
    return shared, bool(shared > -special.ndtri(FALSE_ALARM) * np.sqrt(2 / max(witnesses.sum(), 1)))


def rows_as_one(shared: float, noise: SetNoise) -> float:
    """Return how many rows count as one, if nearest neighbours have this correlation. A few always remain."""
    return max(min((1 + shared) / (1 - shared), noise.kept.sum() / NEIGHBOURS), 1)


def is_beyond_numerics(noise: SetNoise, misfit: float, numerical: Array) -> bool:
    """Tell whether a set's misfit is more than rounding and the `numerical` error of the predictions could make."""
    data = noise.data
    rounding = max(data.least, ACCURACY.safety * LEAST * data.span)
    return bool(misfit > ACCURACY.safety * (rms(numerical[data.rows]) + rounding))


def with_robust_weights(noise: NoiseModel, posterior: LaplacePosterior, numerical: Array) -> NoiseModel:
    """Keep all rows but those that the others contradict, by Student's test, and that their neighbours do not follow.

    Each row is held against what the other rows predict for it, with the variance of that prediction, and against
    their level of noise. So the test is the same whether the row is in the fit or not, and a row that alone informs a
    part of the curve is never an outlier. A stated noise counts as much as a series of rows.
    """
    variances = posterior.prediction_variances
    leverages = variances * posterior.model.covariance.weights**2
    spent = posterior.freedoms([part.data.rows for part in noise.parts])
    parts = []
    for part, used in zip(noise.parts, spent, strict=True):
        rows = part.data.rows
        residual = posterior.residual[rows]
        sigma = part.sigma
        if part.variance_function is not None:
            skewed = upper_tail_deviation(part.variance_function.deviation, part.data.values, residual)
            sigma = np.maximum(sigma, part.level * skewed / np.sqrt(part.data.counts))
        unexplained = np.maximum(1 - leverages[rows], np.finfo(float).eps)
        deviations = np.sqrt(np.where(part.kept, unexplained * sigma**2, sigma**2 + variances[rows]))
        sizes = np.abs(residual / part.sigma)
        freedom = np.maximum(part.kept.sum() - used - part.kept, 1)
        squares = np.sum(part.kept * sizes**2) - part.kept * (residual / deviations) ** 2
        scale = np.sqrt(np.maximum(squares / freedom, (part.least_level / part.level) ** 2))
        limit = outlier_limit(len(residual), freedom + FEWEST_IN_A_SERIES * (part.data.stated is not None))
        is_gross = np.abs(residual) > limit * scale * deviations + ACCURACY.safety * numerical[rows]
        is_alone = np.sort(sizes[part.data.neighbours], axis=1)[:, 1] < FOLLOWED * sizes
        parts.append(replace(part, kept=~(is_gross & is_alone)))
    return NoiseModel(parts)
