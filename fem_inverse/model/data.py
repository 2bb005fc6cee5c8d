"""Measurements: of u at points, of its mean, or of a flux."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..errors import InputError, first_few
from .period import Period
from .quantity import QuantityLike
from .sensors import SensorLike


@dataclass(frozen=True, eq=False)
class Data:
    """One set of measurements: of u, the temperature or concentration, or of its mean, or of a flux.

    Let v(t) be what a perfect instrument would read at the time t, after any `blur`. The real one holds a delayed
    value s, which starts at v, and shows a reading with the errors `gain` and `offset`:

        lag * ds/dt = v - s,        reading = response(s) * (1 + gain) + offset + drift * (share of the run).

    `points`, `values`, `times` and `noise` have one entry for each measurement, or one for all.

    Parameters
    ----------
    points
        The places, one to a row; in 1-d a flat list will do. They need not be nodes, sorted or distinct.
    values
        The readings. They may be absent if the data only tell `simulate` where to look.
    times
        By default the problem's `final_time`.
    noise
        The standard deviation of a reading. It is estimated if absent.
    name, rows
        What messages call the set, and the number by which they call each row. By default rows count from 1.
    region
        For points on a `Contact`, the side on which they lie.
    measures
        "mean" for the mean of u, or "flux" for the mean inflow per area. Such data have no `points`.
    over
        The boundary over which that is taken, or for a mean also a region. By default it is the whole body for a
        mean, and its whole boundary for a flux.
    blur
        The standard deviation of the Gaussian spot over which the instrument averages u.
    lag
        The time constant of the instrument.
    response
        What it shows, as a quantity of u, where u stands for s. By default it shows s.
    uncertainty
        The standard deviations of its errors, by the keys "x", "y", "z" (its place), "offset", "gain", "lag" and
        "drift" (over the whole run). With "each": "place", every place has errors of its own. The kinds that are listed
        as in "shared": ["gain"] are one error for all those places, or else for all the sets that state the same.
    sensor
        A name. Sets and `Tabulated` inputs with the same one share those errors.

    References
    ----------
    docs/instruments.md.
    """

    points: ArrayLike | None = None
    values: ArrayLike | None = None
    times: ArrayLike | None = None
    noise: ArrayLike | None = None
    name: str = ""
    rows: ArrayLike | None = None
    region: str | None = None
    _: KW_ONLY
    measures: str | None = None
    over: str | None = None
    blur: float | None = None
    lag: float | None = None
    response: QuantityLike | None = None
    uncertainty: Mapping[str, Any] | None = None
    sensor: SensorLike = None


@dataclass(frozen=True, eq=False)
class Observations:
    """Checked data. Every array has one entry for each row, and the points are in the coordinates of the mesh.

    A column that is the same for all the rows of a frame may be a view of one number, so none may be written to.
    """

    points: Array
    values: Array  # This is NaN where there is no reading.
    times: Array
    noise: Array  # This is NaN where the noise is not stated.
    group: Array  # This is the index of the row's data set. The rows are sorted by it.
    rows: Array  # This is the number of the row in its file.
    material: Array  # This is the index of the material that holds the point, once the point has been located.
    sensor: Array  # This is the index of the sensor that took the row.

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, index: Array | slice) -> Observations:
        return replace(self, **{name: array[index] for name, array in vars(self).items()})

    def events(self, rows: Array) -> Array:
        """Return the time and the coordinates of some rows."""
        return np.column_stack([self.times[rows], self.points[rows]])

    @property
    def sets(self) -> list[slice]:
        """The rows of each data set."""
        if not len(self):
            return []
        set_count = self.group[-1] + 1
        starts = [bisect_left(self.group, number) for number in range(set_count + 1)]  # type: ignore[call-overload]
        return [slice(start, stop) for start, stop in pairwise(starts)]

    @classmethod
    def empty(cls, dimension: int) -> Observations:
        floats = np.zeros(0)
        integers = np.zeros(0, dtype=int)
        return cls(np.zeros((0, dimension)), floats, floats, floats, integers, integers, integers, integers)

    @classmethod
    def join(cls, parts: list[Observations]) -> Observations:
        """Concatenate the rows of the parts."""
        if len(parts) == 1:
            return parts[0]
        return cls(**{name: np.concatenate([vars(part)[name] for part in parts]) for name in vars(parts[0])})


def as_observations(data: Data, coordinates: int, period: Period, group: int) -> Observations:
    """Broadcast and check one data set. Its points stay in the user's coordinates, and its times may pass the run."""
    try:
        points = np.array(data.points, dtype=float)
        if points.ndim < 2:  # A flat list is many points in 1-d, and otherwise one point.
            points = points.reshape(-1, 1 if coordinates == 1 else points.size)
        stated = (data.values, period.end if data.times is None else data.times, data.noise)
        columns = [np.array(np.nan if column is None else column, dtype=float) for column in stated]
        shape = np.broadcast_shapes(points[:, 0].shape, *(column.shape for column in columns))
        values, times, noise = (np.broadcast_to(column, shape) for column in columns)
    except (ValueError, TypeError, IndexError):
        raise InputError("points, values, times and noise must be numbers, with one row for each measurement") from None
    if points.ndim != 2 or values.ndim != 1 or not len(values):
        raise InputError("points, values, times and noise need one row for each measurement, and at least one row")
    points = np.broadcast_to(points, (len(values), points.shape[1]))
    rows = np.arange(1, len(values) + 1) if data.rows is None else np.asarray(data.rows)
    checks = [
        (np.isfinite(points).all(axis=1) & np.isfinite(times), "the place or time is not a finite number"),
        (np.isfinite(values) | (data.values is None), "the value is not a finite number"),
        (((noise > 0) & np.isfinite(noise)) | (data.noise is None), "the noise is not a positive number"),
    ]
    for valid, cause in checks:
        if not valid.all():
            raise InputError(f"in rows {first_few(rows[~valid])}, {cause}")
    unset = np.broadcast_to(0, shape)
    return Observations(points, values, times, noise, np.broadcast_to(group, shape), rows, material=unset, sensor=unset)
