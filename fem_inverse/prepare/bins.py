"""Dense frames and logs, reduced to what the model can resolve: the means over small bins in space and time.

The mean of some rows holds all that they say of a, as long as the derivatives by a hardly differ among them. It is not
the value at their middle, since u is curved. A prediction of all the rows corrects that, and shows the outliers.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..model.checked import Model
from ..model.data import Observations
from ..model.steps import CLEAR
from .binning import STEEP, bin_labels
from .neighbours import nearest_rows

ON_MESH = 1e-6  # of a cell: a middle that is further outside lies in a hole
DIGITS = 9  # of a middle, in the spread of its data set, so that bins of the same places have the same middle


class Means(NamedTuple):
    """For each bin: the weighted mean; the mean square about it; and the number and the weight of its rows."""

    mean: Array
    scatter: Array
    weighted_scatter: Array
    rows: Array
    weight: Array


@dataclass(frozen=True, eq=False)
class Bins:
    """`model` has a row for each bin of the rows of the `whole` one. Those that are not `kept` are in no mean.

    Once they are corrected, the `means` are those of the residuals.
    """

    whole: Model
    model: Model
    labels: Array  # the bin of each row
    kept: Array
    means: Means
    run: object | None = None  # by which they were last corrected
    predicted: Array | None = None  # by that, for all the rows

    @classmethod
    def of(cls, whole: Model) -> "Bins":
        data, labels = whole.data, bin_labels(whole)
        if labels.max() + 1 == len(data):
            return cls(whole, whole, labels, np.ones(len(data), dtype=bool), _means(data.values * 0, labels, 1.0))
        rough = _means(data.values, labels, 1.0)
        first = np.empty(len(rough.mean), dtype=int)
        first[labels[::-1]] = np.arange(len(data))[::-1]
        usual, within = _plausible(rough, data[first], whole)
        kept = _some_of_each(np.abs(data.values - usual[labels]) <= within[labels], labels)
        weights = kept * _weights(data)
        times, *points = (_middles(x, first, labels, weights) for x in (data.times, *data.points.T))
        middles = replace(data[first], points=np.column_stack(points), times=times)
        location = whole.located(middles.points, middles.material)
        is_off = (location.gap > ON_MESH) | np.all(middles.points == data.points[first], axis=1)
        middles.points[is_off], location[is_off] = data.points[first[is_off]], whole.location[first[is_off]]
        unfilled = cls(whole, replace(whole, data=middles, location=location), labels, kept, rough)
        return unfilled._filled(data.values, kept, 0.0)

    @property
    def counts(self) -> Array:
        return self.means.rows

    @property
    def are_rows(self) -> bool:
        return len(self.model.data) == len(self.whole.data)

    def corrected(self, run: object, of_bins: Array, of_rows: Array, kept: Array) -> "Bins":
        """So that under the predictions of this run, the residual of each bin is the mean of those of its rows."""
        return replace(self._filled(self.whole.data.values - of_rows, kept, of_bins), run=run, predicted=of_rows)

    def of_rows(self, run: Any) -> Array:
        """The predictions for all the rows."""
        assert self.are_rows or run is self.run
        return run.predicted if self.predicted is None else self.predicted

    def _filled(self, values: Array, kept: Array, base: Array | float) -> "Bins":
        kept = _some_of_each(kept, self.labels)
        means, data = _means(values, self.labels, kept * _weights(self.whole.data)), self.model.data
        data = replace(data, values=base + means.mean, noise=np.where(np.isnan(data.noise), np.nan, means.weight**-0.5))
        return replace(self, model=replace(self.model, data=data), kept=kept, means=means)


def _some_of_each(kept: Array, labels: Array) -> Array:
    """A bin of outliers keeps them, and is one itself."""
    return kept | (np.bincount(labels, kept) == 0)[labels]


def _weights(data: Observations) -> Array | float:
    return 1.0 if np.isnan(data.noise).all() else np.nan_to_num(data.noise, nan=1.0) ** -2


def _means(values: Array, labels: Array, weights: Array | float) -> Means:
    weights = np.broadcast_to(weights, values.shape)
    count, weight = np.bincount(labels, weights > 0), np.bincount(labels, weights)
    mean = np.bincount(labels, weights * values) / weight
    squares = values - mean[labels]
    squares *= squares * (weights > 0)
    return Means(
        mean, np.bincount(labels, squares) / count, np.bincount(labels, squares * weights) / weight, count, weight
    )


def _plausible(means: Means, firsts: Observations, model: Model) -> tuple[Array, Array]:
    """For each bin, a value and the distance from it beyond which a row is set aside until a model can judge it.

    In a small bin a bad row sets the scatter itself, and hides in it. The two calmest neighbours then tell the value.
    """
    usual, spread = means.mean.copy(), np.sqrt(means.scatter)
    within = CLEAR * spread + means.rows * np.spacing(np.abs(usual))
    for own in firsts.sets:
        sound = max(CLEAR * np.median(spread[own]), STEEP * np.ptp(usual[own]))
        if len(rough := np.flatnonzero(spread[own] > sound)):
            near, rough = own.start + nearest_rows(firsts[own], model, rough), own.start + rough
            calm = np.take_along_axis(near, np.argsort(spread[near], axis=1)[:, :2], axis=1)
            is_mixed = spread[rough] > CLEAR * spread[calm[:, 1]]
            mixed = rough[is_mixed]
            usual[mixed], within[mixed] = means.mean[calm[is_mixed]].mean(axis=1), spread[mixed]
    return usual, within


def _middles(x: Array, first: Array, labels: Array, weights: Array) -> Array:
    """Exact where all the rows of a bin have the same x."""
    if not (spread := np.ptp(x)):
        return x[first]
    offsets = np.bincount(labels, weights * (x - x[first][labels])) / np.bincount(labels, weights)
    return x[first] + spread * np.round(offsets / spread, DIGITS)
