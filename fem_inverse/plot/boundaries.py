"""A drawing of boundaries, regions and contacts. It uses matplotlib, so that `check` needs no renderer."""

import matplotlib
import numpy as np
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

from ..arrays import Array, spread_out
from ..geometry.cells import facet_corners, map_points
from ..geometry.domain import Domain
from ..geometry.regions import NamedParts, surface_of
from .content import SLENDER, Labels, titled
from .names import drawable, is_drawable

MOST_NAMES = 12  # of each kind


def boundary_figure(domain: Domain, parts: NamedParts, data: Array, units: Labels) -> Figure:
    """One panel for each name, since groups may overlap or hide one another. `data` are drawn in the first."""
    mesh, none = domain.mesh, domain.outer_facets[:0]
    regions = [(name, cells) for name, cells in parts.regions.items() if 0 < len(cells) < mesh.nelements]
    panels = [("the boundary and the data", none, none)]
    panels += [(name, facets, none) for name, facets in parts.boundaries.items()][:MOST_NAMES]
    panels += [(f"region {name}", surface_of(mesh, cells), cells) for name, cells in regions[:MOST_NAMES]]
    panels += [(f"contact {name}", facets, none) for name, facets in parts.contacts.items()][:MOST_NAMES]
    columns = min(len(panels), 4)
    rows, d = -(-len(panels) // columns), domain.dimension
    figure = Figure(figsize=(3.4 * columns, (3.4 if d > 1 else 1.4) * rows), layout="constrained")
    outline, dots = (
        _polygons(domain, domain.outer_facets[spread_out(len(domain.outer_facets), 6000)]),
        data[spread_out(len(data), 1500)],
    )
    labels = [titled(axis, units.get("length")) for axis in domain.axes] if len(domain.axes) == d else ("", "", "")
    numbers = numbered(parts)
    for number, (name, facets, cells) in enumerate(panels):
        axes = figure.add_subplot(rows, columns, number + 1, projection="3d" if d == 3 else None)
        shown, colour = _polygons(domain, facets), matplotlib.colormaps["tab10"]((number - 1) % 10)
        filled = mesh.p.T[mesh.t[:, cells].T]
        if d == 1:
            axes.plot(outline.ravel(), 0 * outline.ravel(), color="0.7")
            axes.add_collection(LineCollection(list(np.dstack([filled, 0 * filled])), colors=[colour], linewidths=10))
            axes.plot(shown.ravel(), 0 * shown.ravel(), "|" if len(cells) else "s", color=colour, ms=10)
            axes.set_yticks([])
        elif d == 2:
            axes.add_collection(PolyCollection(filled, facecolors=colour, alpha=0.4, antialiaseds=False))
            axes.add_collection(LineCollection(list(outline), colors="0.7"))
            axes.add_collection(LineCollection(list(shown), colors=[colour], linewidths=3))
            axes.autoscale()
            sides = np.ptp(mesh.p, axis=1)
            axes.set(aspect="equal" if sides.max() < SLENDER * sides.min() else "auto", ylabel=labels[1])
        else:
            axes.add_collection(
                Poly3DCollection(outline, facecolors=(0, 0, 0, 0.02), edgecolors=(0, 0, 0, 0.08), linewidths=0.4)
            )
            axes.add_collection(Poly3DCollection(shown, facecolors=colour, alpha=0.8))
            spans = np.column_stack([domain.mesh.doflocs.min(axis=1), domain.mesh.doflocs.max(axis=1)])
            axes.set(xlim=spans[0], ylim=spans[1], zlim=spans[2], ylabel=labels[1], zlabel=labels[2], aspect="equal")
        if number == 0:
            axes.plot(*(dots.T if d > 1 else (dots.ravel(), 0 * dots.ravel())), ".", color="black", ms=2)
        axes.set_xlabel(labels[0])
        axes.set_title(drawable(name, numbers.get(name, "")), parse_math=False)
    return figure


def numbered(parts: NamedParts) -> dict[str, str]:
    """The titles of the panels whose names the font cannot show."""
    kinds = {"boundary": parts.boundaries, "region": parts.regions, "contact": parts.contacts}
    return {
        f"{kind} {name}".removeprefix("boundary "): f"{kind} {number}"
        for kind, names in kinds.items()
        for number, name in enumerate(names, 1)
        if not is_drawable(name)
    }


def _polygons(domain: Domain, facets: Array) -> Array:
    cells, corners = facet_corners(domain.mesh, facets)
    d, count, sides = corners.shape
    return map_points(domain.mesh, np.repeat(cells, sides), corners.reshape(d, -1))[0].reshape(count, sides, d)
