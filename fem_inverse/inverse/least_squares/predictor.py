"""One experiment's predictions and their derivatives, from two discretisations.

The derivatives come from linear elements, whose predictions are then corrected by their difference from the
quadratic ones at the present iterate. So the residual is that of the accurate model, at the price of one
accurate solve per iteration and none per parameter. If that proves too rough, the accurate model does both.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ...arrays import Array, rms
from ...forward.primitive import Primitive
from ...forward.solver import Run, Solver
from ...forward.tangent import Tangent
from ..experiment import Experiment

ROUGH = 2e-3  # the error of a step of the cheap model
SMALL_MESH = 1_000  # unknowns, below which linear elements are too rough in 2-d and 3-d
MOST_EXACT = 20_000  # unknowns, for derivatives of the accurate model
MOST_REFINED = {1: 20_000, 2: 200_000, 3: 60_000}  # unknowns after a refinement
FINEST = 3e-6  # time-stepping tolerance


@dataclass(frozen=True, eq=False)
class Trial:
    """A coefficient, how the parameters change it, and the values of the unknowns."""

    table: Primitive
    changes: Array
    unknowns: Mapping[str, float]
    scalars: Mapping[str, tuple[int, float]]


class Predictor:
    def __init__(self, experiment: Experiment) -> None:
        self.experiment, self.cheap = experiment, experiment.coarse
        self.offset = np.zeros(len(experiment.data))
        self._fine: Solver | None = None
        self._finer: Solver | None = None
        self._cheap_times: Array | None = None
        self._checked: Run | None = None
        self._tolerance = 1e-3

    def linearise(self, trial: Trial) -> tuple[Run, Array]:
        """The cheap model's solution, and its Jacobian."""
        used = {name for quantity in self.cheap.model.quantities for name in quantity.variables}
        tangent = Tangent(trial.table, trial.changes, {k: v for k, v in trial.scalars.items() if k in used})
        tolerance = ROUGH if self._cheap_times is None else 0.02 * self._tolerance
        return self.cheap.run(
            trial.table, tolerance, self._cheap_times, tangent, self._unknowns(trial)
        ), tangent.jacobian

    def settle(self, run: Run, noise: float) -> None:
        """Fix the time steps, which makes predictions smooth in the parameters, and set the accuracy by the noise."""
        self._cheap_times, self._checked = run.times, None
        if self._fine is None:
            self._fine = self.experiment.fine
            self._tolerance = float(np.clip(noise / np.ptp(run.range), 3e-5, 1e-3)) if np.ptp(run.range) else 1e-3
            if self._fine.model.domain.dimension > 1 and self._fine.space.size < SMALL_MESH:
                self.cheap = self._fine

    def correct(self, trial: Trial, cheap: Run) -> Run:
        """Solve accurately, and keep the difference from the cheap model."""
        assert self._fine is not None
        if self._checked is None:
            run = self._checked = self._fine.solve(trial.table, self._tolerance, unknowns=self._unknowns(trial))
        else:
            run = self._fine.run(
                trial.table, 0.02 * self._tolerance, self._checked.times, unknowns=self._unknowns(trial)
            )
        self.offset = run.predicted - cheap.predicted
        return run

    def use_exact_derivatives(self) -> bool:
        assert self._fine is not None and self._checked is not None
        if self._fine.space.size > MOST_EXACT or self._cheap_times is self._checked.times:
            return False
        self.cheap, self._cheap_times = self._fine, self._checked.times
        return True

    @property
    def time_error(self) -> Array:
        assert self._checked is not None
        return self._checked.predicted_error

    def space_error_bound(self) -> Array | None:
        """Even at a singular corner, quadratic elements remove two thirds of the error of linear ones."""
        return 0.35 * self.offset if self.cheap.space.order == 1 else None

    def space_error(self, trial: Trial) -> Array:
        """From a mesh of half the size. The same few time steps on both meshes cancel in the difference."""
        assert self._fine is not None and self._cheap_times is not None
        fine, d = self._fine, self._fine.model.domain.dimension
        if (
            fine.space.size * 2**d > MOST_REFINED[d]
        ):  # then go by the orders: h^2 for linear elements, h^3 for quadratic
            return self.offset * np.sqrt(rms(self.offset) / fine.scale)
        self._finer = self._finer or Solver(fine.model.refined())
        times = self._cheap_times[:: -1 if d == 1 else -3][::-1]
        times = np.r_[0, times[times > 0]]
        here, there = (
            s.run(trial.table, 0.02 * self._tolerance, times, unknowns=self._unknowns(trial)).predicted
            for s in (fine, self._finer)
        )
        return 1.2 * (here - there)

    def shorten_steps(self, factor: float) -> bool:
        if self._tolerance <= FINEST:
            return False
        self._tolerance, self._checked = max(self._tolerance * factor, FINEST), None
        return True

    def refine(self) -> bool:
        if self._finer is None:
            return False
        self._fine, self._finer, self._checked = self._finer, None, None
        if self._fine.model.domain.dimension == 1 or self.cheap.space.order == 2:
            self.cheap = Solver(self._fine.model, order=1)
        return True

    def _unknowns(self, trial: Trial) -> dict[str, float]:
        return {name: trial.unknowns.get(name, guess) for name, guess in self.cheap.model.unknowns.items()}
