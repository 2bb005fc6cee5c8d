"""Where in the body the measurements lie: in which cell, and on which side of a contact."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..errors import InputError, Notice, located, quoted, some
from ..geometry.domain import Domain
from ..geometry.locate import Location
from .checked import Body
from .coverage import ValidationNotice, within_run
from .data import Data, Observations, as_observations
from .materials import number_of
from .period import Period
from .sensors import CALIBRATION, Sensor, sensors_of

TIE = 3e-5  # of a cell's radius: a point is on an interface if only the rounding of coordinates parts it from there


def placed(
    body: Body, period: Period, sets: Sequence[Data], names: Sequence[str], notices: list[Notice]
) -> tuple[Observations, Location, tuple[Sensor, ...]]:
    """The rows of all the sets that lie in the run, their places in the mesh, and their sensors."""
    domain, parts, sensors = body.domain, list[Observations](), list[Sensor]()
    for group, data in enumerate(sets):
        with located(names[group]):
            part = within_run(as_observations(data, len(domain.axes), period, group), period, names[group], notices)
            kinds = (*(() if data.measures else domain.axes), *CALIBRATION, "lag")
            found, numbers = sensors_of(data.sensor, names[group], data.uncertainty, kinds, part.points)
            sensor = numbers + len(sensors) if len(found) > 1 else np.broadcast_to(len(sensors), len(part))
            parts.append(replace(part, points=domain.to_local(part.points), sensor=sensor))
            sensors += found
    joined = Observations.join(parts or [Observations.empty(domain.dimension)])
    location = domain.locate(joined.points)
    for own, data, name in zip(joined.sets, sets, names, strict=True):
        with located(name):
            _check_inside(domain, joined[own], location[own])
        if data.region is None and data.measures is None:
            notices += _beside_a_contact(body, joined.points[own], location[own], name)
    # The sensors of one entry are sets of their own, so `region` is judged on all the sets that name it.
    for region in dict.fromkeys(data.region for data in sets if data.region is not None or len(body.materials) > 1):
        groups = [group for group, data in enumerate(sets) if data.region == region]
        rows = np.isin(joined.group, groups)
        with located("; ".join(names[group] for group in groups)):
            location[rows] = on_their_sides(body, joined.points[rows], location[rows], region)
    material = body.labels[location.cells] if len(body.materials) > 1 else joined.material
    return replace(joined, material=material), location, tuple(sensors)


def on_their_sides(body: Body, points: Array, location: Location, region: str | None) -> Location:
    """Settle the material of the points on an interface: that of `region`, or else the sought one, if u is the same."""
    is_named = np.zeros(len(points), dtype=bool)
    if region is not None:
        found = body.locate_in(number_of(body, region), points)
        is_named = _claimed(body, points, found, found.gap <= location.gap + TIE, region)
        location[is_named] = found[is_named]
    if len(body.materials) > 1:
        rows = np.flatnonzero(_is_at_interface(body)[location.cells] & ~is_named)
        location[rows] = _without_a_side(body, points[rows])
    return location


def _claimed(body: Body, points: Array, found: Location, is_in: Array, region: str) -> Array:
    """The points that `region` speaks of. One a hair outside it may be on a faceted arc, or a sensor of its own."""
    if not found.inside.any():
        mesh, span = body.domain.mesh, body.domain.span_text
        corners = mesh.p.T[mesh.t[:, body.materials[number_of(body, region)].cells].ravel()]
        raise InputError(
            f"the points lie outside the region {quoted(region)}: they span {span(points)}, and it {span(corners)}. "
            "Check their units; `region` is only needed to choose a side for points on a contact"
        )
    if not found.inside.all() and (is_unclear := found.inside & ~is_in).any():
        raise InputError(
            f"the point {body.domain.place_text(points[is_unclear][0])} lies just outside the region {quoted(region)}, "
            "and others well outside, so its side is unclear; give the points of each side an entry of their own"
        )
    return found.inside


def _beside_a_contact(body: Body, points: Array, location: Location, name: str) -> list[Notice]:
    """A mesh only approximates a curved contact, so a sensor on it lands on one side or the other."""
    for joint in body.interfaces if body.domain.dimension > 1 else ():
        if all(body.locate_in(side, tried).inside.all() for tried in (points[:1], points) for side in joint.between):
            place, side = body.domain.place_text(points[0]), body.materials[body.labels[location.cells[0]]].name
            message = (
                f"{name}: the point {place} lies very near the contact {joint.name}, and is taken to be in "
                f"{quoted(side)}; state its side with `region`"
            )
            return [ValidationNotice("assumed-input", message)]
    return []


def _without_a_side(body: Body, points: Array) -> Location:
    found = [body.locate_in(number, points) for number in range(len(body.materials))]
    gaps = np.array([each.gap for each in found])
    holds = gaps <= gaps.min(axis=0) + TIE
    for joint in body.interfaces:
        if (is_on := holds[list(joint.between)].all(axis=0)).any():
            sides = " or ".join(f'region = "{body.materials[number].name}"' for number in joint.between)
            raise InputError(
                f"the point {body.domain.place_text(points[is_on][0])} lies on the contact {joint.name}, where u has "
                f"two values; choose a side with {sides}"
            )
    chosen, location = np.argmax(holds * (1 + body.is_sought[:, None]), axis=0), found[0]
    for number, each in enumerate(found):
        location[chosen == number] = each[chosen == number]
    return location


def _is_at_interface(body: Body) -> Array:
    """For each cell, whether it has a corner in common with a cell of another material."""
    corners = body.domain.mesh.t
    materials = sum(np.bincount(corners[:, m.cells].ravel(), minlength=corners.max() + 1) > 0 for m in body.materials)
    return np.any(np.asarray(materials)[corners] > 1, axis=0)


def _check_inside(domain: Domain, data: Observations, location: Location) -> None:
    if location.inside.all():
        return
    outside, ratio = data[~location.inside], np.abs(data.points).max() / np.abs(domain.mesh.doflocs).max()
    hint = (
        f" (the data's coordinates are about {10 ** np.round(np.log10(ratio)):g} times the mesh's)" if ratio > 5 else ""
    )
    raise InputError(
        f"{len(outside)} of {len(data)} points lie outside the mesh, in rows {some(outside.rows, 5)}. The data span "
        f"{domain.span_text(data.points)} and the mesh {domain.span_text(domain.mesh.doflocs.T)}. Check that both use "
        f"the same units{hint} and origin; `scale` converts the mesh or a column"
    )
