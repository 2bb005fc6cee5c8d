"""The sum of the terms: the only residual and the only Newton matrix, which stepping, tangents and fluxes all call."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from operator import add

import numpy as np

from ..arrays import Array
from ..model.checked import Model
from ..model.unknown import Curve
from .initial import Initial, initial_variables, projected_initial, with_fields
from .linear import NewtonMatrix
from .parameters import Parameters
from .prescribed import Dirichlet, dirichlet_conditions
from .primitive import Nodal, constant
from .signal import INSTANT, Signal
from .space import Space
from .terms import CONDUCTION, TERMS, Integral, Term

SHORTEST = 100 * INSTANT  # hairs of the period: jumps that are nearer to one another, or to an end of the run, are one


@dataclass(frozen=True, eq=False)
class Level:
    """u at one time, with each term's function there."""

    t: float
    u: Array
    terms: Sequence[Nodal]

    @property
    def conduction(self) -> tuple[Array, Array]:
        """The sought A(u) and a(u)."""
        return self.terms[CONDUCTION]  # type: ignore[return-value]


@dataclass(frozen=True, eq=False)
class System:
    """A problem, discrete in space, at some parameters. `bound` gives it at others, with the same matrices."""

    model: Model
    space: Space
    terms: Sequence[Term]
    dirichlet: Sequence[Dirichlet]
    fixed: Array
    matrix: NewtonMatrix
    parameters: Parameters
    projected: Initial  # without the error of a measured field

    @classmethod
    def of(cls, model: Model, space: Space) -> "System":
        parameters = Parameters(constant(1.0), model.guesses)
        terms = [term.bound(parameters) for kind in TERMS for term in kind.of(model, space)]
        dirichlet = [condition.bound(model.guesses) for condition in dirichlet_conditions(model, space)]
        fixed = np.unique(np.concatenate([np.zeros(0, dtype=int), *(condition.dofs for condition in dirichlet)]))
        free = np.setdiff1d(np.arange(space.size), fixed)
        matrix = NewtonMatrix([(term.matrix, term.stored) for term in terms if term.varies_with_u], free, space)
        initial = projected_initial(model, space, model.guesses)
        return cls(model, space, terms, dirichlet, fixed, matrix, parameters, initial)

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

    def at(self, t: float) -> Callable[[Array], Level]:
        """Evaluates the terms at one time."""
        functions = [term.at(self.just_before(t)) for term in self.terms]
        return lambda u: Level(t, u, [function(u) for function in functions])

    def impose(self, u: Array, t: float) -> Array:
        """Set the Dirichlet values in place."""
        for condition in self.dirichlet:
            u[condition.dofs] = condition.at(self.just_before(t))
        return u

    def residual(self, levels: Sequence[Level], weights: Sequence[float], only: Iterable[int] | None = None) -> Array:
        """At the first level, where the weights make a time derivative. On Dirichlet nodes it is what flows in.

        `only` has the numbers of the terms to sum, if not all.
        """
        total = np.zeros(self.space.size)
        for i in range(len(self.terms)) if only is None else only:
            term, now = self.terms[i], levels[0].terms[i].value
            if term.stored:  # the weights sum to zero, and differences lose no digits
                past = zip(weights[1:], levels[1:], strict=True)
                now = reduce(add, [weight * (level.terms[i].value - now) for weight, level in past] or [0 * now])
            total += term.times(now)
        return total

    def linearised(
        self,
        levels: Sequence[Level],
        weights: Sequence[float],
        changes: Sequence[Array | None],
        only: Iterable[int] | None = None,
    ) -> Array:
        """The change of the residual for a change of u, or columns of them, at each level."""
        products = []
        for i in range(len(self.terms)) if only is None else only:
            term = self.terms[i]
            parts = [
                (weight * slope * change.T).T
                for weight, level, change in zip(weights if term.stored else [1.0], levels, changes, strict=False)
                if (slope := level.terms[i].slope) is not None and change is not None
            ]
            if parts:
                products.append(term.times(reduce(add, parts)))
        return reduce(add, products) if products else np.zeros(np.asarray(changes[0]).shape)

    def scales(self, level: Level, alpha: float) -> list[Array]:
        """The Newton matrix is the sum of the terms' matrices with their columns scaled by these."""
        return [
            alpha * nodal.slope if term.stored else nodal.slope
            for term, nodal in zip(self.terms, level.terms, strict=True)
            if nodal.slope is not None
        ]

    @cached_property
    def integrals(self) -> dict[int, Integral]:
        """The terms that have a table, by their number."""
        return {i: term for i, term in enumerate(self.terms) if isinstance(term, Integral)}

    def conductivity(self, level: Level) -> Array:
        """The coefficient at each node; on an interface, the mean that the diagonal of the Newton matrix takes."""
        return self._mean_slope(level, stored=False)

    def capacity(self, level: Level) -> Array:
        return self._mean_slope(level, stored=True)

    def _mean_slope(self, level: Level, stored: bool) -> Array:
        slopes = [term.share * level.terms[i].slope for i, term in self.integrals.items() if term.stored == stored]
        return reduce(add, slopes)

    def cover(self, u: Array, scale: float) -> bool:
        """Widen the tables to these values of u, and say whether that changed any."""
        return any([term.table.cover(u[term.part.nodes], scale) for term in self.integrals.values()])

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
        return SHORTEST * self.model.period.hair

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

    def just_before(self, t: float) -> float:
        """When a step that ends at t takes what is given, lest it take the far side of a jump."""
        instant = self.shortest * (INSTANT / SHORTEST)
        return max(t - instant, self.model.start_time + instant)
