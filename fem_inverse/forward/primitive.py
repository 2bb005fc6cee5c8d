"""Tables of a function and its integral: A(u) for the coefficient, E(u) for the capacity."""

from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..arrays import Array, Function, in_shape, running_integral
from ..errors import InputError
from ..model.outline import SAMPLES, landmarks, trace
from ..model.quantity import Quantity

BUCKETS = 2**16  # of the index into a table: so many that few of them hold a node
INDEXED_FROM = 2_000  # values, below which a binary search is quicker than the index
OVERSHOOT = 0.03  # of the range: how far quadratic elements may swing past the values that u really takes


class Nodal(NamedTuple):
    """A function of u at the nodes, and its derivative by u, which is None if it has none."""

    value: Array
    slope: Array | None


class Primitive:
    """A function that is linear between the `values` on a rising `grid` and constant beyond, and its exact integral."""

    def __init__(self, grid: Array, values: Array) -> None:
        self._tabulate(grid, values, grid[0])

    def _tabulate(self, grid: Array, values: Array, origin: float) -> None:
        self.grid, self.values = grid, values
        self.is_constant = not np.ptp(values)
        # Summed outward from the origin, so that the integral stays as it is when the table grows.
        i = grid.searchsorted(origin)
        self._integral = np.r_[
            running_integral(values[i::-1], grid[i::-1])[:0:-1], running_integral(values[i:], grid[i:])
        ]
        # One piece of zero slope at each end continues the table without a branch.
        self._start, self._end = np.r_[grid[0], grid], np.r_[grid, np.inf]
        self._base, self._value = np.r_[self._integral[0], self._integral], np.r_[values[0], values]
        self._slope = np.r_[0, np.diff(values) / np.diff(grid), 0]
        vars(self).pop("_index", None)

    @cached_property
    def _index(self) -> Array:
        """The piece in which each of many equal buckets begins; the first bucket is all that lies below the grid."""
        return np.r_[0, self.grid.searchsorted(np.linspace(self.grid[0], self.grid[-1], BUCKETS + 1), "right")]

    def _pieces(self, u: Array) -> tuple[Array, Array]:
        if u.size < INDEXED_FROM or len(self.grid) == 1:
            piece = self.grid.searchsorted(u, "right")
        else:
            bucket = (u - self.grid[0]) * (BUCKETS / (self.grid[-1] - self.grid[0])) + 1
            with np.errstate(invalid="ignore"):  # a value too large to cast lands in the first bucket, and is searched
                piece = self._index.take(bucket.astype(np.intp), mode="clip")
            beyond = np.flatnonzero(u >= self._end.take(piece))
            piece.put(beyond, self.grid.searchsorted(u.take(beyond), "right"))
        return piece, u - self._start.take(piece)

    def __call__(self, u: Array) -> tuple[Array, Array]:
        """The integral and the function at u."""
        if self.is_constant:
            return self._base[0] + self.values[0] * (u - self.grid[0]), np.full(u.shape, self.values[0])
        piece, offset = self._pieces(u)
        value, rise = self._value.take(piece), self._slope.take(piece) * offset
        return self._base.take(piece) + offset * (value + 0.5 * rise), value + rise

    def inverse(self, w: Array) -> Array:
        """The u at which the integral is w."""
        piece = self._integral.searchsorted(w, "right")
        excess, value = w - self._base[piece], self._value[piece]
        mean = 0.5 * (value + np.sqrt(np.maximum(value**2 + 2 * self._slope[piece] * excess, 0)))
        return self._start[piece] + excess / np.where(mean > 0, mean, np.inf)

    def variation(self, changes: Array) -> Function:
        """How the integral at u changes when the values change by each column of `changes`."""
        n = len(self.values)
        table = np.vstack([running_integral(changes, self.grid), changes])
        curvature = np.r_[0, 0.5 / np.diff(self.grid), 0]

        def at(u: Array) -> Array:
            piece, offset = self._pieces(u)
            left, right = np.maximum(piece - 1, 0), np.minimum(piece, n - 1)
            bend = offset**2 * curvature[piece]
            weights = np.stack([np.ones(len(u)), offset - bend, bend], axis=1)
            columns = np.stack([left, n + left, n + right], axis=1)
            starts = np.arange(len(u) + 1) * weights.shape[1]
            return sparse.csr_array((weights.ravel(), columns.ravel(), starts), (len(u), 2 * n)) @ table

        return at

    def cover(self, u: Array, scale: float) -> bool:
        """Make room for these values of u, and say whether the table changed. A fixed table never does."""
        return False

    def check(self, low: float, high: float) -> None:
        """Refuse a function that is not valid over the values that u really takes."""


