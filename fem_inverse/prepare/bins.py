"""Dense frames and logs, reduced to what the model can resolve: the means over small bins in space and time.

The mean of some rows holds all that they say of a, as long as the derivatives by a hardly differ among them. It is not
the value at their middle, since u is curved: a method corrects its predictions for that, and leaves the means alone.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..model.checked import Model
from ..model.data import Observations
from ..model.steps import CLEAR_SIGMAS
from .binning import BINNING, bin_labels
from .neighbours import nearest_rows
from .rounding import LEAST, ROUNDING
from .screening import copied_rows


class BinStatistics(NamedTuple):
    """For each bin: the weighted mean of its rows, their mean square about that, their number, and their weight."""

    mean: Array
    scatter: Array
    rows: Array
    weight: Array


@dataclass(frozen=True, eq=False)
class Bins:
    """`model` has one row for each bin of the rows of the `whole` model, and `labels` gives the bin of each of those.

    A row is in no mean if it `is_copy` of another, or is not `kept` because it lies far from the others of its bin.
    """

    whole: Model
    model: Model
    labels: Array
    is_copy: Array
    kept: Array
    counts: Array

    @classmethod
    def of(cls, whole: Model) -> "Bins":
        """Bin the dense data sets of a model, and merge copied rows with their originals."""
        data = whole.data
        is_copy = np.concatenate([copied_rows(data[rows]) for rows in data.sets])
        labels = bin_labels(whole, is_copy)
        if labels.max() + 1 == len(data):
            return cls(whole, whole, labels, is_copy, np.ones(len(data), dtype=bool), np.ones(len(data)))
        firsts = np.empty(labels.max() + 1, dtype=int)
        firsts[labels[::-1]] = np.arange(len(data))[::-1]
        centres, radii = _plausible_values(_statistics(data.values, labels, 1.0), data[firsts], whole)
        kept = _with_one_in_each(np.abs(data.values - centres[labels]) <= radii[labels], labels)
        weights = (kept & ~is_copy) * _stated_weights(data)
        statistics = _statistics(data.values, labels, weights)
        times, *points = (_middles(x, firsts, labels, weights) for x in (data.times, *data.points.T))
        noise = np.where(np.isnan(data.noise[firsts]), np.nan, statistics.weight**-0.5)
        means = replace(data[firsts], points=np.column_stack(points), times=times, values=statistics.mean, noise=noise)
        location = whole.located(means.points, means.material)
        is_in_hole = location.gap > LEAST
        stays = is_in_hole | np.all(means.points == data.points[firsts], axis=1)
        means.points[stays] = data.points[firsts[stays]]
        location[stays] = whole.location[firsts[stays]]
        return cls(whole, replace(whole, data=means, location=location), labels, is_copy, kept, statistics.rows)

    @property
    def is_dense(self) -> bool:
        """Whether any bin joins rows that are not copies of one another."""
        return len(self.model.data) < len(self.whole.data) - int(self.is_copy.sum())

    def statistics(self, values: Array, kept: Array) -> BinStatistics:
        """Reduce a value for each row to its bin, over the `kept` rows. A bin without one uses all of its rows."""
        is_used = _with_one_in_each(kept, self.labels) & ~self.is_copy
        return _statistics(values, self.labels, is_used * _stated_weights(self.whole.data))


def _with_one_in_each(kept: Array, labels: Array) -> Array:
    """Keep all the rows of a bin of outliers, which is then an outlier itself."""
    return kept | (np.bincount(labels, kept) == 0)[labels]


def _stated_weights(data: Observations) -> Array | float:
    return 1.0 if np.isnan(data.noise).all() else np.nan_to_num(data.noise, nan=1.0) ** -2


def _statistics(values: Array, labels: Array, weights: Array | float) -> BinStatistics:
    weights = np.broadcast_to(weights, values.shape)
    count = np.bincount(labels, weights > 0)
    weight = np.bincount(labels, weights)
    mean = np.bincount(labels, weights * values) / weight
    squares = values - mean[labels]
    squares *= squares * (weights > 0)
    return BinStatistics(mean, np.bincount(labels, squares) / count, count, weight)


def _plausible_values(statistics: BinStatistics, firsts: Observations, model: Model) -> tuple[Array, Array]:
    """Return a value for each bin, and the distance from it beyond which a row is set aside until a model can judge.

    In a small bin a bad row sets the scatter itself, and hides in it. The two calmest neighbours then tell the value.
    """
    centres = statistics.mean.copy()
    spread = np.sqrt(statistics.scatter)
    radii = CLEAR_SIGMAS * spread + statistics.rows * np.spacing(np.abs(centres))
    for bins in firsts.sets:
        usual = max(CLEAR_SIGMAS * np.median(spread[bins]), BINNING.steep * np.ptp(centres[bins]))
        rough = np.flatnonzero(spread[bins] > usual)
        if not len(rough):
            continue
        neighbours = bins.start + nearest_rows(firsts[bins], model, rough)
        rough += bins.start
        calmest = np.take_along_axis(neighbours, np.argsort(spread[neighbours], axis=1)[:, :2], axis=1)
        is_mixed = spread[rough] > CLEAR_SIGMAS * spread[calmest[:, 1]]
        centres[rough[is_mixed]] = statistics.mean[calmest[is_mixed]].mean(axis=1)
        radii[rough[is_mixed]] = spread[rough[is_mixed]]
    return centres, radii


def _middles(x: Array, firsts: Array, labels: Array, weights: Array) -> Array:
    """Return the weighted mean of a coordinate over each bin. It is exact where all the rows of a bin share it.

    It is rounded, so that the bins of the same places at other times get the very same middle.
    """
    extent = np.ptp(x)
    if not extent:
        return x[firsts]
    offsets = np.bincount(labels, weights * (x - x[firsts][labels])) / np.bincount(labels, weights)
    return x[firsts] + ROUNDING * extent * np.round(offsets / (ROUNDING * extent))
