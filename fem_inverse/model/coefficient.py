"""A reconstructed coefficient a(u).

Beyond an end of its table, a is blended into `below` or `above` with the quintic smoothstep 10 s^3 - 15 s^4 + 6 s^5,
where s runs from 0 to 1 over the width of the join.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from .quantity import Quantity

JOIN = 0.05  # The join to `below` or `above` is this fraction of the table's range wide.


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
        for extension, distance in ((self.below, self.u[0] - at), (self.above, at - self.u[-1])):
            if extension is not None:
                beyond = distance > 0
                s = np.minimum(distance[beyond] / (JOIN * (self.u[-1] - self.u[0])), 1)
                smoothstep = s**3 * (10 - 15 * s + 6 * s**2)
                a[beyond] += smoothstep * (extension({"u": at[beyond]}) - a[beyond])
        return a

    @property
    def range(self) -> tuple[float, float]:
        """The first and the last u of the table."""
        return float(self.u[0]), float(self.u[-1])
