"""What is given per volume or per area: the source, and flux - gamma u on each part of the boundary."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..arrays import Array, running_integral
from ..model.checked import Model
from ..model.expression import Expression, Node
from ..model.quantity import Quantity
from .quadrature import Integrator, Rule
from .signal import Signal, Source, probe_times
from .space import Part, Space

ORDER = 5  # of the Gauss rule: exact for a quadratic shape function times a cubic, on any straight cell
SUPPLY_ACCURACY = 3e-3  # of a polygon in t on whose pieces a two-point Gauss rule errs by about the square of that


class Supply(NamedTuple):
    """An integral over space and time, and that of the absolute value."""

    net: float
    gross: float


@dataclass(frozen=True, eq=False)
class Inflow:
    """rate - gamma u, `over` a part of the body, or over some facets.

    The two stay together: taken apart, they would not cancel when the origin of u is shifted.
    """

    model: Model
    space: Space
    over: Part | Array
    rate: Quantity
    gamma: Quantity | None = None

    @property
    def quantities(self) -> tuple[Quantity, ...]:
        return (self.rate,) if self.gamma is None else (self.rate, self.gamma)

    def depends_on(self, names: str) -> bool:
        return any(not quantity.variables.isdisjoint(names) for quantity in self.quantities)

    @cached_property
    def reacts(self) -> bool:
        return self.gamma is not None or self.depends_on("u")

    @cached_property
    def reference(self) -> float:
        """The u at which the load is taken. Any value near the solution serves."""
        materials = np.empty(self.space.size, dtype=int)
        materials[self.space.cell_dofs] = self.model.labels[:, None]
        nodes = self.over.nodes if isinstance(self.over, Part) else slice(None)
        return float(self.model.given("initial", materials, self.model.at(self.space.points))[nodes].mean())

    @cached_property
    def is_coupled(self) -> bool:
        """Whether what u adds differs from place to place. The load and the reaction must then share one rule.

        Otherwise they would not cancel where u is at its equilibrium, and would act as a source for ever.
        """
        if self.gamma is not None and self.gamma.variables & set("xyz"):
            return True
        function = self.rate.function
        summands = _summands(function.root) if isinstance(function, Expression) else [self.rate]
        return any("u" in part.variables and part.variables & set("xyz") for part in summands)

    @cached_property
    def is_patchy(self) -> bool:
        """Whether it is coupled, and too abrupt in place for values at the nodes to stand for it."""
        if not self.is_coupled:
            return False
        return bool(self._integrator.cut(self.quantities, self._settings(self.model.guesses)).any())

    @cached_property
    def mass(self) -> sparse.csr_array:
        return self.over.mass if isinstance(self.over, Part) else self.space.boundary_mass(self.over)

    @cached_property
    def nodal_rule(self) -> Rule:
        dofs = np.unique(self.mass.indices)
        return Rule(self.model.domain.variables(self.space.points[dofs]), self.mass[:, dofs], owners=dofs)

    def rule(self, unknowns: Mapping[str, float]) -> Rule:
        """For the load."""
        if not self.depends_on("xyz"):
            anywhere = self.model.domain.variables(self.space.points[:1])
            return Rule(anywhere, sparse.csr_array(self.mass.sum(axis=1)[:, None]))
        if self.is_coupled and not self.is_patchy:
            return self.nodal_rule
        return self._integrator.rule(self.quantities, self._settings(unknowns), lumped=self.is_patchy)

    def at(self, rule: Rule, u: Array, values: Mapping[str, Any], chosen: Array | None = None) -> Array:
        """At the places of the rule, or at some. `u` has one value for all, or one for each."""
        if len(u) > 1:
            rule = replace(rule, places={**rule.places, "u": u})
        else:
            values = {**values, "u": u}
        rate = rule.sample(self.rate, values, chosen)
        return rate if self.gamma is None else rate - rule.sample(self.gamma, values, chosen) * u

    def sampled(self, rule: Rule, values: Mapping[str, Any], chosen: Array | None = None) -> Array:
        """At the reference value of u. Where it means nothing there, the reaction holds all of it."""
        if not self.reacts:
            return rule.sample(self.rate, values, chosen)
        sampled = self.at(rule, np.full(1, self.reference), values, chosen)
        return np.where(np.isfinite(sampled), sampled, 0)

    def moments(self, rule: Rule, values: Mapping[str, Any]) -> Array:
        sampled = self.sampled(rule, values)
        if not np.isfinite(sampled).all():
            sampled = self.rate.finite({**rule.places, **values}, len(sampled))  # which names the place
        return rule.integrate @ sampled

    def signal(self, source: Source, unknowns: Mapping[str, float]) -> Signal | None:
        return Signal(source, self.quantities, unknowns, self.model.period) if self.depends_on("t") else None

    def supply(self, rule: Rule, signal: Signal | None, unknowns: Mapping[str, float]) -> Supply:
        """Integrated on the signal's own outline, which owes nothing to the time steps."""
        volumes = rule.integrate.sum(axis=0)
        if signal is not None and not self.depends_on("xyz"):
            t, y = signal.outline
            return Supply(*(float(running_integral(v, t)[-1, 0] * volumes.sum()) for v in (y, np.abs(y))))
        t = np.array(self.model.period)
        if signal is not None:
            size = np.abs(signal.sketch.y).max(axis=1)
            t = signal.sketch.thinned(SUPPLY_ACCURACY * (size + size.mean())).x
        nodes, weights = np.polynomial.legendre.leggauss(2)
        halves = 0.5 * np.diff(t)[:, None]
        net = gross = 0.0
        for time, weight in zip((t[:-1, None] + halves * (1 + nodes)).flat, (halves * weights).flat, strict=True):
            values = np.nan_to_num(self.sampled(rule, {**unknowns, "t": time}), posinf=0, neginf=0)
            net, gross = net + weight * values @ volumes, gross + weight * np.abs(values) @ np.abs(volumes)
        return Supply(float(net), float(gross))

    def _settings(self, unknowns: Mapping[str, float]) -> list[dict[str, Any]]:
        times = probe_times(self.quantities, self.model.period, unknowns)
        return [{**unknowns, "t": t, "u": np.full(1, self.elsewhere)} for t in times]

    @property
    def elsewhere(self) -> float:
        """A second value of u, at which a term such as h (u - initial) shows itself."""
        return self.reference + (abs(self.reference) or 1.0) / np.e

    @cached_property
    def _integrator(self) -> Integrator:
        if isinstance(self.over, Part):
            return Integrator(self.model.domain, self.space, ORDER, cells=self.over.cells)
        return Integrator(self.model.domain, self.space, ORDER, facets=self.over)


def _summands(node: Node) -> list[Any]:
    if node.kind in ("Add", "Sub", "UAdd", "USub"):
        return [part for operand in node.operands for part in _summands(operand)]
    return [node]


def inflows(model: Model, space: Space) -> Iterator[Inflow]:
    for material, part in zip(model.materials, space.parts, strict=True):
        if not material.source.is_zero:
            yield Inflow(model, space, part, material.source)
    for condition in model.conditions:
        if condition.is_driven:
            gamma = None if condition.gamma.is_zero else condition.gamma
            yield Inflow(model, space, condition.facets, condition.flux, gamma)
