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
from .coverage import ValidationNotice, check_table_coverage
from .data import Data
from .expression import FUNCTIONS
from .first_rows import FromDataMarker, from_first_rows
from .instruments import checked_instrument, placeholder_point
from .materials import Contact, Region, checked_body
from .period import Period
from .placing import locate_data
from .quantity import Quantity, QuantityLike, as_quantity, finite_number, with_curves, with_sensors
from .sensors import Sensor
from .settings import Settings
from .spelling import parsed
from .units import KINDS, Units
from .unknown import Unknown, UnknownLike, as_unknown


@dataclass(frozen=True, kw_only=True)
class Boundary:
    """The condition on one part of the boundary. Its name is its key in the `boundaries` of a `Problem`.

    u is the temperature or concentration, a(u) the conductivity or diffusivity, and du/dn the slope of u along the
    outward normal. The condition is one of

        u = dirichlet,        a(u) du/dn + gamma * u + capacity * u_t = flux.

    Parameters
    ----------
    dirichlet
        The prescribed u, as a quantity of x, y, z and t. It excludes `flux`, `gamma` and `capacity`.
    flux
        A quantity of x, y, z, t and u, by default 0. The inflow per area is flux - gamma * u, so a positive one heats.
    gamma
        A film coefficient, as a quantity of the same variables, by default 0.
    where
        A condition on x, y and z, such as "x < 1e-9", which selects facets of the boundary by their midpoints.
        Without it, the name is that of a boundary in the mesh.
    capacity
        What the boundary itself stores per area and unit of u, as a heater or a stirred bath does. It is a quantity of
        u, by default 0, and u_t is the rate of change of u there.

    References
    ----------
    docs/problem-file.md, "Keys", under [boundary.NAME].
    """

    dirichlet: QuantityLike | None = None
    flux: QuantityLike | None = None
    gamma: QuantityLike | None = None
    where: QuantityLike | None = None
    capacity: QuantityLike | None = None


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
    files: tuple[Path, ...] = ()  # No output may replace one of these.
    checksums: Mapping[str, str] = field(default_factory=dict, repr=False)
    model: Model = field(init=False, repr=False)

    def __post_init__(self) -> None:
        """Check the problem, and store its checked form as `model` and the warnings as `notices`."""
        notices = [notice for notice in self.notices if not isinstance(notice, ValidationNotice)]
        model = _complete_quantities(_build_model(self, notices))
        for quantity in model.quantities:
            notices += check_table_coverage(quantity, model)
        notices += _check_units(self.units, model)
        if self.settings.formula is not None:
            _check_formula(self.settings.formula, model.unknowns)
        object.__setattr__(self, "model", model)
        object.__setattr__(self, "notices", tuple(notices))

    @property
    def labels(self) -> dict[str, str]:
        """The unit of each kind of quantity, and of each unknown that is a whole one, as far as `units` tell it."""
        labels = self.units.labels(self.model.has_capacity)
        kinds = {}
        for key, quantity in self.model.keyed_quantities:
            match quantity.scaling_unknown(self.unknowns):
                case (name, 1):  # Any other factor may carry a unit itself.
                    kinds[name] = KINDS.get(key, "")
        for name in self.unknowns:
            if name in kinds and kinds[name] in labels:
                labels[f"unknown {name}"] = labels[kinds[name]]
        return labels


def common_labels(problems: Sequence[Problem]) -> dict[str, str]:
    """Return the unit labels of the problems of one fit, and refuse units that disagree.

    A problem that states no units has those of the others.
    """
    stated: dict[str, str] = {}
    for problem in problems:
        for key, text in problem.units.stated.items():
            first = stated.setdefault(key, text)
            if parsed(first) != parsed(text):
                raise InputError(f"the problems disagree on the unit of {key}, {first} or {text}; give all the same")
    return {kind: label for problem in problems for kind, label in problem.labels.items()}


