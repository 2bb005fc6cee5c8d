"""The weak form, as a sum of terms that is zero:  M dE(u)/dt + K A(u) + h C u - inflow = 0.

Here E' is the capacity, A' the coefficient, and h the conductance of a contact.
Each term is a fixed matrix times a function at the nodes. E(u) and A(u) are interpolated, so M and K never change.
Each material has its own M, E, K and A, which keeps the order of accuracy where u has a kink between two of them.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import product
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from scipy import sparse

from ..arrays import Array, in_shape
from ..model.checked import Interface, Model
from ..model.period import Period
from ..model.quantity import Quantity
from .antiderivative import Antiderivative, GrowingAntiderivative, NodalFunction, Perturbation, constant
from .inflow import Inflow, Supply, inflows
from .parameters import Directions, Parameters
from .products import CsrMatrix
from .quadrature import QuadratureRule
from .signal import Signal, TimeFunction, sample_in_time
from .space import Space, Subdomain

# A one-sided difference shifts u by this share of its size. That is near the square root of the rounding error, where
# the error of the difference is least.
DIFFERENCE_STEP = 1e-7

CurveVariation = Callable[[Array, Array], Perturbation]  # It takes times, and a row of u for each.


class Switch(NamedTuple):
    """The `name` of a quantity that jumps with u, and a value of `u` near the jump."""

    name: str
    u: float


@dataclass(frozen=True, eq=False, kw_only=True)
class Term(ABC):
    """One term of the residual: matrix @ f(t, u; p), or the time derivative of that if the term is `stored`.

    The matrix must be symmetric. The derivatives by the unknowns are central differences between copies that are bound
    to shifted values. Only those by a curve of u, which differ from node to node, are the term's own `variation`.
    """

    stored: ClassVar[bool] = False
    varies_with_u: ClassVar[bool] = True
    matrix: sparse.csr_array
    quantities: tuple[Quantity, ...] = ()  # These quantities of the problem tell which unknowns it depends on.
    unknowns: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    @abstractmethod
    def of(cls, model: Model, space: Space) -> Iterator[Self]:
        """Yield the terms of this kind that a problem has."""

    @abstractmethod
    def at(self, t: float, u: Array) -> NodalFunction:
        """Return f at the nodes at one time, and its derivative by u."""

    def over(self, t: Array, u: Array) -> Array:
        """Return f at several times, with a row of u for each."""
        return np.array([self.at(time, row).value for time, row in zip(t.tolist(), u, strict=True)])

    @cached_property
    def csr(self) -> CsrMatrix:
        """The matrix, in the form that compiled code takes."""
        return CsrMatrix.of(self.matrix)

    @property
    def is_nonlinear(self) -> bool:
        """It is true if any of the term's quantities depends on u."""
        return any("u" in quantity.variables for quantity in self.quantities)

    def bound(self, parameters: Parameters) -> Self:
        """Return the term at these parameters. It keeps what it has worked out if they do not concern it."""
        names = self.names
        relevant = {name: value for name, value in parameters.unknowns.items() if name in names}
        return self if relevant == self.unknowns else replace(self, unknowns=relevant)

    @property
    def names(self) -> frozenset[str]:
        """The names of all the variables, unknowns and errors of sensors that the term depends on."""
        return frozenset().union(*(quantity.names for quantity in self.quantities))

    def variation(self, directions: Directions) -> CurveVariation | None:
        """Return a function that tells how the curves of u change f, in each direction; None if they do not."""
        return None

    def switch_near(self, t: float, u: Array, distance: float) -> Switch | None:
        """Return a quantity that makes f jump within this distance of the nodal values u, if there is one."""
        return None

    @property
    def facets(self) -> Array | None:
        """The facets through which a term of the boundary flows in; None for any other term."""
        return None

    @property
    def needs_refactorisation(self) -> bool:
        """It is true if the slope of f may change severalfold in one step, which old LU factors cannot bear."""
        return False

    @property
    def signal(self) -> Signal | None:
        """The dependence of f on t, with the times at which it jumps; None if it has none."""
        return None

    @property
    def supply(self) -> Supply | None:
        """The heat that the term brings in over the whole run, if that is known without solving."""
        return None


