"""The comparison of every row of the files with a model that was fitted to the means of their bins.

It gives the defect correction for those means, and shows the single rows that are outliers.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from ..arrays import Array, Function, robust_rms, sample_indices
from ..model.data import Observations
from ..observe.predictor import Prediction, predicted_again
from ..prepare.neighbours import SAMPLE
from ..prepare.screening import FOLLOWED
from .experiment import Experiment

FALSE_ALARM = 1e-3  # This is the chance that any one test blames a sound data set, or finds in it what is not there.


class AllRows(NamedTuple):
    """The `predicted` reading of each row of the files, and whether it is `kept`.

    With the `correction` added to its prediction, the residual of a bin is the mean residual of its kept rows.
    `scatter` is their mean square about that.
    """

    predicted: Array
    kept: Array
    correction: Array
    scatter: Array


class RowNoise(NamedTuple):
    """What is known of the noise of one data set: the `least` that it can be, and its `deviation` at a reading."""

    least: float = 0.0
    deviation: Function | None = None


def compare_all_rows(experiment: Experiment, run: Prediction, noises: Sequence[RowNoise], excuse: Array) -> AllRows:
    """Predict all the rows by repeating a run. `excuse` is for each bin an error that the model itself may have."""
    bins = experiment.bins
    data = bins.whole.data
    kept = np.ones(len(data), dtype=bool)
    if not bins.is_dense:
        return AllRows(run.predicted[bins.labels], kept, *np.zeros((2, len(run.predicted))))
    at_middles, predicted = predicted_again(run, bins.whole)
    residual = predicted - data.values
    for rows, means, noise in zip(data.sets, experiment.data.sets, noises, strict=True):
        if means.stop - means.start < rows.stop - rows.start:
            labels = bins.labels[rows]
            suspects = _beyond_noise(data[rows], residual[rows], noise, excuse, labels)
            kept[rows][suspects[_are_alone(np.abs(residual[rows]), suspects, labels)]] = False
    statistics = bins.statistics(residual, kept)
    return AllRows(predicted, kept, statistics.mean - (at_middles - experiment.data.values), statistics.scatter)


def outlier_limit(rows: int, freedom: Array | float = np.inf) -> Array:
    """Return the studentised residual that the largest of so many rows passes by chance, by Bonferroni's bound."""
    return -special.stdtrit(freedom, FALSE_ALARM / (2 * rows))


def upper_tail_deviation(deviation: Function, values: Array, residual: Array) -> Array:
    """Return the noise at the prediction, or half-way to the reading if that is more: counts have a long upper tail."""
    return np.maximum(deviation(values + residual), deviation(values + residual / 2))


def _beyond_noise(data: Observations, residual: Array, noise: RowNoise, excuse: Array, labels: Array) -> Array:
    """Return the rows that fail the test for outliers. Among so many, none decides its own prediction."""
    deviation: Array | float = noise.least or 1.0
    least = 1.0 if noise.least else 0.0
    if noise.deviation is not None:
        deviation = upper_tail_deviation(noise.deviation, data.values, residual)
    elif np.isfinite(data.noise[0]):
        deviation = data.noise
        least = 1.0
    sizes = np.abs(residual) / deviation
    limit = outlier_limit(len(data)) * max(robust_rms(sizes[sample_indices(len(sizes), SAMPLE)]), least)
    rows = np.flatnonzero(sizes > limit)
    excess = np.abs(residual[rows]) * (1 - limit / sizes[rows])
    return rows[excess > excuse[labels[rows]]]


def _are_alone(sizes: Array, suspects: Array, labels: Array) -> Array:
    """Mark the suspects that the other rows of their bins do not follow. A bin without others is judged as a whole."""
    is_other = np.ones(len(sizes), dtype=bool)
    is_other[suspects] = False
    others = np.bincount(labels, is_other)[labels[suspects]]
    total = np.bincount(labels, is_other * sizes)[labels[suspects]]
    return total < FOLLOWED * sizes[suspects] * others
