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
    as_second_order,
    cell_rule,
    facet_midpoints,
    facet_rule,
    halved,
    is_curved,
    map_points,
    parent_cells,
    straightened,
)
from .locate import Location, Locator
from .symmetry import ON_AXIS, PLANE, Symmetry, TakenAsPlane, checked_symmetry


@dataclass(frozen=True)
class Frame:
    """The affine embedding of a d-dimensional mesh in space: (x, y, z) = origin + local @ basis."""

    origin: Array
    basis: Array

    @classmethod
    def standard(cls, dimension: int) -> Frame:
        return cls(np.zeros(3), np.eye(3)[:dimension])

    @property
    def columns(self) -> Array:
        """Return the indices of the coordinates, among x, y and z, that vary over the mesh."""
        return np.flatnonzero(np.any(self.basis != 0, axis=0))

    @property
    def is_standard(self) -> bool:
        return not self.origin.any() and np.array_equal(self.basis, np.eye(3)[: len(self.basis)])

    def in_space(self, local: Array) -> Array:
        return self.origin + local @ self.basis


@dataclass(frozen=True, eq=False)
class Domain:
    """A scikit-fem mesh with `boundaries`, a mapping from names to facets, and `regions`, from names to cells.

    Users give points by the coordinates in `axes`. These equal the mesh's local coordinates unless it lies askew in
    space.
    """

    mesh: Mesh
    boundaries: Mapping[str, Array]
    frame: Frame
    unusable: Mapping[str, str] = field(default_factory=dict)  # the reason why each of these names is no boundary
    description: str = ""
    notices: tuple[Notice, ...] = ()
    symmetry: Symmetry = PLANE
    regions: Mapping[str, Array] = field(default_factory=dict)
    only: Array | None = None  # the cells to which `locate` and `axis` are restricted, or None for all

    @property
    def dimension(self) -> int:
        return int(self.mesh.dim())

    @property
    def axes(self) -> tuple[str, ...]:
        return tuple("xyz"[i] for i in self.frame.columns)

    @cached_property
    def size(self) -> float:
        """Return the length of the diagonal of the bounding box."""
        return float(np.linalg.norm(np.ptp(self.mesh.doflocs, axis=1)))

    @cached_property
    def locate(self) -> Locator:
        """Return the locator of points in the cells to which the domain is restricted."""
        return Locator(self.mesh, self.only)

    @cached_property
    def locate_anywhere(self) -> Locator:
        """Return the locator of points in the whole mesh."""
        return self.locate if self.only is None else Locator(self.mesh)

    def holds(self, cells: Array) -> Array:
        """Return whether each of these cells is among the cells to which the domain is restricted."""
        return np.ones(np.shape(cells), dtype=bool) if self.only is None else np.isin(cells, self.only)

    @cached_property
    def outer_facets(self) -> Array:
        return self.mesh.boundary_facets()

    @cached_property
    def axis(self) -> Array:
        """Return the facets on the axis of a cylinder, or at the centre of a sphere. They have no area."""
        outer = self.outer_facets[self.holds(self.mesh.f2t[0, self.outer_facets])]
        on_axis = self.mesh.doflocs[0, self.mesh.facets[:, outer]].max(axis=0) <= ON_AXIS * self.size
        return outer[on_axis & (self.symmetry != PLANE)]

    def with_symmetry(self, name: str | None) -> Domain:
        """Return the domain with this symmetry, and without the notices that asked for one."""
        if name is None:
            return self
        notices = tuple(notice for notice in self.notices if not isinstance(notice, TakenAsPlane))
        return replace(self, symmetry=checked_symmetry(name, self.axes, self.mesh.doflocs), notices=notices)

    def measure(self, facets: Array | None = None, *, cells: Array | None = None) -> float:
        """Return the length, area or volume of the body, or of some facets or cells; per length in a 1-d cylinder."""
        if facets is None:
            _, _, x, weights = cell_rule(self.mesh, 4, cells)
        else:
            _, _, x, weights, _ = facet_rule(self.mesh, facets, 4)
        return float(weights @ self.symmetry.weight(x[:, 0]))

    def to_local(self, points: Array) -> Array:
        """Return the mesh coordinates of points that are given by `axes`, or by all of x, y and z."""
        frame = self.frame
        if points.shape[1] not in (len(self.axes), 3):
            raise InputError(f"points have {points.shape[1]} coordinates, but the mesh needs {', '.join(self.axes)}")
        if points.shape[1] == self.dimension and frame.is_standard:
            return points
        columns = frame.columns if points.shape[1] < 3 else slice(None)
        offset = points - frame.origin[columns]
        local = offset @ frame.basis[:, columns].T
        out_of_plane = offset - local @ frame.basis[:, columns]
        if np.abs(out_of_plane).max(initial=0) > 1e-3 * self.size:
            raise InputError(f"points lie off the {'line' if self.dimension == 1 else 'plane'} of the mesh")
        return local

    def to_user(self, local: Array) -> Array:
        """Return the coordinates in `axes` of points that are given in mesh coordinates."""
        return local if self.frame.is_standard else self.frame.in_space(local)[:, self.frame.columns]

    def place_text(self, local: Array) -> str:
        return point_text(self.to_user(local[None])[0])

    def span_text(self, local: Array) -> str:
        """Describe the bounding box of some points for a message."""
        points = self.to_user(local)
        return f"{point_text(points.min(axis=0))} to {point_text(points.max(axis=0))}"

    def variables(self, local: Array) -> dict[str, Array]:
        """Return x, y and z, by name, at points that are given in mesh coordinates."""
        return dict(zip("xyz", np.ascontiguousarray(self.frame.in_space(local).T), strict=True))

    def facets(self, name: str) -> Array:
        """Return the facets of a named boundary, or refuse the name."""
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
        parent_facets = self._facets_through(locate(facet_midpoints(mesh, facets)))
        boundaries = {name: facets[np.isin(parent_facets, coarse)] for name, coarse in self.boundaries.items()}
        if is_curved(self.mesh):
            mesh = as_second_order(mesh)
            location = locate(mesh.doflocs.T)
            curved_nodes, _ = map_points(self.mesh, location.cells, location.reference)
            mesh.doflocs = curved_nodes.T.copy()
        parents = parent_cells(self.mesh, times)
        regions = {name: np.flatnonzero(np.isin(parents, coarse)) for name, coarse in self.regions.items()}
        return replace(self, mesh=mesh, boundaries=boundaries, regions=regions)

    def _facets_through(self, location: Location) -> Array:
        """Return the facet on which each located point lies: the nearest side of its cell in reference coordinates."""
        refdom = self.mesh.refdom
        first_corners = refdom.p[:, [side[0] for side in refdom.facets]].T
        plane_offsets = np.sum(refdom.normals * first_corners, axis=1, keepdims=True)
        heights = refdom.normals @ location.reference - plane_offsets
        return self.mesh.t2f[np.abs(heights).argmin(axis=0), location.cells]
