"""The fixed-point iteration  a_k+1 = T(a_k)  for any of the paper's schemes, with Anderson acceleration if it is slow.

With the contraction factor L, the distance of a_k from the limit is at most  |a_k+1 - a_k| / (1 - L).  L is estimated
from the ratio of successive changes, and the iteration stops when that bound is below the scheme's tolerance.
"""

from dataclasses import replace
from enum import Enum
from typing import NamedTuple

import numpy as np

from ..arrays import Array, anderson
from ..errors import ConvergenceError
from ..experiment.first_guess import first_guess
from ..experiment.record import Iterate, Record, distance
from ..model.coefficient import Coefficient
from ..observe.predictor import STEP_SHARE, TOLERANCE
from .scheme import ForwardSchedule, Scheme

ROUGH_TOLERANCE = 0.02  # The rough iterations end at this distance from the limit.
MIN_RATIOS = 3  # The rate is judged after so many ratios; the first ones say more about the start than about the map.
# In the bound on the distance to the limit, the rate counts as at most this, without and with acceleration.
MAX_RATE = 0.9
MAX_ACCELERATED_RATE = 0.75

# Anderson acceleration.
SLOW_RATE = 0.4  # A contraction factor above this turns it on.
ANDERSON_DEPTH = 6  # It mixes the latest iterate with so many before it.
MAX_ANDERSON_CORRECTION = 0.5  # It may lead this far from the plain update, in log a.

# Divergence.
WORSE_MISFIT = 1.5  # An iterate counts as worse if it has this multiple of the least misfit so far.
# The iteration drifts if it has DRIFT_ITERATIONS worse iterates at a contraction factor above DRIFT_RATE.
DRIFT_ITERATIONS = 5
DRIFT_RATE = 0.85
SPURIOUS_MISFIT = 3.0  # A fixed point is spurious if it is worse, and its misfit is above this multiple of the noise.


class Stop(Enum):
    """The reasons for which an iteration stops."""

    SETTLED = "it settled"
    EXHAUSTED = "it had not settled after max_iterations"
    BROKE_DOWN = "it broke down"
    DRIFTED = "it drifted"


class IterationOutcome(NamedTuple):
    """Why the iteration stopped, the particulars in words, and the contraction factor of the plain update."""

    stop: Stop
    particulars: str
    contraction: float | None


def iterate(scheme: Scheme, record: Record, rough_only: bool = False) -> IterationOutcome:
    """Iterate from the first guess. If that fails, the record's last iterate becomes the one that fitted best."""
    start = first_guess([scheme.experiment], scheme.settings, scheme.u, {}, scheme.stride)
    a = scheme.tabulate(start.u, start.a)
    max_iterations = int(scheme.settings.max_iterations)
    pace = ForwardSchedule(scheme.starts_rough, STEP_SHARE * TOLERANCE[scheme.model.domain.dimension], rough_only)
    # The history holds log T(a) and log T(a) - log a, since the pace last changed. That itself moves a a little.
    history: list[tuple[Array, Array]] = []
    ratios: list[float] = []
    previous_change = 0.0
    is_accelerated = False
    best: Iterate | None = None
    worse_iterates = 0
    stop = Stop.EXHAUSTED
    particulars = f" = {max_iterations}"
    for number in range(max_iterations + 1):
        if number == max_iterations and not rough_only:
            pace.rough = False
        try:
            run, updated = scheme.step(a, pace)
        except ConvergenceError as error:
            if best is None:
                raise
            stop = Stop.BROKE_DOWN
            particulars = f" in iteration {number + 1}: {error}"
            break
        current = record.add(scheme.within_range(a), [run])
        change = distance(scheme.within_range(updated), a)
        history = [*history[-ANDERSON_DEPTH:], (np.log(updated.a), np.log(updated.a / a.a))]

        # Estimate the contraction factor, from plain steps only.
        if previous_change and not is_accelerated:
            ratios.append(change / previous_change)
        previous_change = change
        rate = min(ratios[-1], MAX_RATE) if ratios else 0.5
        if scheme.may_accelerate and len(ratios) >= MIN_RATIOS and rate > SLOW_RATE:
            is_accelerated = True

        # Test for convergence. Once the rough iterations have converged, the accurate ones begin.
        effective_rate = min(rate, MAX_ACCELERATED_RATE) if is_accelerated else rate
        tolerance = ROUGH_TOLERANCE if pace.rough else scheme.tolerance
        if change / (1 - effective_rate) < tolerance:
            if rough_only or not pace.rough:
                stop = Stop.SETTLED
                particulars = ""
                break
            pace.rough = False
            previous_change = 0.0
            history = history[-1:]

        # Test for a drift away from the data.
        if best is None or current.misfit < best.misfit:
            best = current
            worse_iterates = 0
        if current.misfit > WORSE_MISFIT * best.misfit and rate > DRIFT_RATE and change > ROUGH_TOLERANCE / 2:
            worse_iterates += 1
        if worse_iterates >= DRIFT_ITERATIONS:
            stop = Stop.DRIFTED
            particulars = f": the misfit has grown from {best.misfit:.3g} to {current.misfit:.3g}"
            break

        a = _accelerated(updated, history) if is_accelerated else updated
        if not previous_change:
            history = []
    contraction = float(np.median(ratios[1:] or ratios)) if ratios else None
    return _fall_back_to_best(scheme, record, best, IterationOutcome(stop, particulars, contraction))


def _accelerated(updated: Coefficient, history: list[tuple[Array, Array]]) -> Coefficient:
    """Correct the plain update by Anderson mixing in log a."""
    log_updated, _ = history[-1]
    correction = np.clip(anderson(history) - log_updated, -MAX_ANDERSON_CORRECTION, MAX_ANDERSON_CORRECTION)
    return replace(updated, a=updated.a * np.exp(correction))


def _fall_back_to_best(
    scheme: Scheme, record: Record, best: Iterate | None, ending: IterationOutcome
) -> IterationOutcome:
    """Put the best iterate in the place of a much worse last one, unless that is a true fixed point."""
    last = record.last
    if best is None or last is None or not WORSE_MISFIT * best.misfit < last.misfit:
        return ending
    if ending.stop is Stop.SETTLED:
        is_spurious = last.misfit > max(SPURIOUS_MISFIT * scheme.noise, ROUGH_TOLERANCE * np.ptp(scheme.range))
        if not is_spurious:
            return ending
        particulars = f" to a fixed point whose misfit, {last.misfit:.3g}, is worse than an earlier one"
        ending = IterationOutcome(Stop.DRIFTED, particulars, ending.contraction)
    record.last = best
    return ending._replace(particulars=ending.particulars + "; the iterate that fitted best is kept")
