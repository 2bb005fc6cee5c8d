"""An experiment: capacity * u_t - div(a(u) grad u) = source, its boundary conditions and its data."""

import keyword
import re
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError, Notice, located, quoted
from ..geometry.cells import facet_midpoints
from ..geometry.convert import as_domain
from ..geometry.domain import Domain
from .checked import VARIABLES, Condition, Model
from .coverage import ValidationNotice, table_shortfalls
from .data import Data
from .expression import FUNCTIONS
from .first_rows import FromData, from_first_rows
from .instruments import checked_instrument, stand_in
from .materials import Contact, Region, checked_body
from .period import Period
from .placing import placed
from .quantity import Quantity, QuantityLike, as_measured, as_quantity, with_curves
from .sensors import Sensor
from .settings import Settings
from .spelling import parsed
from .units import KINDS, Units
from .unknown import UnknownLike, as_unknown


@dataclass(frozen=True, kw_only=True)
class Boundary:
    """The condition on one part of the boundary. Its name is its key in the `boundaries` of a `Problem`.

    u is the temperature or concentration, a(u) the conductivity or diffusivity, and du/dn the slope of u along the
    outward normal. The condition is one of

        u = dirichlet,        a(u) du/dn + gamma * u = flux.

    Parameters
    ----------
    dirichlet
        The prescribed u, as a quantity of x, y, z and t. It excludes `flux` and `gamma`.
    flux
        A quantity of x, y, z, t and u, by default 0. The inflow per area is flux - gamma * u, so a positive one heats.
    gamma
        A film coefficient, as a quantity of the same variables, by default 0.
    where
        A condition on x, y and z, such as "x < 1e-9", which selects facets of the boundary by their midpoints.
        Without it, the name is that of a boundary in the mesh.

    References
    ----------
    docs/problem-file.md, "Keys", under [boundary.NAME].
    """

    dirichlet: QuantityLike | None = None
    flux: QuantityLike | None = None
    gamma: QuantityLike | None = None
    where: QuantityLike | None = None


