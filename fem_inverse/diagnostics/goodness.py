"""The goodness of fit of each data set: whether its residuals have a structure that is not noise.

Correlated residuals count as noise if they forget themselves well within their series, and no two series share them:
each sensor errs by itself, but a wrong model errs for all. The noise model must also whiten them.
"""

from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import special

from ..arrays import Array, rms, sample_indices
from ..experiment.all_rows import FALSE_ALARM
from ..fit.correlation import Correlation
from ..fit.covariance import VarianceFunction
from ..fit.measurements import DataSet
from ..fit.method import Fitted
from ..fit.noise import (
    SHARED,
    NoiseModel,
    SetNoise,
    critical_gain,
    is_beyond_numerics,
    neighbour_correlation,
    rows_as_one,
)
from ..fit.state import FitState
from ..prepare.neighbours import FEWEST_IN_A_SERIES
from .rows import RowResiduals, misfit_of, row_residuals

STATED_WITHIN = 1.3  # A stated noise is itself no better than this factor.
MOST_SERIES = 6  # So many logs of one data set are compared with one another.


class ReportedNoise(NamedTuple):
    """The `deviation` of a single row, as stated or as estimated, with its growth and its correlation in time."""

    deviation: float
    variance_function: VarianceFunction | None
    correlation: Correlation | None


class GoodnessOfFit(NamedTuple):
    """The judgement of one data set, in terms of the `rows` of its file.

    `white` is the part of the `misfit` that is white noise. So many rows as are `unmodelled` count as one, for a
    correlation that the noise model does not hold.
    """

    data: DataSet
    rows: RowResiduals
    misfit: float
    white: float
    is_poor: bool
    unmodelled: float
    noise: ReportedNoise


def goodness_of_fit(fitted: Fitted) -> list[GoodnessOfFit]:
    """Judge all the data sets of a fit."""
    state = fitted.state
    evaluation = state.evaluation
    measurements = evaluation.map.measurements
    kept = state.noise.kept[measurements.labels]
    rows = []
    for discretisation, bins in zip(evaluation.map.discretisations, measurements.bins, strict=True):
        assert discretisation.all_rows is not None
        rows += row_residuals(discretisation.experiment, discretisation.all_rows, kept[bins])
    in_step = _sets_in_step(state.noise, evaluation.residual)
    pairs = zip(state.noise.parts, rows, strict=True)
    return [_judged(fitted, noise, of_file, noise.data in in_step) for noise, of_file in pairs]


def overall_deviation(judgements: Sequence[GoodnessOfFit]) -> float:
    """Return the noise of all the rows together."""
    squares = [judgement.noise.deviation**2 for judgement in judgements]
    return float(np.sqrt(np.average(squares, weights=[len(judgement.rows.kept) for judgement in judgements])))


def _judged(fitted: Fitted, noise: SetNoise, rows: RowResiduals, is_in_step: bool) -> GoodnessOfFit:
    """Judge one data set. Where its rows are means, a structure counts by its share in the single rows."""
    state = fitted.state
    data = noise.data
    residual = state.evaluation.residual
    misfit = misfit_of([rows])
    is_averaged = len(data.values) < len(rows.kept)
    seen = 1.0
    if is_averaged and misfit:
        seen = min(float(np.average(noise.kept * residual[data.rows] ** 2, weights=data.counts)) / misfit**2, 1)
    scaled = noise.kept * residual[data.rows] / noise.relative
    shared, is_significant = neighbour_correlation(scaled, noise)
    is_structured = is_significant and seen * shared > SHARED
    count = max(int(noise.kept.sum()), 1)
    alike = rows_as_one(shared, noise)
    independent = max(float(data.counts @ noise.kept), 1)
    unmodelled = 1.0
    if _is_correlated_noise(state, noise, seen) and not is_in_step:
        is_structured = False
        independent = max(count / alike, 1)
    elif noise.correlation is not None:
        is_structured |= noise.gain > critical_gain() and seen * noise.correlation.share > SHARED
    elif is_structured:
        excess = min(scaled @ scaled / count, 1) if noise.is_absolute else 1
        unmodelled = max(alike * excess, 1)

    if data.stated is None:
        is_poor = is_structured
        white = misfit * np.sqrt(1 - seen * shared)
    else:
        ratio = rms((rows.residual / np.maximum(rows.stated, data.rounding))[rows.kept])
        by_chance = np.sqrt(special.chdtri(independent, FALSE_ALARM) / independent)
        is_poor = ratio > by_chance * (1 if is_structured else STATED_WITHIN)
        white = misfit / (ratio or 1)
    assert state.numerical is not None
    is_poor = bool(is_poor) and is_beyond_numerics(noise, misfit, state.numerical.unexplained)
    return GoodnessOfFit(data, rows, misfit, float(white), is_poor, unmodelled, _reported_noise(noise, rows, seen))