def constant(value: float, origin: float = 0.0) -> Primitive:
    return Primitive(np.array([origin]), np.array([value]))


class GrowingPrimitive(Primitive):
    """The table of any quantity of u. It widens as the solution spreads, so nobody has to know the range of u.

    Its margins may hold values of u at which the quantity means nothing, such as u < 0 for sqrt(u).
    Those are patched here, and refused only if the solution gets there.
    """

    def __init__(self, quantity: Quantity, unknowns: Mapping[str, float], may_vanish: bool) -> None:
        self._quantity, self._unknowns, self._may_vanish = quantity, unknowns, may_vanish
        self.grid = self.values = self._invalid = np.zeros(0)

    def cover(self, u: Array, scale: float) -> bool:
        """`scale` is the range that u is expected to take: a margin of that size spares many small extensions."""
        low, high = u.min(), u.max()
        if not len(self.grid):
            self._origin, ends = low, [low, high]
        elif self.grid[0] <= low and high <= self.grid[-1]:
            return False
        else:
            margin = max(0.5 * (max(high, self.grid[-1]) - min(low, self.grid[0])), scale)
            ends = [low - margin, self.grid[0]] * bool(low < self.grid[0])
            ends += [self.grid[-1], high + margin] * bool(high > self.grid[-1])
        stretches = [self._stretch(*pair) for pair in zip(ends[::2], ends[1::2], strict=True)]
        new = np.setdiff1d(np.concatenate(stretches), self.grid)
        grid, order = np.unique(np.r_[self.grid, new], return_index=True)
        values = np.r_[self.values, self._values(new)][order]
        valid = np.isfinite(values)
        if not valid.any():
            raise self._refusal(grid[len(grid) // 2])
        self._tabulate(grid, np.interp(grid, grid[valid], np.maximum(values[valid], 0)), self._origin)
        if values[valid].max() < 0:
            raise self._refusal(grid[len(grid) // 2])
        return True

    def check(self, low: float, high: float) -> None:
        slack = OVERSHOOT * (high - low)
        met = self._invalid[(self._invalid > low + slack) & (self._invalid < high - slack)]
        if len(met):
            raise self._refusal(met[len(met) // 2])

    def _values(self, u: Array) -> Array:
        """NaN where the quantity means nothing. One that may vanish is left negative, to be cut off at zero."""
        values = in_shape(self._quantity({**self._unknowns, "u": u}), u.shape)
        return np.where(np.isfinite(values) & (self._may_vanish | (values > 0)), values, np.nan)

    def _stretch(self, low: float, high: float) -> Array:
        if low == high:
            return np.array([low])
        even = np.linspace(low, high, SAMPLES + 1)
        self._invalid = np.r_[self._invalid, even[~(self._values(even) >= 0)]]
        marks = landmarks([self._quantity], "u", low, high, self._unknowns)
        return trace(lambda u: np.fmax(self._values(u), 0)[:, None], low, high, marks).x

    def _refusal(self, u: float) -> InputError:
        fault = "negative" if self._may_vanish else "not positive"
        return InputError(
            f"{self._quantity.name} is {fault} or not finite at u = {u:.6g}, a value that the solution takes"
        )
