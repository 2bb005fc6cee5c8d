"""Tell a step in a table, written as two rows at one time, from a repeated reading."""

import numpy as np
from scipy import special

from ..arrays import Array, label_rows, robust_rms

CLEAR = 5.0  # standard deviations: noise goes further in one row of a million
STEP_WIDTH = 1e-13  # of the table's span: too short for any solver to see, but far above rounding
FEWEST = 8  # differences that make an estimate of the noise; a shorter table was written by hand, and has none
LEVELS = 20  # evenly spaced values that recur are a logger's digits if there are this many, and else a programme
QUIET = 0.25  # the quantile of the changes between times that then tells the noise: nil, if the table is often level
MOSTLY = 0.75  # where a greater share of the times is repeated, every reading was taken twice


def scatter(values: Array) -> float:
    """The standard deviation of rows about a smooth curve through them, or of their rounding."""
    if len(values) < FEWEST + 2:
        return 0.0
    return max(robust_rms(np.diff(values, 2)) / np.sqrt(6), rounding_noise(values))


def rounding_noise(values: Array) -> float:
    levels = np.unique(values)
    return float(np.diff(levels).min() / np.sqrt(12)) if LEVELS <= len(levels) <= len(values) / 2 else 0.0


def with_steps_opened(rows: Array, values: Array, axis: int) -> Array:
    """The rows' places, on a span of 1, with the far side of each step moved on by a hair along `axis`."""
    places = label_rows(rows)
    alike = np.bincount(places)[places]
    repeated = alike > 1
    if not repeated.any():
        return rows
    t = rows[:, axis]
    series = label_rows(np.delete(rows, axis, axis=1)) if rows.shape[1] > 1 else np.zeros(len(t), dtype=int)
    later, stepping = [], []
    for label in np.unique(series[repeated]):
        own = np.flatnonzero(series == label)
        own = own[::-1] if t[own[-1]] < t[own[0]] else own
        is_new = np.r_[True, (np.diff(t[own]) != 0) | (np.diff(values[own]) != 0)]  # a row written twice counts once
        second, is_step = _pairs(t[own[is_new]], values[own[is_new]])
        later.append(own[np.isin(np.cumsum(is_new) - 1, second) | (~is_new & (alike[own] == 2))])
        stepping.append(t[own[is_new][second[is_step]]])
    # A time is split at all places or at none, so that a grid stays a grid.
    moved = np.concatenate(later)
    opened = rows.copy()
    opened[moved[np.isin(t[moved], np.concatenate(stepping))], axis] += STEP_WIDTH
    return opened


def _pairs(t: Array, values: Array) -> tuple[Array, Array]:
    """The second row of each pair that is written one after the other, and whether that pair is a step."""
    _, time, count = np.unique(t, return_inverse=True, return_counts=True)
    same, change = np.diff(t) == 0, np.diff(values)
    first = np.flatnonzero(same & (count[time[1:]] == 2))
    if np.mean(count > 1) > MOSTLY and not same.all():
        noise = float(np.quantile(np.abs(change[~same]), QUIET)) / special.ndtri(0.5 + QUIET / 2)
    else:
        bends = np.diff(change)[~same[1:] & ~same[:-1]]
        noise = robust_rms(bends) / np.sqrt(3) if len(bends) >= FEWEST else 0.0
    # A clock that ticks more slowly than the logger repeats a time too, but its pairs change as their neighbours do.
    padded, jump = np.pad(change, 1), change[first]
    in_line = np.maximum(np.abs(jump - padded[first]), np.abs(jump - padded[first + 2])) < 0.5 * np.abs(jump)
    return first + 1, (np.abs(jump) > CLEAR * noise) & ~(in_line & (len(t) > 2 * FEWEST))
