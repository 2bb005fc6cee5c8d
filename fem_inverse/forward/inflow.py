"""What is given per volume or per area: the source, and flux - gamma u on each part of the boundary."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..arrays import Array, running_integral
from ..model.checked import Model
from ..model.quantity import Quantity
from .quadrature import Region, Rule
from .signal import Signal, Source, probe_times
from .space import Space

ORDER = 5  # of the Gauss rule: exact for a quadratic shape function times a cubic, on any straight cell
SUPPLY_ACCURACY = 3e-3  # of a polygon in t on whose pieces a two-point Gauss rule errs by about the square of that


class Supply(NamedTuple):
    """An integral over space and time, and that of the absolute value."""

    net: float
    gross: float


@dataclass(frozen=True, eq=False)
class Inflow:
    """rate - gamma u, in the body or on `facets`.

    The two stay together: taken apart, they would not cancel when the origin of u is shifted.
    """

    model: Model
    space: Space
    rate: Quantity
    gamma: Quantity | None = None
    facets: Array | None = None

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
        initial = self.model.initial.finite(self.model.at(self.space.points), self.space.size)
        return float(initial.mean())

    def __call__(self, values: Mapping[str, Any]) -> Any:
        given = {**values, "u": np.atleast_1d(values["u"])} if self.reacts else values
        return self.rate(given) if self.gamma is None else self.rate(given) - self.gamma(given) * given["u"]

    def rule(self, unknowns: Mapping[str, float]) -> Rule:
        if not self.depends_on("xyz"):
            mass = self.space.mass if self.facets is None else self.space.boundary_mass(self.facets)
            return Rule(self.model.domain.variables(self.space.points[:1]), sparse.csr_array(mass.sum(axis=1)[:, None]))

        def settings() -> list[dict[str, float]]:
            times = probe_times(self.quantities, self.model.final_time, unknowns)
            return [{**unknowns, "t": t, "u": self.reference} for t in times]

        return self._region.rule(self.quantities, settings)

    def sampled(self, rule: Rule, values: Mapping[str, Any], chosen: Array | None = None) -> Array:
        """At the places of the rule, and at the reference value of u."""
        if not self.reacts:
            return rule.sample(self.rate, values, chosen)
        values = {**values, "u": np.full(1, self.reference)}
        loss = 0 if self.gamma is None else rule.sample(self.gamma, values, chosen) * self.reference
        return np.nan_to_num(rule.sample(self.rate, values, chosen) - loss, posinf=0, neginf=0)

    def moments(self, rule: Rule, values: Mapping[str, Any]) -> Array:
        sampled = self.sampled(rule, values)
        if not np.isfinite(sampled).all():
            sampled = self.rate.finite({**rule.places, **values}, len(sampled))  # which names the place
        return rule.integrate @ sampled

    def signal(self, source: Source, unknowns: Mapping[str, float]) -> Signal | None:
        return Signal(source, self.quantities, unknowns, self.model.final_time) if self.depends_on("t") else None

    def supply(self, rule: Rule, signal: Signal | None, unknowns: Mapping[str, float]) -> Supply:
        """Integrated on the signal's own outline, which owes nothing to the time steps."""
        volumes = rule.integrate.sum(axis=0)
        if signal is not None and not self.depends_on("xyz"):
            t, y = signal.outline
            return Supply(*(float(running_integral(v, t)[-1, 0] * volumes.sum()) for v in (y, np.abs(y))))
        t = np.array([0, self.model.final_time])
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

    @cached_property
    def _region(self) -> Region:
        return Region(self.model.domain, self.space, ORDER, self.facets)


def inflows(model: Model, space: Space) -> Iterator[Inflow]:
    if not model.source.is_zero:
        yield Inflow(model, space, model.source)
    for condition in model.conditions:
        if condition.is_driven:
            gamma = None if condition.gamma.is_zero else condition.gamma
            yield Inflow(model, space, condition.flux, gamma, condition.facets)
