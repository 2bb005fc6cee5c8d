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


def fed_back(errors: Array, a: Coefficient, update: Callable[[Coefficient], Array]) -> Array:
    """The errors of the fixed point a, from those of one update. Both are of log a, with one to a column.

    `update` gives the next log a, at the same rows.
    """
    modes = np.cos(np.pi * np.outer((a.u - a.u[0]) / np.ptp(a.u), np.arange(MODES)))
    plain = update(a)
    answers = np.column_stack([update(replace(a, a=a.a * np.exp(NUDGE * mode))) - plain for mode in modes.T]) / NUDGE
    weighted = modes.T * a.a * np.gradient(a.u)  # since the solution feels a through its integral
    return errors + answers @ np.linalg.lstsq(weighted @ (modes - answers), weighted @ errors)[0]
