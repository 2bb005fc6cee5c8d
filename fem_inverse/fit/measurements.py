"""The vector y, by data sets. A row is one reading, the mean of a bin, or the mean of a plateau of equal readings."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ..arrays import UNIFORM, Array
from ..experiment.experiment import Experiment
from ..model.checked import Instrument
from ..prepare.neighbours import Series, nearest_rows, series_of
from ..prepare.rounding import LEAST, last_digit, plateau_shares


@dataclass(frozen=True, eq=False)
class DataSet:
    """The rows of y that come from one entry of [[data]]. `neighbours` and `series` count from the first of them."""

    experiment: Experiment
    number: int  # This is its place among the data sets of its experiment.
    rows: slice  # These are its rows among all of y.
    labels: Array  # For each of its bins, this is the row that holds it.
    pooling: sparse.csr_array  # This takes the means over those bins.
    values: Array
    counts: Array  # Each row is worth so many independent readings.
    stated: Array | None  # This is the noise of a single reading in each row, if the user gave it.
    suspects: Array
    neighbours: Array
    series: Series | None
    rounding: float  # This is the noise of rounding, if the readings recur on a step.
    least: float  # No noise is smaller than that, than the last digit, or than the accuracy of any model.

    @classmethod
    def of(cls, experiment: Experiment, number: int, start: int) -> "DataSet":
        """Pool the plateaus of one data set of an experiment. Its rows will begin at `start`."""
        bins = experiment.data.sets[number]
        data = experiment.data[bins]
        readings = experiment.bins.counts[bins]
        labels, counts = _plateaus(experiment, number)
        shares = readings / np.bincount(labels, readings)[labels]
        pooling = sparse.csr_array((shares, (labels, np.arange(len(labels)))))
        neighbours = experiment.neighbours[bins] - bins.start
        middles = data
        if len(counts) < len(data):
            order = np.argsort(labels, kind="stable")
            sizes = np.bincount(labels)
            middles = data[order[np.cumsum(sizes) - (sizes + 1) // 2]]
            neighbours = nearest_rows(middles, experiment.model)
        span = experiment.span * experiment.units[bins.start]
        whole = experiment.bins.whole.data
        step = experiment.rounding_steps[number]
        stated = np.maximum(pooling @ (data.noise * np.sqrt(readings)), UNIFORM * step)
        return cls(
            experiment,
            number,
            slice(start, start + len(counts)),
            labels,
            pooling,
            pooling @ data.values,
            counts,
            stated if np.isfinite(stated).all() else None,
            pooling @ experiment.suspects[bins] > 0,
            neighbours,
            series_of(middles, experiment.model),
            UNIFORM * step,
            max(LEAST * span, UNIFORM * (step or last_digit(whole.values[whole.sets[number]], span))),
        )

    @property
    def name(self) -> str:
        """What messages call it."""
        return self.experiment.model.data_names[self.number]

    @property
    def instrument(self) -> Instrument:
        """What it measures."""
        return self.experiment.model.instruments[self.number]

    @cached_property
    def unit(self) -> float:
        """The change of a reading that counts as a change of 1 in u."""
        return float(self.experiment.units[self.experiment.data.sets[self.number].start])

    @property
    def span(self) -> float:
        """The range of its readings."""
        return self.experiment.span * self.unit


@dataclass(frozen=True, eq=False)
class Measurements:
    """All the data of a fit. The predictors give a value for each bin, and `pooled` makes y of it."""

    experiments: Sequence[Experiment]
    sets: Sequence[DataSet]

    @classmethod
    def of(cls, experiments: Sequence[Experiment]) -> "Measurements":
        """Collect the data sets of some experiments."""
        sets: list[DataSet] = []
        for experiment in experiments:
            for number in range(len(experiment.data.sets)):
                sets.append(DataSet.of(experiment, number, sets[-1].rows.stop if sets else 0))
        return cls(experiments, sets)

    def pooled(self, at_bins: Array) -> Array:
        """Reduce a vector, or columns, from the bins to the rows of y."""
        return at_bins if len(at_bins) == self.sets[-1].rows.stop else self._pooling @ at_bins

    @cached_property
    def labels(self) -> Array:
        """For each bin, the row of y that holds it."""
        return np.concatenate([data.rows.start + data.labels for data in self.sets])

    @cached_property
    def bins(self) -> list[slice]:
        """The bins of each experiment, among those of all."""
        ends = np.cumsum([len(experiment.data) for experiment in self.experiments]).tolist()
        return [slice(end - len(experiment.data), end) for experiment, end in zip(self.experiments, ends, strict=True)]

    @cached_property
    def slices(self) -> list[slice]:
        """The rows of each data set."""
        return [data.rows for data in self.sets]

    def by_bin(self, attribute: str) -> Array:
        """Return an attribute of each bin's instrument."""
        return np.concatenate([experiment.model.by_row(attribute) for experiment in self.experiments])

    @cached_property
    def is_sought(self) -> Array:
        """For each bin, whether it lies in the sought material."""
        return np.concatenate([experiment.is_sought for experiment in self.experiments])

    @cached_property
    def first_range(self) -> tuple[float, float]:
        """What u is known to reach in the sought material; or, where that is one value, in the whole body."""
        ends = [experiment.sought_bounds for experiment in self.experiments]
        if not np.ptp(ends):
            ends = [experiment.bounds for experiment in self.experiments]
        return float(np.min(ends)), float(np.max(ends))

    @cached_property
    def measured_u(self) -> Array:
        """The values of u that were measured in the sought material; or else beside it; or else its `first_range`."""
        u = np.concatenate([experiment.sought_values for experiment in self.experiments])
        if not len(u):
            u = np.concatenate([experiment.model.measured_u[~experiment.spikes] for experiment in self.experiments])
        return u[np.isfinite(u)] if np.isfinite(u).any() else np.linspace(*self.first_range)

    @cached_property
    def _pooling(self) -> sparse.csr_array:
        return sparse.block_diag([data.pooling for data in self.sets], format="csr")


