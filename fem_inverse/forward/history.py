"""The solution at successive time levels, in arrays with a row for each, so that many steps can be read at once."""

from typing import NamedTuple, Self

import numpy as np

from ..arrays import Array
from ..compiled import compiled
from .bdf import LEVELS, SLOPE, VALUE, parabola

PAST = LEVELS - 1  # A step reads this many rows before its own.


class SolutionHistory(NamedTuple):
    """The solution at successive time levels. Each row belongs to the step that ends at its time `t`."""

    t: Array
    origin: Array  # The time of the latest jump before t.
    depth: Array  # The number of levels since that jump that the step uses, with its own. The initial level has 1.
    weights: Array  # The BDF weights, which make a time derivative of those levels, the newest first.
    u: Array
    values: Array  # Each term's function at the nodes, by row, term and node.
    slopes: Array  # The derivatives of the values by u.
    residual: Array  # At the Dirichlet nodes it is what flows in; elsewhere it is what Newton's method left over.
    errors: Array  # The error that all the steps so far have left in u. It is zero unless it is asked for.

    @classmethod
    def zeros(cls, rows: int, terms: int, nodes: int) -> Self:
        """Allocate a history of this size."""
        u, residual, errors = np.zeros((3, rows, nodes))
        values, slopes = np.zeros((2, rows, terms, nodes))
        depth = np.ones(rows, dtype=int)
        weights = np.zeros((rows, LEVELS))
        return cls(np.zeros(rows), np.zeros(rows), depth, weights, u, values, slopes, residual, errors)

    def rows(self, start: int, stop: int) -> "SolutionHistory":
        """Return a view of some rows."""
        return SolutionHistory(*(array[start:stop] for array in self))


@compiled
def begin_step(history: SolutionHistory, k: int, t: float, is_first: bool) -> None:
    """Make row k the step to t, with u extrapolated from the rows before. The first after a jump uses only one."""
    known_levels = 1 if is_first else history.depth[k - 1]
    u = history.u
    errors = history.errors
    _, before, earliest = parabola(history.t, k - 1, known_levels, t)[VALUE]
    for node in range(u.shape[1]):
        last = u[k - 1, node]
        u[k, node] = last + before * (u[k - 2, node] - last) + earliest * (u[k - 3, node] - last)
        errors[k, node] = errors[k - 1, node]
    history.t[k] = t
    history.depth[k] = min(known_levels + 1, LEVELS)
    history.origin[k] = history.t[k - 1] if is_first else history.origin[k - 1]
    weights = parabola(history.t, k, history.depth[k], t)[SLOPE]
    for age in range(LEVELS):
        history.weights[k, age] = weights[age]
