"""One set of data as the noise model sees it, with the growth and the wander that it has been found to have."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from ..arrays import Array, label_rows, rms, spread_out
from ..experiment.experiment import Experiment
from ..model.checked import Instrument
from ..prepare.input_error import LEAST
from .growth import Growth
from .wander import Likeliest, Wander

FALSE_ALARM = 1e-3  # the chance that a sound data set is blamed, or is given a noise that it has not, by each test
ASKED = float(special.chdtri(2, FALSE_ALARM))  # the gain in twice the log likelihood that admits two more numbers
STILL_ASKED = 0.5  # of that: what keeps them, lest they come and go
FEWEST_IN_A_TRACE = 20  # rows, to tell a wander from a wrong model; and as many to tell a growth
LASTING = 0.15  # of a trace: a wander that lasts longer cannot be told from an error of the model
SAMPLE = 100_000  # rows, which tell the digits of a file, and by their median its noise to half a percent
MOST_DIGITS = 6  # of the range; rounding beyond them is below LEAST


@dataclass(frozen=True, eq=False)
class DataSet:
    experiment: Experiment
    instrument: Instrument
    name: str
    rows: slice  # among the rows of all the experiments
    neighbours: Array  # among its own rows
    values: Array
    counts: Array  # of the rows of the file that each is the mean of
    scatter: Array  # the mean square of their residuals about its own
    weighted_scatter: Array  # in which each counts by its stated noise
    times: Array
    traces: Array  # for each row, the number of its place
    stated: float  # the root mean square of the noise, or 0 if that is not stated
    span: float  # of its readings
    unit: float  # the change of a reading that counts as a change of 1 in u
    least: float  # the noise that its digits alone make
    growth: Growth | None = None
    found: Likeliest | None = None

    @classmethod
    def of(cls, experiment: Experiment, group: int, start: int) -> "DataSet":
        own, bins = experiment.data.sets[group], experiment.bins
        data, unit = experiment.data[own], float(experiment.units[own.start])
        written = bins.whole.data[bins.whole.data.sets[group]]
        return cls(
            experiment,
            experiment.model.instruments[group],
            experiment.model.data_names[group],
            slice(start + own.start, start + own.stop),
            experiment.neighbours[own] - own.start,
            data.values,
            bins.counts[own],
            bins.means.scatter[own],
            bins.means.weighted_scatter[own],
            data.times,
            label_rows(data.points),
            rms(written.noise) if np.isfinite(data.noise).all() else 0.0,
            experiment.span * unit,
            unit,
            max(
                LEAST * experiment.span * unit,
                rounding(written.values[spread_out(len(written), SAMPLE)], experiment.span * unit),
            ),
        )

    def misfit(self, residual: Array, kept: Array | bool = True) -> float:
        """The root mean square for the rows of the file, from the residual of their means."""
        counts = self.counts * kept
        return float(np.sqrt(counts @ (residual**2 + self.scatter) / max(counts.sum(), 1)))

    @property
    def is_given(self) -> bool:
        """Whether the noise of each row is known by itself, so that the level only rises if the residual is larger."""
        return bool(self.stated) or self.growth is not None

    @cached_property
    def has_traces(self) -> bool:
        return len(np.unique(label_rows(np.c_[self.traces, self.times]))) >= FEWEST_IN_A_TRACE * (self.traces.max() + 1)

    @property
    def wander(self) -> Wander | None:
        return None if self.found is None else self.found.wander

    @property
    def wanders_clearly(self) -> bool:
        return self.found is not None and self.found.gain > STILL_ASKED * ASKED

    @property
    def wanders_long(self) -> bool:
        return self.wander is not None and self.wander.time > LASTING * np.ptp(self.times)

    def in_time(self, kept: Array) -> tuple[Array, Array]:
        """Those of its rows that are `kept`, trace by trace in the order of time, and the time since the one before."""
        order = np.lexsort([self.times, self.traces])
        order = order[kept[self.rows][order]]
        is_first = np.diff(self.traces[order], prepend=-1) != 0
        return self.rows.start + order, np.where(is_first, np.inf, np.diff(self.times[order], prepend=0))


def rounding(values: Array, span: float) -> float:
    """The standard deviation of the error of the last digit that the values have."""
    gaps = np.diff(np.unique(values))
    for digit in 10.0 ** (np.floor(np.log10(span)) - np.arange(MOST_DIGITS) if len(gaps) > 1 else np.zeros(0)):
        if np.allclose(gaps / digit, np.maximum(np.round(gaps / digit), 1), rtol=0, atol=LEAST):
            return float(digit / np.sqrt(12))
    return 0.0
