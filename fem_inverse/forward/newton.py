"""One implicit step, by Newton's method: with fresh factors in 1-d, and elsewhere with old ones while they pay."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from ..arrays import Array, Function, anderson
from ..compiled import compiled
from . import lu
from .antiderivative import inverse
from .history import SolutionHistory
from .stack import StackedOperators, Tables, column_scales, move, residual
from .system import System
from .terms import CONDUCTION

MAX_ITERATIONS = 40  # a front gains about a node in each; if it needs more, a shorter step is cheaper
MEMORY = 4  # of Anderson's acceleration
WIDENINGS = 20  # of the tables within one step, beyond which u is blowing up
STEP_RATIOS = (0.2, 3.0)  # of the step of a factorisation to the present one, within which it is still of use
PATIENCE = 10  # iterations with a quick solver in one step, after which the run goes on with a sure one
STAGNANT = 0.9  # a rate of convergence at which old factors are given up
ROUNDING = 1e-13  # of the size of u
UNGUIDED = 1e-6  # of the first change: the tolerance where the range of u is not known yet
STRAIGHT = 0.02  # of the range of u: over a shorter change, a smooth A(u) is as good as straight
CUT_SHORT = 0.5  # a change that a table cuts to this share has met a bend, which the earlier iterates know nothing of
FAST = 0.5  # a rate of convergence up to which the changes still to come are summed as a geometric series


class Newton(ABC):
    """Makes the residual of a system vanish in a row of levels. `scale` is the range that u is expected to take."""

    takes_hints = True  # whether a better guess saves more than it costs

    def __init__(self, system: System, scale: float) -> None:
        self.system, self.scale, self.stack = system, scale, system.stack
        system.cover(system.initial.u, scale)
        self._tables, self._zero = system.tables(), np.zeros(system.space.size)
        self.nodal = np.empty((len(system.terms), system.space.size))  # room for a function of each term

    @classmethod
    def of(cls, system: System, scale: float) -> "Newton":
        return (FreshFactors if system.model.domain.dimension == 1 else KeptFactors)(system, scale)

    def evaluate(self, levels: SolutionHistory, k: int) -> None:
        self.system.set_given(levels, k)
        move(self._tables, levels, k, self._zero)

    def solve(self, levels: SolutionHistory, k: int, tolerance: float) -> bool:
        """From the guess in the row, to an error below `tolerance`. It says whether it got there."""
        self._cover(levels.u[k])
        for _ in range(WIDENINGS):
            if not self._iterate(levels, k, tolerance):
                return False
            if not self._cover(levels.u[k]):
                return True
        return False

    def _cover(self, u: Array) -> bool:
        if has_grown := self.system.cover(u, self.scale):
            self._tables = self.system.tables()
        return has_grown

    @abstractmethod
    def _iterate(self, levels: SolutionHistory, k: int, tolerance: float) -> bool:
        """It leaves the terms and the residual at the last iterate."""

    @abstractmethod
    def precondition(self, defect: Array, levels: SolutionHistory, k: int) -> Array:
        """About the change of u that makes this change of the residual, which is overwritten."""


class FreshFactors(Newton):
    """Where factors cost no more than a residual. All the iterations of a step run in compiled code.

    That cannot call what the user gave, so a reaction is linearised, and anew for as long as u moves.
    """

    takes_hints = False

    def __init__(self, system: System, scale: float) -> None:
        super().__init__(system, scale)
        self._factors, self._change = lu.Factors.empty(system.matrix.direct.pattern), np.empty(system.space.size)

    def _iterate(self, levels: SolutionHistory, k: int, tolerance: float) -> bool:
        for _ in range(MAX_ITERATIONS):
            self.system.set_given(levels, k)
            count, tolerance = _converge(
                self.stack, self._tables, self._factors, levels, k, tolerance, self.nodal, self._change
            )
            if count <= 1 or self.system.is_given_linear:
                return count > 0
        return False

    def precondition(self, defect: Array, levels: SolutionHistory, k: int) -> Array:
        defect[self.system.fixed] = 0
        lu.solve(self._factors, defect)
        return defect


@compiled
def _converge(
    stack: StackedOperators,
    tables: Tables,
    factors: lu.Factors,
    levels: SolutionHistory,
    k: int,
    tolerance: float,
    nodal: Array,
    change: Array,
) -> tuple[int, float]:
    """The number of iterations, or 0 if they fail; and the tolerance, which they choose if it is 0."""
    left, previous, is_met = levels.residual[k], np.inf, False
    change[:] = 0
    for count in range(MAX_ITERATIONS + 1):
        move(tables, levels, k, change)
        residual(stack, levels.values, k, levels.weights[k], nodal, left)
        if is_met:
            return count, tolerance
        for node in range(len(change)):
            change[node] = 0.0 if stack.is_fixed[node] else -left[node]
        column_scales(stack, levels, k, nodal)
        lu.factor(stack, nodal, factors)
        lu.solve(factors, change)
        previous, tolerance, _, is_met = _judge(stack, tables, levels, k, change, tolerance, previous)
        if not np.isfinite(previous):
            break
    return 0, tolerance


class KeptFactors(Newton):
    """Where factors cost many residuals. Anderson's acceleration makes up for their age."""

    def __init__(self, system: System, scale: float) -> None:
        super().__init__(system, scale)
        self._solve: Function | None = None
        self._alpha = self._waste = 0.0  # the weight of the newest level in the factors; and the iterations lost to age
        self._fickle = [i for i, term in enumerate(system.terms) if term.needs_refactorisation]
        self._solver, self._time = system.matrix.quick, np.nan  # and that of the step in which it was last set up

    def precondition(self, defect: Array, levels: SolutionHistory, k: int) -> Array:
        """Solve with the old factors, and make up for what has changed since.

        They are nearly right for a du, so the answer is rescaled to the present a. A Rayleigh quotient then allows
        for the present step length.
        """
        assert self._solve is not None
        system, slopes = self.system, levels.slopes[k]
        defect[system.fixed] = 0
        if levels.t[k] == self._time:
            return self._solve(defect)
        capacity = system.capacity(slopes)
        solution = self._solve(defect.copy())
        solution *= self._diagonal / self._diagonal_of(slopes, capacity)
        test = slopes[CONDUCTION] * solution
        share = self._alpha * (test @ (system.space.volumes * capacity * solution)) / (test @ defect or np.inf)
        solution /= 1 + (levels.weights[k, 0] / self._alpha - 1) * min(max(share, 0), 1)
        return solution

    def _iterate(self, levels: SolutionHistory, k: int, tolerance: float) -> bool:
        with np.errstate(all="ignore"):
            is_met = self._accelerated(levels, k, tolerance)
            if not is_met:
                self._solve, self._solver = None, self.system.matrix.sure
            elif self._is_outdated(levels, k):
                self._factor(levels, k)
        return is_met

    def _accelerated(self, levels: SolutionHistory, k: int, tolerance: float) -> bool:
        u, cost, ratio = levels.u[k], self._solver.cost, levels.weights[k, 0] / (self._alpha or np.inf)
        renew = self._solve is None or self._waste + 1 >= cost or not STEP_RATIOS[0] < ratio < STEP_RATIOS[1]
        previous, age, is_met, following = np.inf, 0, False, u
        tried: list[tuple[Array, Array]] = []
        for iteration in range(MAX_ITERATIONS + 1):
            move(self._tables, levels, k, following - u)
            if not (iteration and self.system.is_given_linear):
                self.system.set_given(levels, k)
            residual(self.stack, levels.values, k, levels.weights[k], self.nodal, levels.residual[k])
            if is_met:
                return True
            if iteration == PATIENCE and self._solver is not self.system.matrix.sure:
                self._solver, renew = self.system.matrix.sure, True
            if renew or self._is_outdated(levels, k):
                self._factor(levels, k)
                age, tried = 0, []
            change = self.precondition(-levels.residual[k], levels, k)
            size, tolerance, is_far, is_met = _judge(self.stack, self._tables, levels, k, change, tolerance, previous)
            if not np.isfinite(size):
                break
            following = u + change
            tried = [] if is_far or is_met else [*tried[-MEMORY:], (following, change)]
            following = anderson(tried) if tried else following
            age += 1
            self._waste += iteration > 0 and not is_met
            renew, previous = age > cost / 2 + 2 or (age > 1 and size > STAGNANT * previous), size
        return False

    def _factor(self, levels: SolutionHistory, k: int) -> None:
        self._solve = None  # frees the old factors first
        column_scales(self.stack, levels, k, self.nodal)
        self._solve, self._slopes = self._solver.at(self.nodal), levels.slopes[k].copy()
        self._alpha, self._waste, self._time = levels.weights[k, 0], 0.0, levels.t[k]
        vars(self).pop("_diagonal", None)

    def _is_outdated(self, levels: SolutionHistory, k: int) -> bool:
        """Whether a capacity or a contact has changed, since the factors were made, by more than they can bear."""
        pairs = ((levels.slopes[k, i], self._slopes[i]) for i in self._fickle)
        return any(np.any((new < STEP_RATIOS[0] * old) | (new > STEP_RATIOS[1] * old)) for new, old in pairs)

    @cached_property
    def _diagonal(self) -> Array:
        return self._diagonal_of(self._slopes, self.system.capacity(self._slopes))

    def _diagonal_of(self, slopes: Array, capacity: Array) -> Array:
        return self.system.conductivity(slopes) + self._alpha * capacity * self.system.space.cell_scale


