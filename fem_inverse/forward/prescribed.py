"""The values of u that are given on Dirichlet boundaries."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Array
from ..model.checked import Model
from ..model.period import Period
from ..model.quantity import Quantity
from .signal import Signal, Source, history
from .space import Space


@dataclass(frozen=True, eq=False)
class Dirichlet:
    quantity: Quantity
    dofs: Array
    places: Mapping[str, Array]
    period: Period
    unknowns: Mapping[str, Any] = field(default_factory=dict)

    def bound(self, unknowns: Mapping[str, Any]) -> "Dirichlet":
        own = {name: value for name, value in unknowns.items() if name in self.quantity.names}
        return self if own == self.unknowns else replace(self, unknowns=own)

    def at(self, t: float) -> Array:
        return self._values(t) if "t" in self.quantity.variables else self._steady

    @cached_property
    def _steady(self) -> Array:
        return self._values(self.period.end)

    def _values(self, t: float) -> Array:
        return self.quantity.finite({**self.places, **self.unknowns, "t": t}, len(self.dofs))

    def over(self, t: Array) -> Array:
        """With a row for each time."""
        if self.signal is None:
            return np.broadcast_to(self._steady, (len(t), len(self.dofs)))
        return history(self._source, np.arange(len(self.dofs)), t, self.signal.is_opaque)

    @cached_property
    def signal(self) -> Signal | None:
        if "t" not in self.quantity.variables:
            return None
        return Signal(self._source, [self.quantity], self.unknowns, self.period)

    @cached_property
    def _source(self) -> Source:
        def values(chosen: Array, t: Any) -> Any:
            return self.quantity({name: x[chosen] for name, x in self.places.items()} | {**self.unknowns, "t": t})

        return Source(values, len(self.dofs))

    @property
    def range(self) -> tuple[float, float]:
        values = np.r_[self.at(self.period.end), [] if self.signal is None else self.signal.sketch.y[1:].ravel()]
        return float(values.min()), float(values.max())


def dirichlet_conditions(model: Model, space: Space) -> list[Dirichlet]:
    """A node that several of them share belongs to the last."""
    conditions, taken = list[Dirichlet](), np.zeros(0, dtype=int)
    for condition in reversed(model.conditions):
        if condition.dirichlet is not None and len(
            dofs := np.setdiff1d(space.boundary_mass(condition.facets).indices, taken)
        ):
            places, taken = model.domain.variables(space.points[dofs]), np.r_[taken, dofs]
            conditions.append(Dirichlet(condition.dirichlet, dofs, places, model.period))
    return conditions[::-1]
