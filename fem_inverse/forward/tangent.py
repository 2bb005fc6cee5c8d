"""Exact derivatives of the discrete solution by its parameters, marched beside it.

A step solves F(u, p) = 0, so the derivatives solve (dF/du) du = -dF/dp: one factorisation for all the parameters,
and no storage of earlier steps.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from .bdf import derivative_weights
from .control import warp
from .initial import field_nodes, initial_variables
from .parameters import SHIFT, Column, Columns, Directions
from .stepping import Step
from .system import Level, System
from .terms import CONDUCTION


class Variation(NamedTuple):
    """The change of u and of A(u) at the nodes of one level, with a column for each direction."""

    u: Array
    w: Array


class Shifted:
    """The system with a number or a whole curve of t shifted: one side of a central difference.

    It holds only the conditions and the terms that this changes, whose `numbers` are those in the whole system.
    Where the unknown moves a
    jump in time, the steps stretch with it, so the difference is the true derivative; that changes all the terms.
    """

    def __init__(self, whole: System, name: str, change: Column | Columns, sign: int) -> None:
        system = whole.bound(whole.parameters.shifted(name, sign * SHIFT * change.unit))
        self._whole, self._change, self._factor = whole, change, sign / (2 * SHIFT)
        self._jumps = system.jumps if len(system.jumps) == len(whole.jumps) else whole.jumps
        self.stretches = not np.array_equal(self._jumps, whole.jumps)
        self.numbers = [i for i, term in enumerate(system.terms) if self.stretches or term.depends_on(name)]
        held = [condition for condition in system.dirichlet if self.stretches or name in condition.quantity.names]
        self.system = replace(system, terms=[system.terms[i] for i in self.numbers], dirichlet=held)
        self._moves_start = name in initial_variables(system.model)
        self.levels: list[Level] = []  # with the same u as in the unshifted step

    def follow(self, step: Step, du: Array) -> None:
        """Go on to this step, and add to du where u is given."""
        t = (
            float(warp([step.t], self._whole.jumps, self._jumps, self.system.model.period)[0])
            if self.stretches
            else step.t
        )
        self.system.cover(step.u, step.newton.scale)
        self.levels = [self.system.at(t)(step.u), *self.levels][: len(step.levels)]
        if not step.index and self._moves_start:
            self.add(self.system.initial.u, du)
        for condition in self.system.dirichlet if step.index else ():
            self.add(condition.at(self.system.just_before(t)), du, condition.dofs)

    def residual(self, only: Iterable[int]) -> Array | None:
        own = [self.numbers.index(i) for i in only if i in self.numbers]
        return self.system.residual(self.levels, derivative_weights(self.times), own) if own else None

    def add(self, values: Array, columns: Array, rows: Array | slice = slice(None)) -> None:
        """Add this side's part of the difference to its columns. A curve of t acts through its present value alone."""
        if isinstance(change := self._change, Column):
            columns[rows, change.number] += self._factor * values
        else:
            shares = change.at(np.array([self.times[0]])) / change.unit
            columns[rows, change.numbers] += self._factor * values[:, None] * shares

    @property
    def times(self) -> list[float]:
        return [level.t for level in self.levels]


class Tangent:
    """A watcher of the steps. `levels` holds the variation at each level of the latest one."""

    def __init__(self, system: System, directions: Directions) -> None:
        self.count, self._system, self._functions = directions.count, system, directions.functions
        self._variations = {i: found for i, term in enumerate(system.terms) if (found := term.variation(directions))}
        used = {name for quantity in system.model.quantities for name in quantity.names}
        changes: dict[str, Column | Columns] = {k: own for k, own in directions.functions.items() if own.of == "t"}
        changes |= directions.unknowns
        self.shifted = [Shifted(system, k, own, sign) for k, own in changes.items() if k in used for sign in (1, -1)]
        self.levels: list[Variation] = []
        self._by_curves: list[dict[int, Array]] = []  # the terms' own variations, at each level

    def __call__(self, step: Step) -> None:
        self._step, system, t = step, self._system, self._system.just_before(step.t)
        by_curves = {i: variation(t, step.u) for i, variation in self._variations.items()}
        self._by_curves = [by_curves, *self._by_curves][: len(step.levels)]
        du = np.zeros((len(step.u), self.count))
        for side in self.shifted:
            side.follow(step, du)
        if step.index:
            changes = [du if self.shifted else None, *(level.u for level in self.levels)]
            change, free = self._change(changes, range(len(system.terms))), system.matrix.free
            du[free] = -step.newton.factor(step.levels[0], step.weights[0], exact=True)(change[free])
        elif self._functions:
            for key, nodes in field_nodes(system.model, system.space).items():
                if own := self._functions.get(key):
                    du[nodes, own.numbers] = -own.at(system.space.points[nodes])
        dw = step.levels[0].conduction[1][:, None] * du + by_curves[CONDUCTION]
        self.levels = [Variation(du, dw), *self.levels][: len(step.levels)]

    def conduction(self, u: Array) -> Array:
        """The change of A at given u."""
        return self._variations[CONDUCTION](0.0, u)

    def of_terms(self, numbers: Sequence[int]) -> Array:
        """The change of the sum of some terms, in the latest step."""
        return self._change([level.u for level in self.levels], numbers)

    def _change(self, changes: Sequence[Array | None], numbers: Sequence[int]) -> Array:
        step, terms = self._step, self._system.terms
        total = self._system.linearised(step.levels, step.weights, changes, numbers)
        for i in (i for i in numbers if i in self._variations):
            if terms[i].stored:
                total += terms[i].times(np.tensordot(step.weights, [own[i] for own in self._by_curves], axes=1))
            else:
                total += terms[i].times(self._by_curves[0][i])
        for side in self.shifted:
            if (residual := side.residual(numbers)) is not None:
                side.add(residual, total)
        return total


class TimeError:
    """The error of the time steps, as a variation with one column. Observations read it as they read a tangent."""

    def __init__(self, step: Step) -> None:
        self._step, errors = step, zip(step.errors, step.levels, strict=True)
        self.levels = [Variation(error[:, None], (level.conduction[1] * error)[:, None]) for error, level in errors]

    def conduction(self, u: Array) -> Array:
        return np.zeros((len(u), 1))

    def of_terms(self, numbers: Sequence[int]) -> Array:
        step = self._step
        return step.newton.system.linearised(step.levels, step.weights, [level.u for level in self.levels], numbers)
