"""A mesh, its named boundaries and its place in space."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from .. import limits
from ..arrays import Array, point_text
from ..errors import InputError, Notice, quoted, unknown
from .cells import (
    Mesh,
    cell_rule,
    facet_midpoints,
    facet_rule,
    halved,
    is_curved,
    map_points,
    parent_cells,
    straightened,
    with_midpoints,
)
from .locate import Locator
from .symmetry import ON_AXIS, PLANE, Symmetry, TakenAsPlane, checked_symmetry


@dataclass(frozen=True)
class Frame:
    """Places a d-dimensional mesh in space: (x, y, z) = origin + local @ basis."""

    origin: Array
    basis: Array

    @classmethod
    def standard(cls, dimension: int) -> Frame:
        return cls(np.zeros(3), np.eye(3)[:dimension])

    @property
    def columns(self) -> Array:
        """Which of x, y, z vary over the mesh."""
        return np.flatnonzero(np.any(self.basis != 0, axis=0))

    @property
    def is_standard(self) -> bool:
        return not self.origin.any() and np.array_equal(self.basis, np.eye(3)[: len(self.basis)])

    def in_space(self, local: Array) -> Array:
        return self.origin + local @ self.basis


@dataclass(frozen=True, eq=False)
class Domain:
    """A scikit-fem mesh with `boundaries`, a mapping from names to facets, and `regions`, from names to cells.

    Users give points by the coordinates in `axes`. These equal the mesh's own unless it lies askew in space.
    """

    mesh: Mesh
    boundaries: Mapping[str, Array]
    frame: Frame
    unusable: Mapping[str, str] = field(default_factory=dict)  # names that are no boundary, with the reason
    description: str = ""
    notices: tuple[Notice, ...] = ()
    symmetry: Symmetry = PLANE
    regions: Mapping[str, Array] = field(default_factory=dict)
    only: Array | None = None  # the cells to which `locate` and `axis` keep, if not all

    @property
    def dimension(self) -> int:
        return int(self.mesh.dim())

    @property
    def axes(self) -> tuple[str, ...]:
        return tuple("xyz"[i] for i in self.frame.columns)

    @cached_property
    def size(self) -> float:
        """The diagonal of the bounding box."""
        return float(np.linalg.norm(np.ptp(self.mesh.doflocs, axis=1)))

    @cached_property
    def locate(self) -> Locator:
        return Locator(self.mesh, self.only)

    @cached_property
    def locate_anywhere(self) -> Locator:
        return self.locate if self.only is None else Locator(self.mesh)

    def holds(self, cells: Array) -> Array:
        """Whether each of these cells is among those to which the domain keeps."""
        return np.ones(np.shape(cells), dtype=bool) if self.only is None else np.isin(cells, self.only)

    @cached_property
    def outer_facets(self) -> Array:
        return self.mesh.boundary_facets()

    @cached_property
    def axis(self) -> Array:
        """The facets on the axis of a cylinder, or at the centre of a sphere. They have no area."""
        outer = self.outer_facets[self.holds(self.mesh.f2t[0, self.outer_facets])]
        on_axis = self.mesh.doflocs[0, self.mesh.facets[:, outer]].max(axis=0) <= ON_AXIS * self.size
        return outer[on_axis & (self.symmetry != PLANE)]

    def with_symmetry(self, name: str | None) -> Domain:
        if name is None:
            return self
        notices = tuple(notice for notice in self.notices if not isinstance(notice, TakenAsPlane))
        return replace(self, symmetry=checked_symmetry(name, self.axes, self.mesh.doflocs), notices=notices)

    def measure(self, facets: Array | None = None, *, cells: Array | None = None) -> float:
        """The length, area or volume of the body, or of some facets or cells. That of a 1-d cylinder is per length."""
        rule = cell_rule(self.mesh, 4, cells) if facets is None else facet_rule(self.mesh, facets, 4)
        return float(rule[3] @ self.symmetry.weight(rule[2][:, 0]))

    def to_local(self, points: Array) -> Array:
        """Mesh coordinates of points given by `axes`, or by all of x, y, z."""
        frame = self.frame
        if points.shape[1] not in (len(self.axes), 3):
            raise InputError(f"points have {points.shape[1]} coordinates, but the mesh needs {', '.join(self.axes)}")
        if points.shape[1] == self.dimension and frame.is_standard:
            return points
        columns = frame.columns if points.shape[1] < 3 else slice(None)
        offset = points - frame.origin[columns]
        local = offset @ frame.basis[:, columns].T
        if np.abs(offset - local @ frame.basis[:, columns]).max(initial=0) > 1e-3 * self.size:
            raise InputError(f"points lie off the {'line' if self.dimension == 1 else 'plane'} of the mesh")
        return local

    def to_user(self, local: Array) -> Array:
        return local if self.frame.is_standard else self.frame.in_space(local)[:, self.frame.columns]

    def place_text(self, local: Array) -> str:
        return point_text(self.to_user(local[None])[0])

    def span_text(self, local: Array) -> str:
        points = self.to_user(local)
        return f"{point_text(points.min(axis=0))} to {point_text(points.max(axis=0))}"

    def variables(self, local: Array) -> dict[str, Array]:
        """x, y and z at points of the mesh."""
        return dict(zip("xyz", np.ascontiguousarray(self.frame.in_space(local).T), strict=True))

    def facets(self, name: str) -> Array:
        if name in self.unusable:
            raise InputError(f"{quoted(name)} {self.unusable[name]}; select the facets with `where` instead")
        if name not in self.boundaries:
            raise InputError(f"{unknown('boundary', name, self.boundaries)}. `where` selects facets by their place")
        return self.boundaries[name]

    def scaled(self, factor: float) -> Domain:
        mesh = replace(self.mesh, doflocs=self.mesh.doflocs * factor)
        return replace(self, mesh=mesh, frame=Frame(self.frame.origin * factor, self.frame.basis))

    def refined(self, times: int = 1) -> Domain:
        """Halve every cell `times` times. Curved cells stay curved, and boundaries and regions keep their names."""
        growth = 2.0 ** (self.dimension * min(times, 100))
        limits.require_at_most(self.mesh.nelements * growth, limits.MESH_CELLS, "cells after refinement")
        if times == 0:
            return self
        parent = straightened(self.mesh)
        locate = Locator(parent) if is_curved(self.mesh) else self.locate
        mesh = type(parent)(parent.doflocs, parent.t)
        for _ in range(times):
            mesh = halved(mesh)
        facets = mesh.boundary_facets()
        found = locate(facet_midpoints(mesh, facets))
        # The parent of a facet is the side of the parent cell that its midpoint lies on.
        refdom = parent.refdom
        anchors = refdom.p[:, [side[0] for side in refdom.facets]].T
        heights = refdom.normals @ found.reference - np.sum(refdom.normals * anchors, axis=1, keepdims=True)
        parents = self.mesh.t2f[np.abs(heights).argmin(axis=0), found.cells]
        boundaries = {name: facets[np.isin(parents, old)] for name, old in self.boundaries.items()}
        if is_curved(self.mesh):
            mesh = with_midpoints(mesh)
            found = locate(mesh.doflocs.T)
            mesh.doflocs = map_points(self.mesh, found.cells, found.reference)[0].T.copy()
        origin = parent_cells(self.mesh, times)
        regions = {name: np.flatnonzero(np.isin(origin, old)) for name, old in self.regions.items()}
        return replace(self, mesh=mesh, boundaries=boundaries, regions=regions)