def _reported_noise(noise: SetNoise, rows: RowResiduals, seen: float) -> ReportedNoise:
    """Describe the noise of the rows of a file. The share `seen` of their variance is left in the rows of y.

    The level of correlated noise is fitted to its innovations, and equals its scatter only if its order is exact. So
    the scatter is taken from the residual.
    """
    data = noise.data
    modelled = float(np.sqrt(np.average(noise.sigma**2 * data.counts, weights=data.counts)))
    deviation = modelled
    if data.stated is not None:
        deviation = rms(rows.stated)
    elif len(data.values) < len(rows.kept) or noise.correlation is not None:
        deviation = max(misfit_of([rows]), data.least)
    function = noise.variance_function and noise.variance_function.times(noise.level * deviation / modelled)
    correlation = None
    if noise.correlation is not None and data.series is not None and data.series.is_log and _is_clear(noise):
        correlation = noise.correlation._replace(share=seen * noise.correlation.share)
    return ReportedNoise(deviation, function, correlation)


def _is_correlated_noise(state: FitState, noise: SetNoise, seen: float) -> bool:
    """Tell whether the noise model holds a correlation for a data set, which is brief and accounts for its residual."""
    if noise.correlation is None:
        return False
    if noise.correlation.order > 1 and not _is_like_smooth_noise(state, noise):
        return False
    whitened = state.noise.covariance.whiten(state.evaluation.residual)[noise.data.rows]
    shared, is_significant = neighbour_correlation(whitened, noise)
    # Noise that is smoother than its rounding lacks power at high frequencies. Only an excess at low ones is a fault.
    excess = np.mean(whitened**2) * (1 + shared) - 1
    return not (noise.lasts or (is_significant and seen * excess > SHARED))


def _is_like_smooth_noise(state: FitState, noise: SetNoise) -> bool:
    """Tell smooth noise from an error of the model, which is smooth too.

    The series must hold enough independent stretches for that. And noise is alike in all of them, whereas an event that
    the model lacks stands out from a calm residual, and so raises its kurtosis above the Gaussian 3.
    """
    assert noise.data.series is not None
    squares = (state.evaluation.residual[noise.data.rows] / noise.sigma)[noise.kept] ** 2
    kurtosis = np.mean(squares**2) / np.mean(squares) ** 2
    independent = min(noise.stretches * len(noise.data.series.starts), len(squares))
    by_chance = -special.ndtri(FALSE_ALARM) * np.sqrt(24 / independent)
    return bool(noise.stretches >= FEWEST_IN_A_SERIES and kurtosis < 3 + by_chance)


def _is_clear(noise: SetNoise) -> bool:
    """Tell whether a set shows a correlation of its own, even if that took another set to admit."""
    return noise.gain > critical_gain() / 2


def _sets_in_step(noise: NoiseModel, residual: Array) -> set[DataSet]:
    """Return the data sets with a series whose residual is correlated with that of another series of its experiment."""
    logs = []
    for part in noise.parts:
        if part.data.series is not None and _is_clear(part):
            series = part.data.series.only(part.kept)
            standardised = (residual[part.data.rows] / part.sigma)[series.rows]
            members = np.split(np.arange(len(series.rows)), series.starts[1:])
            for number in sample_indices(len(members), MOST_SERIES):
                logs.append((part.data, series.axis, series.positions[members[number]], standardised[members[number]]))
    pairs = [(a, b) for a, b in combinations(logs, 2) if a[0].experiment is b[0].experiment and a[1] == b[1]]
    in_step = set()
    for (data, _, positions, values), (other, _, other_positions, other_values) in pairs:
        common = (positions >= other_positions[0]) & (positions <= other_positions[-1])
        if common.sum() < FEWEST_IN_A_SERIES:
            continue
        x = values[common]
        y = np.interp(positions[common], other_positions, other_values)
        independent = len(x) / max(2 * _autocorrelation(x) @ _autocorrelation(y) - 1, 1)  # This is Bartlett's count.
        if (x @ y) ** 2 / (x @ x) / (y @ y) > special.betainccinv(0.5, independent / 2, FALSE_ALARM / len(pairs)):
            in_step |= {data, other}
    return in_step


def _autocorrelation(x: Array) -> Array:
    """Return it at the lags from 0 to a quarter of the length, beyond which an estimate is mostly noise."""
    products = np.fft.irfft(np.abs(np.fft.rfft(x, 2 * len(x))) ** 2)
    return products[: len(x) // 4] / products[0]
