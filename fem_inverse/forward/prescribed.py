"""The values of u that are given: at the start, and on Dirichlet boundaries."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ..arrays import Array
from ..model.checked import Model
from ..model.period import Period
from ..model.quantity import Quantity
from .quadrature import Region
from .signal import Signal, Source
from .space import Space

# Of the Gauss rule for the initial value, by dimension. It is used once, and must place the jump of a Python function.
INITIAL_ORDER = {1: 200, 2: 8, 3: 6}
PROJECTION_ACCURACY = 1e-13  # so that a difference by an unknown keeps most of its digits
MASS_ROUNDS = 8  # each moves a node at most to its bound; one round is the rule, more serve a layer thinner than a cell


@dataclass(frozen=True, eq=False)
class Dirichlet:
    quantity: Quantity
    dofs: Array
    places: Mapping[str, Array]
    period: Period
    unknowns: Mapping[str, float] = field(default_factory=dict)

    def bound(self, unknowns: Mapping[str, float]) -> "Dirichlet":
        own = {name: value for name, value in unknowns.items() if name in self.quantity.variables}
        return self if own == self.unknowns else replace(self, unknowns=own)

    def at(self, t: float) -> Array:
        return self.quantity.finite({**self.places, **self.unknowns, "t": t}, len(self.dofs))

    @cached_property
    def signal(self) -> Signal | None:
        if "t" not in self.quantity.variables:
            return None

        def values(chosen: Array, t: Any) -> Any:
            return self.quantity({name: x[chosen] for name, x in self.places.items()} | {**self.unknowns, "t": t})

        return Signal(Source(values, len(self.dofs)), [self.quantity], self.unknowns, self.period)

    @property
    def range(self) -> tuple[float, float]:
        values = np.r_[self.at(self.period.end), [] if self.signal is None else self.signal.sketch.y[1:].ravel()]
        return float(values.min()), float(values.max())


def dirichlet_conditions(model: Model, space: Space) -> list[Dirichlet]:
    conditions = []
    for condition in model.conditions:
        if condition.dirichlet is not None:
            dofs = np.unique(space.boundary_mass(condition.facets).indices)
            places = model.domain.variables(space.points[dofs])
            conditions.append(Dirichlet(condition.dirichlet, dofs, places, model.period))
    return conditions


def projected_initial(model: Model, space: Space, unknowns: Mapping[str, float]) -> Array:
    """The initial value, projected with its mass and its bounds kept, so that a step stays where it is."""
    initial = model.initial
    u = initial.finite(model.at(space.points) | dict(unknowns), space.size).copy()
    if not initial.variables & set("xyz"):
        return u
    rule = Region(model.domain, space, INITIAL_ORDER[model.domain.dimension]).rule([initial], [unknowns])
    initial.finite({**rule.places, **unknowns}, rule.integrate.shape[1])
    values = rule.sample(initial, unknowns)
    low, high = min(values.min(), u.min()), max(values.max(), u.max())
    moments = rule.integrate @ (values - low)
    defect, jacobi = moments - space.mass @ (u - low), sparse.diags_array(1 / space.mass.diagonal())
    u = np.clip(u + sparse.linalg.cg(space.mass, defect, rtol=PROJECTION_ACCURACY, M=jacobi)[0], low, high)
    return _with_mass(u, space.mass.sum(axis=0), moments.sum(), low, high)


def _with_mass(u: Array, weights: Array, mass: float, low: float, high: float) -> Array:
    """Give back what clipping took, at the nodes that are furthest from both bounds."""
    for _ in range(MASS_ROUNDS):
        lost, room = mass - weights @ (u - low), (u - low) * (high - u) * (weights > 0)
        available = weights @ room
        if not available > 0:
            break
        u = u + np.clip(lost / available, -1 / (high - low), 1 / (high - low)) * room
    return u
