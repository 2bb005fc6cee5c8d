"""The residual of a row: predicted less measured, but counted through A(u) where a front lies between the two.

Between two phases a nearly vanishes, and u jumps. A front that is a hair out of place then makes a row wrong by the
whole jump, with no slope that would lead it back. A(u) has no jump, so such a row counts as no further off than a few
times its distance in A, turned into u by the a at its measured value.

This holds only across a gap in the measured values. Elsewhere the fit would bend a to excuse its own misfit.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..forward.antiderivative import Antiderivative
from ..forward.parameters import Directions

STEEPEST = 3.0  # a front is where a is this many times smaller between the two values than at the measured one


@dataclass(frozen=True, eq=False)
class Comparison:
    measured: Array
    is_sought: Array  # for each row, whether it is u at a point of the material that has this a
    a: Antiderivative
    gaps: Sequence[tuple[float, float]]

    def residual(self, predicted: Array) -> Array:
        residual, (rows, counted) = predicted - self.measured, self._at_fronts(predicted)
        residual[rows] = counted
        return residual

    def jacobian(self, predicted: Array, of_predicted: Array, directions: Directions) -> Array:
        """The derivatives of the residual, from those of the predictions."""
        rows, counted = self._at_fronts(predicted)
        if not len(rows):
            return of_predicted
        a, u, y = self.a, predicted[rows], self.measured[rows]
        changes, numbers = a.variation(directions.coefficient)(np.array([u, y]))
        of_distance = a(u)[1][:, None] * of_predicted[rows]
        of_distance[:, numbers] += changes[0] - changes[1]
        of_slope = np.column_stack([np.interp(y, a.grid, column) for column in directions.coefficient.T])
        jacobian = of_predicted.copy()
        jacobian[rows] = (STEEPEST * of_distance - counted[:, None] * of_slope) / a(y)[1][:, None]
        return jacobian

    def _at_fronts(self, predicted: Array) -> tuple[Array, Array]:
        """Those rows, and what they count as."""
        least, most = np.minimum(predicted, self.measured), np.maximum(predicted, self.measured)
        rows = np.flatnonzero(
            np.any([(least < high) & (most > low) for low, high in self.gaps], axis=0) & self.is_sought
        )
        (w, _), (w_measured, slope) = self.a(predicted[rows]), self.a(self.measured[rows])
        counted = STEEPEST * (w - w_measured) / slope
        is_less = np.abs(counted) < (most - least)[rows]
        return rows[is_less], counted[is_less]