@dataclass(frozen=True, eq=False, kw_only=True)
class TabulatedTerm(Term):
    """A term of one `part` of the body, whose f is the integral of a positive function of u.

    f is evaluated at all the nodes, but the matrix reads only the part's, and the table need only cover those.
    """

    part: Subdomain
    share: Array  # The part's share in the diagonal of the whole body's matrix.

    @classmethod
    def of_part(cls, part: Subdomain, space: Space, *quantities: Quantity) -> Self:
        """Return the term of one part, with its mass matrix if it is stored and else with its stiffness matrix."""
        matrix = part.mass if cls.stored else part.stiffness
        whole = space.mass if cls.stored else space.stiffness
        return cls(matrix=matrix, quantities=quantities, part=part, share=matrix.diagonal() / whole.diagonal())

    def at(self, t: float, u: Array) -> NodalFunction:
        return NodalFunction(*self.table(u))

    def over(self, t: Array, u: Array) -> Array:
        return self.table(u)[0]

    def bound(self, parameters: Parameters) -> Self:
        return replace(super().bound(parameters))  # The copy gets a new table, which no earlier run has shaped.

    def variation(self, directions: Directions) -> CurveVariation | None:
        names = directions.curves_in(*self.quantities)
        if not names:
            return None
        u = np.unique(np.concatenate([self.unknowns[name].grid for name in names]))
        changes = directions.through_curves(names, self.quantities[0], {**self.unknowns, "u": u}, u)
        integral = Antiderivative(u, np.ones(len(u))).variation(changes)
        return lambda _, u: integral(u)

    @cached_property
    def table(self) -> Antiderivative:
        (quantity,) = self.quantities
        if "u" not in quantity.variables:
            value = float(quantity(self.unknowns))
            if 0 < value < np.inf:
                return constant(value)
        return GrowingAntiderivative(quantity, self.unknowns, may_vanish=not self.stored)


@dataclass(frozen=True, eq=False, kw_only=True)
class Conduction(TabulatedTerm):
    """The term K A(u), where the coefficient is the sought one."""

    coefficient: Antiderivative = field(default_factory=lambda: constant(1.0))

    @classmethod
    def of(cls, model: Model, space: Space) -> Iterator[Self]:
        yield cls.of_part(space.sought, space)

    def bound(self, parameters: Parameters) -> Self:
        return replace(self, coefficient=parameters.coefficient)

    def variation(self, directions: Directions) -> CurveVariation:
        integral = self.coefficient.variation(directions.coefficient)
        return lambda _, u: integral(u)

    @cached_property
    def table(self) -> Antiderivative:
        return self.coefficient


@dataclass(frozen=True, eq=False, kw_only=True)
class KnownConduction(TabulatedTerm):
    """The term K A(u), in a material whose coefficient is given."""

    @classmethod
    def of(cls, model: Model, space: Space) -> Iterator[Self]:
        for material, part in zip(model.materials, space.parts, strict=True):
            if material.coefficient is not None:
                yield cls.of_part(part, space, material.coefficient)


@dataclass(frozen=True, eq=False, kw_only=True)
class Storage(TabulatedTerm):
    """The term M dE(u)/dt."""

    stored: ClassVar[bool] = True

    @classmethod
    def of(cls, model: Model, space: Space) -> Iterator[Self]:
        for material, part in zip(model.materials, space.parts, strict=True):
            yield cls.of_part(part, space, material.capacity)

    @property
    def needs_refactorisation(self) -> bool:
        return self.is_nonlinear


