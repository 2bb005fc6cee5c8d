"""Linear propagation of the errors of one update to the fixed point.

If the update of log a errs by b, and answers a change e of log a with the change R e, then the fixed point errs by
the e that solves  e = b + R e.  The forward solution hardly feels a rough e, so R is taken on a few smooth modes, by
finite differences, and the equation is solved by Galerkin's method.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..model.coefficient import Coefficient

MODES = 4  # The modes are cosines over the range. Each costs a rough forward solution.
# This step in log a is small enough to be linear, and large beside the ripple of a front that crosses nodes.
DIFFERENCE_STEP = 0.05
NEGLIGIBLE_GAP = 0.002  # What a does within this share of the range beyond the data is not worth a forward solution.
MAX_LINEAR_CHANGE = 1.0  # The linearisation says nothing of a greater change of log a.


def fixed_point_errors(
    errors: Array,
    a: Coefficient,
    determined: Sequence[float],
    reached: Sequence[float],
    update: Callable[[Coefficient], Array],
) -> Array:
    """Return the errors of the fixed point a, from those of one update. Both are of log a, with one to a column.

    `update` gives the next log a, at the same rows. The data have `determined` a between two values of u. Where the
    solution has `reached` beyond them, one more error is added: a may stray there as fast as it changes elsewhere.
    """
    unperturbed = update(a)

    def response(u: Array, change: Array) -> Array:
        """Return R e, for the change e of log a that is tabulated at u."""
        perturbed = replace(a, u=u, a=a(u) * np.exp(DIFFERENCE_STEP * change))
        return (update(perturbed) - unperturbed) / DIFFERENCE_STEP

    span = np.ptp(a.u)
    log_slope = np.ptp(np.log(a.a)) / span
    for sign, extension, end, extreme in zip((-1, 1), (a.below, a.above), determined, reached, strict=True):
        gap = sign * (extreme - end)
        if extension is None and gap > NEGLIGIBLE_GAP * span:
            u = np.union1d(a.u, extreme)
            ramp = np.clip((u - end) / (extreme - end), 0, 1)
            errors = np.column_stack([errors, min(log_slope * gap, MAX_LINEAR_CHANGE) * response(u, ramp)])
    modes = np.cos(np.pi * np.outer((a.u - a.u[0]) / span, np.arange(MODES)))
    responses = np.column_stack([response(a.u, mode) for mode in modes.T])
    test_functions = modes.T * a.a * np.gradient(a.u)  # The solution feels a through its integral, hence the weight.
    amplitudes = np.linalg.lstsq(test_functions @ (modes - responses), test_functions @ errors)[0]
    return errors + responses @ amplitudes
