"""The checked form of a problem, which the solvers read."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..geometry.cells import map_points
from ..geometry.domain import Domain
from ..geometry.locate import Location, Locator
from ..geometry.regions import facets_between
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
class Material:
    """A checked region; or, with no name, the cells in none. Without a `coefficient` it has the sought a(u)."""

    name: str
    cells: Array
    initial: Quantity
    source: Quantity
    capacity: Quantity
    coefficient: Quantity | None = None

    @property
    def is_sought(self) -> bool:
        return self.coefficient is None

    @property
    def title(self) -> str:
        return f"region.{self.name}" if self.name else "the rest of the body"

    @property
    def quantities(self) -> list[Quantity]:
        return [q for q in (self.initial, self.source, self.capacity, self.coefficient) if q is not None]


@dataclass(frozen=True, eq=False)
class Joint:
    """A checked contact `between` two materials, which go by their numbers."""

    name: str
    between: tuple[int, int]
    conductance: Quantity

    def conductance_at(self, values: Mapping[str, float]) -> float:
        return float(self.conductance.finite(values, (1,))[0])

    def check(self, values: Mapping[str, float]) -> None:
        """Apart from `conductance_at`, since a difference by an unknown may cross zero."""
        if self.conductance_at(values) < 0:
            when = f" at t = {values['t']:.6g}" if "t" in self.conductance.variables else ""
            raise InputError(f"{self.conductance.name} is negative{when}")


@dataclass(frozen=True, eq=False)
class Body:
    """A domain, divided into materials. Where no joint lies between two of them, u is continuous."""

    domain: Domain
    materials: tuple[Material, ...]
    joints: tuple[Joint, ...]

    @property
    def has_regions(self) -> bool:
        return any(material.name for material in self.materials)

    @cached_property
    def labels(self) -> Array:
        """The number of each cell's material."""
        labels = np.zeros(self.domain.mesh.nelements, dtype=int)
        for number, material in enumerate(self.materials):
            labels[material.cells] = number
        return labels

    @cached_property
    def is_sought(self) -> Array:
        """For each material."""
        return np.array([material.is_sought for material in self.materials])

    @cached_property
    def is_sought_cell(self) -> Array:
        return self.is_sought[self.labels]

    @cached_property
    def cuts(self) -> Array:
        """The facets across which u may jump."""
        return np.concatenate([np.zeros(0, dtype=int), *map(self.facets_of, self.joints)])

    def facets_of(self, joint: Joint) -> Array:
        return facets_between(self.domain.mesh, *(self.materials[number].cells for number in joint.between))

    def locate_in(self, number: int, points: Array) -> Location:
        """Among the cells of one material."""
        return self._locators[number](points)

    @cached_property
    def _locators(self) -> list[Locator]:
        if len(self.materials) == 1:
            return [self.domain.locate]
        return [Locator(self.domain.mesh, material.cells) for material in self.materials]


@dataclass(frozen=True, eq=False)
class Model(Body):
    """The checked form of a problem, which is what the solvers read."""

    period: Period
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
        inside = {id(q): q for material in self.materials for q in material.quantities}  # regions share the defaults
        return [*inside.values(), *on_boundary, *(joint.conductance for joint in self.joints)]

    @property
    def has_source(self) -> bool:
        return not all(material.source.is_zero for material in self.materials)

    @property
    def guesses(self) -> dict[str, float]:
        return {name: unknown.guess for name, unknown in self.unknowns.items()}

    def at(self, points: Array, **others: Any) -> dict[str, Any]:
        """Everything that a quantity may depend on, at points of the mesh."""
        return {**self.domain.variables(points), **self.guesses, **others}

    def given(self, name: str, materials: Array, at: Mapping[str, Any]) -> Array:
        """The "initial", "source" or "capacity" at some places, each in its own one of the `materials`."""
        values = np.empty(len(materials))
        for number in np.unique(materials):
            own = materials == number
            variables = {key: np.broadcast_to(value, own.shape)[own] for key, value in at.items() if np.ndim(value)}
            values[own] = getattr(self.materials[number], name).finite({**at, **variables}, own.sum())
        return values

    def with_capacities(self, capacities: Iterable[Quantity]) -> "Model":
        pairs = zip(self.materials, capacities, strict=True)
        return replace(self, materials=tuple(replace(material, capacity=capacity) for material, capacity in pairs))

    def refined(self) -> "Model":
        boundaries, regions = {c.name: c.facets for c in self.conditions}, {m.name: m.cells for m in self.materials}
        domain = replace(self.domain, boundaries=boundaries, regions=regions).refined()
        conditions = tuple(replace(c, facets=domain.boundaries[c.name]) for c in self.conditions)
        materials = tuple(replace(m, cells=domain.regions[m.name]) for m in self.materials)
        model = replace(self, domain=domain, conditions=conditions, materials=materials)
        # A point a hair outside is further from the smaller cells, so start from its image in the mesh.
        places = map_points(self.domain.mesh, self.location.cells, self.location.reference)[0]
        location = self.location[np.arange(len(places))]
        for number in np.unique(self.data.material):
            own = self.data.material == number
            location[own] = model.locate_in(number, places[own])
        return replace(model, location=location)
