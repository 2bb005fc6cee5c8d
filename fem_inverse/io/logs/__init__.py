"""Read the columns that an entry names, in one way whether they feed the data, a boundary or the initial value."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array, label_rows
from ...errors import InputError, Notice, first_few
from ...geometry.domain import Domain
from ...model.period import Period
from ...model.sensors import Sensor
from ...model.units import KINDS, Units
from ..entries import Entry
from ..keys import Column, Missing, sensor_of
from ..markers import as_written, find_dropouts, find_markers, is_far, marker_notice
from ..tables import DataTable, read_table
from ..tables.stamps import DATE_ORDERS
from .clocks import Clock
from .conversion import with_clock_conversion, with_unit_conversion
from .roles import PlacedSensor, Roles
from .times import decode_numeric_clock, read_times

LOG_KEYS = ("file", "sheet", "decimal", "missing", "dates", "sensors")
SHARED_ROLES = ("x", "y", "z", "u", "noise")  # Besides the time, all the sensors of a row share these roles.
# A level that a boundary keeps for more than this share of its rows is more likely a real phase than a dropout.
LONGEST_DROPOUT = 0.1
PLACE_MARGIN = 0.05  # A real place may lie outside the mesh by this share of the body's extent.


class ReadingContext(NamedTuple):
    """Where and when a measurement is possible, the units of the problem, and the `cache` of `read_table`."""

    domain: Domain
    period: Period
    cache: dict[Any, Any] | None = None
    units: Units = Units()

    def rules_out(self, role: str, numbers: Array) -> Array:
        """Mark the numbers that are impossible: a place outside the body, a time outside the run, or a noise <= 0."""
        if role in self.domain.axes:
            x = self.domain.variables(self.domain.mesh.doflocs.T)[role]
            margin = PLACE_MARGIN * np.ptp(x)
            return (numbers < x.min() - margin) | (numbers > x.max() + margin)
        if role == "t":
            return ~self.period.holds(numbers)
        if role == "noise":
            return numbers <= 0
        return np.zeros(len(numbers), dtype=bool)


@dataclass(frozen=True, eq=False)
class Log:
    """One column of values, with the numbers of the other roles in each row of its table. A missing number is NaN.

    Where the times are a `clock`, `columns` has no t until the problem's files have been put on one time axis.
    """

    file_name: str
    sensor_name: str  # its name in `sensors`; empty if the entry has no such key
    columns: Mapping[str, Array]  # the numbers of each role
    table: DataTable
    unused_columns: list[int]  # the columns of the table that the entry does not use
    time_column: Column  # how t was given, and how it is converted
    clock: Clock | None
    is_input: bool  # true for a quantity of the problem, and false for [[data]]
    sensor: Sensor | None  # the sensor of the values, if they are a column of the table

    @property
    def title(self) -> str:
        return f"{self.file_name}, {self.sensor_name}" if self.sensor_name else self.file_name

    def with_times(self, t: Array) -> "Log":
        return replace(self, columns={**self.columns, "t": t}, clock=None)


def read_logs(entry: Entry, roles: Roles, context: ReadingContext, holds_u: bool, kind: str | None) -> list[Log]:
    """Read one log for each of an entry's `sensors`, or else a single log. Data for `simulate` may have no values.

    `holds_u` says that the values are of u, which cannot jump away and back as a heater's power can.
    `kind` is the kind of their unit, if the problem's units tell it.
    """
    missing = Missing.of(entry)
    path = entry.path("file")
    sheet_name = entry.text("sheet")
    decimal = entry.text("decimal", (",", "."))
    table = read_table(path, roles.wanted, sheet_name, decimal, missing.words, context.cache)
    positions = roles.positions(table)
    reader = _ColumnReader(table, missing, context)
    shared = reader.shared_columns(roles, positions, kind)
    places = label_places(len(table.lines), [shared[axis] for axis in "xyz" if axis in shared])

    is_single_profile = 2 * (places.max() + 1) > len(places) and not roles.sensors
    if roles.is_input and "t" in roles.optional and is_single_profile:
        positions.pop("t", None)  # A single profile has no use for a time that nobody asked for.
    time_column = roles.columns.get("t", Column("t"))
    clock = None
    if "t" in positions:
        times, time_column = reader.times(positions["t"], places, time_column, entry.text("dates", DATE_ORDERS))
        if isinstance(times, Clock):
            clock = times
        else:
            shared["t"] = times

    is_trace = holds_u and "t" in positions and not places.any()  # A trace is u over time at one place.
    unused = [i for i in range(len(table.names)) if i not in positions.values()]
    logs = []
    for placed in roles.sensors or [PlacedSensor("value", "", {})]:
        columns = shared | {axis: np.full(len(table.lines), x) for axis, x in placed.place.items()}
        sensor = None
        if placed.role in positions:
            index = positions[placed.role]
            if not (placed.role in roles.optional and table.is_blank(index)):
                value_column = reader.converted(roles.value, index, kind)
                columns["value"] = value_column.convert(reader.values(index, is_trace, roles.is_input))
            sensor = sensor_of(entry, table.names[index] or f"column {index + 1}", index)
        logs.append(Log(path.name, placed.name, columns, table, unused, time_column, clock, roles.is_input, sensor))
    return logs


def label_places(row_count: int, coordinates: list[Array]) -> Array:
    """Label the rows from 0 on, so that those at one place share a label. A missing coordinate counts as 0."""
    return label_rows(np.nan_to_num(np.column_stack([np.zeros(row_count), *coordinates])))


@dataclass(frozen=True)
class _ColumnReader:
    """A reader of the columns of one table, which turns markers of missing values into NaN and reports them."""

    table: DataTable
    missing: Missing
    context: ReadingContext

    def converted(self, column: Column, index: int, kind: str | None) -> Column:
        return with_unit_conversion(column, self.table, index, self.context.units, kind)

    def shared_columns(self, roles: Roles, positions: Mapping[str, int], value_kind: str | None) -> dict[str, Array]:
        """Return the numbers of each role that is a constant or among `SHARED_ROLES`, in the problem's units."""
        kinds = KINDS | {"noise": "difference" if value_kind == "u" else value_kind}
        columns = {}
        for role, column in roles.columns.items():
            if isinstance(column.source, float):
                columns[role] = np.full(len(self.table.lines), column.source)
            elif role in positions and role in SHARED_ROLES:
                index = positions[role]
                column = self.converted(column, index, kinds[role])
                numbers = self.table.numbers(index)
                self._drop_impossible(role, index, numbers, column)
                columns[role] = column.convert(numbers)
        return columns

    def values(self, index: int, is_trace: bool, is_input: bool) -> Array:
        """Return a column of values in the unit of the file."""
        numbers = self.table.numbers(index)
        numbers[self.missing.marks(numbers)] = np.nan
        if self.missing.search:
            self._drop(index, numbers, find_markers(numbers))
            if is_trace:
                self._drop_dropouts(index, numbers, is_input)
        return numbers

    def times(self, index: int, places: Array, column: Column, order: str | None) -> tuple[Array | Clock, Column]:
        """Return the times, and the `column` with their conversion. Numbers are converted; a clock is not yet."""
        times = read_times(self.table, index, places, order)
        numeric_column = column
        if isinstance(times, np.ndarray):
            numeric_column = self.converted(column, index, "time")
            self._drop_impossible("t", index, times, numeric_column)
            times = decode_numeric_clock(self.table, index, times, places, numeric_column, self.context.period)
        if isinstance(times, Clock):
            self._refuse_restart(times.elapsed, places)
            return times, with_clock_conversion(column, self.context.units)
        self._refuse_restart(times, places)
        return numeric_column.convert(times), numeric_column

    def _drop_dropouts(self, index: int, numbers: Array, is_input: bool) -> None:
        """Drop the rows in which a sensor dropped out. In an input, a long stretch of them is kept, with a warning.

        A lone wild row of the data is left to the fit, which judges it against the model.
        """
        dropouts = find_dropouts(numbers, fewest=1 if is_input else 2)
        if is_input and dropouts.mean() > LONGEST_DROPOUT:
            level = as_written(numbers[dropouts])
            message = (
                f"{self._describe_rows(index, dropouts)} leap to exactly {level}, which is taken as measured. "
                f"Say so with missing = [], or leave them out with missing = [{level}]"
            )
            self.table.notices.append(Notice("assumed-input", message))
        else:
            self._drop(index, numbers, dropouts)

    def _drop_impossible(self, role: str, index: int, numbers: Array, column: Column) -> None:
        """Drop a marker only where it is impossible as a number of this role, so that missing = 0 keeps x = 0."""
        declared = self.missing.marks(numbers)
        impossible = self.context.rules_out(role, column.convert(numbers))
        is_unbounded = role in ("noise", "u")  # Neither the body nor the run tells what is possible for these.
        if is_unbounded:
            others = np.unique(numbers[~declared & np.isfinite(numbers)])
            if len(others):
                impossible |= is_far(numbers, others)
        numbers[declared & impossible] = np.nan
        if self.missing.search:
            self._drop(index, numbers, find_markers(numbers) & (impossible | is_unbounded))

    def _refuse_restart(self, t: Array, places: Array) -> None:
        """Refuse times that start again under a repeated heading, as those of a logger that was restarted may."""
        for first in list(self.table.headings)[1:]:
            if first >= len(t):
                continue
            earlier_at_place = t[:first][places[:first] == places[first]]
            if np.any(t[first] < earlier_at_place) and t[first] <= t[0]:
                raise InputError(
                    f"the time starts again in line {self.table.lines[first]}, under a new heading; give each part its "
                    "own file, or delete that heading if the parts are replicates"
                )

    def _drop(self, index: int, numbers: Array, marked: Array) -> None:
        """Set the marked numbers to NaN, in place, and warn that they are taken for markers."""
        if marked.any():
            self.table.notices.append(marker_notice(numbers[marked], self._describe_rows(index, marked)))
            self.table.reported_lines.update(self.table.lines[marked].tolist())
            numbers[marked] = np.nan

    def _describe_rows(self, index: int, rows: Array) -> str:
        return f"lines {first_few(self.table.lines[rows])} of {self.table.label(index)}"
