"""The screen for bad rows, which needs no model: a Hampel filter for spikes, and a search for copied rows."""

import numpy as np

from ..arrays import Array, label_rows, robust_rms
from ..model.checked import Model
from ..model.data import Observations
from ..model.steps import CLEAR_SIGMAS
from .neighbours import FEWEST_IN_A_SERIES

BULK = (0.05, 0.95)  # A few bad rows do not move these quantiles.
GROSS = 0.15  # A spike of this share of the range would distort the range itself, and the paper's methods.
FOLLOWED = 0.3  # If its neighbours share this much of a row's residual, the model is at fault and not the row.


def spike_heights(values: Array, neighbours: Array, least_noise: float = 0.0) -> Array:
    """Return by how much each row lies outside the values of its neighbours, or 0 if noise may explain that.

    This is Hampel's filter with an allowance for the slope: a row must depart from the median of its four neighbours
    by more than three times the spread of the closest three of them. So a step or a steep slope is no spike.
    """
    if len(values) < FEWEST_IN_A_SERIES / 2:
        return np.zeros(len(values))
    around = np.sort(values[neighbours], axis=1)
    departure = np.abs(values - np.median(around, axis=1))
    spread = np.minimum(around[:, -2] - around[:, 0], around[:, -1] - around[:, 1])
    heights = departure - 3 * spread
    return np.where(heights > CLEAR_SIGMAS * max(robust_rms(departure), least_noise), heights, 0.0)


def gross_spikes(model: Model, heights: Array) -> Array:
    """Mark the spikes that are large beside the range of all the readings in the same unit."""
    values = model.data.values
    units = np.where(model.by_row("reads_u"), -1, model.data.group)
    distinct, counts = np.unique(units, return_counts=True)
    is_gross = np.zeros(len(values), dtype=bool)
    for rows in units == distinct[counts >= FEWEST_IN_A_SERIES, None]:
        is_gross[rows] = heights[rows] > GROSS * np.ptp(np.quantile(values[rows], BULK))
    return is_gross


def copied_rows(data: Observations) -> Array:
    """Mark the rows that repeat an earlier one in place, time and value, as when an export was pasted twice.

    Coarse readings of true replicates agree too, but about as often as neighbouring rows do. So the rows count as
    copies only if their share among the replicates is nearer to 1 than to that chance.
    """
    is_copy = np.zeros(len(data), dtype=bool)
    # Sorting a hash is far quicker than sorting the rows, and in most data it shows that no two are alike.
    factors = np.random.default_rng(0).random(data.points.shape[1] + 2)
    hashes = np.sort(data.points @ factors[2:] + factors[0] * data.times + factors[1] * data.values)
    if np.diff(hashes).all():
        return is_copy
    coordinates = label_rows(np.column_stack([data.points, data.times, data.material]))
    firsts = np.unique(label_rows(np.column_stack([coordinates, data.values])), return_index=True)[1]
    is_copy[np.setdiff1d(np.arange(len(data)), firsts)] = True
    replicates = len(data) - (coordinates.max() + 1)
    chance = np.count_nonzero(np.diff(data.values[~is_copy]) == 0) / len(firsts)
    return is_copy & (is_copy.sum() > replicates * (1 + chance) / 2)
