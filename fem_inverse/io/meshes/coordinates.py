"""The local coordinate systems in which decks may give their nodes."""

import numpy as np

from ...arrays import Array
from ...errors import InputError


def from_cylindrical(local: Array) -> Array:
    """Return x, y and z from the radius, the angle in degrees, and z."""
    radius = local[:, 0]
    angle = np.radians(local[:, 1])
    return np.column_stack([radius * np.cos(angle), radius * np.sin(angle), local[:, 2]])


def from_spherical(local: Array) -> Array:
    """Return x, y and z from the radius, the angle from the z axis, and the angle about it, in degrees."""
    radius = local[:, 0]
    polar = np.radians(local[:, 1])
    return from_cylindrical(np.column_stack([radius * np.sin(polar), local[:, 2], radius * np.cos(polar)]))


def orthonormal_axes(first: Array, towards: Array) -> Array:
    """Return three right-handed unit vectors as rows.

    The first points along `first`, the second across it on the side of `towards`, and the third is normal to both.
    """
    normal = np.cross(first, towards)
    if not normal.any():
        raise InputError("the points that define a coordinate system lie on one line")
    axes = np.array([first, np.cross(normal, first), normal])
    return axes / np.linalg.norm(axes, axis=1, keepdims=True)
