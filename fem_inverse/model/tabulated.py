"""A function given by a table of measured values."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError
from .steps import scatter, with_steps_opened


class Tabulated:
    """Linear interpolation of `values` over the named `columns`, and the nearest value beyond them.

    Rows may come in any order. Those at one place are averaged, unless they are the two sides of a step.
    """

    def __init__(self, values: Array, **columns: Array) -> None:
        if not columns:
            raise InputError("a table needs at least one variable to interpolate over, such as t")
        self.spans: Mapping[str, tuple[float, float]] = {k: (np.min(v), np.max(v)) for k, v in columns.items()}
        self.range = float(np.min(values)), float(np.max(values))
        self.variables = {name for name, (low, high) in self.spans.items() if high > low}
        if not self.variables:
            raise InputError("the table has no two rows to interpolate between")
        self._names = sorted(self.variables)
        rows = self._scaled(columns)
        if "t" in self._names or len(self._names) == 1:
            rows = with_steps_opened(rows, values, self._names.index("t") if "t" in self._names else 0)
        places, index = np.unique(rows, axis=0, return_inverse=True)
        self._places, self._values = places, np.bincount(index.ravel(), values) / np.bincount(index.ravel())
        # How far each row lies from the mean that stands for it.
        self.averaging: Array = np.abs(values - self._values[index.ravel()])
        self._interpolate = self._interpolator() if len(self._names) > 1 else None

    def __call__(self, **at: Any) -> Array:
        x = self._scaled(at)
        if self._interpolate is None:
            return np.interp(x[..., 0], self._places[:, 0], self._values)
        return self._interpolate(np.clip(x, 0, 1).reshape(-1, len(self._names))).reshape(x.shape[:-1])

    def rows(self, name: str) -> Array:
        """The distinct values of one variable, rising."""
        return self.spans[name][0] + np.ptp(self.spans[name]) * np.unique(self._places[:, self._names.index(name)])

    @cached_property
    def noise(self) -> float:
        """How far the values scatter about a smooth curve. It is taken as 0 for more than one variable."""
        return scatter(self._values) if self._interpolate is None else 0.0

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Tabulated) and self.fingerprint() == other.fingerprint()

    def __hash__(self) -> int:
        return hash(self.fingerprint())

    def fingerprint(self) -> bytes:
        return repr(self.spans).encode() + self._places.tobytes() + self._values.tobytes()

    def _scaled(self, at: Mapping[str, Any]) -> Array:
        columns = [(np.asarray(at[name]) - self.spans[name][0]) / np.ptp(self.spans[name]) for name in self._names]
        return np.stack(np.broadcast_arrays(*columns), axis=-1)

    def _interpolator(self) -> Callable[[Array], Array]:
        from scipy.interpolate import RegularGridInterpolator

        axes = [np.unique(column) for column in self._places.T]
        shape = [len(axis) for axis in axes]
        if np.prod(shape, dtype=float) == len(self._values):
            return RegularGridInterpolator(axes, self._values.reshape(shape), bounds_error=False)
        return _Scattered(self._places, self._values)


class _Scattered:
    def __init__(self, places: Array, values: Array) -> None:
        from scipy.interpolate import LinearNDInterpolator, NearestNDInterpolator
        from scipy.spatial import QhullError

        try:
            self._inside, self._outside = LinearNDInterpolator(places, values), NearestNDInterpolator(places, values)
        except QhullError:
            raise InputError("the table's variables depend on one another; name only those that it needs") from None

    def __call__(self, x: Array) -> Array:
        values = self._inside(x)
        missing = np.isnan(values)
        values[missing] = self._outside(x[missing])
        return values
