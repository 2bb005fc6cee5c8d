"""A sensor, and the errors that it may have: of place, offset, gain and lag."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any
from uuid import uuid4

import numpy as np

from ..arrays import Array, label_rows, point_text
from ..errors import InputError, located, quoted, unknown

CALIBRATION = ("offset", "gain")  # the errors that a table may have too
MOST_GAIN = 0.3  # an uncertainty of gain beyond this was meant in percent
MOST_SENSORS = 200  # that `each` may make of one column; more are pixels or a scan, and each costs a parameter


@dataclass(frozen=True)
class Sensor:
    """One column of values, or one raster. It errs once, wherever it is used.

    Its `origin` tells it from all others, and its `name` is for people.
    `uncertainty` has the stated standard deviation of some kinds of error.
    """

    name: str = field(compare=False)
    origin: str = field(default_factory=lambda: uuid4().hex, repr=False)
    uncertainty: Mapping[str, float] = field(default_factory=dict, compare=False)

    def key(self, kind: str) -> str:
        """Under which the error of this kind stands among the unknowns of a forward solution. Absent, it is zero."""
        return f"{kind} of {self.origin}"


SensorLike = str | Sensor | None


def sensors_of(
    given: SensorLike, name: str, uncertainty: Mapping[str, Any] | None, kinds: Sequence[str], places: Array
) -> tuple[list[Sensor], Array]:
    """The sensors of some rows at these places, and the number of each row's. Without a name, they are new ones."""
    with located("uncertainty"):
        stated, is_split = _checked(uncertainty, kinds)
        if not isinstance(given, Sensor):
            given = Sensor(name) if given is None else Sensor(str(given), f"the sensor {given}")
        sensor = replace(given, uncertainty={**given.uncertainty, **stated})
        numbers = label_rows(np.c_[np.zeros(len(places)), places]) if is_split else np.zeros(len(places), dtype=int)
        if not numbers.any():
            return [sensor], numbers
        if numbers.max() >= MOST_SENSORS:
            raise InputError(
                f'each = "place" makes {numbers.max() + 1} sensors, and at most {MOST_SENSORS} can be fitted'
            )
    places = places[np.unique(numbers, return_index=True)[1]]
    named = [(f"{sensor.name} at {point_text(place)}", f"{sensor.origin} at {place.tolist()}") for place in places]
    return [Sensor(*pair, sensor.uncertainty) for pair in named], numbers


def merged(sensors: Iterable[Sensor]) -> list[Sensor]:
    """Each sensor once, with all that is stated of it."""
    stated: dict[Sensor, dict[str, float]] = {}
    for sensor in sensors:
        known = stated.setdefault(sensor, {})
        for kind, size in sensor.uncertainty.items():
            if known.setdefault(kind, size) != size:
                raise InputError(
                    f"{sensor.name} is used twice, with the uncertainties {known[kind]:g} and {size:g} in its {kind}. "
                    "It is one sensor and errs once, so state one value"
                )
    return [replace(sensor, uncertainty=known) for sensor, known in stated.items()]


def _checked(given: Mapping[str, Any] | None, kinds: Sequence[str]) -> tuple[dict[str, float], bool]:
    if given is None:
        return {}, False
    if not isinstance(given, Mapping):
        raise InputError(f"say what is uncertain, as in {{ offset = 1 }}, not {quoted(given)}; `noise` is the scatter")
    if given.get("each", "place") != "place":
        raise unknown("value of `each`", str(given["each"]), ["place"])
    stated = {kind: size for kind, size in given.items() if kind != "each"}
    for kind, size in stated.items():
        if kind not in kinds:
            raise unknown("key", kind, [*kinds, "each"])
        if isinstance(size, bool) or not isinstance(size, Real) or not 0 <= float(size) < np.inf:
            raise InputError(f"{kind} must be a standard deviation, a number that is 0 or more, not {quoted(size)}")
    if stated.get("gain", 0) > MOST_GAIN:
        raise InputError(f"gain is a share of the reading; write {stated['gain']:g} % as {stated['gain'] / 100:g}")
    return {kind: float(size) for kind, size in stated.items()}, "each" in given
