"""Hold every row of dense data against the model: it shows the outliers, and corrects the means of the bins."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from ..arrays import Array, robust_rms, spread_out
from ..experiment.experiment import Experiment
from ..experiment.record import Record
from ..model.data import Observations
from ..observe.predictor import Prediction, predicted_again
from ..prepare.neighbours import FOLLOWED
from .data_set import FALSE_ALARM, SAMPLE
from .growth import Growth
from .state import FitState


class RowNoise(NamedTuple):
    """What is known of the noise of one data set: how it grows, and the least that it can be."""

    growth: Growth | None = None
    least: float = 0.0


def with_all_rows(state: FitState, excuse: Array, record: Record) -> FitState:
    """With the means of dense data corrected. A fit that has stopped goes on only if that moves its answer."""
    point, noise = state.point, state.noise
    experiments = [fidelity.experiment for fidelity in point.fidelities]
    if all(e.bins.are_rows for e in experiments):
        return state
    pairs = [
        (s.experiment, RowNoise(s.growth and s.growth.times(level), s.least))
        for s, level in zip(noise.sets, noise.levels, strict=True)
    ]
    excuses = np.split(excuse, np.cumsum([len(e.data) for e in experiments]))
    record.revise(
        [
            with_means_corrected(e, run, [own for owner, own in pairs if owner is e], part)
            for e, run, part in zip(experiments, point.runs, excuses, strict=False)
        ]
    )
    revised = state.moved_to(point.for_revised(record.experiments), noise.for_revised(record.experiments))
    is_unmoved = state.stop is not None and revised.distance < state.distance + state.goal.deviations
    return replace(revised, stop=state.stop) if is_unmoved else revised


def with_means_corrected(
    experiment: Experiment, run: Prediction, noises: Sequence[RowNoise], excuse: Array
) -> Experiment:
    """`excuse` is for each bin an error that the model itself may have."""
    bins, data = experiment.bins, experiment.bins.whole.data
    if bins.are_rows or bins.run is run:
        return experiment
    of_bins, predicted = predicted_again(run, bins.whole)
    residual, kept = predicted - data.values, np.ones(len(data), dtype=bool)
    for rows, means, noise in zip(data.sets, experiment.data.sets, noises, strict=True):
        if means.stop - means.start < rows.stop - rows.start:
            gross = _gross(data[rows], residual[rows], noise, excuse, bins.labels[rows])
            kept[rows][gross[_alone(np.abs(residual[rows]), gross, bins.labels[rows])]] = False
    return experiment.with_bins(bins.corrected(run, of_bins, predicted, kept))


def _gross(data: Observations, residual: Array, noise: RowNoise, excuse: Array, labels: Array) -> Array:
    """The rows that fail the test for a whole data set. Among so many, none decides its own prediction."""
    deviation, least = (1.0, noise.least) if np.isnan(data.noise[0]) else (data.noise, 1.0)
    if noise.growth is not None:  # counts have a long upper tail, which the noise half-way to a row's value allows for
        deviation, least = (
            np.maximum(noise.growth(data.values + residual), noise.growth(data.values + residual / 2)),
            1.0,
        )
    size = np.abs(residual) / deviation
    limit = -special.ndtri(FALSE_ALARM / (2 * len(data))) * max(robust_rms(size[spread_out(len(size), SAMPLE)]), least)
    rows = np.flatnonzero(size > limit)
    return rows[np.abs(residual[rows]) * (1 - limit / size[rows]) > excuse[labels[rows]]]


def _alone(sizes: Array, suspects: Array, labels: Array) -> Array:
    """Whether the other rows of their bins do not follow them. A bin that has no others is judged as a whole."""
    is_other = np.ones(len(sizes), dtype=bool)
    is_other[suspects] = False
    others, total = (np.bincount(labels, weights)[labels[suspects]] for weights in (is_other, is_other * sizes))
    return total < FOLLOWED * sizes[suspects] * others
