"""The u that a reading stands for, where an instrument has a `response`."""

from collections.abc import Mapping

import numpy as np

from ..arrays import Array, in_shape, runs
from .quantity import Quantity

TRIED = np.geomspace(1e-30, 1e30, 12_001)  # sizes of u, a percent apart: the result only tells a fit where to begin
FOUND = 0.5  # of the readings: a branch of the response that gives fewer is not the instrument's


def inverted(response: Quantity, unknowns: Mapping[str, float], readings: Array) -> Array:
    """On the one monotone branch that gives the readings, a positive one if there are two. NaN where none does."""
    u = np.r_[-TRIED[::-1], 0, TRIED]
    read = in_shape(response({**unknowns, "u": u}), u.shape)
    # Of a plateau, as beyond the ends of a table, only the edges count that have a slope beside them.
    differs = read[1:] != read[:-1]
    is_edge = np.isfinite(read) & (np.r_[False, differs] | np.r_[differs, False])
    u, read, found = u[is_edge], read[is_edge], []
    for sign in (1, -1):
        for start, stop in runs(sign * np.diff(read) >= 0):
            branch = np.interp(sign * readings, sign * read[start : stop + 1], u[start : stop + 1], np.nan, np.nan)
            if np.isfinite(branch).mean() > FOUND:
                found.append(branch)
    positive = [branch for branch in found if np.nanmedian(branch) > 0] or found
    return min(positive, key=lambda branch: abs(np.nanmedian(branch)), default=np.full(len(readings), np.nan))
