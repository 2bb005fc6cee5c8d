"""The choice of bins for dense data: the cells of a lattice in space and time, halved where the values are steep."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple, Self

import numpy as np

from ..arrays import Array, label_rows, sample_indices
from ..model.checked import Model
from ..model.data import Observations
from ..model.steps import CLEAR_SIGMAS
from .neighbours import SAMPLE, nearest_rows


@dataclass(frozen=True)
class Binning:
    """The sizes of bins, and of the data sets that get them."""

    bins: int = 8_000  # A data set aims at so many: a hundred for each spline of a.
    # A log gets from 100 to 2,000, which are more than there are time steps. No data set gets fewer than the first
    # number, since a fit could absorb so few means, and they would not tell their noise.
    time_bins: tuple[int, int] = (100, 2_000)
    fewest_rows: float = 6_000  # Fewer cost little, and stay as they are.
    steep: float = 0.03  # A bin is halved if it differs from the next by this share of the range: two knots of a.
    halvings: int = 8  # After so many, the rows of a bin that is still steep stay by themselves.


BINNING = Binning()


class LatticeAxis(NamedTuple):
    """One axis of the lattice: the `distinct` coordinates, and the `width` of a bin, which is 0 if each has its own."""

    distinct: Array
    width: float
    start: float

    @classmethod
    def of(cls, distinct: Array, width: float) -> Self:
        """Make the bins hold a whole number of evenly spaced coordinates, and begin half-way between two."""
        if not width or len(distinct) == 1:
            return cls(distinct, 0.0, 0.0)
        spacing = float(np.median(np.diff(distinct)))
        whole_spacings = int(round(width / spacing, 1))
        return cls(distinct, spacing * whole_spacings or width, distinct[0] - min(spacing, width) / 2)

    def bins(self, x: Array, halvings: int) -> Array:
        """Return the index of the bin of each coordinate."""
        if self.width:
            return ((x - self.start) * (2**halvings / self.width)).astype(int)
        return self.distinct.searchsorted(x) if len(self.distinct) > 1 else np.zeros(1, dtype=int)


def bin_labels(model: Model, is_copy: Array) -> Array:
    """Return the number of each row's bin. A row that `is_copy` shares the bin of its original, if there is no other.

    The bins of a data set follow those of the one before. With fewer than three rows for each unknown of the mesh, the
    solution costs more than the rows do, and may vary within a bin.
    """
    labels = np.empty(len(model.data), dtype=int)
    count = 0
    unknowns = model.domain.mesh.nvertices * 2**model.domain.dimension
    for rows in model.data.sets:
        data = model.data[rows]
        in_set = _originals(data) if is_copy[rows].any() else np.arange(len(data))
        distinct = in_set.max() + 1
        if distinct >= max(BINNING.fewest_rows, 3 * unknowns):
            binned = _bins(data, model)
            if BINNING.time_bins[0] <= binned.max() + 1 <= distinct / 2:
                in_set = binned
        labels[rows] = count + in_set
        count += in_set.max() + 1
    return labels


def _originals(data: Observations) -> Array:
    """Number the distinct rows in the order in which they first appear."""
    labels = label_rows(np.column_stack([data.points, data.times, data.material, data.values]))
    firsts = np.unique(labels, return_index=True)[1]
    return np.argsort(np.argsort(firsts))[labels]


def _bins(data: Observations, model: Model) -> Array:
    """Bin one data set, and halve the steep bins until none is left."""
    sample = data[sample_indices(len(data), SAMPLE)]
    axes = _axes(data, sample.points)
    without_spikes = np.median(sample.values[nearest_rows(sample, model)], axis=1)
    steep = BINNING.steep * np.ptp(without_spikes)
    # The paper's schemes and an unknown initial value need the rows at the two ends of the run by themselves.
    apart = [data.sensor, data.material, data.times == model.start_time, data.times == model.final_time]
    labels = np.empty(len(data), dtype=int)
    count = 0
    rows: Array | slice = slice(None)
    for halvings in range(BINNING.halvings):
        cells = (axis.bins(x[rows], halvings) for axis, x in zip(axes, (data.times, *data.points.T), strict=True))
        finer = _numbered(chain((key[rows] for key in apart), cells), len(labels[rows]))
        labels[rows] = count + finer
        count += finer.max() + 1
        is_steep = _is_steep(data[rows], finer, steep, model)
        if not is_steep.any():
            break
        rows = np.arange(len(data))[rows][is_steep[finer]]
    else:
        labels[rows] = count + np.arange(len(labels[rows]))
    return _numbered([labels], len(labels)) if halvings else labels


def _axes(data: Observations, sample: Array) -> list[LatticeAxis]:
    """Return the axis of time and then those of space, from a `sample` of the points."""
    places = label_rows(sample).max() + 1
    times = np.unique(data.times)
    time_bins = int(np.clip(BINNING.bins // places, *BINNING.time_bins))
    space_bins = BINNING.bins / min(len(times), time_bins)
    side = 0.0
    if places > space_bins:
        extents = np.ptp(sample, axis=0)
        side = (np.prod(extents[extents > 0]) / space_bins) ** (1 / np.count_nonzero(extents))
    duration = np.ptp(times) / time_bins if len(times) > time_bins else 0.0
    return [LatticeAxis.of(times, duration), *(LatticeAxis.of(np.unique(x), side) for x in data.points.T)]


def _numbered(columns: Iterable[Array], rows: int) -> Array:
    """Return numbers from 0 that are equal for the rows that agree in all these columns of small whole numbers.

    They are read from a table of all the keys, which is quicker than sorting while it is not much longer than the data.
    """
    keys = np.zeros(rows, dtype=int)
    size = 1
    for column in columns:
        least = int(column.min())
        width = int(column.max()) - least + 1
        if width > 1:
            keys *= width
            keys += column - least
            size *= width
        if size > 4 * rows:
            distinct, keys = np.unique(keys, return_inverse=True)
            size = len(distinct)
    return (np.cumsum(np.bincount(keys) > 0) - 1)[keys]


def _is_steep(data: Observations, labels: Array, steep: float, model: Model) -> Array:
    """Mark the bins whose means differ from a neighbour's by more than `steep`, beyond their standard errors."""
    counts = np.bincount(labels)
    if 2 * len(counts) > len(data):
        return np.zeros(len(counts), dtype=bool)
    representatives = np.empty(len(counts), dtype=int)
    representatives[labels] = np.arange(len(data))
    means = np.bincount(labels, data.values) / counts
    variances = np.bincount(labels, (data.values - means[labels]) ** 2) / counts**2
    neighbours = nearest_rows(data[representatives], model)
    squares = (means[neighbours] - means[:, None]) ** 2
    allowed = steep**2 + CLEAR_SIGMAS**2 * (variances[neighbours] + variances[:, None]) / 2
    return (counts > 1) & np.any(squares > allowed, axis=1)
