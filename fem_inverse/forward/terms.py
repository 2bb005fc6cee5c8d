"""The weak form, as a sum of terms that is zero:  M dE(u)/dt + K A(u) + h C u - inflow = 0.

Here E' is the capacity, A' the coefficient, and h the conductance of a contact.
Each term is a fixed matrix times a function at the nodes. E(u) and A(u) are interpolated, so M and K never change.
Each material has its own M, E, K and A, which keeps the order of accuracy where u has a kink between two of them.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from scipy import sparse

from ..arrays import Array, in_shape
from ..model.checked import Interface, Model
from ..model.period import Period
from ..model.quantity import Quantity
from .antiderivative import Antiderivative, Changes, GrowingAntiderivative, Nodal, constant
from .inflow import Inflow, Supply, inflows
from .parameters import Directions, Parameters
from .products import CsrMatrix
from .quadrature import Rule
from .signal import Signal, Source, history
from .space import Part, Space

NUDGE = 1e-7  # of the size of u, for a one-sided difference: near the root of rounding, where its error is least

Variation = Callable[[Array, Array], Changes]  # of times, and of a row of u for each


class Switch(NamedTuple):
    """The `name` of a quantity that jumps with u, and a value of `u` near the jump."""

    name: str
    u: float


@dataclass(frozen=True, eq=False, kw_only=True)
class Term(ABC):
    """matrix @ f(t, u; p) in the residual; for a `stored` term, the time derivative of that. The matrix is symmetric.

    Its derivatives by the unknowns are central differences between copies that are bound to shifted values. Only those
    by a curve of u, which differ from node to node, are its own `variation`.
    """

    stored: ClassVar[bool] = False
    varies_with_u: ClassVar[bool] = True
    matrix: sparse.csr_array
    quantities: tuple[Quantity, ...] = ()  # of the problem, which tell the unknowns that it depends on
    unknowns: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    @abstractmethod
    def of(cls, model: Model, space: Space) -> Iterator[Self]:
        """The terms of this kind that a problem has."""

    @abstractmethod
    def at(self, t: float, u: Array) -> Nodal:
        """f at one time."""

    def over(self, t: Array, u: Array) -> Array:
        """f at several times, with a row of u for each."""
        return np.array([self.at(time, own).value for time, own in zip(t.tolist(), u, strict=True)])

    @cached_property
    def rows(self) -> CsrMatrix:
        return CsrMatrix.of(self.matrix)

    @property
    def is_nonlinear(self) -> bool:
        """Whether u stands in any of its quantities."""
        return any("u" in quantity.variables for quantity in self.quantities)

    def bound(self, parameters: Parameters) -> Self:
        """The term at these parameters. It keeps what it has worked out if they do not concern it."""
        own = {name: value for name, value in parameters.unknowns.items() if self.depends_on(name)}
        return self if own == self.unknowns else replace(self, unknowns=own)

    def depends_on(self, name: str) -> bool:
        return any(name in quantity.names for quantity in self.quantities)

    def variation(self, directions: Directions) -> Variation | None:
        """The change of f at t and u that the changes of the curves of u make, with a column for each direction."""
        return None

    def switch_near(self, t: float, u: Array, distance: float) -> Switch | None:
        """Return a quantity that makes f jump within this distance of the nodal values u, if there is one."""
        return None

    @property
    def facets(self) -> Array | None:
        """Those through which it flows in, if it is a term of the boundary."""
        return None

    @property
    def needs_refactorisation(self) -> bool:
        """Whether its slope may change severalfold in one step, which old factors of the Newton matrix cannot bear."""
        return False

    @property
    def signal(self) -> Signal | None:
        """How f depends on t, with the times at which it jumps."""
        return None

    @property
    def supply(self) -> Supply | None:
        """What it brings in over the whole run, if that is known without solving."""
        return None


@dataclass(frozen=True, eq=False, kw_only=True)
class Integral(Term):
    """A term of one `part` of the body, whose f is the integral of a positive function of u.

    f is evaluated at all the nodes, but the matrix reads only the part's, and the table need only cover those.
    """

    part: Part
    share: Array  # of the part in the diagonal of the whole body's matrix

    @classmethod
    def of_part(cls, part: Part, space: Space, *quantities: Quantity) -> Self:
        matrix, whole = (part.mass, space.mass) if cls.stored else (part.stiffness, space.stiffness)
        return cls(matrix=matrix, quantities=quantities, part=part, share=matrix.diagonal() / whole.diagonal())

    def at(self, t: float, u: Array) -> Nodal:
        return Nodal(*self.table(u))

    def over(self, t: Array, u: Array) -> Array:
        return self.table(u)[0]

    def bound(self, parameters: Parameters) -> Self:
        return replace(super().bound(parameters))  # a table of its own, which no earlier run has shaped

    def variation(self, directions: Directions) -> Variation | None:
        if not (names := directions.curves_in(*self.quantities)):
            return None
        u = np.unique(np.concatenate([self.unknowns[name].grid for name in names]))
        changes = directions.through_curves(names, self.quantities[0], {**self.unknowns, "u": u}, u)
        integral = Antiderivative(u, np.ones(len(u))).variation(changes)
        return lambda _, u: integral(u)

    @cached_property
    def table(self) -> Antiderivative:
        (quantity,) = self.quantities
        if "u" not in quantity.variables and 0 < (value := float(quantity(self.unknowns))) < np.inf:
            return constant(value)
        return GrowingAntiderivative(quantity, self.unknowns, may_vanish=not self.stored)


@dataclass(frozen=True, eq=False, kw_only=True)
class Conduction(Integral):
    """K A(u), where the coefficient is the sought one."""

    coefficient: Antiderivative = field(default_factory=lambda: constant(1.0))

    @classmethod
    def of(cls, model: Model, space: Space) -> Iterator[Self]:
        yield cls.of_part(space.sought, space)

    def bound(self, parameters: Parameters) -> Self:
        return replace(self, coefficient=parameters.coefficient)

    def variation(self, directions: Directions) -> Variation:
        integral = self.coefficient.variation(directions.coefficient)
        return lambda _, u: integral(u)

    @cached_property
    def table(self) -> Antiderivative:
        return self.coefficient


@dataclass(frozen=True, eq=False, kw_only=True)
class KnownConduction(Integral):
    """K A(u), in a material whose coefficient is given."""

    @classmethod
    def of(cls, model: Model, space: Space) -> Iterator[Self]:
        for material, part in zip(model.materials, space.parts, strict=True):
            if material.coefficient is not None:
                yield cls.of_part(part, space, material.coefficient)


@dataclass(frozen=True, eq=False, kw_only=True)
class Storage(Integral):
    """M dE(u)/dt."""

    stored: ClassVar[bool] = True

    @classmethod
    def of(cls, model: Model, space: Space) -> Iterator[Self]:
        for material, part in zip(model.materials, space.parts, strict=True):
            yield cls.of_part(part, space, material.capacity)

    @property
    def needs_refactorisation(self) -> bool:
        return self.is_nonlinear


@dataclass(frozen=True, eq=False, kw_only=True)
class Exchange(Term):
    """h(t) C u, across a contact of the conductance h. C holds the integrals of the jumps of two shape functions."""

    joint: Interface
    period: Period

    @classmethod
    def of(cls, model: Model, space: Space) -> Iterator[Self]:
        for joint in model.interfaces:
            matrix = space.jump_mass(model.facets_of(joint))
            yield cls(matrix=matrix, quantities=(joint.conductance,), joint=joint, period=model.period)

    def at(self, t: float, u: Array) -> Nodal:
        h = np.full(self.matrix.shape[1], self.joint.conductance_at({**self.unknowns, "t": t}))
        return Nodal(h * u, h)

    @property
    def needs_refactorisation(self) -> bool:
        return self.signal is not None

    @cached_property
    def signal(self) -> Signal | None:
        h = self.joint.conductance
        if "t" not in h.variables:
            return None
        return Signal(Source(lambda _, t: h({**self.unknowns, "t": t}), 1), [h], self.unknowns, self.period)


@dataclass(frozen=True, eq=False, kw_only=True)
class Inflowing(Term):
    """A part of a source or a flux."""

    inflow: Inflow

    @property
    def facets(self) -> Array | None:
        return None if isinstance(self.inflow.over, Part) else self.inflow.over


@dataclass(frozen=True, eq=False, kw_only=True)
class Load(Inflowing):
    """Minus the moments of a source or a flux. One that depends on u is taken at its reference value."""

    varies_with_u: ClassVar[bool] = False

    @classmethod
    def of(cls, model: Model, space: Space) -> Iterator[Self]:
        for inflow in inflows(model, space):
            yield cls(matrix=sparse.eye_array(space.size, format="csr"), quantities=inflow.quantities, inflow=inflow)

    def at(self, t: float, u: Array) -> Nodal:
        return self._steady if self.signal is None else self._moments(t)

    def over(self, t: Array, u: Array) -> Array:
        if self.signal is None:
            return np.broadcast_to(self._steady.value, u.shape)
        sampled = history(self._source, np.arange(self._source.size), t, self.signal.is_opaque)
        return -(self._rule.integrate @ sampled.T).T

    @cached_property
    def signal(self) -> Signal | None:
        return self.inflow.signal(self._source, self.unknowns)

    @cached_property
    def _source(self) -> Source:
        def values(chosen: Array, t: Any) -> Array:
            return self.inflow.sampled(self._rule, {**self.unknowns, "t": t}, chosen)

        return Source(values, self._rule.integrate.shape[1])

    @cached_property
    def supply(self) -> Supply:
        return self.inflow.supply(self._rule, self.signal, self.unknowns)

    @cached_property
    def _rule(self) -> Rule:
        return self.inflow.rule(self.unknowns)

    @cached_property
    def _steady(self) -> Nodal:
        return self._moments(0.0)

    def _moments(self, t: float) -> Nodal:
        return Nodal(-self.inflow.moments(self._rule, {**self.unknowns, "t": t}), None)


@dataclass(frozen=True, eq=False, kw_only=True)
class Reaction(Inflowing):
    """Minus what u adds to a source or a flux, beyond its `Load`: interpolated at the nodes, like A and E.

    On a patch, such as a film on a part of a face, each node takes instead the integral over the places nearest to it.
    """

    @classmethod
    def of(cls, model: Model, space: Space) -> Iterator[Self]:
        for inflow in inflows(model, space):
            if inflow.reacts:
                matrix = sparse.eye_array(space.size, format="csr") if inflow.is_patchy else inflow.mass
                yield cls(matrix=matrix, quantities=inflow.quantities, inflow=inflow)

    def at(self, t: float, u: Array) -> Nodal:
        rule, given, nudge = self._rule, {**self.unknowns, "t": t}, NUDGE * (np.abs(u).max() or 1.0)
        here, there = (self.inflow.at(rule, u[rule.owners] + shift, given) for shift in (0, nudge))
        value, slope = self.inflow.sampled(rule, given) - here, (here - there) / nudge
        return Nodal(self._to_nodes(value), self._to_nodes(np.where(np.isfinite(slope), slope, 0)))

    def variation(self, directions: Directions) -> Variation | None:
        """That of the load too, since what the two hold at the reference value cancels."""
        if not (names := directions.curves_in(*self.quantities)):
            return None
        rule, own = self._rule, [directions.functions[name].numbers for name in names]
        numbers = slice(min(each.start for each in own), max(each.stop for each in own))

        def at(t: float, u: Array) -> Array:
            changes = directions.through_curves(names, partial(self.inflow.at, rule, u), {**self.unknowns, "t": t}, u)
            return self._to_nodes(-changes[:, numbers])

        return lambda t, u: Changes(np.array(list(map(at, t.tolist(), u[:, rule.owners]))), numbers)

    def switch_near(self, t: float, u: Array, distance: float) -> Switch | None:
        """Tell a jump from a slope by widening an interval around u fourfold, which does not double a jump."""
        u = u[self._rule.owners]
        distance = max(distance, NUDGE * (np.abs(u).max() or 1.0))
        for quantity in self.quantities:
            values = {**self._rule.places, **self.unknowns, "t": t}
            far_below, below, above, far_above = (
                in_shape(quantity({**values, "u": u + multiple * distance}), u.shape) for multiple in (-4, -1, 1, 4)
            )
            with np.errstate(all="ignore"):
                change = np.abs(above - below)
                jumps = (2 * change > np.abs(far_above - far_below)) & (change > NUDGE * np.abs(above))
            if jumps.any():
                return Switch(quantity.name, float(np.median(u[jumps])))
        return None

    @cached_property
    def signal(self) -> Signal | None:
        """A fan that is switched on does not show in the load if u starts at the air's value, but it does here."""

        def response(chosen: Array, t: Any) -> Array:
            given, other = {**self.unknowns, "t": t}, np.full(1, self.inflow.elsewhere)
            return self.inflow.at(self._rule, other, given, chosen) - self.inflow.sampled(self._rule, given, chosen)

        return self.inflow.signal(Source(response, self._rule.integrate.shape[1]), self.unknowns)

    @cached_property
    def _rule(self) -> Rule:
        return self.inflow.rule(self.unknowns) if self.inflow.is_patchy else self.inflow.nodal_rule

    def _to_nodes(self, values: Array) -> Array:
        if self.inflow.is_patchy:
            return self._rule.integrate @ values
        nodal = np.zeros((self.matrix.shape[1], *values.shape[1:]))
        nodal[self._rule.owners] = values
        return nodal


TERMS: tuple[type[Term], ...] = (Conduction, KnownConduction, Storage, Exchange, Load, Reaction)
CONDUCTION = 0  # the place of the sought one among the terms of a system: new kinds go after it
