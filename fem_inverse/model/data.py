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
from ..errors import InputError, some
from .period import Period
from .quantity import QuantityLike
from .sensors import SensorLike


@dataclass(frozen=True, eq=False)
class Data:
    """One set of measurements: of u, the temperature or concentration, or of its mean, or of a flux.

    Let v(t) be what a perfect instrument would read at the time t, after any `blur`. The real one holds a delayed
    value s, which starts at v, and shows a reading with the errors `gain` and `offset`:

        lag * ds/dt = v - s,        reading = response(s) * (1 + gain) + offset.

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
        The standard deviations of its errors, by the keys "x", "y", "z" (its place), "offset", "gain" and "lag".
        With "each": "place", every place has errors of its own.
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
    """Checked data, with one entry to a row in every array and the points in mesh coordinates.

    A column that is the same for all the rows of a frame may be a view of one number, so none is written to.
    """

    points: Array
    values: Array  # NaN where there are none
    times: Array
    noise: Array  # NaN where it is not stated
    group: Array  # which data set the row comes from
    rows: Array  # what its file calls the row
    material: Array  # the number of the one that holds the point, once that is placed
    sensor: Array  # the number of the one that took the row

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, index: Array | slice) -> Observations:
        return replace(self, **{name: array[index] for name, array in vars(self).items()})

    @property
    def sets(self) -> list[slice]:
        """The rows of each data set."""
        starts = [bisect_left(self.group, number) for number in range(self.group[-1] + 2 if len(self) else 0)]  # type: ignore[call-overload]
        return [slice(*pair) for pair in pairwise(starts)]

    @classmethod
    def empty(cls, dimension: int) -> Observations:
        none, numbers = np.zeros(0), np.zeros(0, dtype=int)
        return cls(np.zeros((0, dimension)), none, none, none, numbers, numbers, numbers, numbers)

    @classmethod
    def join(cls, parts: list[Observations]) -> Observations:
        if len(parts) == 1:
            return parts[0]
        return cls(**{name: np.concatenate([vars(part)[name] for part in parts]) for name in vars(parts[0])})


def as_observations(data: Data, coordinates: int, period: Period, group: int) -> Observations:
    """Broadcast and check one data set. Its points are still the user's, and its times may pass the run."""
    try:
        points = np.array(data.points, dtype=float)
        points = points.reshape(-1, 1 if coordinates == 1 else points.size) if points.ndim < 2 else points
        given = {"values": data.values, "times": period.end if data.times is None else data.times, "noise": data.noise}
        arrays = [np.array(np.nan if value is None else value, dtype=float) for value in given.values()]
        shape = np.broadcast_shapes(points[:, 0].shape, *(array.shape for array in arrays))
        values, times, noise = (np.broadcast_to(array, shape) for array in arrays)
    except (ValueError, TypeError, IndexError):
        raise InputError("points, values, times and noise must be numbers, with one row for each measurement") from None
    if points.ndim != 2 or values.ndim != 1 or not len(values):
        raise InputError("points, values, times and noise need one row for each measurement, and at least one row")
    points = np.broadcast_to(points, (len(values), points.shape[1]))
    rows = np.arange(1, len(values) + 1) if data.rows is None else np.asarray(data.rows)
    checks = [
        (np.isfinite(points).all(axis=1) & np.isfinite(times), "the place or time is not a finite number"),
        (np.isfinite(values) | (data.values is None), "the value is not a finite number"),
        ((noise > 0) & np.isfinite(noise) | (data.noise is None), "the noise is not a positive number"),
    ]
    for valid, cause in checks:
        if not valid.all():
            raise InputError(f"in rows {some(rows[~valid])}, {cause}")
    unset = np.broadcast_to(0, shape)
    return Observations(points, values, times, noise, np.broadcast_to(group, shape), rows, unset, unset)
