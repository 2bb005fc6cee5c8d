"""The keys that say how to read a file of measurements: where each role's numbers are, and what marks a gap."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError, located, quoted
from ..model.quantity import as_quantity, finite_number
from ..model.sensors import Sensor
from .entries import Entry

SINGLE = 2 * float(np.finfo(np.float32).eps)  # a marker such as -999.9 is off by this share once stored in 32 bits


@dataclass(frozen=True)
class Column:
    """Where a role's numbers come from: a name, a position from 1, or a constant.

    `is_converted` says that the user gave a scale or an offset, even a neutral one, and so knows what the numbers are.
    """

    source: str | int | float
    scale: float = 1.0
    offset: float = 0.0
    is_converted: bool = False
    has_scale: bool = False

    @classmethod
    def of(cls, entry: Entry, role: str) -> "Column":
        given = entry[role]
        if isinstance(given, str):
            return cls(given)
        if not isinstance(given, dict):
            return cls(entry.number(role))
        with located(role):
            details = entry.section(role, ("column", "scale", "offset"))
            source = given.get("column", "u" if role == "value" else role)
            if isinstance(source, bool) or not isinstance(source, str | int):
                raise InputError("column must be a name in quotes, or a number counted from 1")
            if details.number("scale", 1) == 0:
                raise InputError("scale must not be zero")
            is_converted = "scale" in details or "offset" in details
            return cls(
                source, details.number("scale", 1), details.number("offset", 0), is_converted, "scale" in details
            )

    def convert(self, numbers: Array | float) -> Array:
        with np.errstate(all="ignore"):
            return np.asarray(numbers) * self.scale + self.offset


@dataclass(frozen=True)
class Missing:
    """The numbers and words that mark a gap. `missing = []` says that there are none: no others are sought."""

    numbers: tuple[float, ...] = ()
    words: frozenset[str] = frozenset()  # in lower case
    search: bool = True

    @classmethod
    def of(cls, entry: Entry) -> "Missing":
        if "missing" not in entry:
            return cls()
        given = entry["missing"] if isinstance(entry["missing"], list) else [entry["missing"]]
        numbers, words = [], set()
        for marker in given:
            if isinstance(marker, bool) or not isinstance(marker, str | int | float):
                raise InputError(f"missing takes a number, a word in quotes, or a list of them, not {quoted(marker)}")
            try:
                numbers.append(finite_number(float(as_quantity(marker, (), "missing")({})), "missing"))
            except InputError:
                words.add(str(marker).strip().casefold())
        return cls(tuple(numbers), frozenset(words), search=bool(given))

    def marks(self, values: Array) -> Array:
        """Where the values, as the file has them, are a declared number."""
        marked = np.zeros(np.shape(values), dtype=bool)
        for number in self.numbers:
            near = np.abs(values - number) <= SINGLE * abs(number)
            with np.errstate(over="ignore"):
                marked[near] = values[near].astype(np.float32) == np.float32(number)
        return marked


def sensor_of(entry: Entry, column: str, number: int | str = 0) -> Sensor:
    """One column of a file, or a whole raster, is one sensor by whatever path and in whichever entry it is read."""
    path = entry.path("file")
    origin = f"{path.resolve()}, {entry.text('sheet')}, {number}"
    return Sensor(f"{column} in {path.name}" if column else path.name, origin)


def instrument_keys(entry: Entry, numbers: Iterable[str], texts: Iterable[str] = ()) -> dict[str, Any]:
    """Those that the entry gives, and its `uncertainty`, as the arguments of `Data` or `Tabulated`."""
    given: dict[str, Any] = {key: entry.number(key) for key in numbers if key in entry}
    given |= {key: entry.text(key) for key in texts if key in entry}
    if isinstance(stated := entry.table.get("uncertainty"), dict):
        with located("uncertainty"):
            stated = {k: v if k == "each" else entry.section("uncertainty", None).number(k) for k, v in stated.items()}
    return given | {"uncertainty": stated}
