"""Intervals, rectangles and boxes, with their sides named."""

import math
from collections.abc import Sequence

import numpy as np
import skfem

from .. import limits
from ..errors import InputError
from .cells import facet_midpoints
from .domain import Domain, Frame

SIDES = (("left", "right"), ("bottom", "top"), ("front", "back"))
DEFAULT_CELLS = {1: 200, 2: 1600, 3: 729}
MESHES = {
    1: (skfem.MeshLine1, 1, "intervals"),
    2: (skfem.MeshTri1, 2, "triangles"),
    3: (skfem.MeshTet1, 6, "tetrahedra"),
}


def box(
    lower: float | Sequence[float], upper: float | Sequence[float], cells: int | Sequence[int] | None = None
) -> Domain:
    """The interval, rectangle or box between two corners, with `cells` divisions along each axis.

    Its sides are `left`, `right` (x); `bottom`, `top` (y); `front`, `back` (z).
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
    limits.require_at_most(pieces * math.prod(counts.tolist()), limits.MESH_CELLS, "cells")
    mesh = kind.init_tensor(*(np.linspace(a, b, int(n) + 1) for a, b, n in zip(low, high, counts, strict=True)))
    facets = mesh.boundary_facets()
    midpoints, tolerance = facet_midpoints(mesh, facets), 0.01 * (high - low) / counts
    boundaries = {
        side: facets[np.abs(midpoints[:, axis] - corner[axis]) < tolerance[axis]]
        for axis in range(d)
        for side, corner in zip(SIDES[axis], (low, high), strict=True)
    }
    return Domain(mesh, boundaries, Frame.standard(d), description=f"{mesh.nelements} {name}")
