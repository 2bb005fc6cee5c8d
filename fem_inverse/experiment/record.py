"""The record that every method keeps of its iterates, from which a result can be made at any moment."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ..arrays import Array, rms
from ..model.coefficient import Coefficient
from ..observe.predictor import Prediction
from .experiment import Experiment

log = logging.getLogger("fem_inverse")


@dataclass(frozen=True, eq=False)
class Iterate:
    coefficient: Coefficient
    runs: Sequence[Prediction]
    residual: Array
    change: float

    @property
    def misfit(self) -> float:
        return rms(self.residual)

    @property
    def reached(self) -> tuple[float, float]:
        return reached_by(self.runs)


@dataclass
class Record:
    experiments: list[Experiment]
    method: str = ""
    last: Iterate | None = None
    history: list[dict[str, float]] = field(default_factory=list)  # as in report.json
    coefficients: list[Coefficient] = field(default_factory=list)

    def begin(self, method: str) -> None:
        self.method, self.history, self.coefficients = method, [], []

    def add(self, coefficient: Coefficient, runs: Sequence[Prediction]) -> Iterate:
        """Note an iterate and its forward solutions. The first is the starting guess, number 0."""
        change = distance(coefficient, self.coefficients[-1]) if self.coefficients else 0.0
        self.last = Iterate(coefficient, runs, residual_of(runs, self.experiments), change)
        number, misfit = len(self.history), self.last.misfit
        log.info(f"{self.method}, iteration {number}: misfit {misfit:.4g}, change {100 * change:.2g} %")
        self.history.append({"iteration": number, "change": change, "misfit": misfit})
        self.coefficients.append(coefficient)
        return self.last

    def revise(self, experiments: Sequence[Experiment]) -> None:
        """With the means of their bins corrected."""
        assert self.last is not None
        self.experiments = list(experiments)
        self.last = replace(self.last, residual=residual_of(self.last.runs, experiments))

    def rows(self, kept: Array | None = None) -> list["RowResiduals"]:
        """For each data set, under the last iterate. A row is left out by itself, or with a bin that is not `kept`."""
        assert self.last is not None
        found, start = [], 0
        for experiment, run in zip(self.experiments, self.last.runs, strict=True):
            bins, data = experiment.bins, experiment.bins.whole.data
            is_kept = bins.kept if kept is None else bins.kept & kept[start:][bins.labels]
            residual, start = bins.of_rows(run) - data.values, start + len(run.predicted)
            found += [RowResiduals(data.rows[own], residual[own], is_kept[own]) for own in data.sets]
        return found


class RowResiduals(NamedTuple):
    labels: Array  # what their file calls the rows
    residual: Array
    kept: Array


def misfit_of(sets: Sequence[RowResiduals]) -> float:
    squares = sum(np.sum(own.residual**2, where=own.kept) for own in sets)
    return float(np.sqrt(squares / sum(own.kept.sum() for own in sets)))


def residual_of(runs: Sequence[Prediction], experiments: Sequence[Experiment]) -> Array:
    return np.concatenate([run.predicted - e.data.values for e, run in zip(experiments, runs, strict=True)])


def reached_by(runs: Sequence[Prediction]) -> tuple[float, float]:
    """The range of u in the sought material."""
    return min(run.sought_range[0] for run in runs), max(run.sought_range[1] for run in runs)


def distance(new: Coefficient, old: Coefficient) -> float:
    """Relative, in L2 over the range of the new one."""
    return rms(new.a - old(new.u)) / rms(new.a)