@dataclass(frozen=True, eq=False)
class Problem:
    """One experiment: the body, how it was driven, and what was measured.

    u is the temperature or concentration at the place x, y, z and the time t, and u_t is its rate of change. a(u) is
    the conductivity or diffusivity that is sought. In the body,

        capacity * u_t - div(a(u) grad u) = source        for start_time < t <= final_time.

    A "quantity" is a number, an expression such as "1 + 2*u", a `Tabulated`, or a function that takes arrays and names
    its variables by its parameters, such as `lambda x, t: x * t`. It may use the `unknowns` too.

    A problem is checked when it is made, and is frozen; `dataclasses.replace` gives a changed one.

    Parameters
    ----------
    mesh
        From `box`, `read_mesh`, scikit-fem or meshio.
    final_time, start_time
        When the run ends and begins. Rows of the data outside it are left out, with a notice.
    symmetry
        "cylinder" (in 1-d and 2-d) or "sphere" (in 1-d), with x as the radius; or "flat", which is the default.
    initial
        u at `start_time`, as a quantity of x, y and z. With {"from": "data"} it is fitted.
    source
        What is released per volume and time, as a quantity of x, y, z, t and u.
    capacity
        A quantity of u; for heat, the density times the specific heat. With 1, a is the diffusivity.
    boundaries
        A `Boundary` for each name. What is not named is insulated.
    regions
        A `Region` for each name. Cells in no region have the sought a(u).
    contacts
        A `Contact`, or a list of them. Other regions touch perfectly.
    data
        A `Data`, or a list of them.
    settings
        The `Settings` of the reconstruction.
    unknowns
        What is fitted along with a, by name: an `Unknown`, a dict of its parameters, or just a first guess.
    units
        The `Units` of all these numbers.
    name
        What messages and reports call the problem.
    notices
        Warnings about the input, which pass into the result. The checks add their own.
    files, checksums
        The files that it was read from, and their SHA-256 by name. `load_problem` fills them in.

    Raises
    ------
    InputError
        If a part is not valid, or does not go with the others.

    References
    ----------
    docs/python.md, "Building a problem in Python"; docs/problem-file.md; docs/bodies.md.
    """

    mesh: Any
    _: KW_ONLY
    final_time: float
    start_time: float = 0.0
    symmetry: str | None = None
    initial: QuantityLike | Mapping[str, str]
    source: QuantityLike = 0.0
    capacity: QuantityLike = 1.0
    boundaries: Mapping[str, Boundary] = field(default_factory=dict)
    regions: Mapping[str, Region] = field(default_factory=dict)
    contacts: Contact | Sequence[Contact] = ()
    data: Data | Sequence[Data] = ()
    settings: Settings = field(default_factory=Settings)
    unknowns: Mapping[str, UnknownLike] = field(default_factory=dict)
    units: Units = field(default_factory=Units)
    name: str = ""
    notices: tuple[Notice, ...] = ()
    files: tuple[Path, ...] = ()  # that it was read from, which no output may replace
    checksums: Mapping[str, str] = field(default_factory=dict, repr=False)  # the SHA-256 of those files, by name
    model: Model = field(init=False, repr=False)

    def __post_init__(self) -> None:
        domain = as_domain(self.mesh).with_symmetry(self.symmetry)
        period = Period.checked(self.start_time, self.final_time)
        notices = [notice for notice in self.notices if not isinstance(notice, ValidationNotice)]
        unknowns = {_unknown_name(k): as_unknown(v, f"unknowns.{k}") for k, v in self.unknowns.items()}
        sets = [self.data] if isinstance(self.data, Data) else list(self.data)
        names = _names(sets)
        guesses = {name: unknown.guess for name, unknown in unknowns.items()}
        rest = {"initial": self.initial, "source": self.source, "capacity": self.capacity}
        contacts = [self.contacts] if isinstance(self.contacts, Contact) else self.contacts
        body = checked_body(domain, rest, self.regions, contacts, guesses, notices)
        conditions = _conditions(domain, self.boundaries, list(unknowns))
        instruments = []
        for group, given in enumerate(sets):
            with located(names[group]):
                instruments.append(checked_instrument(given, body, conditions, unknowns))
            if given.measures is not None:
                sets[group] = replace(given, points=stand_in(instruments[-1], body))
        data, location, sensors = placed(body, period, sets, names, notices)
        model = Model(
            domain,
            body.materials,
            body.interfaces,
            period,
            conditions,
            unknowns,
            data,
            location,
            names,
            tuple(instruments),
            sensors,
        )
        model = _finished(model)
        for quantity in model.quantities:
            notices += table_shortfalls(quantity, model)
        notices += _of_units(self.units, model)
        if self.settings.formula is not None:
            formula = as_quantity(self.settings.formula, ["u", *unknowns], "formula")
            for name in (name for name in formula.variables - {"u"} if unknowns[name].of):
                raise InputError(f"formula takes unknown numbers, and {name} is a curve")
        object.__setattr__(self, "model", model)
        object.__setattr__(self, "notices", tuple(notices))

    @property
    def labels(self) -> dict[str, str]:
        """The unit of each kind of quantity, and of each unknown that is a whole one, as far as `units` tell it."""
        labels = self.units.labels(self.model.has_capacity)
        kinds = {}
        for key, quantity in self.model.keyed_quantities:
            match quantity.scaling_unknown(self.unknowns):
                case (name, 1):  # any other factor may carry a unit itself
                    kinds[name] = KINDS.get(key, "")
        for name in self.unknowns:
            if name in kinds and kinds[name] in labels:
                labels[f"unknown {name}"] = labels[kinds[name]]
        return labels


def common_labels(problems: Sequence[Problem]) -> dict[str, str]:
    """Of the problems of one fit. One that states no units has those of the others."""
    stated: dict[str, str] = {}
    for key, text in (pair for problem in problems for pair in problem.units.stated.items()):
        if parsed(stated.setdefault(key, text)) != parsed(text):
            raise InputError(f"the problems disagree on the unit of {key}, {stated[key]} or {text}; give all the same")
    return {kind: label for problem in problems for kind, label in problem.labels.items()}


def _names(sets: Sequence[Data]) -> tuple[str, ...]:
    """Several entries for one file go by their columns."""
    names = [data.name or f"data set {i + 1}" for i, data in enumerate(sets)]
    return tuple(
        data.sensor.name if names.count(name) > 1 and isinstance(data.sensor, Sensor) else name
        for data, name in zip(sets, names, strict=True)
    )


