"""What the columns of a table seem to be: the time, the places and the values."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...model.period import Period
from ...model.spelling import parsed
from ..keys import Column
from ..logs.clocks import AMBIGUOUS_DATE, Clock
from ..logs.replicates import is_named_as_time
from ..logs.times import as_clock_if_need_be, read_times
from ..rasters.matrices import TABLE_WIDTH
from ..tables import Table, read_table
from ..tables.columns import bare, match_columns
from ..tables.numbers import AMBIGUOUS_MARK, is_missing, is_number
from ..tables.sheets import is_value
from ..tables.stamps import DAY, ORDERS, is_clock
from ..tables.stated import stated_units

USUAL_NAMES = ("t", "u", "time", "timestamp", "date")  # which, with the axes, tell a header from a title
FAR = 1000.0  # times its own length: a log that begins this far from zero is dated
# Of names without their units, spaces and underscores. X_Value is LabVIEW's time, and Points:0 ParaView's x.
_TIME = re.compile(r"(time|zeit|elapsed|date|tiempo|время|时间|時間).*|temp[so]|xvalue|t(s|sec|min|h)", re.IGNORECASE)
_AXIS = r"(coord(inates?)?|pos(ition)?)?{}(coord(inates?)?|pos(ition)?|[cmuµn]?m)?|(points|coordinates):?{}"
_PLACE = re.compile(r"(pos(ition)?|dis(t|tance)?|depth|radius|height|[ryz])([cmuµn]?m)?", re.IGNORECASE)
_TEMPERATURE = re.compile(r"T(C|K)?(?![A-Za-z])|(?i:temp|thermo)")
_NOISE = re.compile(r"(?i)(^|[\W_])(uc|sd|std|stdev|sigma|err(or)?|unc(ertainty)?|noise)($|[\W_])")


@dataclass(frozen=True)
class Times:
    """As they will be read. `dates` is the order of day and month, if the file leaves that open."""

    values: Array
    is_clock: bool
    dates: str | None


@dataclass(frozen=True)
class Proposal:
    """Columns by their numbers from 0. The likeliest of the `values` is the first."""

    table: Table
    time: int | None
    places: dict[str, int]
    values: list[int]

    @property
    def is_log(self) -> bool:
        """Whether each column is a sensor."""
        return self.time is not None and not self.places

    def name(self, index: int) -> str | int:
        """By which a problem file finds the column: its name, or else its number from 1."""
        with suppress(InputError):
            if match_columns({"it": self.table.names[index]}, self.table.names).get("it") == index:
                return self.table.names[index]
        return index + 1


def read_unaided(path: Path, axes: Sequence[str], known: dict, decimal: str | None = None) -> Table | None:
    """With no name to look for. None if it is a matrix of pixels. `known` is as for `read_table`."""
    table = read_table(path, {name: name for name in (*axes, *USUAL_NAMES)}, decimal=decimal, known=known)
    is_faulty = all(_clean(table, i) is None for i in range(len(table.names)))
    if is_faulty or any(is_value(name) and not is_number(name) for name in table.names):
        table = read_table(path, {}, decimal=decimal, known=known)  # it was a setting, such as "Time  10:15:00"
    words = [name for name in table.names if name and not is_number(name)]
    is_matrix = len(table.names) > max(TABLE_WIDTH, 2 * len(words))
    return None if is_matrix and not any(_is_time(table, i) for i in range(len(table.names))) else table


def is_mark_open(table: Table) -> bool:
    """Whether some column can be read only once its decimal mark is given."""
    for index in range(len(table.names)):
        try:
            table.numbers(index)
        except InputError as error:
            if AMBIGUOUS_MARK in str(error):
                return True
    return False


def propose(table: Table, axes: Sequence[str]) -> Proposal:
    """A log has a time and sensors, and any other table has places and one value."""
    every, named = range(len(table.names)), _named(table, {"t": "t", "value": "u"})
    times = [i for i in every if i == named.get("t") or _is_time(table, i)]
    numbers = {i: own for i in every if i not in times and (own := _numbers(table, i)) is not None}
    if not times and (column := _unnamed_time(table, numbers)) is not None:
        times = [column]
        del numbers[column]
    places: dict[str, int] = {}
    for axis in axes[: max(len(numbers) - 1, 0)]:
        spare = [i for i in numbers if i not in places.values() and i != named.get("value")]
        found = [i for i in spare if _is_axis(table.names[i], axis)]
        if len(axes) == 1 or not found:
            found += [i for i in spare if _PLACE.fullmatch(bare(table.names[i]))]
        if found := found or ([] if times else _in_order(table, spare)):
            places[axis] = min(found, key=lambda i: _unevenness(numbers[i])) if len(axes) == 1 else found[0]
    values = _values(table, {i: own for i, own in numbers.items() if i not in places.values()}, named.get("value"))
    return Proposal(table, min(times, key=lambda i: not _first(table, i), default=None), places, values)


def _unnamed_time(table: Table, numbers: dict[int, Array]) -> int | None:
    """In any language: a column that only rises, beside several temperatures and nothing else, unless it is a place."""
    others = [i for i in numbers if not _is_temperature(table, i)]
    if len(others) != 1 or len(numbers) < 3 or not np.all(np.diff(numbers[i := others[0]]) > 0):
        return None
    is_place = unit_in(table, i, "m") or _PLACE.fullmatch(bare(table.names[i])) or _is_axis(table.names[i], "x")
    return None if is_place else i


def _is_temperature(table: Table, index: int) -> bool:
    return bool(unit_in(table, index, "K") or _TEMPERATURE.match(table.names[index]))


def _values(table: Table, numbers: dict[int, Array], named: int | None) -> list[int]:
    """Each test narrows the choice, unless it would leave none."""

    values = list(numbers)
    for is_likely in (
        lambda i: i == named,
        lambda i: not _NOISE.search(table.names[i]),
        lambda i: not any(_is_axis(table.names[i], axis) for axis in "xyz"),
        lambda i: _is_temperature(table, i),
        lambda i: not np.all(np.diff(numbers[i]) == 1),  # which counts the rows
        lambda i: np.nanmax(numbers[i]) > np.nanmin(numbers[i]) or _is_temperature(table, i),
    ):
        values = list(filter(is_likely, values)) or values
    return values


def unit_in(table: Table, index: int, like: str | None = None) -> str | None:
    """The unit that a column states, if it is of the kind of this one. Without one, any that is stated explicitly."""
    for text, is_explicit in stated_units(table, index):
        if _is_like(text, like) if like else is_explicit and parsed(text) is not None:
            return text
    return None


def _is_like(text: str, other: str) -> bool:
    return (unit := parsed(text)) is not None and unit.is_compatible_with(other)


def times_of(table: Table, index: int, places: Array) -> Times:
    """For a run that is as long as the log. `places` has a label for each row."""
    order = None
    try:
        times = read_times(table, index, places, None)
    except InputError as error:
        if AMBIGUOUS_DATE not in str(error):
            raise
        readings = {order: read_times(table, index, places, order) for order in ORDERS}
        order = min(readings, key=lambda order: np.nanmax(_seconds(readings[order])))
        times = readings[order]
    if isinstance(times, np.ndarray) and len(t := times[np.isfinite(times)]) and 0 < FAR * np.ptp(t) < t.min():
        run = Period(0, min(DAY * np.ptp(t), t.min() / 2))
        times = as_clock_if_need_be(table, index, times, places, Column("t"), run)
    return Times(_seconds(times), isinstance(times, Clock), order)


def _seconds(times: Array | Clock) -> Array:
    return times.elapsed + times.is_stopwatch * times.starts[0] if isinstance(times, Clock) else times


def _named(table: Table, wanted: dict[str, str]) -> dict[str, int]:
    try:
        return match_columns(wanted, table.names)
    except InputError:  # several columns have the name
        return {}


def _first(table: Table, index: int) -> str:
    return next((cell for cell in map(str, table.columns[index]) if not is_missing(cell)), "")


def _clean(table: Table, index: int) -> Array | None:
    try:
        return numbers if np.isfinite(numbers := table.numbers(index)).any() else None
    except InputError:
        return None


def _numbers(table: Table, index: int) -> Array | None:
    """A column with a few faulty cells counts too, so that `check` names them and no sensor is lost in silence."""
    cells = table.columns[index]
    if (numbers := _clean(table, index)) is not None or not isinstance(cells, list):
        return numbers
    kept = [cell if is_number(cell) else "" for cell in cells]
    return _clean(replace(table, columns=[kept]), 0) if 2 * kept.count("") < len(kept) else None


def _is_time(table: Table, index: int) -> bool:
    """d or h may as well be a depth or a height."""
    name, first = table.names[index], _first(table, index)
    if is_clock(first):
        return True
    is_named = (is_named_as_time(name) and len(bare(name)) != 1) or bool(_TIME.fullmatch(bare(name)))
    has_unit = any(is_explicit and _is_like(text, "s") for text, is_explicit in stated_units(table, index))
    return (is_named or has_unit) and (not first or first[0] in "+-.0123456789")


def _is_axis(name: str, axis: str) -> bool:
    return bool(re.fullmatch(_AXIS.format(axis, "xyz".index(axis)), bare(name), re.IGNORECASE))


def _in_order(table: Table, spare: list[int]) -> list[int]:
    """For a profile whose names say nothing: those in a unit of length, or else the first that is no temperature."""
    lengths = [i for i in spare if unit_in(table, i, "m")]
    return lengths or sorted(spare, key=lambda i: bool(_TEMPERATURE.match(table.names[i])))[:1]


def _unevenness(x: Array) -> float:
    """The places of a profile are chosen, and so are more evenly spread than its values."""
    steps = np.diff(np.unique(x[np.isfinite(x)]))
    return float(np.std(steps) / np.mean(steps)) if len(steps) else np.inf
