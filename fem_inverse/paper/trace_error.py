"""Estimate how far a solution of the equation at the sensor is from the true a, by a linearised Bayesian fit.

A small defect does not show that. Where a is convex, the ODE lets the model's trace part from the measured one
exponentially; and a coarse spline may meet it within the noise, and yet miss a feature. So the trace itself is asked,
to first order: how far would a have to move to explain it, and how much does its noise leave open? In log a,

    error^2 = (posterior mean - solution)^2 + posterior variance.
"""

import numpy as np

from ..arrays import Array, rms
from ..errors import Notice
from ..model.coefficient import Coefficient
from ..observe.predictor import STEP_SHARE, TOLERANCE
from ..recovery.evidence import Evidence, Likelihood, Posterior, matern_factor
from ..recovery.splines import Lattice
from .scheme import ForwardSchedule
from .trace_data import SensorTrace
from .trace_probe import SensorProbe

# A greater relative error in L2 is warned of. The true error may be twice the expected one, and 10 % must not pass
# unnoticed.
MAX_EXPECTED_ERROR = 0.05
SPLINE_PIECES = 32  # The error of log a is a spline that is as fine as the solver's finest.
START_DEVIATION = 0.01  # The start value is exact, but it has been moved to the end of the range. This is in log a.
# The prior of log a, with the range of u as the unit of length. The evidence chooses its length and its amplitude.
TREND_DEVIATION = 3  # It holds for the mean and the slope, and is well above 1 so as to leave them to the data.
SMOOTHNESS = 2.5  # This Matern parameter is the same as in least-squares.
LENGTHS = np.geomspace(0.06, 1.5, 7)  # They run from two pieces to more than the range.
AMPLITUDES = np.geomspace(1e-2, 3, 20)  # They run from all but straight to a factor of 20.


def error_notices(
    a: Coefficient, trace: SensorTrace, probe: SensorProbe, start: tuple[float, float]
) -> tuple[Notice, ...]:
    """Return the warning "poorly-determined" if the expected error of a is great."""
    error = expected_error(a, trace, probe, start)
    message = (
        "the equation at the sensor has determined a poorly: to judge by the misfit and the noise of the trace, a is "
        f"off by about {100 * error:.0f} %, and by more in places. Use the method least-squares, which gives a band"
    )
    return (Notice("poorly-determined", message),) if error > MAX_EXPECTED_ERROR else ()


def expected_error(a: Coefficient, trace: SensorTrace, probe: SensorProbe, start: tuple[float, float]) -> float:
    """Return the root mean square relative L2 distance from a, under the posterior of a linearised fit to the trace."""
    start_u, start_a = start
    lattice = Lattice([np.linspace(*a.range, SPLINE_PIECES + 1)])
    basis = lattice.design(a.u[:, None]).toarray()
    log_a = np.log(a.a / start_a)
    coefficients = np.linalg.lstsq(basis, log_a)[0]
    tolerance = TOLERANCE[trace.model.domain.dimension]
    _, state, sensitivities = probe(a, ForwardSchedule(False, STEP_SHARE * tolerance), trace.data.times, basis)
    noise = np.hypot(np.nan_to_num(trace.data.noise, nan=trace.smoother.noise), tolerance * np.ptp(a.u))
    # The start value is one more observation.
    start_row = lattice.design(np.array([[start_u]])).toarray() / START_DEVIATION
    jacobian = np.vstack([sensitivities.u / noise[:, None], start_row])
    residual = np.r_[(state.u - trace.data.values) / noise, start_row @ coefficients]
    normal = jacobian.T @ jacobian
    likelihood = Likelihood.of(normal, jacobian.T @ residual, residual @ residual, len(residual), coefficients)
    posterior = _posterior(likelihood, (lattice.centres[:, 0] - a.u[0]) / np.ptp(a.u))
    error = np.hypot(basis @ posterior.mean - log_a, np.linalg.norm(basis @ posterior.root, axis=1))
    return rms(error * a.a) / rms(a.a)


def _posterior(likelihood: Likelihood, centres: Array) -> Posterior:
    """Return the posterior under the Matern prior of greatest evidence, for splines with these centres in [0, 1]."""
    trend = TREND_DEVIATION * np.column_stack([np.ones(len(centres)), centres - 0.5])
    matern_factors = [matern_factor(centres, length, SMOOTHNESS) for length in LENGTHS]
    evidence = Evidence(likelihood, trend, matern_factors, AMPLITUDES)
    return Posterior.of(evidence.factor(evidence.best()), likelihood)
