"""The sum of the terms: the only residual and the only Newton matrix, which stepping, tangents and fluxes all call."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from operator import add
from typing import TypeVar

import numpy as np

from ..arrays import Array
from ..model.checked import Model
from ..model.unknown import Curve
from .antiderivative import GrowingAntiderivative, constant
from .history import PAST, SolutionHistory
from .initial import Initial, initial_variables, projected_initial, with_fields
from .linear import NewtonMatrix
from .parameters import Parameters
from .prescribed import Dirichlet, dirichlet_conditions
from .signal import INSTANT, Signal
from .space import Space
from .stack import StackedOperators, Tables, residuals
from .terms import TERMS, Integral, Term

SHORTEST = 100 * INSTANT  # hairs of the period: jumps that are nearer to one another, or to an end of the run, are one

Time = TypeVar("Time", float, Array)


@dataclass(frozen=True, eq=False)
class System:
    """A problem, discrete in space, at some parameters. `bound` gives it at others, with the same matrices."""

    model: Model
    space: Space
    terms: Sequence[Term]
    dirichlet: Sequence[Dirichlet]
    fixed: Array
    stack: StackedOperators
    matrix: NewtonMatrix
    parameters: Parameters
    projected: Initial  # without the error of a measured field

    @classmethod
    def of(cls, model: Model, space: Space) -> "System":
        parameters = Parameters(constant(1.0), model.guesses)
        terms = [term.bound(parameters) for kind in TERMS for term in kind.of(model, space)]
        dirichlet = [condition.bound(model.guesses) for condition in dirichlet_conditions(model, space)]
        fixed = np.unique(np.concatenate([np.zeros(0, dtype=int), *(condition.dofs for condition in dirichlet)]))
        shares = np.array([term.share if isinstance(term, Integral) else np.zeros(space.size) for term in terms])
        stored, is_fixed = np.array([term.stored for term in terms]), np.bincount(fixed, minlength=space.size) > 0
        stack = StackedOperators.of([term.matrix for term in terms], stored, shares, is_fixed)
        initial = projected_initial(model, space, model.guesses)
        return cls(model, space, terms, dirichlet, fixed, stack, NewtonMatrix(stack, space), parameters, initial)

    def bound(self, parameters: Parameters) -> "System":
        before, now = self.parameters.unknowns, parameters.unknowns
        moved = any(before.get(name) != now.get(name) for name in initial_variables(self.model))
        return replace(
            self,
            terms=[term.bound(parameters) for term in self.terms],
            dirichlet=[condition.bound(now) for condition in self.dirichlet],
            parameters=parameters,
            projected=projected_initial(self.model, self.space, now) if moved else self.projected,
        )

    @cached_property
    def initial(self) -> Initial:
        return with_fields(self.projected, self.model, self.space, self.parameters.unknowns)

    def tables(self) -> Tables:
        """As they are now."""
        return Tables.of([term.table if isinstance(term, Integral) else None for term in self.terms])

    def set_given(self, levels: SolutionHistory, k: int) -> None:
        """Evaluate the terms that have no table, in row k."""
        for i, term in self._given:
            levels.values[k, i], slope = term.at(self.just_before(levels.t[k]), levels.u[k])
            if slope is not None:
                levels.slopes[k, i] = slope

    @cached_property
    def _given(self) -> list[tuple[int, Term]]:
        return [(i, term) for i, term in enumerate(self.terms) if i not in self.integrals]

    @cached_property
    def is_given_linear(self) -> bool:
        return not any(term.is_nonlinear and term.varies_with_u for _, term in self._given)

    def impose(self, u: Array, t: float) -> None:
        """Set the Dirichlet values."""
        for condition in self.dirichlet:
            u[condition.dofs] = condition.at(self.just_before(t))

    def residuals(self, values: Array, weights: Array, only: Sequence[int] | None = None) -> Array:
        """For each step of a stretch in which the terms have these values. On Dirichlet nodes it is what flows in.

        `only` has the numbers of the terms to sum, if not all.
        """
        if only is not None:
            values = values * np.isin(range(len(self.terms)), only)[:, None]
        totals = np.empty((len(values) - PAST, self.space.size))
        residuals(self.stack, values, weights, np.empty(values.shape[1:]), totals)
        return totals

    @cached_property
    def integrals(self) -> dict[int, Integral]:
        """The terms that have a table, by their number."""
        return {i: term for i, term in enumerate(self.terms) if isinstance(term, Integral)}

    def conductivity(self, slopes: Array) -> Array:
        """The coefficient at each node, from the slopes of the terms.

        On an interface it is the mean that the diagonal of the Newton matrix takes.
        """
        return self._mean_slope(slopes, stored=False)

    def capacity(self, slopes: Array) -> Array:
        return self._mean_slope(slopes, stored=True)

    def _mean_slope(self, slopes: Array, stored: bool) -> Array:
        return reduce(
            add, [term.share * slopes[..., i, :] for i, term in self.integrals.items() if term.stored == stored]
        )

    def cover(self, u: Array, scale: float) -> bool:
        """Widen the tables to these values of u, and say whether that changed any."""
        return any([term.table.cover(u[..., term.part.nodes], scale) for term in self._growing])

    @cached_property
    def _growing(self) -> list[Integral]:
        return [term for term in self.integrals.values() if isinstance(term.table, GrowingAntiderivative)]

    @cached_property
    def signals(self) -> list[Signal]:
        signals = [term.signal for term in self.terms] + [condition.signal for condition in self.dirichlet]
        return [signal for signal in signals if signal is not None]

    @cached_property
    def histories(self) -> list[Curve]:
        """The unknown curves of t that it depends on."""
        used = {name for quantity in self.model.quantities for name in quantity.names}
        return [
            c for name, c in self.parameters.unknowns.items() if name in used and isinstance(c, Curve) and c.of == "t"
        ]

    @cached_property
    def shortest(self) -> float:
        """The shortest stretch of time that is worth a step."""
        return SHORTEST * self.hair

    @cached_property
    def hair(self) -> float:
        return self.model.period.hair

    @cached_property
    def jumps(self) -> Array:
        """The times at which something given jumps."""
        period = self.model.period
        times = np.unique(np.concatenate([period, *(signal.jumps for signal in self.signals)]))
        apart = np.diff(times, prepend=-np.inf) > self.shortest
        return times[apart & (times < period.end - self.shortest)][1:]

    @cached_property
    def given_range(self) -> tuple[float, float]:
        """Of the initial and the Dirichlet values."""
        ends = np.ravel([*self.initial.ranges, *(c.range for c in self.dirichlet)])
        return float(ends.min()), float(ends.max())

    def just_before(self, t: Time) -> Time:
        """When a step that ends at t takes what is given, lest it take the far side of a jump."""
        instant, start = INSTANT * self.hair, self.model.period.start
        return (
            np.maximum(t - instant, start + instant) if isinstance(t, np.ndarray) else max(t - instant, start + instant)
        )