@dataclass(frozen=True, eq=False, kw_only=True)
class BoundaryStorage(Storage):
    """The term B dE(u)/dt of a `boundary` with a capacity of its own, where B is the mass matrix of its facets."""

    boundary: Array

    @classmethod
    def of(cls, model: Model, space: Space) -> Iterator[Self]:
        """Yield a term for each material that such a boundary touches, since a table covers the u of one."""
        for condition, (number, part) in product(model.conditions, enumerate(space.parts)):
            facets = condition.facets[model.labels[model.domain.mesh.f2t[0, condition.facets]] == number]
            if condition.storage is not None and len(facets):
                matrix = space.boundary_mass(facets)
                share = np.zeros(space.size)
                yield cls(matrix=matrix, quantities=(condition.storage,), part=part, share=share, boundary=facets)

    @property
    def facets(self) -> Array:
        return self.boundary

    @cached_property
    def table(self) -> Antiderivative:
        (capacity,) = self.quantities
        if "u" in capacity.variables:
            return GrowingAntiderivative(capacity, self.unknowns, may_vanish=True)
        return constant(float(capacity(self.unknowns)))


@dataclass(frozen=True, eq=False, kw_only=True)
class ContactConduction(Term):
    """The term h(t) C u of a contact with the conductance h. C holds the integrals of [u] [v], a product of jumps."""

    interface: Interface
    period: Period

    @classmethod
    def of(cls, model: Model, space: Space) -> Iterator[Self]:
        for interface in model.interfaces:
            matrix = space.jump_mass(model.facets_of(interface))
            yield cls(matrix=matrix, quantities=(interface.conductance,), interface=interface, period=model.period)

    def at(self, t: float, u: Array) -> NodalFunction:
        h = np.full(self.matrix.shape[1], self.interface.conductance_at({**self.unknowns, "t": t}))
        return NodalFunction(h * u, h)

    @property
    def needs_refactorisation(self) -> bool:
        return self.signal is not None

    @cached_property
    def signal(self) -> Signal | None:
        h = self.interface.conductance
        if "t" not in h.variables:
            return None
        return Signal(TimeFunction(lambda _, t: h({**self.unknowns, "t": t}), 1), [h], self.unknowns, self.period)


@dataclass(frozen=True, eq=False, kw_only=True)
class InflowTerm(Term):
    """One of the two terms into which a source or a flux is split: its `Load` or its `Reaction`."""

    inflow: Inflow

    @property
    def facets(self) -> Array | None:
        return None if isinstance(self.inflow.over, Subdomain) else self.inflow.over


@dataclass(frozen=True, eq=False, kw_only=True)
class Load(InflowTerm):
    """Minus the load vector of a source or a flux. One that depends on u is taken at its reference value of u."""

    varies_with_u: ClassVar[bool] = False

    @classmethod
    def of(cls, model: Model, space: Space) -> Iterator[Self]:
        for inflow in inflows(model, space):
            yield cls(matrix=sparse.eye_array(space.size, format="csr"), quantities=inflow.quantities, inflow=inflow)

    def at(self, t: float, u: Array) -> NodalFunction:
        return self._steady if self.signal is None else self._load(t)

    def over(self, t: Array, u: Array) -> Array:
        if self.signal is None:
            return np.broadcast_to(self._steady.value, u.shape)
        sampled = sample_in_time(self._time_function, np.arange(self._time_function.size), t, self.signal.is_opaque)
        return -(self._rule.integrate @ sampled.T).T

    @cached_property
    def signal(self) -> Signal | None:
        return self.inflow.signal(self._time_function, self.unknowns)

    @cached_property
    def _time_function(self) -> TimeFunction:
        def values(chosen: Array, t: Any) -> Array:
            return self.inflow.at_reference(self._rule, {**self.unknowns, "t": t}, chosen)

        return TimeFunction(values, self._rule.integrate.shape[1])

    @cached_property
    def supply(self) -> Supply:
        return self.inflow.supply(self._rule, self.signal, self.unknowns)

    @cached_property
    def _rule(self) -> QuadratureRule:
        return self.inflow.rule(self.unknowns)

    @cached_property
    def _steady(self) -> NodalFunction:
        return self._load(0.0)

    def _load(self, t: float) -> NodalFunction:
        return NodalFunction(-self.inflow.load_vector(self._rule, {**self.unknowns, "t": t}), None)


