"""The checked form of a problem, which the solvers read."""

from collections.abc import Callable, Iterable, Mapping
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
from .quantity import Quantity, is_python
from .response import inverted
from .sensors import Sensor, merged
from .unknown import Unknown

# What each kind of quantity may depend on, besides the unknowns.
VARIABLES = {"initial": "xyz", "source": "xyztu", "capacity": "u", "coefficient": "u", "conductance": "t"}
VARIABLES |= {"dirichlet": "xyzt", "flux": "xyztu", "gamma": "xyztu", "response": "u"}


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
class Interface:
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
class Instrument:
    """What one data set `measures`: u at each "point"; or the "mean" or the "flux" over some cells or facets."""

    measures: str
    over: str  # as the user named them
    cells: Array | None = None
    facets: Array | None = None
    blur: float = 0.0
    lag: float = 0.0
    response: Quantity | None = None

    @property
    def reads(self) -> str:
        """What the unit of its readings is that of."""
        return "response" if self.response is not None else "flux" if self.measures == "flux" else "u"

    @property
    def reads_u(self) -> bool:
        return self.reads == "u"

    @property
    def is_plain(self) -> bool:
        """Whether it reads the very u at a point."""
        return self.measures == "point" and self.reads_u and not self.blur and not self.lag


@dataclass(frozen=True, eq=False)
class Body:
    """A domain, divided into materials. Where no joint lies between two of them, u is continuous."""

    domain: Domain
    materials: tuple[Material, ...]
    interfaces: tuple[Interface, ...]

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
        return np.concatenate([np.zeros(0, dtype=int), *map(self.facets_of, self.interfaces)])

    def facets_of(self, joint: Interface) -> Array:
        return facets_between(self.domain.mesh, *(self.materials[number].cells for number in joint.between))

    def locate_in(self, number: int, points: Array) -> Location:
        """Among the cells of one material."""
        return self._locators[number](points)

    def located(self, points: Array, materials: Array) -> Location:
        """Each point among the cells of its own material."""
        location = self.locate_in(0, points)
        for number in range(1, len(self.materials)):
            location[materials == number] = self.locate_in(number, points[materials == number])
        return location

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
    instruments: tuple[Instrument, ...]  # one for each data set
    data_sensors: tuple[Sensor, ...]  # which the rows count

    @property
    def start_time(self) -> float:
        return self.period.start

    @property
    def final_time(self) -> float:
        return self.period.end

    @cached_property
    def keyed_quantities(self) -> list[tuple[str, Quantity]]:
        """Each once, though regions share the defaults, and with its key, such as "flux"."""
        parts = [*self.materials, *self.conditions, *self.interfaces, *self.instruments]
        found = {id(q): (key, q) for part in parts for key, q in vars(part).items() if isinstance(q, Quantity)}
        return list(found.values())

    @property
    def quantities(self) -> list[Quantity]:
        return [quantity for _, quantity in self.keyed_quantities]

    @cached_property
    def sensors(self) -> list[Sensor]:
        """Of the data and of all that is given, each once."""
        return merged([*self.data_sensors, *(share.sensor for q in self.quantities for share in q.shares)])

    def by_row(self, name: str) -> Array:
        """An attribute of the instruments, for each row of the data. It is not to be written to."""
        values = np.array([getattr(instrument, name) for instrument in self.instruments])
        return np.broadcast_to(values, len(self.data)) if len(values) == 1 else values[self.data.group]

    def row_places(self, axis: str) -> Array:
        """x, y or z of each row; NaN for a mean or a flux."""
        frame, i = self.domain.frame, "xyz".index(axis)
        x = frame.origin[i] + self.data.points @ frame.basis[:, i]
        has_no_place = np.array([instrument.measures != "point" for instrument in self.instruments], dtype=bool)
        x[has_no_place[self.data.group]] = np.nan
        return x

    @cached_property
    def measured_u(self) -> Array:
        """About the u at each row's point, as its value tells; NaN for a mean or a flux."""
        u = np.where(self.by_row("measures") == "point", self.data.values, np.nan)
        for group, instrument in enumerate(self.instruments):
            if instrument.response is not None:
                u[self.data.group == group] = inverted(instrument.response, self.guesses, u[self.data.group == group])
        return u

    @property
    def starts_from_data(self) -> bool:
        return any(material.initial.is_from_data for material in self.materials)

    @property
    def sought_capacity(self) -> Quantity:
        """That of the first material with the sought a(u)."""
        return next(material.capacity for material in self.materials if material.is_sought)

    @property
    def has_capacity(self) -> bool:
        """Whether that of the sought material is other than 1, which makes a the diffusivity."""
        return any(material.capacity.constant_value != 1 for material in self.materials if material.is_sought)

    @property
    def has_source(self) -> bool:
        return not all(material.source.is_zero for material in self.materials)

    @property
    def curves(self) -> dict[str, str]:
        """The unknowns that are curves, each with its variable."""
        return {name: unknown.of for name, unknown in self.unknowns.items() if unknown.of}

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

    @property
    def calls_python(self) -> bool:
        return any(map(is_python, self.quantities))

    def with_quantities(self, change: Callable[[str, Quantity], Quantity]) -> "Model":
        """With each quantity changed. `change` is told its key, such as "flux". One that is shared stays so."""
        changed: dict[int, Quantity] = {}

        def part(old: Any) -> Any:
            own = {key: value for key, value in vars(old).items() if isinstance(value, Quantity)}
            changed.update({id(q): change(key, q) for key, q in own.items() if id(q) not in changed})
            return replace(old, **{key: changed[id(q)] for key, q in own.items()})

        names = ("materials", "conditions", "interfaces", "instruments")
        return replace(self, **{name: tuple(map(part, getattr(self, name))) for name in names})  # type: ignore[arg-type]

    def refined(self) -> "Model":
        boundaries, regions = {c.name: c.facets for c in self.conditions}, {m.name: m.cells for m in self.materials}
        boundaries |= {i.over: i.facets for i in self.instruments if i.facets is not None}
        regions |= {f"over {i.over}": i.cells for i in self.instruments if i.cells is not None}
        domain = replace(self.domain, boundaries=boundaries, regions=regions).refined()
        conditions = tuple(replace(c, facets=domain.boundaries[c.name]) for c in self.conditions)
        materials = tuple(replace(m, cells=domain.regions[m.name]) for m in self.materials)
        instruments = tuple(
            replace(
                i,
                facets=None if i.facets is None else domain.boundaries[i.over],
                cells=None if i.cells is None else domain.regions[f"over {i.over}"],
            )
            for i in self.instruments
        )
        model = replace(self, domain=domain, conditions=conditions, materials=materials, instruments=instruments)
        return model.with_data_of(self)

    def with_data_of(self, other: "Model") -> "Model":
        """Of the same body, whose mesh may be a coarser one."""
        if other.domain is self.domain:
            return replace(self, data=other.data, location=other.location)
        # A point a hair outside is further from the smaller cells, so start from its image in the mesh.
        places, outside = other.data.points.copy(), other.location[is_outside := other.location.gap > 0]
        places[is_outside] = map_points(other.domain.mesh, outside.cells, outside.reference)[0]
        return replace(self, data=other.data, location=self.located(places, other.data.material))
