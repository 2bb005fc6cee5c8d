"""What the residuals of a converged fit show: rows that are outliers, and structure that is not noise."""

from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import special

from ..arrays import Array, rms, robust_rms, spread_out
from ..prepare.input_error import LEAST
from ..prepare.neighbours import are_alone
from .accuracy import BEYOND_NUMERICS
from .band import lenient
from .data_set import ASKED, FALSE_ALARM, FEWEST_IN_A_TRACE, DataSet
from .growth import Growth
from .noise import Noise
from .state import FitState
from .wander import Wander

MEDIAN_EFFICIENCY = 0.37  # a deviation from the median is as good as one from this share of the rows by squares
STATED_WITHIN = 1.3  # a stated noise is itself no better than this factor
SHARED = 0.2  # of the variance of the residuals: less that neighbours have in common is not worth a warning
MOST_TRACES = 6  # of one set, that are compared with one another
FEWEST_STRETCHES = 4  # however smooth the residuals are, a set counts as this many independent rows


class Judgement(NamedTuple):
    """Of one data set, in terms of the rows of its file. `noise` is the part of the misfit that is white.

    `inflation` raises the error of each row, since neighbours share it.
    """

    data: DataSet
    misfit: float
    noise: float
    is_poor: bool
    inflation: float
    deviation: float  # of a row: as stated, or as estimated
    growth: Growth | None
    wander: Wander | None


def kept_rows(state: FitState, numerical: Array) -> Array:
    """All but the rows that no plausible a explains, and that their neighbours do not follow.

    Each row is held against what the other rows predict for it, with the doubt of that prediction. So a row that
    alone informs a part of the curve, as the hottest sensor does, is never an outlier.
    """
    linear, noise = lenient(state), state.noise
    residual, sigma = linear.left, noise.sigma.copy()
    for s, level in zip(noise.sets, noise.levels, strict=True):
        if s.growth is not None:  # counts have a long upper tail, which the noise half-way to a row's value allows for
            sigma[s.rows] = np.maximum(
                sigma[s.rows], level * s.growth(s.values + residual[s.rows] / 2) / np.sqrt(s.counts)
            )
    share = linear.variance / sigma**2
    leverage = linear.variance * linear.local.weights.scale**2
    variance = np.where(noise.kept, np.maximum(1 - leverage, LEAST), 1 + share) * sigma**2
    size, excuse = np.abs(residual) / np.sqrt(variance), BEYOND_NUMERICS * np.abs(numerical) / np.sqrt(variance)
    kept = np.ones(len(size), dtype=bool)
    for s, level, spent in zip(noise.sets, noise.levels, linear.freedoms([s.rows for s in noise.sets]), strict=True):
        own, plain = size[s.rows], np.abs(residual / noise.sigma)[s.rows]
        least = 1 if s.growth is not None else (1 if s.stated else s.least) / level
        # Student's t allows for a scale that is itself estimated. For a row in the fit it is a median, lest the row
        # inflate it; for one that is set aside it is the noise of the others.
        chance, inside = FALSE_ALARM / (2 * len(own)), noise.kept[s.rows]
        by_median = -special.stdtrit(max(MEDIAN_EFFICIENCY * len(own), 1), chance) * max(robust_rms(own), least)
        by_others = -special.stdtrit(np.inf if s.stated else max(inside.sum() - spent, 1), chance)
        is_gross = own > np.where(inside, by_median, by_others) + excuse[s.rows]
        kept[s.rows] = ~(is_gross & are_alone(plain, plain[s.neighbours]))
    return kept


