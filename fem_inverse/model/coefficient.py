"""A reconstructed coefficient a(u)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from .quantity import Quantity

JOIN = 0.05  # the share of the range over which a is joined to `below` and `above`


@dataclass(frozen=True, eq=False)
class Coefficient:
    """a(u), linear between the rising values `u`. Beyond them it is `below` and `above`, or constant.

    A jump at an end is blended away smoothly on the outer side, so that what the data say stays as it is.
    """

    u: Array
    a: Array
    below: Quantity | None = None
    above: Quantity | None = None

    def __call__(self, u: ArrayLike) -> Array:
        at = np.asarray(u, dtype=float)
        a = np.array(np.interp(at, self.u, self.a))
        for outer, distance in ((self.below, self.u[0] - at), (self.above, at - self.u[-1])):
            if outer is not None:
                beyond = distance > 0
                s = np.minimum(distance[beyond] / (JOIN * (self.u[-1] - self.u[0])), 1)
                a[beyond] += s**3 * (10 - 15 * s + 6 * s**2) * (outer({"u": at[beyond]}) - a[beyond])
        return a

    @property
    def range(self) -> tuple[float, float]:
        return float(self.u[0]), float(self.u[-1])
