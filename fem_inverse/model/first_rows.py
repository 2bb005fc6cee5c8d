"""The first guess for initial = { from = "data" }, from which a fit or a simulation starts.

It is a smoothing spline through the earliest rows of the data, and through the Dirichlet tables at the start time.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arrays import Array, label_rows
from ..errors import InputError, quoted
from ..geometry.cells import facet_midpoints
from ..geometry.domain import Frame
from ..recovery.splines import Lattice, Smooth, smoothed
from .checked import Model
from .coverage import SHORT_BY
from .quantity import Quantity
from .tabulated import Tabulated

CELLS = {1: 200, 2: 48**2, 3: 10**3}  # The spline has so many cells in each dimension, as the default mesh does.
# The smoother makes so many passes in each dimension. In 2-d and 3-d the fit corrects the field by a coarser spline,
# which cannot sharpen an edge again, and a start that is too smooth biases a. After eight passes that bias is lost in
# the noise.
SMOOTHER_PASSES = {1: 1, 2: 8, 3: 8}
FEWEST_TO_SMOOTH = 12  # Fewer values cannot tell their noise from their shape, so they are interpolated.
INTERPOLATION_NOISE = 1e-4  # To interpolate, the smoother assumes at most this noise, relative to the values' range.
OVERSHOOT = 0.02  # The spline may pass the values' range by this fraction of it, as at a peak between two points.


class FromDataMarker:
    """A placeholder for the initial value, until the data have been located in the mesh."""

    def __call__(self, **_: Any) -> float:
        return 0.0


@dataclass(frozen=True, eq=False)
class SmoothField:
    """A function of x, y and z: a spline in the coordinates of a `frame`, clipped to `bounds` to limit its ringing."""

    spline: Smooth
    frame: Frame
    bounds: tuple[float, float]
    text: str
    is_unknown: bool = False  # True if the field is only the first guess of a fit.

    @classmethod
    def through(cls, spline: Smooth, frame: Frame, values: Array, text: str) -> "SmoothField":
        """Bound a spline by the range of the values that it smooths, plus a margin. If none is negative, nor is it."""
        margin = OVERSHOOT * np.ptp(values)
        least = values.min() - margin
        if values.min() >= 0:
            least = max(least, 0)
        return cls(spline, frame, (least, values.max() + margin), text)

    @property
    def is_non_negative(self) -> bool:
        """True if the values come near 0 but never go below it, as those of a concentration do."""
        return self.bounds[0] == 0

    def __call__(self, x: Any, y: Any, z: Any) -> Array:
        points = np.stack(np.broadcast_arrays(x, y, z), axis=-1)
        local_points = (points.reshape(-1, 3) - self.frame.origin) @ self.frame.basis.T
        return np.clip(self.spline(local_points), *self.bounds).reshape(points.shape[:-1])


def initial_or_marker(initial: Any) -> Any:
    """Return a marker if the initial value is { from = "data" }, and otherwise the value as it is."""
    if not isinstance(initial, Mapping):
        return initial
    if dict(initial) != {"from": "data"}:
        raise InputError(f'initial: expected {{ from = "data" }} and no other key, not {quoted(dict(initial))}')
    return Quantity(FromDataMarker(), frozenset(), "initial")


def from_first_rows(marker: Quantity, model: Model) -> Quantity:
    """Fit a smoothing spline to the earliest measurements in those materials whose initial value is the `marker`."""
    materials = [number for number, material in enumerate(model.materials) if material.initial is marker]
    samples = [_earliest_samples(model, materials), *_dirichlet_samples(model, materials)]
    points = np.concatenate([points for points, _ in samples])
    values = np.concatenate([values for _, values in samples])
    if not len(values):
        raise InputError(
            f'{marker.name}: from = "data" needs measured values of u at some points, and there are none; a mean or a '
            "flux does not show the start. Give `initial` as a number, an expression or a table"
        )
    domain = model.domain
    lattice = Lattice.over(domain.mesh.doflocs.T, CELLS[domain.dimension])
    greatest_noise = np.inf if len(values) >= FEWEST_TO_SMOOTH else INTERPOLATION_NOISE * np.ptp(values)
    spline = smoothed(points, values, lattice, (0.0, greatest_noise), SMOOTHER_PASSES[domain.dimension])
    text = f"unknown, at first a smooth field through {len(values)} of the earliest values"
    field = SmoothField.through(spline, domain.frame, values, text)
    return Quantity(replace(field, is_unknown=True), frozenset("xyz"), marker.name)


def _earliest_samples(model: Model, materials: list[int]) -> tuple[Array, Array]:
    """Return the points and the values of u of the first row at each place, and of its replicates.

    These rows need only be about as early as the earliest of all, since a scanning logger reads its sensors in turn.
    """
    data = model.data
    u = model.measured_u
    rows = np.flatnonzero(np.isfinite(u) & np.isin(data.material, materials))
    latest_time = data.times[rows].min(initial=np.inf) + SHORT_BY * model.period.length
    rows = rows[data.times[rows] <= latest_time]
    rows = rows[np.argsort(data.times[rows], kind="stable")]
    place_labels = label_rows(data.points[rows]) if len(rows) else rows
    first_at_place = rows[np.unique(place_labels, return_index=True)[1]]
    rows = rows[data.times[rows] == data.times[first_at_place][place_labels]]
    return data.points[rows], u[rows]


def _dirichlet_samples(model: Model, materials: list[int]) -> list[tuple[Array, Array]]:
    """Return the points and the values of each Dirichlet table at the start time.

    A formula is not used, since it may jump at the start and then says nothing about the initial value.
    """
    mesh = model.domain.mesh
    samples = []
    for condition in model.conditions:
        if condition.dirichlet is None or not isinstance(condition.dirichlet.function, Tabulated):
            continue
        adjacent_cells = mesh.f2t[0, condition.facets]
        facets = condition.facets[np.isin(model.labels[adjacent_cells], materials)]
        if len(facets):
            points = facet_midpoints(mesh, facets)
            values = condition.dirichlet.finite(model.at(points, t=model.start_time), len(points))
            samples.append((points, values))
    return samples
