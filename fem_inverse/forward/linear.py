"""The Newton matrix, a sum of fixed matrices with scaled columns, and the solver that suits its size and its mesh."""

from collections.abc import Callable
from functools import cached_property
from typing import Protocol

import numpy as np

from ..arrays import Array, Function
from .aggregation import Aggregation
from .lu import Direct
from .multigrid import Assembled, PreconditionedGmres, TwoGrids
from .space import Space
from .stack import StackedOperators

# Unknowns up to which the fill of a factorisation costs less than the cycles of multigrid, by dimension.
DIRECT = {1: np.inf, 2: 400_000, 3: 2_500}  # of linear elements
DIRECT_QUADRATIC = {1: np.inf, 2: 3_000, 3: 1_200}
DIRECT_IF_SLOW = {1: np.inf, 2: 100_000, 3: 6_000}  # of those, where a cycle gains little, or there are many columns
SLOW = 0.55  # the share of the error that a cycle leaves, at most, on cells of a good shape
ENOUGH = 2e-3  # of the derivatives: an iteration has met them if its last change was smaller, and left less still
MOST_ROUNDS = 12  # of that iteration, of which each should gain most of a digit


class Solver(Protocol):
    cost: float  # of a set-up, in Newton iterations, which tells the caller how long to keep one

    def at(self, scales: Array) -> Function:
        """What solves with the matrix, perhaps roughly, for a vector or for columns. It may overwrite them."""


class NewtonMatrix:
    """The sum of the terms' matrices, each times the diagonal matrix of its row of `scales`.

    Where u is given it has the rows of the identity. A rough solver takes only right-hand sides that are zero there.
    """

    def __init__(self, stack: StackedOperators, space: Space) -> None:
        self._stack, self._space, self._d = stack, space, space.points.shape[1]

    @cached_property
    def direct(self) -> Direct:
        return Direct(self._stack)

    @cached_property
    def quick(self) -> Solver:
        """For a smooth solution. Slender cells defeat a cycle whatever that is."""
        if self._space.order == 1 or self._space.size <= DIRECT_QUADRATIC[self._d]:
            return self.sure
        return self._two_grids if self._two_grids.rate() < SLOW else self.sure

    @cached_property
    def sure(self) -> Solver:
        """For a front too."""
        if self._space.size <= (DIRECT if self._space.order == 1 else DIRECT_IF_SLOW)[self._d]:
            return self.direct
        return Aggregation(self._stack) if self._space.order == 1 else PreconditionedGmres(self._two_grids)

    @cached_property
    def _two_grids(self) -> TwoGrids:
        prolongation, vertices = self._space.from_linear()
        kind = Direct if len(vertices) <= DIRECT[self._d] else Aggregation
        return TwoGrids(self._stack, prolongation[:, vertices], vertices, kind)

    @cached_property
    def _assembled(self) -> Assembled:
        return Assembled(self._stack)

    def solve_columns(self, scales: Array, x: Array, guess: Callable[[], Array]) -> None:
        """In place, and to a few digits at least. An iteration starts from the `guess`."""
        if self.sure is self.direct or not self._iterated(scales, x, guess()):
            self.direct.at(scales)(x)

    def _iterated(self, scales: Array, x: Array, found: Array) -> bool:
        """Whether multigrid has met the solution, which it may fail to do at a front."""
        solver = self.sure if self._space.order == 1 else self._two_grids
        solve, matrix, is_fixed = solver.at(scales), self._assembled.at(scales).matrix, self._stack.is_fixed
        found[is_fixed] = x[is_fixed]
        for _ in range(MOST_ROUNDS):
            matrix.add_to(defect := x.copy(), found, -1.0)
            found += (change := solve(defect))
            if np.vdot(change, change) <= ENOUGH**2 * np.vdot(found, found):
                x[:] = found
                return True
        return False
