"""The checked form of a problem, which the solvers read."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any
from uuid import uuid4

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
from .response import invert_response
from .sensors import Sensor, merged
from .unknown import Unknown

# These are the variables that each kind of quantity may depend on, besides the unknowns.
VARIABLES = {
    "initial": "xyz",
    "source": "xyztu",
    "capacity": "u",
    "coefficient": "u",
    "conductance": "t",
    "dirichlet": "xyzt",
    "flux": "xyztu",
    "gamma": "xyztu",
    "storage": "u",
    "response": "u",
}
INSULATED = ""  # This names all the facets that have no condition.


@dataclass(frozen=True, eq=False)
class Condition:
    """A checked boundary condition on known facets: u = dirichlet, or else  a du/dn + gamma u = flux.

    `storage` is the capacity of the boundary itself, which takes  storage * u_t  from the flux.
    """

    name: str
    facets: Array
    dirichlet: Quantity | None
    flux: Quantity
    gamma: Quantity
    storage: Quantity | None = None

    def inflow(self, values: Mapping[str, Any]) -> Any:
        """Return the inflow per area, a du/dn = flux - gamma u."""
        return self.flux(values) - self.gamma(values) * values["u"]

    @property
    def is_driven(self) -> bool:
        """True if the condition prescribes a flow, which is what fixes the scale of a in a steady state."""
        return self.dirichlet is None and not (self.flux.is_zero and self.gamma.is_zero)


@dataclass(frozen=True, eq=False)
class Material:
    """A checked region, or the cells in no region if the name is empty. Without a `coefficient`, its a(u) is sought."""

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
    """A checked imperfect contact. `between` holds the indices of its two materials."""

    name: str
    between: tuple[int, int]
    conductance: Quantity

    def conductance_at(self, values: Mapping[str, float]) -> float:
        return float(self.conductance.finite(values, (1,))[0])

    def check(self, values: Mapping[str, float]) -> None:
        """Refuse a negative conductance.

        `conductance_at` does not do so, because a finite difference with respect to an unknown may cross zero.
        """
        if self.conductance_at(values) < 0:
            when = f" at t = {values['t']:.6g}" if "t" in self.conductance.variables else ""
            raise InputError(f"{self.conductance.name} is negative{when}")


@dataclass(frozen=True, eq=False)
class Instrument:
    """What one data set `measures`: u at each "point"; or the "mean" or the "flux" over some cells or facets."""

    measures: str
    over: str  # This is the user's name for the cells or the facets.
    cells: Array | None = None
    facets: Array | None = None
    blur: float = 0.0
    lag: float = 0.0
    response: Quantity | None = None

    @property
    def reads(self) -> str:
        """The kind of quantity whose unit the readings have: "response", "flux" or "u"."""
        if self.response is not None:
            return "response"
        return "flux" if self.measures == "flux" else "u"

    @property
    def reads_u(self) -> bool:
        return self.reads == "u"

    @property
    def is_plain(self) -> bool:
        """True if the instrument reads u itself at a point, with no blur and no lag."""
        return self.measures == "point" and self.reads_u and not self.blur and not self.lag


@dataclass(frozen=True, eq=False)
class Body:
    """A domain, divided into materials. u is continuous between two of them, unless they have an `Interface`."""

    domain: Domain
    materials: tuple[Material, ...]
    interfaces: tuple[Interface, ...]

    @property
    def has_regions(self) -> bool:
        return any(material.name for material in self.materials)

    @cached_property
    def labels(self) -> Array:
        """The index of each cell's material."""
        labels = np.zeros(self.domain.mesh.nelements, dtype=int)
        for number, material in enumerate(self.materials):
            labels[material.cells] = number
        return labels

    @cached_property
    def is_sought(self) -> Array:
        """A mask of the materials that have the sought a(u)."""
        return np.array([material.is_sought for material in self.materials])

    @cached_property
    def is_sought_cell(self) -> Array:
        """A mask of the cells that have the sought a(u)."""
        return self.is_sought[self.labels]

    @cached_property
    def sought_size(self) -> float:
        """The extent of the material with the sought a(u), along its longest axis."""
        mesh = self.domain.mesh
        return float(np.ptp(mesh.p[:, mesh.t[:, self.is_sought_cell].ravel()], axis=1).max())

    @cached_property
    def cuts(self) -> Array:
        """The facets across which u may jump."""
        return np.concatenate([np.zeros(0, dtype=int), *map(self.facets_of, self.interfaces)])

    def facets_of(self, interface: Interface) -> Array:
        first, second = interface.between
        return facets_between(self.domain.mesh, self.materials[first].cells, self.materials[second].cells)

    def locate_in(self, number: int, points: Array) -> Location:
        """Locate the points among the cells of the material with this index."""
        return self._locators[number](points)

    def located(self, points: Array, materials: Array) -> Location:
        """Locate each point among the cells of its material. `materials` has an index for each point."""
        location = self.locate_in(0, points)
        for number in range(1, len(self.materials)):
            in_material = materials == number
            location[in_material] = self.locate_in(number, points[in_material])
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
    location: Location  # This says where each row of the data lies in the mesh.
    data_names: tuple[str, ...]
    instruments: tuple[Instrument, ...]  # There is one for each data set.
    data_sensors: tuple[Sensor, ...]  # `data.sensor` holds indices into these.
    origin: str = field(default_factory=lambda: uuid4().hex)  # This identifies the experiment in all its copies.
    flaws: frozenset[str] = frozenset()  # These are the keys of the flaws whose terms the equation has.

    def key(self, kind: str, part: str | None = None) -> str:
        """Return the key of a flaw of this experiment, or of a part of it, among the unknowns of a forward solution."""
        return f"{kind} of {self.origin}" if part is None else f"{kind} of {self.origin} at {part}"

    @cached_property
    def lossless_boundaries(self) -> dict[str, Array]:
        """The facets of each condition whose flux does not depend on u, and those that are `INSULATED`."""
        boundaries = {}
        insulated = np.setdiff1d(self.domain.outer_facets, self.domain.axis)
        for condition in self.conditions:
            insulated = np.setdiff1d(insulated, condition.facets)
            if condition.dirichlet is None and condition.gamma.is_zero and "u" not in condition.flux.variables:
                boundaries[condition.name] = condition.facets
        return boundaries | ({INSULATED: insulated} if len(insulated) else {})

    @property
    def start_time(self) -> float:
        return self.period.start

    @property
    def final_time(self) -> float:
        return self.period.end

    @cached_property
    def keyed_quantities(self) -> list[tuple[str, Quantity]]:
        """All the quantities, each with its key, such as "flux". A default that regions share is listed once."""
        by_identity = {}
        for part in (*self.materials, *self.conditions, *self.interfaces, *self.instruments):
            for key, quantity in _quantities_of(part).items():
                by_identity[id(quantity)] = (key, quantity)
        return list(by_identity.values())

    @property
    def quantities(self) -> list[Quantity]:
        return [quantity for _, quantity in self.keyed_quantities]

    @cached_property
    def sensors(self) -> list[Sensor]:
        """The sensors of the data and of all the quantities, each listed once."""
        input_sensors = [share.sensor for quantity in self.quantities for share in quantity.shares]
        return merged([*self.data_sensors, *input_sensors])

    def by_row(self, name: str) -> Array:
        """Return an attribute of the instruments for each row of the data. The array must not be written to."""
        values = np.array([getattr(instrument, name) for instrument in self.instruments])
        return np.broadcast_to(values, len(self.data)) if len(values) == 1 else values[self.data.group]

    def row_places(self, axis: str) -> Array:
        """Return the coordinate x, y or z of each row of the data, or NaN for a mean or a flux."""
        frame = self.domain.frame
        component = "xyz".index(axis)
        coordinates = frame.origin[component] + self.data.points @ frame.basis[:, component]
        has_no_place = np.array([instrument.measures != "point" for instrument in self.instruments], dtype=bool)
        coordinates[has_no_place[self.data.group]] = np.nan
        return coordinates

    @cached_property
    def measured_u(self) -> Array:
        """A rough estimate of u at the point of each row, from its reading alone. It is NaN for a mean or a flux."""
        u = np.where(self.by_row("measures") == "point", self.data.values, np.nan)
        for group, instrument in enumerate(self.instruments):
            if instrument.response is not None:
                in_group = self.data.group == group
                u[in_group] = invert_response(instrument.response, self.guesses, u[in_group])
        return u

    @property
    def starts_from_data(self) -> bool:
        return any(material.initial.is_from_data for material in self.materials)

    @property
    def sought_capacity(self) -> Quantity:
        """The capacity of the first material that has the sought a(u)."""
        return next(material.capacity for material in self.materials if material.is_sought)

    @property
    def has_capacity(self) -> bool:
        """True if a material with the sought a(u) has a capacity other than 1. Otherwise a is the diffusivity."""
        return any(material.capacity.constant_value != 1 for material in self.materials if material.is_sought)

    @property
    def has_source(self) -> bool:
        return not all(material.source.is_zero for material in self.materials)

    @property
    def curves(self) -> dict[str, str]:
        """The names of the unknowns that are curves, each with its variable."""
        return {name: unknown.of for name, unknown in self.unknowns.items() if unknown.of}

    @property
    def guesses(self) -> dict[str, float]:
        return {name: unknown.guess for name, unknown in self.unknowns.items()}

    def at(self, points: Array, **others: Any) -> dict[str, Any]:
        """Return the arguments of a quantity at points of the mesh: coordinates, first guesses, and the `others`."""
        return {**self.domain.variables(points), **self.guesses, **others}

    def given(self, name: str, materials: Array, at: Mapping[str, Any]) -> Array:
        """Evaluate "initial", "source" or "capacity" at some places. `materials` has an index for each place."""
        values = np.empty(len(materials))
        for number in np.unique(materials):
            in_material = materials == number
            arguments = dict(at)
            for key, value in at.items():
                if np.ndim(value):
                    arguments[key] = np.broadcast_to(value, in_material.shape)[in_material]
            quantity = getattr(self.materials[number], name)
            values[in_material] = quantity.finite(arguments, in_material.sum())
        return values

    def with_capacities(self, capacities: Iterable[Quantity]) -> "Model":
        """Return a copy with a new capacity for each material."""
        pairs = zip(self.materials, capacities, strict=True)
        return replace(self, materials=tuple(replace(material, capacity=capacity) for material, capacity in pairs))

    @property
    def calls_python(self) -> bool:
        return any(map(is_python, self.quantities))

    def with_quantities(self, change: Callable[[str, Quantity], Quantity]) -> "Model":
        """Return a copy in which each quantity is replaced by `change(key, quantity)`, with a key such as "flux".

        A quantity that several parts share is changed once, and stays shared.
        """
        changed = {id(quantity): change(key, quantity) for key, quantity in self.keyed_quantities}

        def update(part: Any) -> Any:
            return replace(part, **{key: changed[id(quantity)] for key, quantity in _quantities_of(part).items()})

        return replace(
            self,
            materials=tuple(map(update, self.materials)),
            conditions=tuple(map(update, self.conditions)),
            interfaces=tuple(map(update, self.interfaces)),
            instruments=tuple(map(update, self.instruments)),
        )

    def refined(self) -> "Model":
        """Return the same model on a uniformly refined mesh."""
        # Every set of facets or cells gets a name in the domain, which carries it over to the finer mesh.
        boundaries = {condition.name: condition.facets for condition in self.conditions}
        regions = {material.name: material.cells for material in self.materials}
        for instrument in self.instruments:
            if instrument.facets is not None:
                boundaries[instrument.over] = instrument.facets
            if instrument.cells is not None:
                regions[f"over {instrument.over}"] = instrument.cells
        domain = replace(self.domain, boundaries=boundaries, regions=regions).refined()

        conditions = tuple(replace(c, facets=domain.boundaries[c.name]) for c in self.conditions)
        materials = tuple(replace(m, cells=domain.regions[m.name]) for m in self.materials)
        instruments = []
        for instrument in self.instruments:
            facets = None if instrument.facets is None else domain.boundaries[instrument.over]
            cells = None if instrument.cells is None else domain.regions[f"over {instrument.over}"]
            instruments.append(replace(instrument, facets=facets, cells=cells))
        model = replace(self, domain=domain, conditions=conditions, materials=materials, instruments=tuple(instruments))
        return model.with_data_of(self)

    def with_data_of(self, other: "Model") -> "Model":
        """Return a copy with the data of another model of the same body, whose mesh may be coarser."""
        if other.domain is self.domain:
            return replace(self, data=other.data, location=other.location)
        # A point just outside the mesh is further outside when measured in smaller cells, so it is first projected
        # onto the coarse mesh.
        is_outside = other.location.gap > 0
        outside = other.location[is_outside]
        points = other.data.points.copy()
        points[is_outside] = map_points(other.domain.mesh, outside.cells, outside.reference)[0]
        return replace(self, data=other.data, location=self.located(points, other.data.material))


def _quantities_of(part: object) -> dict[str, Quantity]:
    """Return the quantities of a material, a condition, an interface or an instrument, by their keys."""
    return {key: value for key, value in vars(part).items() if isinstance(value, Quantity)}
