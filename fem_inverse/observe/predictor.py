"""Predict the rows of the data: built once for a problem and a mesh, run for many parameters."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import Array, rms
from ..errors import Notice
from ..forward.bdf import LEVELS
from ..forward.control import Control, Timeline
from ..forward.newton import Newton
from ..forward.parameters import Directions, Parameters
from ..forward.solver import Run, Watcher, expected_range, run
from ..forward.space import Space
from ..forward.stepping import NEWTON_SHARE, Stepper, march, march_on
from ..forward.system import System
from ..forward.tangent import Tangent
from ..model.checked import Model
from ..model.coverage import outrun_tables
from .calibration import calibrated, row_errors, sensor_columns
from .places import shifted_places, stated_places
from .readings import Readings, Sensing

TOLERANCE = {1: 1e-4, 2: 1e-3, 3: 1e-3}  # of the time stepping, as a share of the range of u, by dimension
STEP_SHARE = 0.2  # of the tolerance, allowed to one step: diffusion remembers the errors of about five
BALANCE = 10.0  # times the tolerance. Heat that has long flowed out again counts in the balance, but not in u
UNDERSTATED = 1.2  # the true error over its estimate, at worst, on smooth problems in 2-d and 3-d
AIM = 0.6  # of the tolerance, for a run that is repeated, lest it just miss again
GREATEST_GAIN = 30.0  # asked of one repeat, since an estimate far above the tolerance is itself rough
REPEATS = 3
MOST_STEPS = 10_000  # that a repeat may aim at
MOST_REFINED = {1: 20_000, 2: 200_000, 3: 60_000}  # unknowns after a refinement: about 1 GB, by dimension
STEADY = 0.05  # of its size: a reading that changes less is steady
CONSTANT = 1e-9  # of the size of u: a smaller range is rounding


@dataclass(frozen=True, eq=False)
class Prediction(Run):
    """A run, with what it predicts for each row. The `jacobian` has a column for each direction that was asked for."""

    predicted: Array
    predicted_error: Array
    jacobian: Array
    hints: Mapping[float, Array]

    @property
    def span(self) -> float:
        """The range of u; 0 if u is constant."""
        low, high = self.range
        return high - low if high - low > CONSTANT * max(abs(low), abs(high)) else 0.0

    @property
    def units(self) -> Array:
        return row_units(self.model, self.predicted, self.span)

    @property
    def error(self) -> float:
        """From time stepping, as a share of the range; 0 unless it was asked for."""
        at_rows = np.abs(self.predicted_error / self.units).max(initial=0)
        return max(at_rows, rms(self.u_error)) / self.span if self.span else 0.0

    def is_near(self, other: "Prediction", share: float) -> bool:
        """Whether no row differs by more than this share of the range."""
        return bool(np.abs((self.predicted - other.predicted) / self.units).max() <= share * self.span)

    def warnings(self, tolerance: float) -> list[Notice]:
        tables = list(outrun_tables(self.model, self.material_ranges))
        if abs(self.imbalance) <= BALANCE * tolerance:
            return tables
        message = (
            f"what the model stores differs from what came in by {100 * abs(self.imbalance):.2g} %, so the time steps "
            "have missed a part of a source or a flux; give no number of steps, and shorten the run if a pulse is "
            "very short beside it"
        )
        return [*tables, Notice("balance", message)]


class Predictor:
    """`scale` is the range that u is expected to take. Without it, that is estimated from what is given.

    It may take over the `space` of another model of the same body, or this model's own `system`.
    """

    def __init__(
        self, model: Model, order: int = 2, scale: float = 0.0, space: Space | None = None, system: System | None = None
    ) -> None:
        self.system = System.of(model, space or Space(model, order)) if system is None else system
        self.model, self.space, self.scale = model, self.system.space, scale
        self.sensing = Sensing(self.system, stated_places(model))
        self.tolerance = TOLERANCE[model.domain.dimension]

    @cached_property
    def _observed(self) -> Array:
        times = self.model.data.times
        return np.union1d(times[times > self.model.start_time], [self.model.final_time])

    @cached_property
    def _watched(self) -> Array:
        watched = [observation.watched(self.model.period) for observation in self.sensing.direct]
        return np.setdiff1d(np.concatenate([np.zeros(0, dtype=int), *watched]), self.system.fixed)

    def refined(self) -> "Predictor | None":
        """On cells of half the size, if that is not too large."""
        d = self.model.domain.dimension
        return None if self.space.size * 2**d > MOST_REFINED[d] else Predictor(self.model.refined(), 2, self.scale)

    def solve(self, parameters: Parameters, tolerance: float, watch: Watcher | None = None) -> Prediction:
        """Solve with steps of its own choice, and again with shorter ones while the error or the balance is off."""
        prediction = self.run(parameters, STEP_SHARE * tolerance, watch=watch, with_error=True)
        for _ in range(REPEATS):
            excess = max(UNDERSTATED * prediction.error, abs(prediction.imbalance) / BALANCE) / tolerance
            # The error of a step goes as h^3, and their sum as h^2.
            more = min(np.sqrt(min(excess / AIM, GREATEST_GAIN)), MOST_STEPS / len(prediction.timeline.times))
            if excess <= 1 or more < AIM**-0.5:
                break
            tighter = prediction.timeline.tolerance / more**LEVELS
            prediction = self.run(parameters, tighter, watch=watch, with_error=True, scale=prediction.span)
        return prediction

    def run(
        self,
        parameters: Parameters,
        tolerance: float,
        timeline: Timeline | None = None,
        *,
        directions: Directions | None = None,
        watch: Watcher | None = None,
        with_error: bool = False,
        scale: float = 0.0,
        guide: Prediction | None = None,
    ) -> Prediction:
        """One pass. `tolerance` bounds the error of each step, or on a given `timeline` that of Newton's method.

        A timeline is given up if the unknowns have moved a jump out of the run, or into it. A `guide` is an earlier
        run on the same steps, which speeds up Newton's method.
        """
        system = self.system.bound(parameters)
        newton = Newton.of(system, scale or self.scale or expected_range(system))
        kept = None if timeline is None else timeline.following(system.jumps)
        hints = guide.hints if kept is not None and guide is not None and guide.space is self.space else {}
        stepper = Stepper(newton, 0 if directions is None else directions.count, hints)
        step_tolerance = tolerance if timeline is None else timeline.tolerance
        if kept is None:
            steps = march(stepper, Control(system, step_tolerance, self._observed, with_error), self._watched)
        else:
            steps = march_on(stepper, kept, tolerance * newton.scale)
        readings = _readings(self.sensing, system, directions)
        done = run(system, steps, step_tolerance, [readings] if watch is None else [readings, watch])
        read = calibrated(self.model, readings, parameters.unknowns, directions)
        return Prediction(
            **vars(done),
            predicted=read.values,
            predicted_error=read.errors,
            jacobian=read.jacobian,
            hints=stepper.hints,
        )


def _readings(sensing: Sensing, system: System, directions: Directions | None) -> Readings:
    model, unknowns = sensing.system.model, system.parameters.unknowns
    places = shifted_places(model, unknowns)
    return Readings(
        sensing if places is None else Sensing(sensing.system, places),
        lambda rows: np.maximum(model.by_row("lag")[rows] + row_errors(model, unknowns, "lag")[rows], 0),
        None if directions is None else Tangent(system, directions),
        {column.kind for column in sensor_columns(model, directions)},
    )


def predicted_again(run: Prediction, other: Model) -> tuple[Array, Array]:
    """Repeat a run, and read both its own rows and those of another model of the same problem."""
    system, wider = run.system, run.model.with_data_of(other)
    readings = _readings(Sensing(replace(system, model=wider), stated_places(wider)), system, None)
    again = Predictor(run.model, scale=run.span, system=system).run(
        system.parameters, NEWTON_SHARE * run.timeline.tolerance, run.timeline, watch=readings, guide=run
    )
    return again.predicted, calibrated(wider, readings, system.parameters.unknowns, None).values


def row_units(model: Model, values: Array, span: float) -> Array:
    """For each row, the change of its reading that counts as a change of 1 in u, whose range is `span`.

    A flux or a response is measured against the range of its own `values`; a steady one, against their size.
    """
    units = np.ones(len(values))
    for group, instrument in enumerate(model.instruments):
        if not instrument.reads_u:
            own = values[(model.data.group == group) & np.isfinite(values)]
            units[model.data.group == group] = (max(np.ptp(own), STEADY * np.abs(own).max()) or 1.0) / (span or 1.0)
    return units
