"""The rows of a data set that lie next to one another, and those that stand out from them."""

import numpy as np
from scipy.spatial import KDTree

from ..arrays import Array
from ..model.checked import Model
from ..model.data import Observations

NEIGHBOURS = 4  # two on each side along a line, so that one bad neighbour is outvoted
APART = 1e4  # stretches the axis across which rows are not neighbours: time for snapshots, place for traces
FOLLOWED = 0.3  # of a row's residual: if its neighbours share more, the model is at fault and not the row
BULK = (0.05, 0.95)  # the quantiles between which values are not set by a few bad rows
SPIKES_FROM = 20  # rows: among fewer, no row can be judged by its neighbours
# A spike stands out from its neighbours by this share of the range, or this many usual departures (5.4 standard
# deviations), and beyond that by this many times the spread among them.
SPIKE_SHARE, SPIKE_DEPARTURES, SPIKE_SPREADS = 0.15, 8.0, 3.0


def nearest_rows(data: Observations, model: Model, asked: Array | slice = slice(None)) -> Array:
    """For the rows of one data set, the four nearest: along their trace if they have one, else in their snapshot."""
    weight = 1 / APART if len(np.unique(data.times)) ** 2 > len(data) else APART
    places = np.column_stack([data.points / model.domain.size, weight * data.times / model.period.length])
    found = KDTree(places, balanced_tree=False).query(places[asked], k=NEIGHBOURS + 1)[1]
    own = np.arange(len(data))[asked, None]
    found = np.where(found == own, found[:, :1], found)[:, 1:]  # a repeated point may come before itself
    return np.where(found < len(data), found, own)


def are_alone(sizes: Array, around: Array) -> Array:
    """Whether residuals of these sizes are followed by at most two of their four neighbours."""
    return np.sort(around, axis=1)[:, 1] < FOLLOWED * sizes


def find_spikes(model: Model, neighbours: Array) -> Array:
    """Rows that lie far outside the values of all their neighbours but one. A step or a steep slope is no spike.

    They are only suspects: they are set aside at first, and judged against the converged model.
    """
    values, spikes = model.data.values, np.zeros(len(model.data), dtype=bool)
    around = np.sort(values[neighbours], axis=1)
    departure = np.abs(values - around[:, 1:-1].mean(axis=1))
    spread = np.minimum(around[:, -2] - around[:, 0], around[:, -1] - around[:, 1])
    unit = np.where(model.by_row("reads_u"), -1, model.data.group)
    units, counts = np.unique(unit, return_counts=True)
    for own in unit == units[counts >= SPIKES_FROM, None]:
        usual = max(SPIKE_SHARE * np.ptp(np.quantile(values[own], BULK)), SPIKE_DEPARTURES * np.median(departure[own]))
        spikes[own] = departure[own] > (usual or np.inf) + SPIKE_SPREADS * spread[own]
    return spikes
