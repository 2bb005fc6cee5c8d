"""Tell a step in a table, written as two rows at one time, from a repeated reading.

Such a pair is a step if its values differ by more than `CLEAR_SIGMAS` standard deviations of the noise. The noise is
estimated robustly from the differences of the other rows.
"""

import numpy as np
from scipy import special

from ..arrays import UNIFORM, Array, label_rows, robust_rms

CLEAR_SIGMAS = 5.0  # Noise exceeds this many standard deviations in about one row of a million.
STEP_WIDTH = 1e-13  # A step takes this fraction of the table's span: too little for any solver, but far above rounding.
FEWEST_DIFFERENCES = 8  # An estimate of the noise needs so many. A shorter table was written by hand, and has no noise.
# Evenly spaced values that recur are the digits of a logger if there are this many, and otherwise a programme's levels.
FEWEST_QUANTISATION_LEVELS = 20
MOST_REPEATED = 0.75  # If a greater fraction of the times is repeated, then every reading was taken twice.
# The noise of such a table comes from this quantile of the changes between times, which is 0 if it is often level.
NOISE_QUANTILE = 0.25


def scatter(values: Array) -> float:
    """Estimate the standard deviation of rows about a smooth curve from their second differences.

    The result is at least the quantisation noise.
    """
    if len(values) < FEWEST_DIFFERENCES + 2:
        return 0.0
    return max(robust_rms(np.diff(values, 2)) / np.sqrt(6), rounding_noise(values))


def rounding_noise(values: Array) -> float:
    """Return the quantisation noise, resolution / sqrt(12), if the values recur on many levels; otherwise return 0."""
    levels = np.unique(values)
    if not FEWEST_QUANTISATION_LEVELS <= len(levels) <= len(values) / 2:
        return 0.0
    return float(UNIFORM * np.diff(levels).min())


def separate_steps(rows: Array, values: Array, axis: int) -> Array:
    """Return the places of the rows, with the second row of each step moved by `STEP_WIDTH` along `axis`.

    Each column of `rows` is a variable, scaled to a span of 1. The one at `axis` is called the time here. Rows that
    agree in all the others form one series, such as the log of one sensor.
    """
    place_labels = label_rows(rows)
    multiplicity = np.bincount(place_labels)[place_labels]
    is_repeated = multiplicity > 1
    if not is_repeated.any():
        return rows
    t = rows[:, axis]
    series_labels = label_rows(np.delete(rows, axis, axis=1)) if rows.shape[1] > 1 else np.zeros(len(t), dtype=int)
    second_rows = []
    step_times = []
    for label in np.unique(series_labels[is_repeated]):
        series = np.flatnonzero(series_labels == label)
        if t[series[-1]] < t[series[0]]:
            series = series[::-1]
        # A row that is written twice counts once.
        is_distinct = np.r_[True, (np.diff(t[series]) != 0) | (np.diff(values[series]) != 0)]
        distinct = series[is_distinct]
        second, is_step = _classify_pairs(t[distinct], values[distinct])
        is_second = np.isin(np.cumsum(is_distinct) - 1, second)
        is_second_of_equal_pair = ~is_distinct & (multiplicity[series] == 2)
        second_rows.append(series[is_second | is_second_of_equal_pair])
        step_times.append(t[distinct[second[is_step]]])
    # A time is split in all the series or in none, so that a grid stays a grid.
    candidates = np.concatenate(second_rows)
    moved = candidates[np.isin(t[candidates], np.concatenate(step_times))]
    separated = rows.copy()
    separated[moved, axis] += STEP_WIDTH
    return separated


def _classify_pairs(t: Array, values: Array) -> tuple[Array, Array]:
    """Find the pairs of consecutive rows that have a time to themselves.

    Return the index of the second row of each pair, and whether that pair is a step.
    """
    _, time_labels, rows_per_time = np.unique(t, return_inverse=True, return_counts=True)
    same_time = np.diff(t) == 0
    changes = np.diff(values)
    first = np.flatnonzero(same_time & (rows_per_time[time_labels[1:]] == 2))

    # This is the standard deviation of the difference of two rows.
    if np.mean(rows_per_time > 1) > MOST_REPEATED and not same_time.all():
        quantile = float(np.quantile(np.abs(changes[~same_time]), NOISE_QUANTILE))
        noise = quantile / special.ndtri(0.5 + NOISE_QUANTILE / 2)
    else:
        second_differences = np.diff(changes)[~same_time[1:] & ~same_time[:-1]]
        noise = robust_rms(second_differences) / np.sqrt(3) if len(second_differences) >= FEWEST_DIFFERENCES else 0.0

    # A clock that ticks more slowly than the logger repeats a time too, but its pairs change as their neighbours do.
    jump = changes[first]
    padded = np.pad(changes, 1)
    change_before = padded[first]
    change_after = padded[first + 2]
    follows_trend = np.maximum(np.abs(jump - change_before), np.abs(jump - change_after)) < 0.5 * np.abs(jump)
    is_slow_clock = follows_trend & (len(t) > 2 * FEWEST_DIFFERENCES)
    return first + 1, (np.abs(jump) > CLEAR_SIGMAS * noise) & ~is_slow_clock
