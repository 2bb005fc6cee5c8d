"""Which rows share a bin: those in one cell of a lattice in space and time, finer where the values are steep."""

from collections.abc import Iterable
from itertools import chain
from typing import NamedTuple, Self

import numpy as np

from ..arrays import Array, label_rows, spread_out
from ..model.checked import Model
from ..model.data import Observations
from .neighbours import nearest_rows

BINS = 8_000  # that a data set aims at: a hundred for each spline of a
TIME_BINS = (100, 2_000)  # at least and at most: more than there are steps, in 2-d and in 1-d
WIDEST = 1.5  # radii of a usual cell: the side of a bin, up to which it is about as small as the cell
FEWEST_ROWS = 6_000  # of a data set: fewer cost little, and stay as they are
FEWEST_BINS = 80  # as a has splines: a fit could absorb fewer means, and they would not tell their noise
DENSE = 3  # rows for each unknown: with fewer, the solution costs more than they do, and may differ within a bin
WORTH = 2  # rows in a bin on average, at the least
SAMPLE = 20_000  # rows that tell the number of places, and the range of the values
BULK = (0.001, 0.999)  # the quantiles that span that range, whatever a few bad rows do
STEEP = 0.03  # of the range, about two spacings of a's knots: a bin that differs more from the next is halved
BEYOND_NOISE = 3.0  # standard errors, by which that difference must be more than noise
MOST_HALVINGS = 8  # after which the rows of a bin that is still steep stay by themselves
SLACK = 0.05  # of a spacing: a bin may be this much wider, to hold one more row of pixels
MOST_KEYS = 2**22  # that are numbered through a table, and not by sorting


class Axis(NamedTuple):
    """The `distinct` values of one coordinate, and the `width` of a bin: 0 if each value has its own."""

    distinct: Array
    width: float
    start: float

    @classmethod
    def of(cls, distinct: Array, width: float) -> Self:
        """Bins hold a whole number of evenly spaced values, and begin half-way between two."""
        if not width or len(distinct) == 1:
            return cls(distinct, 0.0, 0.0)
        spacing = float(np.median(np.diff(distinct)))
        return cls(distinct, spacing * int(width / spacing + SLACK) or width, distinct[0] - min(spacing, width) / 2)

    def bins(self, x: Array, halvings: int) -> Array:
        if self.width:
            return ((x - self.start) * (2**halvings / self.width)).astype(int)
        return self.distinct.searchsorted(x) if len(self.distinct) > 1 else np.zeros(1, dtype=int)


def bin_labels(model: Model) -> Array:
    """The number of each row's bin. The bins of a data set follow those of the one before."""
    labels, count = np.arange(len(model.data)), 0
    fewest = max(FEWEST_ROWS, DENSE * model.domain.mesh.nvertices * 2**model.domain.dimension)
    for rows in model.data.sets:
        own = labels[rows] - rows.start
        if len(own) >= fewest and FEWEST_BINS < (found := _bins(model.data[rows], model)).max() < len(own) / WORTH:
            own = found
        labels[rows], count = count + own, count + own.max() + 1
    return labels


def _bins(data: Observations, model: Model) -> Array:
    some = data[spread_out(len(data), SAMPLE)]
    axes, steep = _axes(data, some.points, model), STEEP * np.ptp(np.quantile(some.values, BULK))
    # The paper's schemes and an unknown start need the rows at the two ends of the run by themselves.
    apart = [data.sensor, data.material, data.times == model.start_time, data.times == model.final_time]
    labels, count = np.empty(len(data), dtype=int), 0
    rows: Array | slice = slice(None)
    for halvings in range(MOST_HALVINGS):
        places = (axis.bins(x[rows], halvings) for axis, x in zip(axes, (data.times, *data.points.T), strict=True))
        own = _numbered(chain((key[rows] for key in apart), places), len(labels[rows]))
        labels[rows], count = count + own, count + own.max() + 1
        if not (is_steep := _is_steep(data[rows], own, steep, model)).any():
            break
        rows = np.arange(len(data))[rows][is_steep[own]]
    else:
        labels[rows] = count + np.arange(len(labels[rows]))
    return _numbered([labels], len(labels)) if halvings else labels


def _axes(data: Observations, some: Array, model: Model) -> list[Axis]:
    """Time, and then space. `some` are a sample of the points."""
    places, times = label_rows(some).max() + 1, np.unique(data.times)
    time_bins = int(np.clip(BINS // places, *TIME_BINS))
    wanted, extents, side = BINS / min(len(times), time_bins), np.ptp(some, axis=0), 0.0
    if places > wanted:
        side = (np.prod(extents[extents > 0]) / wanted) ** (1 / np.count_nonzero(extents))
        side = min(side, WIDEST * np.median(model.domain.locate.radius))
    in_time = Axis.of(times, np.ptp(times) / time_bins if len(times) > time_bins else 0.0)
    return [in_time, *(Axis.of(np.unique(x), side) for x in data.points.T)]


def _numbered(columns: Iterable[Array], rows: int) -> Array:
    """Numbers from 0, which are equal for the rows that agree in all these columns of small whole numbers."""
    keys, size = np.zeros(rows, dtype=int), 1
    for column in columns:
        if (least := int(column.min())) < (most := int(column.max())):
            keys *= most - least + 1
            keys += column - least
            if (size := size * (most - least + 1)) > MOST_KEYS:
                distinct, keys = np.unique(keys, return_inverse=True)
                size = len(distinct)
    return (np.cumsum(np.bincount(keys) > 0) - 1)[keys]


def _is_steep(data: Observations, labels: Array, steep: float, model: Model) -> Array:
    """For each bin. An outlier widens the scatter in its bin, and so does not count."""
    counts, example = np.bincount(labels), np.empty(labels.max() + 1, dtype=int)
    if WORTH * len(counts) > len(data):
        return np.zeros(len(counts), dtype=bool)
    example[labels] = np.arange(len(data))
    means = np.bincount(labels, data.values) / counts
    errors = np.bincount(labels, (data.values - means[labels]) ** 2) / counts**2
    near = nearest_rows(data[example], model)
    squares = (means[near] - means[:, None]) ** 2
    return (counts > 1) & np.any(squares > steep**2 + BEYOND_NOISE**2 * (errors[near] + errors[:, None]), axis=1)
