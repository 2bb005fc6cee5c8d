"""One implicit step: Newton's method with an old factorisation, kept for as long as it pays."""

import numpy as np

from ..arrays import Array, Function, anderson
from .equation import Equation
from .multigrid import SingularMatrix
from .primitive import Primitive

MAX_ITERATIONS = 40
MEMORY = 4  # of Anderson's acceleration


class Newton:
    """Solves  M (alpha E(u) + sum of beta E(earlier u)) + K A(u) = load(t, u)."""

    def __init__(self, equation: Equation, conduction: Primitive) -> None:
        self.equation, self.conduction, self.storage = equation, conduction, equation.storage()
        diagonal = equation.space.mass.diagonal()
        self._volumes = diagonal * (equation.space.mass.data.sum() / diagonal.sum())
        self._solve: Function | None = None
        self._alpha, self._diagonal, self._waste = 0.0, np.zeros(0), 0.0

    def cover(self, u: Array) -> bool:
        low, high = u.min(), u.max()
        return self.conduction.cover(low, high) | self.storage.cover(low, high)

    def factor(self, t: float, u: Array, alpha: float, a: Array, c: Array, exact: bool = False) -> Function:
        self._solve = None  # frees the old factors first
        self._solve = self.equation.matrix.factor(self.equation.scales(t, u, a, alpha * c), exact)
        self._alpha, self._waste = alpha, 0.0
        self._diagonal = a + alpha * c * self.equation.space.cell_scale
        return self._solve

    def precondition(self, residual: Array, a: Array, c: Array) -> Array:
        """Solve with the old factors, and make up for what has changed since.

        They are nearly right for a du, so the answer is rescaled to the present a. A Rayleigh quotient then allows
        for the present step length.
        """
        assert self._solve is not None
        free, solution = self.equation.matrix.free, np.zeros(len(residual))
        solution[free] = self._solve(residual[free])
        if self.equation.matrix.cost:
            solution *= self._diagonal / (a + self._alpha * c * self.equation.space.cell_scale)
            test, ratio = a * solution, self._step_alpha / self._alpha
            share = self._alpha * (test @ (self._volumes * c * solution)) / (test @ residual or np.inf)
            solution /= 1 + (ratio - 1) * min(max(share, 0), 1)
        return solution

    def step(self, u: Array, t: float, alpha: float, past: list[tuple[float, Array]], tolerance: float) -> Array | None:
        """The solution from the guess u, or None. `tolerance` bounds its error; 0 means 1e-6 of the first change."""
        self._t, self._step_alpha, self._load = t, alpha, self.equation.load(t)
        self.cover(u)
        for _ in range(20):
            self._history = sum(beta * self.storage(earlier)[0] for beta, earlier in past)
            try:
                with np.errstate(all="ignore"):
                    solution = self._iterate(u, t, alpha, tolerance)
            except SingularMatrix:
                solution = None
            if solution is None:
                self._solve = None
            if solution is None or not self.cover(solution):
                return solution
            u = solution
        return None

    def residual(self, u: Array) -> tuple[Array, Array, Array, Array]:
        """The residual of the latest step's equation at u, with A(u), a(u) and the capacity."""
        space, (w, a), (stored, c) = self.equation.space, self.conduction(u), self.storage(u)
        inflow = self._load + self.equation.reaction(self._t, u)
        return space.mass @ (self._step_alpha * stored + self._history) + space.stiffness @ w - inflow, w, a, c

    def _iterate(self, u: Array, t: float, alpha: float, tolerance: float) -> Array | None:
        cost = self.equation.matrix.cost
        renew = self._solve is None or self._waste >= cost or not 0.2 < alpha / self._alpha < 3
        previous, age = np.inf, 0
        tried: list[tuple[Array, Array]] = []
        for iteration in range(MAX_ITERATIONS):
            residual, w, a, c = self.residual(u)
            if renew:
                self.factor(t, u, alpha, a, c)
                age, tried = 0, []
            change = -self.precondition(residual, a, c)
            # Where a is far above its mean, a small error in u is a large one in the flux.
            spread = u.max() - u.min()
            size = np.abs(change * np.maximum(a * (0.5 * spread / (w.max() - w.min() or np.inf)), 1)).max()
            if not np.isfinite(size):
                return None
            tolerance = tolerance or 1e-6 * size
            rate = size / previous
            remaining = size if iteration == 0 or rate > 0.5 else size * rate / (1 - rate)
            if remaining <= tolerance + 1e-13 * np.abs(u).max():
                return u + change
            if size > 0.02 * spread:
                # Where a rises steeply the step in u overshoots, and where it falls the step in A(u) does.
                far = np.flatnonzero(np.abs(change) > 0.002 * spread if cost else change)
                in_w = self.conduction.inverse(w[far] + a[far] * change[far]) - u[far]
                change[far] *= np.where(in_w * change[far] > 0, np.minimum(in_w / change[far], 1), 1)
                u, tried = u + change, []
            else:
                tried = [*tried[-MEMORY:], (u + change, change)]
                u = anderson(tried)
            age += 1
            self._waste += iteration > 0
            renew = cost == 0 or age > cost / 2 + 2 or (age > 1 and rate > 0.9)
            previous = size
        return None
