"""The pyvista picture of a body.

Only the child process of a `RenderWorker` imports this module, since without a renderer VTK kills its process.
"""

from io import BytesIO
from typing import Any

import numpy as np
import pyvista
from PIL import Image

from ..arrays import Array
from .content import PlottedFields, PlottedRows, Polylines, with_unit
from .png import COMPRESSION

# VTK's name for each of meshio's cell types.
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
# More dots than these would only hide one another.
MAX_DOTS_IN_PLANE = 40_000
MAX_DOTS_IN_SOLID = 3_000
MIN_OUTLIER_SIZE = 8.0  # pixels, so that an outlier shows among the small dots of a camera's frame
MAX_CURVED_CELLS = 20_000  # in a mesh with more, the cells are too small for their curvature to show
MAX_ZOOM = 1.05  # relative to the view that just holds the diagonal of a plane body
BODY_HEIGHT = 0.78  # the share of a panel's height that the colour bar leaves to the body
BODY_OFFSET = 0.17  # the distance from the middle of a panel up to the middle of that share, in half heights


def picture(fields: PlottedFields, curves: Polylines, rows: PlottedRows) -> bytes:
    """Render the scene off screen, and return it as a PNG."""
    plotter = build_plotter(fields, curves, rows, off_screen=True)
    png = BytesIO()
    Image.fromarray(plotter.screenshot()).save(png, "png", compress_level=COMPRESSION)
    plotter.close()
    return png.getvalue()


def window(fields: PlottedFields, curves: Polylines, rows: PlottedRows, title: str) -> None:
    """Show the scene in a window, until the user closes it."""
    build_plotter(fields, curves, rows, off_screen=False).show(title=title)


def warm_up() -> None:
    """Load the renderer, its fonts and the filters, which would delay the first picture."""
    values = {name: np.arange(3.0) for name in ("u", "a(u)")}
    triangle = PlottedFields(np.eye(3), "triangle", np.array([[0, 1, 2]]), values, {}, {})
    no_rows = PlottedRows({}, *np.empty((7, 0)))
    picture(triangle, [], no_rows)


def grid_of(fields: PlottedFields) -> Any:
    """Return the mesh and its fields as a pyvista grid."""
    cell_type = pyvista.CellType[CELL_TYPES[fields.cell_type]]
    grid = pyvista.UnstructuredGrid({cell_type: fields.cells}, fields.points)
    grid.point_data.update(fields.values)
    grid.cell_data.update(fields.cell_values)
    return grid


def build_plotter(fields: PlottedFields, curves: Polylines, rows: PlottedRows, off_screen: bool) -> Any:
    """Return a plotter with linked panels: u with the observation curves, the sought a(u), and any residuals."""
    grid = grid_of(fields)
    rows = rows.largest_at_each_place()
    solid = grid.get_cell(0).dimension == 3
    region_numbers = np.unique(grid.cell_data.get("region", []))
    regions = [grid.extract_cells(grid["region"] == number) for number in region_numbers] or [grid]
    outlines = [_outline(region, solid) for region in regions]
    centre = np.array(grid.center)
    surfaces = shown(regions, centre, solid)

    panels = [("u", "u"), ("a(u)", "a")]  # the name of each panel, and the kind of quantity that gives its unit
    if len(rows.t):
        panels.append(("measured - model", "difference"))
    window_size = [480 * len(panels), 520]
    plotter = pyvista.Plotter(shape=(1, len(panels)), off_screen=off_screen, window_size=window_size, border=False)
    for column, (name, kind) in enumerate(panels):
        plotter.subplot(0, column)
        colour_bar = _colour_bar(with_unit(name, fields.units.get(kind)))
        if kind == "u":
            _add_field(plotter, name, grid, surfaces, "inferno", colour_bar)
        elif kind == "a":
            _add_field(plotter, name, _sought_cells(grid), _sought_cells(surfaces), "viridis", colour_bar)
        else:
            _add_residual(plotter, rows, centre, MAX_DOTS_IN_SOLID if solid else MAX_DOTS_IN_PLANE, colour_bar)
        for outline in outlines:
            plotter.add_mesh(outline, color="black", line_width=1)
        if kind == "u":
            _add_curves(plotter, curves[:1], grid, 0.005, "cyan")
            _add_curves(plotter, curves[1:], grid, 0.0012, "darkgray")
        if solid:
            _view_solid(plotter, curves, centre)
        else:
            _view_plane(plotter, grid)
    plotter.link_views()
    return plotter


def shown(regions: list[Any], centre: Array, solid: bool) -> Any:
    """Return the surfaces to colour: three slices through a solid, or a plane body with its curved cells subdivided.

    Each region is filtered separately, since the filters would merge the nodes on the two sides of a contact.
    """
    if solid:
        regions = [region.slice_orthogonal(x=centre[0], y=centre[1], z=centre[2]) for region in regions]
    elif sum(region.n_cells for region in regions) < MAX_CURVED_CELLS:
        regions = [region.tessellate(max_n_subdivide=2) for region in regions]
    return pyvista.MultiBlock(regions).combine()