def _build_model(problem: Problem, notices: list[Notice]) -> Model:
    """Check the body, the boundary conditions and the data in turn, and append any warnings to `notices`."""
    domain = as_domain(problem.mesh).with_symmetry(problem.symmetry)
    period = Period.checked(problem.start_time, problem.final_time)
    unknowns = {}
    for name, value in problem.unknowns.items():
        _check_unknown_name(name)
        unknowns[name] = as_unknown(value, f"unknowns.{name}")
    data_sets = [problem.data] if isinstance(problem.data, Data) else list(problem.data)
    data_names = _data_set_names(data_sets)

    guesses = {name: unknown.guess for name, unknown in unknowns.items()}
    equation = {"initial": problem.initial, "source": problem.source, "capacity": problem.capacity}
    contacts = [problem.contacts] if isinstance(problem.contacts, Contact) else problem.contacts
    body = checked_body(domain, equation, problem.regions, contacts, guesses, notices)
    conditions = _checked_conditions(domain, problem.boundaries, guesses)

    instruments = []
    for group, data_set in enumerate(data_sets):
        with located(data_names[group]):
            instrument = checked_instrument(data_set, body, conditions, unknowns)
        instruments.append(instrument)
        if data_set.measures is not None:
            data_sets[group] = replace(data_set, points=placeholder_point(instrument, body))
    data, location, sensors = locate_data(body, period, data_sets, data_names, notices)

    return Model(
        domain=domain,
        materials=body.materials,
        interfaces=body.interfaces,
        period=period,
        conditions=conditions,
        unknowns=unknowns,
        data=data,
        location=location,
        data_names=data_names,
        instruments=tuple(instruments),
        data_sensors=sensors,
    )


def _data_set_names(data_sets: Sequence[Data]) -> tuple[str, ...]:
    """Name each data set for messages. Sets that come from one file take the names of their columns."""
    names = [data.name or f"data set {i + 1}" for i, data in enumerate(data_sets)]
    return tuple(
        data.sensor.name if names.count(name) > 1 and isinstance(data.sensor, Sensor) else name
        for data, name in zip(data_sets, names, strict=True)
    )


def _complete_quantities(model: Model) -> Model:
    """Bind the quantities to the unknown curves, take initial values from the data where asked, and attach sensors."""
    bound = model.with_quantities(lambda key, quantity: with_curves(quantity, model.curves, VARIABLES[key]))

    def as_measurement(key: str, quantity: Quantity) -> Quantity:
        if isinstance(quantity.function, FromDataMarker):
            quantity = from_first_rows(quantity, bound)
        return quantity if key == "response" else with_sensors(quantity, model.period)

    complete = bound.with_quantities(as_measurement)
    complete.sensors  # noqa: B018  (Listing the sensors refuses two different uncertainties for one of them.)
    return complete


def _check_units(units: Units, model: Model) -> list[Notice]:
    """Check the units against the capacities, each evaluated at the median of the measured u, and return warnings."""
    if not isinstance(units, Units):
        raise InputError(f'units must be given as in Units(length="m", time="s"), not as {quoted(units)}')
    if units.a is None:
        return []
    u = model.measured_u[np.isfinite(model.measured_u)]
    arguments = {**model.guesses, "u": np.median(u) if len(u) else np.nan}
    capacities = {material.capacity.name: material.capacity for material in model.materials}
    notices: list[Notice] = []
    for name, capacity in capacities.items():
        # The number 1 is the default. An expression such as "1.0" states that the capacity is 1 in these units.
        is_default = capacity.is_plain_number and capacity.constant_value == 1
        for message in units.doubts(name, float(capacity(arguments)), is_default):
            notices.append(ValidationNotice("units", message))
    keys_in_use = {key for key, quantity in model.keyed_quantities if not quantity.is_zero}
    if message := units.mixture(keys_in_use):
        remedy = "Check that the problem does so; or use metres, seconds, and degC or K under [units]."
        notices.append(ValidationNotice("units", message, remedy=remedy))
    return notices


