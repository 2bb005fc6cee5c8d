"""A function given by a table of measured values.

It is interpolated linearly in one variable, multilinearly on a full grid, and otherwise linearly on the Delaunay
triangulation of its rows. For this, each variable is scaled to the interval from 0 to 1.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, label_rows
from ..errors import InputError
from .sensors import CALIBRATION, Sensor, SensorLike, sensors_of
from .steps import scatter, separate_steps

UNNAMED = "{}"  # This stands in a sensor's name until it is known which quantity the table gives.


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
        The standard deviations of the errors "offset" and "gain" in  value = truth * (1 + gain) + offset,  and of the
        "drift" of that offset over the whole run. "each" and "shared" are as in `Data`.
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
        """Check the rows, separate the two sides of each step, and average the other rows that share a place."""
        values, *variable_columns = _checked_columns(values, *columns.values())
        columns = dict(zip(columns, variable_columns, strict=True))
        if noise is not None and not 0 <= noise < np.inf:
            raise InputError(f"noise must be 0 or more, not {noise}")
        if not columns:
            raise InputError("a table needs at least one variable to interpolate over, such as t")
        self.spans: Mapping[str, tuple[float, float]] = {k: (np.min(v), np.max(v)) for k, v in columns.items()}
        self.range = (float(np.min(values)), float(np.max(values)))
        self.variables = {name for name, (low, high) in self.spans.items() if high > low}
        if not self.variables:
            raise InputError("the table has no two rows to interpolate between")
        self._names = sorted(self.variables)

        rows = self._scaled(columns)
        if "t" in self._names:
            rows = separate_steps(rows, values, self._names.index("t"))
        elif len(self._names) == 1:
            rows = separate_steps(rows, values, 0)
        self._places, inverse = np.unique(rows, axis=0, return_inverse=True)
        self._place_of_row = inverse.ravel()
        self.values = np.bincount(self._place_of_row, values) / np.bincount(self._place_of_row)
        # This is how far each row lies from the mean that stands for it.
        self.averaging: Array = np.abs(values - self.values[self._place_of_row])
        self._interpolate = self._multivariate_interpolator() if len(self._names) > 1 else None

        self.stated_noise = noise
        self.sensors, self._sensor_of_row = _table_sensors(sensor, uncertainty, columns)
        first_row_at_place = np.unique(self._place_of_row, return_index=True)[1]
        self.owners: Array = self._sensor_of_row[first_row_at_place]  # Each of `places` has the index of a sensor.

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
            (name,) = self._names
            low, high = self.spans[name]
            return np.interp((np.asarray(at[name]) - low) / (high - low), self._places[:, 0], self.values)
        x = self._scaled(at)
        points = np.clip(x, 0, 1).reshape(-1, len(self._names))
        return self._interpolate(points).reshape(x.shape[:-1])

    def rows(self, name: str) -> Array:
        """Return the distinct values of one variable, in rising order."""
        return self._unscaled(name, np.unique(self._places[:, self._names.index(name)]))

    @property
    def places(self) -> dict[str, Any]:
        """The distinct rows, as a column for each variable. They are sorted by the variables in alphabetical order."""
        return {name: self._unscaled(name, column) for name, column in zip(self._names, self._places.T, strict=True)}

    def weights(self) -> list["Tabulated"]:
        """Return a table for each sensor, of the weight that its rows have in the interpolation."""
        counts = [np.bincount(self._place_of_row, self._sensor_of_row == number) for number in range(len(self.sensors))]
        weights = counts / np.bincount(self._place_of_row)
        places = self.places
        positions = {name: column for name, column in places.items() if name != "t"}
        # The column of zeros gives all the rows one position if t is the only variable.
        position_labels = label_rows(np.column_stack([0 * self.values, *positions.values()]))
        first_at_position = np.unique(position_labels, return_index=True)[1]
        if len(first_at_position) == len(self.sensors) == len(np.unique(self.owners[first_at_position])):
            # Each sensor stays at one position, so the weights do not depend on t.
            weights = weights[:, first_at_position]
            places = {name: column[first_at_position] for name, column in positions.items()}
        return [Tabulated(sensor_weights, **places) for sensor_weights in weights]

    @cached_property
    def noise(self) -> float:
        """How far the values scatter about a smooth curve. It is taken as 0 for more than one variable."""
        return scatter(self.values) if self._interpolate is None else 0.0

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Tabulated) and self.fingerprint() == other.fingerprint()

    def __hash__(self) -> int:
        return hash(self.fingerprint())

    def fingerprint(self) -> bytes:
        """Return bytes that are equal for tables with the same rows and values."""
        return repr(self.spans).encode() + self._places.tobytes() + self.values.tobytes()

    def _scaled(self, at: Mapping[str, Any]) -> Array:
        """Map the span of each variable to the interval from 0 to 1, and stack the variables along a last axis."""
        columns = [(np.asarray(at[name]) - self.spans[name][0]) / np.ptp(self.spans[name]) for name in self._names]
        return np.stack(np.broadcast_arrays(*columns), axis=-1)

    def _unscaled(self, name: str, scaled: Array) -> Array:
        return self.spans[name][0] + np.ptp(self.spans[name]) * scaled

    def _multivariate_interpolator(self) -> Callable[[Array], Array]:
        from scipy.interpolate import RegularGridInterpolator

        axes = [np.unique(column) for column in self._places.T]
        shape = [len(axis) for axis in axes]
        is_full_grid = np.prod(shape, dtype=float) == len(self.values)
        if is_full_grid:
            return RegularGridInterpolator(axes, self.values.reshape(shape), bounds_error=False)
        return _ScatteredInterpolator(self._places, self.values)


def _checked_columns(*columns: ArrayLike) -> list[Array]:
    """Convert the columns to arrays of floats, and refuse them unless they are finite and of one length."""
    refusal = "the columns of a table must be finite numbers, and equally many"
    try:
        arrays = np.array(columns, dtype=float)
    except (ValueError, TypeError):
        raise InputError(refusal) from None
    if arrays.ndim != 2 or not arrays.size or not np.isfinite(arrays).all():
        raise InputError(refusal)
    return list(arrays)


def _table_sensors(
    sensor: SensorLike | Sequence[Sensor], uncertainty: Mapping[str, Any] | None, columns: Mapping[str, Any]
) -> tuple[list[Sensor], Array]:
    """Return the sensors of a table, and the index of each row's sensor. A list in `sensor` has one for each row."""
    row_count = len(next(iter(columns.values())))
    places = np.reshape([columns[axis] for axis in "xyz" if axis in columns], (-1, row_count)).T
    if isinstance(sensor, str | Sensor | None):
        return sensors_of(sensor, UNNAMED, uncertainty, CALIBRATION, places)
    indices = {distinct: index for index, distinct in enumerate(dict.fromkeys(sensor))}
    sensors = []
    for distinct in indices:
        with_uncertainty, _ = sensors_of(distinct, "", uncertainty, CALIBRATION, places[:1])
        sensors += with_uncertainty
    return sensors, np.array([indices[row_sensor] for row_sensor in sensor])


class _ScatteredInterpolator:
    """Linear interpolation on a Delaunay triangulation, with the nearest value outside the convex hull."""

    def __init__(self, places: Array, values: Array) -> None:
        from scipy.interpolate import LinearNDInterpolator, NearestNDInterpolator
        from scipy.spatial import QhullError

        try:
            self._linear = LinearNDInterpolator(places, values)
        except QhullError:
            raise InputError("the table's variables depend on one another; name only those that it needs") from None
        self._nearest = NearestNDInterpolator(places, values)

    def __call__(self, x: Array) -> Array:
        values = self._linear(x)
        is_outside = np.isnan(values)
        values[is_outside] = self._nearest(x[is_outside])
        return values
