"""The pyvista picture of a body. Only a `Painter`'s child imports it: without a renderer, VTK kills its process."""

from io import BytesIO
from typing import Any

import numpy as np
import pyvista
from PIL import Image

from ..arrays import Array
from .content import Body, Paths, Rows, titled
from .png import COMPRESSION

CELL_TYPES = {
    "line": "LINE",
    "line3": "QUADRATIC_EDGE",
    "triangle": "TRIANGLE",
    "triangle6": "QUADRATIC_TRIANGLE",
    "quad": "QUAD",
    "quad9": "BIQUADRATIC_QUAD",
    "tetra": "TETRA",
    "tetra10": "QUADRATIC_TETRA",
    "hexahedron": "HEXAHEDRON",
    "hexahedron27": "TRIQUADRATIC_HEXAHEDRON",
}
DOTS_IN_PLANE, DOTS_IN_SOLID = 40_000, 3_000  # more would only hide one another
GROSS_DOT = 8.0  # pixels at least, for an outlier to show among the small dots of a frame
MOST_CURVED = 20_000  # cells: more are too small for their bend to show
MOST_ZOOM = 1.05  # from the view that holds the diagonal of a plane body
ABOVE_BAR = 0.78  # the share of a panel's height that the colour bar leaves to the body
RAISED = 0.17  # of half a panel's height: from its middle to the middle of that share


def picture(fields: Body, curves: Paths, rows: Rows) -> bytes:
    plotter, content = draw(fields, curves, rows, off_screen=True), BytesIO()
    Image.fromarray(plotter.screenshot()).save(content, "png", compress_level=COMPRESSION)
    plotter.close()
    return content.getvalue()


def window(fields: Body, curves: Paths, rows: Rows, title: str) -> None:
    draw(fields, curves, rows, off_screen=False).show(title=title)


def rehearse() -> None:
    """Load the renderer, its fonts and the filters, which would delay the first picture."""
    values = {name: np.arange(3.0) for name in ("u", "a(u)")}
    triangle = Body(np.eye(3), "triangle", np.array([[0, 1, 2]]), values, {}, {})
    picture(triangle, [], Rows({}, *np.empty((7, 0))))


def grid_of(fields: Body) -> Any:
    grid = pyvista.UnstructuredGrid({pyvista.CellType[CELL_TYPES[fields.cell_type]]: fields.cells}, fields.points)
    grid.point_data.update(fields.values)
    grid.cell_data.update(fields.cell_values)
    return grid


def draw(fields: Body, curves: Paths, rows: Rows, off_screen: bool) -> Any:
    """A plotter with u and the curves, the sought a(u), and the residual."""
    grid, rows = grid_of(fields), rows.largest_at_each_place()
    solid = grid.get_cell(0).dimension == 3
    regions = np.unique(grid.cell_data.get("region", []))
    parts = [grid.extract_cells(grid["region"] == i) for i in regions] or [grid]
    outlines = [_outline(part, solid) for part in parts]
    centre, flat = np.array(grid.center), int(np.ptp(grid.points, axis=0)[::-1].argmin())
    body = shown(parts, centre, solid)
    panels = ["u", "a(u)", *(["measured - model"] if len(rows.t) else [])]
    plotter = pyvista.Plotter(
        shape=(1, len(panels)), off_screen=off_screen, window_size=[480 * len(panels), 520], border=False
    )
    for column, name in enumerate(panels):
        plotter.subplot(0, column)
        bar: dict[str, Any] = {
            "title": titled(name, fields.units.get(("u", "a", "difference")[column])) + "\n",
            "n_labels": 3,
            "fmt": "%.3g",
            "width": 0.7,
            "position_x": 0.15,
            "position_y": 0.02,
            "title_font_size": 17,
            "label_font_size": 15,
        }
        if column < 2:
            whole, cut = (_sought(grid), _sought(body)) if column else (grid, body)
            plotter.add_mesh(
                (cut if cut.n_cells else whole).copy(),
                scalars=name,
                cmap=("inferno", "viridis")[column],
                clim=whole.get_data_range(name),
                lighting=False,
                line_width=8,
                scalar_bar_args=bar,
            )
        else:
            _add_residual(plotter, rows, centre, DOTS_IN_SOLID if solid else DOTS_IN_PLANE, bar)
        for outline in outlines:
            plotter.add_mesh(outline, color="black", line_width=1)
        if column == 0:
            _add_curves(plotter, curves[:1], grid, 0.005, "cyan")
            _add_curves(plotter, curves[1:], grid, 0.0012, "darkgray")
        if solid:
            # From the corner in which the best curve is not hidden behind the slices.
            plotter.view_vector(
                np.where(curves[0][-1] < centre, -1, 1) * [1, 0.8, 0.6] if curves else (1, 0.8, 0.6), (0, 0, 1)
            )
            plotter.add_axes(viewport=(0, 0.8, 0.2, 1))
            plotter.camera.zoom(0.8)
        else:
            (plotter.view_xy, plotter.view_xz, plotter.view_yz)[flat]()
            plotter.enable_parallel_projection()
            height = np.ptp(grid.points @ plotter.camera.up) / grid.length  # as a share of the panel's
            plotter.camera.zoom(ABOVE_BAR / max(height, ABOVE_BAR / MOST_ZOOM))
            plotter.camera.SetWindowCenter(0, -RAISED)
    plotter.link_views()
    return plotter


