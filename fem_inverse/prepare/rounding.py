"""Readings that are rounded to a step q: how to find q, and how much a plateau of equal readings tells.

The error of rounding has the variance q^2 / 12. It is white while u changes by a step or more from row to row. On a
plateau it is the same in every row, unless noise before the rounding dithers it. The Fourier series of the sawtooth
gives what noise of deviation s leaves of it, averaged over the values of u:

    shared variance = q^2 * sum over k >= 1 of  exp(-(2 pi k s / q)^2) / (2 pi^2 k^2).
"""

from typing import NamedTuple

import numpy as np

from ..arrays import UNIFORM, Array, sample_indices
from ..compiled import compiled
from .neighbours import SAMPLE, Series

ROUNDING = 1e-9  # Arithmetic alone can make computed values differ by this share of their size.
LEAST = 1e-5  # No model and no table is trusted further than this share of its range.
PASSING = 0.1  # Where u passes through a level, its curvature leaves about this share of the variance in the mean.
DITHERS = np.linspace(0, 1, 101)  # Noise of these deviations, in steps, is tabulated. The last leaves nothing shared.


def rounding_step(values: Array) -> float:
    """Return the step of readings that recur, such as 0.25 or 1/16 printed with two decimals; or 0 if there is none.

    A printed digit blurs each spacing between the distinct readings, but by less than a quarter of a step.
    """
    values = values[sample_indices(len(values), SAMPLE)]
    spacings = np.diff(np.unique(values))
    if not 1 < len(spacings) < len(values) / 2:
        return 0.0
    step = spacings[spacings < 3 / 2 * spacings.min()].mean()
    multiples = spacings[spacings < np.median(spacings) + 3 * step] / step  # Wider ones magnify the error of the step.
    return float(step) if np.abs(multiples - np.round(multiples)).max() < 1 / 4 else 0.0


def last_digit(values: Array, span: float) -> float:
    """Return the power of ten that the values are written to, or 0 if it is negligible beside their `span`."""
    spacings = np.diff(np.unique(values[sample_indices(len(values), SAMPLE)]))
    digit = 10 ** np.floor(np.log10(span))
    while len(spacings) > 1 and digit > LEAST * span:
        multiples = spacings / digit
        if np.allclose(multiples, np.maximum(np.round(multiples), 1), rtol=0):
            return float(digit)
        digit /= 10
    return 0.0


class PlateauShares(NamedTuple):
    """For each row: its share of a stretch over which rounding errs alike, and its `worth` in independent readings."""

    of_stretch: Array
    worth: Array


def plateau_shares(values: Array, series: Series, step: float) -> PlateauShares:
    """Find the plateaus, on which readings may flicker between two levels. A row that is in no series stands alone.

    The mean of m rows whose errors have the correlation c is worth m / (1 + (m - 1) c) rows. Where u passes through a
    level, the sawtooth has nearly no mean, so c is far smaller than where u turns or comes to rest.
    """
    levels = np.round((values[series.rows] - values.min()) / step)
    is_first = np.isinf(series.spacings)
    plateaus = np.empty(len(levels), dtype=int)
    _label_plateaus(levels, is_first, plateaus)
    is_odd = (levels % 2).astype(int)
    lengths = np.bincount(2 * plateaus + is_odd, minlength=2 * plateaus[-1] + 2).reshape(-1, 2).max(axis=1)
    rises = np.diff(np.bincount(plateaus, levels) / np.bincount(plateaus), prepend=0, append=0)
    rises[[*plateaus[is_first], -1]] = 0
    is_passing = rises[:-1] * rises[1:] > 0
    excess = (lengths - 1) * _plateau_correlation(levels, is_first)
    shares = np.ones((2, len(values)))
    shares[:, series.rows] = 1 / (1 + np.array([excess, np.where(is_passing, PASSING, 1) * excess])[:, plateaus])
    return PlateauShares(*shares)


def _plateau_correlation(levels: Array, is_first: Array) -> float:
    """Estimate the share of the error's variance that the rows of a plateau have in common.

    Successive changes of white noise have minus its variance as their mean product, and those of a staircase have
    none. So the reversals tell the white part of the error, and the formula of this module then gives the rest.
    """
    changes = np.where(is_first[1:], 0, np.diff(levels))
    white = np.mean(np.maximum(-changes[1:] * changes[:-1], 0))
    k = np.arange(1, len(DITHERS))[:, None]
    shared = np.sum(np.exp(-((2 * np.pi * k * DITHERS) ** 2)) / (2 * np.pi**2 * k**2), axis=0)
    total = UNIFORM**2 + DITHERS**2
    return float(np.interp(white, total - shared, shared / total, right=0))


@compiled
def _label_plateaus(levels: Array, is_first: Array, labels: Array) -> None:
    """Number the longest stretches of rows that keep to two neighbouring levels."""
    label = -1
    low = high = 0.0
    for i in range(len(levels)):
        low = min(low, levels[i])
        high = max(high, levels[i])
        if is_first[i] or high - low > 1:
            label += 1
            low = high = levels[i]
        labels[i] = label