def _check_formula(formula: QuantityLike, unknowns: Mapping[str, Unknown]) -> None:
    """Refuse a formula for a(u) that uses anything but u and unknown numbers."""
    parameters = as_quantity(formula, ["u", *unknowns], "formula").variables - {"u"}
    for name in parameters:
        if unknowns[name].of:
            raise InputError(f"formula takes unknown numbers, and {name} is a curve")


def _check_unknown_name(name: str) -> None:
    is_reserved = name in {*"xyztu", "pi", *FUNCTIONS} or keyword.iskeyword(name)
    if not re.fullmatch(r"[A-Za-z]\w*", name, re.ASCII) or is_reserved:
        raise InputError(f"{quoted(name)} cannot name an unknown; use letters and digits, and no reserved word")


def _checked_conditions(
    domain: Domain, boundaries: Mapping[str, Boundary], guesses: Mapping[str, float]
) -> tuple[Condition, ...]:
    """Find the facets of each boundary condition, and convert its quantities. Facets on the axis are left out."""
    variables = [*"xyzt", *guesses]
    conditions: list[Condition] = []
    for name, boundary in boundaries.items():
        key = f"boundary.{name}"
        with located(key):
            facets = domain.facets(name) if boundary.where is None else _facets_where(domain, boundary.where)
            if boundary.dirichlet is not None and (boundary.flux is not None or boundary.gamma is not None):
                raise InputError("give either `dirichlet`, or `flux` and `gamma`, but not both")
            if boundary.dirichlet is not None and boundary.capacity is not None:
                raise InputError("where u is given, a `capacity` has no effect; it belongs to a boundary with a `flux`")
            for other in conditions:
                if overlap := len(np.intersect1d(facets, other.facets)):
                    raise InputError(f"{overlap} of its facets already have the condition {quoted(other.name)}")
        dirichlet = None
        if boundary.dirichlet is not None:
            dirichlet = as_quantity(boundary.dirichlet, variables, f"{key}.dirichlet")
        flux = as_quantity(0 if boundary.flux is None else boundary.flux, [*variables, "u"], f"{key}.flux")
        gamma = as_quantity(0 if boundary.gamma is None else boundary.gamma, [*variables, "u"], f"{key}.gamma")
        storage = _checked_storage(boundary.capacity, guesses, f"{key}.capacity")
        condition = Condition(name, np.setdiff1d(facets, domain.axis), dirichlet, flux, gamma, storage)
        if len(condition.facets):
            conditions.append(condition)
        elif dirichlet is not None or storage is not None or condition.is_driven:
            raise InputError(
                f"{key}: it lies at the radius 0, where there is no surface and no condition is needed. Remove it; "
                "or, for a wire or a needle, begin the mesh at its radius"
            )
    return tuple(conditions)


def _checked_storage(capacity: QuantityLike | None, guesses: Mapping[str, float], name: str) -> Quantity | None:
    """Convert the capacity of a boundary, and refuse a negative one. Return None if it stores nothing."""
    if capacity is None:
        return None
    storage = as_quantity(capacity, [*VARIABLES["storage"], *guesses], name)
    if "u" not in storage.variables and finite_number(float(storage(guesses)), name) < 0:
        raise InputError(f"{name} must be 0 or more, not {float(storage(guesses)):g}")
    return None if storage.is_zero else storage


def _facets_where(domain: Domain, where: QuantityLike) -> Array:
    """Return the boundary facets at whose midpoints the condition `where` holds."""
    outer = domain.outer_facets
    midpoints = facet_midpoints(domain.mesh, outer)
    condition = as_quantity(where, "xyz", "where")
    facets = outer[condition.finite(domain.variables(midpoints), len(outer)) != 0]
    if not len(facets):
        raise InputError(f"`where` selects no boundary facet; their midpoints span {domain.span_text(midpoints)}")
    return facets