def shown(parts: list[Any], centre: Array, solid: bool) -> Any:
    """Slices of a solid, or curved cells as curved. Region by region, since the filters merge a contact's nodes."""
    if solid:
        parts = [part.slice_orthogonal(x=centre[0], y=centre[1], z=centre[2]) for part in parts]
    elif sum(part.n_cells for part in parts) < MOST_CURVED:
        parts = [part.tessellate(max_n_subdivide=2) for part in parts]
    return pyvista.MultiBlock(parts).combine()


def _sought(grid: Any) -> Any:
    """Without the known materials, whose coefficients would take up the colours."""
    return grid.extract_cells(grid.cell_data["sought"] == 1) if "sought" in grid.cell_data else grid


def _outline(grid: Any, solid: bool) -> Any:
    surface = grid.extract_surface(algorithm="dataset_surface").clean()
    edges = surface.extract_feature_edges(
        feature_angle=40, feature_edges=solid, non_manifold_edges=False, manifold_edges=False
    )
    return edges if edges.n_points else grid.outline()


def _add_curves(plotter: Any, curves: Paths, grid: Any, radius: float, colour: str) -> None:
    """As one mesh, since each takes time to add and to render. `radius` is a share of the body's diagonal."""
    if not curves:
        return
    points = np.concatenate(curves)
    in_space = np.tile(grid.center, (len(points), 1))
    in_space[:, np.flatnonzero(np.ptp(grid.points, axis=0) > 1e-6 * grid.length)[: points.shape[1]]] = points
    starts = np.delete(np.arange(len(points)), np.cumsum([len(curve) for curve in curves]) - 1)
    lines = pyvista.PolyData(in_space, lines=np.column_stack([np.full(len(starts), 2), starts, starts + 1]))
    plotter.add_mesh(lines.tube(radius=radius * grid.length, n_sides=6), color=colour, lighting=False)


def _add_residual(plotter: Any, rows: Rows, centre: Array, most_dots: int, bar: dict[str, Any]) -> None:
    limit = float(np.quantile(np.abs(rows.measured - rows.predicted), 0.99)) or 1.0
    dots = rows[rows.dots(most_dots)]
    size = float(np.clip(330 / np.sqrt(len(dots.t)), 3, 10))
    for own, pixels in ((dots, size), (dots[dots.gross], max(size, GROSS_DOT))):
        if len(own.t):
            places = [own.coordinates.get(axis, np.full(len(own.t), x)) for axis, x in zip("xyz", centre, strict=True)]
            plotter.add_points(
                np.column_stack(places),
                scalars=own.measured - own.predicted,
                cmap="coolwarm",
                clim=(-limit, limit),
                point_size=pixels,
                lighting=False,
                scalar_bar_args=bar,
            )
