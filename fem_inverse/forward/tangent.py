"""The tangent linear model: exact derivatives of the discrete solution by its parameters, marched beside it.

A step solves F(u, p) = 0, so the derivatives solve (dF/du) du = -dF/dp: one factorisation for all the parameters,
and no storage of earlier chunks. For a curve of u, dF/dp is exact; for other unknowns it is a central difference.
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
    """The change of a chunk of steps: `u` has a row for each level and node, and a column for each direction."""

    u: Array

    def add_conduction(self, total: Array, weights: CsrMatrix, u: Array, factors: Array) -> None:
        """Add what the change of a itself does to  weights @ A(the nodal values) - factors * A(u)."""

    def of_terms(self, numbers: Sequence[int], weights: Array) -> Array:
        """Return the change of a weighted sum over the nodes of some terms, with a row for each step."""


class ShiftedSystem:
    """The system with a number or a whole curve of t shifted: one side of a central difference.

    Where the unknown moves a jump in time, the steps stretch with it, so the difference is the true derivative; that
    changes all the terms. In the latest chunk, the levels have the times `t` and the same u as the unshifted ones.
    """

    def __init__(self, unshifted: System, name: str, direction: Column | Columns, sign: int) -> None:
        """Shift the unknown of this name, and note which terms and Dirichlet conditions that changes."""
        system = unshifted.bound(unshifted.parameters.shifted(name, sign * SHIFT * direction.unit))
        self.system = system
        self._direction = direction
        self._factor = sign / (2 * SHIFT)
        self._unshifted_jumps = self._jumps = unshifted.jumps
        may_move_jumps = len(unshifted.jumps) and any(name in q.variables for q in unshifted.quantities)
        if may_move_jumps and len(system.jumps) == len(unshifted.jumps):
            self._jumps = system.jumps
        self.moves_jumps = not np.array_equal(self._jumps, unshifted.jumps)
        self._changed_terms = [i for i, term in enumerate(system.terms) if self.moves_jumps or name in term.names]
        self._changed_dirichlet = [c for c in system.dirichlet if self.moves_jumps or name in c.quantity.names]
        self._changes_initial = name in initial_variables(system.model)

    def evaluate(self, chunk: StepChunk) -> None:
        """Evaluate the terms that the shift changes, at the levels of this chunk."""
        system = self.system
        history = chunk.levels
        self.t = warp(history.t, self._unshifted_jumps, self._jumps, system.model.period)
        self._weights = history.weights
        if self.moves_jumps:
            self._weights = parabolas(self.t, history.depth, np.arange(len(self.t)), self.t)[SLOPE]
        if self._changed_terms:
            system.cover(history.u, chunk.scale)
        self._values = {i: system.terms[i].over(system.just_before(self.t), history.u) for i in self._changed_terms}

    def add_prescribed(self, chunk: StepChunk, du: Array) -> None:
        """Add this side's part of the change of the initial and the Dirichlet values, in the steps of the chunk."""
        if not chunk.index and self._changes_initial:
            self.add(self.system.initial.u[None], self.t[:1], du[:1])
        first = chunk.first_solved_row
        t = self.t[first:]
        for condition in self._changed_dirichlet:
            self.add(condition.over(self.system.just_before(t)), t, du[first - PAST :], condition.dofs)

    def residuals(self, only: Iterable[int]) -> Array | None:
        """Return for each step the sum of those of these terms that the shift changes; None if it changes none."""
        changed = [i for i in only if i in self._values]
        if not changed:
            return None
        values = np.zeros((len(self.t), len(self.system.terms), self.system.space.size))
        for i in changed:
            values[:, i] = self._values[i]
        return self.system.residuals(values, self._weights)

    def add(self, values: Array, t: Array, columns: Array, nodes: Array | slice = slice(None)) -> None:
        """Add this side's part of a difference, by time and node. A curve of t acts through its present value alone."""
        direction = self._direction
        if isinstance(direction, Column):
            columns[:, nodes, direction.number] += self._factor * values
        else:
            shares = direction.at(t) * (self._factor / direction.unit)
            columns[:, nodes, direction.numbers] += values[..., None] * shares[:, None]