@compiled
def _judge(
    stack: StackedOperators,
    tables: Tables,
    levels: SolutionHistory,
    k: int,
    change: Array,
    tolerance: float,
    previous: float,
) -> tuple[float, float, bool, bool]:
    """Shorten a change where it would overshoot, after one of the `previous` size.

    It returns its size, the tolerance, whether the solution is still far, and whether this change meets it.
    """
    u, values, slopes = levels.u[k], levels.values[k], levels.slopes[k]
    (low, high), (least, most), has_latent_heat = _ends(u), _ends(change), False
    size = max(-least, most)
    if not np.isfinite(size):
        return np.inf, tolerance, True, False
    # Where a or the capacity is far above its mean, a small error in u is a large one in the flux or in the heat.
    for i in range(len(values)):
        if tables.is_curved[i]:
            (least, most), largest = _ends(values[i]), 0.0
            has_latent_heat |= stack.stored[i]
            for node in range(len(u)):
                largest = max(largest, abs(change[node] * slopes[i, node]))
            size = max(size, largest * 0.5 * (high - low) / (most - least) if most > least else 0.0)
    tolerance = tolerance if tolerance else UNGUIDED * size
    rate, is_far = size / previous, size > STRAIGHT * (high - low)
    if is_far or has_latent_heat:
        is_far |= _shorten(stack, tables, levels, k, change, tolerance, is_far)
    remaining = size * rate / (1 - rate) if 0 < rate <= FAST and not is_far else size
    return size, tolerance, is_far, remaining <= tolerance + ROUNDING * max(-low, high)


