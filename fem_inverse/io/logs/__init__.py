"""One way to read the columns that an entry names, whether they feed the data, a boundary or the initial value."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array, label_rows
from ...errors import InputError, Notice, some
from ...geometry.domain import Domain
from ...model.period import Period
from ...model.sensors import Sensor
from ...model.units import KINDS, Units
from ..entries import Entry
from ..keys import Column, Missing, sensor_of
from ..markers import as_written, find_dropouts, find_markers, is_far, marker_notice
from ..tables import Table, read_table
from ..tables.stamps import ORDERS
from .clocks import Clock
from .conversion import converted, for_clock
from .roles import Placed, Roles
from .times import as_clock_if_need_be, read_times

LOG_KEYS = ("file", "sheet", "decimal", "missing", "dates", "sensors")
COORDINATES = ("x", "y", "z", "u", "noise")  # the roles, besides the time, that all the sensors of a row share
BRIEF = 0.1  # of a boundary's rows: a level that it keeps for longer is more likely a real phase than a fault
MARGIN = 0.05  # of the body: how far outside its mesh a real place may lie


class Setting(NamedTuple):
    """Where and when a measurement is possible, and in what units; and the `files` that have been read so far."""

    domain: Domain
    period: Period
    files: dict[Any, Any] | None = None
    units: Units = Units()

    def rules_out(self, role: str, numbers: Array) -> Array:
        if role in self.domain.axes:
            x = self.domain.variables(self.domain.mesh.doflocs.T)[role]
            return (numbers < x.min() - MARGIN * np.ptp(x)) | (numbers > x.max() + MARGIN * np.ptp(x))
        return ~self.period.holds(numbers) if role == "t" else (numbers <= 0) & (role == "noise")


@dataclass(frozen=True, eq=False)
class Log:
    """One column of values, and the numbers of the other roles in each row of its table; NaN where one is missing.

    Where the times are a `clock`, there is no t until the problem's files have been put on one axis.
    """

    name: str
    sensor: str
    columns: Mapping[str, Array]
    table: Table
    spare: list[int]  # the columns of the table that the entry does not use
    time: Column  # how t was given, and is converted
    clock: Clock | None
    is_input: bool
    source: Sensor | None  # of the values, if they are a column

    @property
    def title(self) -> str:
        return f"{self.name}, {self.sensor}" if self.sensor else self.name

    def with_times(self, t: Array) -> "Log":
        return replace(self, columns={**self.columns, "t": t}, clock=None)


def read_logs(entry: Entry, roles: Roles, setting: Setting, holds_u: bool, kind: str | None) -> list[Log]:
    """A log for each sensor, or else one. Data for `simulate` may have no values.

    `holds_u` says that the values are of u, which cannot leap away and back as a heater's power can.
    `kind` is that of their unit, if the problem's units tell it.
    """
    missing, path = Missing.of(entry), entry.path("file")
    table = read_table(
        path, roles.wanted, entry.text("sheet"), entry.text("decimal", (",", ".")), missing.words, setting.files
    )
    positions = roles.positions(table)
    reader = _Reader(table, missing, setting)
    found: dict[str, Array] = {}
    kinds = KINDS | {"noise": "difference" if kind == "u" else kind}
    for role, column in roles.columns.items():
        if isinstance(column.source, float):
            found[role] = np.full(len(table.lines), column.source)
        elif role in positions and role in COORDINATES:
            found[role] = reader.coordinates(
                role, positions[role], reader.converted(column, positions[role], kinds[role])
            )
    places = label_rows(np.nan_to_num(np.column_stack([0 * table.lines, *(found[k] for k in "xyz" if k in found)])))
    if roles.is_input and "t" in roles.optional and 2 * (places.max() + 1) > len(places) and not roles.sensors:
        positions.pop("t", None)  # a single profile has no use for a time that nobody asked for
    time, clock = roles.columns.get("t", Column("t")), None
    if "t" in positions:
        times, time = reader.times(positions["t"], places, time, entry.text("dates", ORDERS))
        if isinstance(times, Clock):
            clock = times
        else:
            found["t"] = times
    is_trace = holds_u and "t" in positions and not places.any()
    spare = [i for i in range(len(table.names)) if i not in positions.values()]
    logs = []
    for sensor in roles.sensors or [Placed("value", "", {})]:
        own = {axis: np.full(len(table.lines), place) for axis, place in sensor.place.items()}
        if sensor.role in positions and not (sensor.role in roles.optional and table.is_blank(positions["value"])):
            value = reader.converted(roles.value, positions[sensor.role], kind)
            own["value"] = value.convert(reader.values(positions[sensor.role], is_trace, roles.is_input))
        source = None
        if sensor.role in positions:
            number = positions[sensor.role]
            source = sensor_of(entry, table.names[number] or f"column {number + 1}", number)
        logs.append(Log(path.name, sensor.name, found | own, table, spare, time, clock, roles.is_input, source))
    return logs


@dataclass(frozen=True)
class _Reader:
    table: Table
    missing: Missing
    setting: Setting

    def converted(self, column: Column, index: int, kind: str | None) -> Column:
        return converted(column, self.table, index, self.setting.units, kind)

    def values(self, index: int, is_trace: bool, is_input: bool) -> Array:
        numbers = self.table.numbers(index)
        numbers[self.missing.marks(numbers)] = np.nan
        if self.missing.search:
            self._drop(index, numbers, find_markers(numbers))
            if is_trace:
                self._drop_dropouts(index, numbers, is_input)
        return numbers

    def _drop_dropouts(self, index: int, numbers: Array, is_input: bool) -> None:
        """A lone wild row of the data is left to the fit, which judges it against the model."""
        found = find_dropouts(numbers, fewest=1 if is_input else 2)
        if is_input and found.mean() > BRIEF:
            level = as_written(numbers[found])
            message = (
                f"{self._where(index, found)} leap to exactly {level}, which is taken as measured. "
                f"Say so with missing = [], or leave them out with missing = [{level}]"
            )
            self.table.notices.append(Notice("assumed-input", message))
        else:
            self._drop(index, numbers, found)

    def coordinates(self, role: str, index: int, column: Column) -> Array:
        numbers = self.table.numbers(index)
        self._drop_impossible(role, index, numbers, column)
        return column.convert(numbers)

    def _drop_impossible(self, role: str, index: int, numbers: Array, column: Column) -> None:
        """A marker counts here only where it is impossible, so that missing = 0 keeps x = 0."""
        declared = self.missing.marks(numbers)
        impossible = self.setting.rules_out(role, column.convert(numbers))
        if role in ("noise", "u") and len(others := np.unique(numbers[~declared & np.isfinite(numbers)])):
            impossible |= is_far(numbers, others)
        numbers[declared & impossible] = np.nan
        if self.missing.search:
            self._drop(index, numbers, find_markers(numbers) & (impossible | (role in ("noise", "u"))))

    def times(self, index: int, places: Array, column: Column, order: str | None) -> tuple[Array | Clock, Column]:
        """With the column as it converts them. A clock is not yet converted."""
        times, of_numbers = read_times(self.table, index, places, order), column
        if isinstance(times, np.ndarray):
            of_numbers = self.converted(column, index, "time")
            self._drop_impossible("t", index, times, of_numbers)
            times = as_clock_if_need_be(self.table, index, times, places, of_numbers, self.setting.period)
        self._check_parts(times.elapsed if isinstance(times, Clock) else times, places)
        if isinstance(times, Clock):
            return times, for_clock(column, self.setting.units)
        return of_numbers.convert(times), of_numbers

    def _check_parts(self, t: Array, places: Array) -> None:
        """A logger that is started again appends a heading, and may count its time from zero again."""
        for first in list(self.table.headings)[1:]:
            if first < len(t) and np.any(t[first] < t[:first][places[:first] == places[first]]) and t[first] <= t[0]:
                raise InputError(
                    f"the time starts again in line {self.table.lines[first]}, under a new heading; give each part its "
                    "own file, or delete that heading if the parts are replicates"
                )

    def _drop(self, index: int, numbers: Array, marked: Array) -> None:
        if marked.any():
            self.table.notices.append(marker_notice(numbers[marked], self._where(index, marked)))
            self.table.explained.update(self.table.lines[marked].tolist())
            numbers[marked] = np.nan

    def _where(self, index: int, rows: Array) -> str:
        return f"lines {some(self.table.lines[rows])} of {self.table.label(index)}"
