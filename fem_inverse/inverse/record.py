"""The record that every method keeps of its iterates, from which a result can be made at any moment."""

import logging
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from importlib.metadata import version
from typing import Any

import numpy as np

from .. import __version__
from ..arrays import Array, rms
from ..errors import Notice
from ..forward.fields import mesh_fields
from ..forward.solver import Run
from ..model.coefficient import Coefficient
from ..model.summary import describe
from .experiment import Experiment
from .result import Fit, Result

log = logging.getLogger("fem_inverse")
ROWS = 401  # of a coefficient's table


@dataclass(frozen=True, eq=False)
class Iterate:
    coefficient: Coefficient
    runs: list[Run]
    residual: Array
    change: float

    @property
    def misfit(self) -> float:
        return rms(self.residual)

    @property
    def reached(self) -> tuple[float, float]:
        return min(run.range[0] for run in self.runs), max(run.range[1] for run in self.runs)


@dataclass
class Record:
    experiments: list[Experiment]
    method: str = ""
    last: Iterate | None = None
    history: list[dict[str, float]] = field(default_factory=list)
    coefficients: list[Coefficient] = field(default_factory=list)

    def begin(self, method: str) -> None:
        self.method, self.history, self.coefficients = method, [], []

    def add(self, coefficient: Coefficient, runs: list[Run]) -> Iterate:
        """Note an iterate and its forward solutions. The first is the starting guess, number 0."""
        residual = np.concatenate(
            [run.predicted - e.data.values for e, run in zip(self.experiments, runs, strict=True)]
        )
        change = distance(coefficient, self.coefficients[-1]) if self.coefficients else 0.0
        self.last = Iterate(coefficient, runs, residual, change)
        log.info(
            "%s, iteration %d: misfit %.4g, change %.2g %%",
            self.method,
            len(self.history),
            self.last.misfit,
            100 * change,
        )
        self.history.append({"iteration": len(self.history), "change": change, "misfit": self.last.misfit})
        self.coefficients.append(coefficient)
        return self.last

    def result(
        self, warnings: Iterable[Notice], recovered: Callable[[Array], dict[str, Array]] | None = None, **parts: Any
    ) -> Result:
        """The result at the last iterate. `recovered` gives further fields at the nodes of the first problem."""
        assert self.last is not None
        last, experiments = self.last, self.experiments
        fields = [mesh_fields(e.model, run, last.coefficient) for e, run in zip(experiments, last.runs, strict=True)]
        if recovered is not None:
            fields[0].values.update(recovered(last.runs[0].space.points))
        defaults: dict[str, Any] = {
            "coefficient": last.coefficient,
            "misfit": last.misfit,
            "iterations": max(len(self.history) - 1, 0),
            "noise": experiments[0].white_noise(last.residual[: len(experiments[0].data)]),
        }
        return Result(
            method=self.method,
            warnings=tuple(dict.fromkeys([*warnings, *(notice for e in experiments for notice in e.notices)])),
            history=list(self.history),
            iterates=list(self.coefficients),
            solution_range=last.reached,
            inputs=[describe(e.problem) for e in experiments],
            versions={"fem-inverse": __version__}
            | {name: version(name) for name in ("numpy", "scipy", "scikit-fem", "meshio")},
            fit=self._fit(last.runs),
            fields=fields,
            **defaults | parts,
        )

    def _fit(self, runs: list[Run]) -> Fit:
        models = [e.model for e in self.experiments]
        places = [model.domain.variables(model.data.points) for model in models]
        axes = sorted({axis for model in models for axis in model.domain.axes})
        return Fit(
            {axis: np.concatenate([place[axis] for place in places]) for axis in axes},
            np.concatenate([model.data.times for model in models]),
            np.concatenate([run.predicted for run in runs]),
            np.concatenate([model.data.values for model in models]),
            np.repeat(np.arange(1, len(models) + 1), [len(model.data) for model in models]),
            np.concatenate([model.data.group + 1 for model in models]),
        )


def distance(new: Coefficient, old: Coefficient) -> float:
    """Relative, in L2 over the range of the new one."""
    return rms(new.a - old(new.u)) / rms(new.a)
