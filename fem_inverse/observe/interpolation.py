"""Interpolate u between the nodes and between the time levels, through the Kirchhoff transform.

w = A(u) is smooth where a jumps and u has a kink, so w is interpolated and then inverted. Where a vanishes, and
in a material whose coefficient is known, u is interpolated as it is.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..compiled import compiled
from ..forward.antiderivative import Antiderivative, invert
from ..forward.stepping import DenseOutput


class NodalValues(NamedTuple):
    """The values of u and w = A(u), each by level and node."""

    u: Array
    w: Array


class Interpolated(NamedTuple):
    """The values of u at some points; and du / dw there, or 0 where w was not used."""

    u: Array
    du_dw: Array


def interpolate(
    conduction: Antiderivative, nodal: NodalValues, in_time: DenseOutput, dofs: Array, shapes: Array, is_sought: Array
) -> Interpolated:
    """Interpolate to some points, each of which has a row of `dofs` and of the values of their shape functions."""
    result = Interpolated(*np.empty((2, len(dofs))))
    time_weights = np.ascontiguousarray(in_time.weights)
    dofs = np.ascontiguousarray(dofs, dtype=int)
    _interpolate(conduction.pieces, *nodal, in_time.rows, time_weights, dofs, shapes, is_sought, *result)
    return result


@compiled
def _interpolate(
    pieces: Array,
    nodal_u: Array,
    nodal_w: Array,
    rows: Array,
    time_weights: Array,
    dofs: Array,
    shapes: Array,
    is_sought: Array,
    u: Array,
    du_dw: Array,
) -> None:
    """Fill in `u` and `du_dw` at each point."""
    for i in range(len(u)):
        plain_u = w = 0.0
        for age in range(time_weights.shape[1]):
            for j in range(dofs.shape[1]):
                weight = time_weights[i, age] * shapes[i, j]
                level = rows[i] - age
                node = dofs[i, j]
                plain_u += weight * nodal_u[level, node]
                w += weight * nodal_w[level, node]
        inverted_u, a = invert(pieces, w)
        if is_sought[i] and a > 0:
            u[i] = inverted_u
            du_dw[i] = 1 / a
        else:
            u[i] = plain_u
            du_dw[i] = 0.0
