"""Read the keys that describe a file of measurements: the column of each role, the gaps, and the instrument."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError, located, quoted
from ..model.quantity import as_quantity, finite_number
from ..model.sensors import Sensor
from .entries import Entry

# A marker such as -999.9 is off by at most this share once it has been stored in 32 bits.
FLOAT32_TOLERANCE = 2 * float(np.finfo(np.float32).eps)


@dataclass(frozen=True)
class Column:
    """Where the numbers of a role come from, and how they are converted, as `scale * number + offset`.

    The `source` is the name of a column, its position from 1 as an int, or a constant as a float.
    `is_converted` says that the user gave a scale or an offset, even a neutral one, and so knows what the numbers are.
    """

    source: str | int | float
    scale: float = 1.0
    offset: float = 0.0
    is_converted: bool = False
    has_scale: bool = False

    @classmethod
    def of(cls, entry: Entry, role: str) -> "Column":
        """Read the key `role` of an entry. It is a name, a constant, or a table of column, scale and offset."""
        value = entry[role]
        if isinstance(value, str):
            return cls(value)
        if not isinstance(value, dict):
            return cls(entry.number(role))
        with located(role):
            details = entry.section(role, ("column", "scale", "offset"))
            source = value.get("column", "u" if role == "value" else role)
            if isinstance(source, bool) or not isinstance(source, str | int):
                raise InputError("column must be a name in quotes, or a number counted from 1")
            scale = details.number("scale", 1)
            if scale == 0:
                raise InputError("scale must not be zero")
            offset = details.number("offset", 0)
        has_scale = "scale" in details
        return cls(source, scale, offset, is_converted=has_scale or "offset" in details, has_scale=has_scale)

    def convert(self, numbers: Array | float) -> Array:
        with np.errstate(all="ignore"):
            return np.asarray(numbers) * self.scale + self.offset


@dataclass(frozen=True)
class Missing:
    """The numbers and the words that the user has declared to mark a gap. The words are in lower case.

    `search` says that undeclared markers are to be sought too. It is false after `missing = []`.
    """

    numbers: tuple[float, ...] = ()
    words: frozenset[str] = frozenset()
    search: bool = True

    @classmethod
    def of(cls, entry: Entry) -> "Missing":
        """Read the key `missing` of an entry. It is a number, a word, or a list of them."""
        if "missing" not in entry:
            return cls()
        markers = entry["missing"] if isinstance(entry["missing"], list) else [entry["missing"]]
        numbers = []
        words = set()
        for marker in markers:
            if isinstance(marker, bool) or not isinstance(marker, str | int | float):
                raise InputError(f"missing takes a number, a word in quotes, or a list of them, not {quoted(marker)}")
            try:
                constant = as_quantity(marker, (), "missing")
                numbers.append(finite_number(float(constant({})), "missing"))
            except InputError:
                words.add(str(marker).strip().casefold())
        return cls(tuple(numbers), frozenset(words), search=bool(markers))

    def marks(self, values: Array) -> Array:
        """Mark the values that equal a declared number in 32 bits. They must be as the file has them."""
        marked = np.zeros(np.shape(values), dtype=bool)
        for number in self.numbers:
            near = np.abs(values - number) <= FLOAT32_TOLERANCE * abs(number)
            with np.errstate(over="ignore"):
                marked[near] = values[near].astype(np.float32) == np.float32(number)
        return marked


def sensor_of(entry: Entry, column_name: str, column_id: int | str = 0) -> Sensor:
    """Return the sensor of one column of a file, or of a whole raster.

    It is the same sensor by whatever path, and in whichever entry, the file is read.
    """
    path = entry.path("file")
    origin = f"{path.resolve()}, {entry.text('sheet')}, {column_id}"
    return Sensor(f"{column_name} in {path.name}" if column_name else path.name, origin)


def instrument_keys(entry: Entry, number_keys: Iterable[str], text_keys: Iterable[str] = ()) -> dict[str, Any]:
    """Return those of the keys that the entry has, and its `uncertainty`, as arguments for `Data` or `Tabulated`."""
    arguments: dict[str, Any] = {key: entry.number(key) for key in number_keys if key in entry}
    arguments |= {key: entry.text(key) for key in text_keys if key in entry}
    uncertainty = entry.table.get("uncertainty")
    if isinstance(uncertainty, dict):
        with located("uncertainty"):
            section = entry.section("uncertainty", None)
            uncertainty = {
                key: section[key] if key in ("each", "shared") else section.number(key) for key in uncertainty
            }
    return arguments | {"uncertainty": uncertainty}
