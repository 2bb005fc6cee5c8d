"""The local coordinate systems in which decks may give their nodes."""

import numpy as np

from ...arrays import Array
from ...errors import InputError


def from_cylindrical(local: Array) -> Array:
    """x, y, z from the radius, the angle in degrees, and z."""
    radius, angle = local[:, 0], np.radians(local[:, 1])
    return np.column_stack([radius * np.cos(angle), radius * np.sin(angle), local[:, 2]])


def from_spherical(local: Array) -> Array:
    """x, y, z from the radius, the angle from the z axis, and the angle about it, in degrees."""
    radius, polar = local[:, 0], np.radians(local[:, 1])
    return from_cylindrical(np.column_stack([radius * np.sin(polar), local[:, 2], radius * np.cos(polar)]))


def triad(first: Array, towards: Array) -> Array:
    """Three unit vectors as rows, right-handed: along `first`, across it on the side of `towards`, and the normal."""
    normal = np.cross(first, towards)
    if not normal.any():
        raise InputError("the points that define a coordinate system lie on one line")
    axes = np.array([first, np.cross(normal, first), normal])
    return axes / np.linalg.norm(axes, axis=1, keepdims=True)
