"""The arrangement of the rows of a data set: their nearest neighbours, and the series that they form."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from ..arrays import Array, label_rows, spacing_beside
from ..model.checked import Model
from ..model.data import Observations

NEIGHBOURS = 4  # Two lie on each side along a line, so that one bad neighbour is outvoted.
FEWEST_IN_A_SERIES = 20  # Fewer rows cannot tell a property of their noise from a feature of their signal.
SAMPLE = 20_000  # So many rows tell any statistic of a larger set well enough, and their derivatives fit in memory.
APART = 1e4  # This stretches the axis across which rows are not neighbours: time for snapshots, and place for logs.
GAP = 4.5  # A spacing that is this many times the usual one on either side is a gap.


class Series(NamedTuple):
    """The rows of a data set as logs along t, or as profiles along one axis, one series after the other.

    `rows` lists them in that order. `positions` are their times or coordinates, and `spacings` the distances from
    the row before, which are infinite at the first row of each series.
    """

    axis: str
    rows: Array
    positions: Array
    spacings: Array

    def only(self, kept: Array) -> "Series":
        """Return the same series without the rows that are not `kept`."""
        is_kept = kept[self.rows]
        labels = np.cumsum(np.isinf(self.spacings))[is_kept]
        return _ordered(self.axis, self.rows[is_kept], self.positions[is_kept], labels)

    @property
    def is_log(self) -> bool:
        """Whether they run along t."""
        return self.axis == "t"

    @property
    def starts(self) -> Array:
        """The index in `rows` at which each series begins."""
        return np.flatnonzero(np.isinf(self.spacings))

    @property
    def is_long(self) -> bool:
        """Whether the series have enough distinct positions, on average, to tell how their noise is correlated."""
        return bool(np.count_nonzero(self.spacings) >= FEWEST_IN_A_SERIES * len(self.starts))


def series_of(data: Observations, model: Model) -> Series | None:
    """Arrange one data set as logs, or else as profiles. A few frames over two or three axes form no series."""
    times = len(np.unique(data.times))
    varying = np.flatnonzero(np.ptp(data.points, axis=0) > 0)
    if times**2 > len(data) or (times >= FEWEST_IN_A_SERIES and len(varying) > 1):
        axis = "t"
        positions = data.times
        labels = label_rows(data.points)
    elif len(varying) == 1:
        axis = model.domain.axes[varying[0]]
        positions = data.points[:, varying[0]]
        labels = label_rows(data.times[:, None])
    else:
        return None
    rows = np.lexsort([positions, labels])
    return _ordered(axis, rows, positions[rows], labels[rows])


def _ordered(axis: str, rows: Array, positions: Array, labels: Array) -> Series:
    is_first = np.diff(labels, prepend=-1) != 0
    return Series(axis, rows, positions, np.where(is_first, np.inf, np.diff(positions, prepend=0)))


def nearest_rows(data: Observations, model: Model, asked: Array | slice = slice(None)) -> Array:
    """Return the four nearest rows of each row of one data set: along its log if it has one, else in its snapshot."""
    is_log = len(np.unique(data.times)) ** 2 > len(data)
    stretch = 1 / APART if is_log else APART
    places = np.column_stack([data.points / model.domain.size, stretch * data.times / model.period.length])
    nearest = KDTree(places, balanced_tree=False).query(places[asked], k=NEIGHBOURS + 1)[1]
    rows = np.arange(len(data))[asked, None]
    nearest = np.where(nearest == rows, nearest[:, :1], nearest)[:, 1:]  # A repeated point may come before itself.
    return np.where(nearest < len(data), nearest, rows)


def gaps_in(x: Array) -> Array:
    """Mark the spacings of rising values that are far wider than those beside them. A change of rate is no gap."""
    return np.diff(x) > GAP * spacing_beside(x, NEIGHBOURS)
