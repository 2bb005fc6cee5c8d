"""The paper's two updates from the equation at the sensor: linear ODEs for the next a, in tau = h(t)."""

from abc import abstractmethod
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..arrays import Array, rms, running_integral
from ..errors import Inapplicable
from ..experiment.experiment import Experiment
from ..experiment.record import Iterate
from ..model.coefficient import Coefficient
from ..model.settings import Settings
from ..observe.predictor import Prediction
from .scheme import Assessment, Pace
from .trace_error import doubts_about
from .trace_probe import Local, Probe
from .traces import TraceScheme

# Gradients at the sensor that count as none, in ranges of h over the size of the domain; by trial.
INSULATED, FLAT_START = 0.02, 0.01  # of the solution at all times, and of the initial value
MOST_GROWTH = 100  # of the logarithm of the integrating factor: it only prevents overflow
DIFFERENCE_STEP = 1e-5  # of the size of the domain: near the cube root of rounding, the best for second order
ONE_SIDED = np.array([1.5, -2, 0.5])  # the backward difference of second order


class Ode(NamedTuple):
    """steepness^2 a' + p a = r,  at each time of the trace."""

    steepness: Array
    p: Array
    r: Array


class TraceOde(TraceScheme):
    """a' |grad u_k|^2 + (a second term) = capacity * h' - source, from the `start` value (u, a)."""

    faint = 0.01  # the integration has to begin near its start value

    def __init__(self, experiment: Experiment, settings: Settings) -> None:
        super().__init__(experiment, settings)
        self.start = self.known_value() or self._start_from_flux()
        capacity, source = self._capacity_and_source(self.h)
        self._f = capacity * self.rate - source
        # The defect is measured as a slope of the trace in the root of time, where the noise is about even.
        root = self.trace.root(self.t)
        slope = rms(2 * root * self.rate)
        self._weights = 2 * root / (capacity * slope)
        self.defect_noise = rms(self.trace.filter(root).gradient_error) / slope

    @abstractmethod
    def terms(self, gradient: Array, laplacian: Array) -> tuple[Array, Array]:
        """p and r of the ODE."""

    @cached_property
    def probe(self) -> Probe:
        return Probe(self.trace, self.experiment.fine)

    def step(self, a: Coefficient, pace: Pace) -> tuple[Prediction, Coefficient]:
        """The paper's update T(a), which is the solution of the ODE."""
        run, local, _ = self.probe(a, pace, self.t)
        ode = self._ode(a, local)
        if ode.steepness.max() * self.model.domain.size < INSULATED * np.ptp(self.range):
            raise Inapplicable(
                f"the gradient of u at {self.trace.name} is too small to divide by, as on an insulated boundary",
                "; use the method least-squares",
            )
        part = self._clear(ode.steepness, "the gradient of u")
        tau, (p, r) = self.h[part], (term[part] / ode.steepness[part] ** 2 for term in (ode.p, ode.r))
        growth = np.exp(np.clip(running_integral(p, tau), -MOST_GROWTH, MOST_GROWTH))
        integral, order = running_integral(growth * r, tau), np.argsort(tau)
        constant = np.interp(self.start[0], tau[order], (self.start[1] * growth - integral)[order])
        return run, self.coefficient((constant + integral) / growth, part)

    def defect(self, a: Coefficient, local: Local) -> Array:
        """What a itself leaves of the ODE, as a share of h'. If nothing, and it has the start value, then a = T(a)."""
        steepness, p, r = self._ode(a, local)
        value, slope = _with_slope(a, self.h)
        return self._weights * (steepness**2 * slope + p * value - r)

    def assess(self, last: Iterate, contraction: float | None) -> Assessment:
        return Assessment(notices=doubts_about(last.coefficient, self.trace, self.probe, self.start))

    def _ode(self, a: Coefficient, local: Local) -> Ode:
        """u_k solves its own problem, which gives du_k/dn and lap u_k far better than differences on the mesh do."""
        (value, slope), gradient = _with_slope(a, local.u), local.gradient
        if self.boundary is not None:
            condition, normal = self.boundary
            inflow = condition.inflow(self.model.at(self.trace.point[None], t=self.t, u=local.u))
            gradient = gradient + np.outer(inflow / value - gradient @ normal, normal)
        steepness, (capacity, source) = np.linalg.norm(gradient, axis=1), self._capacity_and_source(local.u)
        laplacian = (capacity * local.rate - source - slope * steepness**2) / value
        return Ode(steepness, *self.terms(gradient, laplacian))

    def _capacity_and_source(self, u: Array) -> tuple[Array, Array]:
        at, material = self.model.at(self.trace.point[None], t=self.t, u=u), self.trace.material
        return material.capacity.finite(at, len(u)), material.source.finite(at, len(u))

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

    def terms(self, gradient: Array, laplacian: Array) -> tuple[Array, Array]:
        return laplacian, self._f


class TraceMixed(TraceOde):
    """The second term is (flux - gamma h) / (du_k/dn) lap u_k."""

    def __init__(self, experiment: Experiment, settings: Settings) -> None:
        super().__init__(experiment, settings)
        condition, self._normal = self.flux_boundary("trace-mixed")
        self._given = self._inflow(condition, self.t)

    def terms(self, gradient: Array, laplacian: Array) -> tuple[Array, Array]:
        return 0 * laplacian, self._f - self._given / (gradient @ self._normal) * laplacian


def _with_slope(a: Coefficient, u: Array) -> tuple[Array, Array]:
    """a and a'. Beyond the range both are held, lest the defect jump where u_k passes the end of the trace."""
    return np.interp(u, a.u, a.a), np.interp(u, a.u, np.gradient(a.a, a.u, edge_order=2))