@compiled
def _shorten(
    stack: StackedOperators,
    tables: Tables,
    levels: SolutionHistory,
    k: int,
    change: Array,
    tolerance: float,
    is_far: bool,
) -> bool:
    """At each node, take the shortest of a change made in u, and the same made in E(u) or, from afar, in A(u).

    Where a or the capacity rises steeply, as into a peak of latent heat, the change in u overshoots; where it
    falls, the other does. It says whether it has met a bend.
    """
    u, values, slopes, is_bent = levels.u[k], levels.values[k], levels.slopes[k], False
    for node in range(len(u)):
        whole, share = change[node], 1.0
        for i in range(len(values)):
            if tables.is_curved[i] and (is_far or stack.stored[i]) and stack.shares[i, node] > 0:
                pieces = tables.pieces[tables.starts[i] : tables.starts[i + 1]]
                ratio = (inverse(pieces, values[i, node] + slopes[i, node] * whole)[0] - u[node]) / whole
                share = min(ratio, share) if ratio > 0 else share
        change[node] = share * whole
        is_bent |= share < CUT_SHORT and abs(whole) > tolerance
    return is_bent


@compiled
def _ends(x: Array) -> tuple[float, float]:
    """The least and the greatest value; not finite if any value is not."""
    low, high, is_finite = x[0], x[0], True
    for value in x:
        low, high, is_finite = min(low, value), max(high, value), is_finite & (abs(value) < np.inf)
    return (low, high) if is_finite else (-np.inf, np.inf)
