"""The paper's three updates from a time trace h(t) = u(x0, t), each at tau = h(t)."""

from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.interpolate import PchipInterpolator

from ..arrays import Array, running_integral
from ..curve.observation import SAME_PLACE
from ..errors import ConvergenceError, InputError
from ..forward.space import Space
from ..forward.stepping import Step
from ..model.checked import Condition
from ..model.coefficient import Coefficient
from ..model.settings import Settings
from ..observe.experiment import Experiment
from ..observe.predictor import Prediction, Predictor
from ..recovery.patches import PatchRecovery
from . import radial
from .scheme import Pace, Scheme
from .trace_boundary import with_measured_boundary
from .trace_data import find_traces

FEWEST_TIMES = 10  # with a clear flux or gradient: fewer make a value of a, not a function
# Gradients at the sensor that count as none, in ranges of h over the size of the domain; by trial.
INSULATED, FLAT_START = 0.02, 0.01  # of the solution at all times, and of the initial value
STENCIL = {1: 9, 2: 60, 3: 200}  # nodes in the patch at the sensor, by dimension: about 2, 4 and 6 to a term; by trial
MOST_GROWTH = 100  # of the logarithm of the integrating factor: it only prevents overflow
DIFFERENCE_STEP = 1e-5  # of the size of the domain: near the cube root of rounding, the best for second order
ONE_SIDED = np.array([1.5, -2, 0.5])  # the backward difference of second order
MOST_CHANGE = 10  # the factor by which a step may move a: a flux near zero, from a poor guess, would make it any size
TEST_NODES, TEST_RIM = 7, 1.2  # the test function reaches TEST_RIM times as far as so many nodes; by trial


class TraceScheme(Scheme):
    tolerance = 2e-2  # by trial; looser than for final-time data, since the slow modes are ill-posed
    faint = 0.03  # of its greatest size: a gradient or a flux below this is too small to divide by
    may_accelerate = False  # their slow modes are ill-posed, and hurrying them fits the noise

    def __init__(self, experiment: Experiment, settings: Settings) -> None:
        super().__init__(experiment, settings)
        named = None if settings.sensor is None else np.asarray(settings.sensor, dtype=float)
        self.trace, self.traces = find_traces(self.model, experiment.data[~experiment.spikes], named)
        self.noise, self.boundary = self.trace.filter.noise, self.trace.boundary()
        t = self.trace.monotone_times()
        if self.boundary is not None and self.boundary[0].dirichlet is not None:
            raise InputError(
                f"{self.trace.name} is on a Dirichlet boundary, where u does not depend on a; name another as `sensor`"
            )
        if self.boundary is not None and self.boundary[0].is_driven:
            t = t[self._clear(self._inflow(self.boundary[0], t), "the flux")]
        self.t, (self.h, self.rate) = t, self.trace(t)
        self.range = (float(self.h.min()), float(self.h.max()))

    def summary(self) -> str:
        return (
            f"{self.trace.name} is monotone from t = {self.t[0]:.4g} to {self.t[-1]:.4g}, J = {self.range[0]:.4g} to "
            f"{self.range[1]:.4g}, noise about {self.noise:.2g}"
        )

    def flux_boundary(self, method: str) -> tuple[Condition, Array]:
        if self.boundary is None or not self.boundary[0].is_driven:
            raise InputError(
                f"{method} needs its sensor on a boundary with a given flux, and {self.trace.name} is not on one; "
                "name another as `sensor`, or use the method least-squares"
            )
        return self.boundary

    def logged(
        self, solver: Predictor, a: Coefficient, pace: Pace, read: Callable[[Step], Array]
    ) -> tuple[Prediction, Array]:
        """A forward solution, and what `read` gives at the times of the trace."""
        log: dict[float, Array] = {}

        def watch(step: Step) -> None:
            if step.index:
                log[step.t] = read(step)

        run = pace.run(solver, a, watch)
        return run, PchipInterpolator(self.trace.root(np.array(list(log))), list(log.values()))(self.trace.root(self.t))

    def _inflow(self, condition: Condition, t: Array) -> Array:
        return condition.inflow(self.model.at(self.trace.point[None], t=t, u=self.trace(t)[0])) + np.zeros(len(t))

    def _clear(self, values: Array, what: str) -> slice:
        """The times at which the values are not faint. They may be so only at the start or at the end."""
        size = values * np.sign(values[np.abs(values).argmax()])
        clear = np.flatnonzero(size > self.faint * size.max())
        if len(clear) < FEWEST_TIMES or len(clear) <= clear[-1] - clear[0]:
            raise InputError(
                f"{what} at {self.trace.name} vanishes during the experiment, and the update divides by it; use the "
                "method least-squares"
            )
        return slice(clear[0], clear[-1] + 1)

    def coefficient(self, a: Array, part: slice = slice(None)) -> Coefficient:
        order = np.argsort(self.h[part])
        return self.tabulate(self.h[part][order], a[order])


