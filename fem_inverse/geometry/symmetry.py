"""Cylinders and spheres, in which x is the radius: the measure dx becomes 2 pi x dx or 4 pi x^2 dx."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..errors import InputError, Notice, unknown

ON_AXIS = 1e-7  # of the size of the mesh: a radius that differs from zero by the rounding of a file's coordinates


@dataclass(frozen=True)
class Symmetry:
    """The area of the surface at the radius x is factor * x^power."""

    name: str
    power: int
    factor: float

    def weight(self, x: Array) -> Array:
        return self.factor * np.maximum(x, 0) ** self.power


PLANE = Symmetry("", 0, 1.0)
FLAT = "flat"  # says that the lack of a symmetry is meant
ROUND = {"cylinder": Symmetry("cylinder", 1, 2 * np.pi), "sphere": Symmetry("sphere", 2, 4 * np.pi)}


class TakenAsPlane(Notice):
    """A notice that a mesh seems to be meant as a body of revolution. Stating the symmetry answers it."""


def checked_symmetry(name: str, axes: tuple[str, ...], points: Array) -> Symmetry:
    """`points` are the nodes of a mesh that extends in `axes`, a column for each."""
    if name == FLAT:
        return PLANE
    if not isinstance(name, str) or name not in ROUND:
        raise unknown("symmetry", str(name), [*ROUND, FLAT])
    d, least = len(points), points[0].min()
    if d + ROUND[name].power > 3:
        hint = '; a sphere that varies with latitude is a half disc with symmetry = "cylinder"' if d == 2 else ""
        raise InputError(f'symmetry = "{name}" needs a {"1-d" if name == "sphere" else "1-d or 2-d"} mesh{hint}')
    if len(axes) != d or axes[0] != "x":
        raise InputError(f"with `symmetry`, x is the radius, but this {d}-d mesh extends in {', '.join(axes)}")
    if least < -ON_AXIS * np.ptp(points, axis=1).max():
        raise InputError(
            f"with `symmetry`, x is the radius, and the mesh reaches the negative radius x = {least:.6g}; mesh only "
            "the half with x >= 0"
        )
    return ROUND[name]
