"""Tables of a function of u and of its integral: the Kirchhoff transform A(u) of a, and the enthalpy E(u).

The function f is piecewise linear, so its integral F is exact and piecewise quadratic. On the piece that starts at u_j,

    F(u) = F(u_j) + (u - u_j) (f(u_j) + f'_j (u - u_j) / 2).
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from ..arrays import Array, cumulative_trapezoid, in_shape
from ..compiled import compiled
from ..errors import InputError
from ..model.outline import SAMPLES, landmarks, trace
from ..model.quantity import Quantity

# The columns of a table, which has a row for each piece: the piece's first u, the integral and the function there, and
# the function's slope. The columns from INDEX on speed up the search for a piece. The range of u is cut into equal
# buckets, BUCKETS for each piece, and these columns hold the number of the piece in which each bucket begins.
START, INTEGRAL, VALUE, SLOPE, INDEX = range(5)
BUCKETS = 4
COLUMNS = INDEX + BUCKETS
OVERSHOOT = 0.03  # Quadratic elements may swing past the values that u really takes by this share of their range.


class NodalFunction(NamedTuple):
    """A function of u at the nodes, and its derivative by u, which is None if it has none."""

    value: Array
    slope: Array | None


class Perturbation(NamedTuple):
    """The changes of a function, with a last axis for the directions of these `numbers`. The others change nothing."""

    values: Array
    numbers: slice


class Antiderivative:
    """A function that is linear between the `values` on a rising `grid` and constant beyond, and its exact integral.

    The table `pieces` has a row for each piece, the first for all that lies below the grid.
    """

    def __init__(self, grid: Array, values: Array) -> None:
        self._tabulate(grid, values, grid[0])

    def _tabulate(self, grid: Array, values: Array, origin: float) -> None:
        """Build the table, with an integral that is zero at the point `origin` of the grid."""
        self.grid = grid
        self.values = values
        self.is_constant = not np.ptp(values)
        self.pieces = np.zeros((len(grid) + 1, COLUMNS))
        on_grid = self.pieces[1:]
        on_grid[:, START] = grid
        on_grid[:, VALUE] = values
        on_grid[:-1, SLOPE] = np.diff(values) / np.diff(grid)
        # The integral is summed outward from the origin, so that it stays as it is when the table grows.
        i = grid.searchsorted(origin)
        on_grid[i::-1, INTEGRAL] = cumulative_trapezoid(values[i::-1], grid[i::-1])
        on_grid[i:, INTEGRAL] = cumulative_trapezoid(values[i:], grid[i:])
        self.pieces[0, :SLOPE] = on_grid[0, :SLOPE]
        bucket_width = (grid[-1] - grid[0]) / (BUCKETS * len(grid))
        bucket_starts = grid[0] + bucket_width * np.arange(BUCKETS * len(self.pieces))
        self.pieces[:, INDEX:] = grid.searchsorted(bucket_starts, "right").reshape(-1, BUCKETS)

    def __call__(self, u: Array) -> tuple[Array, Array]:
        """Return the integral and the function at u."""
        integral, function = np.empty((2, *u.shape))
        look_up(self.pieces, u.astype(float).ravel(), integral.reshape(-1), function.reshape(-1))
        return integral, function

    def variation(self, changes: Array) -> Callable[[Array], Perturbation]:
        """Return a function that tells how the integral at u changes when the values change by each column."""
        nonzero = np.flatnonzero(changes.any(axis=0))
        numbers = slice(int(nonzero[0]), int(nonzero[-1]) + 1) if len(nonzero) else slice(0, 0)
        of_function = changes[:, numbers]
        table = np.ascontiguousarray(np.vstack([cumulative_trapezoid(of_function, self.grid), of_function]))

        def at(u: Array) -> Perturbation:
            of_integral = np.empty((u.size, table.shape[1]))
            _look_up_changes(self.pieces, table, u.astype(float).ravel(), of_integral)
            return Perturbation(of_integral.reshape(*u.shape, table.shape[1]), numbers)

        return at

    def cover(self, u: Array, scale: float) -> bool:
        """Extend the table to these values of u, and return whether it changed. A fixed table never does."""
        return False

    def check(self, low: float, high: float) -> None:
        """Refuse a function that is not valid over the values that u really takes."""


@compiled
def _find_piece(pieces: Array, u: float) -> int:
    """Return the last piece that starts at or below u, by a look into u's bucket and, rarely, by bisection there."""
    last = len(pieces) - 1
    bottom = pieces[0, START]
    top = pieces[-1, START]
    if not bottom <= u < top:
        return last if u >= top else 0
    bucket = int((u - bottom) * (BUCKETS * last / (top - bottom)))
    low = min(int(pieces[bucket // BUCKETS, INDEX + bucket % BUCKETS]), last - 1)
    low += pieces[low + 1, START] <= u  # Few buckets hold the start of more than one piece.
    if u < pieces[low + 1, START]:
        return low
    high = int(pieces[(bucket + 1) // BUCKETS, INDEX + (bucket + 1) % BUCKETS])
    return _bisect(pieces, START, u, low, high)


@compiled
def _bisect(pieces: Array, column: int, x: float, low: int, high: int) -> int:
    """Return the last piece from `low` to `high` whose entry in a rising column is at most x; or else `low`."""
    while low < high:
        middle = (low + high + 1) >> 1
        if pieces[middle, column] <= x:
            low = middle
        else:
            high = middle - 1
    return low


@compiled
def look_up(pieces: Array, u: Array, integral: Array, function: Array) -> None:
    """Fill in the integral and the function at each u."""
    if len(pieces) == 2:  # The function is a constant.
        start = pieces[0, START]
        value = pieces[0, VALUE]
        for node in range(len(u)):
            integral[node] = (u[node] - start) * value
            function[node] = value
        return
    for node in range(len(u)):
        piece = _find_piece(pieces, u[node])
        offset = u[node] - pieces[piece, START]
        value = pieces[piece, VALUE]
        rise = pieces[piece, SLOPE] * offset
        integral[node] = pieces[piece, INTEGRAL] + offset * (value + 0.5 * rise)
        function[node] = value + rise


@compiled
def invert(pieces: Array, w: float) -> tuple[float, float]:
    """Return the u at which the integral is w, and the function there, by bisection and the quadratic formula."""
    low = _bisect(pieces, INTEGRAL, w, 0, len(pieces) - 1)
    excess = w - pieces[low, INTEGRAL]
    at_start = pieces[low, VALUE]
    at_root = np.sqrt(max(at_start * at_start + 2 * pieces[low, SLOPE] * excess, 0.0))
    return pieces[low, START] + 2 * excess / (at_start + at_root if at_start + at_root > 0 else np.inf), at_root


@compiled
def _look_up_changes(pieces: Array, table: Array, u: Array, changes: Array) -> None:
    """Fill in the changes of the integral at each u.

    The rows of the `table` hold the changes of the integral on the grid, and then those of the function.
    """
    n = len(pieces) - 1
    for i in range(len(u)):
        piece = _find_piece(pieces, u[i])
        left = max(piece - 1, 0)
        right = min(piece, n - 1)
        offset = u[i] - pieces[piece, START]
        quadratic = 0.5 * offset * offset / (pieces[piece + 1, START] - pieces[piece, START]) if left < right else 0.0
        row = changes[i]
        integral = table[left]
        at_left = table[n + left]
        at_right = table[n + right]
        for j in range(len(row)):
            row[j] = integral[j] + (offset - quadratic) * at_left[j] + quadratic * at_right[j]


def constant(value: float, origin: float = 0.0) -> Antiderivative:
    """Return the table of a constant function, whose integral is zero at the origin."""
    return Antiderivative(np.array([origin]), np.array([value]))


class GrowingAntiderivative(Antiderivative):
    """The table of any quantity of u. It widens as the solution spreads, so nobody has to know the range of u.

    Its margins may hold values of u at which the quantity means nothing, such as u < 0 for sqrt(u).
    Those are patched here, and refused only if the solution gets there.
    """

    def __init__(self, quantity: Quantity, unknowns: Mapping[str, float], may_vanish: bool) -> None:
        self._quantity = quantity
        self._unknowns = unknowns
        self._may_vanish = may_vanish
        self.grid = self.values = self._invalid_u = np.zeros(0)

    def cover(self, u: Array, scale: float) -> bool:
        """Extend the table to these values of u, and return whether it changed.

        `scale` is the range that u is expected to take. A margin of that size spares many small extensions.
        """
        low = u.min()
        high = u.max()
        if not len(self.grid):
            self._origin = low
            intervals = [(low, high)]
        elif self.grid[0] <= low and high <= self.grid[-1]:
            return False
        else:
            margin = max(0.5 * (max(high, self.grid[-1]) - min(low, self.grid[0])), scale)
            intervals = []
            if low < self.grid[0]:
                intervals.append((low - margin, self.grid[0]))
            if high > self.grid[-1]:
                intervals.append((self.grid[-1], high + margin))
        new = np.setdiff1d(np.concatenate([self._grid_over(*interval) for interval in intervals]), self.grid)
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
        reached = self._invalid_u[(self._invalid_u > low + slack) & (self._invalid_u < high - slack)]
        if len(reached):
            raise self._refusal(reached[len(reached) // 2])

    def _values(self, u: Array) -> Array:
        """Return the quantity, or NaN where it is invalid. One that may vanish is left negative, to be cut off at 0."""
        values = in_shape(self._quantity({**self._unknowns, "u": u}), u.shape)
        return np.where(np.isfinite(values) & (self._may_vanish | (values > 0)), values, np.nan)

    def _grid_over(self, low: float, high: float) -> Array:
        """Return a grid on which a polygon follows the quantity, and note where the quantity is invalid."""
        if low == high:
            return np.array([low])
        samples = np.linspace(low, high, SAMPLES + 1)
        self._invalid_u = np.r_[self._invalid_u, samples[~(self._values(samples) >= 0)]]
        marks = landmarks([self._quantity], "u", low, high, self._unknowns)
        return trace(lambda u: np.fmax(self._values(u), 0)[:, None], low, high, marks).x

    def _refusal(self, u: float) -> InputError:
        fault = "negative" if self._may_vanish else "not positive"
        return InputError(
            f"{self._quantity.name} is {fault} or not finite at u = {u:.6g}, a value that the solution takes"
        )