def _sought_cells(grid: Any) -> Any:
    """Return the grid without the known materials, whose coefficients would take up the range of the colours."""
    return grid.extract_cells(grid.cell_data["sought"] == 1) if "sought" in grid.cell_data else grid


def _outline(grid: Any, solid: bool) -> Any:
    """Return the boundary of a plane body or the sharp edges of a solid; or, if there are none, the bounding box."""
    surface = grid.extract_surface(algorithm="dataset_surface").clean()
    edges = surface.extract_feature_edges(
        feature_angle=40, feature_edges=solid, non_manifold_edges=False, manifold_edges=False
    )
    return edges if edges.n_points else grid.outline()


def _colour_bar(title: str) -> dict[str, Any]:
    """Return pyvista's options for a colour bar along the bottom of a panel."""
    return {
        "title": title + "\n",
        "n_labels": 3,
        "fmt": "%.3g",
        "width": 0.7,
        "position_x": 0.15,
        "position_y": 0.02,
        "title_font_size": 17,
        "label_font_size": 15,
    }


def _add_field(plotter: Any, name: str, grid: Any, surfaces: Any, colour_map: str, colour_bar: dict[str, Any]) -> None:
    """Colour the surfaces by a field, on the scale of the whole grid. If they are empty, colour the grid itself."""
    mesh = surfaces if surfaces.n_cells else grid
    plotter.add_mesh(
        mesh.copy(),
        scalars=name,
        cmap=colour_map,
        clim=grid.get_data_range(name),
        lighting=False,
        line_width=8,
        scalar_bar_args=colour_bar,
    )


def _add_curves(plotter: Any, curves: Polylines, grid: Any, radius: float, colour: str) -> None:
    """Draw the curves as tubes, whose `radius` is a share of the body's diagonal.

    They are joined into one mesh, since each mesh takes time to add and to render.
    """
    if not curves:
        return
    points = np.concatenate(curves)
    body_axes = np.flatnonzero(np.ptp(grid.points, axis=0) > 1e-6 * grid.length)
    points_in_3d = np.tile(grid.center, (len(points), 1))
    points_in_3d[:, body_axes[: points.shape[1]]] = points
    curve_ends = np.cumsum([len(curve) for curve in curves]) - 1
    starts = np.delete(np.arange(len(points)), curve_ends)
    segments = np.column_stack([np.full(len(starts), 2), starts, starts + 1])  # VTK wants the count of points first
    lines = pyvista.PolyData(points_in_3d, lines=segments)
    plotter.add_mesh(lines.tube(radius=radius * grid.length, n_sides=6), color=colour, lighting=False)


def _add_residual(plotter: Any, rows: PlottedRows, centre: Array, max_dots: int, colour_bar: dict[str, Any]) -> None:
    """Draw a sample of the residuals as coloured dots, and the outliers once more as dots that are large enough."""
    limit = float(np.quantile(np.abs(rows.residual), 0.99)) or 1.0
    sample = rows[rows.sample_indices(max_dots)]
    outliers = sample[sample.is_outlier]
    size = float(np.clip(330 / np.sqrt(len(sample.t)), 3, 10))
    for dots, pixels in ((sample, size), (outliers, max(size, MIN_OUTLIER_SIZE))):
        if not len(dots.t):
            continue
        points = np.tile(centre, (len(dots.t), 1))  # an axis that the data lack keeps the centre's coordinate
        for column, axis in enumerate("xyz"):
            if axis in dots.coordinates:
                points[:, column] = dots.coordinates[axis]
        plotter.add_points(
            points,
            scalars=dots.residual,
            cmap="coolwarm",
            clim=(-limit, limit),
            point_size=pixels,
            lighting=False,
            scalar_bar_args=colour_bar,
        )


def _view_solid(plotter: Any, curves: Polylines, centre: Array) -> None:
    """Look at a solid from the corner in which the slices do not hide the best curve."""
    direction = np.array([1, 0.8, 0.6])
    if curves:
        end_of_best_curve = curves[0][-1]
        direction = np.where(end_of_best_curve < centre, -1, 1) * direction
    plotter.view_vector(direction, (0, 0, 1))
    plotter.add_axes(viewport=(0, 0.8, 0.2, 1))
    plotter.camera.zoom(0.8)


def _view_plane(plotter: Any, grid: Any) -> None:
    """Look at a plane body along its normal, and fit it into the space above the colour bar."""
    views_along_zyx = (plotter.view_xy, plotter.view_xz, plotter.view_yz)
    extents_along_zyx = np.ptp(grid.points, axis=0)[::-1]
    set_view = views_along_zyx[extents_along_zyx.argmin()]
    set_view()
    plotter.enable_parallel_projection()
    height = np.ptp(grid.points @ plotter.camera.up) / grid.length  # as a share of the panel's height
    plotter.camera.zoom(BODY_HEIGHT / max(height, BODY_HEIGHT / MAX_ZOOM))
    plotter.camera.SetWindowCenter(0, -BODY_OFFSET)
