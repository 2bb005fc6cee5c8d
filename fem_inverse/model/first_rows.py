"""initial = { from = "data" }: the smooth field through the earliest rows, from which a fit or a simulation starts."""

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

CELLS = {1: 200, 2: 48**2, 3: 10**3}  # of the spline, by dimension: as fine as the default mesh
# Of the smoother. In 2-d and 3-d the fit corrects the field by a coarser spline, which cannot sharpen an edge again,
# and a start that is too blunt biases a. After eight passes that bias is lost in the noise.
PASSES = {1: 1, 2: 8, 3: 8}
FEWEST_TO_SMOOTH = 12  # places: fewer cannot tell their noise from their shape, and are interpolated
EXACT = 1e-4  # of the range of the values: the noise that stands for none
OVERSHOOT = 0.02  # of that range, by which the spline may pass it, as at a peak between two points


class FromData:
    """Stands for the initial value until the data have been placed."""

    def __call__(self, **_: Any) -> float:
        return 0.0


@dataclass(frozen=True, eq=False)
class SmoothField:
    """A function of x, y and z: a spline in the coordinates of a `frame`, kept within `bounds` lest it ring."""

    spline: Smooth
    frame: Frame
    bounds: tuple[float, float]
    text: str
    is_unknown: bool = False  # whether it is only where a fit starts

    @classmethod
    def through(cls, spline: Smooth, frame: Frame, values: Array, text: str) -> "SmoothField":
        margin = OVERSHOOT * np.ptp(values)
        least = values.min() - margin if values.min() < 0 else max(values.min() - margin, 0)
        return cls(spline, frame, (least, values.max() + margin), text)

    @property
    def is_amount(self) -> bool:
        """Whether the values come near 0, but never below."""
        return self.bounds[0] == 0

    def __call__(self, x: Any, y: Any, z: Any) -> Array:
        places = np.stack(np.broadcast_arrays(x, y, z), axis=-1)
        values = self.spline((places.reshape(-1, 3) - self.frame.origin) @ self.frame.basis.T)
        return np.clip(values, *self.bounds).reshape(places.shape[:-1])


def initial_or_marker(given: Any) -> Any:
    """The quantity as it is, or the marker for { from = "data" }."""
    if not isinstance(given, Mapping):
        return given
    if dict(given) != {"from": "data"}:
        raise InputError(f'initial: expected {{ from = "data" }} and no other key, not {quoted(dict(given))}')
    return Quantity(FromData(), frozenset(), "initial")


def from_first_rows(marker: Quantity, model: Model) -> Quantity:
    """In the materials whose initial value is the marker."""
    materials = [number for number, material in enumerate(model.materials) if material.initial is marker]
    points, values = (
        np.concatenate(parts) for parts in zip(_earliest(model, materials), *_held(model, materials), strict=True)
    )
    if not len(values):
        raise InputError(
            f'{marker.name}: from = "data" needs measured values of u at some points, and there are none; a mean or a '
            "flux does not show the start. Give `initial` as a number, an expression or a table"
        )
    lattice = Lattice.over(model.domain.mesh.doflocs.T, CELLS[model.domain.dimension])
    noise = (0.0, np.inf if len(values) >= FEWEST_TO_SMOOTH else EXACT * np.ptp(values))
    text = f"unknown, at first a smooth field through {len(values)} of the earliest values"
    field = SmoothField.through(
        smoothed(points, values, lattice, noise, PASSES[model.domain.dimension]), model.domain.frame, values, text
    )
    return Quantity(replace(field, is_unknown=True), frozenset("xyz"), marker.name)


def _earliest(model: Model, materials: list[int]) -> tuple[Array, Array]:
    """The first row at each place, if it is about as early as any. A scanning logger reads its sensors in turn."""
    data, u = model.data, model.measured_u
    rows = np.flatnonzero(np.isfinite(u) & np.isin(data.material, materials))
    rows = rows[data.times[rows] <= data.times[rows].min(initial=np.inf) + SHORT_BY * model.period.length]
    rows = rows[np.argsort(data.times[rows], kind="stable")]
    places = label_rows(data.points[rows]) if len(rows) else rows
    first = rows[np.unique(places, return_index=True)[1]]
    rows = rows[data.times[rows] == data.times[first][places]]  # with their replicates
    return data.points[rows], u[rows]


def _held(model: Model, materials: list[int]) -> list[tuple[Array, Array]]:
    """What the Dirichlet tables measured at the start. A formula may jump there, and tells nothing."""
    found, mesh = [], model.domain.mesh
    for condition in model.conditions:
        facets = condition.facets[np.isin(model.labels[mesh.f2t[0, condition.facets]], materials)]
        if condition.dirichlet is not None and isinstance(condition.dirichlet.function, Tabulated) and len(facets):
            points = facet_midpoints(mesh, facets)
            found.append((points, condition.dirichlet.finite(model.at(points, t=model.start_time), len(points))))
    return found
