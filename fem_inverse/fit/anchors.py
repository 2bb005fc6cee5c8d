"""`known`, `below` and `above`, as measurements of log a."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..model.settings import Settings
from .curves import SPLINES

KNOWN = 2e-3  # the relative error that `known` is taken to have: that of a value with three digits
OUTSIDE = 1e-2  # and `below` and `above`, at each knot
CLEARANCE = 0.02  # of the range, between the data and where those hold, for a spline to get from one to the other
NEAR_END = 0.05  # of the range: `known` this far outside it still counts
STEEP = 3.0  # the change of log a over the range, by which `known` is doubted in proportion to its distance


@dataclass(frozen=True, eq=False)
class Anchors:
    """For some `rows` of the table of a, a known log a and its standard deviation."""

    rows: Array
    values: Array
    errors: Array

    @classmethod
    def of(cls, settings: Settings, u: Array, measured: tuple[float, float]) -> "Anchors":
        """`below` and `above` hold outside the range of the `measured` values."""
        found: dict[int, tuple[float, float]] = {}
        span = np.ptp(u)
        sides = {"below": u < measured[0] - CLEARANCE * span, "above": u > measured[1] + CLEARANCE * span}
        for name, outside in sides.items():
            rows, given = np.flatnonzero(outside)[:: len(u) // SPLINES], settings.function(name)
            if given is not None and len(rows):
                a = given.finite({"u": u[rows]}, len(rows))
                if a.min() <= 0:
                    raise InputError(f"{name} is not positive at u = {u[rows][a.argmin()]:.6g}")
                found |= {int(row): (np.log(value), OUTSIDE) for row, value in zip(rows, a, strict=True)}
        if settings.known is not None and is_in_reach(settings.known[0], u[0], u[-1]):
            row = int(np.abs(u - settings.known[0]).argmin())
            found[row] = (np.log(settings.known[1]), KNOWN + STEEP * abs(u[row] - settings.known[0]) / span)
        return cls(np.array(list(found), dtype=int), *np.reshape(list(found.values()), (-1, 2)).T)

    def misfit(self, log_a: Array) -> Array:
        return (log_a[self.rows] - self.values) / self.errors

    def jacobian(self, slopes: Array) -> Array:
        return slopes[self.rows] / self.errors[:, None]


def is_in_reach(u: float, low: float, high: float) -> bool:
    return max(low - u, u - high) <= NEAR_END * (high - low)
