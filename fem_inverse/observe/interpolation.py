"""u between the nodes and between the levels.

w = A(u) is smooth where a jumps and u has a kink, so w is interpolated and then inverted. At the foot of a front, and
in a material whose coefficient is known, u is interpolated as it is.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..compiled import compiled
from ..forward.antiderivative import Antiderivative, inverse
from ..forward.stepping import DenseOutput

FOOT = 0.05  # of a's mean around a point: where a is smaller, inverting A would magnify its wiggles twentyfold


class Nodes(NamedTuple):
    """u, A(u) and a(u), each by level and node."""

    u: Array
    w: Array
    a: Array


class Interpolated(NamedTuple):
    """u at some points; and du / dw there, or 0 where w was not used."""

    u: Array
    gain: Array


def interpolate(
    conduction: Antiderivative, nodes: Nodes, when: DenseOutput, dofs: Array, shapes: Array, is_sought: Array
) -> Interpolated:
    """Each point has a row of `dofs`, and of the values of their shape functions."""
    found = Interpolated(*np.empty((2, len(dofs))))
    in_time, dofs = np.ascontiguousarray(when.weights), np.ascontiguousarray(dofs, dtype=int)
    _interpolate(conduction.pieces, *nodes, when.rows, in_time, dofs, shapes, is_sought, *found)
    return found


@compiled
def _interpolate(
    pieces: Array,
    nodal_u: Array,
    nodal_w: Array,
    nodal_a: Array,
    rows: Array,
    in_time: Array,
    dofs: Array,
    shapes: Array,
    is_sought: Array,
    u: Array,
    gain: Array,
) -> None:
    for i in range(len(u)):
        plain = w = mean_a = least = 0.0
        for age in range(in_time.shape[1]):
            for j in range(dofs.shape[1]):
                share, level, node = in_time[i, age] * shapes[i, j], rows[i] - age, dofs[i, j]
                plain += share * nodal_u[level, node]
                w += share * nodal_w[level, node]
                mean_a += abs(share) * nodal_a[level, node]
                least = min(least, share)
        inverted, a = inverse(pieces, w)
        is_used = is_sought[i] and a > (FOOT * mean_a if least < 0 else 0.0)
        u[i], gain[i] = (inverted, 1 / a) if is_used else (plain, 0.0)
