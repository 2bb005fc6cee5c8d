"""The fixed-point iteration over any of the paper's schemes."""

from dataclasses import replace
from enum import Enum
from typing import NamedTuple

import numpy as np

from ..arrays import Array, anderson
from ..errors import ConvergenceError
from ..experiment.first_guess import first_guess
from ..experiment.record import Iterate, Record, distance
from ..observe.predictor import STEP_SHARE, TOLERANCE
from .scheme import Pace, Scheme

SETTLED = 0.02  # a change below this ends the rough iterations
SLOW = 0.4  # a contraction factor above this turns on Anderson's mixing of the last MEMORY iterates
MEMORY = 6
JUDGED_AFTER = 3  # ratios of changes; the first ones say more about the start than about the map
# The distance to the limit is change / (1 - rate). The rate counts as at most this, and with mixing as at most this.
SLOWEST, SLOWEST_MIXED = 0.9, 0.75
MOST_MIXED = 0.5  # in log a: how far mixing may lead from the plain update
WORSE = 1.5  # times the least misfit so far
DRIFTING, DRIFTS = 0.85, 5  # this many worse iterates that contract by no more than this are a drift
FAR_OFF = 3.0  # times the noise: a fixed point with a greater misfit, and a worse one than before, is a false one


class Stop(Enum):
    SETTLED = "it settled"
    EXHAUSTED = "it had not settled after max_iterations"
    BROKE_DOWN = "it broke down"
    DRIFTED = "it drifted"


class Ending(NamedTuple):
    """Why the iteration stopped, the particulars in words, and the contraction factor of the plain update."""

    stop: Stop
    particulars: str
    contraction: float | None


def iterate(scheme: Scheme, record: Record, rough_only: bool = False) -> Ending:
    """Iterate from the first guess. If that fails, the record's last iterate becomes the one that fitted best."""
    start = first_guess([scheme.experiment], scheme.settings, scheme.u, {}, scheme.stride)
    a, most = scheme.tabulate(start.u, start.a), int(scheme.settings.max_iterations)
    pace = Pace(scheme.starts_rough, STEP_SHARE * TOLERANCE[scheme.model.domain.dimension], rough_only)
    tried: list[tuple[Array, Array]] = []  # since the pace last changed, which itself moves a a little
    ratios: list[float] = []
    best: Iterate | None = None
    previous, worse, mixing = 0.0, 0, False
    stop, particulars = Stop.EXHAUSTED, f" = {most}"
    for number in range(most + 1):
        pace.rough &= number < most or rough_only
        try:
            run, following = scheme.step(a, pace)
        except ConvergenceError as error:
            if best is None:
                raise
            stop, particulars = Stop.BROKE_DOWN, f" in iteration {number + 1}: {error}"
            break
        current, change = record.add(scheme.reported(a), [run]), distance(scheme.reported(following), a)
        if previous and not mixing:
            ratios.append(change / previous)
        rate = min(ratios[-1], SLOWEST) if ratios else 0.5
        mixing |= scheme.may_accelerate and len(ratios) >= JUDGED_AFTER and rate > SLOW
        previous, tried = change, [*tried[-MEMORY:], (np.log(following.a), np.log(following.a / a.a))]
        remaining = change / (1 - (min(rate, SLOWEST_MIXED) if mixing else rate))
        if remaining < (SETTLED if pace.rough else scheme.tolerance):
            if rough_only or not pace.rough:
                stop, particulars = Stop.SETTLED, ""
                break
            pace.rough, previous, tried = False, 0.0, tried[-1:]
        if best is None or current.misfit < best.misfit:
            best, worse = current, 0
        worse += current.misfit > WORSE * best.misfit and rate > DRIFTING and change > SETTLED / 2
        if worse >= DRIFTS:
            stop, particulars = Stop.DRIFTED, f": the misfit has grown from {best.misfit:.3g} to {current.misfit:.3g}"
            break
        a = following
        if mixing:
            a = replace(a, a=a.a * np.exp(np.clip(anderson(tried) - tried[-1][0], -MOST_MIXED, MOST_MIXED)))
        tried = tried if previous else []
    if best is not None and record.last is not None and WORSE * best.misfit < record.last.misfit:
        if stop is Stop.SETTLED and record.last.misfit > max(FAR_OFF * scheme.noise, SETTLED * np.ptp(scheme.range)):
            stop = Stop.DRIFTED
            particulars = f" to a fixed point whose misfit, {record.last.misfit:.3g}, is worse than an earlier one"
        if stop is not Stop.SETTLED:
            record.last = best
            particulars += "; the iterate that fitted best is kept"
    return Ending(stop, particulars, float(np.median(ratios[1:] or ratios)) if ratios else None)
