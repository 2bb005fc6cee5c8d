"""Solve one implicit time step, F(u) = 0, by Newton's method:  u += -(dF/du)^-1 F(u).

In 1-d the matrix is factored anew in each iteration. Elsewhere old factors are kept for as long as they pay, which is
the modified Newton method, and Anderson acceleration makes up for their age. Both damp the update node by node.
"""

from abc import ABC, abstractmethod

import numpy as np

from ..arrays import Array, Function, anderson
from ..compiled import compiled
from . import lu
from .antiderivative import invert
from .history import SolutionHistory
from .stack import StackedOperators, StackedTables, apply_update, column_scales, residual
from .system import System
from .terms import CONDUCTION

MAX_ITERATIONS = 40  # A front gains about a node in each iteration. If it needs more, a shorter step is cheaper.
ANDERSON_DEPTH = 4  # Anderson acceleration remembers this many earlier iterates.
MOST_WIDENINGS = 20  # If the tables must widen more often than this within one step, u is blowing up.
# Factors are of use while their step, as a multiple of the present one, is within these bounds. The same bounds hold
# for the change of a capacity or of a conductance.
REUSE_RATIOS = (0.2, 3.0)
FALLBACK_ITERATION = 10  # After this many iterations in one step, the run goes on with the fallback solver.
STAGNANT_RATE = 0.9  # Old factors are given up at this rate of convergence.
ROUNDING = 1e-13  # An update below this share of the size of u is rounding.
RELATIVE_TOLERANCE = 1e-6  # While the range of u is not known, the tolerance is this share of the first update.
LINEAR_RANGE = 0.02  # Over less than this share of the range of u, a smooth A(u) is as good as linear.
# An update that is damped to this share has met a bend in a table, of which the earlier iterates know nothing.
STRONG_DAMPING = 0.5
FAST_RATE = 0.5  # Up to this rate of convergence, the updates still to come are summed as a geometric series.


class Newton(ABC):
    """Makes the residual of a system vanish in a row of a history. `scale` is the range that u is expected to take."""

    takes_hints = True  # This tells whether a better first guess saves more than it costs.

    def __init__(self, system: System, scale: float) -> None:
        self.system = system
        self.scale = scale
        self.stack = system.stack
        system.cover(system.initial.u, scale)
        self._tables = system.tables()
        self.workspace = np.empty((len(system.terms), system.space.size))

    @classmethod
    def of(cls, system: System, scale: float) -> "Newton":
        """Return the variant that suits the dimension of the system."""
        variant = FullNewton if system.model.domain.dimension == 1 else ModifiedNewton
        return variant(system, scale)

    def evaluate(self, history: SolutionHistory, k: int) -> None:
        """Evaluate all the terms at the u of row k."""
        self.system.evaluate_untabulated(history, k)
        apply_update(self._tables, history, k, np.zeros(self.system.space.size))

    def solve(self, history: SolutionHistory, k: int, tolerance: float) -> bool:
        """Iterate from the guess in row k to an error below `tolerance`, and return whether that succeeded."""
        self._widen_tables(history.u[k])
        for _ in range(MOST_WIDENINGS):
            if not self._iterate(history, k, tolerance):
                return False
            if not self._widen_tables(history.u[k]):
                return True
        return False

    def _widen_tables(self, u: Array) -> bool:
        has_grown = self.system.cover(u, self.scale)
        if has_grown:
            self._tables = self.system.tables()
        return has_grown

    @abstractmethod
    def _iterate(self, history: SolutionHistory, k: int, tolerance: float) -> bool:
        """Iterate on fixed tables, and return whether that converged. Row k keeps the last terms and residual."""

    @abstractmethod
    def precondition(self, defect: Array, history: SolutionHistory, k: int) -> Array:
        """Return about the change of u that makes this change of the residual, which is overwritten."""


class FullNewton(Newton):
    """Newton's method with new factors in each iteration, for 1-d, where they cost no more than a residual.

    All the iterations of a step run in compiled code. That cannot call the user's functions, so an outer loop
    linearises the reactions, and does so anew for as long as u moves.
    """

    takes_hints = False

    def __init__(self, system: System, scale: float) -> None:
        super().__init__(system, scale)
        self._factors = lu.LuFactors.empty(system.matrix.direct.pattern)
        self._update = np.empty(system.space.size)

    def _iterate(self, history: SolutionHistory, k: int, tolerance: float) -> bool:
        for _ in range(MAX_ITERATIONS):
            self.system.evaluate_untabulated(history, k)
            count, tolerance = _full_newton(
                self.stack, self._tables, self._factors, history, k, tolerance, self.workspace, self._update
            )
            if count <= 1 or self.system.has_linear_reactions:
                return count > 0
        return False

    def precondition(self, defect: Array, history: SolutionHistory, k: int) -> Array:
        defect[self.system.fixed] = 0
        lu.solve(self._factors, defect)
        return defect


