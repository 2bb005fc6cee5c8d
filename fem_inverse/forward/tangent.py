"""Exact derivatives of the discrete solution by its parameters, marched beside it.

A step solves F(u, p) = 0, so the derivatives solve (dF/du) du = -dF/dp: one factorisation for all the parameters,
and no storage of earlier stretches.
"""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from typing import Protocol

import numpy as np

from ..arrays import Array
from .bdf import SLOPE, VALUE, parabola, parabolas
from .control import warp
from .history import PAST
from .initial import field_nodes, initial_variables
from .parameters import SHIFT, Column, Columns, Directions
from .products import CsrMatrix
from .stack import column_scales
from .stepping import StepChunk
from .system import System
from .terms import CONDUCTION


class Variation(Protocol):
    """The change of a stretch: `u` has a row for each level and node, and a column for each direction."""

    u: Array

    def add_conduction(self, total: Array, weights: CsrMatrix, u: Array, factors: Array) -> None:
        """Add what the change of a itself does to  weights @ A(the nodal values) - factors * A(u)."""

    def of_terms(self, numbers: Sequence[int], weights: Array) -> Array:
        """The change of a weighted sum over the nodes of some terms, with a row for each step."""


class Shifted:
    """The system with a number or a whole curve of t shifted: one side of a central difference.

    Where the unknown moves a jump in time, the steps stretch with it, so the difference is the true derivative; that
    changes all the terms. In the latest stretch, the levels have the times `t` and the same u as the unshifted ones.
    """

    def __init__(self, whole: System, name: str, change: Column | Columns, sign: int) -> None:
        self.system = system = whole.bound(whole.parameters.shifted(name, sign * SHIFT * change.unit))
        self._whole, self._change, self._factor = whole, change, sign / (2 * SHIFT)
        may_move = len(whole.jumps) and any(name in quantity.variables for quantity in whole.model.quantities)
        self._jumps = system.jumps if may_move and len(system.jumps) == len(whole.jumps) else whole.jumps
        self.stretches = not np.array_equal(self._jumps, whole.jumps)
        self._numbers = [i for i, term in enumerate(system.terms) if self.stretches or term.depends_on(name)]
        self._held = [condition for condition in system.dirichlet if self.stretches or name in condition.quantity.names]
        self._moves_start = name in initial_variables(system.model)

    def follow(self, stretch: StepChunk) -> None:
        system, levels = self.system, stretch.levels
        self.t, self._weights = warp(levels.t, self._whole.jumps, self._jumps, system.model.period), levels.weights
        if self.stretches:
            self._weights = parabolas(self.t, levels.depth, np.arange(len(self.t)), self.t)[SLOPE]
        if self._numbers:
            system.cover(levels.u, stretch.scale)
        self._values = {i: system.terms[i].over(system.just_before(self.t), levels.u) for i in self._numbers}

    def give(self, stretch: StepChunk, du: Array) -> None:
        """Add to the change of u in the steps of the stretch, where u is given."""
        first = int(not stretch.index)
        if first and self._moves_start:
            self.add(self.system.initial.u[None], self.t[:1], du[:1])
        t = self.t[PAST + first :]
        for condition in self._held:
            self.add(condition.over(self.system.just_before(t)), t, du[first:], condition.dofs)

    def residuals(self, only: Iterable[int]) -> Array | None:
        if not (own := [i for i in only if i in self._values]):
            return None
        values = np.zeros((len(self.t), len(self.system.terms), self.system.space.size))
        for i in own:
            values[:, i] = self._values[i]
        return self.system.residuals(values, self._weights)

    def add(self, values: Array, t: Array, columns: Array, nodes: Array | slice = slice(None)) -> None:
        """Add this side's part of a difference, by time and node. A curve of t acts through its present value alone."""
        if isinstance(change := self._change, Column):
            columns[:, nodes, change.number] += self._factor * values
        else:
            shares = change.at(t) * (self._factor / change.unit)
            columns[:, nodes, change.numbers] += values[..., None] * shares[:, None]


