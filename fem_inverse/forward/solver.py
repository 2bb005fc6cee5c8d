"""The forward solver: built once for a problem, run for many coefficients."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array, Function, rms
from ..model.checked import Model
from .control import Control, Forcing
from .equation import Equation
from .newton import Newton
from .primitive import GrowingPrimitive, Primitive
from .probes import Probes, Readings
from .space import Space
from .stepping import Step, march, march_on

TOLERANCE = {1: 1e-4, 2: 1e-3, 3: 1e-3}  # of the time stepping, as a share of the range of u, by dimension

Watcher = Callable[[Step, Readings], None]


@dataclass(frozen=True, eq=False)
class Run:
    """What is kept of one forward solution. Its size does not grow with the number of steps, but for `times`."""

    space: Space
    u: Array  # at the final time
    storage_rate: Array  # capacity * u_t there
    conduction: Primitive
    predicted: Array
    predicted_error: Array
    times: Array
    range: tuple[float, float]
    error: float  # from time stepping, as a share of the range; 0 if the times were given
    step_tolerance: float


class Solver:
    def __init__(self, model: Model, order: int = 2, space: Space | None = None) -> None:
        self.model, self.space = model, space or Space(model.domain.mesh, order)
        self.equation = Equation(model, self.space)
        self.probes = Probes(self.space, model.location, model.data.times)
        self.tolerance = TOLERANCE[model.domain.dimension]
        measured = model.data.values[np.isfinite(model.data.values)]
        self.scale = float(np.ptp(np.quantile(measured, [0.01, 0.99]))) if len(measured) else 0.0
        self._observed = np.unique(np.r_[model.data.times[model.data.times > 0], model.final_time])
        between = (self.probes.times > 0) & (self.probes.times < model.final_time)
        self._watched = np.unique(self.probes.dofs[between])

    @cached_property
    def _forcing(self) -> Forcing:
        return Forcing(self.equation)

    def solve(
        self,
        coefficient: Function | Primitive,
        tolerance: float | None = None,
        watch: Watcher | None = None,
        unknowns: Mapping[str, float] | None = None,
    ) -> Run:
        """Solve with steps of its own choice, and again with shorter ones while the estimated error is too large."""
        tolerance = tolerance or self.tolerance
        run = self.run(coefficient, 0.2 * tolerance, watch=watch, unknowns=unknowns)
        for _ in range(3):
            if run.error <= tolerance or len(run.times) > 5000:
                break
            # The error of a step goes as h^3, and their sum as h^2.
            tighter = run.step_tolerance * max(0.6 * tolerance / run.error, 0.03) ** 1.5
            run = self.run(coefficient, tighter, watch=watch, unknowns=unknowns)
        return run

    def run(
        self,
        coefficient: Function | Primitive,
        tolerance: float,
        times: Array | None = None,
        watch: Watcher | None = None,
        unknowns: Mapping[str, float] | None = None,
    ) -> Run:
        """One pass. `tolerance` bounds the error of each step, or on given `times` that of Newton's method."""
        equation = self.equation if unknowns is None else self.equation.with_unknowns(unknowns)
        if not isinstance(coefficient, Primitive):
            coefficient = GrowingPrimitive(coefficient, "the coefficient", may_vanish=True)
        newton, readings, taken = Newton(equation, coefficient), Readings(self.probes), []
        if times is None:
            steps = march(newton, Control(tolerance, self._observed, self._forcing), self._watched, self.scale)
        else:
            steps = march_on(newton, times, tolerance * self.scale)
        low, high = equation.initial.min(), equation.initial.max()
        for step in steps:
            taken.append(step.t)
            readings(step)
            if watch:
                watch(step, readings)
            low, high = self._widened(low, high, step)
        errors = max(np.abs(readings.error).max(initial=0), rms(step.levels[0].error))
        error = errors / (high - low) if high - low > 1e-9 * max(abs(low), abs(high)) else 0.0
        return Run(
            self.space,
            step.u,
            step.storage_rate(),
            coefficient,
            readings.u,
            readings.error,
            np.array(taken),
            (float(low), float(high)),
            float(error),
            tolerance,
        )

    def _widened(self, low: float, high: float, step: Step) -> tuple[float, float]:
        """The range of u so far, without the wiggles that quadratic elements make before a layer is a cell thick."""
        newton, u = step.newton, step.u
        if u.min() >= low and u.max() <= high:
            return low, high
        if self.space.order == 2 and step.t < 0.1 * self.model.final_time:
            resolved = step.t * newton.conduction(u)[1] > 10 * newton.storage(u)[1] * self.space.cell_scale
            resolved[self.equation.fixed] = True
            u = u[resolved]
        least, most, ripple = u.min(initial=low), u.max(initial=high), 1e-4 * np.ptp(step.u)
        low, high = least if least < low - ripple else low, most if most > high + ripple else high
        newton.conduction.check(low, high)
        newton.storage.check(low, high)
        return low, high
