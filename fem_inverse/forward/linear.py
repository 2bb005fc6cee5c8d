"""The Newton matrix, and the choice of a linear solver that suits its size and its mesh.

The matrix is the sum over the terms of  matrix_i @ diag(scales[i]),  in which only the scales ever change.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ..arrays import Array
from .aggregation import AggregationSolver
from .lu import DirectSolver
from .multigrid import Assembler, PreconditionedGmres, TwoGridSolver
from .space import Space
from .stack import LinearSolver, StackedOperators

# Up to this many unknowns, by dimension, the fill of a factorisation costs less than the cycles of multigrid.
DIRECT = {1: np.inf, 2: 400_000, 3: 2_500}  # This holds for linear elements.
DIRECT_QUADRATIC = {1: np.inf, 2: 3_000, 3: 1_200}
# This holds for quadratic elements where a cycle gains little, or where there are many right-hand sides.
DIRECT_IF_SLOW = {1: np.inf, 2: 100_000, 3: 6_000}
SLOW_RATE = 0.55  # On cells of a good shape, a cycle leaves at most this share of the error.
# The iteration for the derivatives ends once a correction is below this share of them. It leaves less still.
TANGENT_TOLERANCE = 2e-3
MOST_CORRECTIONS = 12  # That iteration is given up after this many corrections. Each should gain most of a digit.


class NewtonMatrix:
    """The sum of the terms' matrices, each times the diagonal matrix of its row of `scales`.

    Where u is given it has the rows of the identity. An inexact solver takes only right-hand sides that are zero there.
    """

    def __init__(self, stack: StackedOperators, space: Space) -> None:
        self._stack = stack
        self._space = space
        self._dimension = space.points.shape[1]

    @cached_property
    def direct(self) -> DirectSolver:
        return DirectSolver(self._stack)

    @cached_property
    def default_solver(self) -> LinearSolver:
        """The cheapest solver for a smooth solution. Slender cells defeat a single cycle even for such a one."""
        if self._space.order == 1 or self._space.size <= DIRECT_QUADRATIC[self._dimension]:
            return self.fallback_solver
        return self._two_grid if self._two_grid.convergence_rate() < SLOW_RATE else self.fallback_solver

    @cached_property
    def fallback_solver(self) -> LinearSolver:
        """A solver that copes with a sharp front too."""
        largest = DIRECT if self._space.order == 1 else DIRECT_IF_SLOW
        if self._space.size <= largest[self._dimension]:
            return self.direct
        return AggregationSolver(self._stack) if self._space.order == 1 else PreconditionedGmres(self._two_grid)

    @cached_property
    def _two_grid(self) -> TwoGridSolver:
        prolongation, vertices = self._space.prolongation()
        coarse_solver = DirectSolver if len(vertices) <= DIRECT[self._dimension] else AggregationSolver
        return TwoGridSolver(self._stack, prolongation[:, vertices], vertices, coarse_solver)

    @cached_property
    def _assembler(self) -> Assembler:
        return Assembler(self._stack)

    def solve_columns(self, scales: Array, x: Array, guess: Callable[[], Array]) -> None:
        """Solve for the columns of x in place, to a few digits at least. An iteration starts from the `guess`."""
        if self.fallback_solver is self.direct or not self._solve_iteratively(scales, x, guess()):
            self.direct.at(scales)(x)

    def _solve_iteratively(self, scales: Array, x: Array, iterate: Array) -> bool:
        """Solve in place by defect correction with multigrid. Return whether that converged; at a front it may not."""
        solver = self.fallback_solver if self._space.order == 1 else self._two_grid
        solve = solver.at(scales)
        matrix = self._assembler.at(scales).matrix
        iterate[self._stack.is_fixed] = x[self._stack.is_fixed]
        for _ in range(MOST_CORRECTIONS):
            defect = x.copy()
            matrix.add_to(defect, iterate, -1.0)
            correction = solve(defect)
            iterate += correction
            if np.vdot(correction, correction) <= TANGENT_TOLERANCE**2 * np.vdot(iterate, iterate):
                x[:] = iterate
                return True
        return False
