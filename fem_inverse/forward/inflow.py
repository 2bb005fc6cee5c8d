"""What is given per volume or per area: the source, and flux - gamma u on each part of the boundary.

An inflow q(x, t, u) is split into a load, q(x, t, u_ref), which is integrated by quadrature, and a reaction,
q(x, t, u) - q(x, t, u_ref), which is interpolated at the nodes.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..arrays import Array, cumulative_trapezoid
from ..model.checked import Model
from ..model.expression import Expression, Node
from ..model.quantity import Quantity
from .quadrature import Integrator, QuadratureRule
from .signal import Signal, TimeFunction, probe_times
from .space import Space, Subdomain

ORDER = 5  # A Gauss rule of this order is exact for a quadratic shape function times a cubic, on any straight cell.
# The supply is integrated in t on the pieces of a polygon of this relative accuracy. A two-point Gauss rule on those
# errs by about its square.
SUPPLY_ACCURACY = 3e-3


class Supply(NamedTuple):
    """The integral of an inflow over space and time, and that of its absolute value."""

    net: float
    gross: float


@dataclass(frozen=True, eq=False)
class Inflow:
    """The inflow  rate - gamma u,  `over` a part of the body or over some facets.

    The two stay together: taken apart, they would not cancel when the origin of u is shifted.
    """

    model: Model
    space: Space
    over: Subdomain | Array
    rate: Quantity
    gamma: Quantity | None = None

    @property
    def quantities(self) -> tuple[Quantity, ...]:
        return (self.rate,) if self.gamma is None else (self.rate, self.gamma)

    def depends_on(self, names: str) -> bool:
        """Return whether the rate or gamma depends on any of these variables, which have one letter each."""
        return any(not quantity.variables.isdisjoint(names) for quantity in self.quantities)

    @cached_property
    def reacts(self) -> bool:
        """It is true if the inflow depends on u."""
        return self.gamma is not None or self.depends_on("u")

    @cached_property
    def reference(self) -> float:
        """The u at which the load is taken: the mean initial value. Any value near the solution serves."""
        materials = np.empty(self.space.size, dtype=int)
        materials[self.space.cell_dofs] = self.model.labels[:, None]
        nodes = self.over.nodes if isinstance(self.over, Subdomain) else slice(None)
        return float(self.model.given("initial", materials, self.model.at(self.space.points))[nodes].mean())

    @property
    def second_reference(self) -> float:
        """A second value of u, at which a term such as h (u - initial) does not vanish."""
        return self.reference + (abs(self.reference) or 1.0) / np.e

    @cached_property
    def reaction_varies_with_place(self) -> bool:
        """It is true if what u adds differs from place to place. The load and the reaction must then share one rule.

        Otherwise they would not cancel where u is at its equilibrium, and would act as a source for ever.
        """
        if self.gamma is not None and self.gamma.variables & set("xyz"):
            return True
        function = self.rate.function
        summands = _summands(function.root) if isinstance(function, Expression) else [self.rate]
        return any("u" in summand.variables and summand.variables & set("xyz") for summand in summands)

    @cached_property
    def is_patchy(self) -> bool:
        """It is true if the reaction varies too abruptly with the place for values at the nodes to stand for it."""
        if not self.reaction_varies_with_place:
            return False
        return bool(self._integrator.cut_cells(self.quantities, self._scenarios(self.model.guesses)).any())

    @cached_property
    def mass(self) -> sparse.csr_array:
        return self.over.mass if isinstance(self.over, Subdomain) else self.space.boundary_mass(self.over)

    @cached_property
    def nodal_rule(self) -> QuadratureRule:
        """The rule that integrates the interpolant of values at the nodes."""
        dofs = np.unique(self.mass.indices)
        return QuadratureRule(self.model.domain.variables(self.space.points[dofs]), self.mass[:, dofs], owners=dofs)

    def rule(self, unknowns: Mapping[str, float]) -> QuadratureRule:
        """Return the quadrature rule for the load."""
        if not self.depends_on("xyz"):
            anywhere = self.model.domain.variables(self.space.points[:1])
            return QuadratureRule(anywhere, sparse.csr_array(self.mass.sum(axis=1)[:, None]))
        if self.reaction_varies_with_place and not self.is_patchy:
            return self.nodal_rule
        return self._integrator.rule(self.quantities, self._scenarios(unknowns), lumped=self.is_patchy)

    def at(self, rule: QuadratureRule, u: Array, values: Mapping[str, Any], chosen: Array | None = None) -> Array:
        """Return the inflow at the places of the rule, or at some. `u` has one value for all, or one for each."""
        if len(u) > 1:
            rule = replace(rule, places={**rule.places, "u": u})
        else:
            values = {**values, "u": u}
        rate = rule.sample(self.rate, values, chosen)
        return rate if self.gamma is None else rate - rule.sample(self.gamma, values, chosen) * u

    def at_reference(self, rule: QuadratureRule, values: Mapping[str, Any], chosen: Array | None = None) -> Array:
        """Return the inflow at the reference value of u. Where it means nothing there, the reaction holds all of it."""
        if not self.reacts:
            return rule.sample(self.rate, values, chosen)
        samples = self.at(rule, np.full(1, self.reference), values, chosen)
        return np.where(np.isfinite(samples), samples, 0)

    def load_vector(self, rule: QuadratureRule, values: Mapping[str, Any]) -> Array:
        """Return the integrals of the load against the shape functions."""
        samples = self.at_reference(rule, values)
        if not np.isfinite(samples).all():
            samples = self.rate.finite({**rule.places, **values}, len(samples))  # Its refusal names the place.
        return rule.integrate @ samples

    def signal(self, function: TimeFunction, unknowns: Mapping[str, float]) -> Signal | None:
        """Trace the load or the reaction over the run; return None if the inflow does not depend on t."""
        return Signal(function, self.quantities, unknowns, self.model.period) if self.depends_on("t") else None

    def supply(self, rule: QuadratureRule, signal: Signal | None, unknowns: Mapping[str, float]) -> Supply:
        """Integrate the load over the run on the signal's own outline, which owes nothing to the time steps."""
        volumes = rule.integrate.sum(axis=0)
        if signal is not None and not self.depends_on("xyz"):
            t, y = signal.outline
            return Supply(*(float(cumulative_trapezoid(v, t)[-1, 0] * volumes.sum()) for v in (y, np.abs(y))))
        t = np.array(self.model.period)
        if signal is not None:
            size = np.abs(signal.sketch.y).max(axis=1)
            t = signal.sketch.thinned(SUPPLY_ACCURACY * (size + size.mean())).x
        nodes, weights = np.polynomial.legendre.leggauss(2)
        half_lengths = 0.5 * np.diff(t)[:, None]
        times = t[:-1, None] + half_lengths * (1 + nodes)
        net = gross = 0.0
        for time, weight in zip(times.flat, (half_lengths * weights).flat, strict=True):
            values = np.nan_to_num(self.at_reference(rule, {**unknowns, "t": time}), posinf=0, neginf=0)
            net += weight * values @ volumes
            gross += weight * np.abs(values) @ np.abs(volumes)
        return Supply(float(net), float(gross))

    def _scenarios(self, unknowns: Mapping[str, float]) -> list[dict[str, Any]]:
        """Return the values of t, u and the unknowns at which the inflow is searched for jumps in space."""
        times = probe_times(self.quantities, self.model.period, unknowns)
        return [{**unknowns, "t": t, "u": np.full(1, self.second_reference)} for t in times]

    @cached_property
    def _integrator(self) -> Integrator:
        if isinstance(self.over, Subdomain):
            return Integrator(self.model.domain, self.space, ORDER, cells=self.over.cells)
        return Integrator(self.model.domain, self.space, ORDER, facets=self.over)


def _summands(node: Node) -> list[Any]:
    if node.kind in ("Add", "Sub", "UAdd", "USub"):
        return [summand for operand in node.operands for summand in _summands(operand)]
    return [node]


def inflows(model: Model, space: Space) -> Iterator[Inflow]:
    """Yield the sources and the fluxes of a model that are not zero."""
    for material, part in zip(model.materials, space.parts, strict=True):
        if not material.source.is_zero:
            yield Inflow(model, space, part, material.source)
    for condition in model.conditions:
        if condition.is_driven:
            gamma = None if condition.gamma.is_zero else condition.gamma
            yield Inflow(model, space, condition.facets, condition.flux, gamma)