class Tangent:
    """A watcher of the stretches, and the `Variation` of the latest."""

    def __init__(self, system: System, directions: Directions) -> None:
        self.count, self._system, self._functions = directions.count, system, directions.functions
        self._variations = {i: found for i, term in enumerate(system.terms) if (found := term.variation(directions))}
        used = {name for quantity in system.model.quantities for name in quantity.names}
        changes: dict[str, Column | Columns] = {k: own for k, own in directions.functions.items() if own.of == "t"}
        changes |= directions.unknowns
        self.shifted = [Shifted(system, k, own, sign) for k, own in changes.items() if k in used for sign in (1, -1)]
        self._du = self._room = np.zeros((PAST, system.space.size, self.count))  # by level, node and direction

    def __call__(self, stretch: StepChunk) -> None:
        self._stretch, system, levels = stretch, self._system, stretch.levels
        times = system.just_before(levels.t)
        self._by_curves = {i: variation(times, levels.u) for i, variation in self._variations.items()}
        du = self._begin(len(levels.t))
        for side in self.shifted:
            side.follow(stretch)
        first = PAST + (not stretch.index)
        for side, residuals in self._differences(range(len(system.terms))):
            residuals[:, system.fixed] = residuals[: first - PAST] = 0
            side.add(-residuals, side.t[PAST:], du[PAST:])
        for side in self.shifted:
            side.give(stretch, du[PAST:])
        if not stretch.index and self._functions:
            for key, nodes in field_nodes(system.model, system.space).items():
                if own := self._functions.get(key):
                    du[PAST, nodes, own.numbers] = -own.at(system.space.points[nodes])
        scales = np.empty(levels.slopes.shape[1:])
        for k in range(first, len(du)):
            given = du[k, system.fixed]
            self._add_change(du[k], -1.0, k, range(len(system.terms)), with_newest=False)
            du[k, system.fixed] = given
            column_scales(system.stack, levels, k, scales)
            system.matrix.solve_columns(scales, du[k], partial(self._extrapolated, k))
        self.u = du.reshape(-1, self.count)

    def add_conduction(self, total: Array, weights: CsrMatrix, u: Array, factors: Array) -> None:
        changes, numbers = self._by_curves[CONDUCTION]
        if changes.size:
            weights.add_to(total, changes.reshape(len(self.u), -1), first=numbers.start)
            total[:, numbers] -= factors[:, None] * self._variations[CONDUCTION](u, u).values

    def of_terms(self, numbers: Sequence[int], weights: Array) -> Array:
        summed = np.zeros((len(self._du) - PAST, 1, self.count))
        for k, row in enumerate(summed, PAST):
            self._add_change(total := np.zeros(self._du.shape[1:]), 1.0, k, numbers, with_newest=True)
            row += weights @ total
        for side, residuals in self._differences(numbers):
            side.add(residuals @ weights[:, None], side.t[PAST:], summed)
        return summed[:, 0]

    def _begin(self, rows: int) -> Array:
        """Room for a stretch, after the last rows of the one before."""
        if len(self._room) < rows:
            self._room = np.empty((rows, *self._du.shape[1:]))
        self._room[:PAST] = self._du[-PAST:]
        self._du = self._room[:rows]
        self._du[PAST:] = 0
        return self._du

    def _differences(self, numbers: Sequence[int]) -> Iterator[tuple[Shifted, Array]]:
        return ((side, found) for side in self.shifted if (found := side.residuals(numbers)) is not None)

    def _add_change(self, total: Array, factor: float, k: int, numbers: Sequence[int], with_newest: bool) -> None:
        """Of some terms in step k, through the curves of u and through u at the earlier levels, or at all of them."""
        levels = self._stretch.levels
        for i in numbers:
            term = self._system.terms[i]
            for age, weight in enumerate(levels.weights[k, : levels.depth[k]].tolist() if term.stored else [1.0]):
                if (age or with_newest) and term.varies_with_u:
                    term.rows.add_to(total, self._du[k - age], factor * weight, levels.slopes[k - age, i])
                if i in self._by_curves:
                    changes, own = self._by_curves[i]
                    term.rows.add_to(total, changes[k - age], factor * weight, first=own.start)

    def _extrapolated(self, k: int) -> Array:
        levels = self._stretch.levels
        weights = parabola(levels.t, k - 1, levels.depth[k] - 1, levels.t[k])[VALUE]
        return weights[0] * self._du[k - 1] + weights[1] * self._du[k - 2]


class TimeError:
    """The error of the time steps, as a variation with one column. Observations read it as they read a tangent."""

    def __init__(self, stretch: StepChunk) -> None:
        self._stretch, self.u = stretch, stretch.levels.errors.reshape(-1, 1)

    def add_conduction(self, total: Array, weights: CsrMatrix, u: Array, factors: Array) -> None:
        pass

    def of_terms(self, numbers: Sequence[int], weights: Array) -> Array:
        levels = self._stretch.levels
        changes = levels.slopes * levels.errors[:, None]
        return self._stretch.system.residuals(changes, levels.weights, numbers) @ weights[:, None]
