"""Guess which columns of a table are the time, the coordinates and the values, with no problem file to name them."""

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
from ..logs.clocks import AmbiguousDate, Clock
from ..logs.replicates import is_named_as_time
from ..logs.times import decode_numeric_clock, read_times
from ..rasters.matrices import TABLE_WIDTH
from ..tables import DataTable, read_table
from ..tables.columns import bare, match_columns
from ..tables.numbers import AmbiguousDecimalMark, first_present, is_number
from ..tables.sheets import is_value
from ..tables.stamps import DATE_ORDERS, DAY, is_clock
from ..tables.stated import stated_units

USUAL_NAMES = ("t", "u", "time", "timestamp", "date")  # These names and those of the axes tell a header from a title.
DATED_OFFSET = 1000.0  # The times of a log may be dates if it begins more than this many of its lengths from zero.
# The next three patterns match names without their units, spaces and underscores. X_Value is LabVIEW's name for the
# time, and Points:0 is ParaView's for x.
_TIME = re.compile(r"(time|zeit|elapsed|date|tiempo|время|时间|時間).*|temp[so]|xvalue|t(s|sec|min|h)", re.IGNORECASE)
_AXIS = r"(coord(inates?)?|pos(ition)?)?{}(coord(inates?)?|pos(ition)?|[cmuµn]?m)?|(points|coordinates):?{}"
_PLACE = re.compile(r"(pos(ition)?|dis(t|tance)?|depth|radius|height|[ryz])([cmuµn]?m)?", re.IGNORECASE)
_TEMPERATURE = re.compile(r"T(C|K)?(?![A-Za-z])|(?i:temp|thermo)")
_NOISE = re.compile(r"(?i)(^|[\W_])(uc|sd|std|stdev|sigma|err(or)?|unc(ertainty)?|noise)($|[\W_])")


@dataclass(frozen=True)
class TimeColumn:
    """The times of a table as they will be read. `date_order` is the key `dates`, if the file leaves that open."""

    values: Array
    is_clock: bool
    date_order: str | None


@dataclass(frozen=True)
class ColumnProposal:
    """The index of the column that is proposed for the time and for each axis, and those of the `values`.

    The likeliest of the values is the first.
    """

    table: DataTable
    time: int | None
    places: dict[str, int]
    values: list[int]

    @property
    def is_log(self) -> bool:
        """True if the table has a time and no coordinates, so that each column of values is a sensor."""
        return self.time is not None and not self.places

    def reference(self, index: int) -> str | int:
        """Return that by which a problem file finds a column: its name if that is unique, or else its number from 1."""
        name = self.table.names[index]
        with suppress(InputError):
            if match_columns({"column": name}, self.table.names).get("column") == index:
                return name
        return index + 1


def read_unaided(path: Path, axes: Sequence[str], cache: dict, decimal: str | None = None) -> DataTable | None:
    """Read a table whose column names are not known beforehand. Return None if it is a matrix of pixels."""
    table = read_table(path, {name: name for name in (*axes, *USUAL_NAMES)}, decimal=decimal, cache=cache)
    has_no_numbers = all(_valid_numbers(table, i) is None for i in range(len(table.names)))
    if has_no_numbers or any(is_value(name) and not is_number(name) for name in table.names):
        # The row that was taken for the header is a setting, such as "Time  10:15:00".
        table = read_table(path, {}, decimal=decimal, cache=cache)
    words = [name for name in table.names if name and not is_number(name)]
    is_wide = len(table.names) > max(TABLE_WIDTH, 2 * len(words))
    is_matrix = is_wide and not any(_is_time(table, i) for i in range(len(table.names)))
    return None if is_matrix else table


def needs_decimal_mark(table: DataTable) -> bool:
    """Tell whether some column can be read only once its decimal mark is given."""
    for index in range(len(table.names)):
        try:
            table.numbers(index)
        except AmbiguousDecimalMark:
            return True
        except InputError:
            continue
    return False


