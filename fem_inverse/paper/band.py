"""How errors of one update carry over to the fixed point.

If the update of log a errs by b, and answers a change e of log a with the change R e, then the fixed point errs by
the e that solves  e = b + R e.  The forward solution hardly feels a rough e, so R is taken on a few smooth modes.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..model.coefficient import Coefficient

MODES = 4  # cosines over the range; each costs a rough forward solution
NUDGE = 0.05  # of log a: small enough to be linear, and large beside the ripple of a front that crosses nodes
NEGLIGIBLE = 0.002  # of the range: what a does on so little beyond it is not worth a forward solution
MOST_OPEN = 1.0  # of log a: the linear answer says nothing of a greater change


def fed_back(
    errors: Array,
    a: Coefficient,
    told: Sequence[float],
    reached: Sequence[float],
    update: Callable[[Coefficient], Array],
) -> Array:
    """The errors of the fixed point a, from those of one update. Both are of log a, with one to a column.

    `update` gives the next log a, at the same rows. The data have `told` of a between two values of u. Where the
    solution has `reached` beyond them, one more error is added: a may stray there as fast as it changes elsewhere.
    """
    plain = update(a)

    def answer(u: Array, change: Array) -> Array:
        return (update(replace(a, u=u, a=a(u) * np.exp(NUDGE * change))) - plain) / NUDGE

    span = np.ptp(a.u)
    rate = np.ptp(np.log(a.a)) / span
    for sign, given, end, beyond in zip((-1, 1), (a.below, a.above), told, reached, strict=True):
        if given is None and (gap := sign * (beyond - end)) > NEGLIGIBLE * span:
            u = np.union1d(a.u, beyond)
            ramp = np.clip((u - end) / (beyond - end), 0, 1)
            errors = np.column_stack([errors, min(rate * gap, MOST_OPEN) * answer(u, ramp)])
    modes = np.cos(np.pi * np.outer((a.u - a.u[0]) / span, np.arange(MODES)))
    answers = np.column_stack([answer(a.u, mode) for mode in modes.T])
    weighted = modes.T * a.a * np.gradient(a.u)  # since the solution feels a through its integral
    return errors + answers @ np.linalg.lstsq(weighted @ (modes - answers), weighted @ errors)[0]
