"""The Laplacian in a cylinder or a sphere."""

import numpy as np

from ..arrays import Array
from ..geometry.domain import Domain
from ..geometry.symmetry import ON_AXIS
from ..recovery.patches import Recovered

NEAR_AXIS = 0.5  # of a patch's width: within this, noise spoils g_x / x more than it spoils g_xx


def laplacian(g: Recovered, points: Array, domain: Domain) -> Array:
    """lap g, with the radial term  k g_x / x,  where k is 1 in a cylinder and 2 in a sphere.

    Where the body holds the axis, g is even in x, and g_x / x passes into its limit g_xx.
    """
    if not domain.symmetry.power:
        return g.laplacian
    x, foot = points[:, 0], points * (np.arange(points.shape[1]) > 0)
    near = (NEAR_AXIS * g.width * (domain.locate(foot).gap < np.sqrt(ON_AXIS))) ** 2
    radial = (x * g.gradient[:, 0] + near * g.hessian[:, 0, 0]) / (x**2 + near)
    return g.laplacian + domain.symmetry.power * radial
