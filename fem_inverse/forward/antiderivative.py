"""Tables of a function and its integral: A(u) for the coefficient, E(u) for the capacity."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from ..arrays import Array, in_shape, running_integral
from ..compiled import compiled
from ..errors import InputError
from ..model.outline import SAMPLES, landmarks, trace
from ..model.quantity import Quantity

# Of a piece: its first u, the integral and the function there, and its slope. Its other columns are an index:
# the range is cut into equal buckets, so many for each piece, and these are the pieces in which they begin.
START, BASE, VALUE, SLOPE, INDEX = range(5)
BUCKETS = 4
COLUMNS = INDEX + BUCKETS
OVERSHOOT = 0.03  # of the range: how far quadratic elements may swing past the values that u really takes


class Nodal(NamedTuple):
    """A function of u at the nodes, and its derivative by u, which is None if it has none."""

    value: Array
    slope: Array | None


class Changes(NamedTuple):
    """Of a function, with a last axis for the directions of these `numbers`. The other directions change nothing."""

    values: Array
    numbers: slice


class Antiderivative:
    """A function that is linear between the `values` on a rising `grid` and constant beyond, and its exact integral.

    Its `pieces` have a row each, the first for all that lies below the grid.
    """

    def __init__(self, grid: Array, values: Array) -> None:
        self._tabulate(grid, values, grid[0])

    def _tabulate(self, grid: Array, values: Array, origin: float) -> None:
        self.grid, self.values = grid, values
        self.is_constant = not np.ptp(values)
        # Summed outward from the origin, so that the integral stays as it is when the table grows.
        i, self.pieces = grid.searchsorted(origin), np.zeros((len(grid) + 1, COLUMNS))
        inside = self.pieces[1:]
        inside[:, START], inside[:, VALUE], inside[:-1, SLOPE] = grid, values, np.diff(values) / np.diff(grid)
        inside[i::-1, BASE] = running_integral(values[i::-1], grid[i::-1])
        inside[i:, BASE] = running_integral(values[i:], grid[i:])
        self.pieces[0, :SLOPE] = inside[0, :SLOPE]
        edges = grid[0] + (grid[-1] - grid[0]) / (BUCKETS * len(grid)) * np.arange(BUCKETS * len(self.pieces))
        self.pieces[:, INDEX:] = grid.searchsorted(edges, "right").reshape(-1, BUCKETS)

    def __call__(self, u: Array) -> tuple[Array, Array]:
        """The integral and the function at u."""
        integral, function = np.empty((2, *u.shape))
        look_up(self.pieces, u.astype(float).ravel(), integral.reshape(-1), function.reshape(-1))
        return integral, function

    def variation(self, changes: Array) -> Callable[[Array], Changes]:
        """How the integral at u changes when the values change by each column of `changes`."""
        used = np.flatnonzero(changes.any(axis=0))
        numbers = slice(int(used[0]), int(used[-1]) + 1) if len(used) else slice(0, 0)
        table = np.ascontiguousarray(np.vstack([running_integral(changes[:, numbers], self.grid), changes[:, numbers]]))

        def at(u: Array) -> Changes:
            found = np.empty((u.size, table.shape[1]))
            _vary(self.pieces, table, u.astype(float).ravel(), found)
            return Changes(found.reshape(*u.shape, table.shape[1]), numbers)

        return at

    def cover(self, u: Array, scale: float) -> bool:
        """Make room for these values of u, and say whether the table changed. A fixed table never does."""
        return False

    def check(self, low: float, high: float) -> None:
        """Refuse a function that is not valid over the values that u really takes."""


@compiled
def _piece(pieces: Array, u: float) -> int:
    """The last one that starts at or below u. Few buckets hold the start of more than one."""
    last, bottom, top = len(pieces) - 1, pieces[0, START], pieces[-1, START]
    if not bottom <= u < top:
        return last if u >= top else 0
    bucket = int((u - bottom) * (BUCKETS * last / (top - bottom)))
    low = min(int(pieces[bucket // BUCKETS, INDEX + bucket % BUCKETS]), last - 1)
    low += pieces[low + 1, START] <= u
    if u < pieces[low + 1, START]:
        return low
    high = int(pieces[(bucket + 1) // BUCKETS, INDEX + (bucket + 1) % BUCKETS])
    while low < high:
        middle = (low + high + 1) >> 1
        low, high = (middle, high) if pieces[middle, START] <= u else (low, middle - 1)
    return low


@compiled
def look_up(pieces: Array, u: Array, integral: Array, function: Array) -> None:
    if len(pieces) == 2:  # a constant
        start, value = pieces[0, START], pieces[0, VALUE]
        for node in range(len(u)):
            integral[node], function[node] = (u[node] - start) * value, value
        return
    for node in range(len(u)):
        piece = _piece(pieces, u[node])
        offset, value = u[node] - pieces[piece, START], pieces[piece, VALUE]
        rise = pieces[piece, SLOPE] * offset
        integral[node], function[node] = pieces[piece, BASE] + offset * (value + 0.5 * rise), value + rise


@compiled
def inverse(pieces: Array, w: float) -> tuple[float, float]:
    """The u at which the integral is w, and the function there."""
    low, high = 0, len(pieces) - 1
    while low < high:
        middle = (low + high + 1) >> 1
        low, high = (middle, high) if pieces[middle, BASE] <= w else (low, middle - 1)
    excess, value = w - pieces[low, BASE], pieces[low, VALUE]
    there = np.sqrt(max(value * value + 2 * pieces[low, SLOPE] * excess, 0.0))
    return pieces[low, START] + 2 * excess / (value + there if value + there > 0 else np.inf), there


@compiled
def _vary(pieces: Array, table: Array, u: Array, changes: Array) -> None:
    """The `table` has the changes of the integral on the grid, and then those of the function."""
    n = len(pieces) - 1
    for i in range(len(u)):
        piece = _piece(pieces, u[i])
        left, right, offset = max(piece - 1, 0), min(piece, n - 1), u[i] - pieces[piece, START]
        bend = 0.5 * offset * offset / (pieces[piece + 1, START] - pieces[piece, START]) if left < right else 0.0
        own, base, start, end = changes[i], table[left], table[n + left], table[n + right]
        for j in range(len(own)):
            own[j] = base[j] + (offset - bend) * start[j] + bend * end[j]


def constant(value: float, origin: float = 0.0) -> Antiderivative:
    return Antiderivative(np.array([origin]), np.array([value]))


class GrowingAntiderivative(Antiderivative):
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
