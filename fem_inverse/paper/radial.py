"""Derivatives of g in a cylinder or a sphere."""

import numpy as np

from ..arrays import Array
from ..geometry.domain import Domain
from ..geometry.symmetry import ON_AXIS
from ..recovery.patches import PatchRecovery, Recovered

NEAR_AXIS = 0.5  # of a patch's width: within this, noise spoils g_x / x more than it spoils g_xx
MIRROR = np.array([-1, 1])


class Mirrored(PatchRecovery):
    """Patches that reach across the axis, about which g is even. A one-sided patch would be several times noisier.

    The noise and the size of the patches come from the `plain` recovery, since a mirror image is no further evidence.
    """

    def __init__(self, plain: PatchRecovery, points: Array, values: Array, mesh: Domain) -> None:
        super().__init__(points, values, noise=plain.noise, patch_size=plain.patch_size, mesh=mesh)

    def _nearest(self, at: Array, size: int) -> tuple[Array, Array, Array]:
        true, (distance, members, around) = super()._nearest(at, size), super()._nearest(at * MIRROR, size)
        distance, members, around = (np.hstack(p) for p in zip(true, (distance, members, around * MIRROR), strict=True))
        nearest = np.arange(len(at))[:, None], np.argsort(distance, axis=1, kind="stable")[:, :size]
        return distance[nearest], members[nearest], around[nearest]

    def _hidden(self, eyes: Array, targets: Array) -> Array:
        return super()._hidden(eyes, np.where(targets[..., :1] < 0, targets * MIRROR, targets))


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
