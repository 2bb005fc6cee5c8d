"""The record that every method keeps of its iterates, from which a result can be made at any moment."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ..arrays import Array, rms
from ..model.coefficient import Coefficient
from .experiment import Experiment
from .predictor import Prediction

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


def residual_of(runs: Sequence[Prediction], experiments: Sequence[Experiment]) -> Array:
    return np.concatenate([run.predicted - e.data.values for e, run in zip(experiments, runs, strict=True)])


def reached_by(runs: Sequence[Prediction]) -> tuple[float, float]:
    """The range of u in the sought material."""
    return min(run.sought_range[0] for run in runs), max(run.sought_range[1] for run in runs)


def distance(new: Coefficient, old: Coefficient) -> float:
    """Relative, in L2 over the range of the new one."""
    return rms(new.a - old(new.u)) / rms(new.a)
