"""The sum of the terms: the only residual and the only Newton matrix, which stepping, tangents and fluxes all call."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from operator import add
from typing import TypeVar

import numpy as np

from ..arrays import Array
from ..model.checked import Model
from ..model.quantity import Quantity
from ..model.unknown import Curve
from .antiderivative import GrowingAntiderivative, constant
from .flaw_terms import FLAW_TERMS, FilmTerm
from .history import PAST, SolutionHistory
from .initial import InitialState, initial_variables, projected_initial, without_field_errors
from .linear import NewtonMatrix
from .parameters import Parameters
from .prescribed import Dirichlet, dirichlet_conditions
from .signal import JUMP_OFFSET, Signal
from .space import Space
from .stack import StackedOperators, StackedTables, residuals
from .terms import TERMS, TabulatedTerm, Term

# The shortest step is this many times the resolution of time. Jumps that are nearer than that to one another, or to an
# end of the run, count as one.
SHORTEST_STEP = 100 * JUMP_OFFSET

Time = TypeVar("Time", float, Array)


@dataclass(frozen=True, eq=False)
class System:
    """A problem, discrete in space, at some parameters. `bound` gives it at others, with the same matrices.

    It reads only the physics of the `model`, and never the data or the instruments.
    """

    model: Model
    space: Space
    terms: Sequence[Term]
    dirichlet: Sequence[Dirichlet]
    fixed: Array  # The numbers of the nodes at which u is given.
    stack: StackedOperators
    matrix: NewtonMatrix
    parameters: Parameters
    driven: Array  # The numbers of the nodes at which u or a flux is given.
    projected_initial: InitialState  # It is not yet corrected for the error of a measured field.

    @classmethod
    def of(cls, model: Model, space: Space) -> "System":
        """Assemble the system of a model, with a = 1 and the unknowns at their first guesses."""
        parameters = Parameters(constant(1.0), model.guesses)
        terms = [term.bound(parameters) for kind in (*TERMS, *FLAW_TERMS) for term in kind.of(model, space)]
        dirichlet = [condition.bound(model.guesses) for condition in dirichlet_conditions(model, space)]
        fixed = np.unique(np.concatenate([np.zeros(0, dtype=int), *(condition.dofs for condition in dirichlet)]))
        shares = np.array([term.share if isinstance(term, TabulatedTerm) else np.zeros(space.size) for term in terms])
        stored = np.array([term.stored for term in terms])
        is_fixed = np.bincount(fixed, minlength=space.size) > 0
        stack = StackedOperators.of([term.matrix for term in terms], stored, shares, is_fixed)
        initial = projected_initial(model, space, model.guesses)
        facets = [condition.facets for condition in model.conditions if condition.is_driven]
        facets += [term.outside.facets for term in terms if isinstance(term, FilmTerm)]
        driven = np.union1d(fixed, space.facet_nodes(np.concatenate(facets))) if facets else fixed
        matrix = NewtonMatrix(stack, space)
        return cls(model, space, terms, dirichlet, fixed, stack, matrix, parameters, driven, initial)

    def bound(self, parameters: Parameters) -> "System":
        """Return the system at these parameters. The initial value is projected again only if they change it."""
        old = self.parameters.unknowns
        new = parameters.unknowns
        moves_initial = any(old.get(name) != new.get(name) for name in initial_variables(self.model))
        return replace(
            self,
            terms=[term.bound(parameters) for term in self.terms],
            dirichlet=[condition.bound(new) for condition in self.dirichlet],
            parameters=parameters,
            projected_initial=(
                projected_initial(self.model, self.space, new) if moves_initial else self.projected_initial
            ),
        )

    @cached_property
    def initial(self) -> InitialState:
        return without_field_errors(self.projected_initial, self.model, self.space, self.parameters.unknowns)

    @cached_property
    def quantities(self) -> list[Quantity]:
        """The quantities of the materials, the boundaries and the contacts."""
        quantities = [quantity for material in self.model.materials for quantity in material.quantities]
        for condition in self.model.conditions:
            quantities += filter(None, (condition.dirichlet, condition.flux, condition.gamma, condition.storage))
        return quantities + [interface.conductance for interface in self.model.interfaces]

    @cached_property
    def names(self) -> set[str]:
        """The names of all the variables, unknowns and errors of sensors that the system depends on."""
        return set().union(*(quantity.names for quantity in self.quantities), *(term.names for term in self.terms))

    @cached_property
    def tabulated_terms(self) -> dict[int, TabulatedTerm]:
        """The terms that have a table, by their number."""
        return {i: term for i, term in enumerate(self.terms) if isinstance(term, TabulatedTerm)}

    @cached_property
    def _untabulated_terms(self) -> dict[int, Term]:
        return {i: term for i, term in enumerate(self.terms) if i not in self.tabulated_terms}

    @cached_property
    def _growing_terms(self) -> list[TabulatedTerm]:
        return [term for term in self.tabulated_terms.values() if isinstance(term.table, GrowingAntiderivative)]

    def tables(self) -> StackedTables:
        """Return a copy of the tables as they are now. It does not follow them when they grow."""
        return StackedTables.of([term.table if isinstance(term, TabulatedTerm) else None for term in self.terms])

    def cover(self, u: Array, scale: float) -> bool:
        """Widen the tables to these values of u, and return whether that changed any."""
        has_grown = [term.table.cover(u[..., term.part.nodes], scale) for term in self._growing_terms]
        return any(has_grown)

    def evaluate_untabulated(self, history: SolutionHistory, k: int) -> None:
        """Evaluate the terms that have no table, in row k."""
        for i, term in self._untabulated_terms.items():
            history.values[k, i], slope = term.at(self.just_before(history.t[k]), history.u[k])
            if slope is not None:
                history.slopes[k, i] = slope

    @cached_property
    def has_linear_reactions(self) -> bool:
        """It is true if every term without a table is linear in u, or does not depend on it."""
        return not any(term.is_nonlinear and term.varies_with_u for term in self._untabulated_terms.values())

    def impose_dirichlet(self, u: Array, t: float) -> None:
        for condition in self.dirichlet:
            u[condition.dofs] = condition.at(self.just_before(t))

    def residuals(self, values: Array, weights: Array, only: Sequence[int] | None = None) -> Array:
        """Return the residual of each step of a chunk in which the terms have these values.

        On Dirichlet nodes it is what flows in. `only` has the numbers of the terms to sum, if not all.
        """
        if only is not None:
            values = values * np.isin(range(len(self.terms)), only)[:, None]
        totals = np.empty((len(values) - PAST, self.space.size))
        residuals(self.stack, values, weights, np.empty(values.shape[1:]), totals)
        return totals

    def conductivity(self, slopes: Array) -> Array:
        """Return the coefficient at each node, from the slopes of the terms.

        On an interface it is the mean that the diagonal of the Newton matrix takes.
        """
        return self._mean_slope(slopes, stored=False)

    def capacity(self, slopes: Array) -> Array:
        """Return the capacity at each node, from the slopes of the terms."""
        return self._mean_slope(slopes, stored=True)

    def _mean_slope(self, slopes: Array, stored: bool) -> Array:
        terms = self.tabulated_terms.items()
        return reduce(add, [term.share * slopes[..., i, :] for i, term in terms if term.stored == stored])

    @cached_property
    def signals(self) -> list[Signal]:
        """All the given functions of time."""
        signals = [term.signal for term in self.terms] + [condition.signal for condition in self.dirichlet]
        return [signal for signal in signals if signal is not None]

    @cached_property
    def time_curves(self) -> list[Curve]:
        """The unknown curves of t that the system depends on."""
        values = [value for name, value in self.parameters.unknowns.items() if name in self.names]
        return [value for value in values if isinstance(value, Curve) and value.of == "t"]

    @cached_property
    def shortest_step(self) -> float:
        """The shortest time that is worth a step."""
        return SHORTEST_STEP * self.time_resolution

    @cached_property
    def time_resolution(self) -> float:
        """The least difference of times that counts."""
        return self.model.period.resolution

    @cached_property
    def jumps(self) -> Array:
        """The times within the run at which something given jumps."""
        period = self.model.period
        times = np.unique(np.concatenate([period, *(signal.jumps for signal in self.signals)]))
        is_distinct = np.diff(times, prepend=-np.inf) > self.shortest_step
        return times[is_distinct & (times < period.end - self.shortest_step)][1:]

    @cached_property
    def given_range(self) -> tuple[float, float]:
        """The least and the greatest of the initial and the Dirichlet values."""
        conditions = [*self.dirichlet, *(term.outside for term in self.terms if isinstance(term, FilmTerm))]
        ends = np.ravel([*self.initial.ranges, *(condition.range for condition in conditions)])
        return float(ends.min()), float(ends.max())

    def just_before(self, t: Time) -> Time:
        """Return the time at which a step to t evaluates what is given, so as not to take the far side of a jump."""
        offset = JUMP_OFFSET * self.time_resolution
        earliest = self.model.period.start + offset
        return np.maximum(t - offset, earliest) if isinstance(t, np.ndarray) else max(t - offset, earliest)