def _finished(model: Model) -> Model:
    """With its quantities told of the unknown curves, of the earliest rows, and of their sensors."""
    curved = model.with_quantities(lambda key, quantity: with_curves(quantity, model.curves, VARIABLES[key]))

    def measured(key: str, quantity: Quantity) -> Quantity:
        if isinstance(quantity.function, FromData):
            quantity = from_first_rows(quantity, curved)
        return quantity if key == "response" else as_measured(quantity)

    finished = curved.with_quantities(measured)
    finished.sensors  # noqa: B018  (which refuses two statements about one sensor)
    return finished


def _of_units(units: Units, model: Model) -> list[Notice]:
    """Each capacity is judged at the median of the measured u."""
    if not isinstance(units, Units):
        raise InputError(f'units must be given as in Units(length="m", time="s"), not as {quoted(units)}')
    if units.a is None:
        return []
    u = model.measured_u[np.isfinite(model.measured_u)]
    at = {**model.guesses, "u": np.median(u) if len(u) else np.nan}
    capacities = {material.capacity.name: material.capacity for material in model.materials}
    doubts: list[str] = []
    for name, capacity in capacities.items():
        # The number 1 is the default. An expression such as "1.0" states that the capacity is 1 in these units.
        is_default = capacity.is_plain_number and capacity.constant_value == 1
        doubts += units.doubts(name, float(capacity(at)), is_default)
    notices: list[Notice] = [ValidationNotice("units", doubt) for doubt in doubts]
    if mixture := units.mixture({key for key, quantity in model.keyed_quantities if not quantity.is_zero}):
        remedy = "Check that the problem does so; or use metres, seconds, and degC or K under [units]."
        notices.append(ValidationNotice("units", mixture, remedy=remedy))
    return notices


def _unknown_name(name: str) -> str:
    if (
        not re.fullmatch(r"[A-Za-z]\w*", name, re.ASCII)
        or name in {*"xyztu", "pi", *FUNCTIONS}
        or keyword.iskeyword(name)
    ):
        raise InputError(f"{quoted(name)} cannot name an unknown; use letters and digits, and no reserved word")
    return name


def _conditions(domain: Domain, boundaries: Mapping[str, Boundary], unknowns: list[str]) -> tuple[Condition, ...]:
    conditions: list[Condition] = []
    for name, given in boundaries.items():
        place, variables = f"boundary.{name}", [*"xyzt", *unknowns]
        with located(place):
            facets = domain.facets(name) if given.where is None else _facets_where(domain, given.where)
            if given.dirichlet is not None and (given.flux is not None or given.gamma is not None):
                raise InputError("give either `dirichlet`, or `flux` and `gamma`, but not both")
            for other in conditions:
                if common := len(np.intersect1d(facets, other.facets)):
                    raise InputError(f"{common} of its facets already have the condition {quoted(other.name)}")
        dirichlet = None if given.dirichlet is None else as_quantity(given.dirichlet, variables, f"{place}.dirichlet")
        flux = as_quantity(0 if given.flux is None else given.flux, [*variables, "u"], f"{place}.flux")
        gamma = as_quantity(0 if given.gamma is None else given.gamma, [*variables, "u"], f"{place}.gamma")
        condition = Condition(name, np.setdiff1d(facets, domain.axis), dirichlet, flux, gamma)
        if len(condition.facets):
            conditions.append(condition)
        elif dirichlet is not None or condition.is_driven:
            raise InputError(
                f"{place}: it lies at the radius 0, where there is no surface and no condition is needed. Remove it; "
                "or, for a wire or a needle, begin the mesh at its radius"
            )
    return tuple(conditions)


def _facets_where(domain: Domain, where: QuantityLike) -> Array:
    outer = domain.outer_facets
    midpoints = facet_midpoints(domain.mesh, outer)
    facets = outer[as_quantity(where, "xyz", "where").finite(domain.variables(midpoints), len(outer)) != 0]
    if not len(facets):
        raise InputError(f"`where` selects no boundary facet; their midpoints span {domain.span_text(midpoints)}")
    return facets