def propose_columns(table: DataTable, axes: Sequence[str]) -> ColumnProposal:
    """Propose a role for each column. A log has a time and sensors; any other table has coordinates and one value."""
    indices = range(len(table.names))
    named = _match_if_unique(table, {"t": "t", "value": "u"})
    times = [i for i in indices if i == named.get("t") or _is_time(table, i)]
    parsed_columns = {i: _mostly_numbers(table, i) for i in indices if i not in times}
    numbers = {i: column for i, column in parsed_columns.items() if column is not None}
    if not times:
        unnamed_time = _unnamed_time(table, numbers)
        if unnamed_time is not None:
            times = [unnamed_time]
            del numbers[unnamed_time]
    places = _propose_places(table, numbers, axes, named.get("value"), has_time=bool(times))
    remaining = {i: column for i, column in numbers.items() if i not in places.values()}
    values = _propose_values(table, remaining, named.get("value"))
    time = min(times, key=lambda i: not _first_cell(table, i), default=None)  # An empty column is the last resort.
    return ColumnProposal(table, time, places, values)


def _unnamed_time(table: DataTable, numbers: dict[int, Array]) -> int | None:
    """Find a time whose name is in any language: a rising column beside several temperatures and nothing else.

    A column that seems to be a coordinate is not taken.
    """
    others = [i for i in numbers if not _is_temperature(table, i)]
    if len(others) != 1 or len(numbers) < 3:
        return None
    (index,) = others
    if not np.all(np.diff(numbers[index]) > 0):
        return None
    name = table.names[index]
    is_place = stated_unit(table, index, "m") or _PLACE.fullmatch(bare(name)) or _is_axis(name, "x")
    return None if is_place else index


def _propose_places(
    table: DataTable, numbers: dict[int, Array], axes: Sequence[str], named_value: int | None, has_time: bool
) -> dict[str, int]:
    """Choose a column for each axis that seems to have one, and leave at least one column for the values."""
    places: dict[str, int] = {}
    is_line = len(axes) == 1
    for axis in axes[: max(len(numbers) - 1, 0)]:
        spare = [i for i in numbers if i not in places.values() and i != named_value]
        candidates = [i for i in spare if _is_axis(table.names[i], axis)]
        if is_line or not candidates:
            candidates += [i for i in spare if _PLACE.fullmatch(bare(table.names[i]))]
        if not candidates and not has_time:
            candidates = _unnamed_places(table, spare)
        if candidates:
            places[axis] = min(candidates, key=lambda i: _unevenness(numbers[i])) if is_line else candidates[0]
    return places


def _propose_values(table: DataTable, numbers: dict[int, Array], named_value: int | None) -> list[int]:
    """Choose the columns of values by a series of tests. Each narrows the choice, unless it would leave none."""
    tests = (
        lambda i: i == named_value,
        lambda i: not _NOISE.search(table.names[i]),
        lambda i: not any(_is_axis(table.names[i], axis) for axis in "xyz"),
        lambda i: _is_temperature(table, i),
        lambda i: not np.all(np.diff(numbers[i]) == 1),  # A column that rises by 1 counts the rows.
        lambda i: np.nanmax(numbers[i]) > np.nanmin(numbers[i]) or _is_temperature(table, i),
    )
    values = list(numbers)
    for is_likely in tests:
        values = list(filter(is_likely, values)) or values
    return values


def _is_temperature(table: DataTable, index: int) -> bool:
    return bool(stated_unit(table, index, "K") or _TEMPERATURE.match(table.names[index]))


def stated_unit(table: DataTable, index: int, like: str | None = None) -> str | None:
    """Return the unit that a column states, if it converts to `like`. Without `like`, any explicit unit will do."""
    for text, is_explicit in stated_units(table, index):
        if like:
            if _converts_to(text, like):
                return text
        elif is_explicit and parsed(text) is not None:
            return text
    return None


def _converts_to(text: str, other: str) -> bool:
    unit = parsed(text)
    return unit is not None and unit.is_compatible_with(other)


