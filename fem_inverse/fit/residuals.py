"""What the residuals of a converged fit show: rows that are outliers, and structure that is not noise."""

from typing import NamedTuple

import numpy as np
from scipy import special

from ..arrays import Array, rms, robust_rms
from .band import reference_shape
from .linearisation import Linearisation
from .noise import LEAST, DataSet, Noise
from .state import FitState

FALSE_ALARM = 1e-3  # the chance that a sound data set is blamed, for each of the tests here
MEDIAN_EFFICIENCY = 0.37  # a deviation from the median is as good as one from this share of the rows by squares
FOLLOWED = 0.3  # of a row's residual: if its neighbours share more, the model is at fault and not the row
STATED_WITHIN = 1.3  # a stated noise is itself no better than this factor
SHARED = 0.2  # of the variance of the residuals: less that neighbours have in common is not worth a warning
BEYOND_NUMERICS = 3.0  # times the estimate of the discretisation error, which is good to about a factor of two
FEWEST_STRETCHES = 4  # however smooth the residuals are, a set counts as this many independent rows


class Judgement(NamedTuple):
    """Of one data set. `inflation` raises the error of each of its rows, since neighbours share it."""

    data: DataSet
    misfit: float
    noise: float
    is_poor: bool
    inflation: float


def kept_rows(state: FitState, numerical: Array) -> Array:
    """All but the rows that no plausible a explains, and that their neighbours do not follow.

    Each row is held against what the other rows predict for it, with the doubt of that prediction. So a row that
    alone informs a part of the curve, as the hottest sensor does, is never an outlier.
    """
    linear, noise = state.linear, state.noise
    rough = reference_shape(state.point.layout)
    if rough is not None:
        linear = Linearisation.of(linear.local, np.hstack([linear.posterior.factor, rough]))
    residual = linear.local.residual + linear.local.jacobian @ linear.step
    share = linear.variance / noise.sigma**2
    variance = np.where(noise.kept, np.maximum(1 - linear.leverage, LEAST), 1 + share) * noise.sigma**2
    size, excuse = np.abs(residual) / np.sqrt(variance), BEYOND_NUMERICS * np.abs(numerical) / np.sqrt(variance)
    kept = np.ones(len(size), dtype=bool)
    for s, level in zip(noise.sets, noise.levels, strict=True):
        own, plain = size[s.rows], np.abs(residual / noise.sigma)[s.rows]
        least = (1 if s.stated else s.least) / level
        # Student's t allows for a scale that is itself estimated. For a row in the fit it is a median, lest the row
        # inflate it; for one that is set aside it is the noise of the others.
        chance, inside = FALSE_ALARM / (2 * len(own)), noise.kept[s.rows]
        by_median = -special.stdtrit(max(MEDIAN_EFFICIENCY * len(own), 1), chance) * max(robust_rms(own), least)
        by_others = -special.stdtrit(np.inf if s.stated else max(np.sum(inside - linear.leverage[s.rows]), 1), chance)
        is_gross = own > np.where(inside, by_median, by_others) + excuse[s.rows]
        is_alone = np.sort(plain[s.neighbours], axis=1)[:, 1] < FOLLOWED * plain
        kept[s.rows] = ~(is_gross & is_alone)
    return kept


def judge(noise: Noise, residual: Array, numerical: Array) -> list[Judgement]:
    judgements, z = [], -special.ndtri(FALSE_ALARM)
    for s in noise.sets:
        kept = noise.kept[s.rows]
        r, n = np.where(kept, residual[s.rows] / noise.given[s.rows], 0), max(kept.sum(), 1)
        size, misfit = np.sqrt(np.sum(r**2) / n), np.sqrt(np.sum(residual[s.rows][kept] ** 2) / n)
        shared = min(np.sum(r * r[s.neighbours[:, 0]]) / (np.sum(r**2) or 1), 1 - 1 / (n + 1))
        # Neighbours are often one another's nearest, which leaves n / 2 independent pairs.
        is_structured = shared > max(SHARED, z * np.sqrt(2 / n))
        inflation = 1.0
        if is_structured:
            stretch = min((1 + shared) / (1 - shared), n / FEWEST_STRETCHES)
            inflation = np.sqrt(max(stretch * (min(size, 1) ** 2 if s.stated else 1), 1))
        if s.stated:
            chance = np.sqrt(special.chdtri(n, FALSE_ALARM) / n)
            is_poor, white = size > chance * (1 if is_structured else STATED_WITHIN), misfit / (size or 1)
        else:
            is_poor, white = is_structured, misfit * np.sqrt(1 - shared)
        is_poor &= misfit > BEYOND_NUMERICS * (rms(numerical[s.rows]) + max(s.least, BEYOND_NUMERICS * LEAST * s.span))
        judgements.append(Judgement(s, float(misfit), float(white), bool(is_poor), float(inflation)))
    return judgements
