"""A reconstructed coefficient a(u)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from .quantity import Quantity

JOIN = 0.05  # the share of the range over which a is joined to `below` and `above`


@dataclass(frozen=True, eq=False)
class Coefficient:
    """The conductivity or diffusivity a as a function of u, the temperature or concentration.

    It is linear between the rows of its table. Beyond an end it keeps its last value, unless `below` or `above` is
    given. Then it passes smoothly into that function over 5 % of the range, on the outer side, so that what the data
    say stays as it is.

    Parameters
    ----------
    u
        Rising values of u, as an array.
    a
        The value of a at each.
    below, above
        a under the first and over the last u. `reconstruct` fills them in from the `Settings`.

    References
    ----------
    docs/python.md, "Using the result"; docs/guide.md, "Reading the band".
    """

    u: Array
    a: Array
    below: Quantity | None = None
    above: Quantity | None = None

    def __call__(self, u: ArrayLike) -> Array:
        """Evaluate a(u).

        Parameters
        ----------
        u
            A number or an array. Values beyond the `range` are not refused.

        Returns
        -------
        numpy.ndarray
            a, in the shape of `u`.
        """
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
        """The first and the last u of the table."""
        return float(self.u[0]), float(self.u[-1])
