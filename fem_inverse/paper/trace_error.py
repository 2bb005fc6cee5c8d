"""How far a solution of the equation at the sensor may be from the true a.

A small defect does not show that. Where a is convex, the ODE lets the model's trace part from the measured one
exponentially; and a coarse spline may meet it within the noise, and yet miss a feature. So the trace itself is asked,
to first order: how far would a have to move to explain it, and how much does its noise leave open?
"""

import numpy as np

from ..arrays import Array, rms
from ..errors import Notice
from ..model.coefficient import Coefficient
from ..observe.predictor import STEP_SHARE, TOLERANCE
from ..recovery.evidence import Evidence, Likelihood, Posterior, matern_factor
from ..recovery.splines import Lattice
from .scheme import Pace
from .trace_data import Trace
from .trace_probe import Probe

POOR = 0.05  # relative, in L2: the true error may be twice the expected one, and 10 % must not pass unnoticed
PIECES = 32  # of the spline in which log a may be off: as fine as the solver's finest
START_ERROR = 0.01  # in log a: the start value is exact, but it has been moved to the end of the range
# The prior of log a, with the range of u as the unit of length. The evidence chooses its length and its amplitude.
TREND = 3  # the deviation of the mean and of the slope: well above 1, so that it leaves them to the data
SMOOTHNESS = 2.5  # of the Matern prior, as in least-squares
LENGTHS = np.geomspace(0.06, 1.5, 7)  # from two pieces to more than the range
AMPLITUDES = np.geomspace(1e-2, 3, 20)  # from all but straight to a factor of 20


def doubts_about(a: Coefficient, trace: Trace, probe: Probe, start: tuple[float, float]) -> tuple[Notice, ...]:
    error = expected_error(a, trace, probe, start)
    message = (
        "the equation at the sensor has determined a poorly: to judge by the misfit and the noise of the trace, a is "
        f"off by about {100 * error:.0f} %, and by more in places. Use the method least-squares, which gives a band"
    )
    return (Notice("poorly-determined", message),) if error > POOR else ()


def expected_error(a: Coefficient, trace: Trace, probe: Probe, start: tuple[float, float]) -> float:
    """Relative, in L2: the root mean square distance from a, under the posterior of a linearised fit to the trace."""
    lattice = Lattice([np.linspace(*a.range, PIECES + 1)])
    basis, log_a = lattice.design(a.u[:, None]).toarray(), np.log(a.a / start[1])
    at = np.linalg.lstsq(basis, log_a)[0]
    tolerance = TOLERANCE[trace.model.domain.dimension]
    _, local, changes = probe(a, Pace(False, STEP_SHARE * tolerance), trace.data.times, basis)
    noise = np.hypot(np.nan_to_num(trace.data.noise, nan=trace.filter.noise), tolerance * np.ptp(a.u))
    at_start = lattice.design(np.array([[start[0]]])).toarray() / START_ERROR
    jacobian = np.vstack([changes.u / noise[:, None], at_start])
    residual = np.r_[(local.u - trace.data.values) / noise, at_start @ at]
    data = Likelihood.of(jacobian.T @ jacobian, jacobian.T @ residual, residual @ residual, len(residual), at)
    posterior = _posterior(data, (lattice.centres[:, 0] - a.u[0]) / np.ptp(a.u))
    error = np.hypot(basis @ posterior.mean - log_a, np.linalg.norm(basis @ posterior.root, axis=1))
    return rms(error * a.a) / rms(a.a)


def _posterior(data: Likelihood, centres: Array) -> Posterior:
    broad = TREND * np.column_stack([np.ones(len(centres)), centres - 0.5])
    evidence = Evidence(data, broad, [matern_factor(centres, length, SMOOTHNESS) for length in LENGTHS], AMPLITUDES)
    return Posterior.of(evidence.factor(evidence.best()), data)
