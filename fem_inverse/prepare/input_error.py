"""The error of a measured input, and what tells a measured table from an exact one."""

from dataclasses import dataclass, field

import numpy as np

from ..arrays import Array
from ..model.steps import rounding_noise
from ..recovery.splines import Lattice, roughest_noise

FEWEST_ROWS = 15  # that tell their noise; a shorter table is taken as exact, unless it states its noise
FEWEST_TO_SMOOTH = 30  # a shorter one may be meant as a polygon
FEWEST_STATED = 8  # rows, if it does
NOISIEST = 0.2  # of the size of its values: rows that scatter more are meant as they stand
ROUNDING = 1e-14  # of them: the scatter of a table that is straight from corner to corner
LEAST = 1e-5  # of the range of u, or of the size of an input: no model is trusted further than this


@dataclass(frozen=True, eq=False, kw_only=True)
class InputNoise:
    """The error of a measured input, as a spline `of` "t" or of the "place". It stands under `key` among the unknowns.

    Rows at some `points` with a `noise` bound it, and its `roughness` does where there are none. `unit` is a large one.
    """

    key: str
    name: str
    of: str
    lattice: Lattice
    points: Array
    noise: float
    roughness: float
    unit: float
    is_stated: bool = False  # its noise
    switches: Array = field(default_factory=lambda: np.zeros((0, 3)))  # in a log: between two times, and by how much
    most: Array | float = np.inf  # for each spline

    @property
    def size(self) -> int:
        return self.lattice.size + len(self.switches)

    @property
    def is_unknown(self) -> bool:
        """Whether nothing but the data tell it."""
        return not len(self.points)


def noise_bounds(values: Array, x: Array | None, stated: float | None, size: float) -> tuple[float, float] | None:
    """The least and the most noise of values at rising x, or at even ones. None if they are no measurement."""
    if stated is not None:
        return (stated, stated) if stated and len(values) >= FEWEST_STATED else None
    if len(values) < FEWEST_ROWS:
        return None
    least = rounding_noise(values)
    most = max(roughest_noise(values, x), least)
    return (least, most) if ROUNDING * np.abs(values).max() < most < NOISIEST * size else None
