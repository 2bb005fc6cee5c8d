"""The picture of a body where nothing can render: matplotlib draws a plane body, or three cuts through a solid.

The cells are split into simplices, and a solid is cut by the method of marching tetrahedra.
"""

from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..arrays import Array
from .content import MAX_ASPECT_RATIO, PlottedFields, PlottedRows, Polylines, with_unit
from .png import png_of

# The simplices of each type of cell, in VTK's numbering of its nodes. A curved solid cell is split by its corners only.
_CUBE = [[0, 1, 2, 6], [0, 2, 3, 6], [0, 3, 7, 6], [0, 7, 4, 6], [0, 4, 5, 6], [0, 5, 1, 6]]
SIMPLICES = {
    "triangle": [[0, 1, 2]],
    "triangle6": [[0, 3, 5], [3, 1, 4], [5, 4, 2], [3, 4, 5]],
    "quad": [[0, 1, 2], [0, 2, 3]],
    "quad9": [[8, 0, 4], [8, 4, 1], [8, 1, 5], [8, 5, 2], [8, 2, 6], [8, 6, 3], [8, 3, 7], [8, 7, 0]],
    "tetra": [[0, 1, 2, 3]],
    "tetra10": [[0, 1, 2, 3]],
    "hexahedron": _CUBE,
    "hexahedron27": _CUBE,
}
MAX_DOTS = 20_000
DOT_AREA = 40_000  # the dots of a panel together cover about so many square points
MAX_TICKS = 4


class Triangles(NamedTuple):
    """The triangles of a section. `corners` is indexed by triangle, by corner, and by column: x, y, z, u and a."""

    corners: Array
    is_sought: Array  # for each triangle, whether it is of the sought material


class CrossSection(NamedTuple):
    """One row of panels. `plane` holds the numbers of its two axes, and `title_suffix` says where it cuts a solid."""

    plane: list[int]
    triangles: Triangles
    title_suffix: str


def picture(fields: PlottedFields, curves: Polylines, rows: PlottedRows) -> bytes:
    return png_of(section_figure(fields, curves, rows))


def section_figure(fields: PlottedFields, curves: Polylines, rows: PlottedRows) -> Figure:
    """Draw a row of panels for each section: u with the observation curves, the sought a(u), and any residuals."""
    units = fields.units
    simplices, is_sought = _split_into_simplices(fields)
    sections = _cross_sections(fields, simplices, is_sought)
    sought_a = fields.values["a(u)"][np.unique(simplices[is_sought])]
    extents = np.ptp(fields.points, axis=0)
    rows = rows.largest_at_each_place()
    sample = rows[rows.sample_indices(MAX_DOTS)]

    columns = 3 if len(sample.t) else 2
    figure = Figure(figsize=(4.4 * columns, 3.7 * len(sections)), layout="constrained")
    panel_rows = figure.subplots(len(sections), columns, squeeze=False, sharex="row", sharey="row")
    for panels, (plane, triangles, title_suffix) in zip(panel_rows, sections, strict=True):
        corners = triangles.corners
        panels[0].set_title(with_unit("u", units.get("u")) + title_suffix)
        _shade(panels[0], corners[..., plane], corners[..., 3], fields.values["u"], "inferno")
        sought_corners = corners[triangles.is_sought]
        panels[1].set_title(with_unit("a(u)", units.get("a")) + title_suffix)
        _shade(panels[1], sought_corners[..., plane], sought_corners[..., 4], sought_a, "viridis")
        # The curves in a plane body have only its two coordinates.
        _add_curves(panels[0], curves, plane if len(sections) > 1 else [0, 1])
        if len(sample.t):
            _add_residual(panels[2], sample, plane)
            panels[2].set_title(with_unit("measured - model", units.get("difference")))
        aspect = "equal" if extents[plane].max() < MAX_ASPECT_RATIO * extents[plane].min() else "auto"
        for axes in panels:
            axes.set_xlabel(with_unit("xyz"[plane[0]], units.get("length")))
            axes.xaxis.set_major_locator(MaxNLocator(MAX_TICKS))
            axes.set_aspect(aspect)
        panels[0].set_ylabel(with_unit("xyz"[plane[1]], units.get("length")))
    return figure


