"""The values of u that are given on Dirichlet boundaries."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Array
from ..model.checked import Condition, Model
from ..model.period import Period
from ..model.quantity import Quantity, is_python
from .signal import Signal, TimeFunction, sample_in_time
from .space import Space


@dataclass(frozen=True, eq=False)
class Dirichlet:
    """u = `quantity` at the nodes `dofs` of some `facets`, whose coordinates are the `places`."""

    quantity: Quantity
    facets: Array
    dofs: Array
    places: Mapping[str, Array]
    period: Period
    unknowns: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, model: Model, space: Space, condition: Condition, taken: Array | None = None) -> "Dirichlet":
        """Return the given values on the nodes of a condition, without those that another has `taken`."""
        assert condition.dirichlet is not None
        dofs = np.setdiff1d(space.boundary_mass(condition.facets).indices, () if taken is None else taken)
        return cls(
            condition.dirichlet, condition.facets, dofs, model.domain.variables(space.points[dofs]), model.period
        )

    def bound(self, unknowns: Mapping[str, Any]) -> "Dirichlet":
        """Return the condition at these unknowns. It keeps what it has worked out if they do not concern it."""
        relevant = {name: value for name, value in unknowns.items() if name in self.quantity.names}
        return self if relevant == self.unknowns else replace(self, unknowns=relevant)

    def at(self, t: float) -> Array:
        """Return the values at one time."""
        return self._values(t) if "t" in self.quantity.variables else self._steady

    @cached_property
    def _steady(self) -> Array:
        return self._values(self.period.end)

    def _values(self, t: float) -> Array:
        return self.quantity.finite({**self.places, **self.unknowns, "t": t}, len(self.dofs))

    def over(self, t: Array) -> Array:
        """Return the values with a row for each time."""
        if "t" not in self.quantity.variables:
            return np.broadcast_to(self._steady, (len(t), len(self.dofs)))
        return sample_in_time(self._time_function, np.arange(len(self.dofs)), t, is_python(self.quantity))

    @cached_property
    def signal(self) -> Signal | None:
        if "t" not in self.quantity.variables:
            return None
        return Signal(self._time_function, [self.quantity], self.unknowns, self.period)

    @cached_property
    def _time_function(self) -> TimeFunction:
        def values(chosen: Array, t: Any) -> Any:
            places = {name: x[chosen] for name, x in self.places.items()}
            return self.quantity({**places, **self.unknowns, "t": t})

        return TimeFunction(values, len(self.dofs))

    @property
    def range(self) -> tuple[float, float]:
        """The least and the greatest value over the run."""
        values = self.at(self.period.end)
        if self.signal is not None:
            values = np.r_[values, self.signal.sketch.y[1:].ravel()]
        return float(values.min()), float(values.max())


def dirichlet_conditions(model: Model, space: Space) -> list[Dirichlet]:
    """Return the Dirichlet conditions that have no film. A node that several of them share belongs to the last."""
    conditions = []
    taken = np.zeros(0, dtype=int)
    for condition in reversed(model.conditions):
        if condition.dirichlet is None or model.key("film", condition.name) in model.flaws:
            continue
        dirichlet = Dirichlet.of(model, space, condition, taken)
        if len(dirichlet.dofs):
            conditions.append(dirichlet)
            taken = np.r_[taken, dirichlet.dofs]
    return conditions[::-1]
