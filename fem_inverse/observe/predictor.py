"""Predict the rows of the data, H(u(p)): built once for a problem and a mesh, and run for many parameters."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import Array, rms
from ..errors import Notice
from ..forward.bdf import LEVELS
from ..forward.control import ErrorTargets, Timeline
from ..forward.flaw_terms import with_flaw_terms
from ..forward.parameters import Directions, Parameters
from ..forward.solver import Run, Watcher, expected_range, solve
from ..forward.space import Space
from ..forward.stepping import NEWTON_SHARE
from ..forward.system import System
from ..forward.tangent import Tangent
from ..model.checked import Model
from ..model.coverage import table_range_notices
from ..prepare.rounding import ROUNDING
from .calibration import calibrated, row_errors, sensor_columns
from .places import shifted_places, stated_places
from .readings import ObservationOperator, Readings

TOLERANCE = {1: 1e-4, 2: 1e-3, 3: 1e-3}  # The default error of time stepping, by dimension, as a share of u's range.
STEP_SHARE = 0.2  # One step may use this share of the tolerance, since diffusion remembers the errors of about five.
# The heat balance may be off by this many tolerances. Heat that has long flowed out again counts in it, but not in u.
BALANCE = 10.0
ERROR_MARGIN = 1.2  # The true error is at worst this multiple of its estimate, on smooth problems in 2-d and 3-d.
REPEAT_TARGET = 0.6  # A run that is repeated aims at this share of the tolerance, lest it just miss again.
MOST_REPEATS = 3
MOST_STEPS = 10_000  # A repeat aims at no more steps than this.
MOST_REFINED = {1: 20_000, 2: 200_000, 3: 60_000}  # A refined mesh may have this many unknowns, which need about 1 GB.
STEADY = 0.05  # A reading is steady if it changes by less than this share of its size.


@dataclass(frozen=True, eq=False)
class Prediction(Run):
    """A run, with what it predicts for each row. The `jacobian` has a column for each direction that was asked for."""

    predicted: Array
    predicted_error: Array
    jacobian: Array

    @property
    def span(self) -> float:
        """The range of u; 0 if u is constant."""
        low, high = self.range
        return high - low if high - low > ROUNDING * max(abs(low), abs(high)) else 0.0

    @property
    def units(self) -> Array:
        """For each row, the change of its reading that counts as a change of 1 in u."""
        return row_units(self.model, self.predicted, self.span)

    @property
    def error(self) -> float:
        """The estimated error from time stepping, as a share of the range of u; 0 unless it was asked for."""
        at_rows = np.abs(self.predicted_error / self.units).max(initial=0)
        return max(at_rows, rms(self.u_error)) / self.span if self.span else 0.0

    def is_near(self, other: "Prediction", share: float) -> bool:
        """Return whether no row differs by more than this share of the range."""
        return bool(np.abs((self.predicted - other.predicted) / self.units).max() <= share * self.span)

    def warnings(self, tolerance: float) -> list[Notice]:
        """Return the warnings about tables that u has outrun, and about a heat balance that is off."""
        tables = list(table_range_notices(self.model, self.material_ranges))
        if abs(self.imbalance) <= BALANCE * tolerance:
            return tables
        message = (
            f"what the model stores differs from what came in by {100 * abs(self.imbalance):.2g} %, so the time steps "
            "have missed a part of a source or a flux; give no number of steps, and shorten the run if a pulse is "
            "very short beside it"
        )
        return [*tables, Notice("balance", message)]


class Predictor:
    """Solves the forward problem of one model, and reads the solution as the model's instruments do.

    `scale` is the range that u is expected to take. Without it, that is estimated from what is given. A predictor may
    take over the `space` of another model of the same body, or this model's own `system`.
    """

    def __init__(
        self, model: Model, order: int = 2, scale: float = 0.0, space: Space | None = None, system: System | None = None
    ) -> None:
        self.model = model
        self.system = System.of(model, space or Space(model, order)) if system is None else system
        self.space = self.system.space
        self.scale = scale
        self.sensing = ObservationOperator(self.system, stated_places(model))
        self.tolerance = TOLERANCE[model.domain.dimension]
        self._flawed: dict[frozenset[str], Predictor] = {}

    @cached_property
    def _error_targets(self) -> ErrorTargets:
        """The times of the data, and the free nodes that are read between steps."""
        model = self.model
        times = np.union1d(model.data.times[model.data.times > model.start_time], [model.final_time])
        watched = [observation.watched(model.period) for observation in self.sensing.direct]
        return ErrorTargets(times, np.setdiff1d(np.concatenate([np.zeros(0, dtype=int), *watched]), self.system.fixed))

    def refined(self) -> "Predictor | None":
        """Return a predictor on cells of half the size, or None if that would be too large."""
        d = self.model.domain.dimension
        return None if self.space.size * 2**d > MOST_REFINED[d] else Predictor(self.model.refined(), 2, self.scale)

    def solve(self, parameters: Parameters, tolerance: float, watch: Watcher | None = None) -> Prediction:
        """Solve with adaptive steps, and again with shorter ones while the global error or the balance is off."""
        prediction = self.run(parameters, STEP_SHARE * tolerance, watch=watch, with_error=True)
        for _ in range(MOST_REPEATS):
            excess = max(ERROR_MARGIN * prediction.error, abs(prediction.imbalance) / BALANCE) / tolerance
            # The error of a step goes as h^3, and the sum of those errors as h^2.
            refinement = min(np.sqrt(excess / REPEAT_TARGET), MOST_STEPS / len(prediction.timeline.times))
            if excess <= 1 or refinement < REPEAT_TARGET**-0.5:
                break
            tighter = prediction.timeline.tolerance / refinement**LEVELS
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
        """Solve once, and return the readings and their derivatives in the `directions`.

        `watch` sees the steps too. The other arguments are those of `forward.solver.solve`.
        """
        predictor = self._with_flaws(parameters)
        system = predictor.system.bound(parameters)
        scale = scale or self.scale or expected_range(system)
        readings = _readings(predictor.sensing, system, directions)
        run = solve(
            system,
            tolerance,
            timeline,
            scale=scale,
            targets=predictor._error_targets,
            watchers=[readings] if watch is None else [readings, watch],
            columns=0 if directions is None else directions.count,
            with_error=with_error,
            guide=guide,
        )
        values, errors, jacobian = calibrated(self.model, readings, parameters.unknowns, directions)
        return Prediction(**vars(run), predicted=values, predicted_error=errors, jacobian=jacobian)

    def _with_flaws(self, parameters: Parameters) -> "Predictor":
        """Return the predictor whose equation has the terms of the flaws among the parameters. It shares the space."""
        model = with_flaw_terms(self.model, parameters.unknowns)
        if model is self.model:
            return self
        if model.flaws not in self._flawed:
            self._flawed[model.flaws] = Predictor(model, scale=self.scale, space=self.space)
        return self._flawed[model.flaws]


def _readings(operator: ObservationOperator, system: System, directions: Directions | None) -> Readings:
    """Return the watcher that reads a system's solution, with the places, times and lags that its unknowns give."""
    model = operator.system.model
    unknowns = system.parameters.unknowns
    places = shifted_places(model, unknowns)
    lagging = frozenset(sensor for sensor in model.data_sensors if unknowns.get(sensor.key("lag")))
    if places is not None or lagging:
        operator = ObservationOperator(operator.system, places or operator.places, lagging)

    def lags(rows: Array) -> Array:
        return np.maximum(model.by_row("lag")[rows] + row_errors(model, unknowns, "lag")[rows], 0)

    tangent = None if directions is None else Tangent(system, directions)
    kinds = {column.kind for column in sensor_columns(model, directions)}
    if directions is not None and model.key("clock") in directions.unknowns:
        kinds.add("clock")
    return Readings(operator, lags, tangent, kinds)


def predicted_again(run: Prediction, other: Model) -> tuple[Array, Array]:
    """Repeat a run, and read both its own rows and those of another model of the same problem."""
    system = run.system
    with_other_rows = run.model.with_data_of(other)
    operator = ObservationOperator(replace(system, model=with_other_rows), stated_places(with_other_rows))
    readings = _readings(operator, system, None)
    repeat = Predictor(run.model, scale=run.span, system=system).run(
        system.parameters, NEWTON_SHARE * run.timeline.tolerance, run.timeline, watch=readings, guide=run
    )
    return repeat.predicted, calibrated(with_other_rows, readings, system.parameters.unknowns, None).values


def row_units(model: Model, values: Array, span: float) -> Array:
    """Return for each row the change of its reading that counts as a change of 1 in u, whose range is `span`.

    A flux or a response is measured against the range of its own `values`; a steady one, against their size.
    """
    units = np.ones(len(values))
    for group, instrument in enumerate(model.instruments):
        if not instrument.reads_u:
            in_set = model.data.group == group
            readings = values[in_set & np.isfinite(values)]
            reading_span = max(np.ptp(readings), STEADY * np.abs(readings).max())
            units[in_set] = (reading_span or 1.0) / (span or 1.0)
    return units
