"""Where the sensors are, once their errors of place are counted, and what a blurred one sees around itself."""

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

MOST_SAMPLES, CHUNK = 2**19, 2**17  # that all the spots of a data set aim at; and that are located at once
MOST_IN_A_SPOT = 13_000  # in 2-d and 3-d
SAMPLES = (5, 161)  # across one spot, at least and at most: the most are a quarter of its width apart
FAINT = 1e-6  # of a spot's weight: a sample with less is left out
OUTSIDE = 1e-4  # of a cell: a sample that is further from the mesh lies outside the body
ON_FACE = 1e-4  # of the body's size: points this near to one of its flat faces lie on it


class Places(NamedTuple):
    """Of all the rows: the points of the mesh, and where those lie in its cells."""

    points: Array
    location: Location

    def nudged(self, model: Model, shifts: Array) -> "Places":
        """Moved a little, in the same cells. The solution of a cell is continued beyond it, and beyond the body."""
        points, location = self.points + shifts, self.location
        _, jacobians = map_points(model.domain.mesh, location.cells, location.reference)
        steps = np.linalg.solve(jacobians, np.broadcast_to(shifts, points.shape)[..., None])[..., 0]
        return Places(points, replace(location, reference=location.reference + steps.T))


def stated_places(model: Model) -> Places:
    return Places(model.data.points, model.location)


def shifted_places(model: Model, unknowns: Mapping[str, Any]) -> Places | None:
    """None if the unknowns shift no sensor. Each stays in its material."""
    frame, data = model.domain.frame, model.data
    errors = [[unknowns.get(sensor.key(axis), 0.0) for axis in "xyz"] for sensor in model.data_sensors]
    if not np.any(errors):
        return None
    shifts = (errors @ frame.basis.T)[data.sensor]
    points, location = data.points + shifts, model.location[np.arange(len(data))]
    for number in np.unique(data.material):
        own = np.flatnonzero((data.material == number) & shifts.any(axis=1))
        found = model.locate_in(number, points[own])
        location[own[found.inside]] = found[found.inside]
    reached = map_points(model.domain.mesh, location.cells, location.reference)[0]
    # A stated point may itself lie a hair outside the mesh, and that much is not made up.
    stated = map_points(model.domain.mesh, model.location.cells, model.location.reference)[0]
    return Places(reached, location).nudged(model, stated + shifts - reached)


def spot_weights(model: Model, space: Space, centres: Array, instrument: Instrument) -> sparse.csr_array:
    """A row for each centre, which takes the mean of nodal values under a Gaussian spot, as far as it is in the body.

    It does not spread across a face on which all of the set lies, since a camera sees only that. About an axis of
    symmetry it spreads sideways too, which leads to greater radii.
    """
    domain, nodes = model.domain, model.domain.mesh.doflocs.T
    stated = model.data.points[model.data.group == model.instruments.index(instrument)]
    is_across = np.any(
        [np.all(np.abs(stated - end) < ON_FACE * domain.size, axis=0) for end in (nodes.min(0), nodes.max(0))], axis=0
    )
    is_across[0] &= not domain.symmetry.power or bool(stated[:, 0].min() > ON_FACE * domain.size)
    axes = np.flatnonzero(~is_across | (domain.dimension == 1) | is_across.all())
    sideways = domain.symmetry.power * (0 in axes)
    offsets, weights = _gaussian_rule(len(axes) + sideways, MOST_SAMPLES / len(centres))
    along, beside = np.zeros((len(weights), domain.dimension)), np.linalg.norm(offsets[:, len(axes) :], axis=1)
    along[:, axes] = offsets[:, : len(axes)]

    def rows(part: Array) -> sparse.csr_array:
        points = part[:, None] + instrument.blur * along
        if sideways:
            points[..., 0] = np.hypot(points[..., 0], instrument.blur * beside)
        found = domain.locate(points.reshape(-1, domain.dimension))
        is_inside = found.gap.reshape(len(part), -1) <= OUTSIDE
        is_inside[:, weights.argmax()] = True  # the centre, which may be a hair outside
        shares = weights * is_inside / (is_inside @ weights)[:, None]
        inside, starts = found[is_inside.ravel()], np.r_[0, np.cumsum(is_inside.sum(axis=1))]
        summing = sparse.csr_array((shares[is_inside], np.arange(starts[-1]), starts))
        return summing @ space.interpolation(inside.cells, inside.reference)

    parts = np.array_split(centres, len(centres) * len(weights) // CHUNK + 1)
    return sparse.vstack([rows(part) for part in parts], format="csr")


def _gaussian_rule(dimension: int, most: float) -> tuple[Array, Array]:
    """Gauss-Hermite points and weights for the standard normal density, with an odd number along each axis."""
    count = int(np.clip(min(most, MOST_IN_A_SPOT) ** (1 / dimension), *SAMPLES)) | 1
    nodes, shares = special.roots_hermitenorm(count)
    indices = np.indices((count,) * dimension).reshape(dimension, -1).T
    weights = np.prod((shares / shares.sum())[indices], axis=1)
    return nodes[indices[weights > FAINT]], weights[weights > FAINT]
