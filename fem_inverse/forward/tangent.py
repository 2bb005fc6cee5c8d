"""Exact derivatives of the discrete solution by its parameters, marched beside it.

A step solves F(u, parameters) = 0, so the derivatives solve (dF/du) du = -dF/d(parameters):
one factorisation for all the parameters, and no storage of earlier steps.
"""

from collections.abc import Mapping

import numpy as np

from ..arrays import Array
from .equation import Equation
from .primitive import Primitive
from .probes import Readings
from .stepping import Step


class Tangent:
    """A watcher for `Solver.run`. Each column of `changes` says how one parameter changes the table of a.

    `scalars` gives the column and the unit of each unknown of the equation. Their effect on the user's
    expressions is a central difference, good to about 1e-10.
    """

    def __init__(self, conduction: Primitive, changes: Array, scalars: Mapping[str, tuple[int, float]]) -> None:
        self._conduction, self._variation = conduction, conduction.variation(changes)
        self._scalars, self._count = scalars, changes.shape[1]

    def __call__(self, step: Step, readings: Readings) -> None:
        a, c = self._conduction(step.u)[1], step.newton.storage(step.u)[1]
        d_table = self._variation(step.u)
        if step.index == 0:
            self.jacobian = np.zeros((len(readings.u), self._count))
            self._levels: list[tuple[Array, Array, Array, Array]] = []
            du = self._start(step.newton.equation)
        else:
            du = self._advance(step, a, c, d_table)
        self._levels = [(du, d_table, a, c), *self._levels[:2]]
        for rows, dofs, shares in readings.probes.windows(step):
            through_w, change = readings.through_w[rows], 0
            for i, weights in shares:
                du, d_table, a, _ = self._levels[i]
                change += np.where(through_w[:, None], weights * a[dofs], weights)[:, None] @ du[dofs]
                change += (weights * through_w[:, None])[:, None] @ d_table[dofs]
            self.jacobian[rows] = np.squeeze(change, axis=1)
        if step.t == step.newton.equation.model.final_time:
            self._invert(readings)

    def _invert(self, readings: Readings) -> None:
        """From A(u) = w:  du = (dw - dA) / a."""
        for rows in np.array_split(np.flatnonzero(readings.through_w), len(readings.u) // 20_000 + 1):
            u = readings.u[rows]
            self.jacobian[rows] = (self.jacobian[rows] - self._variation(u)) / self._conduction(u)[1][:, None]

    def _start(self, equation: Equation) -> Array:
        self._shifted = []
        du = np.zeros((equation.space.size, self._count))
        for name, (column, unit) in self._scalars.items():
            for sign in (1, -1):
                other = equation.with_unknowns(equation.unknowns | {name: equation.unknowns[name] + sign * 1e-5 * unit})
                self._shifted.append((column, sign / 2e-5, other, other.storage()))
                du[:, column] += sign / 2e-5 * other.initial
        return du

    def _advance(self, step: Step, a: Array, c: Array, d_table: Array) -> Array:
        equation, alpha = step.newton.equation, step.weights[0]
        space, free = equation.space, equation.matrix.free
        past = zip(step.weights[1:], self._levels, strict=False)
        rhs = space.stiffness @ d_table
        rhs += space.mass @ sum((weight * old_c)[:, None] * old_du for weight, (old_du, _, _, old_c) in past)
        du = np.zeros(rhs.shape)
        for column, factor, other, storage in self._shifted:
            storage.cover(min(level.u.min() for level in step.levels), max(level.u.max() for level in step.levels))
            rate = sum(weight * storage(level.u)[0] for weight, level in zip(step.weights, step.levels, strict=True))
            rhs[:, column] += factor * (space.mass @ rate - other.load(step.t) - other.reaction(step.t, step.u))
            du[:, column] += factor * other.impose(np.zeros(space.size), step.t)
        if self._shifted:
            rhs += equation.apply(equation.scales(step.t, step.u, a, alpha * c), du)
        du[free] = -step.newton.factor(step.t, step.u, alpha, a, c, exact=True)(rhs[free])
        return du
