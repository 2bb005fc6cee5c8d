"""The noise of each row, as stated or as the residuals show it: its level, its growth with u, and its wander."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import TINY, Array, rms, robust_rms
from ..experiment.experiment import Experiment
from ..model.steps import CLEAR
from ..prepare.input_error import LEAST
from .data_set import ASKED, FEWEST_IN_A_TRACE, STILL_ASKED, DataSet
from .growth import likeliest_growth
from .linearisation import Linearisation
from .wander import Likeliest, Wander, likeliest_wander
from .weights import Correlated, Weights

MOST_IN_TRACES = 10_000  # rows that a wander is estimated from
PROBES = 16  # random columns that stand for all that the fit may have taken from the residual
BORROWED = 2.0  # degrees of freedom that a data set takes from the others, whose noise is taken to be within e^0.5
TOO_FEW = 5  # rows: no fit leaves enough of them to tell the noise, so they are taken at their word, with a warning
MOST_DOUBT = 4.0  # the factor by which few rows may raise the estimate of a variance
LINEAR_ERROR = 0.3  # of the misfit that a step is to remove: what the linearised model gets wrong about it
INDEPENDENT = 500  # rows: a smooth error of the model averages out over no more than these


@dataclass(frozen=True, eq=False)
class Noise:
    """A row has the deviation `given` times its set's entry in `levels`.

    `given` is 1 unless it is stated or grows, or the row is the mean of several.
    A stated noise is kept unless the residual is larger. Rows that are not `kept` have no weight. Far from the answer
    any residual seems to grow and to wander, so those are only sought once the noise `may_grow` and `may_wander`.
    """

    sets: Sequence[DataSet]
    given: Array
    levels: Array
    kept: Array
    may_grow: bool = False
    may_wander: bool = False

    @classmethod
    def of(cls, experiments: Sequence[Experiment], residual: Array) -> "Noise":
        """A first estimate, from the part of any residual that neighbours do not share."""
        sets, given = _sets_of(experiments), _given_by(experiments)
        levels, suspects = [], []
        for s in sets:
            r = residual[s.rows]
            unshared = robust_rms((r - r[s.neighbours[:, 0]]) * np.sqrt(s.counts / 2))
            levels.append(1.0 if s.stated else max(unshared or rms(r), s.least))
            # The residual shows a bad row on a steep slope, and the values one that the start has already bent to.
            suspects.append(_stands_out(r / given[s.rows], s.neighbours) | _stands_out(s.values, s.neighbours))
        kept = ~np.concatenate(suspects) & ~np.concatenate([e.spikes for e in experiments])
        return cls(sets, given, np.array(levels), kept)

    @cached_property
    def sigma(self) -> Array:
        parts = zip(self.sets, self.levels, strict=True)
        return np.concatenate([np.maximum(level * self.given[s.rows], LEAST * s.span) for s, level in parts])

    def for_revised(self, experiments: Sequence[Experiment]) -> "Noise":
        """With the means of the bins corrected, and perhaps their counts."""
        sets = [
            replace(s, growth=old.growth, found=old.found)
            for s, old in zip(_sets_of(experiments), self.sets, strict=True)
        ]
        given = _given_by(experiments)
        for s, old in zip(sets, self.sets, strict=True):
            if s.growth is not None:
                given[s.rows] = self.given[s.rows] * np.sqrt(old.counts / s.counts)
        return replace(self, sets=sets, given=given)

    @property
    def weights(self) -> Weights:
        return Weights(self.kept / self.sigma, self._correlated)

    @property
    def usual_wander(self) -> Wander | None:
        """Among the sets whose wander is that of a sensor, and not of the model."""
        brief = [s.wander for s in self.sets if s.wander is not None and s.wanders_clearly and not s.wanders_long]
        return Wander(*np.median(brief, axis=0)) if brief else None

    @cached_property
    def _correlated(self) -> list[Correlated]:
        ordered = [(s.wander, *s.in_time(self.kept)) for s in self.sets if s.wander is not None]
        return [Correlated(rows, wander, wander.over(gaps)) for wander, rows, gaps in ordered]

    def cautious_weights(self, residual: Array, model_error: float) -> Weights:
        """Far from the answer, detail must not be chased: what the linearised model gets wrong counts as noise.

        So does `model_error`, a share of the range. A model that has such an error is also taken to share the
        misfit of any data set with all, lest the set that it happens to fit first silence the others.
        At the answer, with none of that, these are the plain weights.
        """
        scale, common = np.zeros(len(residual)), self._beyond_noise(residual) if model_error else 0.0
        for s in self.sets:
            kept, variance = self.kept[s.rows], self.sigma[s.rows] ** 2
            excess = max(np.sum(kept * (residual[s.rows] ** 2 / variance - 1)), 0) / (np.sum(kept / variance) or 1)
            systematic = (model_error * s.span) ** 2 * len(kept) / INDEPENDENT
            scale[s.rows] = kept / np.sqrt(variance + LINEAR_ERROR**2 * max(excess, common * s.unit**2) + systematic)
        return Weights(scale, self._correlated)

    def _beyond_noise(self, residual: Array) -> float:
        """The mean square of the residual, less twice the part that neighbours do not share. It is in the unit of u."""
        parts = [(self.kept * residual)[s.rows] / s.unit for s in self.sets]
        pairs = zip(parts, self.sets, strict=True)
        return sum(max(np.sum(r**2 - (r - r[s.neighbours[:, 0]]) ** 2), 0) for r, s in pairs) / len(residual)

    def updated(self, linear: Linearisation) -> "Noise":
        """From the residual that the step of a fit leaves."""
        noise = self._grown(linear.left) if self.may_grow else self
        noise = noise._wandering(linear) if self.may_wander else noise
        return noise._levelled(linear.left, linear.freedoms([s.rows for s in self.sets]))

    def _grown(self, residual: Array) -> "Noise":
        sets, given = list(self.sets), self.given.copy()
        for number, s in enumerate(self.sets):
            pairs = np.column_stack([np.arange(len(s.values)), s.neighbours[:, 0]])
            pairs = pairs[self.kept[s.rows][pairs].all(axis=1)]
            if s.stated or len(pairs) < FEWEST_IN_A_TRACE:
                continue
            u = s.values + residual[s.rows]
            growth, gain = likeliest_growth(u, residual[s.rows], pairs, s.least, s.counts)
            is_asked = gain > ASKED * (1 if s.growth is None else STILL_ASKED)
            sets[number], given[s.rows] = replace(s, growth=growth if is_asked else None), growth(u) if is_asked else 1
            given[s.rows] /= np.sqrt(s.counts)
        return replace(self, sets=sets, given=given)

    def _wandering(self, linear: Linearisation) -> "Noise":
        """If any set asks for a wander, each gets the one that suits it, since their instruments are alike."""
        root = linear.posterior.root
        probes = root @ np.random.default_rng(0).choice([-1, 1], (root.shape[1], PROBES)) / np.sqrt(PROBES)
        found: list[Likeliest | None] = []
        for s in self.sets:
            rows, gaps = (part[:MOST_IN_TRACES] for part in s.in_time(self.kept))
            series = np.column_stack([linear.left[rows], linear.local.jacobian[rows] @ probes]) / self.given[rows, None]
            found.append(likeliest_wander(series, gaps, float(np.ptp(s.times)), s.wander) if s.has_traces else None)
        needed = ASKED * (STILL_ASKED if self._correlated else 1)
        is_asked = any(own is not None and own.gain > needed for own in found)
        return replace(
            self, sets=[replace(s, found=own if is_asked else None) for s, own in zip(self.sets, found, strict=True)]
        )

    def _levelled(self, residual: Array, spent: Array) -> "Noise":
        """The fit has `spent` some degrees of freedom of each set."""
        whitened = Weights(self.kept / self.given, self._correlated)(residual)
        squares = np.array([np.sum(whitened[s.rows] ** 2) for s in self.sets])
        freedom = np.maximum([self.kept[s.rows].sum() for s in self.sets] - spent, LEAST)
        is_given, least, units = (
            np.array([getattr(s, key) for s in self.sets]) for key in ("is_given", "least", "unit")
        )
        levels = np.maximum(np.sqrt(squares / freedom), np.where(is_given, 1, TINY))
        if not is_given.all():
            # A few rows alone could be fitted exactly, and then claim to be free of noise.
            in_u = sum(s.counts @ (self.kept * residual)[s.rows] ** 2 / s.unit**2 for s in self.sets)
            pooled = units * np.sqrt(in_u / freedom.sum())
            own = np.maximum(levels, np.minimum(least, pooled))
            drawn = own * (pooled / own) ** (BORROWED / (freedom + BORROWED))
            # The mean of a variance from n degrees of freedom is n / (n - 2) times its estimate, and unbounded for few.
            if self.kept.sum() > TOO_FEW:
                drawn *= np.sqrt(freedom.sum() / max(freedom.sum() - 2, freedom.sum() / MOST_DOUBT))
            levels = np.where(is_given, levels, np.maximum(drawn, least))
        return replace(self, levels=levels)


def _sets_of(experiments: Sequence[Experiment]) -> list[DataSet]:
    pairs = zip(experiments, np.cumsum([0, *(len(e.data) for e in experiments)]), strict=False)
    return [DataSet.of(e, group, start) for e, start in pairs for group in range(len(e.model.data_names))]


def _given_by(experiments: Sequence[Experiment]) -> Array:
    return np.concatenate([np.where(np.isnan(e.data.noise), e.bins.counts**-0.5, e.data.noise) for e in experiments])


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
