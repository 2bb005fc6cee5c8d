"""Derivatives of g in a cylinder or a sphere."""

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..geometry.domain import Domain
from ..geometry.symmetry import ON_AXIS
from ..recovery.patches import PatchRecovery, Recovered

NEAR_AXIS = 0.5  # of a patch's width: within this, noise spoils g_x / x more than it spoils g_xx


class Mirrored(PatchRecovery):
    """Patches that reach across the axis, about which g is even. A one-sided patch would be several times noisier.

    The noise and the size of the patches come from the true samples, since a mirror image is no further evidence.
    """

    def __init__(self, points: Array, values: Array) -> None:
        super().__init__(points, values)
        off = points[:, 0] > 0
        both = np.vstack([points, points[off] * [-1, 1]]), np.r_[values, values[off]]
        self._whole = PatchRecovery(*both, noise=self.noise, patch_size=self.patch_size)

    def __call__(self, points: ArrayLike, patch_size: int | None = None) -> Recovered:
        return self._whole(points, patch_size)


def laplacian(g: Recovered, points: Array, domain: Domain) -> Array:
    """lap g, with the radial term  k g_x / x,  where k is 1 in a cylinder and 2 in a sphere.

    Where the body holds the axis, g is even in x, and g_x / x passes into its limit g_xx.
    """
    if not domain.symmetry.power:
        return g.laplacian
    x, foot = points[:, 0], points * (np.arange(points.shape[1]) > 0)
    near = np.maximum(NEAR_AXIS * g.width * domain.locate(foot).inside, ON_AXIS * domain.size) ** 2
    radial = (x * g.gradient[:, 0] + near * g.hessian[:, 0, 0]) / (x**2 + near)
    return g.laplacian + domain.symmetry.power * radial
