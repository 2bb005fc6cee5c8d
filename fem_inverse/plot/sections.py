"""The picture of a body where nothing can render: matplotlib draws a plane body, or three cuts through a solid."""

from itertools import combinations
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..arrays import Array
from .content import SLENDER, Body, Paths, Rows, titled
from .png import png_of

# Each cell as simplices, by the numbers that VTK gives its nodes. A curved solid cell is taken by its corners.
_CUBE = [[0, 1, 2, 6], [0, 2, 3, 6], [0, 3, 7, 6], [0, 7, 4, 6], [0, 4, 5, 6], [0, 5, 1, 6]]
SIMPLICES = {
    "triangle": [[0, 1, 2]],
    "triangle6": [[0, 3, 5], [3, 1, 4], [5, 4, 2], [3, 4, 5]],
    "quad": [[0, 1, 2], [0, 2, 3]],
    "quad9": [[8, a, b] for a, b in zip((0, 4, 1, 5, 2, 6, 3, 7), (4, 1, 5, 2, 6, 3, 7, 0), strict=True)],
    "tetra": [[0, 1, 2, 3]],
    "tetra10": [[0, 1, 2, 3]],
    "hexahedron": _CUBE,
    "hexahedron27": _CUBE,
}
MOST_DOTS = 20_000
DOT_AREA = 40_000  # square points that the dots of a panel cover together, about
TICKS = 4


class Triangles(NamedTuple):
    """For each triangle, the x, y, z, u and a of its three `corners`, and whether it is of the sought material."""

    corners: Array
    is_sought: Array


def picture(fields: Body, curves: Paths, rows: Rows) -> bytes:
    return png_of(section_figure(fields, curves, rows))


def section_figure(fields: Body, curves: Paths, rows: Rows) -> Figure:
    nodes = np.column_stack([fields.points, fields.values["u"], fields.values["a(u)"]])
    local = np.array(SIMPLICES[fields.cell_type])
    is_sought = np.repeat(fields.cell_values.get("sought", np.ones(len(fields.cells))) == 1, len(local))
    simplices, extents = fields.cells[:, local].reshape(-1, local.shape[1]), np.ptp(fields.points, axis=0)
    if local.shape[1] == 3:
        views = {int(2 - extents[::-1].argmin()): (Triangles(nodes[simplices], is_sought), "")}
    else:
        middle = fields.points.min(axis=0) + extents / 2
        views = {
            k: (cut(nodes, simplices, is_sought, k, middle[k]), f", at {'xyz'[k]} = {middle[k]:.4g}") for k in (2, 1, 0)
        }
    rows = rows.largest_at_each_place()
    dots, units = rows[rows.dots(MOST_DOTS)], fields.units
    figure = Figure(figsize=(4.4 * (3 if len(dots.t) else 2), 3.7 * len(views)), layout="constrained")
    panels = figure.subplots(len(views), 3 if len(dots.t) else 2, squeeze=False, sharex="row", sharey="row")
    sought = nodes[np.unique(simplices[is_sought]), 4]
    for row, (normal, (triangles, where)) in zip(panels, views.items(), strict=True):
        plane = [k for k in range(3) if k != normal]
        _paint(row[0], triangles.corners, plane, 3, nodes[:, 3], "inferno", titled("u", units.get("u")) + where)
        own = triangles.corners[triangles.is_sought]
        _paint(row[1], own, plane, 4, sought, "viridis", titled("a(u)", units.get("a")) + where)
        for number, curve in reversed(list(enumerate(curves))):
            along = np.array(curve)[:, plane if len(views) > 1 else [0, 1]]
            row[0].plot(*along.T, color="darkgray" if number else "cyan", lw=0.6 if number else 2)
        if len(dots.t):
            _add_residual(row[2], dots, plane, titled("measured - model", units.get("difference")))
        for axes in row:
            axes.set_xlabel(titled("xyz"[plane[0]], units.get("length")))
            axes.xaxis.set_major_locator(MaxNLocator(TICKS))
            axes.set_aspect("equal" if extents[plane].max() < SLENDER * extents[plane].min() else "auto")
        row[0].set_ylabel(titled("xyz"[plane[1]], units.get("length")))
    return figure


def cut(nodes: Array, tetrahedra: Array, is_sought: Array, axis: int, place: float) -> Triangles:
    """A plane crosses three or four edges of a tetrahedron. In the order of `combinations`, four make a strip."""
    height = nodes[:, axis] - place
    edges = tetrahedra[:, list(combinations(range(4), 2))]
    is_crossed = (height[edges[..., 0]] > 0) != (height[edges[..., 1]] > 0)
    corners, own = [], []
    for count, picks in ((3, [[0, 1, 2]]), (4, [[0, 1, 2], [1, 2, 3]])):
        chosen = is_crossed.sum(axis=1) == count
        start, end = edges[chosen][is_crossed[chosen]].T
        share = height[start] / (height[start] - height[end])
        points = (nodes[start] + share[:, None] * (nodes[end] - nodes[start])).reshape(-1, count, nodes.shape[1])
        corners += [points[:, pick] for pick in picks]
        own += [is_sought[chosen]] * len(picks)
    return Triangles(np.concatenate(corners), np.concatenate(own))


def _paint(axes: Axes, corners: Array, plane: list[int], column: int, every: Array, colours: str, title: str) -> None:
    """The colours span `every` value in the body, so that they mean the same in each cut."""
    axes.set_title(title)
    if len(corners):
        points = corners.reshape(-1, corners.shape[-1])
        style = {"cmap": colours, "vmin": np.nanmin(every), "vmax": np.nanmax(every), "shading": "gouraud"}
        triangles = np.arange(len(points)).reshape(-1, 3)
        axes.figure.colorbar(axes.tripcolor(*points[:, plane].T, triangles, points[:, column], **style))  # type: ignore[call-overload]


def _add_residual(axes: Axes, dots: Rows, plane: list[int], title: str) -> None:
    """All the data, as seen along the normal, with the largest residuals in front."""
    residual = dots.measured - dots.predicted
    order, limit = np.argsort(np.abs(residual)), float(np.quantile(np.abs(residual), 0.99)) or 1.0
    x, y = (dots.coordinates.get("xyz"[k], 0 * residual)[order] for k in plane)
    size = np.where(dots.gross[order], 40, np.clip(DOT_AREA / len(x), 2, 40))
    axes.figure.colorbar(axes.scatter(x, y, size, residual[order], cmap="coolwarm", vmin=-limit, vmax=limit, lw=0))
    axes.set_title(title)