@compiled
def _full_newton(
    stack: StackedOperators,
    tables: StackedTables,
    factors: lu.LuFactors,
    history: SolutionHistory,
    k: int,
    tolerance: float,
    workspace: Array,
    update: Array,
) -> tuple[int, float]:
    """Iterate in row k. Return the number of iterations, or 0 on failure; and the tolerance, which is chosen if 0."""
    defect = history.residual[k]
    size = np.inf
    has_converged = False
    update[:] = 0
    for count in range(MAX_ITERATIONS + 1):
        apply_update(tables, history, k, update)
        residual(stack, history.values, k, history.weights[k], workspace, defect)
        if has_converged:
            return count, tolerance
        for node in range(len(update)):
            update[node] = 0.0 if stack.is_fixed[node] else -defect[node]
        column_scales(stack, history, k, workspace)
        lu.factor(stack, workspace, factors)
        lu.solve(factors, update)
        size, tolerance, _, has_converged = _damp_and_test(stack, tables, history, k, update, tolerance, size)
        if not np.isfinite(size):
            break
    return 0, tolerance


class ModifiedNewton(Newton):
    """Newton's method with old factors and Anderson acceleration, for 2-d and 3-d, where factors cost many residuals.

    With multigrid, "the factors" are its set-up.
    """

    def __init__(self, system: System, scale: float) -> None:
        super().__init__(system, scale)
        self._solver = system.matrix.default_solver
        self._volatile_terms = [i for i, term in enumerate(system.terms) if term.needs_refactorisation]
        self._solve: Function | None = None
        # These describe the step in which the factors were made: its time, and the BDF weight of its newest level.
        self._factored_time = np.nan
        self._factored_weight = 0.0
        self._factored_diagonal: Array | None = None  # It is computed when it is first needed.
        self._wasted_iterations = 0.0  # So many have been lost to the age of the factors.

    def precondition(self, defect: Array, history: SolutionHistory, k: int) -> Array:
        """Solve with the old factors, and make up for what has changed since.

        They are nearly right for a du, so the answer is rescaled to the present a. A Rayleigh quotient then allows
        for the present step length.
        """
        assert self._solve is not None
        system = self.system
        slopes = history.slopes[k]
        defect[system.fixed] = 0
        if history.t[k] == self._factored_time:
            return self._solve(defect)
        if self._factored_diagonal is None:
            self._factored_diagonal = self._diagonal(self._factored_slopes, system.capacity(self._factored_slopes))
        capacity = system.capacity(slopes)
        solution = self._solve(defect.copy())
        solution *= self._factored_diagonal / self._diagonal(slopes, capacity)
        test = slopes[CONDUCTION] * solution
        storage = self._factored_weight * (test @ (system.space.volumes * capacity * solution))
        storage_share = storage / (test @ defect or np.inf)
        solution /= 1 + (history.weights[k, 0] / self._factored_weight - 1) * min(max(storage_share, 0), 1)
        return solution

    def _iterate(self, history: SolutionHistory, k: int, tolerance: float) -> bool:
        with np.errstate(all="ignore"):
            has_converged = self._iterate_accelerated(history, k, tolerance)
            if not has_converged:
                self._solve = None
                self._solver = self.system.matrix.fallback_solver
            elif self._is_outdated(history, k):
                self._factor(history, k)
        return has_converged

    def _iterate_accelerated(self, history: SolutionHistory, k: int, tolerance: float) -> bool:
        """Iterate with Anderson acceleration, and renew the factors once their age costs as much as new ones do."""
        u = history.u[k]
        cost = self._solver.setup_cost
        step_ratio = history.weights[k, 0] / (self._factored_weight or np.inf)
        is_similar_step = REUSE_RATIOS[0] < step_ratio < REUSE_RATIOS[1]
        must_factor = self._solve is None or self._wasted_iterations + 1 >= cost or not is_similar_step
        previous_size = np.inf
        age = 0
        has_converged = False
        next_u = u
        iterates: list[tuple[Array, Array]] = []  # Each comes with the update that led to it.
        for iteration in range(MAX_ITERATIONS + 1):
            apply_update(self._tables, history, k, next_u - u)
            if not (iteration and self.system.has_linear_reactions):
                self.system.evaluate_untabulated(history, k)
            residual(self.stack, history.values, k, history.weights[k], self.workspace, history.residual[k])
            if has_converged:
                return True
            if iteration == FALLBACK_ITERATION and self._solver is not self.system.matrix.fallback_solver:
                self._solver = self.system.matrix.fallback_solver
                must_factor = True
            if must_factor or self._is_outdated(history, k):
                self._factor(history, k)
                age = 0
                iterates = []
            update = self.precondition(-history.residual[k], history, k)
            size, tolerance, is_far, has_converged = _damp_and_test(
                self.stack, self._tables, history, k, update, tolerance, previous_size
            )
            if not np.isfinite(size):
                break
            next_u = u + update
            if is_far or has_converged:
                iterates = []
            else:
                iterates = [*iterates[-ANDERSON_DEPTH:], (next_u, update)]
                next_u = anderson(iterates)
            age += 1
            if iteration > 0 and not has_converged:
                self._wasted_iterations += 1
            must_factor = age > cost / 2 + 2 or (age > 1 and size > STAGNANT_RATE * previous_size)
            previous_size = size
        return False

    def _factor(self, history: SolutionHistory, k: int) -> None:
        self._solve = None  # This frees the old factors first.
        column_scales(self.stack, history, k, self.workspace)
        self._solve = self._solver.at(self.workspace)
        self._factored_slopes = history.slopes[k].copy()
        self._factored_weight = history.weights[k, 0]
        self._factored_time = history.t[k]
        self._factored_diagonal = None
        self._wasted_iterations = 0.0

    def _is_outdated(self, history: SolutionHistory, k: int) -> bool:
        """Return whether a capacity or a contact has changed by more than the present factors can bear."""
        for i in self._volatile_terms:
            new = history.slopes[k, i]
            old = self._factored_slopes[i]
            if np.any((new < REUSE_RATIOS[0] * old) | (new > REUSE_RATIOS[1] * old)):
                return True
        return False

    def _diagonal(self, slopes: Array, capacity: Array) -> Array:
        """Return the diagonal of the Newton matrix over that of the stiffness matrix, at the factors' step length."""
        return self.system.conductivity(slopes) + self._factored_weight * capacity * self.system.space.cell_scale