@dataclass(frozen=True, eq=False, kw_only=True)
class Reaction(InflowTerm):
    """Minus what u adds to a source or a flux, beyond its `Load`: interpolated at the nodes, like A and E.

    On a patch, such as a film on a part of a face, each node takes instead the integral over the places nearest to it.
    """

    @classmethod
    def of(cls, model: Model, space: Space) -> Iterator[Self]:
        for inflow in inflows(model, space):
            if inflow.reacts:
                matrix = sparse.eye_array(space.size, format="csr") if inflow.is_patchy else inflow.mass
                yield cls(matrix=matrix, quantities=inflow.quantities, inflow=inflow)

    def at(self, t: float, u: Array) -> NodalFunction:
        rule = self._rule
        variables = {**self.unknowns, "t": t}
        step = DIFFERENCE_STEP * (np.abs(u).max() or 1.0)
        inflow, shifted_inflow = (self.inflow.at(rule, u[rule.owners] + shift, variables) for shift in (0, step))
        value = self.inflow.at_reference(rule, variables) - inflow
        slope = (inflow - shifted_inflow) / step
        return NodalFunction(self._to_nodes(value), self._to_nodes(np.where(np.isfinite(slope), slope, 0)))

    def variation(self, directions: Directions) -> CurveVariation | None:
        """Return the variation of the load and the reaction together, since their parts at the reference cancel."""
        names = directions.curves_in(*self.quantities)
        if not names:
            return None
        rule = self._rule
        slices = [directions.functions[name].numbers for name in names]
        numbers = slice(min(columns.start for columns in slices), max(columns.stop for columns in slices))

        def at(t: float, u: Array) -> Array:
            changes = directions.through_curves(names, partial(self.inflow.at, rule, u), {**self.unknowns, "t": t}, u)
            return self._to_nodes(-changes[:, numbers])

        return lambda t, u: Perturbation(np.array(list(map(at, t.tolist(), u[:, rule.owners]))), numbers)

    def switch_near(self, t: float, u: Array, distance: float) -> Switch | None:
        """Tell a jump from a slope by widening an interval around u fourfold, which does not double a jump."""
        u = u[self._rule.owners]
        distance = max(distance, DIFFERENCE_STEP * (np.abs(u).max() or 1.0))
        for quantity in self.quantities:
            values = {**self._rule.places, **self.unknowns, "t": t}
            far_below, below, above, far_above = (
                in_shape(quantity({**values, "u": u + multiple * distance}), u.shape) for multiple in (-4, -1, 1, 4)
            )
            with np.errstate(all="ignore"):
                change = np.abs(above - below)
                jumps = (2 * change > np.abs(far_above - far_below)) & (change > DIFFERENCE_STEP * np.abs(above))
            if jumps.any():
                return Switch(quantity.name, float(np.median(u[jumps])))
        return None

    @cached_property
    def signal(self) -> Signal | None:
        """The dependence on t, at a second value of u.

        A fan that is switched on does not show in the load if u starts at the air's value, but it does here.
        """

        def response(chosen: Array, t: Any) -> Array:
            variables = {**self.unknowns, "t": t}
            inflow = self.inflow.at(self._rule, np.full(1, self.inflow.second_reference), variables, chosen)
            return inflow - self.inflow.at_reference(self._rule, variables, chosen)

        return self.inflow.signal(TimeFunction(response, self._rule.integrate.shape[1]), self.unknowns)

    @cached_property
    def _rule(self) -> QuadratureRule:
        return self.inflow.rule(self.unknowns) if self.inflow.is_patchy else self.inflow.nodal_rule

    def _to_nodes(self, values: Array) -> Array:
        """Return f at all the nodes, from values at the places of the rule."""
        if self.inflow.is_patchy:
            return self._rule.integrate @ values
        nodal = np.zeros((self.matrix.shape[1], *values.shape[1:]))
        nodal[self._rule.owners] = values
        return nodal


TERMS: tuple[type[Term], ...] = (
    Conduction,
    KnownConduction,
    Storage,
    BoundaryStorage,
    ContactConduction,
    Load,
    Reaction,
)
CONDUCTION = 0  # The sought conduction is the first term of every system, so new kinds go after it.
