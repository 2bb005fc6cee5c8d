"""Exact derivatives of the discrete solution by its parameters, marched beside it.

A step solves F(u, p) = 0, so the derivatives solve (dF/du) du = -dF/dp: one factorisation for all the parameters,
and no storage of earlier steps.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..arrays import Array, Function
from .bdf import derivative_weights
from .control import warp
from .parameters import Directions
from .stepping import Step
from .system import Level, System
from .terms import CONDUCTION

SHIFT = 1e-6  # of an unknown's unit, for a central difference: near the cube root of rounding, where its error is least


class Variation(NamedTuple):
    """The change of u and of A(u) at the nodes of one level, with a column for each direction."""

    u: Array
    w: Array


@dataclass(eq=False)
class Shifted:
    """The system with one unknown shifted: one side of a central difference, which adds `factor` of it to `column`.

    Where the unknown moves a jump in time, the steps stretch with it, so the difference is the true derivative.
    """

    system: System
    column: int
    factor: float
    levels: list[Level] = field(default_factory=list)  # the same u as in the unshifted step

    def follow(self, step: Step) -> None:
        t, own, other = step.t, step.newton.system.jumps, self.system.jumps
        if len(own) == len(other):
            t = float(warp([t], own, other, self.system.model.period)[0])
        self.system.cover(step.u, step.newton.scale)
        self.levels = [self.system.at(t)(step.u), *self.levels][: len(step.levels)]

    @property
    def times(self) -> list[float]:
        return [level.t for level in self.levels]


class Tangent:
    """A watcher of the steps. `levels` holds the variation at each level of the latest one."""

    def __init__(self, system: System, directions: Directions) -> None:
        self.count = directions.coefficient.shape[1]
        self._by_table = [term.variation(directions) for term in system.terms]
        self.conduction: Function = self._by_table[CONDUCTION]  # type: ignore[assignment]
        used = {name for quantity in system.model.quantities for name in quantity.variables}
        self.shifted = [
            Shifted(system.bound(system.parameters.shifted(name, sign * SHIFT * unit)), index, sign / (2 * SHIFT))
            for name, (index, unit) in directions.unknowns.items()
            for sign in (1, -1)
            if name in used
        ]
        self.levels: list[Variation] = []

    def __call__(self, step: Step) -> None:
        by_table = [None if variation is None else variation(step.u) for variation in self._by_table]
        du = np.zeros((len(step.u), self.count))
        for side in self.shifted:
            side.follow(step)
            given = side.system.impose(np.zeros(len(du)), side.times[0]) if step.index else side.system.initial.u
            du[:, side.column] += side.factor * given
        if step.index:
            self._advance(step, du, by_table)
        of_conduction = by_table[CONDUCTION]
        assert of_conduction is not None
        dw = step.levels[0].conduction[1][:, None] * du + of_conduction
        self.levels = [Variation(du, dw), *self.levels][: len(step.levels)]

    def _advance(self, step: Step, du: Array, by_table: Sequence[Array | None]) -> None:
        """Fill in du at the free nodes."""
        system = step.newton.system
        changes = [du if self.shifted else None, *(level.u for level in self.levels)]
        change = system.linearised(step.levels, step.weights, changes)
        for term, columns in zip(system.terms, by_table, strict=True):
            if columns is not None:
                change += term.times(columns)
        for side in self.shifted:
            change[:, side.column] += side.factor * side.system.residual(side.levels, derivative_weights(side.times))
        free = system.matrix.free
        du[free] = -step.newton.factor(step.levels[0], step.weights[0], exact=True)(change[free])