def _split_into_simplices(fields: PlottedFields) -> tuple[Array, Array]:
    """Return the nodes of each simplex, and whether it is of the sought material."""
    local_nodes = np.array(SIMPLICES[fields.cell_type])
    simplices_per_cell, corner_count = local_nodes.shape
    cell_is_sought = fields.cell_values.get("sought", np.ones(len(fields.cells))) == 1
    simplices = fields.cells[:, local_nodes].reshape(-1, corner_count)
    return simplices, np.repeat(cell_is_sought, simplices_per_cell)


def _cross_sections(fields: PlottedFields, simplices: Array, is_sought: Array) -> list[CrossSection]:
    """Return a plane body whole, or the cuts through the middle of a solid that are normal to z, y and x."""
    nodes = np.column_stack([fields.points, fields.values["u"], fields.values["a(u)"]])
    extents = np.ptp(fields.points, axis=0)
    if simplices.shape[1] == 3:
        normal = int(2 - extents[::-1].argmin())  # the last of the axes along which the body is thinnest
        return [CrossSection(_other_axes(normal), Triangles(nodes[simplices], is_sought), "")]
    middle = fields.points.min(axis=0) + extents / 2
    sections = []
    for normal in (2, 1, 0):
        triangles = cut_tetrahedra(nodes, simplices, is_sought, normal, middle[normal])
        sections.append(CrossSection(_other_axes(normal), triangles, f", at {'xyz'[normal]} = {middle[normal]:.4g}"))
    return sections


def _other_axes(normal: int) -> list[int]:
    return [axis for axis in range(3) if axis != normal]


def cut_tetrahedra(nodes: Array, tetrahedra: Array, is_sought: Array, axis: int, position: float) -> Triangles:
    """Cut the tetrahedra with the plane at this position along an axis, and interpolate the columns of `nodes`.

    A plane crosses three or four edges of a tetrahedron. In the order of `combinations`, four crossings make a strip
    of two triangles.
    """
    height = nodes[:, axis] - position
    edges = tetrahedra[:, list(combinations(range(4), 2))]
    is_crossed = (height[edges[..., 0]] > 0) != (height[edges[..., 1]] > 0)
    corners = []
    sought_flags = []
    for crossing_count, strip in ((3, [[0, 1, 2]]), (4, [[0, 1, 2], [1, 2, 3]])):
        is_selected = is_crossed.sum(axis=1) == crossing_count
        start, end = edges[is_selected][is_crossed[is_selected]].T
        fraction = height[start] / (height[start] - height[end])
        crossings = nodes[start] + fraction[:, None] * (nodes[end] - nodes[start])
        crossings = crossings.reshape(-1, crossing_count, nodes.shape[1])
        for triangle in strip:
            corners.append(crossings[:, triangle])
            sought_flags.append(is_sought[is_selected])
    return Triangles(np.concatenate(corners), np.concatenate(sought_flags))


def _shade(axes: Axes, corners: Array, corner_values: Array, all_values: Array, colour_map: str) -> None:
    """Shade triangles by the values at their corners. The colours span `all_values`, to mean the same in each cut."""
    if not len(corners):
        return
    x, y = corners.reshape(-1, 2).T
    triangles = np.arange(len(x)).reshape(-1, 3)
    style: dict[str, Any] = {"cmap": colour_map, "vmin": np.nanmin(all_values), "vmax": np.nanmax(all_values)}
    shading = axes.tripcolor(x, y, triangles, corner_values.ravel(), shading="gouraud", **style)  # type: ignore[call-overload]
    axes.figure.colorbar(shading)


def _add_curves(axes: Axes, curves: Polylines, plane: list[int]) -> None:
    """Draw the projections of the observation curves, with the best one on top."""
    for number in reversed(range(len(curves))):
        x, y = np.array(curves[number])[:, plane].T
        is_best = number == 0
        axes.plot(x, y, color="cyan" if is_best else "darkgray", lw=2 if is_best else 0.6)


def _add_residual(axes: Axes, rows: PlottedRows, plane: list[int]) -> None:
    """Draw the residuals of all the rows, as seen along the normal, with the largest in front."""
    residual = rows.residual
    order = np.argsort(np.abs(residual))
    limit = float(np.quantile(np.abs(residual), 0.99)) or 1.0
    x, y = (rows.coordinates.get("xyz"[axis], 0 * residual)[order] for axis in plane)
    dot_areas = np.where(rows.is_outlier[order], 40, np.clip(DOT_AREA / len(x), 2, 40))
    dots = axes.scatter(x, y, dot_areas, residual[order], cmap="coolwarm", vmin=-limit, vmax=limit, lw=0)
    axes.figure.colorbar(dots)
