"""The solution at successive times, in arrays with a row for each, so that a whole stretch of steps is read at once."""

from typing import NamedTuple, Self

import numpy as np

from ..arrays import Array
from ..compiled import compiled
from .bdf import LEVELS, SLOPE, VALUE, parabola

PAST = LEVELS - 1  # the rows before its own that a step reads


class SolutionHistory(NamedTuple):
    """Each row belongs to the step that ends at its time `t`."""

    t: Array
    origin: Array  # the time of the latest jump before that
    depth: Array  # the levels since then that the step uses, its own among them. The initial level has 1
    weights: Array  # that make a time derivative of those, the newest first
    u: Array
    values: Array  # of each term's function at the nodes
    slopes: Array  # of that, by u
    residual: Array  # what flows in at the Dirichlet nodes; elsewhere, what Newton's method left over
    errors: Array  # what all the steps so far have added to u; zero unless it is asked for

    @classmethod
    def zeros(cls, rows: int, terms: int, nodes: int) -> Self:
        t, origin, depth, weights = np.zeros(rows), np.zeros(rows), np.ones(rows, dtype=int), np.zeros((rows, LEVELS))
        (u, residual, errors), (values, slopes) = np.zeros((3, rows, nodes)), np.zeros((2, rows, terms, nodes))
        return cls(t, origin, depth, weights, u, values, slopes, residual, errors)

    def rows(self, start: int, stop: int) -> "SolutionHistory":
        return SolutionHistory(*(array[start:stop] for array in self))


@compiled
def begin_step(levels: SolutionHistory, k: int, t: float, is_first: bool) -> None:
    """Make row k the step to t, with u extrapolated from the rows before. The first after a jump knows only one."""
    known, u, errors = 1 if is_first else levels.depth[k - 1], levels.u, levels.errors
    _, before, earliest = parabola(levels.t, k - 1, known, t)[VALUE]
    for node in range(u.shape[1]):
        last = u[k - 1, node]
        u[k, node] = last + before * (u[k - 2, node] - last) + earliest * (u[k - 3, node] - last)
        errors[k, node] = errors[k - 1, node]
    levels.t[k], levels.depth[k] = t, min(known + 1, LEVELS)
    levels.origin[k] = levels.t[k - 1] if is_first else levels.origin[k - 1]
    levels.weights[k, 0], levels.weights[k, 1], levels.weights[k, 2] = parabola(levels.t, k, levels.depth[k], t)[SLOPE]