class Tangent:
    """A watcher of the steps, which marches the derivatives of u. It is the `Variation` of the latest chunk."""

    def __init__(self, system: System, directions: Directions) -> None:
        """Prepare the exact variation of each term, and both sides of each central difference."""
        self.count = directions.count
        self._system = system
        self._functions = directions.functions
        variations = {i: term.variation(directions) for i, term in enumerate(system.terms)}
        self._variations = {i: variation for i, variation in variations.items() if variation is not None}
        time_curves = {name: columns for name, columns in directions.functions.items() if columns.of == "t"}
        differenced: dict[str, Column | Columns] = {**time_curves, **directions.unknowns}
        self.sides: list[ShiftedSystem] = []
        for name, direction in differenced.items():
            if name in system.names:
                self.sides += [ShiftedSystem(system, name, direction, sign) for sign in (1, -1)]
        self._du = self._buffer = np.zeros((PAST, system.space.size, self.count))  # By level, node and direction.

    def __call__(self, chunk: StepChunk) -> None:
        """Solve the linearised equation for each step of the chunk."""
        self._chunk = chunk
        system = self._system
        history = chunk.levels
        times = system.just_before(history.t)
        self._by_curves = {i: variation(times, history.u) for i, variation in self._variations.items()}
        du = self._begin_chunk(len(history.t))
        self._add_differences(chunk, du[PAST:])
        if not chunk.index and self._functions:
            self._set_initial_fields(du[PAST])
        scales = np.empty(history.slopes.shape[1:])
        for k in range(chunk.first_solved_row, len(du)):
            prescribed = du[k, system.fixed]
            self._add_change(du[k], -1.0, k, range(len(system.terms)), with_newest=False)
            du[k, system.fixed] = prescribed
            column_scales(system.stack, history, k, scales)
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
            change = np.zeros(self._du.shape[1:])
            self._add_change(change, 1.0, k, numbers, with_newest=True)
            row += weights @ change
        for side, residuals in self._shifted_residuals(numbers):
            side.add(residuals @ weights[:, None], side.t[PAST:], summed)
        return summed[:, 0]

    def _begin_chunk(self, rows: int) -> Array:
        """Return zeros for the derivatives in a chunk, after the last rows of the chunk before."""
        if len(self._buffer) < rows:
            self._buffer = np.empty((rows, *self._du.shape[1:]))
        self._buffer[:PAST] = self._du[-PAST:]
        self._du = self._buffer[:rows]
        self._du[PAST:] = 0
        return self._du

    def _add_differences(self, chunk: StepChunk, right_sides: Array) -> None:
        """Add the central differences to the right-hand side of each step: -dF/dp, or du/dp where u is given."""
        for side in self.sides:
            side.evaluate(chunk)
        for side, residuals in self._shifted_residuals(range(len(self._system.terms))):
            residuals[:, self._system.fixed] = 0
            residuals[: chunk.first_solved_row - PAST] = 0
            side.add(-residuals, side.t[PAST:], right_sides)
        for side in self.sides:
            side.add_prescribed(chunk, right_sides)

    def _set_initial_fields(self, du: Array) -> None:
        """Set the derivatives of the initial level by the errors of measured initial values."""
        space = self._system.space
        for key, nodes in field_nodes(self._system.model, space).items():
            if key in self._functions:
                columns = self._functions[key]
                du[nodes, columns.numbers] = -columns.at(space.points[nodes])

    def _shifted_residuals(self, numbers: Sequence[int]) -> Iterator[tuple[ShiftedSystem, Array]]:
        """Yield each side that changes any of these terms, with their sum in each step."""
        for side in self.sides:
            residuals = side.residuals(numbers)
            if residuals is not None:
                yield side, residuals

    def _add_change(self, total: Array, factor: float, k: int, numbers: Sequence[int], with_newest: bool) -> None:
        """Add a multiple of the change of some terms in step k.

        They change through the curves of u, through u at the earlier levels, and `with_newest` through u at level k.
        """
        history = self._chunk.levels
        for i in numbers:
            term = self._system.terms[i]
            weights = history.weights[k, : history.depth[k]].tolist() if term.stored else [1.0]
            for age, weight in enumerate(weights):
                if (age or with_newest) and term.varies_with_u:
                    term.csr.add_to(total, self._du[k - age], factor * weight, history.slopes[k - age, i])
                if i in self._by_curves:
                    changes, columns = self._by_curves[i]
                    term.csr.add_to(total, changes[k - age], factor * weight, first=columns.start)

    def _extrapolated(self, k: int) -> Array:
        """Return a guess of the derivatives at level k, from the two levels before."""
        history = self._chunk.levels
        weights = parabola(history.t, k - 1, history.depth[k] - 1, history.t[k])[VALUE]
        return weights[0] * self._du[k - 1] + weights[1] * self._du[k - 2]


class TimeError:
    """The error of the time steps, as a `Variation` with one column. Observations read it as they read a tangent."""

    def __init__(self, chunk: StepChunk) -> None:
        self._chunk = chunk
        self.u = chunk.levels.errors.reshape(-1, 1)

    def add_conduction(self, total: Array, weights: CsrMatrix, u: Array, factors: Array) -> None:
        """Add nothing, since this variation leaves a as it is."""

    def of_terms(self, numbers: Sequence[int], weights: Array) -> Array:
        history = self._chunk.levels
        changes = history.slopes * history.errors[:, None]
        return self._chunk.system.residuals(changes, history.weights, numbers) @ weights[:, None]
