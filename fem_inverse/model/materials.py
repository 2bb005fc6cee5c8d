"""Regions of other materials, and imperfect contact between them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError, Notice, located, quoted, unknown
from ..geometry.cells import map_points
from ..geometry.domain import Domain
from .checked import VARIABLES, Body, Interface, Material
from .coverage import ValidationNotice
from .first_rows import initial_or_marker
from .quantity import Quantity, QuantityLike, as_quantity, finite_number, text_of
from .tabulated import Tabulated

KEYS = ("initial", "source", "capacity", "coefficient")
INSET = 2e-3  # of the way from a cell's corner to its midpoint: inside the cell in spite of rounded coordinates
LEAST_HEAT_CAPACITY = 1e3  # J/(m^3 K), about that of air: beside a greater one, a capacity of 1 was not meant
MEND = "`breaks` makes the cells of a built-in mesh end at given places, and a mesh file can name groups of cells"


@dataclass(frozen=True, kw_only=True)
class Region:
    """A part of the body with a material of its own. Its name is its key in the `regions` of a `Problem`.

    With u for the temperature or concentration, and u_t for its rate of change, the equation there is

        capacity * u_t - div(coefficient * grad u) = source.

    u and the flux are continuous from one region to the next, unless a `Contact` lies between them.

    Parameters
    ----------
    where
        A condition on x, y and z, such as "x < 0.003", which selects cells by their midpoints. Without it, the name
        is that of a group of cells in the mesh, such as a subdomain of scikit-fem.
    coefficient
        The known conductivity, as a quantity of u. Without it, the region has the a(u) that is sought.
    capacity, source, initial
        As in `Problem`, whose own hold for those that are left out.

    References
    ----------
    docs/bodies.md, "Regions".
    """

    where: QuantityLike | None = None
    coefficient: QuantityLike | None = None
    capacity: QuantityLike | None = None
    source: QuantityLike | None = None
    initial: QuantityLike | Mapping[str, str] | None = None


@dataclass(frozen=True, kw_only=True)
class Contact:
    """An imperfect contact between two regions, across which u, the temperature or concentration, jumps.

    With u_1 and u_2 for its values on the two sides, the flow per area from the first to the second is

        flux = conductance * (u_1 - u_2).

    Parameters
    ----------
    between
        The names of the two regions. They must share their nodes in the mesh.
    conductance
        A quantity of the time t and of the problem's unknowns. 0 insulates the regions from each other.

    References
    ----------
    docs/bodies.md, "Contact".
    """

    between: Sequence[str]
    conductance: QuantityLike


def checked_body(
    domain: Domain,
    rest: Mapping[str, Any],
    regions: Mapping[str, Region],
    contacts: Sequence[Contact],
    guesses: Mapping[str, float],
    notices: list[Notice],
) -> Body:
    """`rest` says what holds in the cells of no region, and in a region that is silent."""
    defaults, materials = _quantities(rest, "", guesses), list[Material]()
    for name, region in regions.items():
        with located(f"region.{name}"):
            if not name:
                raise InputError("a region needs a name")
            cells = _group(domain, name) if region.where is None else _cells_where(domain, name, region.where, notices)
            for other in materials:
                if common := len(np.intersect1d(cells, other.cells)):
                    raise InputError(f"{common} of its cells are in the region {quoted(other.name)} too")
        given = {key: value for key in KEYS if (value := getattr(region, key)) is not None}
        own = _quantities(given, f"region.{name}.", guesses)
        materials.append(Material(name, cells, **defaults | own))
    is_left = np.ones(domain.mesh.nelements, dtype=bool)
    for material in materials:
        is_left[material.cells] = False
    if is_left.any():
        materials.append(Material("", np.flatnonzero(is_left), **defaults))
    body = Body(domain, tuple(materials), ())
    if not body.is_sought.any():
        raise InputError(
            "every cell is in a region with a known `coefficient`, so there is nothing to seek; leave it out in the "
            "region whose a(u) you want"
        )
    notices += [ValidationNotice("assumed-input", doubt) for doubt in _doubts(body, defaults["capacity"], guesses)]
    for contact in contacts:
        body = replace(body, interfaces=(*body.interfaces, _interface(body, contact, guesses)))
    return body


def number_of(body: Body, region: str) -> int:
    names = [material.name for material in body.materials if material.name]
    if region in names:
        return names.index(region)
    if isinstance(region, str) and region in body.domain.regions:
        raise InputError(f"{quoted(region)} is a group of the mesh, but not yet a region; add [region.{region}]")
    rest = ". The cells in no region need one too, to be named here" if len(names) < len(body.materials) else ""
    raise InputError(f"{unknown('region', str(region), names)}{rest}")


def _doubts(body: Body, default: Quantity, guesses: Mapping[str, float]) -> Iterator[str]:
    """Signs of a key that was forgotten. A free a(u) would often make up for it, and fit the data well."""
    takers = [material for material in body.materials if material.capacity is default]
    if _constant(default, guesses) == 1:
        is_heat = any((_constant(m.capacity, guesses) or 0) > LEAST_HEAT_CAPACITY for m in body.materials)
        doubtful = takers if is_heat else []
    else:
        doubtful = [m for m in takers if not m.is_sought] if any(m.is_sought for m in takers) else []
    for material in doubtful:
        yield (
            f"{material.title} takes the `capacity` of [equation], which is {text_of(default)}, though the body is of "
            "several materials; give each its own"
        )
    sought = {_comparison_key(m.capacity): m.title for m in body.materials if m.is_sought}
    if len(sought) > 1:
        yield (
            f"{' and '.join(sought.values())} differ in `capacity`, but share the one sought a(u); if one is of "
            "another material, give it a `coefficient`"
        )


def _comparison_key(quantity: Quantity) -> object:
    """Return what equal quantities have in common: the value of a constant, a table itself, or else the text."""
    if quantity.constant_value is not None:
        return quantity.constant_value
    return quantity.function if isinstance(quantity.function, Tabulated) else text_of(quantity)


def _constant(quantity: Quantity, guesses: Mapping[str, float]) -> float | None:
    return None if "u" in quantity.variables else float(quantity(guesses))


def _quantities(given: Mapping[str, Any], prefix: str, guesses: Mapping[str, float]) -> dict[str, Quantity]:
    if isinstance(given.get("initial"), str) and given["initial"] == "data" and "data" not in guesses:
        raise InputError(f'{prefix}initial: to take it from the earliest rows, write initial = {{ from = "data" }}')
    given = {key: initial_or_marker(value) if key == "initial" else value for key, value in given.items()}
    found = {key: as_quantity(value, [*VARIABLES[key], *guesses], prefix + key) for key, value in given.items()}
    for key in found.keys() & {"capacity", "coefficient"}:
        if (value := _constant(found[key], guesses)) is not None:
            finite_number(value, found[key].name, positive=True)
    return found


def _group(domain: Domain, name: str) -> Array:
    if name not in domain.regions:
        raise InputError(f"{unknown('group of cells', name, domain.regions)}. `where` selects cells by their place")
    if not len(domain.regions[name]):
        raise InputError("the mesh has no cell in this group")
    return domain.regions[name]


def _cells_where(domain: Domain, name: str, where: QuantityLike, notices: list[Notice]) -> Array:
    mesh, test = domain.mesh, as_quantity(where, "xyz", "where")
    every, middle = np.arange(mesh.nelements), mesh.refdom.p.mean(axis=1)

    def places(reference: Array) -> Array:
        return map_points(mesh, every, np.repeat(reference[:, None], len(every), axis=1))[0]

    def holds(reference: Array) -> Array:
        return test.finite(domain.variables(places(reference)), len(every)) != 0

    chosen = holds(middle)
    if not chosen.any():
        raise InputError(
            f"`where` selects no cell; their midpoints span {domain.span_text(places(middle))}. If the region is "
            f"thinner than a cell: {MEND}"
        )
    is_cut = np.any([holds(corner + INSET * (middle - corner)) != chosen for corner in mesh.refdom.p.T], axis=0)
    if is_cut.any():
        message = (
            f"region.{name}: `where` cuts through {is_cut.sum()} of the cells, as at "
            f"{domain.place_text(places(middle)[is_cut][0])}. Each counts whole on the side of its "
            f"midpoint, which moves the interface by up to half a cell; {MEND}"
        )
        notices.append(ValidationNotice("cut-cells", message))
    return np.flatnonzero(chosen)


def _interface(body: Body, contact: Contact, guesses: Mapping[str, float]) -> Interface:
    names = contact.between
    if not isinstance(names, list | tuple) or len(names) != 2 or names[0] == names[1]:
        raise InputError('a contact needs two different regions, as in between = ["copper", "board"]')
    name = f"{names[0]} | {names[1]}"
    with located(f"contact {name}"):
        between = number_of(body, names[0]), number_of(body, names[1])
        if any(set(between) == set(other.between) for other in body.interfaces):
            raise InputError("it is given twice")
    joint = Interface(name, between, as_quantity(contact.conductance, ["t", *guesses], f"contact {name}: conductance"))
    if not len(body.facets_of(joint)):
        raise InputError(
            f"contact {name}: the two regions share no facet. They must touch, with no cell between them, and the "
            "mesh must have one set of nodes where they do"
        )
    if "t" not in joint.conductance.variables:
        joint.check(guesses)
    return joint
