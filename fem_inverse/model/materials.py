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

MATERIAL_KEYS = ("initial", "source", "capacity", "coefficient")
# A cell is probed at this fraction of the way from each corner to its midpoint, which is inside the cell even if the
# coordinates were rounded.
CORNER_INSET = 2e-3
# This is about the heat capacity of air, in J/(m^3 K). If one material has more, a capacity of 1 in another is a slip.
LEAST_HEAT_CAPACITY = 1e3
ALIGN_CELLS = (
    "`breaks` makes the cells of a built-in mesh end at given places, and a mesh file can name groups of cells"
)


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
    equation: Mapping[str, Any],
    regions: Mapping[str, Region],
    contacts: Sequence[Contact],
    guesses: Mapping[str, float],
    notices: list[Notice],
) -> Body:
    """Divide the domain into materials, check them and their contacts, and append any warnings to `notices`.

    `equation` has the default "initial", "source" and "capacity". They hold in the cells of no region, and in a region
    that leaves them out.
    """
    defaults = _checked_quantities(equation, "", guesses)
    materials: list[Material] = []
    for name, region in regions.items():
        with located(f"region.{name}"):
            cells = _region_cells(domain, name, region, notices)
            for other in materials:
                if overlap := len(np.intersect1d(cells, other.cells)):
                    raise InputError(f"{overlap} of its cells are in the region {quoted(other.name)} too")
        stated = {key: getattr(region, key) for key in MATERIAL_KEYS if getattr(region, key) is not None}
        quantities = defaults | _checked_quantities(stated, f"region.{name}.", guesses)
        materials.append(Material(name, cells, **quantities))

    in_no_region = np.ones(domain.mesh.nelements, dtype=bool)
    for material in materials:
        in_no_region[material.cells] = False
    if in_no_region.any():
        materials.append(Material("", np.flatnonzero(in_no_region), **defaults))

    body = Body(domain, tuple(materials), ())
    if not body.is_sought.any():
        raise InputError(
            "every cell is in a region with a known `coefficient`, so there is nothing to seek; leave it out in the "
            "region whose a(u) you want"
        )
    notices += _forgotten_key_notices(body, defaults["capacity"], guesses)
    for contact in contacts:
        body = replace(body, interfaces=(*body.interfaces, _checked_interface(body, contact, guesses)))
    return body


def material_index(body: Body, region: str) -> int:
    """Return the index of the material that a region's name stands for, or refuse the name."""
    names = [material.name for material in body.materials if material.name]
    if region in names:
        return names.index(region)
    if isinstance(region, str) and region in body.domain.regions:
        raise InputError(f"{quoted(region)} is a group of the mesh, but not yet a region; add [region.{region}]")
    hint = ". The cells in no region need one too, to be named here" if len(names) < len(body.materials) else ""
    raise InputError(f"{unknown('region', str(region), names)}{hint}")


def _forgotten_key_notices(body: Body, default_capacity: Quantity, guesses: Mapping[str, float]) -> Iterator[Notice]:
    """Warn where a material's `capacity` or `coefficient` seems to have been forgotten.

    The fit would not show it, since a free a(u) often makes up for such a slip and still matches the data.
    """
    for material in _materials_lacking_capacity(body, default_capacity, guesses):
        message = (
            f"{material.title} takes the `capacity` of [equation], which is {text_of(default_capacity)}, though the "
            "body is of several materials; give each its own"
        )
        yield ValidationNotice("assumed-input", message)
    title_by_capacity = {_comparison_key(m.capacity): m.title for m in body.materials if m.is_sought}
    if len(title_by_capacity) > 1:
        message = (
            f"{' and '.join(title_by_capacity.values())} differ in `capacity`, but share the one sought a(u); if one "
            "is of another material, give it a `coefficient`"
        )
        yield ValidationNotice("assumed-input", message)


def _materials_lacking_capacity(body: Body, default: Quantity, guesses: Mapping[str, float]) -> list[Material]:
    """Return the materials that inherit the `default` capacity, though it was probably not meant for them."""
    inheriting = [material for material in body.materials if material.capacity is default]
    if _value_at_guesses(default, guesses) == 1:
        capacities = [_value_at_guesses(material.capacity, guesses) for material in body.materials]
        has_heat_capacity = any(value is not None and value > LEAST_HEAT_CAPACITY for value in capacities)
        return inheriting if has_heat_capacity else []
    if any(material.is_sought for material in inheriting):
        # The default is then that of the sought material, and a known material is unlikely to have the same.
        return [material for material in inheriting if not material.is_sought]
    return []


