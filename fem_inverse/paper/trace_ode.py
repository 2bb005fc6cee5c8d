"""The paper's two updates from the equation at the sensor. Each is a linear ODE for the next a, in tau = h(t):

    a' |grad u_k|^2 + (a second term) = capacity * h' - source.

It is solved by an integrating factor, from one value of a.
"""

from abc import abstractmethod
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..arrays import Array, cumulative_trapezoid, rms
from ..errors import Inapplicable
from ..experiment.experiment import Experiment
from ..experiment.record import Iterate
from ..model.coefficient import Coefficient
from ..model.settings import Settings
from ..observe.predictor import Prediction
from .scheme import Assessment, ForwardSchedule
from .trace_error import error_notices
from .trace_probe import SensorProbe, SensorState
from .traces import TraceScheme

# Smaller gradients at the sensor count as none. They are in ranges of h over the size of the domain; found by trial.
MIN_GRADIENT = 0.02  # This holds for the greatest gradient of the solution over time.
MIN_INITIAL_GRADIENT = 0.01
MAX_EXPONENT = 100  # This bound on the logarithm of the integrating factor only prevents overflow.
# This share of the size of the domain is near the cube root of the rounding, which is the best step for second order.
DIFFERENCE_STEP = 1e-5
BACKWARD_DIFFERENCE = np.array([1.5, -2, 0.5])  # It is of second order.


class OdeCoefficients(NamedTuple):
    """The coefficients of  gradient_norm^2 a' + p a = r,  at each time of the trace."""

    gradient_norm: Array
    p: Array
    r: Array


class TraceOde(TraceScheme):
    """The base of the two ODE updates, which differ in their second term. `start` is the start value (u, a)."""

    min_divisor = 0.01  # It is low, since the integration has to begin near its start value.

    def __init__(self, experiment: Experiment, settings: Settings) -> None:
        super().__init__(experiment, settings)
        self.start = self.known_value() or self._start_from_flux()
        capacity, source = self._capacity_and_source(self.h)
        self._f = capacity * self.rate - source
        # The defect is measured as a slope of the trace in the root of time, where the noise is about even.
        root_time = self.trace.root_time(self.t)
        typical_slope = rms(2 * root_time * self.rate)
        self._defect_weights = 2 * root_time / (capacity * typical_slope)
        self.defect_noise = rms(self.trace.smoother(root_time).gradient_error) / typical_slope

    @abstractmethod
    def terms(self, gradient: Array, laplacian: Array) -> tuple[Array, Array]:
        """Return p and r of the ODE, from the derivatives of u_k."""

    @cached_property
    def probe(self) -> SensorProbe:
        return SensorProbe(self.trace, self.experiment.fine)

    def step(self, a: Coefficient, pace: ForwardSchedule) -> tuple[Prediction, Coefficient]:
        """Return the forward solution for a, and the paper's update T(a), which is the solution of the ODE."""
        run, state, _ = self.probe(a, pace, self.t)
        ode = self._ode(a, state)
        if ode.gradient_norm.max() * self.model.domain.size < MIN_GRADIENT * np.ptp(self.range):
            raise Inapplicable(
                f"the gradient of u at {self.trace.name} is too small to divide by, as on an insulated boundary",
                "; use the method least-squares",
            )
        times = self._nonvanishing(ode.gradient_norm, "the gradient of u")
        tau = self.h[times]
        p = ode.p[times] / ode.gradient_norm[times] ** 2
        r = ode.r[times] / ode.gradient_norm[times] ** 2
        integrating_factor = np.exp(np.clip(cumulative_trapezoid(p, tau), -MAX_EXPONENT, MAX_EXPONENT))
        integral = cumulative_trapezoid(integrating_factor * r, tau)
        start_u, start_a = self.start
        order = np.argsort(tau)
        constant = np.interp(start_u, tau[order], (start_a * integrating_factor - integral)[order])
        return run, self.tabulate_times((constant + integral) / integrating_factor, times)

    def defect(self, a: Coefficient, state: SensorState) -> Array:
        """Return the defect of a in the ODE, as a share of h'. If it is 0, and a has the start value, then a = T(a)."""
        gradient_norm, p, r = self._ode(a, state)
        value, slope = _value_and_slope(a, self.h)
        return self._defect_weights * (gradient_norm**2 * slope + p * value - r)

    def assess(self, last: Iterate, contraction: float | None) -> Assessment:
        return Assessment(notices=error_notices(last.coefficient, self.trace, self.probe, self.start))

    def _ode(self, a: Coefficient, state: SensorState) -> OdeCoefficients:
        """Set up the ODE from the forward solution u_k at the sensor.

        The boundary condition and the PDE give du_k/dn and lap u_k far better than differences on the mesh do.
        """
        value, slope = _value_and_slope(a, state.u)
        gradient = state.gradient
        if self.boundary is not None:
            condition, normal = self.boundary
            inflow = condition.inflow(self.model.at(self.trace.point[None], t=self.t, u=state.u))
            gradient = gradient + np.outer(inflow / value - gradient @ normal, normal)
        gradient_norm = np.linalg.norm(gradient, axis=1)
        capacity, source = self._capacity_and_source(state.u)
        laplacian = (capacity * state.rate - source - slope * gradient_norm**2) / value
        return OdeCoefficients(gradient_norm, *self.terms(gradient, laplacian))

    def _capacity_and_source(self, u: Array) -> tuple[Array, Array]:
        variables = self.model.at(self.trace.point[None], t=self.t, u=u)
        material = self.trace.material
        return material.capacity.finite(variables, len(u)), material.source.finite(variables, len(u))

    def _start_from_flux(self) -> tuple[float, float]:
        """Return u and  a = (flux - gamma h) / (du/dn)  at the start, which needs an initial value that is not flat."""
        if self.boundary is not None:
            condition, normal = self.boundary
            step = DIFFERENCE_STEP * self.model.domain.size
            points = self.trace.point - np.outer([0, step, 2 * step], normal)
            u = self.trace.material.initial.finite(self.model.at(points), len(points))
            slope = BACKWARD_DIFFERENCE @ u / step
            inflow = self._inflow(condition, np.full(1, self.model.start_time))[0]
            has_gradient = abs(slope) * self.model.domain.size > MIN_INITIAL_GRADIENT * np.ptp(self.range)
            if has_gradient and inflow / slope > 0:
                return float(u[0]), float(inflow / slope)
        raise self.no_start_value(f"at the start there is no flux with a gradient to match at {self.trace.name}")


class TracePde(TraceOde):
    """The update whose second term is  a lap u_k."""

    def terms(self, gradient: Array, laplacian: Array) -> tuple[Array, Array]:
        return laplacian, self._f


class TraceMixed(TraceOde):
    """The update whose second term is  (flux - gamma h) / (du_k/dn) lap u_k."""

    def __init__(self, experiment: Experiment, settings: Settings) -> None:
        super().__init__(experiment, settings)
        condition, self._normal = self.flux_boundary("trace-mixed")
        self._given_flux = self._inflow(condition, self.t)

    def terms(self, gradient: Array, laplacian: Array) -> tuple[Array, Array]:
        return 0 * laplacian, self._f - self._given_flux / (gradient @ self._normal) * laplacian


def _value_and_slope(a: Coefficient, u: Array) -> tuple[Array, Array]:
    """Return a and a'. Beyond the range both are held, lest the defect jump where u_k passes the end of the trace."""
    return np.interp(u, a.u, a.a), np.interp(u, a.u, np.gradient(a.a, a.u, edge_order=2))