class TraceOde(TraceScheme):
    """a' |grad u_k|^2 + (a second term) = capacity * h' - source, integrated from a start value."""

    starts_rough = False
    faint = 0.01  # the integration has to begin near its start value

    def __init__(self, experiment: Experiment, settings: Settings) -> None:
        super().__init__(experiment, settings)
        self._has_stepped = False
        self._start = self.known_value() or self._start_from_flux()
        at = self.model.at(self.trace.point[None], t=self.t, u=self.h)
        material = self.trace.material
        self._f = material.capacity.finite(at, len(self.t)) * self.rate - material.source.finite(at, len(self.t))

    @abstractmethod
    def slope(self, gradient: Array, laplacian: Array, part: slice) -> tuple[Array, Array]:
        """p and r in  a' |grad u|^2 + p a = r."""

    def step(self, a: Coefficient, pace: Pace) -> tuple[Prediction, Coefficient]:
        dofs, stencil = self._stencil
        run, log = self.logged(self.experiment.fine, a, pace, lambda step: step.u[dofs] @ stencil)
        steepness = np.linalg.norm(log[:, :-1], axis=1)
        try:
            if steepness.max() * self.model.domain.size < INSULATED * np.ptp(self.range):
                raise InputError(
                    f"the gradient of u at {self.trace.name} is too small to divide by, as on an insulated boundary; "
                    "use the method least-squares"
                )
            part = self._clear(steepness, "the gradient of u")
        except InputError:
            if not self._has_stepped:
                raise
            raise ConvergenceError("a has moved so far that the gradient of u at the sensor vanishes") from None
        self._has_stepped = True
        p, r = (term / steepness[part] ** 2 for term in self.slope(log[part, :-1], log[part, -1], part))
        tau = self.h[part]
        growth = np.exp(np.clip(running_integral(p, tau), -MOST_GROWTH, MOST_GROWTH))
        integral, first = running_integral(growth * r, tau), int(np.abs(tau - self._start[0]).argmin())
        return run, self.coefficient((self._start[1] * growth[first] + integral - integral[first]) / growth, part)

    @cached_property
    def _stencil(self) -> tuple[Array, Array]:
        """Patch recovery at x0 as weights on nodal values: columns for the gradient, then one for the Laplacian."""
        space, place, domain = self.experiment.fine.space, self.trace.point[None], self.trace.piece
        nodes, own = space.points, np.unique(space.cell_dofs[domain.holds(np.arange(len(space.cell_dofs)))])
        dofs = own[np.argsort(np.linalg.norm(nodes[own] - self.trace.point, axis=1))[: STENCIL[nodes.shape[1]]]]
        fits = [
            PatchRecovery(nodes[dofs], unit, noise=0, patch_size=len(dofs))(self.trace.point)
            for unit in np.eye(len(dofs))
        ]
        return dofs, np.array([np.r_[fit.gradient[0], radial.laplacian(fit, place, domain)] for fit in fits])

    def _start_from_flux(self) -> tuple[float, float]:
        """a = (flux - gamma h) / (du/dn) at the start, which needs an initial value that is not flat."""
        if self.boundary is not None:
            condition, normal = self.boundary
            step = DIFFERENCE_STEP * self.model.domain.size
            points = self.trace.point - np.outer([0, step, 2 * step], normal)
            u = self.trace.material.initial.finite(self.model.at(points), len(points))
            slope, inflow = ONE_SIDED @ u / step, self._inflow(condition, np.full(1, self.model.start_time))[0]
            if abs(slope) * self.model.domain.size > FLAT_START * np.ptp(self.range) and inflow / slope > 0:
                return float(u[0]), float(inflow / slope)
        raise self.no_start_value(f"at the start there is no flux with a gradient to match at {self.trace.name}")


class TracePde(TraceOde):
    """The second term is a lap u_k."""

    def slope(self, gradient: Array, laplacian: Array, part: slice) -> tuple[Array, Array]:
        return laplacian, self._f[part]


class TraceMixed(TraceOde):
    """The second term is (flux - gamma h) / (du_k/dn) lap u_k."""

    def __init__(self, experiment: Experiment, settings: Settings) -> None:
        super().__init__(experiment, settings)
        condition, self._normal = self.flux_boundary("trace-mixed")
        self._given = self._inflow(condition, self.t)

    def slope(self, gradient: Array, laplacian: Array, part: slice) -> tuple[Array, Array]:
        return 0 * laplacian, self._f[part] - self._given[part] / (gradient @ self._normal) * laplacian


class TraceFlux(TraceScheme):
    """a = (flux - gamma h) / (dv/dn), where v solves the problem for a_k with v = h on the observed boundary."""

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

        def fluxes(step: Step) -> Array:
            """The given flux, and a_k dv/dn from the weak residual, both averaged with the test function."""
            inflow = self._condition.inflow(self.model.at(points[near], t=step.t, u=step.u[near]))
            return np.array([test @ step.residual, np.sum(weights[near] * inflow)])

        found, given = self.logged(solver, a, pace, fluxes)[1].T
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