def _comparison_key(quantity: Quantity) -> object:
    """Return what equal quantities have in common: the value of a constant, a table itself, or else the text."""
    if quantity.constant_value is not None:
        return quantity.constant_value
    return quantity.function if isinstance(quantity.function, Tabulated) else text_of(quantity)


def _value_at_guesses(quantity: Quantity, guesses: Mapping[str, float]) -> float | None:
    """Evaluate a capacity or a coefficient at the first guesses of the unknowns. Return None if it depends on u."""
    return None if "u" in quantity.variables else float(quantity(guesses))


def _checked_quantities(stated: Mapping[str, Any], prefix: str, guesses: Mapping[str, float]) -> dict[str, Quantity]:
    """Convert and check the stated keys of one material. In messages, `prefix` stands before each key."""
    stated = dict(stated)
    if "initial" in stated:
        initial = stated["initial"]
        if isinstance(initial, str) and initial == "data" and "data" not in guesses:
            raise InputError(f'{prefix}initial: to take it from the earliest rows, write initial = {{ from = "data" }}')
        stated["initial"] = initial_or_marker(initial)
    quantities = {key: as_quantity(value, [*VARIABLES[key], *guesses], prefix + key) for key, value in stated.items()}
    for key in quantities.keys() & {"capacity", "coefficient"}:
        value = _value_at_guesses(quantities[key], guesses)
        if value is not None:
            finite_number(value, quantities[key].name, positive=True)
    return quantities


def _region_cells(domain: Domain, name: str, region: Region, notices: list[Notice]) -> Array:
    """Return the cells that the region's `where` selects, or else those of the mesh's group of that name."""
    if not name:
        raise InputError("a region needs a name")
    if region.where is not None:
        return _cells_where(domain, name, region.where, notices)
    if name not in domain.regions:
        raise InputError(f"{unknown('group of cells', name, domain.regions)}. `where` selects cells by their place")
    if not len(domain.regions[name]):
        raise InputError("the mesh has no cell in this group")
    return domain.regions[name]


def _cells_where(domain: Domain, name: str, where: QuantityLike, notices: list[Notice]) -> Array:
    """Return the cells at whose midpoints the condition `where` holds, and warn if it cuts through any cell."""
    mesh = domain.mesh
    condition = as_quantity(where, "xyz", "where")
    all_cells = np.arange(mesh.nelements)
    midpoint = mesh.refdom.p.mean(axis=1)

    def images(reference: Array) -> Array:
        """Map one point of the reference cell into every cell."""
        return map_points(mesh, all_cells, np.repeat(reference[:, None], len(all_cells), axis=1))[0]

    def holds(reference: Array) -> Array:
        return condition.finite(domain.variables(images(reference)), len(all_cells)) != 0

    is_selected = holds(midpoint)
    if not is_selected.any():
        raise InputError(
            f"`where` selects no cell; their midpoints span {domain.span_text(images(midpoint))}. If the region is "
            f"thinner than a cell: {ALIGN_CELLS}"
        )
    probes = [corner + CORNER_INSET * (midpoint - corner) for corner in mesh.refdom.p.T]
    is_cut = np.any([holds(probe) != is_selected for probe in probes], axis=0)
    if is_cut.any():
        message = (
            f"`where` cuts through {is_cut.sum()} of the cells, as at "
            f"{domain.place_text(images(midpoint)[is_cut][0])}. Each counts whole on the side of its "
            f"midpoint, which moves the interface by up to half a cell; {ALIGN_CELLS}"
        )
        notices.append(ValidationNotice("cut-cells", message).about(f"region.{name}"))
    return np.flatnonzero(is_selected)


def _checked_interface(body: Body, contact: Contact, guesses: Mapping[str, float]) -> Interface:
    """Check that a contact joins two different regions that touch, and that is not yet among the body's interfaces."""
    names = contact.between
    if not isinstance(names, list | tuple) or len(names) != 2 or names[0] == names[1]:
        raise InputError('a contact needs two different regions, as in between = ["copper", "board"]')
    name = f"{names[0]} | {names[1]}"
    with located(f"contact {name}"):
        between = (material_index(body, names[0]), material_index(body, names[1]))
        if any(set(between) == set(other.between) for other in body.interfaces):
            raise InputError("it is given twice")
    conductance = as_quantity(contact.conductance, ["t", *guesses], f"contact {name}: conductance")
    interface = Interface(name, between, conductance)
    if not len(body.facets_of(interface)):
        raise InputError(
            f"contact {name}: the two regions share no facet. They must touch, with no cell between them, and the "
            "mesh must have one set of nodes where they do"
        )
    if "t" not in conductance.variables:
        interface.check(guesses)
    return interface
