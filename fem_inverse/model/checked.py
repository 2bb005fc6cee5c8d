"""The checked form of a problem, which the solvers read."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from ..arrays import Array
from ..geometry.cells import map_points
from ..geometry.domain import Domain
from ..geometry.locate import Location
from .data import Observations
from .period import Period
from .quantity import Quantity
from .unknown import Unknown


@dataclass(frozen=True, eq=False)
class Condition:
    """A checked boundary condition on known facets."""

    name: str
    facets: Array
    dirichlet: Quantity | None
    flux: Quantity
    gamma: Quantity

    def inflow(self, values: Mapping[str, Any]) -> Any:
        """a du/dn."""
        return self.flux(values) - self.gamma(values) * values["u"]

    @property
    def is_driven(self) -> bool:
        """Whether it prescribes a flow, which is what fixes the scale of a in a steady state."""
        return self.dirichlet is None and not (self.flux.is_zero and self.gamma.is_zero)


@dataclass(frozen=True, eq=False)
class Model:
    """The checked form of a problem, which is what the solvers read."""

    domain: Domain
    period: Period
    initial: Quantity
    source: Quantity
    capacity: Quantity
    conditions: tuple[Condition, ...]
    unknowns: Mapping[str, Unknown]
    data: Observations
    location: Location  # of the data in the mesh
    data_names: tuple[str, ...]

    @property
    def start_time(self) -> float:
        return self.period.start

    @property
    def final_time(self) -> float:
        return self.period.end

    @property
    def quantities(self) -> list[Quantity]:
        on_boundary = [q for c in self.conditions for q in (c.dirichlet, c.flux, c.gamma) if q is not None]
        return [self.initial, self.source, self.capacity, *on_boundary]

    @property
    def guesses(self) -> dict[str, float]:
        return {name: unknown.guess for name, unknown in self.unknowns.items()}

    def at(self, points: Array, **others: Any) -> dict[str, Any]:
        """Everything that a quantity may depend on, at points of the mesh."""
        return {**self.domain.variables(points), **self.guesses, **others}

    def refined(self) -> "Model":
        named = replace(self.domain, boundaries={c.name: c.facets for c in self.conditions}).refined()
        conditions = tuple(replace(c, facets=named.boundaries[c.name]) for c in self.conditions)
        # A point a hair outside is further from the smaller cells, so start from its image in the mesh.
        places = map_points(self.domain.mesh, self.location.cells, self.location.reference)[0]
        return replace(self, domain=named, conditions=conditions, location=named.locate(places))
