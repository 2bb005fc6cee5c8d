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
THINNEST = 0.1  # of the cells along an axis: what a layer between breaks gets, however thin it is
FEWEST = 2  # cells across a layer in any case, so that it has nodes of its own
SAME_PLACE = 1e-9  # of the length of an axis: breaks this near to one another or to an end differ by rounding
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
    low, high = np.atleast_1d(np.array(lower, dtype=float)), np.atleast_1d(np.array(upper, dtype=float))
    d = len(low)
    if d not in MESHES or low.shape != high.shape or not np.all(np.isfinite(high - low) & (high > low)):
        raise InputError("the corners need 1 to 3 finite coordinates each, with the lower corner first")
    if cells is None:
        shape = np.minimum((high - low) / (high - low).min(), 100)
        counts = np.maximum(np.round(shape * (DEFAULT_CELLS[d] / shape.prod()) ** (1 / d)), 4)
    else:
        counts = np.array(cells, dtype=float)
        if counts.shape not in ((), (d,)) or not np.all((counts >= 1) & (counts == np.round(counts))):
            raise InputError(f"`cells` must be a positive whole number, or a list of {d}")
        counts = np.broadcast_to(counts, d)
    kind, pieces, name = MESHES[d]
    for axis in set(breaks or {}) - set("xyz"[:d]):
        raise unknown("axis of `breaks`", axis, "xyz"[:d])
    ends = [_layer_ends(a, b, (breaks or {}).get(axis, ()), axis) for a, b, axis in zip(low, high, "xyz", strict=False)]
    layers = [_layer_cells(places, count) for places, count in zip(ends, counts, strict=True)]
    limits.require_at_most(pieces * math.prod(float(n.sum()) for n in layers), limits.MESH_CELLS, "cells")
    lines = [
        np.interp(np.arange(n.sum() + 1), np.r_[0, np.cumsum(n)], places)
        for places, n in zip(ends, layers, strict=True)
    ]
    mesh = kind.init_tensor(*lines)
    facets = mesh.boundary_facets()
    midpoints, tolerance = facet_midpoints(mesh, facets), [0.01 * np.diff(line).min() for line in lines]
    boundaries = {
        side: facets[np.abs(midpoints[:, axis] - corner[axis]) < tolerance[axis]]
        for axis in range(d)
        for side, corner in zip(SIDES[axis], (low, high), strict=True)
    }
    return Domain(mesh, boundaries, Frame.standard(d), description=f"{mesh.nelements} {name}")


def _layer_ends(low: float, high: float, breaks: Sequence[float], axis: str) -> Array:
    try:
        places = np.sort(np.ravel(np.array(breaks, dtype=float)))
    except (TypeError, ValueError):
        raise InputError(f"`breaks` needs a list of numbers for {axis}") from None
    hair = SAME_PLACE * (high - low)
    for place in places[~((places >= low - hair) & (places <= high + hair))]:
        raise InputError(f"the break at {axis} = {place:g} lies outside the mesh, which spans {low:g} to {high:g}")
    return np.r_[low, places[(np.diff(places, prepend=low) > hair) & (places < high - hair)], high]


def _layer_cells(ends: Array, count: float) -> Array:
    if len(ends) == 2:
        return np.array([count])
    return np.maximum(np.round(count * np.maximum(np.diff(ends) / np.ptp(ends), THINNEST)), FEWEST)
