"""The pyvista picture of a result folder. It runs as a child process: without a renderer, VTK kills its process.

python -m fem_inverse.plot.scene DIR PROBLEM_NUMBER picture|window PARENT_PROCESS
"""

import base64
import os
import sys
import threading
import time
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np
import pyvista

from ..arrays import Array, spread_out
from ..io.output.result_folder import field_name, read_whole
from ..io.results import read_columns, read_report
from .pictures import PICTURE, curve_points

MOST_CURVED = 20_000  # cells: more are too small for their bend to show
MOST_ZOOM = 1.05  # from the view that holds the diagonal of a plane body
ABOVE_BAR = 0.78  # the share of a panel's height that the colour bar leaves to the body
RAISED = 0.17  # of half a panel's height: from its middle to the middle of that share


def draw(folder: Path, number: int, picture: BytesIO | None) -> None:
    """u with the curves, the sought a(u), and the residual. Opens a window if there is no `picture` to write."""
    report, grid, rows = read_whole(
        folder,
        lambda: (
            read_report(folder),
            pyvista.read(folder / field_name(number, ".vtu")),
            read_columns(folder / "predicted.csv"),
        ),
    )
    solid = grid.get_cell(0).dimension == 3
    regions = np.unique(grid.cell_data.get("region", []))
    parts = [grid.extract_cells(grid["region"] == i) for i in regions] or [grid]
    outlines = [_outline(part, solid) for part in parts]
    centre, flat = np.array(grid.center), int(np.ptp(grid.points, axis=0)[::-1].argmin())
    body = shown(parts, centre, solid)
    places, residual = _residual(rows, number, centre)
    curves = curve_points(report.get("curve")) if number == 0 else []
    panels = ["u", "a(u)", *(["measured - model"] if len(residual) else [])]
    plotter = pyvista.Plotter(
        shape=(1, len(panels)), off_screen=picture is not None, window_size=[480 * len(panels), 520], border=False
    )
    for column, name in enumerate(panels):
        plotter.subplot(0, column)
        bar: dict[str, Any] = {
            "title": name + "\n",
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
            some, limit = (
                spread_out(len(residual), 3_000 if solid else 40_000),
                float(np.quantile(np.abs(residual), 0.99)) or 1.0,
            )
            size = float(np.clip(330 / np.sqrt(len(some)), 3, 10))
            plotter.add_points(
                places[some],
                scalars=residual[some],
                cmap="coolwarm",
                clim=(-limit, limit),
                point_size=size,
                lighting=False,
                scalar_bar_args=bar,
            )
        for outline in outlines:
            plotter.add_mesh(outline, color="black", line_width=1)
        for i, curve in enumerate(curves if column == 0 else []):
            line = np.tile(centre, (len(curve), 1))
            line[:, np.flatnonzero(np.ptp(grid.points, axis=0) > 1e-6 * grid.length)[: len(curve[0])]] = curve
            radius, colour = (0.0012, "darkgray") if i else (0.005, "cyan")
            tube = pyvista.lines_from_points(line).tube(radius=radius * grid.length, n_sides=6)
            plotter.add_mesh(tube, color=colour, lighting=False)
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
    if picture is None:
        plotter.show(title=f"fem-inverse: {folder}")
    else:
        plotter.screenshot(picture)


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


def _residual(rows: dict[str, Array], number: int, centre: Array) -> tuple[Array, Array]:
    """Each place's residual; for a trace, the one that is largest in size."""
    residual = rows["measured"] - rows["u"]
    own = np.flatnonzero(np.isfinite(residual) & (rows.get("problem", 1) == number + 1))
    own = own[np.argsort(-np.abs(residual[own]))]
    places = np.column_stack(
        [
            rows[axis][own] if axis in rows else np.full(len(own), middle)
            for axis, middle in zip("xyz", centre, strict=True)
        ]
    )
    first = np.unique(places, axis=0, return_index=True)[1]
    return places[first], residual[own][first]


def _end_with(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(0.2)
    os._exit(1)


def main(folder: str, number: str, medium: str, parent: str) -> None:
    if os.name == "posix":  # where an orphan gets another parent
        threading.Thread(target=_end_with, args=(int(parent),), daemon=True).start()
    picture = BytesIO() if medium == "picture" else None
    draw(Path(folder), int(number), picture)
    if picture:
        print(PICTURE, base64.b64encode(picture.getvalue()).decode(), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
