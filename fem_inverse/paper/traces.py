"""What the paper's three updates from a time trace h(t) = u(x0, t) share, and the one from the flux condition."""

import numpy as np
from scipy.interpolate import PchipInterpolator

from ..arrays import Array
from ..curve.observation import SAME_PLACE
from ..errors import Inapplicable
from ..experiment.experiment import Experiment
from ..forward.space import Space
from ..forward.stepping import StepChunk
from ..model.checked import Condition
from ..model.coefficient import Coefficient
from ..model.settings import Settings
from ..observe.predictor import Prediction, Predictor
from .scheme import Pace, Scheme
from .trace_boundary import with_measured_boundary
from .trace_data import find_traces

FEWEST_TIMES = 10  # with a clear flux or gradient: fewer make a value of a, not a function
MOST_CHANGE = 10  # the factor by which a step may move a: a flux near zero, from a poor guess, would make it any size
TEST_NODES, TEST_RIM = 7, 1.2  # the test function reaches TEST_RIM times as far as so many nodes; by trial


class TraceScheme(Scheme):
    """An update of a at tau = h(t), for the times `t` at which the trace is of use."""

    faint = 0.03  # of its greatest size: a gradient or a flux below this is too small to divide by

    def __init__(self, experiment: Experiment, settings: Settings) -> None:
        super().__init__(experiment, settings)
        named = None if settings.sensor is None else np.asarray(settings.sensor, dtype=float)
        self.trace, self.traces = find_traces(self.model, experiment.data[~experiment.spikes], named)
        self.noise, self.boundary = self.trace.filter.noise, self.trace.boundary()
        t = self.trace.monotone_times()
        if self.boundary is not None and self.boundary[0].dirichlet is not None:
            raise Inapplicable(
                f"{self.trace.name} is on a Dirichlet boundary, where u does not depend on a",
                "; name another as `sensor`",
            )
        if self.boundary is not None and self.boundary[0].is_driven:
            t = t[self._clear(self._inflow(self.boundary[0], t), "the flux")]
        self.t, (self.h, self.rate) = t, self.trace(t)
        self.range = (float(self.h.min()), float(self.h.max()))

    def summary(self) -> str:
        return (
            f"{self.trace.name} is monotone from t = {self.t[0]:.4g} to {self.t[-1]:.4g}, "
            f"u from {self.range[0]:.4g} to {self.range[1]:.4g}, noise about {self.noise:.2g}"
        )

    def flux_boundary(self, method: str) -> tuple[Condition, Array]:
        if self.boundary is None or not self.boundary[0].is_driven:
            raise Inapplicable(
                f"{method} needs its sensor on a boundary with a given flux, and {self.trace.name} is not on one",
                "; name another as `sensor`, or use the method least-squares",
            )
        return self.boundary

    def _inflow(self, condition: Condition, t: Array) -> Array:
        return condition.inflow(self.model.at(self.trace.point[None], t=t, u=self.trace(t)[0])) + np.zeros(len(t))

    def _clear(self, values: Array, what: str) -> slice:
        """The times at which the values are not faint. They may be so only at the start or at the end."""
        size = values * np.sign(values[np.abs(values).argmax()])
        clear = np.flatnonzero(size > self.faint * size.max())
        if len(clear) < FEWEST_TIMES or len(clear) <= clear[-1] - clear[0]:
            raise Inapplicable(
                f"{what} at {self.trace.name} vanishes during the experiment, and the update divides by it",
                "; use the method least-squares",
            )
        return slice(clear[0], clear[-1] + 1)

    def coefficient(self, a: Array, part: slice = slice(None)) -> Coefficient:
        order = np.argsort(self.h[part])
        return self.tabulate(self.h[part][order], a[order])


class TraceFlux(TraceScheme):
    """a = (flux - gamma h) / (dv/dn), where v solves the problem for a_k with v = h on the observed boundary."""

    tolerance = 2e-2  # by trial; looser than for final-time data, since the slow modes are ill-posed
    may_accelerate = False  # its slow modes are ill-posed, and hurrying them fits the noise

    def __init__(self, experiment: Experiment, settings: Settings) -> None:
        super().__init__(experiment, settings)
        self._condition, _ = self.flux_boundary("trace-flux")
        self._measured = with_measured_boundary(self.model, self._condition, self.trace, self.traces)
        self._prepared: dict[Space, tuple[Predictor, Array, Array]] = {}

    def step(self, a: Coefficient, pace: Pace) -> tuple[Prediction, Coefficient]:
        plain = self.experiment.coarse if pace.rough else self.experiment.fine
        space, points = plain.space, plain.space.points
        if space not in self._prepared:
            self._prepared[space] = self._weak_flux(space)
        solver, test, weights = self._prepared[space]
        near = np.flatnonzero(weights)
        log: dict[float, Array] = {}

        def note_fluxes(stretch: StepChunk) -> None:
            """a_k dv/dn from the weak residual, and the given flux, both averaged with the test function."""
            levels = stretch.levels
            for k in stretch.rows[levels.depth[stretch.rows] > 1]:
                inflow = self._condition.inflow(self.model.at(points[near], t=levels.t[k], u=levels.u[k, near]))
                log[levels.t[k]] = np.array([test @ levels.residual[k], np.sum(weights[near] * inflow)])

        pace.run(solver, a, note_fluxes)
        fluxes = PchipInterpolator(self.trace.root(np.array(list(log))), list(log.values()))
        found, given = fluxes(self.trace.root(self.t)).T
        ratio = np.clip(given / np.where(found == 0, 1, found), 1 / MOST_CHANGE, MOST_CHANGE)
        ratio = np.where(found * given > 0, ratio, MOST_CHANGE)
        return pace.run(plain, a), self.coefficient(a(self.h) * ratio)

    def _weak_flux(self, space: Space) -> tuple[Predictor, Array, Array]:
        """The solver for v, a test function around x0, and its integrals with the shape functions on the boundary."""
        solver = Predictor(self._measured, scale=self.experiment.span, space=space)
        observed = solver.system.dirichlet[-1].dofs
        dofs = np.setdiff1d(observed, np.concatenate([[], *(other.dofs for other in solver.system.dirichlet[:-1])]))
        distance = np.linalg.norm(space.points[dofs] - self.trace.point, axis=1)
        radius = TEST_RIM * np.sort(distance)[:TEST_NODES].max() + SAME_PLACE * self.model.domain.size
        test = np.zeros(space.size)
        test[dofs] = np.maximum(1 - (distance / radius) ** 2, 0) ** 2
        return solver, test, space.boundary_mass(self._measured.conditions[-1].facets) @ test