def judge(noise: Noise, residual: Array, numerical: Array) -> list[Judgement]:
    whitened = noise.weights(residual)
    together = _move_together(noise, residual / noise.sigma)
    judgements = []
    for s, level in zip(noise.sets, noise.levels, strict=True):
        kept, given, sigma = noise.kept[s.rows], noise.given[s.rows], noise.sigma[s.rows]
        r, n = np.where(kept, residual[s.rows] / given, 0), max(kept.sum(), 1)
        rows = max(s.counts @ kept, 1)
        size = np.sqrt((r @ r + np.sum(kept * s.weighted_scatter / given**2)) / rows)
        misfit = s.misfit(residual[s.rows], kept)
        seen = r @ r / (rows * size**2) if size else 1.0  # the share of the rows' variance that their means show
        # Counts where there is nothing to count have no noise, and are no witnesses.
        witnesses = n if s.growth is None else max(np.sum(kept * (1 - s.least**2 / sigma**2 / s.counts)), 1)
        shared, is_structured = _shared(r, s, witnesses, seen)
        inflation = 1.0
        if s.wander is not None:
            is_noise = not (s.wanders_long or s in together or _shared(whitened[s.rows], s, witnesses, seen)[1])
            is_shown = s.found is not None and s.found.gain > ASKED and seen * s.wander.share > SHARED
            is_structured = (is_structured or is_shown) and not is_noise
            rows = max(n / _stretch(shared, n), 1) if is_noise else rows
        elif is_structured:
            inflation = np.sqrt(max(_stretch(shared, n) * (min(r @ r / n, 1) if s.is_given else 1), 1))
        if s.stated:
            chance = np.sqrt(special.chdtri(rows, FALSE_ALARM) / rows)
            is_poor, white = size > chance * (1 if is_structured else STATED_WITHIN), misfit / (size or 1)
        else:
            is_poor, white = is_structured, misfit * np.sqrt(1 - seen * shared)
        is_poor &= is_beyond_numerics(s, misfit, numerical)
        # Where the rows of a bin share their noise, its mean makes them seem noisier than they are.
        single = 1.0 if s.stated or not r.any() else size / np.sqrt(r @ r / n)
        deviation = s.stated or single * np.sqrt(np.average(sigma**2 * s.counts, weights=s.counts))
        growth = None if s.growth is None else s.growth.times(single * level)
        wander = Wander(s.wander.time, seen * s.wander.share) if s.wander is not None and s.wanders_clearly else None
        judgements.append(
            Judgement(s, misfit, float(white), bool(is_poor), float(inflation), float(deviation), growth, wander)
        )
    return judgements


def deviation_of(judgements: Sequence[Judgement]) -> float:
    """The noise of all the rows, as stated or as estimated."""
    squares, counts = zip(*((j.deviation**2, j.data.counts.sum()) for j in judgements), strict=True)
    return float(np.sqrt(np.average(squares, weights=counts)))


def is_beyond_numerics(s: DataSet, misfit: float, numerical: Array) -> bool:
    return misfit > BEYOND_NUMERICS * (rms(numerical[s.rows]) + max(s.least, BEYOND_NUMERICS * LEAST * s.span))


def _shared(r: Array, s: DataSet, n: float, seen: float) -> tuple[float, bool]:
    """The share of their variance that neighbouring rows have in common, and whether that is more than chance."""
    shared = min(np.sum(r * r[s.neighbours[:, 0]]) / (np.sum(r**2) or 1), 1 - 1 / (len(r) + 1))
    # Neighbours are often one another's nearest, which leaves n / 2 independent pairs.
    return shared, seen * shared > SHARED and shared > -special.ndtri(FALSE_ALARM) * np.sqrt(2 / n)


def _stretch(shared: float, n: int) -> float:
    """How many rows count as one."""
    return min((1 + shared) / (1 - shared), n / FEWEST_STRETCHES)


def _move_together(noise: Noise, residual: Array) -> set[DataSet]:
    """The sets with a trace that wanders in step with another one. Each sensor errs by itself, but a model for all."""
    traces = []
    for s in (s for s in noise.sets if s.wander is not None and s.wanders_clearly):
        rows, gaps = s.in_time(noise.kept)
        each = np.split(rows, np.flatnonzero(np.isinf(gaps))[1:])
        traces += [(s, s.times[each[i] - s.rows.start], residual[each[i]]) for i in spread_out(len(each), MOST_TRACES)]
    pairs = [(one, other) for one, other in combinations(traces, 2) if one[0].experiment is other[0].experiment]
    found = set()
    for (s, t, r), (other, times, theirs) in pairs:
        common = (t >= times[0]) & (t <= times[-1])
        if common.sum() >= FEWEST_IN_A_TRACE:
            x, y = r[common], np.interp(t[common], times, theirs)
            # Bartlett's count of the independent rows in two correlated series.
            count = len(x) / max(2 * _autocorrelation(x) @ _autocorrelation(y) - 1, 1)
            if (x @ y) ** 2 / (x @ x) / (y @ y) > special.betainccinv(0.5, count / 2, FALSE_ALARM / len(pairs)):
                found |= {s, other}
    return found


def _autocorrelation(x: Array) -> Array:
    """At the lags from 0 to a quarter of its length, beyond which an estimate is mostly noise."""
    products = np.fft.irfft(np.abs(np.fft.rfft(x, 2 * len(x))) ** 2)
    return products[: len(x) // 4] / products[0]
