"""The Newton matrix, a sum of fixed matrices with scaled columns, and the solver that suits its size."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from ..arrays import Array, Function
from . import lu
from .multigrid import Multigrid
from .space import Space
from .stack import Stack
from .terms import Term

DIRECT = {2: 250_000, 3: 40_000}  # non-zeros, beyond which the fill of a factorisation costs more than multigrid
LU_COST, MULTIGRID_COST = 15.0, 4.0  # of a set-up, in Newton iterations, as measured on the pipe and on a cube
ENOUGH = 2e-3  # of the derivatives: an iteration has met them if its last change was smaller, and left less still
MOST_ROUNDS = 12  # of that iteration, of which each should gain a digit


class NewtonMatrix:
    """The sum of the terms' matrices, each times the diagonal matrix of its row of `scales`.

    `cost` is the price of a factorisation in Newton iterations, which tells the caller how long to keep one.
    """

    def __init__(self, terms: Sequence[Term], stack: Stack, space: Space) -> None:
        self._terms, self._stack, self._space, d = terms, stack, space, space.points.shape[1]
        self._is_large = d > 1 and space.stiffness.nnz > DIRECT[d] and (d == 3 or space.order == 2)
        self.cost = MULTIGRID_COST if self._is_large else LU_COST

    @cached_property
    def pattern(self) -> lu.Pattern:
        return lu.Pattern.of(self._stack)

    @cached_property
    def _multigrid(self) -> Multigrid:
        return Multigrid(self._terms, np.flatnonzero(~self._stack.is_fixed), self._space)

    def solver(self, scales: Array) -> Function:
        """For a vector that is zero where u is given, and that may be overwritten. It is rough if that is cheaper."""
        if self._is_large:
            return self._multigrid.solver(scales)
        factors = lu.Factors.empty(self.pattern)
        lu.factor(self._stack, scales, factors)

        def solve(x: Array) -> Array:
            lu.solve(factors, x)
            return x

        return solve

    def solve_columns(self, scales: Array, x: Array, guess: Callable[[], Array]) -> None:
        """In place. Where u is given, x keeps its values. An iteration starts from the `guess`."""
        if not (self._is_large and self._iterated(scales, x, guess())):
            factors = lu.Factors.empty(self.pattern)
            lu.factor(self._stack, scales, factors)
            lu.solve_columns(factors, x)

    def _iterated(self, scales: Array, x: Array, found: Array) -> bool:
        """Whether multigrid has met the solution, which it may fail to do at a front."""
        solve, is_fixed = self._multigrid.solver(scales), self._stack.is_fixed
        found[is_fixed] = x[is_fixed]
        for _ in range(MOST_ROUNDS):
            defect = x.copy()
            for term, own in zip(self._terms, scales, strict=True):
                if term.varies_with_u:
                    term.rows.add_to(defect, found, -1.0, own)
            change = solve(defect)
            found += change
            if np.vdot(change, change) <= ENOUGH**2 * np.vdot(found, found):
                x[:] = found
                return True
        return False
