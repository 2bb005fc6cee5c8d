"""One implicit step: Newton's method with an old factorisation, kept for as long as it pays."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Array, Function, anderson
from .multigrid import SingularMatrix
from .system import Level, System

MAX_ITERATIONS = 40  # a front gains about a node in each; if it needs more, a shorter step is cheaper
MEMORY = 4  # of Anderson's acceleration
WIDENINGS = 20  # of the tables within one step, beyond which u is blowing up
STEP_RATIOS = (0.2, 3.0)  # of the step of a factorisation to the present one, within which it is still of use
STAGNANT = 0.9  # a rate of convergence at which old factors are given up
ROUNDING = 1e-13  # of the size of u
UNGUIDED = 1e-6  # of the first change: the tolerance where the range of u is not known yet
STRAIGHT = 0.02  # of the range of u: over a shorter change, a smooth A(u) is as good as straight
CUT_SHORT = 0.5  # a change that a table cuts to this share has met a bend, which the earlier iterates know nothing of


class Newton:
    """Makes the residual of a system vanish. `scale` is the range that u is expected to take, or 0."""

    def __init__(self, system: System, scale: float) -> None:
        self.system, self.scale = system, scale
        self._solve: Function | None = None
        self._alpha = self._waste = 0.0
        self._diagonal = np.zeros(0)

    def factor(self, level: Level, alpha: float, exact: bool = False) -> Function:
        """`alpha` is the weight of the newest level in the time derivative."""
        self._solve = None  # frees the old factors first
        self._solve = self.system.matrix.factor(self.system.scales(level, alpha), exact)
        self._alpha, self._waste, self._factored = alpha, 0.0, level
        if self.system.matrix.cost:
            self._diagonal = self._diagonal_at(level)
        return self._solve

    def refresh(self, level: Level, alpha: float) -> None:
        if self._is_outdated(level):
            self.factor(level, alpha)

    def _is_outdated(self, level: Level) -> bool:
        """Whether a capacity or a contact has changed, since the factors were made, by more than they can bear."""
        for term, now, then in zip(self.system.terms, level.terms, self._factored.terms, strict=True):
            if term.is_fickle:
                new, old = np.asarray(now.slope), np.asarray(then.slope)
                if np.any((new < STEP_RATIOS[0] * old) | (new > STEP_RATIOS[1] * old)):
                    return True
        return False

    def precondition(self, residual: Array, level: Level, alpha: float) -> Array:
        """Solve with the old factors, and make up for what has changed since.

        They are nearly right for a du, so the answer is rescaled to the present a. A Rayleigh quotient then allows
        for the present step length.
        """
        assert self._solve is not None
        free, solution = self.system.matrix.free, np.zeros(len(residual))
        solution[free] = self._solve(residual[free])
        if self.system.matrix.cost:
            solution *= self._diagonal / self._diagonal_at(level)
            test = level.conduction[1] * solution
            stored = self.system.space.volumes * self.system.capacity(level) * solution
            share = self._alpha * (test @ stored) / (test @ residual or np.inf)
            solution /= 1 + (alpha / self._alpha - 1) * min(max(share, 0), 1)
        return solution

    def solve(
        self, u: Array, t: float, past: Sequence[Level], weights: Sequence[float], tolerance: float
    ) -> Level | None:
        """The next level from the guess u, with an error below `tolerance`; or None."""
        self.system.cover(u, self.scale)
        for _ in range(WIDENINGS):
            try:
                with np.errstate(all="ignore"):
                    level = self._iterate(u, t, past, weights, tolerance)
            except SingularMatrix:
                level = None
            if level is None:
                self._solve = None
            if level is None or not self.system.cover(level.u, self.scale):
                return level
            u = level.u
        return None

    def shortened(self, level: Level, change: Array, which: Sequence[int]) -> Array:
        """At each node, the shortest of a change made in u, and the same change made in A(u) or in E(u).

        Where a or the capacity rises steeply, as into a peak of latent heat, the change in u overshoots; where it
        falls, the other does. `which` are the numbers of the terms to go by.
        """
        share = np.ones(len(change))
        for i in which:
            (value, slope), term = level.terms[i], self.system.integrals[i]
            ratio = (term.table.inverse(value + slope * change) - level.u) / change
            share = np.where((ratio > 0) & (term.share > 0), np.minimum(ratio, share), share)
        return share

    def _diagonal_at(self, level: Level) -> Array:
        system = self.system
        return system.conductivity(level) + self._alpha * system.capacity(level) * system.space.cell_scale

    def _iterate(
        self, u: Array, t: float, past: Sequence[Level], weights: Sequence[float], tolerance: float
    ) -> Level | None:
        system, alpha, cost = self.system, weights[0], self.system.matrix.cost
        evaluate = system.at(t)
        curved = [i for i, term in system.integrals.items() if not term.table.is_constant]
        latent = [i for i in curved if system.terms[i].stored]
        renew = self._solve is None or self._waste >= cost or not STEP_RATIOS[0] < alpha / self._alpha < STEP_RATIOS[1]
        previous, age = np.inf, 0
        tried: list[tuple[Array, Array]] = []
        for iteration in range(MAX_ITERATIONS):
            level = evaluate(u)
            if renew or self._is_outdated(level):
                self.factor(level, alpha)
                age, tried = 0, []
            change = -self.precondition(system.residual([level, *past], weights), level, alpha)
            spread = u.max() - u.min()
            size = _size(level, change, spread, curved)
            if not np.isfinite(size):
                return None
            tolerance = tolerance or UNGUIDED * size
            rate, far = size / previous, size > STRAIGHT * spread
            if latent or (far and curved):
                share = self.shortened(level, change, curved if far else latent)
                far |= bool(np.any((share < CUT_SHORT) & (np.abs(change) > tolerance)))
                change *= share
            remaining = size if iteration == 0 or rate > 0.5 or far else size * rate / (1 - rate)
            if remaining <= tolerance + ROUNDING * np.abs(u).max():
                return evaluate(u + change)
            if far or not cost:
                u, tried = u + change, []
            else:
                tried = [*tried[-MEMORY:], (u + change, change)]
                u = anderson(tried)
            age += 1
            self._waste += iteration > 0
            renew = (far and not cost) or age > cost / 2 + (2 if cost else 1) or (age > 1 and rate > STAGNANT)
            previous = size
        return None


def _size(level: Level, change: Array, spread: float, curved: Sequence[int]) -> float:
    """Where a or the capacity is far above its mean, a small error in u is a large one in the flux or in the heat."""
    size = np.abs(change).max()
    for i in curved:
        value, slope = level.terms[i]
        size = max(size, np.abs(change * slope).max() * 0.5 * spread / (value.max() - value.min() or np.inf))
    return float(size)
