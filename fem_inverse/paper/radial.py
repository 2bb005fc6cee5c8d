"""Derivatives of g in a cylinder or a sphere, where x is the radius and the Laplacian gains the term  k g_x / x."""

import numpy as np

from ..arrays import Array
from ..geometry.domain import Domain
from ..geometry.symmetry import ON_AXIS
from ..recovery.patches import PatchRecovery
from ..recovery.recovered import Recovered

NEAR_AXIS = 0.5  # Within this share of a patch's radius from the axis, noise spoils g_x / x more than it spoils g_xx.
REFLECTION = np.array([-1, 1])


class MirroredRecovery(PatchRecovery):
    """Patches that reach across the axis, about which g is even. A one-sided patch would be several times noisier.

    The noise and the size of the patches come from the `plain` recovery, since a mirror image is no further evidence.
    """

    def __init__(self, plain: PatchRecovery, points: Array, values: Array, mesh: Domain) -> None:
        super().__init__(points, values, noise=plain.noise, patch_size=plain.patch_size, mesh=mesh)

    def _nearest(self, centres: Array, size: int) -> tuple[Array, Array, Array]:
        """Return the nearest among the samples and their mirror images."""
        distance, members, positions = super()._nearest(centres, size)
        image_distance, image_members, image_positions = super()._nearest(centres * REFLECTION, size)
        distance = np.hstack([distance, image_distance])
        members = np.hstack([members, image_members])
        positions = np.hstack([positions, image_positions * REFLECTION])
        rows = np.arange(len(centres))[:, None]
        nearest = np.argsort(distance, axis=1, kind="stable")[:, :size]
        return distance[rows, nearest], members[rows, nearest], positions[rows, nearest]

    def _hidden(self, eyes: Array, targets: Array) -> Array:
        """Count a mirror image as hidden if its original is."""
        return super()._hidden(eyes, np.where(targets[..., :1] < 0, targets * REFLECTION, targets))


def laplacian(g: Recovered, points: Array, domain: Domain) -> Array:
    """Return lap g, with the radial term  k g_x / x,  where k is 1 in a cylinder and 2 in a sphere.

    Where the body holds the axis, g is even in x, and g_x / x passes into its limit g_xx.
    """
    if not domain.symmetry.power:
        return g.laplacian
    x = points[:, 0]
    on_axis = points * (np.arange(points.shape[1]) > 0)
    blend_radius = np.maximum(NEAR_AXIS * g.width * domain.locate(on_axis).inside, ON_AXIS * domain.size)
    radial = (x * g.gradient[:, 0] + blend_radius**2 * g.hessian[:, 0, 0]) / (x**2 + blend_radius**2)
    return g.laplacian + domain.symmetry.power * radial
