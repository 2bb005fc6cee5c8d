"""Tables of a function and its integral: A(u) for the coefficient, E(u) for the capacity."""

import numpy as np
from scipy import sparse

from ..arrays import Array, Function, running_integral
from ..errors import InputError

PIECES = 4096


class Primitive:
    """A function that is linear between equally spaced values and constant beyond them, and its exact integral."""

    def __init__(self, low: float, high: float, values: Array) -> None:
        self._tabulate(low, high, values)

    def _tabulate(self, low: float, high: float, values: Array) -> None:
        self.low, self.high, self.values = low, high, values
        self.grid = np.linspace(low, high, len(values))
        self.width = (high - low) / (len(values) - 1) or 1.0
        self._integral = running_integral(values, self.grid)
        # One piece of zero slope at each end continues the table without a branch.
        self._start = np.r_[low, self.grid]
        self._base, self._value = np.r_[0, self._integral], np.r_[values[0], values]
        self._slope = np.r_[0, np.diff(values) / self.width, 0]

    def _pieces(self, u: Array) -> tuple[Array, Array]:
        index = np.minimum(np.maximum((u - self.low) / self.width + 1, 0), len(self.values)).astype(np.intp)
        return index, u - self._start[index]

    def __call__(self, u: Array) -> tuple[Array, Array]:
        """The integral and the function at u."""
        index, offset = self._pieces(u)
        value, rise = self._value[index], self._slope[index] * offset
        return self._base[index] + offset * (value + 0.5 * rise), value + rise

    def inverse(self, w: Array) -> Array:
        """The u at which the integral is w."""
        index = np.searchsorted(self._integral, w, side="right")
        excess, value = w - self._base[index], self._value[index]
        mean = 0.5 * (value + np.sqrt(np.maximum(value**2 + 2 * self._slope[index] * excess, 0)))
        return self._start[index] + excess / np.where(mean > 0, mean, np.inf)

    def variation(self, changes: Array) -> Function:
        """How the integral at u changes when the values change by each column of `changes`."""
        n = len(self.values)
        table = np.vstack([running_integral(changes, self.grid), changes])

        def at(u: Array) -> Array:
            index, offset = self._pieces(u)
            left, right = np.maximum(index - 1, 0), np.minimum(index, n - 1)
            bend = 0.5 * offset**2 / self.width * (right - left)
            weights = np.stack([np.ones(len(u)), offset - bend, bend], axis=1).ravel()
            columns = np.stack([left, n + left, n + right], axis=1).ravel()
            return sparse.csr_array((weights, columns, np.arange(0, 3 * len(u) + 1, 3)), (len(u), 2 * n)) @ table

        return at

    def cover(self, low: float, high: float) -> bool:
        """Make room for these values of u, and say whether the table changed. A fixed table never does."""
        return False

    def check(self, low: float, high: float) -> None:
        """Refuse a function that is not valid over the values that u really takes."""


class GrowingPrimitive(Primitive):
    """The table of any function. It widens as the solution spreads, so nobody has to know the range of u.

    Its margins may hold values of u at which the function means nothing, such as u < 0 for sqrt(u).
    Those are patched here, and refused only if the solution gets there.
    """

    def __init__(self, function: Function, name: str, may_vanish: bool) -> None:
        self._function, self._name, self._may_vanish = function, name, may_vanish
        self.low, self.high = np.inf, -np.inf

    def cover(self, low: float, high: float) -> bool:
        if self.low <= low and high <= self.high:
            return False
        lowest, highest = min(low, self.low), max(high, self.high)
        margin = 0.5 * (highest - lowest)
        low, high = (lowest - margin if low < self.low else lowest), (highest + margin if high > self.high else highest)
        grid = np.linspace(low, high, PIECES + 1)
        with np.errstate(all="ignore"):
            values = np.array(np.broadcast_to(self._function(grid), grid.shape), dtype=float)
        valid = np.isfinite(values) & (values >= 0 if self._may_vanish else values > 0)
        self._invalid = grid[~valid]
        if not valid.any():
            raise self._refusal(grid[PIECES // 2])
        if not valid.all():
            values = np.where((values < 0) & self._may_vanish, 0, np.interp(grid, grid[valid], values[valid]))
        self._tabulate(low, high, values)
        return True

    def check(self, low: float, high: float) -> None:
        if len(self._invalid):
            slack = 0.03 * (high - low)
            met = self._invalid[(self._invalid > low + slack) & (self._invalid < high - slack)]
            if len(met):
                raise self._refusal(met[len(met) // 2])

    def _refusal(self, u: float) -> InputError:
        fault = "negative" if self._may_vanish else "not positive"
        return InputError(f"{self._name} is {fault} or not finite at u = {u:.6g}, a value that the solution takes")


class Constant(Primitive):
    def __init__(self, value: float) -> None:
        super().__init__(0.0, 1.0, np.array([value, value]))

    def __call__(self, u: Array) -> tuple[Array, Array]:
        return self.values[0] * u, np.full(u.shape, self.values[0])
