"""The error of a measured input, and the test that tells a measured table from an exact one."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from ..arrays import Array
from ..model.steps import FEWEST_DIFFERENCES, rounding_noise
from ..recovery.splines import Lattice, difference_noise
from .rounding import ROUNDING

FEWEST_TO_SMOOTH = 30  # A shorter table may be meant as a polygon. One of half as many rows cannot tell its noise.
NOISIEST = 0.2  # Rows that scatter by more than this share of their size are meant as they stand.


class Bumps(NamedTuple):
    """The error of interpolating a log: on each interval from `starts` to `ends`, a bump that vanishes at both.

    Each column of `heights` is one independent way in which they may err, by one standard deviation. A bump is highest
    at its tip. It is a triangle if it `is_corner`, and otherwise a parabola.
    """

    starts: Array = np.zeros(0)
    ends: Array = np.zeros(0)
    heights: Array = np.zeros((0, 0))
    tips: Array = np.zeros(0)
    is_corner: Array = np.zeros(0, dtype=bool)

    @classmethod
    def parabolas(cls, starts: Array, ends: Array, heights: Array) -> "Bumps":
        """Put a parabola on each of these intervals."""
        return cls(starts, ends, heights, (starts + ends) / 2, np.zeros(len(starts), dtype=bool))

    def joined(self, other: "Bumps") -> "Bumps":
        """Return these and some other bumps, which err independently."""
        heights = block_diag(*(bumps.heights for bumps in (self, other) if len(bumps.starts)), np.zeros((0, 0)))
        starts = np.r_[self.starts, other.starts]
        ends = np.r_[self.ends, other.ends]
        return Bumps(starts, ends, heights, np.r_[self.tips, other.tips], np.r_[self.is_corner, other.is_corner])

    def shapes(self, t: Array) -> Array:
        """Return the bumps at these times, one to a column, with a height of 1."""
        rising = (t[:, None] - self.starts) / (self.tips - self.starts)
        falling = (self.ends - t[:, None]) / (self.ends - self.tips)
        return np.maximum(np.where(self.is_corner, np.minimum(rising, falling), rising * falling), 0)


@dataclass(frozen=True, eq=False, kw_only=True)
class InputNoise:
    """The error of a measured input, as a spline `of` "t" or of the "place". It stands under `key` among the unknowns.

    Rows at some `points`, with a `noise`, bound it. Where there are none, its `roughness` does. `unit` is a large
    error.
    """

    key: str
    name: str
    of: str
    lattice: Lattice
    points: Array
    noise: float
    roughness: float
    unit: float
    is_stated: bool = False  # This says whether the user gave the noise.
    bumps: Bumps = field(default_factory=Bumps)
    upper_bounds: Array | float = np.inf  # These are for the coefficients of the spline.

    @property
    def size(self) -> int:
        """The number of its parameters."""
        return self.lattice.size + len(self.bumps.starts)

    @property
    def is_unknown(self) -> bool:
        """Whether nothing but the data tell the input."""
        return not len(self.points)


def noise_bounds(values: Array, x: Array | None, stated: float | None, size: float) -> tuple[float, float] | None:
    """Return the least and the most noise of values at rising x, or at even ones; None if they are no measurement."""
    if stated is not None:
        return (stated, stated) if stated and len(values) >= FEWEST_DIFFERENCES else None
    if len(values) < FEWEST_TO_SMOOTH / 2:
        return None
    least = rounding_noise(values)
    most = max(difference_noise(values, x), least)
    return (least, most) if ROUNDING * np.abs(values).max() < most < NOISIEST * size else None
