"""The residual of a row: predicted less measured, but counted through A(u) where a front lies between the two.

Between two phases a nearly vanishes, and u jumps. A front that is slightly out of place then makes a row wrong by the
whole jump, with no slope that would lead it back. The Kirchhoff transform A(u) has no jump, so such a row counts as no
further off than a few times its distance in A, turned into u by the a at its measured value.

This holds only across a gap in the measured values. Elsewhere the fit would bend a to excuse its own misfit.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..forward.antiderivative import Antiderivative
from ..forward.parameters import Directions

STEEPEST = 3.0  # A front is where a is this many times smaller between the two values than at the measured one.


@dataclass(frozen=True, eq=False)
class FrontResidual:
    """The residual of some `measured` rows. Those that `may_cross` a front read u itself in the sought material."""

    measured: Array
    may_cross: Array
    kirchhoff: Antiderivative
    gaps: Sequence[tuple[float, float]]

    def residual(self, predicted: Array) -> Array:
        """Return the residual of these predictions."""
        residual = predicted - self.measured
        rows, capped = self._at_fronts(predicted)
        residual[rows] = capped
        return residual

    def jacobian(self, predicted: Array, of_predicted: Array, directions: Directions) -> Array:
        """Return the derivatives of the residual, from those of the predictions."""
        rows, capped = self._at_fronts(predicted)
        if not len(rows):
            return of_predicted
        u = predicted[rows]
        y = self.measured[rows]
        changes, columns = self.kirchhoff.variation(directions.coefficient)(np.array([u, y]))
        of_distance = self.kirchhoff(u)[1][:, None] * of_predicted[rows]
        of_distance[:, columns] += changes[0] - changes[1]
        of_slope = np.column_stack([np.interp(y, self.kirchhoff.grid, column) for column in directions.coefficient.T])
        jacobian = of_predicted.copy()
        jacobian[rows] = (STEEPEST * of_distance - capped[:, None] * of_slope) / self.kirchhoff(y)[1][:, None]
        return jacobian

    def _at_fronts(self, predicted: Array) -> tuple[Array, Array]:
        """Return the rows that lie across a front, and what they count as."""
        least = np.minimum(predicted, self.measured)
        most = np.maximum(predicted, self.measured)
        crosses = np.any([(least < high) & (most > low) for low, high in self.gaps], axis=0)
        rows = np.flatnonzero(crosses & self.may_cross)
        w_predicted = self.kirchhoff(predicted[rows])[0]
        w_measured, a_measured = self.kirchhoff(self.measured[rows])
        capped = STEEPEST * (w_predicted - w_measured) / a_measured
        is_less = np.abs(capped) < (most - least)[rows]
        return rows[is_less], capped[is_less]
