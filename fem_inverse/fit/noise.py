"""W: the noise of each row, as stated or as the residuals show it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import TINY, Array, rms, robust_rms
from ..model.steps import CLEAR
from ..observe.experiment import Experiment

LEAST = 1e-5  # of the range of u: no model is trusted further than this
MOST_DIGITS = 6  # of the range; rounding beyond them is below LEAST
BORROWED = 2.0  # degrees of freedom that a data set takes from the others, whose noise is taken to be within e^0.5
TOO_FEW = 5  # rows: no fit leaves enough of them to tell the noise, so they are taken at their word, with a warning
MOST_DOUBT = 4.0  # the factor by which few rows may raise the estimate of a variance
LINEAR_ERROR = 0.3  # of the misfit that a step is to remove: what the linearised model gets wrong about it
INDEPENDENT = 500  # rows: a smooth error of the model averages out over no more than these


@dataclass(frozen=True, eq=False)
class DataSet:
    name: str
    rows: slice  # among the rows of all the experiments
    labels: Array
    neighbours: Array  # among its own rows
    stated: bool
    span: float
    least: float  # the noise that its digits alone make


@dataclass(frozen=True, eq=False)
class Noise:
    """A row has the deviation `given` times its set's entry in `levels`. `given` is 1 where no noise is stated.

    A stated noise is kept unless the residual is larger. Rows that are not `kept` have no weight.
    """

    sets: Sequence[DataSet]
    given: Array
    levels: Array
    kept: Array

    @classmethod
    def of(cls, experiments: Sequence[Experiment], residual: Array) -> "Noise":
        """A first estimate, from the part of any residual that neighbours do not share."""
        sets, levels, start = [], [], 0
        for e in experiments:
            for group, name in enumerate(e.model.data_names):
                own = np.flatnonzero(e.data.group == group)
                rows, stated = slice(start + own[0], start + own[-1] + 1), bool(np.isfinite(e.data.noise[own]).all())
                least = max(LEAST * e.span, rounding(e.data.values[own], e.span))
                sets.append(DataSet(name, rows, e.data.rows[own], e.neighbours[own] - own[0], stated, e.span, least))
                r = residual[rows]
                unshared = robust_rms(r - r[sets[-1].neighbours[:, 0]]) / np.sqrt(2)
                levels.append(1.0 if stated else max(unshared or rms(r), least))
            start += len(e.data)
        given = np.nan_to_num(np.concatenate([e.data.noise for e in experiments]), nan=1.0)
        # The residual shows a bad row on a steep slope, and the values one that the start has already bent to.
        values = np.concatenate([e.data.values for e in experiments])
        suspects = np.concatenate(
            [
                _stands_out((residual / given)[s.rows], s.neighbours) | _stands_out(values[s.rows], s.neighbours)
                for s in sets
            ]
        )
        return cls(sets, given, np.array(levels), ~suspects & ~np.concatenate([e.spikes for e in experiments]))

    @cached_property
    def sigma(self) -> Array:
        parts = zip(self.sets, self.levels, strict=True)
        return np.concatenate([np.maximum(level * self.given[s.rows], LEAST * s.span) for s, level in parts])

    @property
    def reported(self) -> float:
        """As stated, or as estimated."""
        return rms(np.concatenate([(self.given if s.stated else self.sigma)[s.rows] for s in self.sets]))

    @property
    def weights(self) -> Array:
        return self.kept / self.sigma

    def cautious_weights(self, residual: Array, model_error: float) -> Array:
        """Far from the answer, detail must not be chased: what the linearised model gets wrong counts as noise.

        So does `model_error`, a share of the range. A model that has such an error is also taken to share the
        misfit of any data set with all, lest the set that it happens to fit first silence the others.
        At the answer, with none of that, these are the plain weights.
        """
        weights, common = np.zeros(len(residual)), self._beyond_noise(residual) if model_error else 0.0
        for s in self.sets:
            kept, variance = self.kept[s.rows], self.sigma[s.rows] ** 2
            excess = max(np.sum(kept * (residual[s.rows] ** 2 / variance - 1)), 0) / (np.sum(kept / variance) or 1)
            systematic = (model_error * s.span) ** 2 * len(kept) / INDEPENDENT
            weights[s.rows] = kept / np.sqrt(variance + LINEAR_ERROR**2 * max(excess, common) + systematic)
        return weights

    def _beyond_noise(self, residual: Array) -> float:
        """The mean square of the residual, less twice the part that neighbours do not share."""
        parts = [(self.kept * residual)[s.rows] for s in self.sets]
        pairs = zip(parts, self.sets, strict=True)
        return sum(max(np.sum(r**2 - (r - r[s.neighbours[:, 0]]) ** 2), 0) for r, s in pairs) / len(residual)

    def updated(self, residual: Array, leverage: Array) -> "Noise":
        """From the residual of a fit, which has used up the `leverage` of each row."""
        squares = np.array([np.sum((self.kept * residual / self.given)[s.rows] ** 2) for s in self.sets])
        freedom = np.maximum([np.sum((self.kept - leverage)[s.rows]) for s in self.sets], LEAST)
        stated = np.array([s.stated for s in self.sets])
        least = np.array([s.least for s in self.sets])
        levels = np.maximum(np.sqrt(squares / freedom), np.where(stated, 1, TINY))
        if not stated.all():
            # A few rows alone could be fitted exactly, and then claim to be free of noise.
            pooled = np.sqrt(np.sum((self.kept * residual) ** 2) / freedom.sum())
            own = np.maximum(levels, np.minimum(least, pooled))
            drawn = own * (pooled / own) ** (BORROWED / (freedom + BORROWED))
            # The mean of a variance from n degrees of freedom is n / (n - 2) times its estimate, and unbounded for few.
            if self.kept.sum() > TOO_FEW:
                drawn *= np.sqrt(freedom.sum() / max(freedom.sum() - 2, freedom.sum() / MOST_DOUBT))
            levels = np.where(stated, levels, np.maximum(drawn, least))
        return replace(self, levels=levels)


def _stands_out(residual: Array, neighbours: Array) -> Array:
    """Rows that depart from their neighbours far more than is usual, and than those do from one another.

    They are set aside until the fit has converged, since a free curve could bend to one and so hide it.
    """
    if len(residual) < 2 * TOO_FEW:
        return np.zeros(len(residual), dtype=bool)
    around = np.sort(residual[neighbours], axis=1)
    departure = np.abs(residual - np.median(around, axis=1))
    spread = np.minimum(around[:, -2] - around[:, 0], around[:, -1] - around[:, 1])  # of all of them but one
    return departure > CLEAR * robust_rms(departure) + 2 * spread


def rounding(values: Array, span: float) -> float:
    """The standard deviation of the error of the last digit that the values have."""
    gaps = np.diff(np.unique(values))
    for digit in 10.0 ** (np.floor(np.log10(span)) - np.arange(MOST_DIGITS) if len(gaps) > 1 else np.zeros(0)):
        if np.allclose(gaps / digit, np.maximum(np.round(gaps / digit), 1), rtol=0, atol=LEAST):
            return float(digit / np.sqrt(12))
    return 0.0
