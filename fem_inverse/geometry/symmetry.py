"""Cylinders and spheres, in which x is the radius: the measure dx becomes 2 pi x dx or 4 pi x^2 dx."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..errors import InputError, Notice, unknown

# A radius below this fraction of the mesh's size counts as zero, since files round their coordinates.
ON_AXIS = 1e-7


@dataclass(frozen=True)
class Symmetry:
    """A symmetry of the body, under which the surface at the radius x has the area factor * x^power."""

    name: str
    power: int
    factor: float

    def weight(self, x: Array) -> Array:
        return self.factor * np.maximum(x, 0) ** self.power


PLANE = Symmetry("", 0, 1.0)
FLAT = "flat"  # the name by which a user says that no symmetry is meant
ROUND = {"cylinder": Symmetry("cylinder", 1, 2 * np.pi), "sphere": Symmetry("sphere", 2, 4 * np.pi)}


class TakenAsPlane(Notice):
    """A notice that a mesh seems to be meant as a body of revolution. Stating the symmetry answers it."""


def checked_symmetry(name: str, axes: tuple[str, ...], points: Array) -> Symmetry:
    """Return the symmetry of this name, or refuse it if the mesh cannot have it.

    `points` are the nodes, one to a column, of a mesh that extends in `axes`.
    """
    if name == FLAT:
        return PLANE
    if not isinstance(name, str) or name not in ROUND:
        raise unknown("symmetry", str(name), [*ROUND, FLAT])
    d = len(points)
    if d + ROUND[name].power > 3:
        hint = '; a sphere that varies with latitude is a half disc with symmetry = "cylinder"' if d == 2 else ""
        dimensions = "1-d" if name == "sphere" else "1-d or 2-d"
        raise InputError(f'symmetry = "{name}" needs a {dimensions} mesh{hint}')
    if len(axes) != d or axes[0] != "x":
        raise InputError(f"with `symmetry`, x is the radius, but this {d}-d mesh extends in {', '.join(axes)}")
    min_radius = points[0].min()
    if min_radius < -ON_AXIS * np.ptp(points, axis=1).max():
        raise InputError(
            f"with `symmetry`, x is the radius, and the mesh reaches the negative radius x = {min_radius:.6g}; mesh "
            "only the half with x >= 0"
        )
    return ROUND[name]
