"""Intervals, rectangles and boxes, with their sides named."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
import skfem

from .. import limits
from ..arrays import Array
from ..errors import InputError, unknown
from .cells import facet_midpoints
from .domain import Domain, Frame

SIDES = (("left", "right"), ("bottom", "top"), ("front", "back"))
DEFAULT_CELLS = {1: 200, 2: 1600, 3: 729}
MIN_LAYER_SHARE = 0.1  # a layer between breaks gets at least this fraction of the divisions, however thin it is
MIN_LAYER_CELLS = 2  # a layer has at least so many cells across it, so that it has interior nodes
# Breaks that are within this fraction of an axis's length of one another, or of an end, differ only by rounding.
BREAK_TOLERANCE = 1e-9
# For each dimension: the type of mesh, the simplices into which it cuts a cell of the grid, and their name.
MESHES = {
    1: (skfem.MeshLine1, 1, "intervals"),
    2: (skfem.MeshTri1, 2, "triangles"),
    3: (skfem.MeshTet1, 6, "tetrahedra"),
}


def box(
    lower: float | Sequence[float],
    upper: float | Sequence[float],
    cells: int | Sequence[int] | None = None,
    *,
    breaks: Mapping[str, Sequence[float]] | None = None,
) -> Domain:
    """Make the mesh of an interval, a rectangle or a box, with its sides named.

    Parameters
    ----------
    lower, upper
        The corners with the least and the greatest coordinates: two numbers, or two lists of up to three.
    cells
        The number of divisions, for all axes or for each. By default 200, 40 x 40 or 9 x 9 x 9, adapted to the shape.
        A rectangle is cut into two triangles, and a brick into six tetrahedra.
    breaks
        Places at which cells must end, by axis, as in {"x": [0.003, 0.023]}. A layer between them gets at least a
        tenth of the divisions, and never fewer than two.

    Returns
    -------
    Domain
        A mesh for `Problem`, with the methods that `read_mesh` lists. Its `boundaries` are "left" and "right" (x),
        "bottom" and "top" (y), "front" and "back" (z), the first of each pair at `lower`.

    References
    ----------
    docs/problem-file.md, "Keys", under [mesh]; docs/bodies.md, "Regions".
    """
    low = np.atleast_1d(np.array(lower, dtype=float))
    high = np.atleast_1d(np.array(upper, dtype=float))
    d = len(low)
    if d not in MESHES or low.shape != high.shape or not np.all(np.isfinite(high - low) & (high > low)):
        raise InputError("the corners need 1 to 3 finite coordinates each, with the lower corner first")
    divisions = _divisions(cells, high - low)
    mesh_type, simplices_per_cell, plural = MESHES[d]
    axes = "xyz"[:d]
    breaks = breaks or {}
    for axis in set(breaks) - set(axes):
        raise unknown("axis of `breaks`", axis, axes)

    layer_ends = [_layer_ends(low[i], high[i], breaks.get(axis, ()), axis) for i, axis in enumerate(axes)]
    layer_cells = [_layer_cells(ends, count) for ends, count in zip(layer_ends, divisions, strict=True)]
    grid_cells = math.prod(float(counts.sum()) for counts in layer_cells)
    limits.require_at_most(simplices_per_cell * grid_cells, limits.MESH_CELLS, "cells")
    grid = [_grid_coordinates(ends, counts) for ends, counts in zip(layer_ends, layer_cells, strict=True)]
    mesh = mesh_type.init_tensor(*grid)

    facets = mesh.boundary_facets()
    midpoints = facet_midpoints(mesh, facets)
    boundaries = {}
    for i in range(d):
        tolerance = 0.01 * np.diff(grid[i]).min()
        for side, corner in zip(SIDES[i], (low, high), strict=True):
            boundaries[side] = facets[np.abs(midpoints[:, i] - corner[i]) < tolerance]
    return Domain(mesh, boundaries, Frame.standard(d), description=f"{mesh.nelements} {plural}")


def _divisions(cells: int | Sequence[int] | None, lengths: Array) -> Array:
    """Return the number of divisions along each axis. By default it is proportional to the length of the axis."""
    d = len(lengths)
    if cells is None:
        aspect = np.minimum(lengths / lengths.min(), 100)
        return np.maximum(np.round(aspect * (DEFAULT_CELLS[d] / aspect.prod()) ** (1 / d)), 4)
    counts = np.array(cells, dtype=float)
    if counts.shape not in ((), (d,)) or not np.all((counts >= 1) & (counts == np.round(counts))):
        raise InputError(f"`cells` must be a positive whole number, or a list of {d}")
    return np.broadcast_to(counts, d)


def _layer_ends(low: float, high: float, breaks: Sequence[float], axis: str) -> Array:
    """Return the ends of the layers along one axis: `low`, the distinct breaks in rising order, and `high`."""
    try:
        places = np.sort(np.ravel(np.array(breaks, dtype=float)))
    except (TypeError, ValueError):
        raise InputError(f"`breaks` needs a list of numbers for {axis}") from None
    tolerance = BREAK_TOLERANCE * (high - low)
    is_inside = (places >= low - tolerance) & (places <= high + tolerance)
    for place in places[~is_inside]:
        raise InputError(f"the break at {axis} = {place:g} lies outside the mesh, which spans {low:g} to {high:g}")
    is_distinct = (np.diff(places, prepend=low) > tolerance) & (places < high - tolerance)
    return np.r_[low, places[is_distinct], high]


def _layer_cells(ends: Array, count: float) -> Array:
    """Share `count` divisions among the layers, by their thickness."""
    if len(ends) == 2:
        return np.array([count])
    shares = np.maximum(np.diff(ends) / np.ptp(ends), MIN_LAYER_SHARE)
    return np.maximum(np.round(count * shares), MIN_LAYER_CELLS)


def _grid_coordinates(ends: Array, counts: Array) -> Array:
    """Return the coordinates along one axis that divide each layer evenly into its number of cells."""
    return np.interp(np.arange(counts.sum() + 1), np.r_[0, np.cumsum(counts)], ends)