@compiled
def _damp_and_test(
    stack: StackedOperators,
    tables: StackedTables,
    history: SolutionHistory,
    k: int,
    update: Array,
    tolerance: float,
    previous_size: float,
) -> tuple[float, float, bool, bool]:
    """Damp an update in place where it would overshoot, and test for convergence.

    Return its size, the tolerance, whether the solution is still far, and whether this update reaches it.
    """
    u = history.u[k]
    values = history.values[k]
    slopes = history.slopes[k]
    low, high = _extremes(u)
    least, most = _extremes(update)
    size = max(-least, most)
    if not np.isfinite(size):
        return np.inf, tolerance, True, False
    has_latent_heat = False
    # Where a or the capacity is far above its mean, a small error in u is a large one in the flux or in the heat.
    for i in range(len(values)):
        if tables.is_nonlinear[i]:
            least, most = _extremes(values[i])
            has_latent_heat |= stack.stored[i]
            largest = 0.0
            for node in range(len(u)):
                largest = max(largest, abs(update[node] * slopes[i, node]))
            size = max(size, largest * 0.5 * (high - low) / (most - least) if most > least else 0.0)
    tolerance = tolerance if tolerance else RELATIVE_TOLERANCE * size
    rate = size / previous_size
    is_far = size > LINEAR_RANGE * (high - low)
    if is_far or has_latent_heat:
        is_far |= _damp(stack, tables, history, k, update, tolerance, is_far)
    remaining = size * rate / (1 - rate) if 0 < rate <= FAST_RATE and not is_far else size
    return size, tolerance, is_far, remaining <= tolerance + ROUNDING * max(-low, high)


@compiled
def _damp(
    stack: StackedOperators,
    tables: StackedTables,
    history: SolutionHistory,
    k: int,
    update: Array,
    tolerance: float,
    is_far: bool,
) -> bool:
    """At each node, take the shortest of the update made in u, and the same made in E(u) or, from afar, in A(u).

    Where a or the capacity rises steeply, as into a peak of latent heat, the update in u overshoots; where it
    falls, the other does. Return whether any node was damped strongly.
    """
    u = history.u[k]
    values = history.values[k]
    slopes = history.slopes[k]
    is_strongly_damped = False
    for node in range(len(u)):
        undamped = update[node]
        damping = 1.0
        for i in range(len(values)):
            if tables.is_nonlinear[i] and (is_far or stack.stored[i]) and stack.shares[i, node] > 0:
                pieces = tables.pieces[tables.starts[i] : tables.starts[i + 1]]
                ratio = (invert(pieces, values[i, node] + slopes[i, node] * undamped)[0] - u[node]) / undamped
                damping = min(ratio, damping) if ratio > 0 else damping
        update[node] = damping * undamped
        is_strongly_damped |= damping < STRONG_DAMPING and abs(undamped) > tolerance
    return is_strongly_damped


@compiled
def _extremes(x: Array) -> tuple[float, float]:
    """Return the least and the greatest value. Both are infinite if any value is not finite."""
    low = high = x[0]
    is_finite = True
    for value in x:
        low = min(low, value)
        high = max(high, value)
        is_finite &= abs(value) < np.inf
    return (low, high) if is_finite else (-np.inf, np.inf)
