"""The record that every method keeps of its iterates, from which a result can be made at any moment."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ..arrays import Array, rms
from ..model.coefficient import Coefficient
from ..observe.predictor import Prediction
from .experiment import Experiment

log = logging.getLogger("fem_inverse")


@dataclass(frozen=True, eq=False)
class Iterate:
    """A coefficient with its forward solutions, their residual, and its relative `change` from the one before."""

    coefficient: Coefficient
    runs: Sequence[Prediction]
    residual: Array
    change: float

    @property
    def misfit(self) -> float:
        """The root mean square of the residual."""
        return rms(self.residual)

    @property
    def reached(self) -> tuple[float, float]:
        """The range of u in the sought material."""
        return reached_by(self.runs)


@dataclass
class Record:
    """The iterates of the present method. `history` is as in report.json. One that `is_quiet` logs nothing."""

    experiments: list[Experiment]
    method: str = ""
    last: Iterate | None = None
    history: list[dict[str, float]] = field(default_factory=list)
    coefficients: list[Coefficient] = field(default_factory=list)
    is_quiet: bool = False

    def begin(self, method: str) -> None:
        """Start the record of another method. The last iterate stays until that has one."""
        self.method = method
        self.history = []
        self.coefficients = []

    def take_over(self, other: "Record") -> None:
        """Go on from the iterates of another record of the same method, in place of its own."""
        self.history = other.history
        self.coefficients = other.coefficients
        self.last = other.last

    def add(self, coefficient: Coefficient, runs: Sequence[Prediction]) -> Iterate:
        """Note an iterate and its forward solutions. The first is the starting guess, number 0."""
        change = distance(coefficient, self.coefficients[-1]) if self.coefficients else 0.0
        pairs = zip(self.experiments, runs, strict=True)
        residual = np.concatenate([run.predicted - experiment.data.values for experiment, run in pairs])
        self.last = Iterate(coefficient, runs, residual, change)
        number = len(self.history)
        if not self.is_quiet:
            log.info(f"{self.method}, iteration {number}: misfit {self.last.misfit:.4g}, change {100 * change:.2g} %")
        self.history.append({"iteration": number, "change": change, "misfit": self.last.misfit})
        self.coefficients.append(coefficient)
        return self.last


def reached_by(runs: Sequence[Prediction]) -> tuple[float, float]:
    """Return the range of u in the sought material."""
    return min(run.sought_range[0] for run in runs), max(run.sought_range[1] for run in runs)


def distance(new: Coefficient, old: Coefficient) -> float:
    """Return the relative distance of two coefficients, in L2 over the range of the new one."""
    return rms(new.a - old(new.u)) / rms(new.a)
