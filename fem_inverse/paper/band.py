"""How errors of one update carry over to the fixed point.

If the update of log a errs by b, and answers a change e of log a with the change R e, then the fixed point errs by
the e that solves  e = b + R e.  The forward solution hardly feels a rough e, so R is taken on a few smooth modes.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..model.coefficient import Coefficient

MODES = 4  # cosines over the range; each costs a rough forward solution
NUDGE = 0.05  # of log a: small enough to be linear, and large beside the ripple of a front that crosses nodes
NEGLIGIBLE = 0.002  # of the range: what a does on so little beyond it is not worth a forward solution
MOST_OPEN = 1.0  # of log a: the linear answer says nothing of a greater change


def fed_back(
    errors: Array, a: Coefficient, reached: tuple[float, float], update: Callable[[Coefficient], Array]
) -> Array:
    """The errors of the fixed point a, from those of one update. Both are of log a, with one to a column.

    `update` gives the next log a, at the same rows. Where the solution has `reached` beyond them, and a is taken as
    constant, one more error is added: that it might go on changing as fast as it does on them.
    """
    plain = update(a)

    def answer(u: Array, change: Array) -> Array:
        return (update(replace(a, u=u, a=a(u) * np.exp(NUDGE * change))) - plain) / NUDGE

    span = np.ptp(a.u)
    rate = np.ptp(np.log(a.a)) / span
    for given, end, beyond in zip((a.below, a.above), a.range, reached, strict=True):
        if given is None and max(a.u[0] - beyond, beyond - a.u[-1]) > NEGLIGIBLE * span:
            u = np.union1d(a.u, beyond)
            errors = np.column_stack([errors, min(rate * abs(beyond - end), MOST_OPEN) * answer(u, u == beyond)])
    modes = np.cos(np.pi * np.outer((a.u - a.u[0]) / span, np.arange(MODES)))
    answers = np.column_stack([answer(a.u, mode) for mode in modes.T])
    weighted = modes.T * a.a * np.gradient(a.u)  # since the solution feels a through its integral
    return errors + answers @ np.linalg.lstsq(weighted @ (modes - answers), weighted @ errors)[0]
