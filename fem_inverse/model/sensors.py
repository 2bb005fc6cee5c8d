"""A sensor, and the errors that it may have: of place, offset, gain, drift and lag."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any
from uuid import uuid4

import numpy as np

from ..arrays import Array, label_rows, point_text
from ..errors import InputError, located, quoted, unknown

CALIBRATION = ("offset", "gain", "drift")  # A table may have these errors too, and not only a data set.
PIVOT = "pivot"  # Under this kind of key stands the reading that an error of the gain leaves as it is, if not 0.
MOST_GAIN = 0.3  # A greater uncertainty of the gain was meant in percent.
# `each` may split one column into so many sensors. More are pixels or a scan, and every sensor costs a parameter.
MOST_SENSORS = 200


@dataclass(frozen=True)
class Sensor:
    """The source of one column of values, or of one raster. Its errors are the same wherever it is used.

    Its `origin` identifies it, and its `name` is for people. `uncertainty` has the standard deviation of each kind of
    error for which one is stated. A kind that is `shared` has the name of a group, all of whose sensors err alike.
    `entry` names the entry of a problem file that has this sensor beside others. One that `is_of_a_place` shares its
    column with the sensors of other places.
    """

    name: str = field(compare=False)
    origin: str = field(default_factory=lambda: uuid4().hex, repr=False)
    uncertainty: Mapping[str, float] = field(default_factory=dict, compare=False)
    shared: Mapping[str, str] = field(default_factory=dict, compare=False)
    entry: str = field(default="", compare=False, repr=False)
    is_of_a_place: bool = field(default=False, compare=False, repr=False)

    def key(self, kind: str) -> str:
        """Return the key of this kind of error among the unknowns of a forward solution. An absent error is zero."""
        return f"{kind} of {self.origin}"


SensorLike = str | Sensor | None


def sensors_of(
    sensor: SensorLike, default_name: str, uncertainty: Mapping[str, Any] | None, kinds: Sequence[str], places: Array
) -> tuple[list[Sensor], Array]:
    """Return the sensors that took the rows at these places, and the index of each row's sensor.

    There is one sensor, unless `uncertainty` asks for one at each place. `kinds` are the errors that it may state.
    If `sensor` is None, the sensors are new ones, which nothing else shares.

    An error that is `shared` is one for all the sensors of an entry. A sensor that is alone in its entry shares it with
    the other such sensors that state the same.
    """
    if sensor is None:
        sensor = Sensor(default_name)
    elif not isinstance(sensor, Sensor):
        sensor = Sensor(str(sensor), f"the sensor {sensor}")
    with located("uncertainty"):
        deviations, is_per_place = _checked_uncertainty(uncertainty, kinds)
        entry = sensor.entry or (sensor.origin if is_per_place else "")
        shared = {kind: f"{deviations[kind]} in {entry}" for kind in _checked_shared(uncertainty, deviations)}
        sensor = replace(sensor, uncertainty={**sensor.uncertainty, **deviations}, shared={**sensor.shared, **shared})
        indices = np.zeros(len(places), dtype=int)
        if is_per_place:
            indices = label_rows(np.c_[np.zeros(len(places)), places])  # The zeros serve places with no coordinates.
        if not indices.any():
            return [sensor], indices
        if indices.max() >= MOST_SENSORS:
            raise InputError(
                f'each = "place" makes {indices.max() + 1} sensors, and at most {MOST_SENSORS} can be fitted'
            )
    sensor = replace(sensor, is_of_a_place=True)
    distinct_places = places[np.unique(indices, return_index=True)[1]]
    sensors = [
        replace(sensor, name=f"{sensor.name} at {point_text(place)}", origin=f"{sensor.origin} at {place.tolist()}")
        for place in distinct_places
    ]
    return sensors, indices


def names_of(sensors: Sequence[Sensor]) -> str:
    """Name a sensor, or several that share an error."""
    return sensors[0].name if len(sensors) == 1 else f"each of the {len(sensors)} sensors"


def merged(sensors: Iterable[Sensor]) -> list[Sensor]:
    """List each sensor once, with all the uncertainties that are stated for it. Refuse two that disagree."""
    uncertainties: dict[Sensor, dict[str, float]] = {}
    shared: dict[Sensor, dict[str, str]] = {}
    for sensor in sensors:
        shared.setdefault(sensor, {}).update(sensor.shared)
        uncertainty = uncertainties.setdefault(sensor, {})
        for kind, deviation in sensor.uncertainty.items():
            first = uncertainty.setdefault(kind, deviation)
            if first != deviation:
                raise InputError(
                    f"{sensor.name} is used twice, with the uncertainties {first:g} and {deviation:g} in its {kind}. "
                    "It is one sensor and errs once, so state one value"
                )
    return [replace(sensor, uncertainty=uncertainties[sensor], shared=shared[sensor]) for sensor in uncertainties]


def _checked_uncertainty(uncertainty: Mapping[str, Any] | None, kinds: Sequence[str]) -> tuple[dict[str, float], bool]:
    """Return the standard deviation of each stated kind of error, and whether each place has a separate sensor."""
    if uncertainty is None:
        return {}, False
    if not isinstance(uncertainty, Mapping):
        raise InputError(
            f"say what is uncertain, as in {{ offset = 1 }}, not {quoted(uncertainty)}; `noise` is the scatter"
        )
    if uncertainty.get("each", "place") != "place":
        raise unknown("value of `each`", str(uncertainty["each"]), ["place"])
    deviations = {kind: size for kind, size in uncertainty.items() if kind not in ("each", "shared")}
    for kind, size in deviations.items():
        if kind not in kinds:
            raise unknown("key", kind, [*kinds, "each", "shared"])
        if isinstance(size, bool) or not isinstance(size, Real) or not 0 <= float(size) < np.inf:
            raise InputError(f"{kind} must be a standard deviation, a number that is 0 or more, not {quoted(size)}")
    gain = deviations.get("gain", 0)
    if gain > MOST_GAIN:
        raise InputError(f"gain is a share of the reading; write {gain:g} % as {gain / 100:g}")
    return {kind: float(size) for kind, size in deviations.items()}, "each" in uncertainty


def _checked_shared(uncertainty: Mapping[str, Any] | None, deviations: Mapping[str, float]) -> Sequence[str]:
    """Return the kinds of error that are listed as `shared`. Each must have its standard deviation."""
    kinds = (uncertainty or {}).get("shared", ())
    if isinstance(kinds, str):
        kinds = [kinds]
    if not isinstance(kinds, list | tuple) or not all(isinstance(kind, str) for kind in kinds):
        raise InputError(
            f'shared lists the errors that the sensors have in common, as in ["gain"], not {quoted(kinds)}'
        )
    for kind in kinds:
        if kind not in deviations:
            raise InputError(
                f'{quoted(kind)} is shared, but has no size; write as in {{ gain = 0.01, shared = ["gain"] }}'
            )
    return kinds