def _plateaus(experiment: Experiment, number: int) -> tuple[Array, Array]:
    """Join the bins of one data set along their series into one row for each stretch over which rounding errs alike.

    Return the row of each bin, and what each row is worth. Where the readings are not rounded, each bin is a row.
    """
    bins = experiment.data.sets[number]
    unpooled = np.arange(bins.stop - bins.start), experiment.bins.counts[bins]
    step = experiment.rounding_steps[number]
    of_bins = series_of(experiment.data[bins], experiment.model) if step else None
    if of_bins is None or len(of_bins.starts) ** 2 > len(of_bins.rows):
        return unpooled
    rows = experiment.bins.whole.data.sets[number]
    data = experiment.bins.whole.data[rows]
    of_rows = series_of(data, experiment.model)
    if of_rows is None:
        return unpooled
    bin_of_row = experiment.bins.labels[rows] - bins.start
    suspects = experiment.suspects[bins]
    is_counted = experiment.bins.kept[rows] & ~experiment.bins.is_copy[rows]
    shares = plateau_shares(data.values, of_rows.only(is_counted & ~suspects[bin_of_row]), step)
    of_stretch, worth = (np.bincount(bin_of_row, each * is_counted) for each in shares)
    sound = of_bins.only(~suspects)
    windows = np.floor(np.cumsum(of_stretch[sound.rows]) - of_stretch[sound.rows] / 2)
    is_first = np.isinf(sound.spacings) | (np.diff(windows, prepend=-1) > 0)
    if is_first.all():
        return unpooled
    labels = np.empty(len(worth), dtype=int)
    labels[sound.rows] = np.cumsum(is_first) - 1
    labels[suspects] = is_first.sum() + np.arange(suspects.sum())
    return labels, np.bincount(labels, worth)
