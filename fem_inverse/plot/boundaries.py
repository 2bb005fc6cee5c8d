"""A drawing of boundaries, regions and contacts. It uses matplotlib, so that `check` needs no renderer."""

import math
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

from ..arrays import Array, sample_indices
from ..geometry.cells import facet_corners, map_points
from ..geometry.domain import Domain
from ..geometry.regions import NamedParts, surface_of
from .content import MAX_ASPECT_RATIO, UnitLabels, with_unit
from .names import drawable, is_drawable

MAX_PANELS_PER_KIND = 12  # the limit holds for boundaries, for regions and for contacts separately

Colour = tuple[float, float, float, float]


class MeshPanel(NamedTuple):
    """The name of one panel, and the indices of the facets and the cells that it highlights."""

    name: str
    facets: Array
    cells: Array


def boundary_figure(domain: Domain, parts: NamedParts, data_points: Array, units: UnitLabels) -> Figure:
    """Draw one panel for each named part, since parts may overlap or hide one another. The first shows the data."""
    mesh = domain.mesh
    dimension = domain.dimension
    panels = _panels(domain, parts)
    columns = min(len(panels), 4)
    rows = math.ceil(len(panels) / columns)
    panel_height = 3.4 if dimension > 1 else 1.4
    figure = Figure(figsize=(3.4 * columns, panel_height * rows), layout="constrained")

    outline = _facet_polygons(domain, domain.outer_facets[sample_indices(len(domain.outer_facets), 6000)])
    dots = data_points[sample_indices(len(data_points), 1500)]
    labels = ["", "", ""]
    if len(domain.axes) == dimension:
        labels = [with_unit(axis, units.get("length")) for axis in domain.axes]
    substitutes = substitute_titles(parts)

    for number, panel in enumerate(panels):
        axes = figure.add_subplot(rows, columns, number + 1, projection="3d" if dimension == 3 else None)
        colour = matplotlib.colormaps["tab10"]((number - 1) % 10)
        facets = _facet_polygons(domain, panel.facets)
        cells = mesh.p.T[mesh.t[:, panel.cells].T]
        if dimension == 1:
            _draw_interval(axes, outline, facets, cells, colour)
        elif dimension == 2:
            _draw_plane(axes, outline, facets, cells, colour)
            sides = np.ptp(mesh.p, axis=1)
            axes.set(aspect="equal" if sides.max() < MAX_ASPECT_RATIO * sides.min() else "auto", ylabel=labels[1])
        else:
            _draw_solid(axes, outline, facets, colour)
            spans = np.column_stack([mesh.doflocs.min(axis=1), mesh.doflocs.max(axis=1)])
            axes.set(xlim=spans[0], ylim=spans[1], zlim=spans[2], ylabel=labels[1], zlabel=labels[2], aspect="equal")
        if number == 0:
            coordinates = dots.T if dimension > 1 else (dots.ravel(), 0 * dots.ravel())
            axes.plot(*coordinates, ".", color="black", ms=2)
        axes.set_xlabel(labels[0])
        axes.set_title(drawable(panel.name, substitutes.get(panel.name, "")), parse_math=False)
    return figure


def substitute_titles(parts: NamedParts) -> dict[str, str]:
    """Return a title such as "region 2" for each panel whose name the font cannot show."""
    kinds = {"boundary": parts.boundaries, "region": parts.regions, "contact": parts.contacts}
    titles = {}
    for kind, names in kinds.items():
        for number, name in enumerate(names, 1):
            if not is_drawable(name):
                panel_name = name if kind == "boundary" else f"{kind} {name}"
                titles[panel_name] = f"{kind} {number}"
    return titles


def _panels(domain: Domain, parts: NamedParts) -> list[MeshPanel]:
    """List the overview, the boundaries, the regions and the contacts. An empty or all-covering region is left out."""
    mesh = domain.mesh
    empty = domain.outer_facets[:0]
    boundaries = [MeshPanel(name, facets, empty) for name, facets in parts.boundaries.items()]
    contacts = [MeshPanel(f"contact {name}", facets, empty) for name, facets in parts.contacts.items()]
    regions = [(name, cells) for name, cells in parts.regions.items() if 0 < len(cells) < mesh.nelements]
    return [
        MeshPanel("the boundary and the data", empty, empty),
        *boundaries[:MAX_PANELS_PER_KIND],
        *(MeshPanel(f"region {name}", surface_of(mesh, cells), cells) for name, cells in regions[:MAX_PANELS_PER_KIND]),
        *contacts[:MAX_PANELS_PER_KIND],
    ]


def _draw_interval(axes: Axes, outline: Array, facets: Array, cells: Array, colour: Colour) -> None:
    axes.plot(outline.ravel(), 0 * outline.ravel(), color="0.7")
    axes.add_collection(LineCollection(list(np.dstack([cells, 0 * cells])), colors=[colour], linewidths=10))
    axes.plot(facets.ravel(), 0 * facets.ravel(), "|" if len(cells) else "s", color=colour, ms=10)
    axes.set_yticks([])


def _draw_plane(axes: Axes, outline: Array, facets: Array, cells: Any, colour: Colour) -> None:
    axes.add_collection(PolyCollection(cells, facecolors=colour, alpha=0.4, antialiaseds=False))
    axes.add_collection(LineCollection(list(outline), colors="0.7"))
    axes.add_collection(LineCollection(list(facets), colors=[colour], linewidths=3))
    axes.autoscale()


def _draw_solid(axes: Axes, outline: Array, facets: Array, colour: Colour) -> None:
    faint_surface = Poly3DCollection(outline, facecolors=(0, 0, 0, 0.02), edgecolors=(0, 0, 0, 0.08), linewidths=0.4)
    axes.add_collection(faint_surface)
    axes.add_collection(Poly3DCollection(facets, facecolors=colour, alpha=0.8))


def _facet_polygons(domain: Domain, facets: Array) -> Array:
    """Return the physical coordinates of the facets' corners, indexed by facet, corner and axis."""
    cells, reference_corners = facet_corners(domain.mesh, facets)
    dimension, facet_count, corner_count = reference_corners.shape
    points = map_points(domain.mesh, np.repeat(cells, corner_count), reference_corners.reshape(dimension, -1))[0]
    return points.reshape(facet_count, corner_count, dimension)