def read_time_column(table: DataTable, index: int, places: Array) -> TimeColumn:
    """Read the times as they would be for a run that is as long as the log. `places` labels the place of each row.

    If the order of day and month is open, the one that gives the shorter log is taken.
    """
    date_order = None
    try:
        times = read_times(table, index, places, None)
    except AmbiguousDate:
        readings = {order: read_times(table, index, places, order) for order in DATE_ORDERS}
        date_order = min(readings, key=lambda order: np.nanmax(_as_numbers(readings[order])))
        times = readings[date_order]
    if isinstance(times, np.ndarray):
        t = times[np.isfinite(times)]
        if len(t) and 0 < DATED_OFFSET * np.ptp(t) < t.min():
            run = Period(0, min(DAY * np.ptp(t), t.min() / 2))
            times = decode_numeric_clock(table, index, times, places, Column("t"), run)
    return TimeColumn(_as_numbers(times), isinstance(times, Clock), date_order)


def _as_numbers(times: Array | Clock) -> Array:
    """Return a clock as seconds since its earliest stamp, or since its zero if it is a stopwatch."""
    if not isinstance(times, Clock):
        return times
    return times.elapsed + times.starts[0] if times.is_stopwatch else times.elapsed


def _match_if_unique(table: DataTable, wanted: dict[str, str]) -> dict[str, int]:
    try:
        return match_columns(wanted, table.names)
    except InputError:  # Several columns have one of the names.
        return {}


def _first_cell(table: DataTable, index: int) -> str:
    return first_present(map(str, table.columns[index]))


def _valid_numbers(table: DataTable, index: int) -> Array | None:
    """Return the numbers of a column, or None if it has none or has a faulty cell."""
    try:
        numbers = table.numbers(index)
    except InputError:
        return None
    return numbers if np.isfinite(numbers).any() else None


def _mostly_numbers(table: DataTable, index: int) -> Array | None:
    """Return the numbers of a column, provided that most of its cells are numbers.

    A column with a few faulty cells must be proposed too, so that `check` names them and no sensor is lost in silence.
    """
    cells = table.columns[index]
    numbers = _valid_numbers(table, index)
    if numbers is not None or not isinstance(cells, list):
        return numbers
    kept = [cell if is_number(cell) else "" for cell in cells]
    if 2 * kept.count("") >= len(kept):
        return None
    return _valid_numbers(replace(table, columns=[kept]), 0)


def _is_time(table: DataTable, index: int) -> bool:
    """Tell whether a column is a clock, or holds no words and has the name or the unit of a time."""
    name = table.names[index]
    first = _first_cell(table, index)
    if is_clock(first):
        return True
    is_one_letter = len(bare(name)) == 1  # The name d or h may as well mean a depth or a height.
    is_named = (is_named_as_time(name) and not is_one_letter) or bool(_TIME.fullmatch(bare(name)))
    has_unit = any(is_explicit and _converts_to(text, "s") for text, is_explicit in stated_units(table, index))
    return (is_named or has_unit) and (not first or first[0] in "+-.0123456789")


def _is_axis(name: str, axis: str) -> bool:
    return bool(re.fullmatch(_AXIS.format(axis, "xyz".index(axis)), bare(name), re.IGNORECASE))


def _unnamed_places(table: DataTable, spare: list[int]) -> list[int]:
    """Guess the coordinates of a profile whose names say nothing.

    They are the columns in a unit of length, or else the first that is not named as a temperature.
    """
    lengths = [i for i in spare if stated_unit(table, i, "m")]
    temperatures_last = sorted(spare, key=lambda i: bool(_TEMPERATURE.match(table.names[i])))
    return lengths or temperatures_last[:1]


def _unevenness(x: Array) -> float:
    """Return the coefficient of variation of the gaps between the distinct numbers.

    The places of a profile are chosen, and so are more evenly spread than its values.
    """
    gaps = np.diff(np.unique(x[np.isfinite(x)]))
    return float(np.std(gaps) / np.mean(gaps)) if len(gaps) else np.inf
