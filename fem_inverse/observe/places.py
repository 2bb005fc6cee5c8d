"""Where and when the sensors read, once their errors are counted, and what a blurred one sees around itself.

A blurred sensor reads the convolution of u with a Gaussian, its spot. That is integrated by a Gauss-Hermite rule.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse, special

from ..arrays import Array
from ..forward.space import Space
from ..geometry.cells import map_points
from ..geometry.locate import Location
from ..model.checked import Instrument, Model

MOST_SAMPLES = 2**19  # All the spots of a data set aim at this many samples together.
MOST_IN_A_SPOT = 13_000  # One spot has about this many at most, which matters in 2-d and 3-d.
SAMPLES_ACROSS = (5, 161)  # The least and the most samples across one spot. The most are a quarter of its width apart.
BATCH = 2**17  # This many samples are located at once.
LEAST_WEIGHT = 1e-6  # A sample with less than this share of a spot's weight is left out.
# A point counts as on the surface within this relative distance. For a sample it is measured against the size of its
# cell, and for a sensor near a flat face against the size of the body.
SURFACE_TOLERANCE = 1e-4


class SensorPlaces(NamedTuple):
    """For each row: its point in the coordinates of the mesh, where that lies in the cells, and its time."""

    points: Array
    location: Location
    times: Array

    def displaced(self, model: Model, shifts: Array) -> "SensorPlaces":
        """Move the places a little, within the same cells. A cell's solution is continued beyond it, and the body."""
        points = self.points + shifts
        location = self.location
        _, jacobians = map_points(model.domain.mesh, location.cells, location.reference)
        steps = np.linalg.solve(jacobians, np.broadcast_to(shifts, points.shape)[..., None])[..., 0]
        return SensorPlaces(points, replace(location, reference=location.reference + steps.T), self.times)


def stated_places(model: Model) -> SensorPlaces:
    return SensorPlaces(model.data.points, model.location, model.data.times)


def shifted_places(model: Model, unknowns: Mapping[str, Any]) -> SensorPlaces | None:
    """Return the places with the errors of the sensors and of the clock; None if there are no such errors.

    Each place stays in its material. Until the drive begins, u is as at the start.
    """
    data = model.data
    mesh = model.domain.mesh
    errors = [[unknowns.get(sensor.key(axis), 0.0) for axis in "xyz"] for sensor in model.data_sensors]
    delay = unknowns.get(model.key("clock"), 0.0)
    times = np.maximum(data.times - delay, model.start_time) if delay else data.times
    if not np.any(errors):
        return SensorPlaces(data.points, model.location, times) if delay else None
    shifts = (errors @ model.domain.frame.basis.T)[data.sensor]
    points = data.points + shifts
    location = model.location[np.arange(len(data))]  # This makes a copy.
    for number in np.unique(data.material):
        rows = np.flatnonzero((data.material == number) & shifts.any(axis=1))
        new_location = model.locate_in(number, points[rows])
        location[rows[new_location.inside]] = new_location[new_location.inside]
    reached = map_points(mesh, location.cells, location.reference)[0]
    # A stated point may itself lie slightly outside the mesh, and that much is not made up.
    stated = map_points(mesh, model.location.cells, model.location.reference)[0]
    return SensorPlaces(reached, location, times).displaced(model, stated + shifts - reached)


def spot_weights(model: Model, space: Space, centres: Array, instrument: Instrument) -> sparse.csr_array:
    """Return a row for each centre, which takes the mean of nodal values under a Gaussian spot, within the body.

    About an axis of symmetry the spot spreads sideways too, out of the mesh's plane, which leads to greater radii.
    """
    domain = model.domain
    axes = _blurred_axes(model, instrument)
    sideways_axes = domain.symmetry.power if 0 in axes else 0
    offsets, weights = _gauss_hermite(len(axes) + sideways_axes, MOST_SAMPLES / len(centres))
    in_plane = np.zeros((len(weights), domain.dimension))
    in_plane[:, axes] = offsets[:, : len(axes)]
    sideways = np.linalg.norm(offsets[:, len(axes) :], axis=1)

    def rows(batch: Array) -> sparse.csr_array:
        points = batch[:, None] + instrument.blur * in_plane
        if sideways_axes:
            points[..., 0] = np.hypot(points[..., 0], instrument.blur * sideways)
        location = domain.locate(points.reshape(-1, domain.dimension))
        is_inside = location.gap.reshape(len(batch), -1) <= SURFACE_TOLERANCE
        is_inside[:, weights.argmax()] = True  # The centre always counts, though it may lie slightly outside.
        shares = weights * is_inside / (is_inside @ weights)[:, None]
        starts = np.r_[0, np.cumsum(is_inside.sum(axis=1))]
        summing = sparse.csr_array((shares[is_inside], np.arange(starts[-1]), starts))
        inside = location[is_inside.ravel()]
        return summing @ space.interpolation(inside.cells, inside.reference)

    batches = np.array_split(centres, len(centres) * len(weights) // BATCH + 1)
    return sparse.vstack([rows(batch) for batch in batches], format="csr")


def _blurred_axes(model: Model, instrument: Instrument) -> Array:
    """Return the axes of the mesh along which the spots of an instrument spread.

    They do not spread across a face on which all of the data set lies, since a camera sees only that.
    """
    domain = model.domain
    nodes = domain.mesh.doflocs.T
    points = model.data.points[model.data.group == model.instruments.index(instrument)]
    distance = SURFACE_TOLERANCE * domain.size
    on_lower_face = np.all(np.abs(points - nodes.min(0)) < distance, axis=0)
    on_upper_face = np.all(np.abs(points - nodes.max(0)) < distance, axis=0)
    is_normal = on_lower_face | on_upper_face
    if domain.symmetry.power and not points[:, 0].min() > distance:  # The axis of symmetry is no face.
        is_normal[0] = False
    if domain.dimension == 1 or is_normal.all():
        return np.arange(domain.dimension)
    return np.flatnonzero(~is_normal)


def _gauss_hermite(dimension: int, most: float) -> tuple[Array, Array]:
    """Return Gauss-Hermite points and weights for the standard normal density, with an odd number along each axis."""
    count = int(np.clip(min(most, MOST_IN_A_SPOT) ** (1 / dimension), *SAMPLES_ACROSS))
    if count % 2 == 0:
        count += 1
    nodes, shares = special.roots_hermitenorm(count)
    indices = np.indices((count,) * dimension).reshape(dimension, -1).T
    weights = np.prod((shares / shares.sum())[indices], axis=1)
    is_kept = weights > LEAST_WEIGHT
    return nodes[indices[is_kept]], weights[is_kept]
