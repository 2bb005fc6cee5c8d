"""The model at one value of p: its residual, and the derivatives of that when they are asked for."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..errors import ConvergenceError
from ..experiment.experiment import Experiment
from ..forward.parameters import Directions
from ..observe.predictor import Prediction
from .blocks import Setting
from .comparison import Comparison
from .fidelity import Fidelity
from .layout import Layout, forward_of

HUGE = 1e70  # the noise is judged by fourth powers, which overflow soon after
RUNAWAY = 10  # times the steps of the present run: a trial that needs more is blowing up


@dataclass(frozen=True, eq=False)
class Point:
    """p with the predictions there, and the runs that gave their derivatives."""

    layout: Layout
    fidelities: Sequence[Fidelity]
    p: Array
    setting: Setting
    runs: Sequence[Prediction]
    nearby: "Point | None" = None  # one so near that its derivatives serve

    @classmethod
    def at(cls, layout: Layout, fidelities: Sequence[Fidelity], p: Array, fresh: Sequence[bool] = ()) -> "Point":
        """`fresh` marks the fidelities whose steps have just been chosen at this p, so that their run serves.

        It does not for dense data, which would see the rougher Newton iterations of that run.
        """
        setting, runs = layout.setting(p), []
        parameters, directions = forward_of(setting)
        for f, is_fresh in zip(fidelities, fresh or [False] * len(fidelities), strict=True):
            if is_fresh and f.checked is not None and not f.is_exact and f.experiment.bins.are_rows:
                runs.append(f.checked)
            else:
                runs.append(f.values.run(parameters, f.tolerance, directions if f.is_exact else None))
        return cls(layout, fidelities, p, setting, runs)

    def moved(self, step: Array, hopeful: bool) -> "Point":
        """A trial. If it is `hopeful` that the derivatives will be wanted, a run that can give them does so at once."""
        setting = self.layout.setting(self.p + step)
        parameters, directions = forward_of(setting)
        runs = [
            f.values.run(
                parameters,
                f.tolerance,
                directions if f.is_exact and hopeful else None,
                RUNAWAY * len(run.timeline.times),
            )
            for f, run in zip(self.fidelities, self.runs, strict=True)
        ]
        return Point(self.layout, self.fidelities, self.p + step, setting, runs)

    def for_revised(self, experiments: Sequence[Experiment]) -> "Point":
        """With the means of their bins corrected, which changes no prediction and no derivative."""
        fidelities = [replace(f, experiment=e) for f, e in zip(self.fidelities, experiments, strict=True)]
        return replace(self, fidelities=fidelities).with_derivatives_of(self)

    def with_derivatives_of(self, other: "Point") -> "Point":
        """Of one at the same p, if it has taken them on the same model."""
        pairs = zip(self.fidelities, other.fidelities, strict=True)
        if "slope_runs" in vars(other) and all(new.slopes is old.slopes for new, old in pairs):
            vars(self)["slope_runs"] = other.slope_runs
        return self

    @cached_property
    def residual(self) -> Array:
        return self.residual_less(0.0)

    def residual_less(self, error: Array | float) -> Array:
        """What the residual would be without this error in the predictions."""
        return self._comparison.residual(self.predicted - error)

    @cached_property
    def predicted(self) -> Array:
        return np.concatenate([run.predicted for run in self.runs])

    @cached_property
    def slope_runs(self) -> list[Prediction]:
        parameters, directions = forward_of(self.setting)
        pairs = zip(self.fidelities, self.runs, strict=True)
        return [run if run.jacobian.size else f.slopes.run(parameters, f.tolerance, directions) for f, run in pairs]

    @cached_property
    def jacobian(self) -> Array:
        if self.nearby is not None:
            return self.nearby.jacobian
        return self._derivatives(self.slope_runs, forward_of(self.setting)[1])

    def derivatives(self, directions: Directions) -> Array:
        """Of the residual, in directions other than those of p."""
        parameters = forward_of(self.setting)[0]
        return self._derivatives(
            [f.slopes.run(parameters, f.tolerance, directions) for f in self.fidelities], directions
        )

    def _derivatives(self, runs: Sequence[Prediction], directions: Directions) -> Array:
        jacobian = runs[0].jacobian if len(runs) == 1 else np.vstack([run.jacobian for run in runs])
        if not -HUGE < jacobian.min(initial=0) <= jacobian.max(initial=0) < HUGE:
            raise ConvergenceError("the solution grows beyond all bounds")
        return self._comparison.jacobian(np.concatenate([run.predicted for run in runs]), jacobian, directions)

    @property
    def offsets(self) -> list[Array]:
        """The predictions, less those of the model for the derivatives."""
        at = self.nearby or self
        return [run.predicted - cheap.predicted for run, cheap in zip(at.runs, at.slope_runs, strict=True)]

    @property
    def is_heavy(self) -> bool:
        return all(fidelity.experiment.is_heavy for fidelity in self.fidelities)

    @property
    def is_sought(self) -> Array:
        """For each row of the data, whether it lies in the sought material."""
        return np.concatenate([fidelity.experiment.is_sought for fidelity in self.fidelities])

    @property
    def _comparison(self) -> Comparison:
        measured = np.concatenate([fidelity.experiment.data.values for fidelity in self.fidelities])
        is_plain = np.concatenate([fidelity.experiment.model.by_row("is_plain") for fidelity in self.fidelities])
        return Comparison(measured, self.is_sought & is_plain, self.runs[0].conduction, self.setting.gaps)
