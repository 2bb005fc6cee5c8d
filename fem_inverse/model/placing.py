"""Locate the measurements in the body: in which cell each lies, and on which side of a contact."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..errors import InputError, Notice, first_few, located, quoted
from ..geometry.domain import Domain
from ..geometry.locate import Location
from .checked import Body, Interface
from .coverage import ValidationNotice, within_run
from .data import Data, Observations, as_observations
from .materials import material_index
from .period import Period
from .sensors import CALIBRATION, Sensor, sensors_of

# A point within this fraction of a cell's radius from an interface is on it, but for the rounding of its coordinates.
INTERFACE_TOLERANCE = 3e-5


def locate_data(
    body: Body, period: Period, data_sets: Sequence[Data], names: Sequence[str], notices: list[Notice]
) -> tuple[Observations, Location, tuple[Sensor, ...]]:
    """Return the rows of all the data sets that lie in the run, their locations in the mesh, and their sensors."""
    observations, sensors = _join_data_sets(body.domain, period, data_sets, names, notices)
    location = body.domain.locate(observations.points)
    for rows, data, name in zip(observations.sets, data_sets, names, strict=True):
        with located(name):
            _check_inside(body.domain, observations[rows], location[rows])
        if data.region is None and data.measures is None:
            notices += _near_contact_notices(body, observations.points[rows], location[rows], name)

    has_several_materials = len(body.materials) > 1
    # Each sensor of one entry in a problem file is a data set, so `region` is judged on all the sets that name it.
    regions = dict.fromkeys(data.region for data in data_sets if data.region is not None or has_several_materials)
    for region in regions:
        groups = [group for group, data in enumerate(data_sets) if data.region == region]
        in_groups = np.isin(observations.group, groups)
        with located("; ".join(names[group] for group in groups)):
            location[in_groups] = resolve_interface_points(
                body, observations.points[in_groups], location[in_groups], region
            )
    if has_several_materials:
        observations = replace(observations, material=body.labels[location.cells])
    return observations, location, sensors


def _join_data_sets(
    domain: Domain, period: Period, data_sets: Sequence[Data], names: Sequence[str], notices: list[Notice]
) -> tuple[Observations, tuple[Sensor, ...]]:
    """Check each data set, and return all their rows in the run, in the coordinates of the mesh, and their sensors."""
    parts: list[Observations] = []
    sensors: list[Sensor] = []
    for group, (data, name) in enumerate(zip(data_sets, names, strict=True)):
        with located(name):
            part = as_observations(data, len(domain.axes), period, group)
            part = within_run(part, period, name, notices)
            place_errors = () if data.measures else domain.axes
            error_kinds = (*place_errors, *CALIBRATION, "lag")
            new_sensors, indices = sensors_of(data.sensor, name, data.uncertainty, error_kinds, part.points)
            sensor = indices + len(sensors) if len(new_sensors) > 1 else np.broadcast_to(len(sensors), len(part))
            parts.append(replace(part, points=domain.to_local(part.points), sensor=sensor))
            sensors += new_sensors
    return Observations.join(parts or [Observations.empty(domain.dimension)]), tuple(sensors)


def resolve_interface_points(body: Body, points: Array, location: Location, region: str | None) -> Location:
    """Choose a material for each point on an interface, and return `location`, which is updated in place.

    The choice is `region` where that is given. Otherwise it is the sought material, provided that u is continuous.
    """
    in_region = np.zeros(len(points), dtype=bool)
    if region is not None:
        region_location = body.locate_in(material_index(body, region), points)
        is_nearest = region_location.gap <= location.gap + INTERFACE_TOLERANCE
        _check_region(body, points, region_location.inside, is_nearest, region)
        in_region = region_location.inside
        location[in_region] = region_location[in_region]
    if len(body.materials) > 1:
        rows = np.flatnonzero(_touches_another_material(body)[location.cells] & ~in_region)
        location[rows] = _locate_without_region(body, points[rows])
    return location


def _check_region(body: Body, points: Array, is_inside: Array, is_nearest: Array, region: str) -> None:
    """Refuse a `region` that holds none of the points, or that leaves the side of one unclear.

    `is_inside` marks the points in the region or just outside it, and `is_nearest` those that are no nearer to another
    material. A point just outside may lie on an arc that the facets approximate. But if other points are well outside,
    it may as well be a sensor in the next material.
    """
    domain = body.domain
    if not is_inside.any():
        cells = body.materials[material_index(body, region)].cells
        corners = domain.mesh.p.T[domain.mesh.t[:, cells].ravel()]
        raise InputError(
            f"the points lie outside the region {quoted(region)}: they span {domain.span_text(points)}, and it "
            f"{domain.span_text(corners)}. Check their units; `region` is only needed to choose a side for points on "
            "a contact"
        )
    is_just_outside = is_inside & ~is_nearest
    if not is_inside.all() and is_just_outside.any():
        raise InputError(
            f"the point {domain.place_text(points[is_just_outside][0])} lies just outside the region {quoted(region)}, "
            "and others well outside, so its side is unclear; give the points of each side an entry of their own"
        )


def _near_contact_notices(body: Body, points: Array, location: Location, name: str) -> list[Notice]:
    """Warn if all the points of a data set lie very near a contact.

    A mesh only approximates a curved contact, so a sensor on it lands on one side or the other by chance.
    """
    if body.domain.dimension == 1:
        return []
    for interface in body.interfaces:
        # Trying the first point alone spares most data sets the search for all their points.
        if _lie_in_both_sides(body, interface, points[:1]) and _lie_in_both_sides(body, interface, points):
            side = body.materials[body.labels[location.cells[0]]].name
            message = (
                f"the point {body.domain.place_text(points[0])} lies very near the contact {interface.name}, and is "
                f"taken to be in {quoted(side)}; state its side with `region`"
            )
            return [ValidationNotice("assumed-input", message).about(name)]
    return []


def _lie_in_both_sides(body: Body, interface: Interface, points: Array) -> bool:
    return all(body.locate_in(side, points).inside.all() for side in interface.between)


def _locate_without_region(body: Body, points: Array) -> Location:
    """Locate each point in the nearest material, or in the sought one if there is a tie. Refuse one on a contact."""
    candidates = [body.locate_in(number, points) for number in range(len(body.materials))]
    gaps = np.array([candidate.gap for candidate in candidates])
    is_nearest = gaps <= gaps.min(axis=0) + INTERFACE_TOLERANCE
    for interface in body.interfaces:
        is_on_contact = is_nearest[list(interface.between)].all(axis=0)
        if is_on_contact.any():
            sides = " or ".join(f'region = "{body.materials[number].name}"' for number in interface.between)
            raise InputError(
                f"the point {body.domain.place_text(points[is_on_contact][0])} lies on the contact {interface.name}, "
                f"where u has two values; choose a side with {sides}"
            )
    preference = is_nearest * (1 + body.is_sought[:, None])
    materials = np.argmax(preference, axis=0)
    location = candidates[0]
    for number, candidate in enumerate(candidates):
        location[materials == number] = candidate[materials == number]
    return location


def _touches_another_material(body: Body) -> Array:
    """Return a mask of the cells that have a corner in common with a cell of another material."""
    corners = body.domain.mesh.t
    materials_at_vertex = np.zeros(corners.max() + 1, dtype=int)
    for material in body.materials:
        cells_at_vertex = np.bincount(corners[:, material.cells].ravel(), minlength=len(materials_at_vertex))
        materials_at_vertex += cells_at_vertex > 0
    return np.any(materials_at_vertex[corners] > 1, axis=0)


def _check_inside(domain: Domain, data: Observations, location: Location) -> None:
    """Refuse points outside the mesh, with a hint if their coordinates seem to be in another unit."""
    if location.inside.all():
        return
    outside = data[~location.inside]
    ratio = np.abs(data.points).max() / np.abs(domain.mesh.doflocs).max()
    hint = ""
    if ratio > 5:
        hint = f" (the data's coordinates are about {10 ** np.round(np.log10(ratio)):g} times the mesh's)"
    raise InputError(
        f"{len(outside)} of {len(data)} points lie outside the mesh, in rows {first_few(outside.rows, 5)}. The data "
        f"span {domain.span_text(data.points)} and the mesh {domain.span_text(domain.mesh.doflocs.T)}. "
        f"Check that both use the same units{hint} and origin; `scale` converts the mesh or a column"
    )
