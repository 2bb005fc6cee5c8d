"""The residual of a row: predicted less measured, but counted through A(u) where a front lies between the two.

Where a nearly vanishes, u jumps. A front that is a hair out of place then makes a row wrong by the whole jump, with
no slope that would lead it back. A(u) has no jump, so no row counts as further off than a few times its distance in
A, turned into u by the a at its measured value. Rows that are not at a front are not affected.
"""

import numpy as np

from ..arrays import Array
from ..forward.parameters import Directions
from ..forward.primitive import Primitive

STEEPEST = 3.0  # a front is where a is this many times smaller between the two values than at the measured one


def residual(a: Primitive, predicted: Array, measured: Array) -> Array:
    return _through_a(a, predicted, measured)[0]


def jacobian(a: Primitive, directions: Directions, predicted: Array, measured: Array, of_predicted: Array) -> Array:
    """The derivatives of the residual, from those of the predictions."""
    counted, rows = _through_a(a, predicted, measured)
    if not rows.any():
        return of_predicted
    u, y, change = predicted[rows], measured[rows], a.variation(directions.coefficient)
    at_measured = np.column_stack([np.interp(y, a.grid, column) for column in directions.coefficient.T])
    distance = a(u)[1][:, None] * of_predicted[rows] + change(u) - change(y)
    result = of_predicted.copy()
    result[rows] = (STEEPEST * distance - counted[rows, None] * at_measured) / a(y)[1][:, None]
    return result


def _through_a(a: Primitive, predicted: Array, measured: Array) -> tuple[Array, Array]:
    (w, _), (w_measured, slope) = a(predicted), a(measured)
    plain, through = predicted - measured, STEEPEST * (w - w_measured) / slope
    is_at_front = (np.abs(through) < np.abs(plain)) & (through * plain > 0)
    return np.where(is_at_front, through, plain), is_at_front
