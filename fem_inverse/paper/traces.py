"""What the paper's three updates from a time trace h(t) = u(x0, t) share, and the one from the flux condition."""

import numpy as np
from scipy.interpolate import PchipInterpolator

from ..arrays import Array
from ..curve.observation import POSITION_TOLERANCE
from ..errors import Inapplicable
from ..experiment.experiment import Experiment
from ..forward.space import Space
from ..forward.stepping import StepChunk
from ..model.checked import Condition
from ..model.coefficient import Coefficient
from ..model.settings import Settings
from ..observe.predictor import Prediction, Predictor
from .scheme import ForwardSchedule, Scheme
from .trace_boundary import with_measured_boundary
from .trace_data import find_traces

MIN_TIMES = 10  # Fewer times with a clear flux or gradient would give a value of a, not a function.
# A step moves a by at most this factor. A flux near zero, from a poor guess, would make it any size.
MAX_STEP_FACTOR = 10
# The test function reaches TEST_MARGIN times as far as the TEST_NODES nearest nodes. Both were found by trial.
TEST_NODES = 7
TEST_MARGIN = 1.2


class TraceScheme(Scheme):
    """An update of a at tau = h(t), for the times `t` at which the trace is of use. `rate` is h' at those."""

    min_divisor = 0.03  # A gradient or a flux below this share of its greatest size is too small to divide by.

    def __init__(self, experiment: Experiment, settings: Settings) -> None:
        """Choose the sensor, and the times at which its trace is monotone and any given flux is clear of zero."""
        super().__init__(experiment, settings)
        sensor = None if settings.sensor is None else np.asarray(settings.sensor, dtype=float)
        self.trace, self.traces = find_traces(self.model, experiment.data[~experiment.spikes], sensor)
        self.noise = self.trace.smoother.noise
        self.boundary = self.trace.boundary()
        t = self.trace.monotone_times()
        if self.boundary is not None:
            condition, _ = self.boundary
            if condition.dirichlet is not None:
                raise Inapplicable(
                    f"{self.trace.name} is on a Dirichlet boundary, where u does not depend on a",
                    "; name another as `sensor`",
                )
            if condition.is_driven:
                t = t[self._nonvanishing(self._inflow(condition, t), "the flux")]
        self.t = t
        self.h, self.rate = self.trace(t)
        self.range = (float(self.h.min()), float(self.h.max()))

    def summary(self) -> str:
        return (
            f"{self.trace.name} is monotone from t = {self.t[0]:.4g} to {self.t[-1]:.4g}, "
            f"u from {self.range[0]:.4g} to {self.range[1]:.4g}, noise about {self.noise:.2g}"
        )

    def flux_boundary(self, method: str) -> tuple[Condition, Array]:
        """Return the flux condition at the sensor and the outward normal. Refuse the method if there is none."""
        if self.boundary is None or not self.boundary[0].is_driven:
            raise Inapplicable(
                f"{method} needs its sensor on a boundary with a given flux, and {self.trace.name} is not on one",
                "; name another as `sensor`, or use the method least-squares",
            )
        return self.boundary

    def tabulate_times(self, a: Array, times: slice = slice(None)) -> Coefficient:
        """Make a coefficient of its values at h(t), for a slice of the times `t`."""
        order = np.argsort(self.h[times])
        return self.tabulate(self.h[times][order], a[order])

    def _inflow(self, condition: Condition, t: Array) -> Array:
        """Return  flux - gamma h  at the sensor, for each of the times t."""
        h, _ = self.trace(t)
        return condition.inflow(self.model.at(self.trace.point[None], t=t, u=h)) + np.zeros(len(t))

    def _nonvanishing(self, divisor: Array, name: str) -> slice:
        """Return the times at which a divisor is clear of zero. It may be small only at the start or at the end."""
        size = divisor * np.sign(divisor[np.abs(divisor).argmax()])
        clear = np.flatnonzero(size > self.min_divisor * size.max())
        if len(clear) < MIN_TIMES or len(clear) <= clear[-1] - clear[0]:
            raise Inapplicable(
                f"{name} at {self.trace.name} vanishes during the experiment, and the update divides by it",
                "; use the method least-squares",
            )
        return slice(clear[0], clear[-1] + 1)


class TraceFlux(TraceScheme):
    """The update  a = (flux - gamma h) / (dv/dn),  where v is the solution for a_k with v = h where it is observed."""

    tolerance = 2e-2  # It is looser than for final-time data, since the slow modes are ill-posed; found by trial.
    may_accelerate = False  # Hurrying those modes would fit the noise.

    def __init__(self, experiment: Experiment, settings: Settings) -> None:
        super().__init__(experiment, settings)
        self._condition, _ = self.flux_boundary("trace-flux")
        self._dirichlet_model = with_measured_boundary(self.model, self._condition, self.trace, self.traces)
        self._weak_forms: dict[Space, tuple[Predictor, Array, Array]] = {}

    def step(self, a: Coefficient, pace: ForwardSchedule) -> tuple[Prediction, Coefficient]:
        """Multiply a by the ratio of the given flux to the flux a_k dv/dn."""
        predictor = self.experiment.coarse if pace.rough else self.experiment.fine
        model_flux, given_flux = self._fluxes(a, pace, predictor.space)
        ratio = np.clip(given_flux / np.where(model_flux == 0, 1, model_flux), 1 / MAX_STEP_FACTOR, MAX_STEP_FACTOR)
        ratio = np.where(model_flux * given_flux > 0, ratio, MAX_STEP_FACTOR)
        return pace.run(predictor, a), self.tabulate_times(a(self.h) * ratio)

    def _fluxes(self, a: Coefficient, pace: ForwardSchedule, space: Space) -> Array:
        """Solve for v. Return its flux from the weak residual, and the given flux, both averaged by a test function."""
        if space not in self._weak_forms:
            self._weak_forms[space] = self._weak_form(space)
        solver, test_function, weights = self._weak_forms[space]
        support = np.flatnonzero(weights)
        fluxes: dict[float, Array] = {}

        def watch(chunk: StepChunk) -> None:
            levels = chunk.levels
            for k in chunk.rows[levels.depth[chunk.rows] > 1]:
                variables = self.model.at(space.points[support], t=levels.t[k], u=levels.u[k, support])
                given_flux = np.sum(weights[support] * self._condition.inflow(variables))
                fluxes[levels.t[k]] = np.array([test_function @ levels.residual[k], given_flux])

        pace.run(solver, a, watch)
        interpolant = PchipInterpolator(self.trace.root_time(np.array(list(fluxes))), list(fluxes.values()))
        return interpolant(self.trace.root_time(self.t)).T

    def _weak_form(self, space: Space) -> tuple[Predictor, Array, Array]:
        """Return the solver for v, a test function around x0, and its boundary integrals with the shape functions."""
        solver = Predictor(self._dirichlet_model, scale=self.experiment.span, space=space)
        *others, observed = solver.system.dirichlet
        dofs = np.setdiff1d(observed.dofs, np.concatenate([[], *(other.dofs for other in others)]))
        distance = np.linalg.norm(space.points[dofs] - self.trace.point, axis=1)
        radius = TEST_MARGIN * np.sort(distance)[:TEST_NODES].max() + POSITION_TOLERANCE * self.model.domain.size
        test_function = np.zeros(space.size)
        test_function[dofs] = np.maximum(1 - (distance / radius) ** 2, 0) ** 2
        return solver, test_function, space.boundary_mass(self._dirichlet_model.conditions[-1].facets) @ test_function
