"""A function given by a table of measured values."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, label_rows
from ..errors import InputError
from .sensors import CALIBRATION, Sensor, SensorLike, sensors_of
from .steps import scatter, with_steps_opened

UNNAMED = "{}"  # stands for the name of a sensor until it is known what the table gives


class Tabulated:
    """A quantity that is given by a table, such as the log of a heater: `Tabulated(power, t=times)`.

    It is interpolated linearly, and keeps the nearest value beyond its ends. Rows may come in any order. Those at one
    place are averaged, unless they are the two sides of a step.

    Parameters
    ----------
    values
        One number for each row.
    noise
        The standard deviation of the values; 0 if they are exact. A fit estimates it where it is absent.
    uncertainty
        The standard deviations of the errors "offset" and "gain" in  value = truth * (1 + gain) + offset.
    sensor
        A name, under which it shares those errors with other tables and with `Data`.
    **columns
        The variables, each with one number for each row. They are among the coordinates x, y and z, the time t, and
        the temperature or concentration u.

    References
    ----------
    docs/problem-file.md, "Quantities"; docs/instruments.md, "Measured inputs".
    """

    def __init__(
        self,
        values: ArrayLike,
        *,
        noise: float | None = None,
        uncertainty: Mapping[str, Any] | None = None,
        sensor: SensorLike | Sequence[Sensor] = None,
        **columns: ArrayLike,
    ) -> None:
        values, *others = _checked(values, *columns.values())
        columns = dict(zip(columns, others, strict=True))
        if noise is not None and not 0 <= noise < np.inf:
            raise InputError(f"noise must be 0 or more, not {noise}")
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
        self._places, self.values = places, np.bincount(index.ravel(), values) / np.bincount(index.ravel())
        # How far each row lies from the mean that stands for it.
        self.averaging: Array = np.abs(values - self.values[index.ravel()])
        self._interpolate = self._interpolator() if len(self._names) > 1 else None
        self.stated_noise = noise
        self.sensors, self._row_owners = _sensors(sensor, uncertainty, columns)
        self._index = index.ravel()
        self.owners: Array = self._row_owners[np.unique(index, return_index=True)[1]]  # a sensor for each of `places`

    def __call__(self, **at: Any) -> Array:
        """Interpolate the table.

        Parameters
        ----------
        **at
            A number or an array for each variable, as in `table(t=[0, 10])`.

        Returns
        -------
        numpy.ndarray
            The values, in the shape to which those broadcast.
        """
        if self._interpolate is None:
            low, high = self.spans[self._names[0]]
            return np.interp((np.asarray(at[self._names[0]]) - low) / (high - low), self._places[:, 0], self.values)
        x = self._scaled(at)
        return self._interpolate(np.clip(x, 0, 1).reshape(-1, len(self._names))).reshape(x.shape[:-1])

    def rows(self, name: str) -> Array:
        """The distinct values of one variable, rising."""
        return self.spans[name][0] + np.ptp(self.spans[name]) * np.unique(self._places[:, self._names.index(name)])

    @property
    def places(self) -> dict[str, Any]:
        """The distinct rows, in rising order of their variables' names."""
        pairs = zip(self._names, self._places.T, strict=True)
        return {name: self.spans[name][0] + np.ptp(self.spans[name]) * shares for name, shares in pairs}

    def weights(self) -> list["Tabulated"]:
        """For each sensor, the share that its rows have in the interpolation."""
        rows = [np.bincount(self._index, self._row_owners == number) for number in range(len(self.sensors))]
        shares, places = rows / np.bincount(self._index), self.places
        fixed = {name: x for name, x in places.items() if name != "t"}
        first = np.unique(label_rows(np.column_stack([0 * self.values, *fixed.values()])), return_index=True)[1]
        if len(first) == len(self.sensors) == len(np.unique(self.owners[first])):  # each keeps to its own place
            shares, places = shares[:, first], {name: x[first] for name, x in fixed.items()}
        return [Tabulated(own, **places) for own in shares]

    @cached_property
    def noise(self) -> float:
        """How far the values scatter about a smooth curve. It is taken as 0 for more than one variable."""
        return scatter(self.values) if self._interpolate is None else 0.0

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Tabulated) and self.fingerprint() == other.fingerprint()

    def __hash__(self) -> int:
        return hash(self.fingerprint())

    def fingerprint(self) -> bytes:
        """Bytes that are equal for tables with the same rows and values."""
        return repr(self.spans).encode() + self._places.tobytes() + self.values.tobytes()

    def _scaled(self, at: Mapping[str, Any]) -> Array:
        columns = [(np.asarray(at[name]) - self.spans[name][0]) / np.ptp(self.spans[name]) for name in self._names]
        return np.stack(np.broadcast_arrays(*columns), axis=-1)

    def _interpolator(self) -> Callable[[Array], Array]:
        from scipy.interpolate import RegularGridInterpolator

        axes = [np.unique(column) for column in self._places.T]
        shape = [len(axis) for axis in axes]
        if np.prod(shape, dtype=float) == len(self.values):
            return RegularGridInterpolator(axes, self.values.reshape(shape), bounds_error=False)
        return _Scattered(self._places, self.values)


def _checked(*columns: ArrayLike) -> list[Array]:
    try:
        arrays = np.array(columns, dtype=float)
    except (ValueError, TypeError):
        arrays = np.full((1, 1), np.nan)
    if arrays.ndim != 2 or not arrays.size or not np.isfinite(arrays).all():
        raise InputError("the columns of a table must be finite numbers, and equally many")
    return list(arrays)


def _sensors(
    given: SensorLike | Sequence[Sensor], uncertainty: Mapping[str, Any] | None, columns: Mapping[str, Any]
) -> tuple[list[Sensor], Array]:
    """Those of a table, and the number of each row's. A list of sensors has one for each row."""
    count = len(next(iter(columns.values())))
    places = np.reshape([columns[axis] for axis in "xyz" if axis in columns], (-1, count)).T
    if isinstance(given, str | Sensor | None):
        return sensors_of(given, UNNAMED, uncertainty, CALIBRATION, places)
    numbers = {sensor: number for number, sensor in enumerate(dict.fromkeys(given))}
    sensors = [sensors_of(sensor, "", uncertainty, CALIBRATION, places[:1])[0][0] for sensor in numbers]
    return sensors, np.array([numbers[sensor] for sensor in given])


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
